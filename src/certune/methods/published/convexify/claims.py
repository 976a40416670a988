"""What the inequalities must show: poles in a disk, or a bound on an induced L2 norm."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from certune.methods.published.affine_loops import (
    NOMINAL,
    Extent,
    Family,
    close,
    families,
    in_units,
)
from certune.methods.published.nominal_lyapunov import balanced, lyapunov_matrix
from certune.methods.published.polytope import Vertex
from certune.model.goals.goals import PoleGoal
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.numerics.measures import poles_of
from certune.numerics.regions import Disk
from certune.numerics.system import System

_ROOM = 1e-3  # requirements are tightened by this share, for the sake of the proof that follows
_UNIT_DISK = Disk(0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Claim:
    """One inequality over one family of plants, with a Lyapunov matrix of its own."""

    family: Family
    disk: Disk = _UNIT_DISK

    @classmethod
    def all_of(cls, problem: Problem) -> list[Self]:
        return [cls(family, disk) for family in families(problem) for disk in _disks(family)]

    @property
    def minimized(self) -> bool:
        return self.family.spec.minimized

    def vertices(self, extent: Extent) -> list[Vertex]:
        """The plants, such that the disk becomes the unit disk and a required norm becomes 1."""
        center, radius = self.disk
        plants = [
            plant._replace(A=(plant.A - center * np.eye(len(plant.A))) / radius, B=plant.B / radius)
            for plant in self.family.vertices(extent)
        ]
        if not self.family.is_peak:
            return plants
        spec = self.family.spec
        factor = spec.goal.importance if self.minimized else 1 / (spec.limit * (1 - _ROOM))
        return [in_units(plant, math.sqrt(factor), math.sqrt(factor)) for plant in plants]

    def first_point(self, gain: Matrix) -> Matrix:
        """A Lyapunov matrix of the nominal loop, which is slowed down first if it is unstable."""
        plant, scale = balanced(self.vertices(NOMINAL)[0], gain, discrete=True)
        A, B, C, D = close(plant, gain)
        radius = np.abs(poles_of(A)).max()
        A = A if radius < 1 - 1e-9 else A / (1.1 * radius)
        P = lyapunov_matrix(System.of(A.T, C.T, B.T, D.T, discrete=True))
        return np.asarray(P / np.outer(scale, scale))


def _disks(family: Family) -> list[Disk]:
    goal, _, minimized, limit = family.spec
    if minimized or not isinstance(goal, PoleGoal):
        return [_UNIT_DISK]
    disks = [piece for piece in goal.pieces(limit, family.loop.period) if isinstance(piece, Disk)]
    return [Disk(c, r - _ROOM * min(r, abs(1 - c - r))) for c, r in disks]
