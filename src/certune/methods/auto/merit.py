"""What the search minimizes at each stage, with exact gradients.

Values are logarithms, or distances in units of the plant's speed, so a step of 0.001 is 0.1%.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from certune.methods.auto.scenario import Scenario
from certune.methods.auto.space import Space, beside
from certune.model.blocks.ellipsoid import Ellipsoid, root
from certune.model.blocks.structure import Gain
from certune.model.diagram.loop import open_loop
from certune.model.goals.goals import LQ, Abscissa, PoleGoal, Poles, Stability
from certune.model.problem import Problem, Specification
from certune.model.uncertainty.sets import NamedPoint
from certune.numerics import measures, regions
from certune.numerics.arrays import Matrix
from certune.numerics.system import System

SLACK = 2e-3  # requirements are met with this much room, which their proof needs
_REGULARIZATION = 3e-4  # for each factor of e on a large gain, or on a pole's nearness to the edge
_LARGE = 10.0  # times a coefficient's natural size
_NEAR = 1e-3  # times the slowest speed
_TRACKED_PEAKS = 3
_WORTH_SCREENING = 16  # states from which the full norm costs many frequency responses


class Stage(IntEnum):
    STABILIZE = 0
    SATISFY = 1
    MINIMIZE = 2


class Piece(NamedTuple):
    value: float
    gradient: Callable[[], Matrix]  # in the gain


_NOTHING = Piece(-math.inf, lambda: np.zeros(0))
_REJECTED = math.inf, None


@dataclass(frozen=True, eq=False)
class Term:
    """One goal on one plant."""

    spec: Specification
    scenario: Scenario
    regions: list[regions.Region]  # for a goal on poles
    unit: float  # of a pole's distance; for a norm, a size that is as good as zero

    def piece(self, gain: Matrix, ceiling: float, peaks: list[float]) -> Piece:
        """The term's value. `peaks` are recent peak frequencies, which often show cheaply that
        it is above the ceiling."""
        goal, system = self.spec.goal, self.scenario.close(gain)
        if self.regions:
            found = measures.pole_excess(system, self.regions)
        elif goal.measure == "energy":
            found = measures.energy(system) if isinstance(goal, LQ) else measures.h2_norm(system)
        else:
            for frequency in peaks if system.order >= _WORTH_SCREENING else ():
                value = self.scaled(measures.gain_at(system, frequency).value)[0]
                if value > ceiling:
                    return _NOTHING._replace(value=value)
            found = measures.peak_gain(system, peaks[0] if peaks else 0.0, 1e-7)
            if (peak := found.frequency) is not None:
                others = [old for old in peaks if not math.isclose(old, peak, rel_tol=0.05)]
                peaks[:] = [peak, *others[: _TRACKED_PEAKS - 1]]
        value, slope = self.scaled(found.value)
        return Piece(value, lambda: slope * self.scenario.pull_back(gain, found.gradient()))

    def scaled(self, value: float) -> tuple[float, float]:
        """The value on the search's scale, and the derivative of that."""
        goal, _, minimized, limit = self.spec
        if self.regions and not minimized:
            return (value - limit) / self.unit + SLACK, 1 / self.unit
        if self.regions and not self.scenario.discrete:
            return (-math.log(-goal.importance * value), -1 / value) if value < 0 else (math.inf, 0)
        value += 1e-4 * self.unit if self.regions else self.unit
        ratio = value * goal.importance if minimized else value * (1 + SLACK) / limit
        return math.log(ratio), 1 / value

    def unscaled(self, value: float) -> float:
        """Weight × value, from the search's scale."""
        return -math.exp(-value) if self.regions and not self.scenario.discrete else math.exp(value)


