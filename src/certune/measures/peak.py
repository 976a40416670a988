"""The peak gain over frequency or over a band, with true delays.

Its pieces are the large singular values at the local peaks, and at samples between them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.measures.base import Evaluation, Measure, Pieces
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu import largest_singular_value
from certune.systems import peaks, ripple
from certune.systems.loops import ClosedLoops, Entries, OpenLoops, Responses
from certune.systems.peaks import HIGHEST, Peaks, Samples, squared_gains

LOWEST = 0.5  # singular values below this share of the top are no pieces
_TOLERANCE = 3e-5  # of the squared gain: below the search's own
_ACTIVE = 0.02  # a requirement that is further below its limit need not be known closely
_SHARP = 10.0  # a resonance that is this many times its width moves off any fixed frequency
_FLANKS = np.array([-0.05, 0, 0.05])  # beside a peak, in its width
_MOST_PEAKS = 12  # for each loop


@dataclass(frozen=True, eq=False)
class PeakGain(Measure):
    """The `band` is per sample in discrete time. `limit` is finite for a requirement."""

    axis: ClassVar[str | None] = "frequency"
    band: tuple[float, float] = (0.0, math.inf)
    limit: float = math.inf

    def cost(self, loops: OpenLoops) -> float:
        own = len(loops.matrix) * (40 + 2 * loops.rational_order**2)
        return (600 + own) * (1 + bool(loops.delays.size))

    def gains(self, loops: ClosedLoops, ceiling: float) -> "Gains":
        return Gains(loops)

    def evaluate(
        self, loops: ClosedLoops, ceiling: float = math.inf, suspects: Sequence[float] = ()
    ) -> Evaluation:
        gains, discrete = self.gains(loops, ceiling), loops.discrete
        low, high = (peaks.to_warped(edge, discrete) for edge in self.band)
        band = min(low, HIGHEST / 4), high
        grid = frequency_grid(loops, band, [peaks.to_warped(at, discrete) for at in suspects])
        samples, values = grid, gains.squared(grid)
        top = math.sqrt(values.max())
        room = max(1 - top / self.limit - _ACTIVE, 0) if self.limit < math.inf else 0.0
        if top <= ceiling and loops.delays.any():
            far = ripple.high_samples(loops, band, gains.estimate, 0.9 * top / (1 - room / 2))
            if len(far.loops):
                samples, values = peaks.merged(samples, values, far, gains.squared(far))
        tolerance = _TOLERANCE + 0.03 * room
        found = peaks.local_peaks(gains.squared, samples, values, tolerance, ceiling * ceiling)
        highest = found.highest
        tops = np.sqrt(found.values[highest])

        def pieces() -> Pieces:
            top, worst = float(tops.max()), int(tops.argmax())
            listed, flanked = _places_of_pieces(
                loops, found, samples.take(gains.high(values)), band
            )
            own = gains.pieces(listed, top, flanked)
            return own._replace(
                responses=lambda: gains.scaled(across(loops, grid.of_loop(worst)), top)
            )

        at = peaks.from_warped(found.samples.frequencies[highest], discrete)
        return Evaluation(tops, pieces, at)


@dataclass(eq=False)
class Gains:
    """What `PeakGain` takes the peak of: the largest singular value."""

    loops: ClosedLoops

    def response(self, samples: Samples) -> ComplexMatrix:
        G = self.loops.transfer(samples.loops, samples.points(self.loops.discrete))
        if not np.isfinite(G).all():
            raise np.linalg.LinAlgError("The frequency response is not finite.")
        return G

    def squared(self, samples: Samples) -> Matrix:
        return squared_gains(self.response(samples))

    @property
    def estimate(self) -> ripple.Size:
        """A quick value for any responses. It need only be fair near the top."""
        return largest_singular_value

    def high(self, squares: Matrix) -> np.ndarray:
        """Where among these values a step might put the top."""
        return np.asarray(squares >= LOWEST**2 * squares.max())

    def scaled(self, responses: Responses, top: float) -> Responses:
        """The responses whose largest singular value is the value."""
        return responses

    def pieces(self, samples: Samples, top: float, flanked: int) -> Pieces:
        responses = self.loops.responses(samples.loops, samples.points(self.loops.discrete))
        return singular_value_pieces(responses, self.loops.entries, top, flanked)


def frequency_grid(
    loops: ClosedLoops, band: tuple[float, float] = (0.0, HIGHEST), more: Sequence[float] = ()
) -> Samples:
    """Samples that bracket every peak but those of the delays' ripple far out."""
    (low, high), delayed = band, loops.delays.any()
    fixed = [low, *(share * at for at in more for share in (0.98, 1.0, 1.02))]
    if high < HIGHEST:
        fixed += math.sqrt(low * high) or high / 2, high
    else:
        fixed += [1.5 * low, 2 * low] + [high] * (not delayed)
    tables = [peaks.frequencies_near(peaks.continuous_poles(loops.poles, loops.discrete))]
    tables += [ripple.first_periods(loops)] if delayed else []
    if not (loops.poles.size or delayed):
        fixed.append(1.0)  # a peak is sought among three samples
    return Samples.of(*tables, np.array([fixed] * len(loops)), band=band)


