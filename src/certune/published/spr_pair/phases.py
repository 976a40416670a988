"""From one start to a design: place the poles, meet the required norms, and minimize the rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from certune.numerics.arrays import Matrix
from certune.published.spr_pair.channel import Channel
from certune.published.spr_pair.iteration import SPRIteration, everywhere
from certune.published.spr_pair.vertex_controllers import at_vertices
from certune.published.toolkit.feedback import StaticFeedback


class PhaseResult(NamedTuple):
    gain: Matrix | None
    bound: float | None = None
    unmet: str | None = None  # the goal at which it stopped
    shortfall: tuple[int, float] = (0, 0.0)  # the phases left, and the value in the first of them


class Phases(NamedTuple):
    poles: list[Channel]
    norms: list[Channel]
    minimized: list[Channel]
    held: list[Channel]  # the requirements that no other goal implies
    feedback: StaticFeedback

    @classmethod
    def of(cls, feedback: StaticFeedback) -> Self:
        channels = [Channel.of(polytope) for polytope in feedback.polytopes()]
        held = [channel for channel in channels if not channel.polytope.spec.minimized]
        poles = [channel for channel in held if not channel.polytope.is_peak]
        return cls(
            poles or stability_channels(feedback),
            [channel for channel in held if channel.polytope.is_peak],
            [channel for channel in channels if channel not in held],
            held,
            feedback,
        )

    def design(self, iteration: SPRIteration, start: Sequence[Matrix]) -> PhaseResult:
        """`start` is one gain, or one for each vertex."""
        iteration.lyapunov.clear()
        gain = start[0] if len(start) == 1 else None
        gains = at_vertices(start, self.feedback) if gain is None else everywhere(gain)
        if self.minimized and self.minimized[0].polytope.is_peak:
            # A bound on a norm implies stability, so a good start needs no other phase.
            if reached := iteration.minimize(self.minimized, self.held, gains):
                return PhaseResult(*reached)
            iteration.lyapunov.clear()
        for left, lowered in ((3, self.poles), (2, self.norms)):
            if not lowered:
                continue
            limit = lowered[0].limit
            # The last phase always takes a step, so that the gain is not merely the start.
            is_last = not self.minimized and lowered is (self.norms or self.poles)
            if gain is not None and not is_last and iteration.centres(lowered, gains, limit):
                iteration.record(limit, lowered[0])
                continue
            held = [each for each in self.poles if each in self.held and each not in lowered]
            gain, value = iteration.satisfy(lowered, held, gains) or (gain, math.inf)
            if gain is None or value >= limit:
                return PhaseResult(gain, None, lowered[0].polytope.goal.name, (left, value))
            gains = everywhere(gain)
        if not self.minimized:
            return PhaseResult(gain)
        if reached := iteration.minimize(self.minimized, self.held, gains):
            return PhaseResult(*reached)
        return PhaseResult(gain, None, self.minimized[0].polytope.goal.name, (1, 0.0))


def stability_channels(feedback: StaticFeedback) -> list[Channel]:
    return [Channel.of(polytope) for polytope in feedback.stability]
