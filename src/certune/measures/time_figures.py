"""The figures of one response in time, as `Transient` defines them, and their gradients."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from certune.equations.transient import Curve, Transient, time_of_sample
from certune.numerics.arrays import Mask, Matrix
from certune.systems.piecewise import Piecewise
from certune.systems.simulation import FINE

_MOST_MAXIMA = 12
_ZOOM = np.linspace(0, 1, 49)  # two rounds of it place a maximum to 0.002 of a sample's width
_NEGLIGIBLE = 1e-8  # of the response's largest value
_JUMP = 1e-3  # of the same: more than a simulation's error leaves between two steps
# In a search, ripple that comes within `_ROOM` of the band counts as outside it, which leaves a
# proof its room. Lower ripple counts with its time, times its share of the band to this power.
_ROOM, _RIPPLE_POWER = 0.03, 20

# The response grows without bound, returns to 0, passes an impulse on, or creeps up to its end.
Cause = Literal["grows", "returns", "passes", "creeps"]
Excess = Callable[[Matrix, Matrix], Matrix]  # of times and the response's values at them


class Figures(NamedTuple):
    """Numbers of which the largest is the value, each with the time at which it is attained.

    `gradients` takes the response's derivatives in some gains, and gives those of the numbers.
    """

    values: Matrix
    times: Matrix
    gradients: Callable[[Piecewise], Matrix]
    noise: float = 0.0  # how far the error of a fine simulation may move the value

    @property
    def worst(self) -> tuple[float, float]:
        index = self.values.argmax()
        return float(self.values[index]), float(self.times[index])


def _constant(value: float) -> Figures:
    return Figures(np.array([value]), np.zeros(1), lambda slope: 0 * slope.final[None])


def driven_by(transient: Transient, step: Piecewise) -> Piecewise:
    """The response to the transient's input, from that to a unit step."""
    return (step.derivative() if transient.signal == "impulse" else step) * transient.size


def why_infinite(transient: Transient, step: Piecewise) -> Cause | None:
    """The cause, if this response to a unit step leaves the figure without a finite value."""
    size = np.abs(step.samples[1]).max(initial=0)
    if not math.isfinite(size):
        return "grows"
    if transient.is_relative and abs(step.final) <= _NEGLIGIBLE * size:
        return "returns"
    if transient.signal == "impulse" and not step.period:
        jumps = np.abs(step.jumps[step.edges[:-1] < step.resolved])
        if jumps.max(initial=0) > _JUMP * size:
            return "passes"
    # A response that only tends to its final value never reaches it.
    is_whole = transient.kind == "rise-time" and transient.limits[1] == 1
    if is_whole and not _reached(step * (1 / float(step.final)), (1,))[1].any():
        return "creeps"
    return None


def figures(transient: Transient, step: Piecewise, continuous: bool = False) -> Figures:
    """Of one output, from its response to a unit step in one input.

    A settling time jumps as ripple crosses the band, and in discrete time so does a rise time. If
    `continuous`, a value that does not jump stands in for them. It errs on the safe side.
    """
    # A quick simulation leaves small jumps of its own, and true ones are refused before a search.
    if why_infinite(transient, step) not in (None, continuous and "passes"):
        return _constant(math.inf)
    final = float(step.final) * transient.size
    response = driven_by(transient, step) * (1 / final if transient.is_relative else 1)
    match transient.kind:
        case "settling-time":
            found = _settling(response, transient.level or transient.within, continuous)
        case "rise-time":
            found = _rise(response, transient.limits, continuous)
        case "iae":
            found = _absolute_error(response)
        case "l2":
            found = _constant(math.sqrt((response - response.final).energy))
        case _:
            found = _outside(response, *_curves(transient), transient.window)
    if transient.kind != "envelope" and not continuous:
        found = found._replace(values=np.maximum(found.values, 0.0))

    def gradients(slope: Piecewise) -> Matrix:
        slope = driven_by(transient, slope)
        if transient.is_relative:
            moved = response.coefficients[..., None] * slope.final
            slope = Piecewise(slope.edges, (slope.coefficients - moved) / final, slope.period)
        return found.gradients(slope)

    return found._replace(gradients=gradients)


def _curves(transient: Transient) -> tuple[Curve, Curve]:
    """The lower and the upper one, for a figure that is a distance outside them."""
    zero, one = ((0.0, 0.0),), ((0.0, 1.0),)
    fixed = {"overshoot": ((), one), "undershoot": (zero, ()), "peak": (zero, zero)}
    return fixed.get(transient.kind, (transient.lower, transient.upper))


