"""Peaks of μ and of the worst gain under uncertain blocks.

The scalings are optimal at each frequency and for each gain, and the Hessian allows for how they
follow the gain. So one descent does what D-K iteration does by turns, and no scaling is fitted.
"""

import math
from dataclasses import dataclass

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu_estimates import mu_estimate
from certune.numerics.smooth_mu import MOST_STEPS, Scalings, SchattenNorm, SmoothMu
from certune.search.derivatives import LOWEST, Entries
from certune.search.frequency_terms import FrequencyTerm, Gains
from certune.search.loop_response import LoopResponse
from certune.search.pieces import Pieces, Responses
from certune.systems import peaks

_CLOSE = 0.6  # the μ for stability from which a worst gain has a sharper peak than μ itself
_STEPS_FOR_FLANKS = 2  # from their neighbours' scalings; they only tell how a peak moves


@dataclass(frozen=True, eq=False)
class MuTerm(FrequencyTerm):
    """The peak of a `measure` of the response, whose rows are first multiplied by `weights`."""

    measure: SmoothMu
    weights: Matrix

    @property
    def cost(self) -> float:
        several = len(self.measure.blocks) > 2  # then singular values tie, which takes many steps
        return super().cost + 1500 + 150 * len(self.weights) ** 2 + 5000 * several

    def gains(self, loop: LoopResponse, limit: float) -> Gains:
        return ScaledGains(self, loop, limit)


class ScaledGains(Gains):
    """The same as `Gains`, under the best scalings at each frequency."""

    def __init__(self, term: MuTerm, loop: LoopResponse, limit: float) -> None:
        super().__init__(loop.at)
        self._measure, self._weights = term.measure, term.weights[:, None]
        self._ceiling = math.log(limit) if limit else -math.inf
        # A requirement matters only near its limit.
        self._highest = -math.inf if term.spec.minimized else math.log(term.spec.limit) - 0.02
        self._steps = MOST_STEPS
        self._found: dict[float, Matrix] = {}  # the variables, and the norm's order

    def _measured(self, frequencies: list[float]) -> Matrix:
        M = self._weights * self.response(frequencies)
        if not np.isfinite(M).all():
            raise np.linalg.LinAlgError("The frequency response is not finite.")
        found = self._measure.minimized(
            M, self._start(frequencies, M), self._highest, self._ceiling, self._steps
        )
        self._highest = max(self._highest, float(found.values.max()))
        self._found.update(zip(frequencies, np.c_[found.variables, found.orders], strict=True))
        return np.exp(found.values)

    def _start(self, frequencies: list[float], M: ComplexMatrix) -> Scalings:
        done = np.array(sorted(self._found))
        after = np.searchsorted(done, frequencies)
        inside = (after > 0) & (after < len(done))
        if not inside.all() or (done[after] > 2.1 * done[after - 1]).any():
            return self._measure.start(M)
        return self._nearest(frequencies)

    def _nearest(self, frequencies: list[float]) -> Scalings:
        """Interpolated between the frequencies that are done."""
        done = sorted(self._found)
        table = np.array([self._found[each] for each in done]).T
        *variables, orders = (np.interp(frequencies, done, row) for row in table)
        return Scalings(np.zeros(len(orders)), np.array(variables).T, orders)

    def estimate(self, responses: ComplexMatrix) -> Matrix:
        skewed, M = self._measure.skewed, self._weights * responses
        level = self.top + 1e-100 if skewed else 1.0
        M[:, :skewed] /= level
        return level * mu_estimate(M, self._measure.blocks)

    def scaled(self, responses: Responses) -> Responses:
        start = self._measure.start(self._weights * responses.zw, math.log(self.top + 1e-100))
        return self._scaled(responses, start.variables)

    def _scaled(self, responses: Responses, variables: Matrix) -> Responses:
        zw, zu, yw, yu = responses
        left, right = self._measure.factors(variables)
        left = left * self._weights
        return Responses(left * zw * right, left * zu, yw * right, yu)

    def likely_peaks(self, grid: set[float]) -> list[float]:
        """A worst gain has one wherever some Δ comes close to destabilizing the loop."""
        if not self._measure.skewed:
            return []
        blocks, (z, w) = self._measure.fixed_blocks

        def squared(frequencies: list[float]) -> Matrix:
            return mu_estimate(self.response(frequencies)[:, z:, w:], blocks) ** 2

        found = peaks.local_peaks(squared, grid, _CLOSE**2, 1e-3, 1.0)
        return [at for at, value in found if value > _CLOSE**2 and 0 < at < peaks.HIGHEST]

    def high(self) -> list[float]:
        """A worst gain that is low may yet be close to infinite."""
        return list(self.known) if self._measure.skewed else super().high()

    def pieces(
        self, frequencies: list[float], responses: Responses, entries: Entries, flanked: int
    ) -> Pieces:
        """A worst gain is linearized through μ at the top level, which is far closer to linear."""
        measure, top, self._ceiling = self._measure, self.top, math.inf
        if measure.skewed:
            M, level = self._weights * responses.zw, math.log(top)
            values, variables, orders = measure.at_level(M, self._nearest(frequencies), level)
            sizes = np.exp(values)
        else:
            self._steps = _STEPS_FOR_FLANKS
            sizes = np.sqrt(self.squared(frequencies)) / top
            _, variables, orders = self._nearest(frequencies)
        zw, zu, yw, yu = self._scaled(responses, variables)
        norm, plain = SchattenNorm(zw, orders), len(zw) - 3 * flanked
        others = measure.branches(zw, norm)
        # By piece, first one for each frequency: the derivative of its logarithm in the whole gain.
        at = np.r_[: len(zw), others.at]
        gradients = np.concatenate([norm.gradient, others.gradients])
        slopes = measure.slope(zw[at], gradients)
        sizes = np.r_[sizes, sizes[others.at] * others.ratios]
        whole = zu[at].mT @ gradients.conj() @ yw[at].mT / slopes[:, None, None]
        rows, columns = entries
        heights, rates = 1 + (sizes - 1) / slopes, sizes[:, None] * whole[:, rows, columns].real
        listed = (sizes > LOWEST) & ((at < plain) | ((at - plain) % 3 == 1))

        def hessian(shares: Matrix, rounding: float) -> Matrix:
            weights = np.bincount(at[listed], shares, len(zw))
            f = weights.nonzero()[0]
            weights = weights[f]
            changes = zu[f].mT[:, rows, :, None] * yw[f][:, columns, None]
            total = np.tensordot(weights, measure.hessian(zw[f], orders[f], changes), 1)
            onward = yu[f].take(columns, 1).take(rows, 2) * whole[f].take(rows, 1).take(columns, 2)
            half = np.tensordot(weights, onward.real, 1)
            total += half + half.T + (rates[f].T * weights).dot(rates[f])
            for sample, weight in zip(f[f >= plain], weights[f >= plain], strict=True):
                below, middle, above = heights[sample - 1 : sample + 2]
                shift = rates[sample + 1] - rates[sample - 1]  # as the peak moves
                sharpness = max(2 * middle - below - above, rounding / 100)
                total += (weight / (4 * sharpness) * shift)[:, None] * shift
            return np.asarray(total)

        return Pieces(heights[listed], rates[listed], hessian)
