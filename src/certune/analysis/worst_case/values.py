"""A goal's value on given plants: closely on one, or quickly on many."""

import math
from collections.abc import Sequence

import numpy as np

from certune.analysis.worst_case import over_frequency
from certune.analysis.worst_case.finding import Finding
from certune.analysis.worst_case.perturbation import worst_in_time
from certune.equations.sets import Point
from certune.measures import mu
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix
from certune.runtime import Clock
from certune.systems.loops import OpenLoops
from certune.systems.norms import peak_gain

_SECONDS_AT_ONCE = 0.1  # between two looks at the clock


def evaluate(loop: Loop, point: Point) -> Finding:
    """The value as a proof sees it: pole regions count by their convex inner parts."""
    try:
        if loop.transient:
            return worst_in_time(loop, point)
        if over_frequency.applies_to(loop):
            return over_frequency.evaluate(loop, point)
        return Finding(*_rational(loop, loop.stack([point]), point))
    except np.linalg.LinAlgError:
        return Finding(math.inf, point)


def _rational(loop: Loop, stack: OpenLoops, point: Point) -> tuple[float, Point, float | None]:
    closed = stack.closed_by()
    if loop.measure != "peak" or closed.instability[0] >= 0:
        return float(values_on(loop, stack)[0]), point, None
    value, frequency = peak_gain(closed.rational_system(0))
    return value, point, frequency


def values_on(loop: Loop, stack: OpenLoops) -> Matrix:
    """By loop of a stack. Where μ is involved, they may be low."""
    closed, measure = stack.closed_by(), loop.goal.as_measure(loop).rough()
    values, stable = measure.evaluate(closed).values, closed.instability < 0
    if measure.needs_stability:
        return np.where(stable & ~np.isnan(values), values, math.inf)
    if loop.uncertain_blocks:
        sizes = mu.over_frequency(loop).rough().evaluate(closed).values
        return np.where(values < loop.discrete, sizes - 1 + loop.discrete, values)
    return values


def scan(loop: Loop, points: Sequence[Point], clock: Clock) -> list[Finding]:
    """Quick values at the points in turn, as far as time allows, but at least at the first."""
    cost = seconds_for_each(loop)
    count, found = math.ceil(_SECONDS_AT_ONCE / cost), list[Finding]()
    while len(found) < len(points) and not (found and clock.expired()):
        found += _scanned(loop, points[len(found) :][:count])
    return found


def seconds_for_each(loop: Loop) -> float:
    """Roughly, of a value in a long `scan`."""
    order = loop.order + 5 * len(loop.delays)
    own = 50 + 2 * order**2 + 0.01 * order**3 + 5000 * bool(loop.transient)
    return float(own + loop.coefficients.size / 1e3 + loop.coefficients.shape[2] ** 3 / 3e3) / 1e6


def _scanned(loop: Loop, points: Sequence[Point]) -> list[Finding]:
    try:
        stack = loop.stack(points, pade=loop.goal.as_measure(loop).pade)
        return list(map(Finding, values_on(loop, stack).tolist(), points))
    except np.linalg.LinAlgError:
        if len(points) == 1:
            return [evaluate(loop, points[0])]
        half = len(points) // 2
        return _scanned(loop, points[:half]) + _scanned(loop, points[half:])
