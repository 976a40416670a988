"""The paper's Algorithms 2 and 3 as they are printed, on the sound form of its inequality."""

import math
from dataclasses import dataclass
from typing import ClassVar

from certune.published.convexify.condition import STRICTLY, ConvexifiedIterate
from certune.published.convexify.iteration import ConvexifyingIteration, ScalePath
from certune.published.toolkit.polytope import Scale


@dataclass
class PrintedIteration(ConvexifyingIteration):
    """One LMI for each step, the update (22) alone, and a step that never grows."""

    raises_degree: ClassVar[bool] = False

    def ramp(
        self, best: ConvexifiedIterate, path: ScalePath, target: float
    ) -> tuple[ConvexifiedIterate, float]:
        """Algorithm 2. With something to minimize, Algorithm 3's LMI stands in for its own."""
        reached, step = 0.0, self.step
        while reached < target and step >= self.tolerance and not self.exhausted:
            factor = min(reached + step, target)
            factor = target if math.isclose(factor, target) else factor
            following = self._updated(best, path(factor))
            if following is None:
                step /= 2
            else:
                best, reached = following, factor
            self.record(best.value, path(reached), self.minimizes, step=step)
        return best, reached

    def minimize(self, best: ConvexifiedIterate, scale: Scale) -> ConvexifiedIterate:
        """Algorithm 3. The paper's γ, whose change ends it, is the squared norm."""
        last = best
        while not self.exhausted and (following := self._updated(last, scale)):
            self.record(following.value, scale, optimal=True)
            change, last = abs(following.value**2 - last.value**2), following
            best = min(best, last, key=lambda each: each.value)
            if change < self.tolerance:
                break
        return best

    def center(self, best: ConvexifiedIterate, scale: Scale) -> ConvexifiedIterate:
        return best

    def _updated(self, last: ConvexifiedIterate, scale: Scale) -> ConvexifiedIterate | None:
        """The LMI with ``G = P⁻¹`` of the last iterate; None if it is infeasible."""
        found = self.solve(self.condition(scale, self.minimizes), last, by_update=True)
        if found is None:
            return None
        holds = self.shows_stability(found) if self.minimizes else found.value < -2 * STRICTLY
        return found if holds else None