def across(loops: ClosedLoops, samples: Samples) -> Responses:
    """The responses at those of the samples that are not on a sharp resonance."""
    poles = peaks.continuous_poles(loops.poles, loops.discrete)
    samples = samples.take(peaks.is_off_resonance(samples, poles, _SHARP))
    return loops.responses(samples.loops, samples.points(loops.discrete))


def _places_of_pieces(
    loops: ClosedLoops, found: Peaks, high: Samples, band: tuple[float, float]
) -> tuple[Samples, int]:
    """Samples for `singular_value_pieces`, and how many flanked peaks they end with."""
    poles = peaks.continuous_poles(loops.poles, loops.discrete)
    heights = found.values[found.maxima]
    order = (-heights).argsort()[: _MOST_PEAKS * len(loops)]
    tops = found.samples.take(
        np.sort(found.maxima[order[heights[order] >= LOWEST**2 * heights.max()]])
    )
    is_inner = (band[0] < tops.frequencies) & (tops.frequencies < band[1])
    at, frequencies = tops.take(is_inner)
    widths = np.abs(poles[at] - 1j * frequencies[:, None]).min(axis=1, initial=HIGHEST)
    widths = np.minimum(widths, frequencies)
    if loops.delays.any():
        widths = np.minimum(widths, 1 / loops.delays.max())
    flanked = Samples(at.repeat(3), (frequencies[:, None] + widths[:, None] * _FLANKS).ravel())
    plain = high.take(peaks.is_off_resonance(high, poles, _SHARP)).joined(tops.take(~is_inner))
    return plain.joined(flanked), len(at)


def singular_value_pieces(
    responses: Responses, entries: Entries, peak: float, flanked: int = 0
) -> Pieces:
    """The large singular values of zw at each sample. `peak` is the largest of all.

    The last ``3 · flanked`` samples are, for each of so many local peaks, one just below it,
    its own, and one as far above. They tell how the peak shifts, which is most of its curvature if
    it is sharp.
    """
    zw, zu, yw, yu = responses
    rows, columns = entries
    if zw.shape[1] < zw.shape[2]:  # the transpose has the smaller Gram matrix
        zw, zu, yw, yu, rows, columns = zw.mT, yw.mT, zu.mT, yu.mT, columns, rows
    zw, zu, plain = zw / (peak or 1), zu / (peak or 1), len(zw) - 3 * flanked
    if zw.shape[2] == 1:
        squares, left, right = squared_gains(zw)[:, None], zw.conj().mT @ zu, yw.mT
    else:
        squares, vectors = np.linalg.eigh(zw.conj().mT @ zw)
        left, right = (zw @ vectors).conj().mT @ zu, (yw @ vectors).mT
    # By sample, singular vector and entry. In these vectors, an entry changes the Gram matrix
    # by the outer product of left and right, plus its adjoint.
    left, right = left.take(rows, 2), right.take(columns, 2)
    sizes = np.sqrt(np.maximum(squares, 1e-30))
    slopes = (left * right).real / sizes[:, :, None]
    listed = sizes > LOWEST
    listed[plain::3] = listed[plain + 2 :: 3] = False
    at, rank = listed.nonzero()
    if not len(at):
        raise np.linalg.LinAlgError("A norm that is zero has no derivatives.")

    def hessian(shares: Matrix, rounding: float) -> Matrix:
        active, rounding = shares.nonzero()[0], rounding / peak
        f, r, shares = at[active], rank[active], shares[active]
        weights = (shares / sizes[f, r])[:, None]
        lefts, rights, own, pushes = left[f, r], right[f, r], slopes[f, r], zu.take(f, 0)
        onward = yu.take(f, 0).take(columns, 1).take(rows, 2)
        spread = (pushes.conj().mT @ pushes).take(rows, 1).take(rows, 2)
        first = (2 * lefts)[:, :, None] * onward + rights.conj()[:, :, None] * spread
        total = (first * (weights * rights)[:, None]).real.sum(axis=0) - (weights * own).T.dot(own)
        for sample, k, share in zip(f.tolist(), r.tolist(), shares.tolist(), strict=True):
            if sample >= plain:
                below, top, above = sizes[sample - 1 : sample + 2, k].tolist()
                shift = slopes[sample + 1, k] - slopes[sample - 1, k]
                sharpness = max(2 * top - below - above, rounding / 100)
                total += (share / (4 * sharpness) * shift)[:, None] * shift
        if squares.shape[1] > 1:
            # Each lower singular value repels an active one, the more the closer it is.
            gaps = np.maximum(squares[f, r][:, None] - squares.take(f, 0), rounding)
            repulsion = weights * (np.arange(squares.shape[1]) < r[:, None]) / gaps
            mixing = lefts[:, None] * right.take(f, 0) + (left.take(f, 0) * rights[:, None]).conj()
            mixing = mixing.reshape(repulsion.size, -1)
            total += (mixing.conj().T * repulsion.ravel()).dot(mixing).real
        return np.asarray((total + total.T) * (peak / 2))

    return Pieces(peak * sizes[at, rank], peak * slopes[at, rank], hessian)