@dataclass(frozen=True, eq=False)
class SampledProblem:
    """A problem on a few plants of its set."""

    space: Space
    loops: tuple[Scenario, ...]  # one for each plant, with no channel
    objectives: tuple[Term, ...]
    constraints: tuple[Term, ...]
    within: Ellipsoid | None
    sizes: Matrix  # the natural size of each coefficient
    gain_limit: float  # gains beyond this many times that size are strongly discouraged

    @classmethod
    def of(
        cls, problem: Problem, space: Space, places: Sequence[NamedPoint], gain_limit: float
    ) -> Self:
        def scenarios(spec: Specification) -> tuple[Scenario, ...]:
            loop = open_loop(problem, spec.goal, space.wiring, space.mask)
            return tuple(Scenario.at(loop, at) for at in places) if loop.order else ()

        period = problem.plant.period
        stability = Specification(Stability(), "stability", False, float(period > 0))
        goals = [spec for spec in problem.goals if not isinstance(spec.goal, Stability)]
        if not period and any(
            spec.minimized and not isinstance(spec.goal, Abscissa) for spec in goals
        ):
            # A stable abscissa is negative, so it is never the worst beside a norm.
            goals = [s for s in goals if not (s.minimized and isinstance(s.goal, Abscissa))]
        terms = [
            Term(spec, scenario, _regions(spec, period), _unit(spec, space, scenario))
            for spec in goals
            for scenario in scenarios(spec)
        ]
        return cls(
            space,
            scenarios(stability),
            tuple(term for term in terms if term.spec.minimized),
            tuple(term for term in terms if not term.spec.minimized),
            problem.structure.within if isinstance(problem.structure, Gain) else None,
            space.largest_typical(),
            gain_limit,
        )

    @property
    def floor(self) -> float:
        """The value at which every norm to minimize is as good as zero."""
        if any(term.regions for term in self.objectives):
            return -math.inf
        return max(term.scaled(0.0)[0] for term in self.objectives)

    @property
    def cost(self) -> float:
        """Roughly the microseconds of one evaluation. Budgets use it in place of a clock, so that
        a seed always gives the same result."""
        total = 30.0 + 0.01 * self.space.size**2
        for loop in self.loops:
            total += 25 + 0.2 * loop.order**2 + 0.003 * loop.order**3
        for term in self.objectives + self.constraints:
            order, heavy = term.scenario.order, term.spec.goal.measure == "peak"
            total += (
                (70 + 1.2 * order**2 + 0.02 * order**3)
                if heavy
                else (50 + 0.4 * order**2 + 0.004 * order**3)
            )
        return total


def _regions(spec: Specification, period: float) -> list[regions.Region]:
    return spec.goal.pieces(0.0, period) if isinstance(spec.goal, PoleGoal) else []


def _unit(spec: Specification, space: Space, scenario: Scenario) -> float:
    """For poles, the distance that counts as 1: the asked decay if there is one."""
    goal, edge = spec.goal, float(space.period > 0)
    if not isinstance(goal, PoleGoal):
        plant = System(scenario.direct, scenario.order, scenario.discrete)
        size = float(np.linalg.norm(plant.response(beside(plant, space.speeds[-1]))))
        return 1e-12 * (size if goal.measure == "peak" else 0.0) + 1e-100
    if isinstance(goal, Poles) and goal.decay:
        return -math.expm1(-goal.decay * space.period) if space.period else goal.decay
    if isinstance(goal, Abscissa) and spec.limit < edge:
        return edge - spec.limit
    return float(space.speeds[1])


