"""A bound on a goal's value, for every blend of some tubes.

Each figure but the rise time is convex in the response and its final value, so no blend is worse
than the worst tube. The rise time is at most from the first tube's start to the last one's end.
"""

import math
from typing import NamedTuple

import numpy as np

from certune.equations.transient import Curve, Transient, time_of_sample
from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball
from certune.verify.time.inverses import ROOM


class Tube(NamedTuple):
    """A response less its final value: within `radii` of straight lines through `values`.

    After the last point the tube only narrows. In discrete time the times count samples.
    `norm` bounds the part of the error that decays, and `slack` is the rest of the radii.
    The response itself is within `spread` of the lines plus the middle of `final`.
    """

    times: Matrix
    values: Matrix
    radii: Matrix
    spread: Matrix
    final: Ball
    slack: Matrix
    norm: float

    def scaled(self, factor: float) -> "Tube":
        size = abs(factor) * ROOM
        values, rounding = factor * self.values, 1e-15 * size * np.abs(self.values)
        radii, spread, slack = (size * r + rounding for r in (self.radii, self.spread, self.slack))
        return Tube(self.times, values, radii, spread, self.final * factor, slack, size * self.norm)


def bound_on(transient: Transient, tubes: list[Tube], period: float, decay: float) -> float:
    """For one output and input. It is infinite where the tubes do not show a value."""
    factor = transient.size
    if transient.is_relative:
        factor = 1 / float(tubes[0].final.mid)
    tubes = [tube.scaled(factor) for tube in tubes]
    if transient.is_relative and not all(tube.final.low > 0 for tube in tubes):
        return math.inf
    if transient.kind == "rise-time":
        return _rise_time(tubes, transient.limits, period)
    found = np.max([_bound(transient, tube, period, decay) for tube in tubes])
    return math.inf if math.isnan(found) else float(found)


def _bound(transient: Transient, tube: Tube, period: float, decay: float) -> float:
    times, values, radii, _, final, slack, norm = tube
    match transient.kind:
        case "overshoot":
            return float(max((values + radii).max(), 0) / final.low * ROOM)
        case "undershoot":
            return float(max((radii - values).max() / final.low * ROOM - 1, 0))
        case "settling-time":
            band = transient.level or transient.within * float(final.low)
            return _last_above(times, (np.abs(values) + radii) * ROOM - band, period)
        case "iae" if period:  # by Cauchy and Schwarz
            return float(period * ((np.abs(values) + slack).sum() + norm / decay**0.5) * ROOM)
        case "iae":
            return _integral(times, np.abs(values) + slack) + norm / math.sqrt(2 * decay) * ROOM
        case "l2":
            return math.sqrt(_integral(times, (np.abs(values) + slack) ** 2)) * ROOM + norm
    zero = ((0.0, 0.0),)
    lower, upper = (zero, zero) if transient.kind == "peak" else (transient.lower, transient.upper)
    sides = (
        _above(upper, tube, transient.window, period),
        _above(tuple((t, -v) for t, v in lower), tube.scaled(-1), transient.window, period),
    )
    return float(np.max(sides))


def _integral(times: Matrix, values: Matrix) -> float:
    """Of a function that is convex between the points."""
    return float((np.diff(times) + 1e-15 * times[1:]) @ (values[1:] + values[:-1]) / 2 * ROOM)


def _above(curve: Curve, tube: Tube, window: tuple[float, float], period: float) -> float:
    """The most by which a tube is above a curve within a window."""
    if not curve:
        return -math.inf
    (knots, levels), (start, end) = np.transpose(curve), window
    times, tops = tube.times * (period or 1), tube.values + tube.spread + tube.final.mid
    # Both sides of each mark count, for jumps and for rounded times. A sample's time is rounded
    # as a user would write it, so that one on a mark is exactly on it.
    marks = np.append(knots, [start, min(end, 1e300)])
    if period:
        marks = np.append(np.floor(marks / period), np.ceil(marks / period)) * period
    else:
        marks = np.outer(marks, [1 / ROOM, ROOM]).ravel()
    times, tops = np.append(times, marks), np.append(tops, np.interp(marks, times, tops))
    lowest = np.minimum(
        *(np.interp(times * side, knots, levels) for side in (1 / ROOM**2, ROOM**2))
    )
    lowest[times == 0] = levels[knots <= max(knots[0], 0)].min() if knots[0] == 0 else levels[0]
    counts = (start <= times * ROOM**2) & (times <= end * ROOM**2)
    room = (ROOM - 1) * (np.abs(tops) + np.abs(lowest) + tube.final.magnitude)
    return float((tops - lowest + room)[counts].max())


def _last_above(times: Matrix, values: Matrix, period: float) -> float:
    """A time after which these lines are below zero."""
    (above,) = np.nonzero(~(values < 0))
    if not len(above) or above[-1] == len(values) - 1:
        return math.inf if len(above) else 0.0
    if period:
        return time_of_sample(int(above[-1]), period)
    return _crossing(times, values, above[-1] + 1) * ROOM


def _crossing(times: Matrix, values: Matrix, index: int) -> float:
    """Where the line to this point passes zero."""
    before, after = values[index - 1 : index + 1] if index else (0.0, 1.0)
    start = times[max(index - 1, 0)]
    return float(start + (times[index] - start) * before / (before - after))


def _rise_time(tubes: list[Tube], limits: tuple[float, float], period: float) -> float:
    starts, reached = [], []
    for times, values, radii, _, final, *_ in tubes:
        room = radii + (ROOM - 1) * (np.abs(values) + final.high)
        early = values + room + (1 - limits[0]) * final.high
        late = values - room + (1 - limits[1]) * final.low
        if not (late > 0).any() or np.isnan(early).any():
            return math.inf
        first = int((early >= 0).argmax()) if limits[0] else 0
        starts.append(first if period else _crossing(times, early, first) / ROOM)
        reached.append((times, late))
    if period:
        count = max(len(times) for times, _ in reached)
        together = (
            np.min([np.pad(late, (0, count - len(late)), "edge") for _, late in reached], 0) > 0
        )
        return (
            time_of_sample(int(together.argmax() - min(starts)), period)
            if together.any()
            else math.inf
        )
    end = max(_crossing(times, late, int((late > 0).argmax())) for times, late in reached) * ROOM
    together = all(np.interp(end, times, late) > 0 for times, late in reached)
    return float(end - min(starts)) * ROOM if together else math.inf
