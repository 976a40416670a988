"""Race many starts: all run a short leg, and only the best go on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from certune.methods.auto.descent import Candidate, advance, ranked, satisfied
from certune.methods.auto.merit import SLACK, Landscape, Stage
from certune.runtime import Run

_SAME = 1e-3  # values this close are one optimum
_NEAR = 0.02  # values this close are likely on their way to one optimum
_SECONDS, _SECONDS_PER_STATE, _SECONDS_IF_RUGGED, _SECONDS_TO_FIND = 0.5, 3.0, 2.0, 6.0
_BOOSTS = 10.0, 100.0
_MOST_LAPS = 4


@dataclass(frozen=True)
class Race:
    landscape: Landscape
    run: Run

    def leg(self, candidates: Sequence[Candidate], evaluations: int) -> list[Candidate]:
        """The candidates after so many more evaluations each, the best first."""
        running = [candidate for candidate in candidates if not candidate.settled]
        tasks = [(self.landscape, candidate, evaluations, self.run.clock) for candidate in running]
        answers = self.run.workers.map(advance, tasks, self.run.clock)
        moved = [after or before for before, after in zip(running, answers, strict=True)]
        settled = [candidate for candidate in candidates if candidate.settled]
        return ranked(settled + moved)

    @property
    def stride(self) -> int:
        """The evaluations in a first leg."""
        return 40 + 5 * min(self.landscape.space.size, 40)

    @property
    def width(self) -> int:
        """The starts in a heat: fewer on plants so large that one heat takes minutes."""
        return 8 if self.stride * self.landscape.cost < 2e6 else 4

    def finish(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        return self.leg(candidates, 12 * self.stride)

    def restore(self, candidate: Candidate) -> Candidate:
        """Step back inside the requirements, where the penalty has not kept the candidate there."""
        inside = satisfied(self.landscape, candidate, 4 * self.stride, self.run.clock)
        return (
            replace(inside, stage=Stage.MINIMIZE, value=candidate.value)
            if inside.value <= SLACK / 2
            else inside
        )

    def heat(self, field: list[Candidate]) -> list[Candidate]:
        """Every start as it stood when it dropped out or finished."""
        dropped: list[Candidate] = []
        for kept, strides in ((self.width // 2, 1), (2, 2), (2, 3)):
            field = self.leg(field, strides * self.stride)
            dropped, field = dropped + field[kept:], field[:kept]
        return dropped + field

    def search(self, start: Callable[[int], Candidate], effort: float) -> list[Candidate]:
        """Heats of fresh starts, until several agree on the best value or the budget is spent."""
        finalists: list[Candidate] = []
        ahead: list[list[Candidate]] = []
        spent, heats, likely = 1e-9, 0, 1  # `likely` heats are still to come
        while not finalists or (likely > 0 and (ahead or not self.run.clock.expired())):
            # Heats that ran ahead count one by one, so the result is the same on any cores.
            ahead = ahead or self._heats(start, heats, min(likely, self._lookahead(heats)))
            field, heats = ahead.pop(0), heats + 1
            finalists = ranked(finalists + field)[:8]
            spent += sum(candidate.evaluations for candidate in field) * self.landscape.cost / 1e6
            likely = math.ceil(heats * (effort * self._budget(finalists) / spent - 1))
            self.run.say(f"searching: {heats * self.width} starts, {_standing(finalists[0])}")
        return self._final([*self._boosted(finalists[0]), *finalists][:2])

    def _boosted(self, leader: Candidate) -> list[Candidate]:
        """Random starts with high gains are seldom stable, but a multiple of a good gain often is,
        and a lower valley may lie out there. Empty unless one does."""
        if leader.stage != Stage.MINIMIZE:
            return []
        points = (boost * leader.point for boost in _BOOSTS)
        field = [Candidate(point, 0.3 * np.abs(point)) for point in points]
        best = self.leg(field, self.stride)[0]
        if best.stage == Stage.MINIMIZE:
            [best] = self.leg([best], 2 * self.stride)
        return [best] if best.rank < leader.rank else []

    def _final(self, finalists: list[Candidate]) -> list[Candidate]:
        """The leader runs on for as long as it gains much."""
        before, finalists = finalists[0].value, self.finish(finalists)
        for _ in range(_MOST_LAPS):
            if finalists[0].stage != Stage.MINIMIZE or not finalists[0].value < before - _NEAR:
                break
            before, finalists[:1] = finalists[0].value, self.finish(finalists[:1])
        return finalists

    def _lookahead(self, heats: int) -> int:
        """A longer queue evens out slow heats, but is wasted if the search ends early."""
        width = self.run.workers.width
        return width * min(1 + heats // (2 * width), 4) if width > 1 else 1

    def _heats(
        self, start: Callable[[int], Candidate], first: int, count: int
    ) -> list[list[Candidate]]:
        """Several heats are a task each, with no wait after a leg. One spreads its legs."""
        fields = [
            [start(heat * self.width + index) for index in range(self.width)]
            for heat in range(first, first + count)
        ]
        if count == 1:
            return [self.heat(fields[0])]
        away = replace(self, run=self.run.detached())
        return [field or [] for field in self.run.workers.map(away.heat, fields, self.run.clock)]

    def _budget(self, finalists: list[Candidate]) -> float:
        """The seconds that a search with these finalists may take, by the landscape's cost."""
        best, wiring = finalists[0], self.landscape.space.wiring
        if not self.landscape.objectives and best.stage == Stage.SATISFY and best.value < 0:
            return 0.0
        agreeing = sum(
            each.stage == best.stage and each.value - best.value < _SAME for each in finalists
        )
        if best.stage != Stage.MINIMIZE:
            return _SECONDS if agreeing == len(finalists) else _SECONDS_TO_FIND
        if best.value < self.landscape.floor + math.log(10):
            return 0.0
        states = getattr(wiring, "order", 0)
        budget = _SECONDS * (1 + len(self.landscape.loops)) / 2
        budget += _SECONDS_PER_STATE * min(states, 4)
        if finalists[2].stage != best.stage or finalists[2].value - best.value > _NEAR:
            return budget + _SECONDS_IF_RUGGED
        return budget / (4 if agreeing >= 4 + 2 * bool(states) else 1)


def _standing(best: Candidate) -> str:
    return ("none stable yet", "meeting the requirements", "minimizing")[best.stage]
