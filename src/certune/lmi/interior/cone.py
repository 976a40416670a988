"""The slack and the multiplier of a batch, in the scaling of Nesterov and Todd (1997)."""

from __future__ import annotations

import numpy as np

from certune.lmi.expression import Array
from certune.lmi.interior.batches import Batch
from certune.lmi.problem import identity


class Cone:
    """Slacks ``S`` and multipliers ``Z``, as ``G`` and diagonal ``Λ = G' S G = G⁻¹ Z G⁻ᵀ``.

    ``S`` and ``Z`` become nearly singular while ``Λ`` stays well conditioned, so all the work is
    done in scaled coordinates, and ``G`` is updated by multiplication (Vandenberghe, 2010).

    Attributes
    ----------
    scaled : Batch
        The linear part of the constraints, as ``G' A(x) G``.
    """

    def __init__(self, batch: Batch, G: Array, eigenvalues: Array) -> None:
        self.batch, self.G, self.eigenvalues = batch, G, eigenvalues
        self.Lambda: Array = eigenvalues[:, None] * identity(G.shape[-1])
        self.scaled = batch.scaled(G)
        root = eigenvalues**-0.5
        self._normalizer = root[:, None] * root[:, :, None]

    def rates(self, dS: Array, dZ: Array) -> tuple[float, float]:
        """The reciprocals of the steps that take ``S`` and ``Z`` to the boundary, if positive."""
        lowest = np.linalg.eigvalsh(np.array([dS, dZ]) * self._normalizer)[..., 0]
        primal, dual = lowest.min(axis=1).tolist()
        return -primal, -dual

    def predictor_rates(self, dS: Array) -> tuple[float, float]:
        """The `rates` when ``dZ = −Λ − dS``, for half the work."""
        spectrum = np.linalg.eigvalsh(dS * self._normalizer)
        return -float(spectrum.min()), 1.0 + float(spectrum.max())

    def corrected_target(self, centre: float, dS: Array, dZ: Array) -> Array:
        """``dS + dZ`` for a step to ``S Z = centre·I``, given a prediction (Mehrotra, 1992)."""
        half = centre * identity(dS.shape[-1]) - dS @ dZ
        sums = self.eigenvalues[:, None] + self.eigenvalues[:, :, None]
        return np.asarray((half + half.mT) / sums - self.Lambda)

    def moved(self, dS: Array, dZ: Array) -> Cone:
        L = np.linalg.cholesky(self.Lambda + dZ)
        squares, U = np.linalg.eigh(L.mT @ (self.Lambda + dS) @ L)
        eigenvalues = np.sqrt(squares)
        return Cone(self.batch, self.G @ (L @ U / np.sqrt(eigenvalues)[:, None]), eigenvalues)
