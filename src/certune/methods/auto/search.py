"""Search on a few plants, look for a worse one, and search again until none turns up."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from certune.analysis.worst_case.ascent import corner_points
from certune.analysis.worst_case.refute import Refutation, refute
from certune.methods.auto.descent import Candidate, is_short, ranked
from certune.methods.auto.merit import SLACK, Landscape, Merit, Stage
from certune.methods.auto.multistart import Race
from certune.methods.auto.space import Space
from certune.methods.auto.starts import start
from certune.methods.base import Record
from certune.model.blocks.controller import Controller
from certune.model.diagram.loop import open_loop
from certune.model.goals.goals import Stability
from certune.model.problem import Problem
from certune.model.uncertainty.sets import NamedPoint
from certune.numerics.bfgs import descend
from certune.runtime import Run

_MOST_ROUNDS, _MOST_RACES = 30, 4
_WORTH_A_ROUND = 1e-3  # a plant that is worse by this share joins the list
_WORTH_A_RACE = 0.02  # if new plants cost the leader this much, another basin may be better now
_REACHES = 1e6, 1e4, 1e3, 1e2, 15.0


@dataclass
class Search:
    problem: Problem
    space: Space
    effort: float
    places: list[NamedPoint]
    reach: float = _REACHES[0]
    leaders: list[Candidate] = field(default_factory=list)
    history: list[Record] = field(default_factory=list)
    rounds: int = 0
    races: int = 0
    hurried: bool = False  # whether the clock has cut a search short
    _raced: float = math.inf  # the leader's value after the last race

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
        """Whether the leader meets the requirements on the listed plants."""
        ceiling = {Stage.STABILIZE: -math.inf, Stage.SATISFY: SLACK, Stage.MINIMIZE: math.inf}
        return self.best.value < ceiling[self.best.stage]

    @property
    def is_spent(self) -> bool:
        return self.rounds >= _MOST_ROUNDS

    def landscape(self, *more: NamedPoint) -> Landscape:
        return Landscape.of(self.problem, self.space, [*self.places, *more], self.reach)

    def go_on(self, run: Run) -> None:
        """Until refutation finds no plant that matters."""
        single = self.problem.uncertainty().is_single and not self.problem.tolerance
        self._optimize(run, afresh=not self.leaders, share=1.0 if single else 0.6)
        while self.succeeded and not single and not self.is_spent and not run.clock.expired():
            run.say(f"looking for a worse plant than these {len(self.places)}")
            learned = self.learn(refute(self.problem, self.controller, run, self.places))
            slipped = (
                self.best.stage == Stage.MINIMIZE and self.best.value > self._raced + _WORTH_A_RACE
            )
            if not learned and not (slipped and self.races < _MOST_RACES - 1):
                return
            self._optimize(run, afresh=not learned, share=0.6)

    def _optimize(self, run: Run, afresh: bool, share: float) -> None:
        """Go on from the leaders, and race new starts if told to or if the leaders fail."""
        self.rounds += 1
        race = Race(self.landscape(), run.portion(share))
        if not afresh:
            self.leaders = race.finish([candidate.afresh() for candidate in self.leaders[:2]])
        if afresh or (not self.succeeded and self.races < _MOST_RACES):
            stream, self.races = self.races, self.races + 1
            found = race.search(
                lambda index: start(self.problem, self.space, index, run.random(5, stream, index)),
                self.effort,
            )
            self.leaders = ranked(found + self.leaders)[:2]
            self._raced = self.best.value
        self.hurried = self.hurried or race.run.clock.expired()
        self._record(race.landscape)
        if self.best.stage == Stage.MINIMIZE and is_short(race.landscape, self.best):
            self.leaders[0] = race.restore(self.best)

    def _record(self, landscape: Landscape) -> None:
        """The leader's way down, in the goal's own units if there is one to minimize."""
        trail = self.best.trail
        values = [*trail[: -1 : 1 + len(trail) // 200], *trail[-1:]]
        if self.best.stage == Stage.MINIMIZE:
            values = [landscape.objectives[0].unscaled(value) for value in values]
        elif landscape.objectives:
            return
        self.history += [{"value": value, "plants": len(self.places)} for value in values]

    def _merit(self, landscape: Landscape) -> float:
        return Merit(landscape, self.best.stage, self.best.penalty)(self.best.point, math.inf)[0]

    def learn(self, found: Refutation) -> bool:
        """Add the plants on which the leader does clearly worse than on those listed."""
        known, believed = len(self.places), self._merit(self.landscape())
        room = _WORTH_A_ROUND if self.best.stage == Stage.MINIMIZE else 0.3 * abs(believed)
        for case in (
            [found.stability] if found.stability.fails() else (found.stability, *found.cases)
        ):
            if case.at not in self.places and (
                case.fails() or self._merit(self.landscape(case.at)) > believed + room
            ):
                self.places.append(case.at)
        return len(self.places) > known

    def shorter_reach(self) -> float | None:
        """The next limit on gains and slow poles that the leader is beyond, if there is one."""
        landscape = self.landscape()
        before = self._merit(landscape)
        tamer = (replace(landscape, reach=reach) for reach in _REACHES if reach < self.reach)
        return next((each.reach for each in tamer if self._merit(each) > before + 0.1), None)

    def limit_note(self, run: Run) -> tuple[str, ...]:
        """Say so if, but for its tolls, the search would go on to larger gains or to the edge."""
        best, landscape = self.best, self.landscape()
        if best.stage != Stage.MINIMIZE or not self.succeeded:
            return ()
        tolled = Merit(landscape, Stage.MINIMIZE, best.penalty)
        free = Merit(replace(landscape, reach=math.inf), Stage.MINIMIZE, best.penalty, toll=0.0)
        here = free(best.point, math.inf)[0]
        paid = tolled(best.point, math.inf)[0] - here
        if not paid > 1e-6:
            return ()
        curvature = np.diag(best.point**2)
        *_, end = descend(
            free, best.point, curvature, lambda: free.evaluations > 150 or run.clock.expired()
        )
        if tolled(end.point, math.inf)[0] - end.value < paid + 1e-4:
            return ()
        reason = "buys under 0.1%" if here - end.value < 1e-3 else "would put a proof out of reach"
        return (
            "The optimum is approached only as gains grow or a pole nears the edge of stability; "
            f"the search stopped where going on {reason}.",
        )
