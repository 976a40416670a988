"""Descend from many starts: all take a few steps, and only the best go on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from certune.model.problem import Problem
from certune.runtime import Run
from certune.search.descent import Candidate, advance, ranked, resumed, satisfied
from certune.search.merit import Stage
from certune.search.sampled import SampledProblem
from certune.search.sizes import order_of
from certune.search.starts import nearby, scaled, start
from certune.search.terms import SLACK

_SAME = 1e-3  # values this close are one optimum
_NEAR = 0.02  # values this close are likely on their way to one optimum
_SECONDS, _SECONDS_PER_STATE, _SECONDS_IF_RUGGED, _SECONDS_TO_FIND = 0.35, 0.35, 2.0, 3.0
_KEPT = 5 / 8, 4 / 8, 2 / 8, 2 / 8, 1 / 8, 1 / 8, 0  # of a round's starts, after each quota
_HOPE = 5  # times its pace: what a start may yet gain
_MOST_VOTES = 10
_SECONDS_TO_HOP, _PATIENCE = 3.0, 2  # rounds around the leader that may gain nothing
_MULTIPLES = 30.0, 300.0, 3e3, 3e4, 3e5  # of the leader
_LOW_FACTORS, _HIGH_FACTORS = (0.003,) * 4, (30.0, 300.0, 1e3, 1e4) * 4  # on the natural sizes
_MOST_EXTENSIONS = 4


@dataclass(frozen=True)
class Multistart:
    problem: Problem
    sampled: SampledProblem
    run: Run
    stream: int  # of random starts
    rival: float = math.inf  # a value that other starts have reached

    def advance(self, candidates: Sequence[Candidate], quotas: float) -> list[Candidate]:
        """The candidates after so many more quotas of evaluations each, the best first."""
        running = [candidate for candidate in candidates if not candidate.settled]
        tasks = [(self.sampled, candidate, quotas, self.run.clock) for candidate in running]
        answers = self.run.workers.map(advance, tasks, self.run.clock)
        moved = [after or before for before, after in zip(running, answers, strict=True)]
        settled = [candidate for candidate in candidates if candidate.settled]
        return ranked(settled + moved)

    @property
    def width(self) -> int:
        """The starts in a round: fewer on plants so large that one round takes minutes."""
        return 8 if self.sampled.cost < 2e4 else 4

    @property
    def _states(self) -> int:
        """Of the blocks that are tuned, not counting those of a PID."""
        return sum(map(order_of, self.sampled.space.whole.blocks.values()))

    def finish(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        return self.advance(candidates, 12)

    def restore(self, candidate: Candidate) -> Candidate:
        """Step back inside the requirements, where the penalty has not kept the candidate there."""
        inside = satisfied(self.sampled, candidate, 4, self.run.clock)
        return (
            replace(inside, stage=Stage.MINIMIZE, value=candidate.value)
            if inside.value <= SLACK / 2
            else inside
        )

    def round(self, group: list[Candidate]) -> list[Candidate]:
        """Every start as it stood when it dropped out or finished. One drops out if others are
        ahead of it, or if its pace would not take it below them and the `rival`."""
        dropped: list[Candidate] = []
        for share in _KEPT:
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
            leaders = ranked(leaders + group)[: math.ceil(_MOST_VOTES * max(effort, 1))]
            if rounds == 1 and leaders[0].stage == Stage.MINIMIZE:
                racing = replace(self, rival=leaders[0].value)
            spent += sum(candidate.seconds for candidate in group)
            likely = math.ceil(rounds * (effort * self._budget(leaders, effort) / spent - 1))
            self.run.say(f"searching: {rounds * self.width} starts, {_standing(leaders[0])}")
        rugged = leaders[0].stage == Stage.MINIMIZE and _is_rugged(leaders)
        if not leaders[0].succeeds and not self.sampled.is_large:
            # A loop may be stable, or fast enough, only beyond a range of gains where it is worse.
            leaders = self._ahead_of(leaders[0], self._scaled(_HIGH_FACTORS)) + leaders
        if leaders[0].stage == Stage.MINIMIZE:
            leaders = self._ahead_of(leaders[0], self._at_lower_gain()) + leaders
            leaders = self._ahead_of(leaders[0], self._at_higher_gain(leaders[0])) + leaders
        leaders = self._final(leaders[:2])
        return self._hop(leaders, effort) if rugged else leaders

    def _hop(self, leaders: list[Candidate], effort: float) -> list[Candidate]:
        """Where random starts all end far apart, starts around the leader do better."""
        spent, idle, floor = 0.0, 0, self.sampled.floor + math.log(10)
        for number in count():
            over = idle >= _PATIENCE * effort or spent > _SECONDS_TO_HOP * effort
            if over or leaders[0].value < floor or self.run.clock.expired():
                break
            random = self.run.random(6, number)
            group = [nearby(self.sampled, leaders[0], random) for _ in range(self.width)]
            group = ranked(replace(self, rival=leaders[0].value).round(group))
            spent += sum(candidate.seconds for candidate in group)
            leader, best = leaders[0], group[0]
            if best.stage == Stage.MINIMIZE and _has_hope(best, leader.value, leader):
                [best] = self.finish([best])
            leaders = ranked([best, *leaders])[:2]
            idle = 0 if leaders[0].value < leader.value - _NEAR / 2 else idle + 1
        return leaders

    def _ahead_of(self, leader: Candidate, group: list[Candidate]) -> list[Candidate]:
        """The winner of a round of these starts, if it succeeds and beats the leader."""
        found = ranked(replace(self, rival=leader.value).round(group)) if group else []
        return [best for best in found[:1] if best.succeeds and best.rank < leader.rank]

    def _scaled(self, factors: Sequence[float]) -> list[Candidate]:
        return scaled(self.problem, self.sampled, factors, self.run.random(7, self.stream))

    def _at_lower_gain(self) -> list[Candidate]:
        """An unstable plant may have a region of low stable gains that bold starts leap over.
        Starts are slow to find it, so they would drop out of a round with the others."""
        if self.sampled.is_large or self.sampled.is_energy or self._states:
            return []
        group = self._scaled(_LOW_FACTORS)
        return [] if any(each.is_stable for each in group) else group

    def _at_higher_gain(self, leader: Candidate) -> list[Candidate]:
        """A lower valley may lie at high gains. Random ones are seldom stable, but a multiple of a
        good gain often is."""
        points = (multiple * leader.point for multiple in _MULTIPLES)
        multiples = (resumed(self.sampled, Candidate(at, 0.3 * np.abs(at))) for at in points)
        if (least := next(multiples)).is_stable:
            return [least]
        if self.sampled.is_large:
            return []
        stable = next(([each] for each in multiples if each.is_stable), None)
        stable = stable or [each for each in self._scaled(_HIGH_FACTORS) if each.is_stable]
        return [least, *stable[:2]]

    def _final(self, leaders: list[Candidate]) -> list[Candidate]:
        """The leader runs on for as long as it gains much."""
        before = leaders[0].value
        racing = 2 if _has_hope(leaders[-1], before, leaders[0], 3 * _HOPE) else 1
        leaders = self.finish(leaders[:racing]) + leaders[racing:]
        for _ in range(_MOST_EXTENSIONS):
            if leaders[0].stage != Stage.MINIMIZE or not leaders[0].value < before - _NEAR:
                break
            before, leaders[:1] = leaders[0].value, self.finish(leaders[:1])
        return leaders

    def _lookahead(self, rounds: int) -> int:
        """A longer queue evens out slow rounds, but is wasted if the search ends early."""
        width = self.run.workers.width
        return width * min(1 + rounds // (2 * width), 4) if width > 1 else 1

    def _start(self, index: int) -> Candidate:
        return start(self.problem, self.sampled, index, self.run.random(5, self.stream, index))

    def _rounds(self, first: int, number: int) -> list[list[Candidate]]:
        """Several rounds are a task each, with no waiting. A single one spreads its starts."""
        groups = [
            [self._start(each * self.width + index) for index in range(self.width)]
            for each in range(first, first + number)
        ]
        if number == 1:
            return [self.round(groups[0])]
        away = replace(self, run=self.run.detached())
        return [group or [] for group in self.run.workers.map(away.round, groups, self.run.clock)]

    def _budget(self, leaders: list[Candidate], effort: float) -> float:
        """The seconds that a search with these leaders may take, by the problem's cost."""
        best, sampled = leaders[0], self.sampled
        if not sampled.objectives and best.stage == Stage.SATISFY and best.value < 0:
            return 0.0
        peers = [each for each in leaders if each.stage == best.stage]
        if best.stage != Stage.MINIMIZE:
            stuck = len(peers) >= 8 and peers[7].value - best.value < _SAME
            return _SECONDS / 2 if stuck else _SECONDS_TO_FIND
        # The more coefficients, the more optima, so the more starts must agree on the best. Half as
        # many will do while no start has come to rest elsewhere.
        votes = sum(
            each.value - min(3 * each.pace, _NEAR) < best.value + 3 * _SAME for each in peers
        )
        elsewhere = any(each.pace < _SAME for each in peers[votes:])
        needed = 2 + sampled.space.size / (2 if sampled.is_energy else 1)
        needed = min(needed, _MOST_VOTES) / (1 if elsewhere else 2)
        if votes >= effort * max(needed, 3) or best.value < sampled.floor + math.log(10):
            return 0.0
        for_states = _SECONDS_PER_STATE * math.pow(min(self._states, 4), 1.5)
        budget = _SECONDS * (1 + len(sampled.loops)) / 2 + for_states
        return (budget + _SECONDS_IF_RUGGED * _is_rugged(leaders)) / (2 if sampled.is_energy else 1)


def _is_rugged(leaders: list[Candidate]) -> bool:
    """Whether fewer than three starts have come near the best."""
    best, third = leaders[0], leaders[2]
    return third.stage != best.stage or third.value - best.value > _NEAR


def _has_hope(candidate: Candidate, rival: float, best: Candidate, hope: float = _HOPE) -> bool:
    if candidate.settled or candidate.stage != Stage.MINIMIZE:
        return not candidate.settled
    leading = candidate is best and candidate.pace > 3 * _SAME
    return leading or candidate.value - hope * candidate.pace < rival - _SAME


def _standing(best: Candidate) -> str:
    return ("none stable yet", "meeting the requirements", "minimizing")[best.stage]
