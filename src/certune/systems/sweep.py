"""The peaks of a frequency response, with true delays and over a band.

A peak is narrow only beside a pole. So the grid is refined until the characteristic function is
smooth between neighbours, and until it follows the delays' ripple wherever the ripple's envelope
reaches above the highest value so far. The local maxima are then polished.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu import largest_singular_value
from certune.numerics.regions import Poles
from certune.systems.delays import DelaySystem

Band = tuple[float, float]
Measure = Callable[[ComplexMatrix], Matrix]
"""From a stack of responses to a value for each. It must not fall as entries' sizes grow."""

_PER_DECADE = 10
_BESIDE_A_POLE = np.array([-8, -4, -2, -1, -0.45, 0, 0.45, 1, 2, 4, 8])  # in its real part
_LAG_STEP = 0.5  # radians of the longest delay between neighbours
_ROUNDS, _MOST_POINTS = 40, 6000
_MOST_PEAKS = 24


class Curve(NamedTuple):
    frequencies: Matrix
    values: Matrix


def base_grid(system: DelaySystem, band: Band | None = None, shift: float = 0.0) -> Matrix:
    """Finite frequencies that resolve the system without its delays, on the line Re s = shift."""
    A, order = system.parts[0], system.system.order
    poles = np.linalg.eigvals(A[:order, :order]).astype(complex)
    if len(system.delays):  # the loop through a delay has speeds of its own
        closed = np.linalg.eigvals(A[:order, :order] + A[:order, order:] @ A[order:, :order])
        poles = np.concatenate([poles, np.abs(closed)])
    return grid_around(poles, system.delays, system.system.discrete, band, shift)


def grid_around(
    poles: Poles, delays: Matrix, discrete: bool, band: Band | None = None, shift: float = 0.0
) -> Matrix:
    """A logarithmic grid that spans the poles and delays, and is finer beside resonances."""
    if discrete:
        poles = np.log(poles[poles != 0].astype(complex))
    speeds = np.abs(poles)
    speeds = np.r_[speeds[speeds > 1e-13 * speeds.max(initial=0)], 1 / delays[delays > 0]]
    speeds = speeds if len(speeds) else np.ones(1)
    low, high = band or (0.0, math.inf)
    high = min(high, math.pi) if discrete else high
    last = high if high < math.inf else 1e3 * max(speeds.max(), low)
    first = min(max(low, min(speeds.min(), last) / 100), last)
    count = 2 + int(_PER_DECADE * math.log10(last / first)) if last else 0
    spaced = np.geomspace(first or 1, last or 1, count)
    poles = poles[poles.imag > np.abs(poles.real - shift)]
    widths = np.maximum(np.abs(poles.real - shift), 1e-9 * poles.imag)
    beside = (poles.imag[:, None] + widths[:, None] * _BESIDE_A_POLE).ravel()
    grid = np.unique(np.r_[low, spaced, beside].clip(min(low, last), last))
    return np.asarray(grid[np.r_[True, np.diff(grid) > 1e-12 * grid[1:]]])


