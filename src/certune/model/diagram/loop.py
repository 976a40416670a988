"""The loop of one goal over the whole uncertain set, as equations ``N(θ) ξ = 0``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from math import prod

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.algebra.polynomial import Rational
from certune.model.blocks.controller import Controller
from certune.model.blocks.ellipsoid import Ellipsoid, root
from certune.model.blocks.wiring import LinearWiring, Wiring, wiring_of
from certune.model.diagram.interconnection import (
    GainError,
    cost_weight,
    initial_states,
    interconnect,
)
from certune.model.goals.goals import LQ, Goal
from certune.model.problem import Problem
from certune.model.uncertainty.sets import NormBall, Point, UncertainSet
from certune.numerics.arrays import Matrix
from certune.numerics.delays import DelaySystem
from certune.numerics.system import System


@dataclass(frozen=True, eq=False)
class Loop:
    """``N(θ) = Σ weights[model] · θ^powers[term] · coefficients[model, term]``.

    The first entries of ξ are free: the states, "w", and "error" or "controls" if the loop has
    them. The equations then define the rest, of which the first are the states' rates.
    """

    goal: Goal
    period: float
    set: UncertainSet
    coefficients: NDArray[np.float64]  # by model, term, row and column
    remainders: NDArray[np.float64]  # the nearest doubles to what the coefficients lack
    powers: NDArray[np.int_]  # by term and parameter
    signals: dict[str, slice]
    order: int
    error: GainError | None
    cost: Matrix | None  # for LQ: the weight of z
    initial: Matrix | None  # for LQ: the initial states, in columns
    ellipsoid: Ellipsoid | None = None  # shapes the bound on an enclosed error
    delays: tuple[Rational, ...] = ()
    uncertain_blocks: tuple[tuple[str, int, int], ...] = ()
    band: tuple[float, float] | None = None
    performance: str = "gain"
    # By block: a margin's factor on it, which the equations hold already.
    factors: Mapping[str, float] = field(default_factory=dict)

    @property
    def discrete(self) -> bool:
        return self.period > 0

    @property
    def free(self) -> int:
        return int(self.coefficients.shape[3] - self.coefficients.shape[2])

    @property
    def degrees(self) -> list[int]:
        return [int(degree) for degree in self.powers.max(axis=0, initial=0)]

    def size(self, signal: str) -> int:
        place = self.signals.get(signal, slice(0, 0))
        return int(place.stop - place.start)

    def equations_at(self, point: Point) -> Matrix:
        factors = np.outer(point.weights, np.prod(point.values**self.powers, axis=1))
        return np.tensordot(factors, self.coefficients)

    def at(self, point: Point) -> System:
        """The system at one point, from "w" and "controls" to "z" and "measurements".

        For LQ the initial states stand in for "w" and "z" is weighted, so that the cost is a
        squared H2 norm. An ill-posed loop raises `numpy.linalg.LinAlgError`.
        """
        return self.linearized(point)[0]

    def delay_system(self, point: Point) -> DelaySystem:
        """The system at one point, with its delays closed."""
        named = dict(zip(self.set.names, map(Fraction, point.values.tolist()), strict=True))
        delays = [
            delay.numerator(named) / prod(factor(named) for factor in delay.denominator.elements())
            for delay in self.delays
        ]
        before = (self.size("z"), self.size("w")) if delays else (0, 0)
        return DelaySystem(self.at(point), np.array(delays, dtype=float), before)

    def with_blocks_scaled(self, shares: Mapping[str, float]) -> "Loop":
        """The loop with the named uncertain blocks scaled. It is for searches: it is not exact."""
        if not self.uncertain_blocks:
            return self
        columns = np.ones(self.coefficients.shape[3])
        columns[self.signals["perturbation"]] = [
            shares.get(name, 1)
            for name, outputs, _ in self.uncertain_blocks
            for _ in range(outputs)
        ]
        factors = {
            name: self.factors.get(name, 1) * shares.get(name, 1)
            for name, _, _ in self.uncertain_blocks
        }
        return replace(self, coefficients=self.coefficients * columns, factors=factors)

    def linearized(self, point: Point) -> tuple[System, Callable[[Matrix], Point]]:
        """The system, and the map from a gradient in its matrix to a gradient in the point."""
        N = self.equations_at(point)
        inverse = np.linalg.inv(N[:, self.free :])
        signals = np.vstack([np.eye(self.free), -inverse @ N[:, : self.free]])
        reader, feeder, fixed = self._ports
        matrix = reader @ signals[self.free :] @ feeder + fixed
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("The loop is ill-posed.")

        def pull_back(gradient: Matrix) -> Point:
            in_equations = -(reader @ inverse).T @ gradient @ (signals @ feeder).T
            in_factors = np.tensordot(self.coefficients, in_equations)
            lowered = np.maximum(self.powers[:, None] - np.eye(len(point.values), dtype=int), 0)
            slopes = self.powers * np.prod(point.values**lowered, axis=2)
            monomials = np.prod(point.values**self.powers, axis=1)
            return Point(in_factors @ monomials, point.weights @ in_factors @ slopes)

        return System(matrix, self.order, self.discrete), pull_back

    @cached_property
    def _ports(self) -> tuple[Matrix, Matrix, Matrix]:
        """The system is ``reader @ defined signals @ feeder + fixed``."""
        defined = np.eye(self.coefficients.shape[3])[:, self.free :]
        outputs = defined[self.signals["z"]]
        rows = [
            defined[self.free : self.free + self.order],
            outputs if self.cost is None else root(self.cost) @ outputs,
        ]
        if self.signals["controls"].start < self.free:
            rows.append(defined[self.signals["measurements"]])
        reader, feeder = np.vstack(rows), np.eye(self.free)
        starts = np.zeros((self.order, 0)) if self.initial is None else self.initial
        feeder = np.insert(feeder, [self.order] * starts.shape[1], 0, axis=1)
        fixed = np.zeros((len(reader), feeder.shape[1]))
        fixed[: self.order, self.order : self.order + starts.shape[1]] = starts
        return reader, feeder, fixed

    def reaches(self, source: str, target: str) -> NDArray[np.bool_]:
        """Which entries of a defined signal can depend at once on which entries of a free one.

        Where this is False the feedthrough is exactly zero at every point: an inverse is a
        polynomial in its matrix, so it connects only what a path connects.
        """
        pattern = np.any(self.coefficients != 0, axis=(0, 1))
        links = pattern[:, self.free :].astype(float)
        reached = pattern[:, self.signals[source]]
        while not np.array_equal(reached, further := reached | (links @ reached > 0)):
            reached = further
        rows = self.signals[target]
        return np.asarray(reached[rows.start - self.free : rows.stop - self.free])


def open_loop(problem: Problem, goal: Goal, wiring: Wiring, mask: NDArray[np.bool_]) -> Loop:
    """The augmented plant. An error in the coefficients is in its set, but not in its equations."""
    return _loop(problem, goal, wiring, None, _gain_error(problem, wiring, mask, enclosed=False))


def plant_loop(problem: Problem, goal: Goal) -> Loop:
    """The plant with a goal's channel, and with nothing of the controller."""
    wiring = LinearWiring(problem.plant.sizes["u"], problem.plant.sizes["y"], sign=1, order=0)
    return _loop(problem, goal, wiring, None, None)