def _outside(response: Piecewise, lower: Curve, upper: Curve, window: Sequence[float]) -> Figures:
    slack, (start, end) = 1e-9 * response.period, window
    marks = [start, *[end] * (end < math.inf), *(time for time, _ in lower + upper)]

    def sides(times: Matrix, values: Matrix) -> tuple[Matrix, Matrix]:
        return _beyond(lower, -1, times, values, slack), _beyond(upper, 1, times, values, slack)

    def excess(times: Matrix, values: Matrix) -> Matrix:
        counts = (start - slack <= times) & (times <= end + slack)
        return np.where(counts, np.maximum(*sides(times, values)), -math.inf)

    times, values = _maxima(response, excess, marks)
    if not len(times):  # the window is beyond what a very slow response lets be simulated
        return _constant(math.inf)
    signs = np.where(np.greater(*sides(times, response(times))), -1, 1)
    size = float(np.abs(response.samples[1]).max())
    return Figures(
        np.where(np.abs(values) > _NEGLIGIBLE * size, values, 0.0),
        _named(response, times),
        lambda slope: signs[:, None] * slope(times),
        10 * FINE.tolerance * size,
    )


def _beyond(curve: Curve, sign: int, times: Matrix, values: Matrix, slack: float) -> Matrix:
    """How far the values are above a curve or, with a negative sign, below it."""
    if not curve:
        return np.full(times.shape, -math.inf)
    knots, levels = np.array(curve).T
    sides = [times] if np.diff(knots).all() else [times + slack, times * (1 - 1e-15) - slack]
    return np.asarray(np.max([sign * (values - np.interp(at, knots, levels)) for at in sides], 0))


def _maxima(response: Piecewise, excess: Excess, marks: Sequence[float]) -> tuple[Matrix, Matrix]:
    """Times and values of the highest local maxima. The excess may have kinks at `marks`."""
    times, values = response.samples
    quantum = _NEGLIGIBLE * np.abs(values).max() or 1.0
    added = np.array(marks, dtype=float)
    if period := response.period:
        added = period * np.append(np.floor(added / period), np.ceil(added / period))
    added = np.sort(added[(added <= response.resolved) | (added > response.edges[-1])])
    places = times.searchsorted(added)
    if len(added):
        order = np.append(np.arange(len(times)), places - 0.5).argsort(kind="stable")
        times, values = np.append(times, added)[order], np.append(values, response(added))[order]
    found = excess(times, values)
    rounded = np.concatenate([[-math.inf], np.round(found / quantum), [-math.inf]])
    (peaks,) = np.nonzero((rounded[:-2] < rounded[1:-1]) & (rounded[1:-1] >= rounded[2:]))
    peaks = peaks[np.argsort(-rounded[peaks + 1], kind="stable")[:_MOST_MAXIMA]]
    best, highest, rows = times[peaks], found[peaks], np.arange(len(peaks))
    low, high = times[np.maximum(peaks - 2, 0)], times[np.minimum(peaks + 2, len(times) - 1)]
    for _ in range(0 if period else 2):
        grid = low[:, None] + (high - low)[:, None] * _ZOOM
        found = excess(grid, response(grid))
        at = found.argmax(axis=1)
        higher = found[rows, at] > highest
        best, highest = np.where(higher, grid[rows, at], best), np.maximum(found[rows, at], highest)
        low, high = grid[rows, np.clip([at - 1, at + 1], 0, len(_ZOOM) - 1)]
    return best, highest


def _crossings(response: Piecewise, before: Matrix, after: Matrix, level: Matrix | float) -> Matrix:
    """For each pair of times on opposite sides of a level, the time between them that is on it."""
    rows = np.arange(len(before))
    for _ in range(1 if response.period else 2):
        grid = before[:, None] + (after - before)[:, None] * _ZOOM
        values = response(grid) - np.reshape(level, (-1, 1))
        at = np.maximum((values * values[:, :1] <= 0).argmax(axis=1), 1)
        before, after, near, far = (each[rows, at - k] for each in (grid, values) for k in (1, 0))
    shares = np.divide(near, near - far, out=np.zeros(len(near)), where=near * far < 0)
    return np.asarray(before + (after - before) * np.where(far, shares, 1))


def _crossing_gradients(response: Piecewise, times: Matrix, slope: Piecewise) -> Matrix:
    """How the times of crossing a level move. One that is at a jump does not."""
    index = response.edges[1:-1].searchsorted(times)
    step = 1e-5 * response.widths[index]
    rates = (response(times + step) - response(times - step) * (times > step)) / (2 * step)
    return -slope(times) / np.where(rates * times, rates, math.inf)[:, None]


