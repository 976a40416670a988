"""The modal form of a system, in which a frequency response costs O(n) and not O(n³)."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from certune.numerics.arrays import Matrix
from certune.numerics.regions import Poles
from certune.systems.system import System

Complex = NDArray[np.complex128]

_WORST_CONDITION = 1e6  # of an eigenvalue, beyond which sums over modes lose too many digits
_MOST_RESIDUES = 200_000  # entries


class Modes:
    """``A = right @ diag(poles) @ left``. Raises LinAlgError if A is not finite."""

    def __init__(self, A: Matrix) -> None:
        if not math.isfinite(A.sum()):
            raise np.linalg.LinAlgError("The matrix is not finite.")
        real, self._imaginary, _, self._packed, info = lapack.dgeev(A, compute_vl=0)
        if info:
            raise np.linalg.LinAlgError("The eigenvalues did not converge.")
        self.poles: Poles = real + 1j * self._imaginary

    @cached_property
    def right(self) -> Complex:
        # LAPACK packs a conjugate pair of vectors as a real and an imaginary part, side by side.
        vectors: Complex = self._packed.astype(complex)
        first = (self._imaginary > 0).nonzero()[0]
        if len(first):
            pairs = vectors.take(first, 1) + 1j * vectors.take(first + 1, 1)
            vectors[:, first], vectors[:, first + 1] = pairs, pairs.conj()
        return vectors

    @cached_property
    def left(self) -> Complex:
        factors, pivots, _ = lapack.zgetrf(self.right)
        inverse, singular = lapack.zgetri(factors, pivots, 32 * len(pivots), 1)
        return np.asarray(math.nan * inverse if singular else inverse)

    @cached_property
    def well_conditioned(self) -> bool:
        return bool(np.abs(self.left).max() < _WORST_CONDITION)


class DirectResponse:
    """A system's transfer matrix at many points of the complex plane, by one solve for each."""

    def __init__(self, system: System) -> None:
        self._A, self._B, self._C, self._D = system.A, system.B, system.C, system.D

    def at(self, points: Complex) -> Complex:
        """By point, output and input."""
        batches = np.array_split(points, 1 + len(points) * self._A.size // 2**20)
        states = (np.linalg.solve(self._shifted(batch), self._B[None]) for batch in batches)
        return np.concatenate([self._C @ each + self._D for each in states])

    def _shifted(self, points: Complex) -> Complex:
        return points[:, None, None] * np.eye(len(self._A)) - self._A


class ModalResponse:
    """The same as `DirectResponse`, as a sum over well-conditioned modes."""

    def __init__(self, system: System, modes: Modes) -> None:
        self._modes, self._D = modes, system.D
        self._B, self._C = modes.left.dot(system.B), system.C.dot(modes.right)
        self._residues = None
        if system.order * self._D.size < _MOST_RESIDUES:
            self._residues = (self._C.T[:, :, None] * self._B[:, None]).reshape(system.order, -1)

    def at(self, points: Complex) -> Complex:
        resolvent = 1 / (points[:, None] - self._modes.poles)
        if self._residues is None:
            return np.array([(self._C * row) @ self._B + self._D for row in resolvent])
        return np.asarray(resolvent.dot(self._residues).reshape(-1, *self._D.shape) + self._D)


Response = DirectResponse | ModalResponse


def response_of(system: System, modes: Modes) -> Response:
    """The fastest form that is accurate."""
    return ModalResponse(system, modes) if modes.well_conditioned else DirectResponse(system)
