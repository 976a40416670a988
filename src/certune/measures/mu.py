"""Peaks of μ, and of the worst gain under uncertain blocks.

The scalings are optimal at each frequency and for each gain, and the Hessian allows for how they
follow the gain. So one descent does what D-K iteration does by turns, and no scaling is fitted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from certune.equations.loop import ExactLoop
from certune.measures.base import Evaluation, Pieces
from certune.measures.peak import LOWEST, Gains, PeakGain, frequency_grid
from certune.numerics.arrays import Matrix
from certune.numerics.mu import Blocks, owners
from certune.numerics.mu_estimates import mu_estimate, worst_gain_estimate
from certune.numerics.smooth_mu import MOST_STEPS, Scalings, SchattenNorm, SmoothMu
from certune.systems import peaks, ripple
from certune.systems.loops import ClosedLoops, OpenLoops, Responses
from certune.systems.peaks import Samples

_CLOSE = 0.6  # the μ for stability from which a worst gain has a sharper peak than μ itself
_STEPS_FOR_FLANKS = 2  # from their neighbours' scalings; they only tell how a peak moves


def over_frequency(loop: ExactLoop, limit: float = math.inf) -> PeakGain:
    """The measure of a loop's peak; with no z and w, of μ for its stability."""
    z, w = loop.size("z"), loop.size("w")
    low, high = (edge * (loop.period or 1) for edge in loop.band or (0.0, math.inf))
    performance = [(1, 1)] * w if has_scalar_channels(loop) else [(w, z)] * bool(z)
    blocks = (*performance, *blocks_of(loop))
    if len(blocks) == 1:
        return PeakGain((low, high), limit)
    weights, skewed, factor = np.ones(len(owners(blocks)[0])), 0, 1.0
    if z and loop.uncertain_blocks and loop.performance != "mu":
        if limit == math.inf:
            skewed = z
        else:
            # The worst gain is below its limit just where this μ is below 1, which stays finite
            # where some Δ destabilizes the loop.
            weights[:z], factor = 1 / limit, limit
    return PeakMu((low, high), limit, mu=SmoothMu(blocks, skewed), weights=weights, factor=factor)


def has_scalar_channels(loop: ExactLoop) -> bool:
    """Whether the value is μ for one scalar on each of several channels."""
    return loop.performance == "diagonal" and loop.size("w") > 1


def blocks_of(loop: ExactLoop) -> Blocks:
    return [(outputs, inputs) for _, outputs, inputs in loop.uncertain_blocks]


@dataclass(frozen=True, eq=False, kw_only=True)
class PeakMu(PeakGain):
    """The peak of `factor` times `mu` of the response, whose rows are multiplied by `weights`."""

    mu: SmoothMu
    weights: Matrix
    factor: float = 1.0
    is_estimate: bool = False  # a quick lower bound, with no scalings

    def rough(self) -> Self:
        return replace(self, is_estimate=True)

    def cost(self, loops: OpenLoops) -> float:
        several = len(self.mu.blocks) > 2  # then singular values tie, which takes many steps
        each = 150 * len(self.weights) ** 2 + 2500 * several
        return super().cost(loops) + 1500 + each * (1 + len(loops.matrix))

    def gains(self, loops: ClosedLoops, ceiling: float) -> Gains:
        # A requirement matters only near its limit.
        highest = math.log(self.limit / self.factor) - 0.02 if self.limit < math.inf else -math.inf
        ceiling = math.log(ceiling / self.factor) if ceiling > 0 else -math.inf
        return _ScaledGains(loops, self, ceiling, highest)

    def evaluate(
        self, loops: ClosedLoops, ceiling: float = math.inf, suspects: Sequence[float] = ()
    ) -> Evaluation:
        if self.mu.skewed and not self.is_estimate:
            suspects = [*suspects, *self._nearly_unstable(loops)]
        return super().evaluate(loops, ceiling, suspects)

    def _nearly_unstable(self, loops: ClosedLoops) -> list[float]:
        """A worst gain has a sharp peak wherever some Δ comes close to destabilizing a loop."""
        blocks, (z, w) = self.mu.fixed_blocks

        def squared(samples: Samples) -> Matrix:
            return mu_estimate(Gains(loops).response(samples)[:, z:, w:], blocks) ** 2

        grid = frequency_grid(loops)
        samples, values, maxima = peaks.local_peaks(squared, grid, squared(grid), 1e-3, 1.0)
        close = maxima[(-values[maxima]).argsort()[:4]]
        at = peaks.from_warped(
            samples.frequencies[close[values[close] > _CLOSE**2]], loops.discrete
        )
        return [each for each in at.tolist() if 0 < each < math.inf]


