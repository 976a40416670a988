"""True delays at high frequency, where their Padé filters no longer follow them."""

import math

import numpy as np

from certune.numerics.arrays import Mask, Matrix
from certune.systems import peaks, sweep
from certune.systems.delay_poles import pade_reach
from certune.systems.loops import ClosedLoops
from certune.systems.peaks import Samples

Size = sweep.Measure

_LAG_STEP = 0.7  # radians of the longest delay between neighbouring samples
_FIRST_LAGS = _LAG_STEP * np.arange(20)  # always sampled: two periods of the ripple
_FAR_STEP = 0.35  # between samples of what is smooth, in the logarithm of frequency
_WINDOWS, _WIDEST_WINDOW = 3, 120  # in which the ripple is sampled further out


def _longest(loops: ClosedLoops) -> Matrix:
    """A column with each loop's longest delay."""
    return np.asarray(loops.for_each(loops.opened.filter_delays).max(axis=1, keepdims=True))


def first_periods(loops: ClosedLoops) -> Matrix:
    """For each loop, frequencies across the ripple's first periods and the plant's own poles."""
    own = loops.for_each(peaks.frequencies_near(loops.opened.poles))
    return np.concatenate([_FIRST_LAGS / _longest(loops), own], axis=1)


def _far_grid(loops: ClosedLoops, lowest: Matrix, highest: float, shift: Matrix | float) -> Samples:
    """From `lowest` to far beyond the poles. What passes no delay is smooth on it."""
    poles = np.concatenate([loops.poles, loops.for_each(loops.opened.poles)], axis=1) - shift
    span = 30 * max((np.abs(poles) / lowest).max(), 1)
    spaced = lowest * np.exp(np.arange(0, math.log(span), _FAR_STEP))
    across = np.where(np.abs(poles.real) < 0.3 * poles.imag, poles, 0)
    across = across[:, across.any(axis=0)]
    return Samples.of(spaced, peaks.frequencies_near(across), band=(lowest, highest))


def high_samples(
    loops: ClosedLoops, band: tuple[float, float], size: Size, level: float
) -> Samples:
    """Some periods of the ripple around each peak of its envelope, where that is above `level`.

    The envelope is the `size` of the response at the worst phases of the delays.
    """

    def envelope(samples: Samples) -> Matrix:
        G = loops.transfer(samples.loops, 1j * samples.frequencies, cut=True)
        return sweep.envelope(G, loops.delays.shape[1], size)

    found = Samples(np.zeros(0, np.intp), np.zeros(0))
    lowest = np.maximum(_FIRST_LAGS[-1] / _longest(loops), band[0])
    if band[1] <= lowest.min():
        return found
    grid = _far_grid(loops, lowest, band[1], 0.0)
    heights = envelope(grid)
    for index in np.unique(grid.loops[heights > level]).tolist():
        delays, own = loops.delays[index], grid.loops == index
        if not delays.any():
            continue
        curve = sweep.Curve(grid.frequencies[own], np.minimum(heights[own], 1e3 * level))
        at, step = curve.frequencies, _LAG_STEP / delays.max()
        count = int(min(14 * delays.max() / delays[delays > 0].min(), _WIDEST_WINDOW))
        centres, tops = sweep.polished(
            lambda at, index=index: envelope(Samples(np.full(len(at), index), at)),  # type: ignore[misc]
            curve,
            level / curve.values.max(),
            0 if at[curve.values.argmax()] < 2 * count * step else 2,
        )
        centres = centres[tops > level][np.argsort(-tops[tops > level])[:_WINDOWS]]
        # Several delays seldom have their worst phases at once: a loose envelope may hide a peak.
        middles = np.append(at[0] / step + count * np.arange(2), centres / step)
        chosen = step * np.unique(middles.round()[:, None] + np.arange(-count, count + 1))
        chosen = chosen[(chosen > at[0] + step / 2) & (chosen < band[1])]
        cells = np.searchsorted(at, chosen).clip(1, len(at) - 1)
        chosen = chosen[np.maximum(curve.values[cells - 1], curve.values[cells]) > level]
        found = found.joined(Samples(np.full(len(chosen), index), chosen))
    return found


def may_have_far_poles(loops: ClosedLoops, edges: Matrix) -> Mask:
    """Which loops may have a pole right of their edge that the Padé filters miss.

    None has if, along Re s = edge, the gain around the delays whose phase is lost is below 1.
    """
    reach, count, longest = pade_reach(loops.opened.pade), loops.delays.shape[1], _longest(loops)
    edges = np.maximum(edges[:, None], -30 / longest)
    own = loops.for_each(loops.opened.poles)
    suspect = np.asarray(((own.real >= edges) & (own.imag > reach / longest)).any(axis=1))
    at, frequencies = _far_grid(loops, reach / longest, peaks.HIGHEST, edges)
    points, delays = edges[at, 0] + 1j * frequencies, loops.delays[at]
    G = loops.transfer(at, points, cut=True)[:, -count:, -count:]
    G = np.nan_to_num(G * np.exp(-points[:, None] * delays)[:, None], nan=1e100)
    if count > 1:
        lost = (frequencies[:, None] * delays >= reach * (1 - 1e-9))[:, None]
        G = np.linalg.solve(np.eye(count) - G * ~lost, G * lost)
    suspect[at[sweep.largest_loop_gain(G) >= 0.9]] = True
    return np.asarray(suspect & loops.delays.any(axis=1))