def _settling(response: Piecewise, band: float, continuous: bool) -> Figures:
    factor = 1 / band / (1 - _ROOM * continuous)
    error = (response - response.final) * factor
    times, values = error.samples
    # Later maxima may pass the band between two samples. The first one is only a flank.
    last = times[np.abs(values) > 1].max(initial=-1.0)
    peaks, heights = _maxima(error, lambda at, values: np.abs(values) * (at >= last), ())
    last = peaks[heights > 1].max(initial=last)
    if last < 0:
        ends = np.zeros(0)
    elif (error.period and not continuous) or last >= times[-1]:
        ends = _named(error, np.array([last]))
    else:
        start, inside = np.array([last]), times[times > last][:1]
        ends = _crossings(error, start, inside, np.sign(error(start)))
    ripple = (peaks > last) & (heights > 0.5) & continuous
    peaks, heights = peaks[ripple], error(peaks[ripple])
    counted = peaks * np.abs(heights) ** _RIPPLE_POWER
    if not len(ends) + len(peaks):
        return _constant(0.0)

    def gradients(slope: Piecewise) -> Matrix:
        slope = (slope - slope.final) * factor
        rates = (error(peaks + (step := 1e-4 * peaks)) - heights) + (error(peaks - step) - heights)
        turned = slope(peaks + step) - slope(peaks - step)
        moving = (np.abs(rates) > 0) & (np.abs(rates) < 1e-3) & (not error.period)
        drift = -turned * np.divide(5e-5, rates, out=np.zeros(len(peaks)), where=moving)[:, None]
        of_ripple = counted[:, None] * (_RIPPLE_POWER * slope(peaks) / heights[:, None] + drift)
        return np.vstack([_crossing_gradients(error, ends, slope), of_ripple])

    return Figures(np.append(ends, counted), np.append(ends, peaks), gradients)


def _reached(response: Piecewise, levels: Sequence[float]) -> tuple[Matrix, Mask]:
    """Times that include the maxima, and by time and level whether the response is that high."""
    maxima = _maxima(response, lambda _, values: values, ())[0]
    times = np.sort(np.append(response.samples[0], maxima))
    values = response(times)[:, None]
    if response.period:  # a deadbeat response arrives, up to rounding, in one long stride
        arrives = (np.abs(values - 1) < 1e-12) & (np.abs(np.roll(values, 1) - 1) > 1e-6)
        values = np.where(arrives & (times[:, None] < response.edges[-1]), 2, values)
    return times, values >= np.where(np.equal(levels, 1), 1 + _NEGLIGIBLE, levels)


def _rise(response: Piecewise, limits: Sequence[float], continuous: bool) -> Figures:
    (times, reached), levels = _reached(response, limits), np.array(limits)
    if not reached[:, 1].any():  # within the time that was resolved
        return _constant(0.0)
    first = reached.argmax(axis=0) * (levels > 0)
    if response.period and not continuous:
        return _constant(0.0)._replace(
            values=_named(response, np.diff(times[first])), times=_named(response, times[first[1:]])
        )
    ends = _crossings(response, times[np.maximum(first - 1, 0)], times[first], levels)
    return Figures(
        np.diff(ends),
        ends[1:],
        lambda slope: np.diff(_crossing_gradients(response, ends, slope), axis=0),
    )


def _absolute_error(response: Piecewise) -> Figures:
    error = response - response.final
    times, values = error.samples
    (visible,) = np.nonzero(np.abs(values) > _NEGLIGIBLE * np.abs(values).max())
    end = times[visible[-1:]] if len(visible) else np.zeros(1)
    if error.period:
        weights = error.period * np.sign(values)
        return Figures(
            np.array([weights @ values]),
            _named(error, end),
            lambda slope: weights[None] @ (slope - slope.final)(times),
        )
    (changes,) = np.nonzero(np.diff(np.sign(values[visible])))
    zeros = _crossings(error, times[visible[changes]], times[visible[changes + 1]], 0.0)
    cuts = np.concatenate([[0], zeros, times[-1:]])
    areas = np.diff(error.integral()(cuts))

    def gradients(slope: Piecewise) -> Matrix:
        return np.sign(areas[None]) @ np.diff((slope - slope.final).integral()(cuts), axis=0)

    return Figures(np.abs(areas).sum(keepdims=True), end, gradients)


def _named(response: Piecewise, times: Matrix) -> Matrix:
    """In discrete time, the times of the nearest samples as a user would write them."""
    if not (period := response.period):
        return times
    return np.array([time_of_sample(round(time / period), period) for time in times])
