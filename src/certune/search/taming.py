"""Among designs as good as the leader, the one with the least gains and the slowest filters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from certune.model.problem import Problem
from certune.numerics import minimax
from certune.numerics.arrays import Matrix
from certune.results.implementation import implementation_of
from certune.runtime import Clock
from certune.search.constants import SLACK, TAMING_ALLOWANCE, TAMING_WEIGHT
from certune.search.descent import Candidate
from certune.search.merit import Merit, Stage
from certune.search.scenarios import Scenarios
from certune.search.space import Space
from certune.search.terms import Trial, Value, constant, maximum

_MOST_EVALUATIONS = 30


@dataclass
class _Taming(Merit):
    """The objective counts only above a level, so below it the sizes of the gains decide."""

    level: float = -math.inf
    sizes: Matrix | float = 1.0

    def _maxima(self, trial: Trial, ceiling: float) -> list[Value]:
        worst, *penalties = super()._maxima(trial, ceiling)
        return [
            maximum([worst, constant(self.level, self.scenarios.space.entry_count)]),
            *penalties,
        ]

    def _gain_penalty(
        self, coefficients: Matrix
    ) -> tuple[float, Matrix | float, Callable[[], Matrix | float]]:
        """The logarithm of the gains' size, plus that of each filter's speed."""
        filters, relative = self.scenarios.space.filters, coefficients / self.sizes
        squared = 1 + float(relative.dot(relative))
        outward, inverse = relative / (squared * self.sizes), np.zeros(len(relative))
        inverse[filters] = 1 / (coefficients + 0.1 * self.sizes)[filters]
        value = math.log(squared) / 2 - float(np.log(inverse[filters]).sum())

        def hessian() -> Matrix:
            across = np.diag(1 / (squared * self.sizes**2) - inverse**2)
            return np.asarray(TAMING_WEIGHT * (across - 2 * outward[:, None] * outward))

        return TAMING_WEIGHT * value, TAMING_WEIGHT * (outward + inverse), hessian


def tamed(problem: Problem, scenarios: Scenarios, leader: Candidate, clock: Clock) -> Candidate:
    """The leader itself, unless a tamer point keeps its requirements and nearly its objective."""
    space, plain = scenarios.space, Merit(scenarios, Stage.MINIMIZE)
    before = space.gain(leader.point)
    sizes = np.abs(space.entries(space.sizes.typical(len(space.speeds) // 2))) + 1e-300
    modest = np.linalg.norm(space.entries(before) / sizes) < 3 and not len(space.filters)
    if leader.stage != Stage.MINIMIZE or modest or leader.value == math.inf:
        return leader
    level = plain.without_penalties(before) + TAMING_ALLOWANCE
    merit = _Taming(scenarios, Stage.MINIMIZE, leader.penalty, level=level, sizes=sizes)
    path = minimax.descend(
        merit.with_model,
        leader.point,
        1e-3,
        TAMING_WEIGHT / 40,
        lambda: merit.evaluations > _MOST_EVALUATIONS or clock.expired(),
    )
    allowed, wild = max(plain.shortfall(before), SLACK / 20), _wildness(problem, space, before)
    for iterate in reversed(list(path)[1:]):
        gain = space.gain(point := space.clipped(iterate.point))
        if plain.without_penalties(gain) < level + 1e-4 and plain.shortfall(gain) <= allowed:
            change = _wildness(problem, space, gain) / wild
            worthwhile = change.min() < 0.75 and change.max() < 1.1
            return replace(leader, point=point) if worthwhile else leader
    return leader


def _wildness(problem: Problem, space: Space, gain: Matrix) -> Matrix:
    figures = implementation_of(problem.diagram, space.wiring.controller(gain))
    return np.array([figures.high_frequency_gain or 1e-300, figures.fastest_pole or 1e-300])
