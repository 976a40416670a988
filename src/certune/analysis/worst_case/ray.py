"""Move a failing plant towards the nominal one, as a margin's factor does."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from certune.analysis.worst_case.refute import Case
from certune.analysis.worst_case.values import evaluate
from certune.equations.controllers import Controller
from certune.equations.diagram import ROUNDING, TOLERANCE
from certune.equations.sets import Point
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.goals.goals import Stability
from certune.model.problem import Problem
from certune.runtime import Clock

MODELS = "listed models"  # as an element of the uncertainty
_INSIDE, _STEP = 1 - 1e-3, 1e-4


class Failure(NamedTuple):
    """The smallest factor at which a failure was found; `case` is None if none was, up to it."""

    scale: float
    case: Case | None


class Ray:
    """The elements are parameters and uncertain blocks, the models, and the controller's error."""

    def __init__(
        self, problem: Problem, controller: Controller, vary: tuple[str, ...], clock: Clock
    ) -> None:
        self._vary, self._clock = vary, clock
        unscaled = closed_loop(problem.scaled(0.0, vary), Stability(), controller).set.ranges
        self._least_widths = {entry.name: entry.upper - entry.lower for entry in unscaled}

    def nearest_failure(self, case: Case, scale: float, precision: float) -> Failure:
        """Bisect between the nominal plant and one that fails in the set of this scale."""
        elements, nearest = self._elements(case.loop), case
        holds, fails = 0.0, 1.0
        while fails - holds > precision * fails and fails > 1e-12 and not self._clock.expired():
            share = (holds + fails) / 2
            trial = self._moved(case, dict.fromkeys(elements, share))
            holds, fails, nearest = (
                (holds, share, trial) if trial.fails() else (share, fails, nearest)
            )
        return Failure(scale * fails, nearest)

    def sensitivity(self, case: Case) -> dict[str, float]:
        """Each element's share in how the value grows towards a failure, largest first."""
        if self._clock.expired():
            return {}
        inside = dict.fromkeys(self._elements(case.loop), _INSIDE)
        start = self._moved(case, inside).finding.value
        changes = {
            name: abs(start - self._moved(case, inside | {name: _INSIDE - _STEP}).finding.value)
            for name in inside
        }
        total = sum(changes.values())
        if not 0 < total < math.inf:
            return {}
        ranked = sorted(changes, key=lambda name: -changes[name])
        return {name: round(changes[name] / total, 3) for name in ranked}

    def _elements(self, loop: Loop) -> list[str]:
        """Those that the margin scales."""
        names = [*self._owners(loop), *(name for name, _, _ in loop.uncertain_blocks)]
        names = [*dict.fromkeys(names), *[MODELS] * (loop.set.models > 1)]
        return [name for name in names if (name in self._vary if self._vary else name != TOLERANCE)]

    def _owners(self, loop: Loop) -> list[str]:
        """The element that each parameter of the loop belongs to."""
        errors = [name for error in loop.errors for name in error.names]
        owner = ROUNDING if ROUNDING in self._vary else TOLERANCE
        return [owner if name in errors else name for name in loop.set.names]

    def _moved(self, case: Case, shares: Mapping[str, float]) -> Case:
        """The case when the factor on each named element is multiplied by its share."""
        loop, far, nominal = case.loop, case.finding.point, case.loop.set.nominal()
        scaled = [
            1 - self._least_widths.get(name, 0) / (upper - lower or 1)
            for name, lower, upper, _ in loop.set.ranges
        ]
        lost = np.array(scaled, dtype=float) * [
            1 - shares.get(name, 1) for name in self._owners(loop)
        ]
        point = Point(
            far.weights - (1 - shares.get(MODELS, 1)) * (far.weights - 1 / len(far.weights)),
            far.values - lost * (far.values - nominal.values),
        )
        loop = loop.with_blocks_scaled(shares)
        return case._replace(loop=loop, finding=evaluate(loop, point))
