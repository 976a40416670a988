"""Ellipsoids of gain matrices (Peaucelle, Arzelier and Bertrand, 2002)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from certune.equations.controllers import ExactEllipsoid
from certune.errors import InputError
from certune.model.inputs import positive, whole
from certune.model.matrices import numeric, shaped
from certune.numerics.arrays import Matrix, frozen


def symmetric(value: object, key: str, size: int, *, definite: bool = False) -> Matrix:
    """A symmetric positive semidefinite matrix. A scalar is that multiple of the identity."""
    matrix = numeric(value, key)
    matrix = matrix.item() * np.eye(size) if matrix.size == 1 else shaped(matrix, key, (size, size))
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1e-100
    balanced = matrix / scale[:, None] / scale
    if not np.allclose(balanced, balanced.T, rtol=0, atol=1e-9):
        raise InputError(f"{key} is not symmetric. Use half the sum of it and its transpose.")
    smallest = np.linalg.eigvalsh(balanced).min(initial=1.0)
    if smallest <= (0 if definite else -1e-12):
        wanted = "positive" if definite else "zero or positive"
        raise InputError(f"{key} has an eigenvalue that is too small. All must be {wanted}.")
    return frozen((matrix + matrix.T) / 2)


def _definite_root(matrix: Matrix, *, inverse: bool = False) -> Matrix:
    """`root` or its inverse, as a factor that stays exact when the rows are in unlike units.

    An eigendecomposition loses the small eigenvalues then, and Cholesky's factor does not.
    """
    scale = np.sqrt(np.diag(matrix))
    upper = np.linalg.cholesky(matrix / scale[:, None] / scale).T
    left, _, right = np.linalg.svd(upper * scale)
    turn = left @ right
    if inverse:
        return np.asarray(np.linalg.inv(upper) / scale[:, None] @ turn)
    return np.asarray(turn.T @ upper * scale)


@dataclass(frozen=True, eq=False, init=False)
class Ellipsoid(ExactEllipsoid):
    """All gains K with ``(K − center)' Z (K − center) ≤ R``.

    Parameters
    ----------
    center : array_like
        A matrix with one row per control and one column per measurement.
    Z, R : array_like
        Positive definite; a scalar is that multiple of the identity. `R` is the radius.

    Examples
    --------
    >>> import certune
    >>> disk = certune.Ellipsoid.ball([[0], [1]], 2)
    >>> disk.volume, [[1], [2]] in disk
    (4.0, True)
    >>> disk.includes(certune.Ellipsoid.ball([[0], [0]], 0.9))
    True
    """

    def __init__(self, center: object, Z: object, R: object) -> None:
        center = numeric(center, "center", (None, None))
        super().__init__(
            center,
            symmetric(Z, "Z", center.shape[0], definite=True),
            symmetric(R, "R", center.shape[1], definite=True),
        )

    @classmethod
    def ball(cls, center: object, radius: float) -> Self:
        """All gains within `radius` of `center` in the spectral norm.

        Parameters
        ----------
        center : array_like
            A matrix with one row per control and one column per measurement.
        radius : float
            The largest spectral norm of a difference from it.

        Returns
        -------
        Ellipsoid

        Examples
        --------
        >>> import certune
        >>> [[1.5]] in certune.Ellipsoid.ball([[1]], 0.2)
        False
        """
        return cls(center, 1.0, positive(radius, "radius") ** 2)

    @property
    def volume(self) -> float:
        """The volume as a multiple of the unit ball's."""
        controls, measurements = self.center.shape
        log_R, log_Z = (np.linalg.slogdet(matrix).logabsdet for matrix in (self.R, self.Z))
        return float(np.exp((controls * log_R - measurements * log_Z) / 2))

    def at(self, contraction: Matrix) -> Matrix:
        """The image of a matrix of norm at most 1, or of a stack of them."""
        spread = _definite_root(self.Z, inverse=True)
        return self.center + spread @ contraction @ _definite_root(self.R)

    def offset(self, gain: object) -> Matrix:
        """The inverse of `at`: its norm is at most 1 for the members."""
        difference = numeric(gain, "gain", (len(self.Z), len(self.R))) - self.center
        return _definite_root(self.Z) @ difference @ _definite_root(self.R, inverse=True)

    def __contains__(self, gain: object) -> bool:
        return bool(np.linalg.norm(self.offset(gain), 2) <= 1 + 1e-12)

    def sample(self, count: int, seed: int = 0, *, boundary: bool = False) -> Matrix:
        """`count` random members, stacked. They are uniform where the gain is a row or a column."""
        count, random = whole(count, "count", 1), np.random.default_rng(whole(seed, "seed"))
        directions = random.normal(size=(count, *self.center.shape))
        lengths = np.ones(count) if boundary else random.random(count) ** (1 / self.center.size)
        scales = lengths / np.linalg.norm(directions, 2, axis=(1, 2))
        return self.at(directions * scales[:, None, None])

    def includes(self, other: "Ellipsoid") -> bool:
        """Whether another ellipsoid lies inside this one. The test is exact, by the S-lemma."""
        return self.inclusion(other)[1] <= 1e-9

    def inclusion(self, other: "Ellipsoid") -> tuple[float, float]:
        """The S-lemma's best multiplier τ, and the eigenvalue it leaves: below 0 inside."""
        from scipy.optimize import minimize_scalar

        if not isinstance(other, Ellipsoid) or other.center.shape != self.center.shape:
            raise InputError("Inclusion needs two ellipsoids of gains of the same shape.")
        # In this one's coordinates the other is all shift + spread Δ reach with ‖Δ‖ ≤ 1.
        spread = _definite_root(self.Z) @ _definite_root(other.Z, inverse=True)
        reach = _definite_root(other.R) @ _definite_root(self.R, inverse=True)
        # Z and R may share any factor, which must not sway the eigenvalue.
        size = float(np.linalg.norm(spread, 2))
        both, reach = np.hstack([self.offset(other.center), spread / size]), reach * size
        columns = len(reach)

        def largest(log_multiplier: float) -> float:
            multiplier, form = np.exp(log_multiplier), both.T @ both
            form[:columns, :columns] += multiplier * reach.T @ reach - np.eye(columns)
            form[columns:, columns:] -= multiplier * np.eye(len(spread))
            shrink = np.repeat([1, 1 / np.sqrt(multiplier)], [columns, len(spread)])
            return float(np.linalg.eigvalsh(shrink[:, None] * form * shrink)[-1])

        # A multiplier that works lies between 1 and 1/‖reach‖².
        most = max(-2 * np.log(np.linalg.norm(reach, 2)), 0.0)
        best = minimize_scalar(largest, bounds=(0, most), options={"xatol": 1e-12})
        return float(np.exp(best.x)) * size**2, float(best.fun)
