"""Closed loops that are affine in the gain and in each parameter, one family for each goal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from certune.lmi import Program, block
from certune.lmi.expression import Array
from certune.methods.published.polytope import Vertex, polytope_objection
from certune.model.blocks.structure import Gain
from certune.model.diagram.loop import Loop, open_loop
from certune.model.goals.goals import Abscissa, Goal, Stability
from certune.model.problem import Problem, Specification
from certune.model.uncertainty.sets import Cell, Point
from certune.numerics.arrays import Mask, Matrix
from certune.numerics.system import System


class Closed(NamedTuple):
    """A closed loop. Its matrices are arrays, or expressions in a variable gain."""

    A: Any
    B: Any
    C: Any
    D: Any

    def system(self, discrete: bool) -> System:
        return System.of(self.A, self.B, self.C, self.D, discrete)


def close(plant: Vertex, K: Any) -> Closed:
    return Closed(
        plant.A + plant.B @ K @ plant.C,
        plant.Bw + plant.B @ K @ plant.Dyw,
        plant.Cz + plant.Dzu @ K @ plant.C,
        plant.Dzw + plant.Dzu @ K @ plant.Dyw,
    )


def in_states(plant: Vertex, T: Matrix, inverse: Matrix) -> Vertex:
    """The plant in the states ``T x``."""
    return plant._replace(
        A=T @ plant.A @ inverse,
        B=T @ plant.B,
        Bw=T @ plant.Bw,
        C=plant.C @ inverse,
        Cz=plant.Cz @ inverse,
    )


def in_units(plant: Vertex, w: float, z: float) -> Vertex:
    """The plant with its input and its output multiplied by these factors."""
    return plant._replace(
        Bw=w * plant.Bw,
        Dyw=w * plant.Dyw,
        Cz=z * plant.Cz,
        Dzu=z * plant.Dzu,
        Dzw=w * z * plant.Dzw,
    )


class Extent(NamedTuple):
    """Factors on the uncertainty: on the parameters named in `vary`, or on all; and on the rest."""

    factor: float = 1.0
    vary: tuple[str, ...] = ()
    rest: float = 1.0


WHOLE, NOMINAL = Extent(), Extent(0.0)


@dataclass(frozen=True, eq=False)
class Family:
    """A goal's augmented plants on a product of simplices: the models' and each parameter's."""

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

    def points(self, extent: Extent = WHOLE) -> list[Point]:
        uncertain, (factor, vary, rest) = self.loop.set, extent
        middle, mean = uncertain.nominal().values, 1 / uncertain.models
        weights = mean + (rest if vary else factor) * (self.cell.weights(uncertain.models) - mean)
        factors = np.array(
            [rest if vary and name not in vary else factor for name in uncertain.names]
        )
        return [
            Point(row, middle + factors * (np.array(values) - middle))
            for row in weights
            for values in product(*self._ends())
        ]

    def vertices(self, extent: Extent = WHOLE) -> list[Vertex]:
        return [Vertex.at(self.loop, point) for point in self.points(extent)]

    def _ends(self) -> list[list[float]]:
        return [
            sorted({*pair}) if degree else [pair[0]]
            for pair, degree in zip(self.cell.ends.T, self.loop.degrees, strict=True)
        ]


def families(problem: Problem, goals: Sequence[Specification] | None = None) -> Iterator[Family]:
    """One for each goal or, where models are listed without their hull, for each goal and model."""
    wiring, mask = problem.template()
    for spec in problem.goals if goals is None else goals:
        loop = open_loop(problem, spec.goal, wiring, mask)
        yield from (Family(spec, loop, cell) for cell in loop.set.cells())


def stability_of(problem: Problem) -> Specification:
    return Specification(Stability(), "stability", False, float(problem.plant.period > 0))


def affine_objection(problem: Problem) -> str | None:
    """Why the closed loops are not affine in the gain and between the vertices."""
    if problem.tolerance:
        return "it takes no controller.tolerance"
    if isinstance(problem.structure, Gain) and problem.structure.within:
        return "it takes no controller.within"
    if len(problem.minimize) > 1 and any(isinstance(goal, Abscissa) for goal in problem.minimize):
        return "it minimizes the abscissa only on its own"
    if reason := polytope_objection(problem):
        return reason
    for family in families(problem):
        vertices = family.vertices()
        if any(vertex.D.any() for vertex in vertices):
            return "it needs measurements that do not depend at once on the controls (D = 0)"
        driven = _varying_axes([np.vstack([v.B, v.Dzu]) for v in vertices], family.sizes)
        sensed = _varying_axes([np.hstack([v.C, v.Dyw]) for v in vertices], family.sizes)
        if driven & sensed:
            return "it needs B and Dzu, or else C and Dyw, to be free of each uncertain parameter"
    return None


def _varying_axes(matrices: list[Matrix], sizes: tuple[int, ...]) -> set[int]:
    grid = np.reshape(matrices, (*sizes, -1))
    return {
        axis
        for axis in range(len(sizes))
        if not np.allclose(grid, grid.take([0], axis=axis), rtol=1e-12, atol=0)
    }


class Freedom(NamedTuple):
    """The entries of the gain that may move, and the limit on their size."""

    mask: Mask
    limit: float | None = None

    def clip(self, gain: Array) -> Matrix:
        limit = self.limit or np.inf
        return np.where(self.mask, np.clip(gain, -limit, limit), gain)

    def random(self, plant: Vertex, generator: np.random.Generator) -> Matrix:
        """A gain each of whose entries changes the plant's A by about 1."""
        effects = np.outer(np.linalg.norm(plant.B, axis=0), np.linalg.norm(plant.C, axis=1))
        sizes = self.mask / np.where(effects > 0, effects, np.inf)
        return np.asarray(sizes * generator.normal(size=sizes.shape))

    def variable(self, program: Program, gain: Matrix, plants: Sequence[Vertex]) -> Any:
        """The gain plus a step, in units in which a step of 1 changes these plants by about 1."""
        if not self.mask.any():
            return gain
        pushes = np.max([np.linalg.norm(np.vstack([p.B, p.Dzu]), axis=0) for p in plants], axis=0)
        senses = np.max([np.linalg.norm(np.hstack([p.C, p.Dyw]), axis=1) for p in plants], axis=0)
        free = self.mask & np.outer(pushes > 0, senses > 0)
        rows, columns = (np.diag(1 / np.where(sizes > 0, sizes, 1)) for sizes in (pushes, senses))
        K = gain + rows @ program.matrix(len(pushes), len(senses), free) @ columns
        if self.limit:
            for row, column in np.argwhere(free).tolist():
                share = K[row, column] / self.limit
                program.positive(block([[1.0, share], [share, 1.0]]))
        return K
