"""Each loop's own margins, with that loop cut and the others closed. None of this is a proof."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from certune.analysis.worst_case.ascent import worst_case
from certune.analysis.worst_case.values import evaluate
from certune.equations.sets import NamedPoint
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.runtime import Run
from certune.systems.delays import DelaySystem
from certune.systems.sweep import sweep

_RIPPLE_POINTS = 2000


class ClassicalMargins(NamedTuple):
    """Of one stable loop, as for `LoopMargins`."""

    gain: tuple[float, float]
    phase: float
    crossover: float | None
    delay: float


class LoopMargins(NamedTuple):
    """The classical margins are those of the nominal plant, and None if its loop is unstable."""

    disk: float  # the least balanced disk margin α that was found in the set, under any Δ
    at: NamedPoint
    gain: tuple[float, float] | None  # the loop is stable between these factors: from 0, to inf
    phase: float | None  # degrees; inf if the loop gain is never 1
    crossover: float | None  # rad/s, of that phase margin
    delay: float | None  # seconds of added delay


def loop_margins(loop: Loop, run: Run) -> list[LoopMargins]:
    """One entry for each signal at which a `DiskMargin` goal cuts the loop."""
    return [_margins(_channel(loop, index), run) for index in range(loop.size("w"))]


def _channel(loop: Loop, index: int) -> Loop:
    """The loop from one entry of "w" to the same entry of "z"."""
    w, z = loop.signals["w"], loop.signals["z"]
    dropped = w.stop - w.start - 1
    signals = {
        name: slice(place.start - dropped, place.stop - dropped) if place.start >= w.stop else place
        for name, place in (
            loop.signals | {"z": slice(z.start + index, z.start + index + 1)}
        ).items()
    }
    others = np.delete(np.arange(w.start, w.stop), index)
    return replace(
        loop,
        coefficients=np.delete(loop.coefficients, others, axis=3),
        remainders=np.delete(loop.remainders, others, axis=3),
        signals=signals | {"w": slice(w.start, w.start + 1)},
        performance="gain",
        band=None,
    )


def _margins(loop: Loop, run: Run) -> LoopMargins:
    worst = worst_case(loop, run)
    disk, at = 1 / worst.value if worst.value else math.inf, loop.set.describe(worst.point)
    nominal = loop.set.nominal()
    if evaluate(replace(loop, uncertain_blocks=()), nominal).value == math.inf:  # unstable
        return LoopMargins(disk, at, None, None, None, None)
    return LoopMargins(disk, at, *classical_margins(loop.delay_system(nominal), loop.period, 0.5))


def classical_margins(system: DelaySystem, period: float, offset: float = 0.0) -> ClassicalMargins:
    """The system is a loop's sensitivity, less `offset`."""
    seconds = period or 1

    def sensitivity(frequencies: Matrix) -> ComplexMatrix:
        return system.response(frequencies)[:, 0, 0] + offset

    # With L = 1/S − 1, the factor k puts a pole on the edge where 1 + k L = 0.
    grid = _grid(system)
    ends = [0, math.pi] if period else [0] + [math.inf] * (not len(system.delays))
    S = sensitivity(np.r_[ends, _roots(lambda each: sensitivity(each).imag, grid)]).real
    S = S[(np.abs(S) > 1e-9) & (np.abs(S - 1) > 1e-9)]
    factors = S / (S - 1)
    gain = factors[factors < 1].max(initial=0), factors[factors > 1].min(initial=math.inf)

    crossovers = _roots(lambda each: sensitivity(each).real - 0.5, grid)
    lags = np.angle(1 - 1 / sensitivity(crossovers))
    delay = (lags % (2 * math.pi) / crossovers).min(initial=math.inf) * seconds
    if not period and sensitivity(grid[-1:])[0].real <= 0.5:
        delay = 0  # the loop gain does not fall below 1
    phase, crossover = min(
        zip(np.degrees(np.abs(lags)).tolist(), (crossovers / seconds).tolist(), strict=True),
        default=(math.inf, None),
    )
    return ClassicalMargins((float(gain[0]), float(gain[1])), phase, crossover, float(delay))


def _grid(system: DelaySystem) -> Matrix:
    coarse = sweep(system).frequencies
    grid = np.interp(np.arange(8 * len(coarse) - 7) / 8, np.arange(len(coarse)), coarse)
    if longest := system.delays.max(initial=0):
        grid = np.union1d(grid, np.arange(_RIPPLE_POINTS) * 0.4 / longest)
    return np.asarray(grid[1:])


def _roots(function: Callable[[Matrix], NDArray[np.floating]], grid: Matrix) -> Matrix:
    """Where a function changes its sign, by bisection."""
    signs = function(grid) > 0
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    low, high = grid[changes], grid[changes + 1]
    for _ in range(30):
        middle = (low + high) / 2
        same = (function(middle) > 0) == signs[changes]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.asarray((low + high) / 2)