def closed_loop(
    problem: Problem, goal: Goal, controller: Controller, enclosed: bool = False
) -> Loop:
    """The loop under a controller. `enclosed` makes an error in it an input, not parameters."""
    wiring = wiring_of(controller, problem.plant.period)
    gain = wiring.gain(controller)
    return _loop(problem, goal, wiring, gain, _gain_error(problem, wiring, gain != 0, enclosed))


def ellipsoid_loop(problem: Problem, goal: Goal, ellipsoid: Ellipsoid) -> Loop:
    """The loop under any gain of an ellipsoid: its centre, and an enclosed error."""
    wiring = problem.template().wiring
    error = GainError("absolute", Fraction(1), (), enclosed=True)
    return replace(_loop(problem, goal, wiring, ellipsoid.center, error), ellipsoid=ellipsoid)


def _gain_error(
    problem: Problem, wiring: Wiring, nonzero: NDArray[np.bool_], enclosed: bool
) -> GainError | None:
    if problem.tolerance is None:
        return None
    kind, size = problem.tolerance
    if kind == "relative":
        return GainError(kind, size, ())
    if kind == "absolute":
        entries = tuple(product(range(wiring.controls), range(wiring.measurements)))
    else:
        entries = tuple((int(row), int(column)) for row, column in np.argwhere(nonzero))
    return GainError(kind, size, entries, enclosed) if entries else None


def _loop(
    problem: Problem, goal: Goal, wiring: Wiring, gain: Matrix | None, error: GainError | None
) -> Loop:
    plant, uncertain = problem.plant, problem.uncertainty()
    if error and error.ranges:
        shape = wiring.controls, wiring.measurements
        ball = NormBall(shape, float(error.size)) if error.kind == "absolute" else None
        uncertain = replace(uncertain, ranges=uncertain.ranges + error.ranges, ball=ball)
    first = interconnect(plant, plant.models[0], goal, wiring, gain, error).assemble()
    monomials, blank = list(first.coefficients), first.coefficients[()]
    _refuse_oversize(len(plant.models) * len(monomials), blank.size)
    others = (
        interconnect(plant, m, goal, wiring, gain, error).assemble() for m in plant.models[1:]
    )
    models = [first, *others]
    if problem.scale > 1:  # the plant has checked its own ranges
        uncertain.refuse_zeros(plant.denominators())
    cost = initial = None
    if isinstance(goal, LQ):
        weight, starts = cost_weight(plant, goal), initial_states(plant, goal)
        cost = weight[np.ix_(*[np.diag(weight) > 0] * 2)]
        initial = np.zeros((first.order, starts.shape[1]))
        initial[first.signals["x"]] = starts
    powers = [[monomial.count(name) for name in uncertain.names] for monomial in monomials]
    return Loop(
        goal,
        plant.period,
        uncertain,
        np.array([[model.coefficients[monomial] for monomial in monomials] for model in models]),
        np.array([[model.remainders[monomial] for monomial in monomials] for model in models]),
        np.array(powers, dtype=int).reshape(len(monomials), -1),
        first.signals,
        first.order,
        error,
        cost,
        initial,
    )


def corner_count(loop: Loop) -> int:
    """How many corners each cell of the set has."""
    cell = loop.set.cells()[0]
    axes = zip(loop.degrees, cell.box, strict=True)
    return len(cell.simplex) * prod(degree + 1 for degree, (lower, upper) in axes if lower < upper)


def refuse_too_many_corners(loop: Loop) -> None:
    """Many parameters are proved in groups of terms, but one term cannot be divided."""
    cell = loop.set.cells()[0]
    powers = loop.powers[:, [lower < upper for lower, upper in cell.box]]
    corners = len(cell.simplex) * max(map(prod, (powers + 1).tolist()))
    advice = "Fix the parameters that matter least, or lower their powers."
    limits.within_limit(corners, limits.VERTICES, "corners of the uncertain set", advice)
    _refuse_oversize(corners, loop.coefficients[0, 0].size)


def _refuse_oversize(copies: int, entries: int) -> None:
    advice = "Use fewer vertices, parameters or states."
    limits.within_limit(copies * entries, limits.MODEL_ENTRIES, "entries in the equations", advice)
