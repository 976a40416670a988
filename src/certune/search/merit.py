"""What the search minimizes at each stage: a sum of maxima, with exact derivatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from certune.measures.base import Pieces, joined
from certune.measures.poles import PoleDistance
from certune.numerics import regions
from certune.numerics.arrays import Matrix, root
from certune.numerics.minimax import Model
from certune.search.constants import (
    FIRST_PENALTY,
    LARGE_GAIN,
    NEARBY,
    REGULARIZATION,
    SLACK,
    SLOW_POLE,
)
from certune.search.geometry import LoopGeometry
from certune.search.scenarios import Scenarios
from certune.search.terms import Term, Trial, Value, constant, maximum, rejected
from certune.systems.loops import Responses

_REJECTED = math.inf, None


class Stage(IntEnum):
    STABILIZE = 0
    SATISFY = 1
    MINIMIZE = 2


@dataclass
class Merit:
    """The objective of one stage: `with_model` for Newton's method, `with_gradient` for BFGS."""

    scenarios: Scenarios
    stage: Stage
    penalty: float = FIRST_PENALTY  # on a broken requirement, while minimizing
    softness: float = 0.0  # of the abscissa, while stabilizing
    by_pole: bool = False  # while stabilizing: each pole is a piece, for Newton's method
    regularization: float = REGULARIZATION
    curved: bool = False  # whether Newton's steps follow the curves of `LoopGeometry`
    evaluations: int = 0
    _suspects: dict[Term, list[float]] = field(default_factory=dict)
    _order: dict[int, list[Term]] = field(default_factory=dict)

    def value(self, point: Matrix) -> float:
        return self.with_model(point, math.inf)[0]

    def with_model(self, point: Matrix, ceiling: float) -> tuple[float, Callable[[], Model] | None]:
        value, trial, maxima = self._evaluate(point, ceiling)
        return (value, lambda: self._model(point, trial, maxima)) if value < ceiling else _REJECTED

    def with_gradient(self, point: Matrix, ceiling: float) -> tuple[float, Matrix | None]:
        """Beyond the coefficients' limits it is the value on them, plus the distance."""
        space = self.scenarios.space
        inside = space.clipped(point)
        outward = np.sign(point - inside) / (np.abs(inside) + self.scenarios.sizes)
        distance = float(outward.dot(point - inside))
        value, _, maxima = self._evaluate(inside, ceiling - distance)
        if not value + distance < ceiling:
            return _REJECTED
        try:
            parts = [each.pieces() for each in maxima]
        except np.linalg.LinAlgError:
            return _REJECTED
        in_entries = sum(part.gradients[part.values.argmax()] for part in parts)
        gradient = in_entries @ space.jacobian(inside) + self._gain_penalty(inside)[1]
        gradient = np.where(outward, outward, gradient)
        return (value + distance, gradient) if math.isfinite(gradient.sum()) else _REJECTED

    def shortfall(self, gain: Matrix) -> float:
        """By how much the worst requirement, with its slack, is broken."""
        found = self._requirements(Trial(gain), math.inf)
        return max((each.value for each in found), default=-math.inf)

    def without_penalties(self, gain: Matrix) -> float:
        """While minimizing, the worst objective. Infinite for a gain that does not stabilize."""
        try:
            return self._maxima(Trial(gain), math.inf)[0].value
        except np.linalg.LinAlgError:
            return math.inf

    def _evaluate(self, point: Matrix, ceiling: float) -> tuple[float, Trial, list[Value]]:
        self.evaluations += 1
        space = self.scenarios.space
        coefficients = space.clipped(point)  # which a step may have passed by rounding
        trial = Trial(space.gain(coefficients))
        if len(space.filters) and coefficients[space.filters].min() <= 0:
            return math.inf, trial, []
        penalty = self._gain_penalty(coefficients)[0]
        try:
            if self._fails_with_a_filter(trial.gain):
                return math.inf, trial, []
            maxima = self._maxima(trial, ceiling - penalty)
        except np.linalg.LinAlgError:
            return math.inf, trial, []
        return penalty + sum(each.value for each in maxima), trial, maxima

    def _model(self, point: Matrix, trial: Trial, maxima: list[Value]) -> Model:
        """From the pieces in the gain's entries to a model in the point."""
        space, parts = self.scenarios.space, [each.pieces() for each in maxima]
        gaps = [part.values.max() - part.values for part in parts]
        pieces = joined(parts)
        members = np.eye(len(parts), len(maxima)).repeat([len(part.values) for part in parts], 0)
        jacobian = space.jacobian(point)
        penalty, penalty_slope, penalty_hessian = self._gain_penalty(point)
        gradients = pieces.gradients.dot(jacobian)
        if penalty:
            gradients += members[:, :1] * penalty_slope
        relative = np.diag(1 / (point**2 + self.scenarios.sizes**2))

        def geometry(responses: Callable[[], Responses]) -> LoopGeometry:
            return LoopGeometry(responses(), self.scenarios.loops[0].entries, jacobian, relative)

        curves = geometry(pieces.responses) if self.curved and pieces.responses else None

        def hessian(shares: Matrix, rounding: float) -> Matrix:
            own = np.dot(jacobian.T, pieces.curvature(shares, rounding)).dot(jacobian)
            own += penalty_hessian() + space.hessian(point, shares.dot(pieces.gradients))
            return np.asarray(own + curves.hessian(shares.dot(gradients)) if curves else own)

        def metric() -> Matrix:
            if pieces.responses is None:
                return relative
            felt = jacobian.T.dot((curves or geometry(pieces.responses)).metric()).dot(jacobian)
            # Only curved steps can go far where the loop feels next to nothing.
            floor = np.diag((1e-6 if curves else 1e-3) * felt.diagonal())
            return np.asarray(felt + 1e-3 * relative + floor)

        retraction = curves.retraction if curves else None
        limits = (space.lower - point, space.upper - point) if space.is_limited else None
        return Model(np.concatenate(gaps), gradients, members, hessian, metric, retraction, limits)

    def _fails_with_a_filter(self, gain: Matrix) -> bool:
        """Whether any real derivative, however fast, would make a loop unstable."""
        loops = self.scenarios.loops if self.scenarios.is_ideal else ()
        return any(np.linalg.eigvals(gain @ each.through).real.max() >= 1 for each in loops)

    def _maxima(self, trial: Trial, ceiling: float) -> list[Value]:
        """Those that add up to the value."""
        scenarios, space = self.scenarios, self.scenarios.space
        if self.stage == Stage.STABILIZE:
            unstable = self._instability(trial).times(1 / space.speed)
            return [maximum([unstable, *self._outside(trial)], NEARBY if self.by_pole else 0.0)]
        if (instability := self._instability(trial)).value >= 0:
            return [rejected()]
        if self.stage == Stage.SATISFY:
            stability = instability.times(1 / space.speeds[1])
            return [maximum([stability, *self._requirements(trial, ceiling)])]
        penalties = self._fast_pole_penalty(trial)
        if -instability.value < (near := SLOW_POLE * space.speeds[0]):
            wall = math.sqrt(scenarios.gain_limit)
            penalties.append(self._penalized(instability, near, -1, wall))
        ceiling -= sum(each.value for each in penalties)
        worst = maximum(self._values(scenarios.objectives, trial, ceiling))
        room = ceiling - worst.value
        if room > 0 and (required := self._requirements(trial, room / self.penalty)):
            met = constant(0.0, space.entry_count)
            penalties.append(maximum([met, *required]).times(self.penalty))
        return [worst, *penalties]

    def _requirements(self, trial: Trial, ceiling: float) -> list[Value]:
        return self._values(self.scenarios.constraints, trial, ceiling) + self._outside(trial)

    def _values(self, terms: tuple[Term, ...], trial: Trial, ceiling: float) -> list[Value]:
        """Or only the first that is above the ceiling, whose term is tried first from then on."""
        order, found = self._order.setdefault(id(terms), list(terms)), []
        for index, term in enumerate(order):
            if term not in self._suspects:
                known = self.scenarios.suspects if term.measure.axis == "frequency" else ()
                self._suspects[term] = [*known, *known[-1:]]
            found.append(term.value(trial, ceiling, self._suspects[term]))
            if not found[-1].value <= ceiling:
                order.insert(0, order.pop(index))
                return found[-1:]
        return found

    def _instability(self, trial: Trial) -> Value:
        """How far the worst pole is beyond the edge of stability."""
        space, stabilizing = self.scenarios.space, self.stage == Stage.STABILIZE
        measure = PoleDistance(
            [regions.stable(space.period > 0)],
            softness=self.softness * space.speed * (stabilizing and not self.by_pole),
            edge=0.0,
            most=1 if stabilizing and not self.by_pole else 8,
        )
        return maximum([trial.measured(measure, each) for each in self.scenarios.loops], math.inf)

    def _outside(self, trial: Trial) -> list[Value]:
        """How far the gain is outside its ellipsoid, if it has one."""
        within = self.scenarios.within
        if within is None:
            return []
        left, sizes, right = np.linalg.svd(within.offset(trial.gain), full_matrices=False)
        values = sizes - 1 + SLACK / 10

        def pieces() -> Pieces:
            gradients = (
                root(within.Z) @ (left.T[:, :, None] * right[:, None]) @ root(within.R, -0.5)
            )
            return Pieces(values, gradients[:, self.scenarios.space.mask])

        return [Value(values[0], pieces)]

    def _gain_penalty(
        self, coefficients: Matrix
    ) -> tuple[float, Matrix | float, Callable[[], Matrix | float]]:
        """With its gradient and Hessian. Going on to larger gains has to buy more than this."""
        large = LARGE_GAIN * self.scenarios.sizes
        relative = coefficients / large
        squared = float(relative.dot(relative))
        if squared <= 1:
            return 0.0, 0.0, lambda: 0.0
        value, slope, bend = self._log_penalty(
            math.sqrt(squared), self.scenarios.gain_limit / LARGE_GAIN
        )
        outward = relative / (squared * large)

        def hessian() -> Matrix:
            across = np.diag(slope / (squared * large**2))
            return np.asarray(across + (bend - 2 * slope) * outward[:, None] * outward)

        return value, slope * outward, hessian

    def _fast_pole_penalty(self, trial: Trial) -> list[Value]:
        """Through feedthrough, modest gains can send a pole to infinity as huge ones would."""
        fast, modulus = LARGE_GAIN * self.scenarios.space.speeds[-1], [regions.Disk(0.0, 0.0)]
        found = [
            trial.measured(PoleDistance(modulus), loops)
            for loops in self.scenarios.loops
            if not loops.period and not loops.delays.size and loops.through.any()
            if np.abs(trial.close(loops).poles).max(initial=0) > fast
        ]
        wall = self.scenarios.gain_limit / LARGE_GAIN
        return [self._penalized(maximum(found, math.inf), fast, 1, wall)] if found else []

    def _penalized(self, distance: Value, unit: float, power: int, wall: float) -> Value:
        """The penalty on ``|distance/unit| ** power``."""

        def pieces() -> Pieces:
            own = distance.pieces()
            ratios = (np.abs(own.values / unit) ** power).tolist()
            values, slopes, bends = np.array([self._log_penalty(each, wall) for each in ratios]).T
            slopes, bends = power * slopes / own.values, (bends - power * slopes) / own.values**2

            def hessian(shares: Matrix, rounding: float) -> Matrix:
                outer = (own.gradients.T * (shares * bends)).dot(own.gradients)
                return np.asarray(outer + own.curvature(shares * slopes, rounding))

            return Pieces(values, slopes[:, None] * own.gradients, hessian)

        ratio = np.abs(distance.value / unit) ** power
        return Value(self._log_penalty(float(ratio), wall)[0], pieces)

    def _log_penalty(self, ratio: float, wall: float) -> tuple[float, float, float]:
        """The penalty on a ratio above 1, and its two derivatives in the ratio's logarithm."""
        if ratio <= 1:
            return 0.0, 0.0, 0.0
        weight = self.regularization * (self.stage == Stage.MINIMIZE)
        beyond = math.log(max(ratio / wall, 1.0))
        return weight * math.log(ratio) + beyond**2, weight + 2 * beyond, 2.0 * (beyond > 0)
