"""Pole regions in the form that LMIs take."""

from typing import NamedTuple, Self

import numpy as np

from certune.lmi import STAR, Expression, block, kron
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Disk, Poles, Quadratic, Region, Wedge

IMAGINARY_UNIT = np.array([[0.0, 1.0], [-1.0, 0.0]])


class QuadraticRegion(NamedTuple):
    """The poles s with ``X + s Y + s* Y' + s s* Z < 0`` (Peaucelle et al., 2000).

    A slanted edge has a complex Y. That is a real 2×2 matrix, on two copies of the plant.
    """

    X: Matrix
    Y: Matrix
    Z: Matrix

    @classmethod
    def of(cls, region: Region) -> Self:
        """Scaled so that the form is about twice the distance from the region's edge."""
        if isinstance(region, Disk):
            center, radius = region
            entries = (center - radius) * (center + radius), -center, 1.0
            return cls(*(np.array([[entry / radius]]) for entry in entries))
        if isinstance(region, Quadratic):
            return cls(*(np.array(region) * 2 / region.slope))
        assert isinstance(region, Wedge)
        identity = np.eye(2 if region.up else 1)
        Y = region.across * identity + (region.up * IMAGINARY_UNIT if region.up else 0)
        return cls(-2 * region.edge * identity, Y, 0 * identity)

    @property
    def identity(self) -> Matrix:
        """One row for each copy of the plant."""
        return np.eye(len(self.X))

    def normalized(self) -> Self:
        """A disk's form with 1 for its largest entry. A half-plane's Y is of that size already."""
        size = float(np.abs(self).max()) if self.Z.any() else 1.0
        return type(self)(*(part / size for part in self))

    def form(self, P: Expression) -> Expression:
        """The quadratic form in (x, δx) that a Lyapunov matrix P must make negative."""
        X, Y, Z = self
        form: Expression = block([
            [kron(X, P), kron(Y, P)],
            [STAR,       kron(Z, P)],
        ])  # fmt: skip
        return form

    def excess(self, poles: Poles) -> float:
        """The largest eigenvalue of the form at any of the poles: below 0 if all are inside."""
        s = poles[:, None, None]
        forms = self.X + s * self.Y + s.conj() * self.Y.T + np.abs(s) ** 2 * self.Z
        return float(np.linalg.eigvalsh(forms).max())


def rescaled(region: Region, origin: float, speed: float) -> Region:
    """The region in the variable ``(λ − origin)/speed``."""
    if isinstance(region, Disk):
        return Disk((region.center - origin) / speed, region.radius / speed)
    if isinstance(region, Quadratic):
        X, Y, Z = np.array(region)
        moved = X + origin * (Y + Y.T) + origin**2 * Z, speed * (Y + origin * Z), speed**2 * Z
        return Quadratic(*(tuple(map(tuple, each.tolist())) for each in moved))
    assert isinstance(region, Wedge)
    return Wedge(region.across, region.up, (region.edge - origin * region.across) / speed)
