"""The loop of one goal over the whole uncertain set, as equations ``N(θ) ξ = 0``."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from math import prod

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.errors import InputError
from certune.model.blocks.controller import Controller, LinearController
from certune.model.blocks.ellipsoid import Ellipsoid, root
from certune.model.blocks.tolerance import GainError
from certune.model.blocks.transfer_function import TransferFunction
from certune.model.blocks.wiring import CompanionWiring, wiring_of
from certune.model.diagram.assembly import refuse_oversize
from certune.model.diagram.equations import FullBlock
from certune.model.diagram.goal_equations import GoalEquations, goal_equations
from certune.model.diagram.interconnection import Setting
from certune.model.goals.goals import Goal, Peak
from certune.model.problem import Problem
from certune.model.uncertainty.sets import NormBall, Point, UncertainSet
from certune.numerics.arrays import Matrix, reachable
from certune.numerics.delays import DelaySystem
from certune.numerics.system import System


@dataclass(frozen=True, eq=False)
class Loop:
    """``N(θ) = Σ weights[model] · θ^powers[term] · coefficients[model, term]``.

    The first entries of ξ are free: the states, "w", and then those of "delayed", "perturbation",
    "error" and "controls" that the loop has. The equations define the rest, of which the first are
    the states' rates. "delayed" is "to delay" after the `delays`, and "perturbation" is "to
    perturbation" through the `uncertain_blocks`, each of gain at most 1.

    A peak is the worst "gain" from w to z; or "mu" with a full block from z to w; or μ with a
    "diagonal" one.
    """

    goal: Goal
    period: float
    set: UncertainSet
    coefficients: NDArray[np.float64]  # by model, term, row and column
    remainders: NDArray[np.float64]  # the nearest doubles to what the coefficients lack
    powers: NDArray[np.int_]  # by term and parameter
    signals: dict[str, slice]
    order: int
    errors: tuple[GainError, ...] = ()
    cost: Matrix | None = None  # for LQ: the weight of z
    initial: Matrix | None = None  # for LQ: the initial states, in columns
    ellipsoid: Ellipsoid | None = None  # shapes the bound on an enclosed error
    delays: tuple[Rational, ...] = ()
    uncertain_blocks: tuple[FullBlock, ...] = ()
    band: tuple[float, float] | None = None  # in rad/s
    performance: str = "gain"
    # By block: a margin's factor on it, which the equations hold already.
    factors: Mapping[str, float] = field(default_factory=dict)
    error_sizes: tuple[tuple[int, int], ...] = ()  # of each enclosed error, and of its cause
    derivatives: tuple[int, ...] = ()  # the rows that define ideal derivatives
    named: Mapping[str, int] = field(default_factory=dict)  # where the diagram's signals are in ξ
    radii: NDArray[np.float64] | None = None  # of the coefficients, if they are only enclosed

    @property
    def enclosed(self) -> bool:
        return bool(self.error_sizes)

    @property
    def error_groups(self) -> list[tuple[slice, slice]]:
        """Parts of "error", each with the part of "error cause" that it is no larger than."""
        ends = [list(accumulate((s[side] for s in self.error_sizes), initial=0)) for side in (0, 1)]
        return [
            (slice(*ends[0][at : at + 2]), slice(*ends[1][at : at + 2]))
            for at in range(len(self.error_sizes))
        ]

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
        """The system at one point, from the free signals to "z" and the channels' inputs.

        Those are "to delay", "to perturbation" and, in an open loop, "measurements".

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
        channels = ("to delay", "to perturbation", "measurements")
        rows += [defined[self.signals[name]] for name in channels if name in self.signals]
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
        pattern = np.asarray(np.any(self.coefficients != 0, axis=(0, 1)))
        direct = pattern[:, self.signals.get(source, slice(0))]
        reached = reachable(pattern[:, self.free :], direct)
        rows = self.signals.get(target, slice(self.free, self.free))
        return np.asarray(reached[rows.start - self.free : rows.stop - self.free])


