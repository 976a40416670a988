"""Descend from many starts: all take a few steps, and only the best go on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from certune.model.goals.poles import Abscissa
from certune.model.problem import Problem
from certune.runtime import Run
from certune.search.constants import (
    HOPE,
    IDLE_HOPS,
    KEPT,
    MOST_VOTES,
    NEAR,
    NEARLY_MET,
    SAME,
    SECONDS,
    SECONDS_AT_LEAST,
    SECONDS_IF_RUGGED,
    SECONDS_PER_STATE,
    SECONDS_TO_FIND,
    SECONDS_TO_HOP,
    SLACK,
    STARTS_TO_FIND,
)
from certune.search.descent import Candidate, advance, ranked, resumed, satisfied
from certune.search.merit import Merit, Stage
from certune.search.scenarios import Scenarios
from certune.search.sizes import order_of
from certune.search.starts import nearby, screened, start, stronger

_MOST_EXTENSIONS = 4


@dataclass(frozen=True)
class Multistart:
    problem: Problem
    scenarios: Scenarios
    run: Run
    stream: int  # of random starts
    rival: float = math.inf  # a value that other starts have reached

    def advance(self, candidates: Sequence[Candidate], quotas: float) -> list[Candidate]:
        """The candidates after so many more quotas of evaluations each, the best first."""
        running = [candidate for candidate in candidates if not candidate.settled]
        tasks = [(self.scenarios, candidate, quotas, self.run.clock) for candidate in running]
        answers = self.run.workers.map(advance, tasks, self.run.clock)
        moved = [after or before for before, after in zip(running, answers, strict=True)]
        settled = [candidate for candidate in candidates if candidate.settled]
        return ranked(settled + moved)

    @property
    def width(self) -> int:
        """The starts in a round: fewer on plants so large that one round takes minutes."""
        return 8 if self.scenarios.cost < 2e4 else 4

    @property
    def _states(self) -> int:
        """Of the blocks that are tuned, not counting those of a PID."""
        return sum(map(order_of, self.scenarios.space.whole.blocks.values()))

    def finish(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        return self.advance(candidates, 12)

    def restore(self, candidate: Candidate) -> Candidate:
        """Step back inside the requirements, where the penalty has not kept the candidate there."""
        inside = satisfied(self.scenarios, candidate, 4, self.run.clock)
        if inside.value > SLACK / 2:
            return inside
        # That descent ignores the objective, so take no more of its way than is needed.
        merit, way = Merit(self.scenarios, Stage.MINIMIZE), inside.point - candidate.point
        points = (candidate.point + way / 2**halvings for halvings in range(10, 0, -1))
        met = (each for each in points if merit.shortfall(self.scenarios.space.gain(each)) <= 0)
        point = next(met, inside.point)
        return replace(inside, point=point, stage=Stage.MINIMIZE, value=candidate.value)

    def round(self, group: list[Candidate]) -> list[Candidate]:
        """Every start as it stood when it dropped out or finished. One drops out if others are
        ahead of it, or if its pace would not take it below them and the `rival`."""
        dropped: list[Candidate] = []
        for share in KEPT:
            if not group:
                break
            group = self.advance(group, 1)
            best = ranked(dropped + group)[0]
            hopeful = [each for each in group if _has_hope(each, min(best.value, self.rival), best)]
            running = hopeful[: math.ceil(share * self.width)]
            dropped, group = dropped + [each for each in group if each not in running], running
        return dropped

    def search(self, effort: float) -> list[Candidate]:
        """Rounds of fresh starts, until several agree on the best value or the budget is spent."""
        leaders: list[Candidate] = []
        ahead: list[list[Candidate]] = []
        spent, rounds, likely = 1e-9, 0, 1  # `likely` rounds are still to come
        racing = self
        while not leaders or (likely > 0 and (ahead or not self.run.clock.expired())):
            # Rounds that ran ahead count one by one, so the result is the same on any cores.
            ahead = ahead or racing._rounds(rounds, min(likely, self._lookahead(rounds)))
            group, rounds = ahead.pop(0), rounds + 1
            leaders = ranked(leaders + group)[: math.ceil(2 * MOST_VOTES * max(effort, 1))]
            if rounds == 1 and leaders[0].stage == Stage.MINIMIZE:
                racing = replace(self, rival=leaders[0].value)
            spent += sum(candidate.seconds for candidate in group)
            likely = math.ceil(rounds * (effort * self._budget(leaders, effort) / spent - 1))
            if not leaders[0].succeeds and not self.scenarios.is_large:
                likely = max(likely, math.ceil(effort * STARTS_TO_FIND / self.width) - rounds)
            self.run.say(f"searching: {rounds * self.width} starts, {_standing(leaders[0])}")
        wants_more = leaders[0].stage == Stage.MINIMIZE or not leaders[0].succeeds
        # The poles of a controller with states have so many valleys that starts agree by chance.
        on_poles = bool(self._states) and any(g.measure == "poles" for g in self.problem.minimize)
        rugged = leaders[0].is_stable and wants_more and (on_poles or _is_rugged(leaders))
        if leaders[0].stage == Stage.MINIMIZE and not self.scenarios.is_large:
            group = stronger(self.scenarios, leaders[0])
            leaders = ranked(leaders + replace(self, rival=leaders[0].value).round(group))
        leaders = self._final(leaders[:2])
        is_close = not leaders[0].succeeds and leaders[0].value < NEARLY_MET
        return self._hop(leaders, effort * (1 + on_poles + 3 * is_close)) if rugged else leaders

    def _hop(self, leaders: list[Candidate], effort: float) -> list[Candidate]:
        """Where random starts all end far apart, starts around the leader do better."""
        spent, idle, floor = 0.0, 0, self.scenarios.floor + math.log(10)
        for number in count():
            over = idle >= IDLE_HOPS * effort or spent > SECONDS_TO_HOP * effort
            if over or leaders[0].value < floor or self.run.clock.expired():
                break
            random = self.run.random(6, number)
            group = [nearby(self.scenarios, leaders[0], random) for _ in range(self.width)]
            group = ranked(replace(self, rival=leaders[0].value).round(group))
            spent += sum(candidate.seconds for candidate in group)
            leader, best = leaders[0], group[0]
            if best.stage >= leader.stage and _has_hope(best, leader.value, leader):
                [best] = self.finish([best])
            leaders = ranked([best, *leaders])[:2]
            is_better = (
                leaders[0].stage > leader.stage or leaders[0].value < leader.value - NEAR / 2
            )
            idle = 0 if is_better else idle + 1
        return leaders

    def _final(self, leaders: list[Candidate]) -> list[Candidate]:
        """The leader runs on for as long as it gains much."""
        before = leaders[0].value
        racing = 2 if _has_hope(leaders[-1], before, leaders[0], 3 * HOPE) else 1
        leaders = self.finish(leaders[:racing]) + leaders[racing:]
        for _ in range(_MOST_EXTENSIONS):
            if not leaders[0].is_stable or not leaders[0].value < before - NEAR:
                break
            before, leaders[:1] = leaders[0].value, self.finish(leaders[:1])
        return leaders

    def _lookahead(self, rounds: int) -> int:
        """A longer queue evens out slow rounds, but is wasted if the search ends early."""
        width = self.run.workers.width
        return width * min(1 + rounds // (2 * width), 4) if width > 1 else 1

    def _starts(self, number: int) -> list[Candidate]:
        """Those of one round, of which up to half are screened.

        The first round has half as many. Without states to tune, they may all be screened.
        """
        random, width = self.run.random(7, self.stream, number), self.width
        size = width if number else max(width // 2, 4)
        most = size // 2 if number or self._states else size
        if not number and (fastest := self._fastest()):
            return fastest
        found = screened(self.problem, self.scenarios, most, random)
        count = size - len(found) if len(found) < 3 or most < size else 0
        indices = [number * width + index for index in (2, 0, 1, *range(3, width))[:count]]
        indices += [0] * (not number and self.problem.initial is not None and 0 not in indices)
        for index in indices:
            random = self.run.random(5, self.stream, index)
            found.append(start(self.problem, self.scenarios, index, random))
        return found

    def _fastest(self) -> list[Candidate]:
        """Where a controller has many numbers, random ones respond so slowly that simulating them
        tells little. So goals in time start from the fastest decay that the others allow."""
        problem, scenarios = self.problem, self.scenarios
        others = tuple(goal for goal in problem.require if goal.measure != "time")
        in_time = any(spec.goal.measure == "time" for spec in problem.goals)
        if not in_time or self._states < 2 or problem.diagram.uncertain_blocks or problem.initial:
            return []
        simpler = problem.with_goals((Abscissa(),), others)
        own = Scenarios.of(simpler, scenarios.space, scenarios.places)
        leaders = replace(self, problem=simpler, scenarios=own).search(1.0)
        return [resumed(scenarios, Candidate(each.point, each.sizes)) for each in leaders]

    def _rounds(self, first: int, number: int) -> list[list[Candidate]]:
        """Several rounds are a task each, with no waiting. A single one spreads its starts."""
        groups = [self._starts(each) for each in range(first, first + number)]
        if number == 1:
            return [self.round(groups[0])]
        away = replace(self, run=self.run.detached())
        return [group or [] for group in self.run.workers.map(away.round, groups, self.run.clock)]

    def _budget(self, leaders: list[Candidate], effort: float) -> float:
        """The seconds that a search with these leaders may take, by the problem's cost."""
        best, scenarios = leaders[0], self.scenarios
        if not scenarios.objectives and best.stage == Stage.SATISFY and best.value < 0:
            return 0.0
        peers = [each for each in leaders if each.stage == best.stage]
        if best.stage != Stage.MINIMIZE:
            stuck = len(peers) >= 8 and peers[7].value - best.value < SAME
            return SECONDS / 2 if stuck else SECONDS_TO_FIND
        # The more coefficients, the more optima, so the more starts must agree on the best. Half as
        # many will do while no start has come to rest elsewhere.
        votes = sum(each.value - min(3 * each.pace, NEAR) < best.value + 3 * SAME for each in peers)
        elsewhere = any(each.pace < SAME for each in peers[votes:])
        needed = scenarios.space.size / (2 if scenarios.is_smooth else 1) + 2 * elsewhere
        needed = min(needed, MOST_VOTES) / (1 if elsewhere else 2)
        if best.value < scenarios.floor + math.log(10):
            return 0.0
        if votes >= effort * max(needed, 2):
            return SECONDS_AT_LEAST if scenarios.constraints else 0.0
        for_states = SECONDS_PER_STATE * math.pow(min(self._states, 4), 1.5)
        budget = SECONDS * (1 + math.sqrt(scenarios.plants)) / 2 + for_states
        return (budget + SECONDS_IF_RUGGED * _is_rugged(leaders)) / (
            2 if scenarios.is_smooth else 1
        )


def _is_rugged(leaders: list[Candidate]) -> bool:
    """Whether no other start has come near the best."""
    best, second = leaders[0], leaders[1]
    return second.stage != best.stage or second.value - best.value > NEAR


def _has_hope(candidate: Candidate, rival: float, best: Candidate, hope: float = HOPE) -> bool:
    if candidate.settled:
        return False
    if candidate.stage != Stage.MINIMIZE:  # it must at least be on its way to the next stage
        return candidate.stage == best.stage or candidate.value < hope * candidate.pace
    leading = candidate is best and candidate.pace > 3 * SAME
    if candidate is not best and np.all(
        np.abs(candidate.point - best.point) <= 3 * NEAR * np.abs(best.point)
    ):
        return False  # it has joined the leader
    return leading or candidate.value - hope * candidate.pace < rival - SAME


def _standing(best: Candidate) -> str:
    return ("none stable yet", "meeting the requirements", "minimizing")[best.stage]
