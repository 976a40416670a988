"""Check a design as it would be written, on some plants of the set. This is not a proof."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from certune.analysis.samples import named_point, sample_points
from certune.analysis.worst_case.over_frequency import applies_to
from certune.analysis.worst_case.sampled import sampled_value
from certune.analysis.worst_case.values import evaluate
from certune.equations.digital import DigitalController, Sampled
from certune.equations.sets import NamedPoint, Point
from certune.equations.weighting import without_integrators
from certune.errors import InputError
from certune.model.diagram.cut import Cut
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.goals.goals import Goal, Peak, Stability
from certune.model.goals.poles import Poles, StableController
from certune.model.problem import Specification
from certune.results.result import Result
from certune.systems.delay_poles import rightmost_poles

_ACCEPTABLE_LOSS = 0.1
_MOST_SUGGESTIONS = 36  # three in each decade
_MOST_WITH_DELAYS = 20  # plants, as each takes a sweep over frequency
_FAR_BELOW = 1e-3  # the slowest pole: from there on, a weight that integrates is measured


class Case(NamedTuple):
    """One part of a goal, with its worst value as designed."""

    goal: Goal
    limit: float
    designed: float
    plant: Loop  # with the controller cut out
    caveat: str = ""  # how `plant` differs from what the goal asks
    is_pade: bool = False

    @property
    def acceptable(self) -> float:
        limit = self.limit if self.designed < self.limit else math.inf
        if type(self.goal) is Poles:  # a distance from an edge, of which a share means nothing
            return limit
        return min(limit, self.designed + _ACCEPTABLE_LOSS * abs(self.designed))


class Comparison(NamedTuple):
    case: Case
    sampled: Sampled[Loop]
    value: float
    worst: Point


class SampledLoop:
    """The loop at the nominal plant, the corners, random plants and each goal's worst case."""

    def __init__(
        self,
        result: Result,
        cut: Cut,
        digital: Callable[[float], DigitalController],
        at: NamedPoint | None = None,
    ) -> None:
        """`digital` gives the controller as it would be written for a period. All plants are `at`
        an operating point, if one is given."""
        self.cut, self._digital = cut, cache(digital)
        self._problem = cut.problem.without_tolerance() if cut.omits_tolerance else cut.problem
        self._loop = closed_loop(self._problem, Stability(), cut.tuning, pade=False)
        self.is_discrete = self._loop.discrete
        named = (named_point(self._loop, found.at) for found in result.goals)
        points = [*filter(None, named), *sample_points(self._loop)]
        if at:
            points = [self._loop.set.locate(self._loop.set.describe(p) | at) for p in points[:9]]
        self.points = list({np.concatenate(point).tobytes(): point for point in points}.values())
        if applies_to(self._loop):
            self.points = self.points[:_MOST_WITH_DELAYS]
        self._stability = self._case(Stability(), float(self.is_discrete))

    def name(self, goal: Goal) -> str:
        outputs = goal.channel(self.cut.diagram).outputs
        is_diagram = self.cut.diagram is self.cut.problem.plant
        return goal.name + f" at {', '.join(outputs)}" * (is_diagram and bool(outputs))

    def is_unstable_as_designed(self) -> bool:
        return self._stability.designed >= self._stability.limit

    def count_unstable(self, period: float) -> int:
        return sum(
            value >= self._stability.limit for value in self._values(self._stability, period)
        )

    def compare(self, period: float) -> list[Comparison]:
        """Stability, and then each goal."""
        comparisons = []
        for case in (self._stability, *self._cases):
            values = list(self._values(case, period))
            worst = self.points[np.argmax(values)]
            comparisons.append(Comparison(case, self._sampled(case, period), max(values), worst))
        return comparisons

    def suggested_period(self, below: float) -> float | None:
        """The longest round period that keeps the requirements, and loses little of the rest."""
        for period in islice(_round_numbers(min(below, 1 / self._slowest)), _MOST_SUGGESTIONS):
            if all(
                value < case.limit if case is self._stability else value <= case.acceptable
                for case in (self._stability, *self._cases)
                for value in self._values(case, period)
            ):
                return period
        return None

    @cached_property
    def _slowest(self) -> float:
        """The decay rate of the nominal loop."""
        poles = rightmost_poles(self._loop.delay_system(self._loop.set.nominal()))
        rates = (
            np.log(np.abs(poles) + 1e-300) / self._loop.period if self.is_discrete else poles.real
        )
        return abs(float(rates.max())) or 1.0 if len(poles) else 1.0

    @property
    def _cases(self) -> list[Case]:
        return [case for case in self.cases.values() if isinstance(case, Case)]

    @cached_property
    def untouched(self) -> list[Specification]:
        """The parts of goals whose inputs do not reach their outputs through the code."""
        return [spec for spec in self._problem.parts if not self.cut.acts_on(spec.goal)]

    @cached_property
    def cases(self) -> dict[Specification, Case | str]:
        """Each part of each goal, or why it is not measured.

        Tustin's rule keeps a stable controller stable, so that goal is left out.
        """
        found: dict[Specification, Case | str] = {}
        for spec in self._problem.parts:
            if spec not in self.untouched and not isinstance(
                spec.goal, Stability | StableController
            ):
                try:
                    found[spec] = self.cut.obstacle(spec.goal) or self._case(spec.goal, spec.limit)
                except InputError:
                    found[spec] = "its weight cannot be sampled"
        return found

    def _case(self, goal: Goal, limit: float) -> Case:
        is_pade = bool(self._loop.delays) and not isinstance(goal, Peak | Stability)
        loop = closed_loop(self._problem, goal, self.cut.tuning, pade=is_pade)
        designed = max(evaluate(loop, point).value for point in self.points)
        plant, caveat = self.cut.plant(goal, is_pade), " for the Pade loop" * is_pade
        (low, high), weights = plant.band or (0, math.inf), self.cut.sampled_weights(goal)
        if not low and any(without_integrators(each, self.is_discrete)[1] for each in weights):
            # The equations of the sampled loop do not show which integrator cancels the weight's.
            low = next(_round_numbers(_FAR_BELOW * min(self._slowest, high)))
            unit = self.cut.diagram.time_symbol
            plant, caveat = replace(plant, band=(low, high)), f" above {low:g} rad/{unit}"
        self.cut.weight(goal, 1.0, low)  # raises now if it cannot be made
        return Case(goal, limit, designed, plant, caveat, is_pade)

    def _sampled(self, case: Case, period: float) -> Sampled[Loop]:
        weight = self.cut.weight(case.goal, period, (case.plant.band or (0, 0))[0])
        return Sampled(case.plant, self.cut.seen_by(case.goal, self._digital(period)), weight)

    def _values(self, case: Case, period: float) -> Iterator[float]:
        try:
            sampled = self._sampled(case, period)
        except (np.linalg.LinAlgError, InputError):
            return iter([math.inf] * len(self.points))
        return (sampled_value(sampled, point) for point in self.points)


def _round_numbers(below: float) -> Iterator[float]:
    """..., 5, 2, 1, 0.5, ..., from the first that is below a limit."""
    for exponent in range(math.ceil(math.log10(below)), -300, -1):
        yield from (value for digit in "521" if (value := float(f"{digit}e{exponent}")) < below)
