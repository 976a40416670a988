"""What the inequalities must show: poles in a disk, or a bound on an induced L2 norm."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from certune.model.goals.goals import PoleGoal
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Disk
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.lyapunov import balanced, lyapunov_matrix
from certune.published.toolkit.polytope import NOMINAL, SAFETY, Polytope, Scale
from certune.published.toolkit.vertex import Vertex
from certune.systems.norms import poles_of
from certune.systems.system import System

_UNIT_DISK = Disk(0.0, 1.0)


@dataclass(frozen=True, eq=False)
class Constraint:
    """One inequality over one polytope, with a Lyapunov matrix of its own."""

    polytope: Polytope
    disk: Disk = _UNIT_DISK

    @classmethod
    def all_of(cls, feedback: StaticFeedback) -> list[Self]:
        return [cls(each, disk) for each in feedback.polytopes() for disk in _disks(each)]

    @property
    def minimized(self) -> bool:
        return self.polytope.spec.minimized

    def vertices(self, scale: Scale) -> list[Vertex]:
        """The plants, such that the disk becomes the unit disk and a required norm becomes 1."""
        center, radius = self.disk
        return [
            plant._replace(A=(plant.A - center * np.eye(len(plant.A))) / radius, B=plant.B / radius)
            for plant in self.polytope.weighted_vertices(scale)
        ]

    def nominal_lyapunov(self, gain: Matrix) -> Matrix:
        """A Lyapunov matrix of the nominal loop, which is slowed down first if it is unstable."""
        plant, units = balanced(self.vertices(NOMINAL)[0], gain, discrete=True)
        A, B, C, D = plant.closed(gain)
        radius = np.abs(poles_of(A)).max()
        A = A if radius < 1 - 1e-9 else A / (1.1 * radius)
        P = lyapunov_matrix(System.of(A.T, C.T, B.T, D.T, discrete=True))
        return np.asarray(P / np.outer(units, units))


def _disks(polytope: Polytope) -> list[Disk]:
    goal, _, minimized, limit = polytope.spec
    if minimized or not isinstance(goal, PoleGoal):
        return [_UNIT_DISK]
    disks = [piece for piece in goal.pieces(limit, polytope.loop.period) if isinstance(piece, Disk)]
    return [Disk(c, r - SAFETY * min(r, abs(1 - c - r))) for c, r in disks]
