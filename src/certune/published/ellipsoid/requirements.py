"""What an ellipsoid of gains has to do, with the plants and regions in units of order one."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from certune.model.blocks.ellipsoid import Ellipsoid
from certune.numerics.arrays import Mask, Matrix
from certune.numerics.regions import Region
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.regions import QuadraticRegion, rescaled
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System


class PoleConstraint(NamedTuple):
    """The poles of every plant between these vertices must lie in this region."""

    vertices: tuple[System, ...]
    region: QuadraticRegion


@dataclass(frozen=True, eq=False)
class Requirements:
    """States and time are scaled here. Gains stay in the user's units.

    Attributes
    ----------
    controls, measurements : ndarray
        The sizes of u that move the states at a rate near 1, and of y for states near 1.
    is_static : bool
        Whether the ellipsoid is part of the result, so that all of it must keep to `gains`.
    relative, absolute : float
        The errors in the centre that the ellipsoid must hold, as in Corollaries 3 and 2.
    """

    constraints: tuple[PoleConstraint, ...]
    controls: Matrix
    measurements: Matrix
    gains: GainSet
    is_static: bool
    relative: float
    absolute: float
    within: Ellipsoid | None

    @classmethod
    def of(cls, feedback: StaticFeedback) -> Self:
        origin, regions = float(feedback.period > 0), feedback.regions()
        plants = [
            System.of(v.A - origin * np.eye(len(v.A)), v.B, v.C, v.D, False)
            for polytope in feedback.stability
            for v in polytope.vertices()
        ]
        plants, speed = _balanced(plants, regions, origin)
        controls, measurements = _signal_sizes(_envelope(plants))
        corners = feedback.stability[0].vertex_count
        constraints = tuple(
            PoleConstraint(
                tuple(plants[first : first + corners]),
                QuadraticRegion.of(rescaled(region, origin, speed)).normalized(),
            )
            for first in range(0, len(plants), corners)
            for region in regions
        )
        errors = {kind: float(size) for kind, size in filter(None, [feedback.problem.tolerance])}
        return cls(
            constraints,
            1 / controls,
            measurements,
            feedback.gains,
            feedback.is_static,
            errors.get("relative", 0.0),
            errors.get("absolute", 0.0),
            feedback.within,
        )

    @property
    def mask(self) -> Mask:
        return self.gains.mask

    @property
    def order(self) -> int:
        return self.constraints[0].vertices[0].order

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
        if self.gains.is_limited:
            return np.eye(len(self.mask), dtype=bool)
        return np.asarray((self.mask[:, None] == self.mask).all(axis=2))


def _balanced(
    plants: list[System], regions: list[Region], origin: float
) -> tuple[list[System], float]:
    """The plants in balanced states, with time scaled by the speed that is returned."""
    for _ in range(3):  # the states' scales and the signals' depend on each other
        typical = _envelope(plants)
        inputs, outputs = _signal_sizes(typical)
        B, C = typical.B / inputs, typical.C / outputs[:, None]
        scales = diagonal_balance(System.of(typical.A, B, C, typical.D, False))
        plants = [transformed(plant, scales) for plant in plants]
    distances = [float(region.distance(np.array([origin + 0j]))[0]) for region in regions]
    speed = max(float(np.linalg.norm(_envelope(plants).A, 2)), *distances) or 1.0
    return [System.of(p.A / speed, p.B / speed, p.C, p.D, False) for p in plants], speed


def _envelope(plants: list[System]) -> System:
    return plants[0]._replace(matrix=np.abs([plant.matrix for plant in plants]).max(axis=0))


def _signal_sizes(plant: System) -> tuple[Matrix, Matrix]:
    inputs, outputs = np.linalg.norm(plant.B, axis=0), np.linalg.norm(plant.C, axis=1)
    return np.where(inputs > 0, inputs, 1.0), np.where(outputs > 0, outputs, 1.0)
