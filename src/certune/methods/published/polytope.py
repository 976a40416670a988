"""The published methods' view of a problem: a masked static gain on a polytope of plants."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from certune.model.blocks.controller import Controller
from certune.model.blocks.wiring import PIDWiring, Wiring
from certune.model.diagram.loop import Loop, open_loop
from certune.model.goals.goals import Goal, Stability
from certune.model.problem import Problem
from certune.model.uncertainty.sets import Point
from certune.numerics.arrays import Mask, Matrix

MOST_VERTICES = 256


class Vertex(NamedTuple):
    """One plant, augmented with the controller's fixed dynamics and any weight; ``u = K y``.

    For an LQ goal, `Bw` holds the initial states and ``z'z`` is the cost's integrand. Under an
    ideal derivative the last measurements are ``Cd ẋ``: `C` and `D` end in ``Cd A`` and ``Cd B``.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    Bw: Matrix
    Cz: Matrix
    Dzw: Matrix
    Dzu: Matrix
    Dyw: Matrix

    @classmethod
    def at(cls, loop: Loop, point: Point) -> Self:
        system = loop.at(point)
        inputs = system.matrix.shape[1] - loop.size("controls")
        outputs = system.matrix.shape[0] - loop.size("measurements")
        (A, Bw, B), (Cz, Dzw, Dzu), (C, Dyw, D) = (
            np.hsplit(rows, [loop.order, inputs])
            for rows in np.vsplit(system.matrix, [loop.order, outputs])
        )
        return cls(A, B, C, D, Bw, Cz, Dzw, Dzu, Dyw)


@dataclass(frozen=True, eq=False)
class Polytope:
    """The corners of the problem's set of plants, without any error in the controller."""

    vertices: tuple[Vertex, ...]
    nominal: Vertex
    wiring: Wiring
    mask: Mask  # the free entries of K
    start: Matrix | None  # the problem's initial controller, as K
    loop: Loop
    points: tuple[Point, ...]  # of the vertices

    @classmethod
    def of(cls, problem: Problem, goal: Goal | None = None) -> Self:
        """The plants with the channel of `goal`, or with none."""
        wiring, mask = problem.template()
        loop = open_loop(problem.without_tolerance(), goal or Stability(), wiring, mask)
        cells = loop.set.cells()
        weights = np.vstack([cell.weights(loop.set.models) for cell in cells])
        ends = [
            sorted({*pair}) if degree else pair[:1]
            for pair, degree in zip(cells[0].ends.T, loop.degrees, strict=True)
        ]
        points = tuple(Point(row, np.array(values)) for row in weights for values in product(*ends))
        vertices = tuple(Vertex.at(loop, point) for point in points)
        start = None if problem.initial is None else wiring.gain(problem.initial)
        return cls(vertices, Vertex.at(loop, loop.set.nominal()), wiring, mask, start, loop, points)

    def controller(self, gain: Matrix) -> Controller:
        return self.wiring.controller(gain * self.mask)

    def varies(self, *names: str) -> bool:
        """Whether any of these matrices differs between the vertices."""
        return any(
            not np.allclose(
                getattr(vertex, name), getattr(self.vertices[0], name), rtol=1e-12, atol=0
            )
            for vertex in self.vertices
            for name in names
        )


def polytope_objection(problem: Problem) -> str | None:
    """Why the problem is not a static gain on the convex hull of a modest number of plants."""
    wiring, mask = problem.template()
    if isinstance(wiring, PIDWiring) and wiring.filter is None:
        return "it needs a fixed derivative filter (controller.filter)"
    loop = open_loop(problem.without_tolerance(), Stability(), wiring, mask)
    models = problem.plant.models
    descriptors = [model["E"] for model in models if "E" in model]
    uncertain_E = bool(descriptors) and (
        len(models) > 1 or any(e.names for e in descriptors[0].formulas.values())
    )
    if problem.plant.denominators() or max(loop.degrees, default=0) > 1 or uncertain_E:
        return "it needs parameters that enter the matrices affinely"
    if len(models) * 2 ** sum(loop.degrees) > MOST_VERTICES:
        return f"it takes at most {MOST_VERTICES} vertices"
    return None
