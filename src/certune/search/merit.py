"""What the search minimizes at each stage: a sum of maxima, with exact derivatives.

Values are logarithms, or distances in units of the plant's speed, so a step of 0.001 is 0.1%.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from certune.model.blocks.ellipsoid import root
from certune.numerics import regions
from certune.numerics.arrays import Matrix
from certune.numerics.minimax import Model
from certune.search.closed_loop import Trial
from certune.search.geometry import LoopGeometry
from certune.search.pieces import (
    Pieces,
    Responses,
    Value,
    constant,
    maximum,
    rejected,
    stacked,
)
from certune.search.sampled import SampledProblem
from certune.search.terms import SLACK, Term, pole_distances
from certune.systems import measures

_REGULARIZATION = 3e-4  # for each factor of e on a large gain, or on a pole's nearness to the edge
_LARGE = 10.0  # times a coefficient's natural size
_NEAR = 1e-3  # times the slowest speed
_REJECTED = math.inf, None


class Stage(IntEnum):
    STABILIZE = 0
    SATISFY = 1
    MINIMIZE = 2


@dataclass
class Merit:
    """The objective of one stage: `with_model` for Newton's method, `with_gradient` for BFGS."""

    sampled: SampledProblem
    stage: Stage
    penalty: float = 10.0  # on a broken requirement, while minimizing
    softness: float = 0.0  # of the abscissa, while stabilizing
    by_pole: bool = False  # while stabilizing: each pole is a piece, for Newton's method
    regularization: float = _REGULARIZATION
    curved: bool = False  # whether Newton's steps follow the curves of `LoopGeometry`
    evaluations: int = 0
    _frequencies: dict[Term, list[float]] = field(default_factory=dict)
    _order: dict[int, list[Term]] = field(default_factory=dict)

    def value(self, point: Matrix) -> float:
        return self.with_model(point, math.inf)[0]

    def with_model(self, point: Matrix, ceiling: float) -> tuple[float, Callable[[], Model] | None]:
        value, trial, maxima = self._evaluate(point, ceiling)
        return (value, lambda: self._model(point, trial, maxima)) if value < ceiling else _REJECTED

    def with_gradient(self, point: Matrix, ceiling: float) -> tuple[float, Matrix | None]:
        value, _, maxima = self._evaluate(point, ceiling)
        if not value < ceiling:
            return _REJECTED
        try:
            parts = [each.pieces() for each in maxima]
        except np.linalg.LinAlgError:
            return _REJECTED
        space = self.sampled.space
        coefficients, slopes = space.coefficients(point)
        in_entries = sum(part.gradients[part.values.argmax()] for part in parts)
        gradient = in_entries @ space.jacobian(coefficients) + self._gain_penalty(coefficients)[1]
        return (value, gradient * slopes) if math.isfinite(gradient.sum()) else _REJECTED

    def shortfall(self, gain: Matrix) -> float:
        """By how much the worst requirement, with its slack, is broken."""
        found = self._requirements(self._trial(gain), math.inf)
        return max((each.value for each in found), default=-math.inf)

    def without_penalties(self, gain: Matrix) -> float:
        """While minimizing, the worst objective. Infinite for a gain that does not stabilize."""
        try:
            return self._maxima(self._trial(gain), math.inf)[0].value
        except np.linalg.LinAlgError:
            return math.inf

    def _trial(self, gain: Matrix) -> Trial:
        return Trial(gain, self.sampled.entries, self.sampled.suspects)

    def _evaluate(self, point: Matrix, ceiling: float) -> tuple[float, Trial, list[Value]]:
        self.evaluations += 1
        space = self.sampled.space
        coefficients = space.coefficients(point)[0]
        trial = self._trial(space.gain(coefficients))
        if len(space.filters) and coefficients[space.filters].min() <= 0:
            return math.inf, trial, []
        penalty = self._gain_penalty(coefficients)[0]
        try:
            if any(loop.scenario.fails_with_a_filter(trial.gain) for loop in self.sampled.loops):
                return math.inf, trial, []
            maxima = self._maxima(trial, ceiling - penalty)
        except np.linalg.LinAlgError:
            return math.inf, trial, []
        return penalty + sum(each.value for each in maxima), trial, maxima

    def _model(self, point: Matrix, trial: Trial, maxima: list[Value]) -> Model:
        """From the pieces in the gain's entries to a model in the point."""
        space, parts = self.sampled.space, [each.pieces() for each in maxima]
        gaps = [part.values.max() - part.values for part in parts]
        pieces = stacked(parts)
        members = np.eye(len(parts), len(maxima)).repeat([len(part.values) for part in parts], 0)
        coefficients, slopes = space.coefficients(point)
        jacobian = space.jacobian(coefficients)
        penalty, penalty_slope, penalty_hessian = self._gain_penalty(coefficients)
        gradients = pieces.gradients.dot(jacobian)
        if penalty:
            gradients += members[:, :1] * penalty_slope

        def relative() -> Matrix:
            return np.diag(1 / (coefficients**2 + self.sampled.sizes**2))

        def geometry(responses: Callable[[], Responses]) -> LoopGeometry:
            stiffness = space.metric_at(point, relative())
            return LoopGeometry(responses(), trial.entries, jacobian * slopes, stiffness)

        curves = geometry(pieces.responses) if self.curved and pieces.responses else None

        def hessian(shares: Matrix, rounding: float) -> Matrix:
            own = np.dot(jacobian.T, pieces.curvature(shares, rounding)).dot(jacobian)
            own += penalty_hessian() + space.hessian(coefficients, shares.dot(pieces.gradients))
            if not space.unlimited:
                bent = shares.dot(gradients) * space.bends(point)[0]
                own = own * np.outer(slopes, slopes) + np.diag(bent)
            if curves:
                own += curves.hessian(shares.dot(gradients) * slopes)
            return np.asarray(own)

        def metric() -> Matrix:
            own = relative()
            if pieces.responses is not None:
                felt = jacobian.T.dot((curves or geometry(pieces.responses)).metric()).dot(jacobian)
                # Only curved steps can go far where the loop feels next to nothing.
                own = felt + 1e-3 * own + np.diag((1e-6 if curves else 1e-3) * felt.diagonal())
            return space.metric_at(point, own)

        retraction = curves.retraction if curves else None
        return Model(np.concatenate(gaps), gradients * slopes, members, hessian, metric, retraction)

    def _maxima(self, trial: Trial, ceiling: float) -> list[Value]:
        """Those that add up to the value."""
        sampled, space = self.sampled, self.sampled.space
        if self.stage == Stage.STABILIZE:
            if self.by_pole:
                seen = self._instability(trial).times(1 / space.speed)
            else:
                seen = self._soft_instability(trial)
            missed = self._missed_poles(trial) if seen.value < 0 else []
            found = [seen, *(each.times(1 / space.speed) for each in missed), *self._outside(trial)]
            return [maximum(found) if self.by_pole else maximum(found, 0.0)]
        discrete = space.period > 0
        edge = max(measures.instability(loop.poles(trial), discrete) for loop in sampled.loops)
        if edge >= 0 or any(each.value >= 0 for each in self._missed_poles(trial)):
            return [rejected()]
        if self.stage == Stage.SATISFY:
            stability = self._instability(trial).times(1 / space.speeds[1])
            return [maximum([stability, *self._requirements(trial, ceiling)])]
        penalties = self._fast_pole_penalty(trial)
        if -edge < (near := _NEAR * space.speeds[0]):
            wall = math.sqrt(sampled.gain_limit)
            penalties.append(self._penalized(self._instability(trial), near, -1, wall))
        ceiling -= sum(each.value for each in penalties)
        worst = maximum(self._values(sampled.objectives, trial, ceiling))
        room = ceiling - worst.value
        if room > 0 and (required := self._requirements(trial, room / self.penalty)):
            met = constant(0.0, len(trial.entries.rows))
            penalties.append(maximum([met, *required]).times(self.penalty))
        return [worst, *penalties]

    def _requirements(self, trial: Trial, ceiling: float) -> list[Value]:
        return self._values(self.sampled.constraints, trial, ceiling) + self._outside(trial)

    def _values(self, terms: tuple[Term, ...], trial: Trial, ceiling: float) -> list[Value]:
        """Or only the first that is above the ceiling, whose term is tried first from then on."""
        order, found = self._order.setdefault(id(terms), list(terms)), []
        for index, term in enumerate(order):
            found.append(term.value(trial, ceiling, self._frequencies.setdefault(term, [])))
            if not found[-1].value <= ceiling:
                order.insert(0, order.pop(index))
                return found[-1:]
        return found

    def _instability(self, trial: Trial) -> Value:
        edge = [regions.stable(self.sampled.space.period > 0)]
        found = [pole_distances(trial.close(loop.scenario), edge) for loop in self.sampled.loops]
        return maximum(found, math.inf)

    def _missed_poles(self, trial: Trial) -> list[Value]:
        """The real parts of poles that true delays have and their Padé filters have not."""
        edge = [regions.stable(False)]
        return [each for term in self.sampled.delayed for each in term.missed(trial, 0.0, edge)]

    def _soft_instability(self, trial: Trial) -> Value:
        """One piece, for BFGS."""
        space = self.sampled.space
        edge, softness = [regions.stable(space.period > 0)], self.softness * space.speed
        loops = [trial.close(loop.scenario) for loop in self.sampled.loops]
        found = [(measures.pole_excess(loop.system, edge, softness), loop) for loop in loops]
        worst, loop = max(found, key=lambda pair: pair[0].value)
        value = worst.value / space.speed

        def pieces() -> Pieces:
            gradient = loop.scenario.pull_back(trial.gain, worst.gradient())[trial.entries]
            return Pieces(np.array([value]), gradient[None] / space.speed)

        return Value(value, pieces)

    def _outside(self, trial: Trial) -> list[Value]:
        """How far the gain is outside its ellipsoid, if it has one."""
        within = self.sampled.within
        if within is None:
            return []
        left, sizes, right = np.linalg.svd(within.offset(trial.gain), full_matrices=False)
        values = sizes - 1 + SLACK / 10

        def pieces() -> Pieces:
            gradients = (
                root(within.Z) @ (left.T[:, :, None] * right[:, None]) @ root(within.R, -0.5)
            )
            return Pieces(values, gradients[:, *trial.entries])

        return [Value(values[0], pieces)]

    def _gain_penalty(
        self, coefficients: Matrix
    ) -> tuple[float, Matrix | float, Callable[[], Matrix | float]]:
        """With its gradient and Hessian. Going on to larger gains has to buy more than this."""
        large = _LARGE * self.sampled.sizes
        relative = coefficients / large
        squared = float(relative.dot(relative))
        if squared <= 1:
            return 0.0, 0.0, lambda: 0.0
        value, slope, bend = self._log_penalty(math.sqrt(squared), self.sampled.gain_limit / _LARGE)
        outward = relative / (squared * large)

        def hessian() -> Matrix:
            across = np.diag(slope / (squared * large**2))
            return np.asarray(across + (bend - 2 * slope) * outward[:, None] * outward)

        return value, slope * outward, hessian

    def _fast_pole_penalty(self, trial: Trial) -> list[Value]:
        """Through feedthrough, modest gains can send a pole to infinity as huge ones would."""
        fast = _LARGE * self.sampled.space.speeds[-1]
        found = [
            pole_distances(trial.close(loop.scenario), [regions.Disk(0.0, 0.0)])
            for loop in self.sampled.loops
            if loop.scenario.through is not None and not loop.scenario.discrete
            if np.abs(loop.poles(trial)).max() > fast
        ]
        wall = self.sampled.gain_limit / _LARGE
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
