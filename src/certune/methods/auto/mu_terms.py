"""Peaks of μ and of the worst gain under uncertain blocks.

The scalings are optimal at each frequency and for each gain, and the Hessian allows for how they
follow the gain. So one descent does what D-K iteration does by turns, and no scaling is fitted.
"""

import math
from dataclasses import dataclass

import numpy as np

from certune.methods.auto.derivatives import Entries, Responses
from certune.methods.auto.frequency_terms import FrequencyTerm, Gains, Sweep
from certune.methods.auto.pieces import Pieces
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu_estimates import mu_estimate
from certune.numerics.smooth_mu import Scalings, SmoothMu


@dataclass(frozen=True, eq=False)
class MuTerm(FrequencyTerm):
    """The peak of a `measure` of the response, whose rows are first multiplied by `weights`."""

    measure: SmoothMu
    weights: Matrix

    @property
    def cost(self) -> float:
        return super().cost + 1500 + 150 * len(self.weights) ** 2

    def gains(self, loop: Sweep, limit: float) -> Gains:
        return ScaledGains(self, loop, limit)


class ScaledGains(Gains):
    """The same as `Gains`, under the best scalings at each frequency."""

    def __init__(self, term: MuTerm, loop: Sweep, limit: float) -> None:
        super().__init__(loop.response)
        self._measure, self._weights = term.measure, term.weights[:, None]
        self._ceiling = math.log(limit) if limit else -math.inf
        # A requirement matters only near its limit.
        self._highest = -math.inf if term.spec.minimized else math.log(term.spec.limit) - 0.02
        self._found: dict[float, tuple[Matrix, float]] = {}

    def _measured(self, frequencies: list[float]) -> Matrix:
        M = self._weights * self.response(frequencies)
        if not np.isfinite(M).all():
            raise np.linalg.LinAlgError("The frequency response is not finite.")
        found = self._measure.minimized(
            M, self._start(frequencies, M), self._highest, self._ceiling
        )
        self._highest = max(self._highest, float(found.values.max()))
        self._found.update(zip(frequencies, zip(*found[1:], strict=True), strict=True))
        return np.exp(found.values)

    def _start(self, frequencies: list[float], M: ComplexMatrix) -> Scalings:
        """Between frequencies that are close and done, the scalings are interpolated."""
        done = np.array(sorted(self._found))
        after = np.searchsorted(done, frequencies)
        inside = (after > 0) & (after < len(done))
        if not inside.all() or (done[after] > 1.25 * done[after - 1]).any():
            return self._measure.start(M)
        (below, first), (above, second) = (
            self._at(done[side].tolist()) for side in (after - 1, after)
        )
        shares = ((frequencies - done[after - 1]) / (done[after] - done[after - 1]))[:, None]
        orders = np.minimum(first, second)
        return Scalings(np.zeros(len(M)), below + shares * (above - below), orders)

    def _at(self, frequencies: list[float]) -> tuple[Matrix, Matrix]:
        variables, orders = zip(*(self._found[each] for each in frequencies), strict=True)
        return np.array(variables), np.array(orders)

    def estimate(self, responses: ComplexMatrix) -> Matrix:
        skewed, M = self._measure.skewed, self._weights * responses
        level = max(self.known.values()) + 1e-100 if skewed else 1.0
        M[:, :skewed] /= level
        return level * mu_estimate(M, self._measure.blocks)

    def scaled(self, frequencies: list[float], responses: Responses) -> Responses:
        if all(each in self._found for each in frequencies):
            variables = self._at(frequencies)[0].copy()
        else:
            variables = self._measure.start(self._weights * responses.zw).variables
        if self._measure.skewed:  # below the top level, a change matters that much less
            variables[:, 0] = np.maximum(variables[:, 0], self._highest)
        return self._scaled(responses, variables)

    def _scaled(self, responses: Responses, variables: Matrix) -> Responses:
        zw, zu, yw, yu = responses
        left, right = self._measure.factors(variables)
        left = left * self._weights
        return Responses(left * zw * right, left * zu, yw * right, yu)

    def pieces(
        self, frequencies: list[float], responses: Responses, entries: Entries, flanked: int
    ) -> Pieces:
        top, self._ceiling = max(self.known.values()), math.inf
        sizes = np.sqrt(self.squared(frequencies)) / top
        if not np.isfinite(sizes).all():
            raise np.linalg.LinAlgError("The worst gain is not finite.")
        variables, orders = self._at(frequencies)
        zw, zu, yw, yu = self._scaled(responses, variables)
        rows, columns = entries
        # The derivative of the value's logarithm in the whole gain, by frequency.
        whole = zu.mT @ self._measure.gradient(zw, orders).conj() @ yw.mT
        slopes, plain = whole[:, rows, columns].real, len(zw) - 3 * flanked
        at = np.r_[:plain, plain + 1 : len(zw) : 3]

        def hessian(shares: Matrix, rounding: float) -> Matrix:
            f = at[shares.nonzero()[0]]
            weights = shares[shares.nonzero()] * sizes[f]
            changes = zu[f].mT[:, rows, :, None] * yw[f][:, columns, None]
            total = np.tensordot(weights, self._measure.hessian(zw[f], orders[f], changes), 1)
            onward = yu[f].take(columns, 1).take(rows, 2) * whole[f].take(rows, 1).take(columns, 2)
            onward = np.tensordot(weights, onward.real, 1)
            total += onward + onward.T + (slopes[f].T * weights).dot(slopes[f])
            for sample, weight in zip(f[f >= plain], weights[f >= plain], strict=True):
                below, middle, above = sizes[sample - 1 : sample + 2]
                shift = above * slopes[sample + 1] - below * slopes[sample - 1]
                sharpness = max(2 * middle - below - above, rounding / 100)
                total += (weight / (4 * middle * sharpness) * shift)[:, None] * shift
            return np.asarray(total)

        return Pieces(sizes[at], sizes[at, None] * slopes[at], hessian)
