"""Search on a few plants, look for a worse one, and search again until none turns up."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from certune.analysis.assess import Place, Refutation, refute
from certune.analysis.refute import corner_points
from certune.methods.auto.descent import Candidate, is_short
from certune.methods.auto.merit import SLACK, Landscape, Merit, Stage
from certune.methods.auto.race import Race
from certune.methods.auto.space import Space
from certune.methods.base import Method, Proposal, Record
from certune.model.controller import Controller
from certune.model.goals import Stability
from certune.model.inputs import positive
from certune.model.loop import open_loop
from certune.model.problem import Problem
from certune.model.result import Result
from certune.model.structure import PID, StateSpace
from certune.numerics.bfgs import descend
from certune.runtime import Run

_MOST_ROUNDS = 25
_FIRST_REACH = 1e6
_WORTH_A_ROUND = 1e-3


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """BFGS on exact gradients from many seeded starts, on a growing list of bad plants.

    Parameters
    ----------
    effort : float
        A factor on the search's budget of evaluations.
    """

    name: ClassVar[str] = "auto"
    effort: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "effort", positive(self.effort, "effort"))

    def propose(self, problem: Problem, run: Run) -> Proposal:
        space = Space.of(problem)
        search = _Search(problem, space, _first_places(problem, space, run), self.effort)
        return search.go_on(run)

    def revise(
        self, proposal: Proposal, found: Refutation, result: Result, run: Run
    ) -> Proposal | None:
        """The proof may have met a worse plant, or gains too extreme for it."""
        search: _Search = proposal.memory
        if proposal.failure or search.rounds >= _MOST_ROUNDS:
            return None
        if search.learn(found):
            return search.go_on(run)
        tight = result.proved and all(
            goal.bound is None
            or goal.worst is None
            or goal.bound - goal.worst <= 2 * (run.gap or 0.01) * abs(goal.worst)
            for goal in result.goals[: len(result.problem.minimize)]
        )
        if tight or search.reach < 100:
            return None
        search.reach /= 100
        search.leaders = [candidate.afresh() for candidate in search.leaders]
        return search.go_on(run)


def _first_places(problem: Problem, space: Space, run: Run) -> list[Place]:
    """All corners if they are few, and else the nominal plant: refutation finds those that matter."""
    uncertain = open_loop(problem, Stability(), space.wiring, space.mask).set
    corners = corner_points(uncertain, 5, run.random(4))
    return [
        uncertain.describe(point)
        for point in (corners if len(corners) <= 4 else [uncertain.nominal()])
    ]


class _Search:
    def __init__(self, problem: Problem, space: Space, places: list[Place], effort: float) -> None:
        self.problem, self.space, self.places, self.effort = problem, space, places, effort
        self.reach = _FIRST_REACH
        self.leaders: list[Candidate] = []
        self.raced: tuple[int, float] = (0, -math.inf)  # the best rank after the last race
        self.rounds = self.races = 0
        self.history: list[Record] = []

    def go_on(self, run: Run) -> Proposal:
        found = None
        while True:
            self.rounds += 1
            landscape = Landscape.of(self.problem, self.space, self.places, self.reach)
            self._improve(Race(landscape, run.portion(0.7, searching=True)))
            best = self.leaders[0]
            if not _is_feasible(best) or self.rounds >= _MOST_ROUNDS or run.clock.expired():
                break
            if self.problem.uncertainty().is_single and not self.problem.tolerance:
                break
            run.say(f"looking for a worse plant than these {len(self.places)}")
            found = refute(self.problem, self._controller(best), run, self.places)
            if not self.learn(found) and not self._has_slipped(final=True):
                break
        return Proposal(
            self._controller(best),
            None if _is_feasible(best) else self._advice(best, run),
            history=tuple(self.history),
            notes=tuple(_limits_met(landscape, best, run)),
            places=tuple(self.places + (found.places if found else [])),
            memory=self,
        )

    def _improve(self, race: Race) -> None:
        """Go on from the leaders; race afresh at first, and when new plants have cost them much."""
        if self.leaders:
            self.leaders = race.finish([candidate.afresh() for candidate in self.leaders[:2]])
        if not self.leaders or self._has_slipped(final=self._final_race):
            stream, self.races = self.races, self.races + 1
            field = race.search(lambda index: self._start(race.run, stream, index), self.effort)
            self.leaders = sorted(field + self.leaders, key=lambda candidate: candidate.rank)[:4]
            self.raced, self._final_race = self.leaders[0].rank, False
        best = self.leaders[0]
        if best.stage == Stage.MINIMIZE and is_short(race.landscape, best):
            unmoved = replace(race.landscape, objectives=())
            self.leaders[0] = Race(unmoved, race.run).leg([best.afresh(Stage.SATISFY)], 10)[0]
        values = best.trail[:: 1 + len(best.trail) // 200] + best.trail[-1:]
        if best.stage == Stage.MINIMIZE:
            negative = not self.space.period and bool(race.landscape.objectives[0].regions)
            values = tuple(-math.exp(-value) if negative else math.exp(value) for value in values)
        self.history += [{"value": value, "plants": len(self.places)} for value in values]

    _final_race = False

    def _has_slipped(self, final: bool) -> bool:
        """Whether another race is due: at once if the leaders failed, else when refutation ends."""
        best = self.leaders[0]
        if self.races >= 4:
            return False
        if not _is_feasible(best):
            return True
        slipped = (
            best.stage == Stage.MINIMIZE and best.value > self.raced[1] + 0.02 and self.races < 3
        )
        self._final_race = final and slipped
        return self._final_race

    def _start(self, run: Run, stream: int, index: int) -> Candidate:
        space, initial = self.space, self.problem.initial
        random = run.random(5, stream, index)
        gain, sizes = space.random_gain(random, self.problem)
        if index == 0 and initial is not None:
            filter = getattr(initial, "filter", 1.0) + space.period
            if space.has_filter and not filter:
                initial = replace(initial, filter=0.01 / space.speeds[-1])  # type: ignore[call-arg]
            gain = space.wiring.gain(initial)
            sizes = np.minimum(sizes, np.abs(gain) + 0.1 * sizes)
        elif index == 1 and len(gain) == space.wiring.controls and not space.has_filter:
            gain = 1e-3 * gain  # a stable plant is often best approached from no feedback
        sizes = np.minimum(space.entries(sizes), space.limits)
        return Candidate(space.point(gain), sizes, softness=0.1 * (index % 2))

    def _controller(self, candidate: Candidate) -> Controller:
        return self.space.wiring.controller(
            self.space.gain(self.space.coefficients(candidate.point)[0])
        )

    def learn(self, found: Refutation) -> bool:
        """Add the plants on which the controller does clearly worse than the search believes."""
        best, before = self.leaders[0], len(self.places)
        for at in [found.stability.at] if found.stability.fails() else found.places:
            if at in self.places:
                continue
            stage = best.stage
            values = [
                Merit(
                    Landscape.of(self.problem, self.space, places, self.reach), stage, best.penalty
                )(best.point, math.inf)[0]
                for places in (self.places, [*self.places, at])
            ]
            room = _WORTH_A_ROUND if stage == Stage.MINIMIZE else 0.3 * abs(values[0])
            if values[1] > values[0] + room:
                self.places.append(at)
        return len(self.places) > before

    def _advice(self, best: Candidate, run: Run) -> str:
        structure = self.problem.structure
        order = structure.order if isinstance(structure, StateSpace) else 0
        richer = f'a higher order (type = "state-space", order = {order + 1})'
        if isinstance(structure, PID):
            richer = "more terms or a state-space controller"
        options = [richer, "a start in controller.initial"]
        if structure.max_gain:
            options.insert(0, "a larger max_gain")
        if len(self.places) > 1:
            options.append("narrower ranges (`margin --design` finds how narrow)")
        if run.clock.remaining < 1:
            options.insert(0, "more time")
        what = "is stable" if best.stage == Stage.STABILIZE else "meets the requirements"
        return f"No controller of this structure was found that {what}. Try {', '.join(options[:-1])}, or {options[-1]}."


def _is_feasible(candidate: Candidate) -> bool:
    if candidate.stage == Stage.SATISFY:
        return candidate.value < SLACK
    return candidate.stage == Stage.MINIMIZE and candidate.value < math.inf


def _limits_met(landscape: Landscape, best: Candidate, run: Run) -> list[str]:
    """Say so if, without its tolls, the search would go on to larger gains or to the edge."""
    if best.stage != Stage.MINIMIZE or best.value == math.inf:
        return []
    free = Merit(replace(landscape, reach=math.inf), Stage.MINIMIZE, best.penalty, toll=0.0)
    paid = best.value - free(best.point, math.inf)[0]
    if paid < 1e-6:
        return []
    start = np.diag(best.point**2) if best.inverse_hessian is None else best.inverse_hessian
    path = list(
        descend(free, best.point, start, lambda: free.evaluations > 150 or run.clock.expired())
    )
    with_toll = Merit(landscape, Stage.MINIMIZE, best.penalty)(path[-1].point, math.inf)[0]
    if with_toll - path[-1].value < paid + 1e-4:
        return []
    gained = path[0].value - path[-1].value
    reason = (
        "going on buys under 0.1%" if gained < 1e-3 else "going on would put a proof out of reach"
    )
    return [
        f"The optimum is approached only as gains grow or a pole nears the edge; the search stopped where {reason}."
    ]
