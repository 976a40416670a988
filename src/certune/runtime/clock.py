"""Deadlines that an interrupt can bring forward."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Self

_GRACE = 1.5  # seconds that a proof may still take after an interrupt
_OVERRUN = 0.75  # seconds by which a step that cannot be stopped may be planned to end late
_ORDER_PER_SECOND = 850  # of a matrix whose eigenvalues take a second on an ordinary core


def eigenvalue_seconds(order: int) -> float:
    """About how long a matrix's eigenvalues take: the unit of work that cannot be stopped."""
    return (order / _ORDER_PER_SECOND) ** 3


@dataclass
class _Interrupt:
    at: float = math.inf


@dataclass(frozen=True)
class Clock:
    """A deadline in wall-clock time, so that it means the same in other processes."""

    deadline: float = math.inf
    grace: float = _GRACE
    _interrupt: _Interrupt = field(default_factory=_Interrupt)

    @classmethod
    def after(cls, seconds: float) -> Self:
        return cls(time.time() + seconds)

    @property
    def remaining(self) -> float:
        return min(self.deadline, self._interrupt.at + self.grace) - time.time()

    @property
    def interrupted(self) -> bool:
        return self._interrupt.at < math.inf

    def expired(self) -> bool:
        return self.remaining <= 0

    def has_time_for(self, seconds: float) -> bool:
        """Whether to begin a step that cannot be stopped. A brief one may begin late."""
        return seconds <= max(self.remaining, 0) + _OVERRUN

    def check(self) -> None:
        """Raise `TimeoutError` if the clock has expired, to leave a step half done."""
        if self.expired():
            raise TimeoutError

    def interrupt(self) -> None:
        """End this clock and all that share it. A signal handler may call this."""
        self._interrupt.at = min(self._interrupt.at, time.time())

    def reserving(self, seconds: float) -> Self:
        """A clock that ends so much earlier."""
        return replace(self, deadline=self.deadline - seconds)

    def portion(self, share: float, *, searching: bool = False) -> Self:
        """A clock for a share of the time left. A search ends at once on an interrupt."""
        now = time.time()
        deadline = now + share * max(self.deadline - now, 0)
        return replace(self, deadline=deadline, grace=0.0 if searching else self.grace)
