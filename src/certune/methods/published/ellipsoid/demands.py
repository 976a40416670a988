"""What an ellipsoid of gains has to do, with the plants and regions in units of order one."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from certune.methods.published.polytope import Polytope
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.structure import Gain
from certune.model.goals.goals import PoleGoal, StableController
from certune.model.problem import Problem
from certune.numerics.arrays import Mask, Matrix
from certune.numerics.regions import Disk, Poles, Region
from certune.numerics.scaling import diagonal_balance, transformed
from certune.numerics.system import System


class QuadraticRegion(NamedTuple):
    """The poles s with ``X + s Y + s* Y' + s s* Z < 0``, as in the paper's Definition 4."""

    X: Matrix
    Y: Matrix
    Z: Matrix

    @classmethod
    def of(cls, region: Region, origin: float, speed: float) -> Self:
        """The region in the variable ``s = (λ − origin)/speed``."""
        if isinstance(region, Disk):
            center, radius = (region.center - origin) / speed, region.radius / speed
            entries = (center - radius) * (center + radius), -center, 1.0
            size = max(map(abs, entries))
            return cls(*(np.array([[entry / size]]) for entry in entries))
        across, up = region.across, region.up
        edge = (region.edge - across * origin) / speed
        Y = np.array([[across, up], [-up, across]] if up else [[across]])
        return cls(-2 * edge * np.eye(len(Y)), Y, np.zeros_like(Y))

    def excess(self, poles: Poles) -> float:
        """The largest eigenvalue of that form at any of the poles: below 0 if all are inside."""
        s = poles[:, None, None]
        forms = self.X + s * self.Y + s.conj() * self.Y.T + np.abs(s) ** 2 * self.Z
        return float(np.linalg.eigvalsh(forms).max())


class Confinement(NamedTuple):
    """The poles of every plant between these vertices must lie in this region."""

    vertices: tuple[System, ...]
    region: QuadraticRegion


@dataclass(frozen=True, eq=False)
class Demands:
    """States and time are scaled here. Gains stay in the user's units.

    Attributes
    ----------
    controls, measurements : ndarray
        The sizes of u that move the states at a rate near 1, and of y for states near 1.
    relative, absolute : float
        The errors in the centre that the ellipsoid must hold, as in Corollaries 3 and 2.
    """

    confinements: tuple[Confinement, ...]
    controls: Matrix
    measurements: Matrix
    mask: Mask
    max_gain: float | None
    relative: float
    absolute: float
    within: Ellipsoid | None

    @classmethod
    def of(cls, problem: Problem, polytope: Polytope) -> Self:
        origin, regions = float(problem.plant.period > 0), regions_of(problem)
        plants = [
            System.of(v.A - origin * np.eye(len(v.A)), v.B, v.C, v.D, False)
            for v in polytope.vertices
        ]
        plants, speed = _balanced(plants, regions, origin)
        controls, measurements = _signal_sizes(_envelope(plants))
        corners = len(plants) // len(polytope.loop.set.cells())
        confinements = tuple(
            Confinement(
                tuple(plants[first : first + corners]), QuadraticRegion.of(region, origin, speed)
            )
            for first in range(0, len(plants), corners)
            for region in regions
        )
        structure = problem.structure
        errors = {kind: float(size) for kind, size in filter(None, [problem.tolerance])}
        return cls(
            confinements, 1 / controls, measurements, polytope.mask, structure.max_gain,
            errors.get("relative", 0.0), errors.get("absolute", 0.0),
            structure.within if isinstance(structure, Gain) else None,
        )  # fmt: skip

    @property
    def order(self) -> int:
        return self.confinements[0].vertices[0].order

    @property
    def has_tolerance(self) -> bool:
        return bool(self.relative or self.absolute)

    @property
    def unit_gain(self) -> Matrix:
        """For each entry, a size that moves the poles by about the plant's own speed."""
        return np.outer(self.controls, 1 / self.measurements)

    @property
    def coupled(self) -> Mask:
        """The entries of Z that may be free, if the centre's limits are to be linear in Y and Z.

        No gain is lost, since Theorem 1 is already necessary with Z a multiple of the identity.
        """
        if self.max_gain:
            return np.eye(len(self.mask), dtype=bool)
        return np.asarray((self.mask[:, None] == self.mask).all(axis=2))


def regions_of(problem: Problem) -> list[Region]:
    """The loop's poles must lie in all of these."""
    pieces = (
        piece
        for goal, _, _, limit in problem.goals
        if isinstance(goal, PoleGoal) and not isinstance(goal, StableController)
        for piece in goal.pieces(limit, problem.plant.period)
    )
    return list(dict.fromkeys(pieces))


def _balanced(
    plants: list[System], regions: list[Region], origin: float
) -> tuple[list[System], float]:
    """The plants in balanced states, with time scaled by the speed that is returned."""
    for _ in range(3):  # the states' scales and the signals' depend on each other
        typical = _envelope(plants)
        pushes, senses = _signal_sizes(typical)
        B, C = typical.B / pushes, typical.C / senses[:, None]
        scales = diagonal_balance(System.of(typical.A, B, C, typical.D, False))
        plants = [transformed(plant, scales) for plant in plants]
    distances = [float(region.distance(np.array([origin + 0j]))[0]) for region in regions]
    speed = max(float(np.linalg.norm(_envelope(plants).A, 2)), *distances) or 1.0
    return [System.of(p.A / speed, p.B / speed, p.C, p.D, False) for p in plants], speed


def _envelope(plants: list[System]) -> System:
    return plants[0]._replace(matrix=np.abs([plant.matrix for plant in plants]).max(axis=0))


def _signal_sizes(plant: System) -> tuple[Matrix, Matrix]:
    pushes, senses = np.linalg.norm(plant.B, axis=0), np.linalg.norm(plant.C, axis=1)
    return np.where(pushes > 0, pushes, 1.0), np.where(senses > 0, senses, 1.0)