def closed_loop(
    problem: Problem,
    goal: Goal,
    controller: Controller,
    enclosed: bool = False,
    pade: bool | int | None = None,
) -> Loop:
    """The loop under a controller.

    `enclosed` makes an error in the controller an input, not parameters. `pade` puts Padé filters
    in place of the delays, of the problem's order or of the one given. By default the delays are
    true, unless the goal has no exact form.
    """
    pade = not goal.has_exact_form if pade is None else pade
    tuning = problem.diagram.tuning(controller)
    wirings = {name: wiring_of(each, problem.plant.period) for name, each in tuning.blocks.items()}
    gains = {name: Symbolic(wirings[name].gain(each)) for name, each in tuning.blocks.items()}
    for block in problem.diagram.tunable_blocks:  # an error in its coefficients is in num and den
        own, form = tuning.blocks[block.name], block.structure
        if isinstance(form, TransferFunction) and problem.has_coefficient_errors(form):
            if not (isinstance(own, LinearController) and form.has_form_of(own, block.ports)):
                raise InputError(f"{block.name} is not a transfer function of the asked degrees.")
            wiring = CompanionWiring(own.sign, form.poles, form.zeros == form.poles)
            wirings[block.name], gains[block.name] = wiring, wiring.exact_gain(own)
    errors = problem.errors(wirings, {name: gain.pattern for name, gain in gains.items()}, enclosed)
    values = {name: Rational.term(value) for name, value in tuning.tunable.items()}
    values |= {e.block: values[e.block] * e.factor for e in errors if e.kind == "tunable"}
    setting = Setting(
        wirings,
        gains,
        values,
        errors=errors,
        pade=pade,
        factors=problem.factors,
        decay=problem.decay,
    )
    return loop_of(problem, goal, goal_equations(problem.diagram, goal, setting), errors)


def ellipsoid_loop(
    problem: Problem, goal: Goal, ellipsoid: Ellipsoid, pade: bool | int | None = None
) -> Loop:
    """The loop under any gain of an ellipsoid: its centre, and an enclosed error."""
    (block,) = problem.diagram.tunable_blocks
    wirings, gains = {block.name: block.template().wiring}, {block.name: ellipsoid.center}
    errors = (GainError("absolute", Fraction(1), enclosed=True, block=block.name),)
    pade = not goal.has_exact_form if pade is None else pade
    setting = Setting(
        wirings, gains, errors=errors, pade=pade, factors=problem.factors, decay=problem.decay
    )
    written = goal_equations(problem.diagram, goal, setting)
    return replace(loop_of(problem, goal, written, errors), ellipsoid=ellipsoid)


def loop_of(
    problem: Problem, goal: Goal, written: GoalEquations, errors: tuple[GainError, ...]
) -> Loop:
    """A goal's equations over the problem's set, which the errors in the controller extend."""
    assembled, equations = written.assembled, written.equations
    uncertain = _extended(problem, errors)
    given = problem.plant.denominators()  # checked when the problem was made, but not beyond it
    unchecked = (
        assembled.denominators | given if problem.scale > 1 else assembled.denominators - given
    )
    uncertain.refuse_zeros(each for each in unchecked if each.names <= {*uncertain.names})
    powers = [[each.count(name) for name in uncertain.names] for each in assembled.monomials]
    sources = equations.channels["delayed"]
    return Loop(
        goal,
        problem.plant.period,
        uncertain,
        assembled.coefficients,
        assembled.remainders,
        np.array(powers, dtype=int).reshape(len(powers), -1),
        assembled.signals,
        assembled.order,
        errors,
        written.cost,
        written.initial,
        delays=tuple(delay for name in sources for delay in equations.delays[name]),
        uncertain_blocks=tuple(equations.uncertain_blocks),
        band=goal.band if isinstance(goal, Peak) else None,
        performance=goal.performance(problem.diagram) if isinstance(goal, Peak) else "gain",
        factors={name: float(factor) for name, factor in problem.factors.items()},
        error_sizes=tuple(equations.error_sizes),
        derivatives=tuple(
            at - assembled.free
            for name in equations.ideal_derivatives
            for at in range(assembled.signals[name].start, assembled.signals[name].stop)
        ),
        named={
            n: assembled.signals[v].start + i
            for n, (v, i) in written.made.items()
            if v in assembled.signals
        },
    )


def _extended(problem: Problem, errors: tuple[GainError, ...]) -> UncertainSet:
    """The entries of an absolute error come last, and lie in a ball."""
    uncertain = problem.uncertainty()
    ordered = sorted(errors, key=lambda each: len(each.ranges) * (each.kind == "absolute"))
    ranges = tuple(entry for each in ordered for entry in each.ranges)
    ball = None
    if ranges and ordered[-1].kind == "absolute" and ordered[-1].ranges:
        rows, columns = ordered[-1].entries[-1]
        ball = NormBall((rows + 1, columns + 1), float(ordered[-1].size))
    return replace(uncertain, ranges=uncertain.ranges + ranges, ball=ball)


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
    refuse_oversize(corners, loop.coefficients[0, 0].size)
