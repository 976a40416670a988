"""Search on a few plants, look for a worse one, and search again until none turns up."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from certune.analysis.worst_case.ascent import corner_points
from certune.analysis.worst_case.refute import Refutation, refute
from certune.equations.controllers import Controller
from certune.equations.sets import NamedPoint
from certune.model.problem import Problem
from certune.numerics.minimax import descend
from certune.runtime import Run
from certune.search.base import Record
from certune.search.constants import (
    GAIN_LIMITS,
    LARGE_ORDER,
    MOST_CORNERS,
    MOST_MULTISTARTS,
    MOST_PASSES,
    NEAR,
    WORTH_A_PASS,
)
from certune.search.descent import Candidate, lacks_slack, ranked, resumed
from certune.search.finish import least_fragile, rounded
from certune.search.merit import Merit, Stage
from certune.search.multistart import Multistart
from certune.search.prices import prices
from certune.search.scenarios import Scenarios, stability_loop
from certune.search.space import Space
from certune.search.starts import screened
from certune.search.taming import tamed


@dataclass
class Search:
    problem: Problem
    space: Space
    effort: float
    places: list[NamedPoint]
    gain_limit: float = GAIN_LIMITS[0]
    leaders: list[Candidate] = field(default_factory=list)
    history: list[Record] = field(default_factory=list)
    passes: int = 0
    multistarts: int = 0
    timed_out: bool = False  # whether the clock has cut a search short
    suspects: tuple[float, ...] = ()  # frequencies at which the search has missed a peak
    #: Where the problem stands in for another: from a controller here to one of that problem.
    handed_over: Callable[[Controller], Controller] | None = None
    _known: dict[int, Scenarios] = field(default_factory=dict)  # by the number of places
    _levels: list[float] = field(default_factory=list)  # the objective as each pass began
    _after_multistart: float = math.inf  # the leader's value after the last multistart

    @classmethod
    def of(cls, problem: Problem, effort: float, run: Run) -> "Search":
        """On all corners if they are few, and else on the nominal plant alone.

        Where each plant is dear, the first are those that are worst for a screened start.
        """
        space = Space.of(problem)
        loop, nominal = stability_loop(problem, space), Scenarios.of(problem, space, [{}])
        is_dear = not all(term.measure.is_stacked for term in nominal.terms)
        is_stacked = not is_dear and not loop.errors and loop.order < LARGE_ORDER / 2
        most, uncertain = MOST_CORNERS if is_stacked else 4, loop.set
        corners = corner_points(uncertain, most + 1, run.random(4))
        places = [
            *map(uncertain.describe, corners if len(corners) <= most else [uncertain.nominal()])
        ]
        if is_dear and len(corners) > most:
            for start in screened(problem, nominal, 2, run.random(3))[:1]:
                found = refute(problem, space.wiring.controller(space.gain(start.point)), run)
                worst = [case.loop.set.describe(case.finding.point) for case in found.cases]
                places = [at for index, at in enumerate(worst) if at not in worst[:index]]
        return cls(problem, space, effort, places)

    def start_from(self, starts: Sequence[Controller], places: Sequence[NamedPoint] = ()) -> None:
        """Descend from these controllers alone, with no random ones."""
        self.places = list(
            {repr(sorted(at.items())): at for at in (*places, *self.places)}.values()
        )
        gains = (self.space.wiring.gain(each) for each in starts)
        self.leaders = [
            Candidate(*self.space.start(gain, 0.3 * gain + 1e-9 * np.abs(gain).max()))
            for gain in gains
        ]
        self.multistarts = MOST_MULTISTARTS

    @property
    def best(self) -> Candidate:
        return self.leaders[0]

    @property
    def controller(self) -> Controller:
        return self.space.wiring.controller(self.space.gain(self.best.point))

    @property
    def succeeded(self) -> bool:
        return self.best.succeeds

    @property
    def is_spent(self) -> bool:
        return self.passes >= MOST_PASSES

    def scenarios(self, *more: NamedPoint) -> Scenarios:
        places = [*self.places, *more]
        known = None if more else self._known.get(len(places))
        known = known or Scenarios.of(self.problem, self.space, places)
        if not more:
            self._known = {len(places): known}
        return replace(known, gain_limit=self.gain_limit, suspects=self.suspects)

    def answer(self, run: Run) -> Controller:
        """The leader as it is handed over: tamed, in a good realization, and rounded."""
        scenarios, late = self.scenarios(), run.clock.expired()
        if not self.succeeded or not self.space.size or (late and scenarios.is_large):
            return self.controller
        gain = self.space.gain(self.best.point)
        if not late:
            self.leaders[0] = tamed(self.problem, scenarios, self.best, run.clock)
            gain = least_fragile(scenarios, self.space.gain(self.best.point))
        return rounded(self.problem, scenarios, self.best.stage, gain)

    def go_on(self, run: Run) -> tuple[Controller, Refutation | None]:
        """Until refutation finds no plant that matters: the answer, and its worst cases."""
        single = self.problem.uncertainty().is_single and not self.problem.tolerance
        self._optimize(run, afresh=not self.leaders, share=1.0 if single else 0.6)
        while self.succeeded and not single and not self.is_spent and not run.clock.expired():
            run.say(f"looking for a worse plant than these {len(self.places)}")
            found = refute(self.problem, self.answer(run), run, self.places)
            learned = self.learn(found)
            slipped = (
                self.best.stage == Stage.MINIMIZE
                and self.best.value > self._after_multistart + NEAR
            )
            if not learned and not (slipped and self.multistarts < MOST_MULTISTARTS - 1):
                return found.controller, None if run.clock.expired() else found
            self._optimize(run, afresh=not learned, share=0.6)
        return self.answer(run), None

    def _optimize(self, run: Run, afresh: bool, share: float) -> None:
        """Go on from the leaders, and try new starts if told to or if the leaders fail."""
        self.passes += 1
        multistart = Multistart(
            self.problem, self.scenarios(), run.portion(share), self.multistarts
        )
        if not afresh and self._is_level(multistart.scenarios):
            # More descent would drift along the flat optimum, and break a limit somewhere else.
            self.leaders = [multistart.restore(self.best)]
        elif not afresh:
            self.leaders = multistart.finish(
                [resumed(multistart.scenarios, each) for each in self.leaders[:3]]
            )
        if afresh or (not self.succeeded and self.multistarts < MOST_MULTISTARTS):
            self.multistarts += 1
            self.leaders = ranked(multistart.search(self.effort) + self.leaders)[:2]
            self._after_multistart = self.best.value
        self.timed_out = self.timed_out or multistart.run.clock.expired()
        self._record(multistart.scenarios)
        if self.best.stage == Stage.MINIMIZE and lacks_slack(multistart.scenarios, self.best):
            self.leaders[0] = multistart.restore(self.best)

    def _is_level(self, scenarios: Scenarios) -> bool:
        """Whether several passes have settled the objective, and the new plants leave it so."""
        if self.best.stage != Stage.MINIMIZE or not scenarios.constraints:
            return False
        self._levels.append(Merit(scenarios, Stage.MINIMIZE, 1e-9).value(self.best.point))
        return len(self._levels) > 3 and abs(self._levels[-1] - self._levels[-2]) < NEAR / 4

    def _record(self, scenarios: Scenarios) -> None:
        """The leader's way down, in the goal's own units if there is one to minimize."""
        history = self.best.history
        values = [*history[: -1 : 1 + len(history) // 200], *history[-1:]]
        if self.best.stage == Stage.MINIMIZE:
            values = [scenarios.objectives[0].unscaled(value) for value in values]
        elif scenarios.objectives:
            return
        self.history += [{"value": value, "plants": len(self.places)} for value in values]

    def _merit(self, scenarios: Scenarios) -> float:
        return Merit(scenarios, self.best.stage, self.best.penalty).value(self.best.point)

    def learn(self, found: Refutation, is_met: bool = False) -> bool:
        """Add the plants, and the peaks, at which the leader does clearly worse than believed.

        Once the requirements are known to be met, only the objectives count.
        """
        known, believed = (len(self.places), len(self.suspects)), self._merit(self.scenarios())
        room = WORTH_A_PASS if self.best.stage == Stage.MINIMIZE else 0.3 * abs(believed)
        cases = [found.stability] if found.stability.fails() else [found.stability, *found.cases]
        for case in (case for case in cases if case.spec.minimized or not is_met):
            at = case.loop.set.describe(case.finding.point)
            if at not in self.places and (
                case.fails() or self._merit(self.scenarios(at)) > believed + room
            ):
                self.places.append(at)
            elif (
                len(self.places) == known[0]
                and 0 < (peak := case.finding.frequency or 0) < math.inf
            ):
                suspects = (*self.suspects, peak)
                if self._merit(replace(self.scenarios(), suspects=suspects)) > believed + room:
                    self.suspects = suspects
        return (len(self.places), len(self.suspects)) > known

    def prices(self) -> dict[str, float]:
        if self.best.stage == Stage.MINIMIZE and self.succeeded and not self.timed_out:
            with suppress(np.linalg.LinAlgError, RuntimeError, ValueError):
                return prices(self.problem, self.scenarios(), self.best.point)
        return {}

    def lower_gain_limit(self) -> float | None:
        """The next limit on gains and slow poles that the leader is beyond, if there is one."""
        scenarios = self.scenarios()
        before = self._merit(scenarios)
        tamer = (
            replace(scenarios, gain_limit=gain_limit)
            for gain_limit in GAIN_LIMITS
            if gain_limit < self.gain_limit
        )
        return next((each.gain_limit for each in tamer if self._merit(each) > before + 0.1), None)

    def limit_note(self, run: Run) -> tuple[str, ...]:
        """Say so if only regularization keeps the search from larger gains or from the edge."""
        best, scenarios = self.best, self.scenarios()
        if best.stage != Stage.MINIMIZE or not self.succeeded:
            return ()
        regularized = Merit(scenarios, Stage.MINIMIZE, best.penalty)
        free = Merit(
            replace(scenarios, gain_limit=math.inf),
            Stage.MINIMIZE,
            best.penalty,
            regularization=0.0,
        )
        here = free.value(best.point)
        paid = regularized.value(best.point) - here
        if not paid > 1e-6:
            return ()
        *_, end = descend(
            free.with_model,
            best.point,
            1e-3,
            1e-6,
            lambda: free.evaluations > 12 or run.clock.expired(),
        )
        if regularized.value(end.point) - end.value < paid + 1e-4:
            return ()
        reason = "buys under 0.1%" if here - end.value < 1e-3 else "would put a proof out of reach"
        return (
            "The optimum is approached only as gains grow or a pole nears the edge of stability; "
            f"the search stopped where going on {reason}. Set max_gain or bounds to stop sooner.",
        )