@dataclass
class Merit:
    """The objective of one stage, for `bfgs.descend`."""

    sampled: SampledProblem
    stage: Stage
    penalty: float = 10.0  # on a broken requirement, while minimizing
    softness: float = 0.0  # of the abscissa, while stabilizing
    regularization: float = _REGULARIZATION
    evaluations: int = 0
    _peaks: dict[Term, list[float]] = field(default_factory=dict)
    _order: dict[int, list[Term]] = field(default_factory=dict)

    def __call__(self, point: Matrix, ceiling: float) -> tuple[float, Matrix | None]:
        self.evaluations += 1
        space = self.sampled.space
        coefficients, slopes = space.coefficients(point)
        if space.has_filter and coefficients[-1] <= 0:
            return _REJECTED
        try:
            penalty, in_coefficients = self._gain_penalty(coefficients)
            pieces = self._pieces(space.gain(coefficients), ceiling - penalty)
            value = penalty + sum(piece.value for piece in pieces)
            if not value < ceiling:
                return _REJECTED
            gradient = space.pull_back(reduce(np.add, (piece.gradient() for piece in pieces)))
        except np.linalg.LinAlgError:
            return _REJECTED
        gradient = (gradient + in_coefficients) * slopes
        return (value, gradient) if math.isfinite(gradient.sum()) else _REJECTED

    def _pieces(self, gain: Matrix, ceiling: float) -> list[Piece]:
        """Pieces that add up to the value."""
        sampled, unit = self.sampled, self.sampled.space.speed
        if self.stage == Stage.STABILIZE:
            edge = self._instability(gain, self.softness * unit)
            return [max(_times(1 / unit, edge), self._outside(gain), key=_value)]
        edge = self._instability(gain, 0.0)
        if edge.value >= 0:
            return [_NOTHING._replace(value=math.inf)]
        if self.stage == Stage.SATISFY:
            broken = self._worst(sampled.constraints, gain, ceiling)
            return [
                max(
                    _times(1 / sampled.space.speeds[1], edge),
                    broken,
                    self._outside(gain),
                    key=_value,
                )
            ]
        pieces = self._fast_pole_penalty(gain)
        if (nearness := _NEAR * sampled.space.speeds[0] / -edge.value) > 1:
            value, slope = self._log_penalty(nearness, math.sqrt(sampled.gain_limit))
            pieces.append(Piece(value, lambda: slope / -edge.value * edge.gradient()))
        pieces.append(self._worst(sampled.objectives, gain, ceiling - sum(map(_value, pieces))))
        room = ceiling - sum(map(_value, pieces))
        if room > 0 and (broken := self.shortfall(gain, room / self.penalty)).value > 0:
            pieces.append(_times(self.penalty, broken))
        return pieces

    def shortfall(self, gain: Matrix, ceiling: float = math.inf) -> Piece:
        """By how much the worst requirement, with its slack, is broken."""
        return max(
            self._worst(self.sampled.constraints, gain, ceiling), self._outside(gain), key=_value
        )

    def _worst(self, terms: tuple[Term, ...], gain: Matrix, ceiling: float) -> Piece:
        """The terms are tried in the order in which they last were the worst."""
        order = self._order.setdefault(id(terms), list(terms))
        worst, culprit = _NOTHING, 0
        for index, term in enumerate(order):
            piece = term.piece(gain, ceiling, self._peaks.setdefault(term, []))
            if not piece.value <= worst.value:
                worst, culprit = piece, index
            if not worst.value <= ceiling:
                break
        order[: culprit + 1] = order[culprit : culprit + 1] + order[:culprit]
        return worst

    def _instability(self, gain: Matrix, softness: float) -> Piece:
        loops = self.sampled.loops
        edge = [regions.stable(loops[0].discrete)]
        found = [measures.pole_excess(loop.close(gain), edge, softness) for loop in loops]
        worst = max(range(len(found)), key=lambda index: found[index].value)
        return Piece(
            found[worst].value, lambda: loops[worst].pull_back(gain, found[worst].gradient())
        )

    def _outside(self, gain: Matrix) -> Piece:
        within = self.sampled.within
        if within is None:
            return _NOTHING
        left, sizes, right = np.linalg.svd(within.offset(gain))
        direction = np.outer(left[:, 0], right[0])
        return Piece(
            sizes[0] - 1 + SLACK / 10, lambda: root(within.Z) @ direction @ root(within.R, -0.5)
        )

    def _gain_penalty(self, coefficients: Matrix) -> tuple[float, Matrix | float]:
        """Going on to larger gains has to buy more than the penalty."""
        relative = coefficients / (_LARGE * self.sampled.sizes)
        squared = float(relative @ relative)
        if squared <= 1:
            return 0.0, 0.0
        value, slope = self._log_penalty(math.sqrt(squared), self.sampled.gain_limit / _LARGE)
        return value, slope * relative / (squared * _LARGE * self.sampled.sizes)

    def _fast_pole_penalty(self, gain: Matrix) -> list[Piece]:
        """Through feedthrough, modest gains can send a pole to infinity as huge ones would."""
        fastest = [
            (measures.pole_excess(loop.close(gain), [regions.Disk(0.0, 0.0)]), loop)
            for loop in self.sampled.loops
            if loop.through is not None and not loop.discrete
        ]
        if not fastest:
            return []
        found, loop = max(fastest, key=lambda pair: pair[0].value)
        if (ratio := found.value / (_LARGE * self.sampled.space.speeds[-1])) <= 1:
            return []
        value, slope = self._log_penalty(ratio, self.sampled.gain_limit / _LARGE)
        return [Piece(value, lambda: slope / found.value * loop.pull_back(gain, found.gradient()))]

    def _log_penalty(self, ratio: float, wall: float) -> tuple[float, float]:
        """The penalty on a ratio above 1, and its derivative in the ratio's logarithm."""
        penalty = self.regularization * (self.stage == Stage.MINIMIZE)
        beyond = math.log(max(ratio / wall, 1.0))
        return penalty * math.log(ratio) + beyond**2, penalty + 2 * beyond


def _value(piece: Piece) -> float:
    return piece.value


def _times(factor: float, piece: Piece) -> Piece:
    return Piece(factor * piece.value, lambda: factor * piece.gradient())