@dataclass(eq=False)
class _ScaledGains(Gains):
    """The same as `Gains`, under the best scalings at each sample. Levels are logarithms."""

    measure: PeakMu
    ceiling: float
    highest: float
    # The samples so far: their places in order, and for each the value, variables and norm's order.
    _places: Matrix = field(default_factory=lambda: np.zeros(0))
    _found: Matrix = field(default_factory=lambda: np.zeros(0))

    def squared(self, samples: Samples, steps: int = MOST_STEPS) -> Matrix:
        mu, factor = self.measure.mu, self.measure.factor
        M = self.measure.weights[:, None] * self.response(samples)
        if self.measure.is_estimate:
            if not mu.skewed:
                return (factor * mu_estimate(M, mu.blocks)) ** 2
            own = len(mu.blocks) - len(mu.fixed_blocks[0])
            return worst_gain_estimate(M, mu.fixed_blocks[0], own > 1) ** 2
        places = _places(samples)
        after = np.searchsorted(self._places, places)
        inside = ((after > 0) & (after < len(self._places))).all()
        is_near = inside and (self._places[after] - self._places[after - 1]).max() < 0.75
        start = self._nearest(places) if is_near or steps < MOST_STEPS else mu.start(M)
        found = mu.minimized(M, start, self.highest, self.ceiling, steps)
        self.highest = max(self.highest, float(found.values.max()))
        table = np.column_stack(found)
        order = (places := np.append(self._places, places)).argsort()
        self._places, self._found = places[order], np.vstack([*self._found, table])[order]
        return (factor * np.exp(found.values)) ** 2

    def _nearest(self, places: Matrix) -> Scalings:
        """Interpolated between the samples so far."""
        table = np.array([np.interp(places, self._places, row) for row in self._found.T])
        return Scalings(table[0], table[1:-1].T, table[-1])

    @property
    def estimate(self) -> ripple.Size:
        mu, level = self.measure.mu, math.exp(min(self.highest, 300)) + 1e-100
        factors = self.measure.weights.copy()
        factors[: mu.skewed] /= level
        factors *= level if mu.skewed else self.measure.factor
        return lambda responses: mu_estimate(factors[:, None] * responses, mu.blocks)

    def high(self, squares: Matrix) -> np.ndarray:
        """A worst gain that is low may yet be close to infinite."""
        return np.asarray(super().high(squares) | bool(self.measure.mu.skewed))

    def scaled(self, responses: Responses, top: float) -> Responses:
        M = self.measure.weights[:, None] * responses.zw
        return self._scaled(responses, self.measure.mu.start(M, math.log(top + 1e-100)).variables)

    def _scaled(self, responses: Responses, variables: Matrix) -> Responses:
        zw, zu, yw, yu = responses
        left, right = self.measure.mu.factors(variables)
        left = left * self.measure.weights[:, None]
        return Responses(left * zw * right, left * zu, yw * right, yu)

    def pieces(self, samples: Samples, top: float, flanked: int) -> Pieces:
        """A worst gain is linearized through μ at the top level, which is far closer to linear."""
        mu, places, self.ceiling = self.measure.mu, _places(samples), math.inf
        responses = self.loops.responses(samples.loops, samples.points(self.loops.discrete))
        if mu.skewed:
            M = self.measure.weights[:, None] * responses.zw
            values, variables, orders = mu.at_level(M, self._nearest(places), math.log(top))
            sizes = np.exp(values)
        else:
            if (new := ~np.isin(places, self._places)).any():
                self.squared(samples.take(new), _STEPS_FOR_FLANKS)
            values, variables, orders = self._nearest(places)
            sizes = np.exp(values) * self.measure.factor / top
        zw, zu, yw, yu = self._scaled(responses, variables)
        norm, plain = SchattenNorm(zw, orders), len(zw) - 3 * flanked
        others = mu.branches(zw, norm)
        # By piece, first one for each sample: the derivative of its logarithm in the whole gain.
        at = np.append(np.arange(len(zw)), others.at)
        gradients = np.concatenate([norm.gradient, others.gradients])
        slopes = mu.slope(zw[at], gradients)
        sizes = np.append(sizes, sizes[others.at] * others.ratios)
        whole = zu[at].mT @ gradients.conj() @ yw[at].mT / slopes[:, None, None]
        rows, columns = self.loops.entries
        heights, rates = 1 + (sizes - 1) / slopes, sizes[:, None] * whole[:, rows, columns].real
        listed = (sizes > LOWEST) & ((at < plain) | ((at - plain) % 3 == 1))

        def hessian(shares: Matrix, rounding: float) -> Matrix:
            weights = np.bincount(at[listed], shares, len(zw))
            f = weights.nonzero()[0]
            weights = weights[f]
            changes = zu[f].mT[:, rows, :, None] * yw[f][:, columns, None]
            total = np.tensordot(weights, mu.hessian(zw[f], orders[f], changes), 1)
            onward = yu[f].take(columns, 1).take(rows, 2) * whole[f].take(rows, 1).take(columns, 2)
            half = np.tensordot(weights, onward.real, 1)
            total += half + half.T + (rates[f].T * weights).dot(rates[f])
            for sample, weight in zip(f[f >= plain], weights[f >= plain], strict=True):
                below, middle, above = heights[sample - 1 : sample + 2]
                shift = rates[sample + 1] - rates[sample - 1]  # as the peak moves
                sharpness = max(2 * middle - below - above, rounding / top / 100)
                total += (weight / (4 * sharpness) * shift)[:, None] * shift
            return np.asarray(top * total)

        return Pieces(top * heights[listed], top * rates[listed], hessian)


def _places(samples: Samples) -> Matrix:
    """On one axis: each loop's logarithms of frequency, far from those of the next."""
    return np.asarray(400.0 * samples.loops + np.log(samples.frequencies + 1e-50))
