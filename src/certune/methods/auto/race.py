"""Race many starts: all run a short leg, and only the best go on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from certune.methods.auto.descent import Candidate, advance, satisfied
from certune.methods.auto.merit import SLACK, Landscape, Stage
from certune.runtime import Run

_SAME = 1e-3  # values this close are one optimum
_SECONDS, _SECONDS_PER_STATE, _SECONDS_TO_FIND = 0.7, 3.0, 6.0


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
        return sorted(settled + moved, key=lambda candidate: candidate.rank)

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

    def search(self, start: Callable[[int], Candidate], effort: float) -> list[Candidate]:
        """Heats of fresh starts, until several agree on the best value or the budget is spent."""
        finalists: list[Candidate] = []
        spent, starts = 0.0, 0
        while not finalists or not (
            self.run.clock.expired() or self._is_decided(finalists, spent / effort)
        ):
            field = [start(starts + index) for index in range(self.width)]
            evaluations = 0
            for kept, strides in ((self.width // 2, 1), (2, 2), (2, 3)):
                field = self.leg(field, strides * self.stride)
                evaluations += sum(candidate.evaluations for candidate in field[kept:])
                finalists, field = finalists + field[kept:], field[:kept]
            evaluations += sum(candidate.evaluations for candidate in field)
            finalists = sorted(finalists + field, key=lambda candidate: candidate.rank)[:8]
            spent, starts = spent + evaluations * self.landscape.cost / 1e6, starts + self.width
            self.run.say(f"searching: {starts} starts, {_standing(finalists[0])}")
        return self.finish(finalists[:2]) + finalists[2:]

    def _is_decided(self, finalists: list[Candidate], seconds: float) -> bool:
        best, wiring = finalists[0], self.landscape.space.wiring
        if not self.landscape.objectives and best.stage == Stage.SATISFY and best.value < 0:
            return True
        agreeing = sum(
            each.stage == best.stage and each.value - best.value < _SAME for each in finalists
        )
        if best.stage != Stage.MINIMIZE:
            return seconds > _SECONDS_TO_FIND or (agreeing == len(finalists) and seconds > _SECONDS)
        states = getattr(wiring, "order", 0)
        budget = _SECONDS * (1 + len(self.landscape.loops)) / 2 + _SECONDS_PER_STATE * min(
            states, 4
        )
        return seconds > budget / (4 if agreeing >= 4 + 2 * bool(states) else 1)


def _standing(best: Candidate) -> str:
    return ("none stable yet", "meeting the requirements", "minimizing")[best.stage]
