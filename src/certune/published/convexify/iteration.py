"""The paper's Algorithms 1 to 3, and their mixture."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import ClassVar

import numpy as np

from certune.numerics.arrays import Matrix
from certune.published.convexify.bernstein import coefficient_count
from certune.published.convexify.condition import STRICTLY, Condition, ConvexifiedIterate
from certune.published.convexify.constraints import Constraint
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.polytope import Scale
from certune.runtime import Run
from certune.search.base import Record

ScalePath = Callable[[float], Scale]

_SLOW = 0.02  # a share of the value: an update that gains less gives way to the other one
_WINDOW = 4  # iterations over which progress is judged
_PATIENCE = 20  # iterations within which that progress must promise success


@dataclass
class ConvexifyingIteration:
    """The improved variant. Its `history` runs on over all starts."""

    raises_degree: ClassVar[bool] = True
    constraints: Sequence[Constraint]
    gains: GainSet
    degree: int
    step: float
    tolerance: float
    iterations: int
    run: Run
    history: list[Record] = field(default_factory=list)

    @property
    def exhausted(self) -> bool:
        return len(self.history) >= self.iterations or self.run.clock.expired()

    @property
    def minimizes(self) -> bool:
        return any(constraint.minimized for constraint in self.constraints)

    def start(self, gain: Matrix) -> ConvexifiedIterate | None:
        """The paper's first G: that of the nominal loop, at every vertex."""
        try:
            Y = tuple(
                np.array(
                    [each.nominal_lyapunov(gain)]
                    * coefficient_count(each.polytope.sizes, self.degree)
                )
                for each in self.constraints
            )
        except np.linalg.LinAlgError:
            return None
        return ConvexifiedIterate(gain, math.inf, Y, Y)

    def condition(self, scale: Scale, optimal: bool) -> Condition:
        plants = [constraint.vertices(scale) for constraint in self.constraints]
        return Condition(
            self.constraints, plants, self.degree, optimal, self.raises_degree, self.run
        )

    def descend(
        self, iterate: ConvexifiedIterate, scale: Scale, optimal: bool
    ) -> Iterator[ConvexifiedIterate]:
        """Algorithm 1. The values never increase.

        The paper's update (22) keeps the inequality at every plant, but not each of its
        coefficients. So where it gains little, it takes turns with the best Y for the gain.
        """
        condition = self.condition(scale, optimal)
        best, by_update, setbacks = iterate._replace(value=math.inf), True, 0
        while setbacks < 2 and not self.exhausted:
            trial = self.solve(condition, best, by_update)
            progress = -math.inf if trial is None else best.value - trial.value
            if trial is not None and progress > 0:
                best, setbacks = trial, 0
            else:
                setbacks += 1
            self.record(best.value, scale, optimal)
            if best.value == math.inf:
                return
            by_update ^= progress < _SLOW * abs(best.value)
            yield best

    def solve(
        self, condition: Condition, last: ConvexifiedIterate, by_update: bool
    ) -> ConvexifiedIterate | None:
        """One LMI in the gain, after Y is updated by (22) or else chosen best for the last gain."""
        try:
            Y: tuple[Matrix, ...] | None = last.Y
            if last.value < math.inf:
                Y = last.P if by_update else condition.best_Y(last)
            return None if Y is None else condition.solve(last.gain, Y, self.gains)
        except (np.linalg.LinAlgError, TimeoutError):
            return None

    def record(self, value: float, scale: Scale, optimal: bool, **more: float) -> None:
        shown = None if value == math.inf else value + (not optimal)
        factor = scale.factor * scale.rest
        self.history.append({"value": shown, "scale": factor, "minimizing": float(optimal), **more})
        if shown is not None:
            what = "the bound" if optimal else "the radius"
            self.run.say(f"at {factor:.6g} times the uncertainty, {what} is {shown:.6g}")

    def attain(self, start: ConvexifiedIterate, scale: Scale) -> tuple[ConvexifiedIterate, bool]:
        """Linearize again and again until the requirements are met, or that looks hopeless."""
        iterate, values = start, []
        for iterate in self.descend(start, scale, optimal=False):
            if iterate.value < -2 * STRICTLY:
                return iterate, True
            values.append(iterate.value)
            if len(values) > _WINDOW:
                pace = (values[-1 - _WINDOW] - values[-1]) / _WINDOW
                if pace * _PATIENCE < values[-1] + 2 * STRICTLY:
                    break
        return iterate, False

    def advance(self, iterate: ConvexifiedIterate, scale: Scale) -> tuple[ConvexifiedIterate, bool]:
        """One trial of Algorithm 2. In the mixture, Algorithm 3's LMI is tried first."""
        if not self.minimizes:
            return self.attain(iterate, scale)
        improved = self._improved(iterate, scale)
        if improved is None:
            iterate, met = self.attain(iterate, scale)
            improved = self._improved(iterate, scale) if met else None
        return improved or iterate, improved is not None

    def shows_stability(self, optimum: ConvexifiedIterate) -> bool:
        """A bound on a norm shows stability, but one on the spectral radius only if below 1."""
        is_norm = any(each.minimized and each.polytope.is_peak for each in self.constraints)
        return is_norm or optimum.value < 1 - STRICTLY

    def _improved(self, iterate: ConvexifiedIterate, scale: Scale) -> ConvexifiedIterate | None:
        improved = self._after(2, iterate, scale, optimal=True)
        return improved if improved and self.shows_stability(improved) else None

    def _after(
        self, count: int, iterate: ConvexifiedIterate, scale: Scale, optimal: bool
    ) -> ConvexifiedIterate | None:
        return [None, *islice(self.descend(iterate, scale, optimal), count)][-1]

    def ramp(
        self, best: ConvexifiedIterate, path: ScalePath, target: float
    ) -> tuple[ConvexifiedIterate, float]:
        """Algorithm 2, from an iterate that holds at ``path(0)``: the last that holds, and where.

        The step also doubles, after two successes in a row.
        """
        latest, reached, step, succeeded = best, 0.0, self.step, False
        while reached < target and not self.exhausted:
            step = min(step, target - reached)
            factor = min(reached + step, target) if step < target - reached else target
            latest, met = self.advance(latest, path(factor))
            if met:
                best, reached = latest, factor
            elif step < self.tolerance * max(reached, self.tolerance):
                break
            step *= (2 if succeeded else 1) if met else 0.5
            succeeded = met
        return best, reached

    def minimize(self, best: ConvexifiedIterate, scale: Scale) -> ConvexifiedIterate:
        """Algorithm 3, from an iterate that holds on `scale`."""
        values = [best.value]
        for iterate in self.descend(best, scale, optimal=True):
            best = min(best, iterate, key=lambda each: each.value)
            values.append(best.value)
            if len(values) > _WINDOW and values[-1 - _WINDOW] < best.value * (
                1 + _WINDOW * self.tolerance
            ):
                break
        return best

    def center(self, best: ConvexifiedIterate, scale: Scale) -> ConvexifiedIterate:
        """With nothing to minimize, move a little further from the edge of the requirements."""
        further = self._after(3, best, scale, optimal=False)
        return further if further and further.value < best.value else best
