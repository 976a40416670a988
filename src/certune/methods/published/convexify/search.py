"""The paper's Algorithms 1 to 3, and their mixture."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from certune.methods.base import Record
from certune.methods.published.affine_loops import Extent, Freedom
from certune.methods.published.convexify.bernstein import coefficient_count
from certune.methods.published.convexify.claims import Claim
from certune.methods.published.convexify.condition import STRICTLY, Condition, Iterate
from certune.numerics.arrays import Matrix
from certune.runtime import Run

Path = Callable[[float], Extent]

_SLOW = 0.02  # a share of the value: an update that gains less gives way to the other one
_WINDOW = 4  # iterations over which progress is judged
_PATIENCE = 20  # iterations within which that progress must promise success


@dataclass
class Search:
    """The iteration from one start. `best` meets the requirements as far as `reached`."""

    claims: Sequence[Claim]
    freedom: Freedom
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
        return any(claim.minimized for claim in self.claims)

    def start(self, gain: Matrix) -> Iterate | None:
        """The paper's first G: that of the nominal loop, at every vertex."""
        try:
            points = tuple(
                np.array(
                    [claim.first_point(gain)] * coefficient_count(claim.family.sizes, self.degree)
                )
                for claim in self.claims
            )
        except np.linalg.LinAlgError:
            return None
        return Iterate(gain, math.inf, points, points)

    def descend(self, iterate: Iterate, extent: Extent, optimal: bool) -> Iterator[Iterate]:
        """Algorithm 1. The values never increase.

        The paper's update (22) keeps the inequality at every plant, but not each of its
        coefficients. So where it gains little, it takes turns with the best Y for the gain.
        """
        condition = Condition.on(self.claims, extent, self.degree, optimal, self.run)
        best, by_lyapunov, setbacks = iterate._replace(value=math.inf), True, 0
        while setbacks < 2 and not self.exhausted:
            trial = self._iterate(condition, best, by_lyapunov)
            progress = -math.inf if trial is None else best.value - trial.value
            if trial is not None and progress > 0:
                best, setbacks = trial, 0
            else:
                setbacks += 1
            self._record(best.value, extent, optimal)
            if best.value == math.inf:
                return
            by_lyapunov ^= progress < _SLOW * abs(best.value)
            yield best

    def _iterate(self, condition: Condition, best: Iterate, by_lyapunov: bool) -> Iterate | None:
        try:
            points: tuple[Matrix, ...] | None = best.points
            if best.value < math.inf:
                points = best.lyapunov if by_lyapunov else condition.best_points(best)
            return None if points is None else condition.solve(best.gain, points, self.freedom)
        except (np.linalg.LinAlgError, TimeoutError):
            return None

    def _record(self, value: float, extent: Extent, optimal: bool) -> None:
        shown = None if value == math.inf else value + (not optimal)
        scale = extent.factor * extent.rest
        self.history.append({"value": shown, "scale": scale, "minimizing": float(optimal)})
        if shown is not None:
            what = "the bound" if optimal else "the radius"
            self.run.say(f"at {scale:.6g} times the uncertainty, {what} is {shown:.6g}")

    def attain(self, start: Iterate, extent: Extent) -> tuple[Iterate, bool]:
        """Linearize again and again until the requirements are met, or that looks hopeless."""
        iterate, values = start, []
        for iterate in self.descend(start, extent, optimal=False):
            if iterate.value < -2 * STRICTLY:
                return iterate, True
            values.append(iterate.value)
            if len(values) > _WINDOW:
                pace = (values[-1 - _WINDOW] - values[-1]) / _WINDOW
                if pace * _PATIENCE < values[-1] + 2 * STRICTLY:
                    break
        return iterate, False

    def advance(self, iterate: Iterate, extent: Extent) -> tuple[Iterate, bool]:
        """One trial of Algorithm 2. In the mixture, Algorithm 3's LMI is tried first."""
        if not self.minimizes:
            return self.attain(iterate, extent)
        improved = self._improved(iterate, extent)
        if improved is None:
            iterate, met = self.attain(iterate, extent)
            improved = self._improved(iterate, extent) if met else None
        return improved or iterate, improved is not None

    def _improved(self, iterate: Iterate, extent: Extent) -> Iterate | None:
        """A bound on a norm shows stability, but one on the spectral radius only if below 1."""
        improved = self._after(2, iterate, extent, optimal=True)
        is_norm = any(claim.minimized and claim.family.is_peak for claim in self.claims)
        return improved if improved and (is_norm or improved.value < 1 - STRICTLY) else None

    def _after(self, count: int, iterate: Iterate, extent: Extent, optimal: bool) -> Iterate | None:
        return [None, *islice(self.descend(iterate, extent, optimal), count)][-1]

    def ramp(self, best: Iterate, path: Path, target: float) -> tuple[Iterate, float]:
        """Algorithm 2, from an iterate that holds at ``path(0)``: the last that holds, and where.

        The step also doubles, after two successes in a row.
        """
        latest, reached, step, on_a_roll = best, 0.0, self.step, False
        while reached < target and not self.exhausted:
            step = min(step, target - reached)
            scale = min(reached + step, target) if step < target - reached else target
            latest, met = self.advance(latest, path(scale))
            if met:
                best, reached = latest, scale
            elif step < self.tolerance * max(reached, self.tolerance):
                break
            step *= (2 if on_a_roll else 1) if met else 0.5
            on_a_roll = met
        return best, reached

    def minimize(self, best: Iterate, extent: Extent) -> Iterate:
        """Algorithm 3, from an iterate that holds on `extent`."""
        values = [best.value]
        for iterate in self.descend(best, extent, optimal=True):
            best = min(best, iterate, key=lambda each: each.value)
            values.append(best.value)
            if len(values) > _WINDOW and values[-1 - _WINDOW] < best.value * (
                1 + _WINDOW * self.tolerance
            ):
                break
        return best

    def leave_room(self, best: Iterate, extent: Extent) -> Iterate:
        """With nothing to minimize, move a little further from the edge of the requirements."""
        further = self._after(3, best, extent, optimal=False)
        return further if further and further.value < best.value else best
