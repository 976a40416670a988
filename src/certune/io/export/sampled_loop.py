"""Check a continuous design under sampling, on some plants of the set. This is not a proof."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from certune.analysis.worst_case.ascent import evaluate
from certune.analysis.worst_case.values import goal_value
from certune.errors import InputError
from certune.io.export.sampling import closed, held
from certune.io.samples import named_point, sample_points, system_at
from certune.model.blocks.controller import Controller, PIDController
from certune.model.blocks.digital import DigitalController
from certune.model.blocks.wiring import LinearWiring
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.diagram.open_loop import open_loop
from certune.model.goals.goals import LQ, Goal, PoleGoal, Poles, Stability, StableController
from certune.model.goals.loop_goals import Tracking
from certune.model.uncertainty.sets import Point
from certune.numerics.measures import poles_of
from certune.numerics.scaling import diagonal_balance, transformed
from certune.numerics.system import System
from certune.results.result import Result

_ACCEPTABLE_LOSS = 0.1
_MOST_SUGGESTIONS = 36  # three in each decade
_DEAD = 1e-9  # a discrete pole this small is gone within one sample, and has no rate to speak of
_LEAK = 1e-4  # stands for a steady-state error of 0, whose weight cannot be sampled by itself


class Comparison(NamedTuple):
    """A goal's worst values on the plants that were tried."""

    name: str
    continuous: float
    sampled: float
    limit: float
    plant: Loop  # the goal's loop with the controller cut out
    worst: Point


class _Case(NamedTuple):
    goal: Goal
    limit: float
    continuous: float
    plant: Loop
    systems: list[System | None]

    @property
    def acceptable(self) -> float:
        limit = self.limit if self.continuous < self.limit else math.inf
        if isinstance(self.goal, Poles):  # a distance from an edge, of which a share means nothing
            return limit
        return min(limit, self.continuous + _ACCEPTABLE_LOSS * abs(self.continuous))


class SampledLoop:
    """The loop at the nominal plant, the corners, random plants and each goal's worst case."""

    def __init__(
        self, result: Result, controller: Controller, digital: Callable[[float], DigitalController]
    ) -> None:
        """`digital` gives the controller as it would be written for a period."""
        problem, self._controller, self._digital = result.subject, controller, cache(digital)
        # An error in the overall gain belongs to the plant as much as to the controller.
        self.omits_tolerance = bool(problem.tolerance and problem.tolerance[0] != "relative")
        self._problem = problem.without_tolerance() if self.omits_tolerance else problem
        self._loop = closed_loop(self._problem, Stability(), controller)
        self.has_delays = bool(problem.plant.delays)
        self.is_discrete = self._loop.discrete
        named = (named_point(self._loop, found.at) for found in result.goals)
        points = [*filter(None, named), *sample_points(self._loop)]
        self.points = list({np.concatenate(point).tobytes(): point for point in points}.values())
        self._stability = self._case(Stability(), float(self._loop.discrete))

    def is_unstable_unsampled(self) -> bool:
        return self._stability.continuous >= self._stability.limit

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
            figures = case.continuous, max(values), case.limit
            comparisons.append(Comparison(case.goal.name, *figures, case.plant, worst))
        return comparisons

    def suggested_period(self, below: float) -> float | None:
        """The longest round period that keeps the requirements, and loses little of the rest."""
        start = min(below, -1 / self._stability.continuous)
        for period in islice(_round_numbers(start), _MOST_SUGGESTIONS):
            if all(
                value <= case.acceptable
                for case in (self._stability, *self._cases)
                for value in self._values(case, period)
            ):
                return period
        return None

    @cached_property
    def _cases(self) -> list[_Case]:
        """The goals whose change means something.

        Tustin's rule keeps a stable controller stable. An initial state is a jump in the samples,
        which an ideal derivative turns into a cost that grows as the period shrinks.
        """
        ideal = isinstance(self._controller, PIDController) and self._controller.is_ideal(
            self._loop.period
        )
        return [
            self._case(goal, limit)
            for goal, _, _, limit in self._problem.goals
            if not isinstance(goal, Stability | StableController)
            and not (ideal and isinstance(goal, LQ))
        ]

    def _case(self, goal: Goal, limit: float) -> _Case:
        continuous = closed_loop(self._problem, goal, self._controller)
        if isinstance(goal, Tracking) and goal.error == 0:
            goal = replace(goal, error=_LEAK)
        sizes = self._problem.plant.sizes
        wiring = LinearWiring(sizes["u"], sizes["y"], sign=1, order=0)
        plants = open_loop(self._problem, goal, wiring, np.ones(wiring.shape, dtype=bool))
        return _Case(
            goal,
            limit,
            max(evaluate(continuous, point).value for point in self.points),
            plants,
            [system_at(plants, point) for point in self.points],
        )

    def _values(self, case: _Case, period: float) -> Iterator[float]:
        for plant in case.systems:
            try:
                with np.errstate(all="ignore"):  # an overflow is an instability
                    value = math.inf if plant is None else self._value(case.goal, plant, period)
            except (np.linalg.LinAlgError, InputError):
                value = math.inf
            yield value

    def _value(self, goal: Goal, plant: System, period: float) -> float:
        """In the units of the continuous goal, to which it tends as the period shrinks."""
        controller = self._digital(period).from_measurements()
        if not plant.discrete:
            energy = "start" if isinstance(goal, LQ) else "pulse"
            measure = energy if goal.measure == "energy" else "samples"
            controls, measurements = controller.D.shape
            plant = held(plant, controls, measurements, period, measure)
        loop = closed(plant, controller)
        loop = transformed(loop, diagonal_balance(loop))
        if self.is_discrete or not isinstance(goal, PoleGoal):
            return goal_value(goal, loop, period).value
        poles = poles_of(loop.A)
        alive = poles[np.abs(poles) > _DEAD]
        return goal.value(np.asarray(np.log(alive) / period), 0.0) if len(alive) else -math.inf


def _round_numbers(below: float) -> Iterator[float]:
    """..., 5, 2, 1, 0.5, ..., from the first that is below a limit."""
    for exponent in range(math.ceil(math.log10(below)), -300, -1):
        yield from (value for digit in "521" if (value := float(f"{digit}e{exponent}")) < below)