def sweep(
    system: DelaySystem,
    band: Band | None = None,
    measure: Measure = largest_singular_value,
    budget: int = _MOST_POINTS,
) -> Curve:
    """The measure on a grid that shows every peak that may be the highest.

    `budget` limits the points that are spent on the ripple of delays.
    """
    grid = base_grid(system, band)
    longest = system.delays.max(initial=0)
    if not longest:
        if len(system.delays):
            grid = np.union1d(grid, base_grid(_undelayed(system), band))
        return Curve(grid, _measured(system, measure, grid))
    # Where the ripple never dies down, a few of its periods at the top stand for all of them.
    periods = grid[-1] - np.arange(26 * len(set(system.delays))) * 0.5 * _LAG_STEP / longest
    grid = np.union1d(grid, periods[periods > grid[0]])
    values = _measured(system, measure, grid)
    ceilings = envelope(system.cut.response(grid), len(system.delays), measure)
    rates, last = system.log_derivative(1j * grid), len(grid) + budget
    for _ in range(_ROUNDS):
        widths = np.diff(grid)
        with np.errstate(invalid="ignore"):
            rough = np.abs(np.diff(rates)) * widths > 0.25
            rough |= np.minimum(np.abs(rates[:-1]), np.abs(rates[1:])) * widths > _reach(system)
        rough |= widths * longest > _LAG_STEP
        tops = np.maximum(ceilings[:-1], ceilings[1:])
        # Between two points an envelope may bulge by about as much as it bends around them.
        bends = np.abs(np.diff(np.minimum(ceilings, 1e300), 2, prepend=np.nan, append=np.nan))
        tops += np.nan_to_num(np.fmin(bends[:-1], bends[1:])) / 2
        split = np.flatnonzero(
            rough & (tops > values.max() * (1 + 1e-7)) & (widths > 1e-11 * grid[1:])
        )
        if not len(split) or len(grid) > last:
            break
        # The lowest intervals get their turn too, lest a loose envelope far out use up the budget.
        highest = split[np.argsort(-tops[split], kind="stable")]
        split = np.union1d(highest[: budget // 50], split[: budget // 50])
        added = (grid[split, None] + widths[split, None] * [0.26, 0.51, 0.76]).ravel()
        order = np.argsort(np.r_[grid, added])
        above = (
            envelope(system.cut.response(added), len(system.delays), measure)
            if measure is largest_singular_value
            else np.repeat(np.maximum(ceilings[split], ceilings[split + 1]), 3)  # μ is costly
        )
        grid = np.r_[grid, added][order]
        values = np.r_[values, _measured(system, measure, added)][order]
        ceilings = np.r_[ceilings, above][order]
        rates = np.r_[rates, system.log_derivative(1j * added)][order]
    return Curve(grid, values)


def _reach(system: DelaySystem) -> float:
    """Distant poles turn χ by a little each; more than this in one step means a near one."""
    return 1.0 + 0.25 * system.system.order + _LAG_STEP * len(system.delays)


def _undelayed(system: DelaySystem) -> DelaySystem:
    """The states' own dynamics when every delay is zero."""
    A, order = system.parts[0], system.system.order
    through = np.linalg.solve(np.eye(len(A) - order) - A[order:, order:], A[order:, :order])
    closed = A[:order, :order] + A[:order, order:] @ through
    return DelaySystem(system.system._replace(matrix=closed), np.zeros(0))


def _measured(system: DelaySystem, measure: Measure, frequencies: Matrix) -> Matrix:
    """The measure, or 0 exactly at a pole: there the neighbours tell if the pole is visible."""
    responses = system.response(frequencies)
    responses[~np.isfinite(responses).all(axis=(1, 2))] = 0
    return measure(responses)


def envelope(G: ComplexMatrix, delays: int, measure: Measure) -> Matrix:
    """How high the measure may be at each frequency, whatever the phases of so many delays.

    G is the response with their channel open, and last.
    """
    z, w = G.shape[1] - delays, G.shape[2] - delays
    known = np.asarray(np.isfinite(G).all(axis=(1, 2)))
    known[known] = largest_loop_gain(G[known, z:, w:]) < 1 - 1e-9
    direct, sizes = G[known, :z, :w], np.abs(G[known])
    room, fed = np.eye(delays) - sizes[:, z:, w:], sizes[:, z:, :w]
    ripple = sizes[:, :z, w:] @ (fed / room if delays == 1 else np.linalg.solve(room, fed))
    ceilings = np.full(len(G), math.inf)
    if not known.any():
        return ceilings
    entrywise = measure((np.abs(direct) + ripple).astype(complex))
    if measure is largest_singular_value:
        added = largest_singular_value(ripple)
    else:  # μ obeys no triangle inequality, so this is a generous estimate rather than a bound
        with np.errstate(invalid="ignore"):
            added = 3 * (entrywise - measure(np.abs(direct).astype(complex)))
    ceilings[known] = np.fmin(entrywise, measure(direct) + added)
    return ceilings


def largest_loop_gain(G: ComplexMatrix) -> Matrix:
    """A bound on the spectral radius of each matrix, whatever the phases of its entries."""
    sizes = np.abs(G)
    return sizes[:, 0, 0] if G.shape[1] == 1 else np.abs(np.linalg.eigvals(sizes)).max(axis=1)


def peaks(
    system: DelaySystem,
    band: Band | None = None,
    measure: Measure = largest_singular_value,
    share: float = 1.0,
    rounds: int = 6,
    budget: int = _MOST_POINTS,
) -> Curve:
    """The highest peak of a measure, then other local ones that reach `share` of it.

    Each of the `rounds` places a peak four times as closely. A frequency is infinite only if the
    system has no delay. Stability is not checked.
    """
    curve = sweep(system, band, measure, budget)
    where, heights = polished(partial(_measured, system, measure), curve, share, rounds)
    unbounded = not system.system.discrete and (band is None or band[1] == math.inf)
    if unbounded and not len(system.delays):
        limit = _measured(system, measure, np.array([math.inf]))
        inside = where < curve.frequencies[-1]
        if limit[0] > heights[~inside].max(initial=-1):
            where, heights = np.r_[where[inside], math.inf], np.r_[heights[inside], limit]
    order = np.argsort(-heights, kind="stable")
    order = order[heights[order] >= share * heights.max()]
    return Curve(where[order], heights[order])


def polished(
    function: Callable[[Matrix], Matrix], curve: Curve, share: float = 1.0, rounds: int = 6
) -> Curve:
    """A function's highest local maxima, each sought beside one of its sampled `curve`."""
    grid, values = curve
    around = np.r_[-1.0, values, -1.0]
    tops = np.flatnonzero((values > around[:-2]) & (values >= around[2:]))
    triples = (tops[:, None] + [-1, 0, 1]).clip(0, len(grid) - 1)
    if len(tops) > _MOST_PEAKS:  # a ripple's peaks differ by less than their samples do
        promise = np.argsort(-_vertices(grid[triples], values[triples]), kind="stable")
        triples = triples[np.union1d(promise[:_MOST_PEAKS], values[tops].argmax())]
    brackets, heights = grid[triples], values[triples[:, 1]]
    for index in range(rounds if heights.max() < math.inf else 0):
        keep = heights >= share * heights.max() * (1 - 0.3 / 4**index)
        brackets, heights = brackets[keep], heights[keep]
        trials = np.c_[
            np.linspace(brackets[:, 0], brackets[:, 1], 4, endpoint=False, axis=1),
            np.linspace(brackets[:, 1], brackets[:, 2], 5, axis=1),
        ]
        found = function(trials[:, [1, 2, 3, 5, 6, 7]].ravel()).reshape(-1, 6)
        found = np.insert(found, 3, heights, axis=1)
        best = np.where(found.max(axis=1) > heights * (1 + 1e-13), found.argmax(axis=1), 3)
        brackets = np.take_along_axis(trials, best[:, None] + np.arange(3), axis=1)
        heights = found[np.arange(len(best)), best]
    return Curve(brackets[:, 1], heights)


def _vertices(places: Matrix, values: Matrix) -> Matrix:
    """The height of the parabola through each row of three points, whose middle is the highest."""
    with np.errstate(all="ignore"):
        widths = np.diff(places)
        rise, fall = (np.diff(values) / widths).T
        bend = (rise - fall) / widths.sum(axis=1)
        return np.asarray(
            values[:, 1] + np.nan_to_num((rise - bend * widths[:, 0]) ** 2 / bend / 4)
        )
