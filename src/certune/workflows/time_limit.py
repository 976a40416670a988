"""Keep a time limit on loops so large that single steps, which cannot be stopped, take seconds."""

import math
from dataclasses import dataclass, replace

from certune.runtime import Run
from certune.runtime.clock import eigenvalue_seconds

# In eigenvalue problems of the loop's order:
_STABILITY, _GOAL = 3, 7  # finding and reporting one plant's value
_SEARCH = 4  # such evaluations that a search needs to start, and to end in order
_BISECTION = 4  # and those of a margin
_PROOF = 10  # and the least that leaves time for a proof


@dataclass(frozen=True)
class Workload:
    """The size of a problem: the most states of any goal's loop, and the number of goals."""

    order: int
    goals: int

    def shortage(self, run: Run, *, search: bool = False, margin: bool = False) -> str | None:
        """A message if even the steps that every result needs would overrun the time limit."""
        needed = self._assessment * (1 + search * _SEARCH + margin * _BISECTION)
        if run.clock.has_time_for(needed):
            return None
        return (
            f"Time is too short for {self.order} states, so nothing was tried: raise the time "
            f"limit to at least {math.ceil(needed + _PROOF * self._assessment)} s."
        )

    def searching(self, run: Run, share: float) -> Run:
        """The run for a search: a share of the time that its ending and the assessment leave."""
        clock = run.clock.reserving(self._assessment * _SEARCH)
        return replace(run, clock=clock.portion(share, searching=True))

    @property
    def _assessment(self) -> float:
        return (_STABILITY + _GOAL * self.goals) * eigenvalue_seconds(self.order)
