"""Search on a few plants, look for a worse one, and search again until none turns up."""

import math
from dataclasses import dataclass, field, replace

from certune.analysis.worst_case.ascent import corner_points
from certune.analysis.worst_case.refute import Refutation, refute
from certune.equations.controllers import Controller
from certune.equations.sets import NamedPoint
from certune.model.diagram.open_loop import open_loop
from certune.model.goals.goals import Stability
from certune.model.problem import Problem
from certune.numerics.minimax import descend
from certune.runtime import Run
from certune.search.base import Record
from certune.search.descent import Candidate, lacks_slack, ranked, resumed
from certune.search.finish import least_fragile, rounded
from certune.search.merit import Merit, Stage
from certune.search.multistart import Multistart
from certune.search.sampled import SampledProblem
from certune.search.space import Space
from certune.search.taming import tamed

_MOST_PASSES, _MOST_MULTISTARTS = 30, 4
_WORTH_A_PASS = 1e-3  # a plant that is worse by this share joins the list
_WORTH_A_MULTISTART = (
    0.02  # if new plants cost the leader this much, another basin may be better now
)
_GAIN_LIMITS = 1e6, 1e4, 1e3, 1e2, 15.0


@dataclass
class Search:
    problem: Problem
    space: Space
    effort: float
    places: list[NamedPoint]
    gain_limit: float = _GAIN_LIMITS[0]
    leaders: list[Candidate] = field(default_factory=list)
    history: list[Record] = field(default_factory=list)
    passes: int = 0
    multistarts: int = 0
    timed_out: bool = False  # whether the clock has cut a search short
    suspects: tuple[float, ...] = ()  # frequencies at which the search has missed a peak
    _sampled: dict[int, SampledProblem] = field(default_factory=dict)  # by the number of places
    _after_multistart: float = math.inf  # the leader's value after the last multistart

    @classmethod
    def of(cls, problem: Problem, effort: float, run: Run) -> "Search":
        """On all corners if they are few, and else on the nominal plant alone."""
        space = Space.of(problem)
        uncertain = open_loop(problem, Stability(), space.wiring, space.mask).set
        corners = corner_points(uncertain, 5, run.random(4))
        points = corners if len(corners) <= 4 else [uncertain.nominal()]
        return cls(problem, space, effort, [uncertain.describe(point) for point in points])

    @property
    def best(self) -> Candidate:
        return self.leaders[0]

    @property
    def controller(self) -> Controller:
        return self.space.wiring.controller(self.space.gain_at(self.best.point))

    @property
    def succeeded(self) -> bool:
        return self.best.succeeds

    @property
    def is_spent(self) -> bool:
        return self.passes >= _MOST_PASSES

    def sampled(self, *more: NamedPoint) -> SampledProblem:
        places = [*self.places, *more]
        known = None if more else self._sampled.get(len(places))
        known = known or SampledProblem.of(self.problem, self.space, places, self.gain_limit)
        if not more:
            self._sampled = {len(places): known}
        return replace(known, gain_limit=self.gain_limit, suspects=self.suspects)

    def answer(self, run: Run) -> Controller:
        """The leader as it is handed over: tamed, in a good realization, and rounded."""
        sampled, late = self.sampled(), run.clock.expired()
        if not self.succeeded or not self.space.size or (late and sampled.is_large):
            return self.controller
        gain = self.space.gain_at(self.best.point)
        if not late:
            self.leaders[0] = tamed(self.problem, sampled, self.best, run.clock)
            gain = least_fragile(sampled, self.space.gain_at(self.best.point))
        return rounded(self.problem, sampled, self.best.stage, gain)

    def go_on(self, run: Run) -> None:
        """Until refutation finds no plant that matters."""
        single = self.problem.uncertainty().is_single and not self.problem.tolerance
        self._optimize(run, afresh=not self.leaders, share=1.0 if single else 0.6)
        while self.succeeded and not single and not self.is_spent and not run.clock.expired():
            run.say(f"looking for a worse plant than these {len(self.places)}")
            learned = self.learn(refute(self.problem, self.controller, run, self.places))
            slipped = (
                self.best.stage == Stage.MINIMIZE
                and self.best.value > self._after_multistart + _WORTH_A_MULTISTART
            )
            if not learned and not (slipped and self.multistarts < _MOST_MULTISTARTS - 1):
                return
            self._optimize(run, afresh=not learned, share=0.6)

    def _optimize(self, run: Run, afresh: bool, share: float) -> None:
        """Go on from the leaders, and try new starts if told to or if the leaders fail."""
        self.passes += 1
        multistart = Multistart(self.problem, self.sampled(), run.portion(share), self.multistarts)
        if not afresh:
            self.leaders = multistart.finish(
                [resumed(multistart.sampled, each) for each in self.leaders[:2]]
            )
        if afresh or (not self.succeeded and self.multistarts < _MOST_MULTISTARTS):
            self.multistarts += 1
            self.leaders = ranked(multistart.search(self.effort) + self.leaders)[:2]
            self._after_multistart = self.best.value
        self.timed_out = self.timed_out or multistart.run.clock.expired()
        self._record(multistart.sampled)
        if self.best.stage == Stage.MINIMIZE and lacks_slack(multistart.sampled, self.best):
            self.leaders[0] = multistart.restore(self.best)

    def _record(self, sampled: SampledProblem) -> None:
        """The leader's way down, in the goal's own units if there is one to minimize."""
        history = self.best.history
        values = [*history[: -1 : 1 + len(history) // 200], *history[-1:]]
        if self.best.stage == Stage.MINIMIZE:
            values = [sampled.objectives[0].unscaled(value) for value in values]
        elif sampled.objectives:
            return
        self.history += [{"value": value, "plants": len(self.places)} for value in values]

    def _merit(self, sampled: SampledProblem) -> float:
        return Merit(sampled, self.best.stage, self.best.penalty).value(self.best.point)

    def learn(self, found: Refutation) -> bool:
        """Add the plants, and the peaks, at which the leader does clearly worse than believed."""
        known, believed = (len(self.places), len(self.suspects)), self._merit(self.sampled())
        room = _WORTH_A_PASS if self.best.stage == Stage.MINIMIZE else 0.3 * abs(believed)
        for case in (
            [found.stability] if found.stability.fails() else (found.stability, *found.cases)
        ):
            if case.at not in self.places and (
                case.fails() or self._merit(self.sampled(case.at)) > believed + room
            ):
                self.places.append(case.at)
            elif (
                len(self.places) == known[0]
                and 0 < (peak := case.finding.frequency or 0) < math.inf
            ):
                suspects = (*self.suspects, math.tan(peak / 2) if self.space.period else peak)
                if self._merit(replace(self.sampled(), suspects=suspects)) > believed + room:
                    self.suspects = suspects
        return (len(self.places), len(self.suspects)) > known

    def lower_gain_limit(self) -> float | None:
        """The next limit on gains and slow poles that the leader is beyond, if there is one."""
        sampled = self.sampled()
        before = self._merit(sampled)
        tamer = (
            replace(sampled, gain_limit=gain_limit)
            for gain_limit in _GAIN_LIMITS
            if gain_limit < self.gain_limit
        )
        return next((each.gain_limit for each in tamer if self._merit(each) > before + 0.1), None)

    def limit_note(self, run: Run) -> tuple[str, ...]:
        """Say so if only regularization keeps the search from larger gains or from the edge."""
        best, sampled = self.best, self.sampled()
        if best.stage != Stage.MINIMIZE or not self.succeeded:
            return ()
        regularized = Merit(sampled, Stage.MINIMIZE, best.penalty)
        free = Merit(
            replace(sampled, gain_limit=math.inf), Stage.MINIMIZE, best.penalty, regularization=0.0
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
