"""From one start to a design: place the poles, meet the required norms, and minimize the rest."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from certune.methods.published.affine_loops import families, stability_of
from certune.methods.published.polytope import Polytope
from certune.methods.published.spr_pair.channel import Channel
from certune.methods.published.spr_pair.search import Search, everywhere
from certune.methods.published.spr_pair.vertex_controllers import at_vertices
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix


class Attempt(NamedTuple):
    gain: Matrix | None
    bound: float | None = None
    unmet: str | None = None  # the goal at which it stopped
    shortfall: tuple[int, float] = (0, 0.0)  # the phases left, and the value in the first of them


class Phases(NamedTuple):
    poles: list[Channel]
    norms: list[Channel]
    minimized: list[Channel]
    held: list[Channel]  # the requirements that no other goal implies
    polytope: Polytope

    @classmethod
    def of(cls, problem: Problem, polytope: Polytope) -> Self:
        channels = [Channel.of(family) for family in families(problem)]
        held = [channel for channel in channels if not channel.family.spec.minimized]
        poles = [channel for channel in held if not channel.family.is_peak]
        return cls(
            poles or stability_channels(problem),
            [channel for channel in held if channel.family.is_peak],
            [channel for channel in channels if channel not in held],
            held,
            polytope,
        )

    def design(self, search: Search, start: Sequence[Matrix]) -> Attempt:
        """`start` is one gain, or one for each vertex."""
        search.lyapunov.clear()
        gain = start[0] if len(start) == 1 else None
        gains = at_vertices(start, self.polytope) if gain is None else everywhere(gain)
        if self.minimized and self.minimized[0].family.is_peak:
            # A bound on a norm implies stability, so a good start needs no other phase.
            if reached := search.minimize(self.minimized, self.held, gains):
                return Attempt(*reached)
            search.lyapunov.clear()
        for left, lowered in ((3, self.poles), (2, self.norms)):
            if not lowered:
                continue
            limit = lowered[0].limit
            if gain is not None and search.centres(lowered, gains, limit):
                search.record(limit, lowered[0])
                continue
            held = [each for each in self.poles if each in self.held and each not in lowered]
            gain, value = search.satisfy(lowered, held, gains) or (gain, math.inf)
            if gain is None or value >= limit:
                return Attempt(gain, None, lowered[0].family.goal.name, (left, value))
            gains = everywhere(gain)
        if not self.minimized:
            return Attempt(gain)
        if reached := search.minimize(self.minimized, self.held, gains):
            return Attempt(*reached)
        return Attempt(gain, None, self.minimized[0].family.goal.name, (1, 0.0))


def stability_channels(problem: Problem) -> list[Channel]:
    return [Channel.of(family) for family in families(problem, [stability_of(problem)])]
