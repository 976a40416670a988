"""The plants of one goal, as a product of simplices: the listed models' and each parameter's."""

from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from certune.equations.sets import Cell, Point
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import Goal
from certune.model.problem import Specification
from certune.published.toolkit.vertex import Vertex

#: Requirements are tightened by this share, so that the proof that follows can be strict.
SAFETY = 1e-3


class Scale(NamedTuple):
    """Factors on the uncertainty: on the parameters named in `vary`, or on all; and on the rest.

    Models that are listed without their hull stay as they are, unless it is for a margin.
    """

    factor: float = 1.0
    vary: tuple[str, ...] = ()
    rest: float = 1.0
    for_margin: bool = False


WHOLE, NOMINAL = Scale(), Scale(0.0)


@dataclass(frozen=True, eq=False)
class Polytope:
    """A goal's open loop on one convex part of the uncertain set."""

    spec: Specification
    loop: Loop
    cell: Cell

    @property
    def goal(self) -> Goal:
        return self.spec.goal

    @property
    def is_peak(self) -> bool:
        return self.goal.measure == "peak"

    @property
    def sizes(self) -> tuple[int, ...]:
        """How many corners each simplex has. The vertices are their product, in this order."""
        return len(self.cell.simplex), *map(len, self._ends())

    @property
    def vertex_count(self) -> int:
        return prod(self.sizes)

    def points(self, scale: Scale = WHOLE) -> list[Point]:
        """The parameter values of the vertices."""
        uncertain, (factor, vary, rest, for_margin) = self.loop.set, scale
        middle, mean = uncertain.nominal().values, 1 / uncertain.models
        moves = uncertain.hull or (for_margin and not vary)
        spread = (rest if vary else factor) if moves else 1.0
        weights = mean + spread * (self.cell.weights(uncertain.models) - mean)
        factors = np.array(
            [rest if vary and name not in vary else factor for name in uncertain.names]
        )
        return [
            Point(row, middle + factors * (np.array(values) - middle))
            for row in weights
            for values in product(*self._ends())
        ]

    def vertices(self, scale: Scale = WHOLE) -> list[Vertex]:
        return [Vertex.at(self.loop, point) for point in self.points(scale)]

    def weighted_vertices(self, scale: Scale = WHOLE) -> list[Vertex]:
        """The vertices with a minimized norm times its weight, or a required one over its limit."""
        if not self.is_peak:
            return self.vertices(scale)
        spec = self.spec
        factor = self.goal.importance if spec.minimized else 1 / (spec.limit * (1 - SAFETY))
        return [vertex.weighted(factor) for vertex in self.vertices(scale)]

    def _ends(self) -> list[list[float]]:
        return [
            sorted({*pair}) if degree else [pair[0]]
            for pair, degree in zip(self.cell.ends.T, self.loop.degrees, strict=True)
        ]
