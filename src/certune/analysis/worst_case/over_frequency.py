"""A goal's worst value over frequency and over every Δ, for one set of parameter values.

This serves the loops that no single rational system describes: those with true delays, uncertain
blocks, a band, or μ as their measure.
"""

import math
from functools import partial

import numpy as np

from certune.analysis.worst_case.finding import Finding
from certune.equations.sets import Point
from certune.measures.mu import blocks_of, has_scalar_channels
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import PoleGoal, Stability
from certune.numerics import mu
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu_estimates import mu_estimate, worst_gain_estimate
from certune.systems.delay_poles import rightmost_poles
from certune.systems.delays import DelaySystem
from certune.systems.sweep import Curve, Measure, peaks, polished, sweep

_EXACT_POINTS = 24


def applies_to(loop: Loop) -> bool:
    return bool(loop.delays or loop.uncertain_blocks or loop.band or has_scalar_channels(loop))


def stability_mu(loop: Loop, responses: ComplexMatrix, exact: bool = False) -> Matrix:
    """μ of what the uncertain blocks see. From 1 on, some Δ destabilizes the loop."""
    M = responses[:, loop.size("z") :, loop.size("w") :]
    return mu.mu_lower(M, blocks_of(loop)).value if exact else mu_estimate(M, blocks_of(loop))


def performance(loop: Loop, responses: ComplexMatrix, exact: bool = False) -> Matrix:
    """A peak goal's value at each frequency, attained by some Δ. It is quicker unless `exact`."""
    blocks, diagonal = blocks_of(loop), has_scalar_channels(loop)
    if loop.performance == "mu":
        whole = mu.with_performance(responses.shape, blocks)
        return mu.mu_lower(responses, whole).value if exact else mu_estimate(responses, whole)
    if exact:
        return mu.worst_gain_lower(responses, blocks, diagonal).value
    return worst_gain_estimate(responses, blocks, diagonal)


def evaluate(loop: Loop, point: Point) -> Finding:
    system, goal = loop.delay_system(point), loop.goal
    poles = rightmost_poles(system)
    pole = complex(poles[0]) if loop.delays and len(poles) else None
    unstable = Stability().value(poles, loop.period) >= loop.discrete
    if isinstance(goal, PoleGoal) and (unstable or not loop.uncertain_blocks):
        value = goal.value(poles, loop.period) if len(poles) else -math.inf
        return Finding(value, point, None, pole)
    if unstable:
        return Finding(math.inf, point, None, pole)
    if loop.uncertain_blocks:
        frequency, size = _peak(loop, system, of_stability=True)
        if isinstance(goal, PoleGoal):
            return Finding(size - 1 + loop.discrete, point, frequency, pole)
        if size >= 1:
            return Finding(math.inf, point, frequency, pole)
    frequency, value = _peak(loop, system, of_stability=False)
    return Finding(value, point, frequency)


def _peak(loop: Loop, system: DelaySystem, of_stability: bool) -> tuple[float, float]:
    """Where it is, and how high."""
    kind = stability_mu if of_stability else performance
    band = None if of_stability or not loop.band else _per_sample(loop.band, loop.period)
    is_norm = not loop.uncertain_blocks and not has_scalar_channels(loop)
    measure: Measure = mu.largest_singular_value if is_norm else partial(kind, loop)
    found = peaks(system, band, measure)
    frequency, value = float(found.frequencies[0]), float(found.values[0])
    rows, columns = system.parts[3].shape
    has_formula = is_norm or (
        len(loop.uncertain_blocks) == 1 if of_stability else max(rows, columns) <= 2
    )
    if has_formula:
        return frequency, value

    def exact(frequencies: Matrix) -> Matrix:
        return kind(loop, np.nan_to_num(system.response(frequencies)), exact=True)

    # The estimate may have stopped at a local maximum over Δ, so the higher points are done again.
    grid, values = sweep(system, band, measure)
    high = np.flatnonzero(values > value / 2)
    high = high[:: len(high) // _EXACT_POINTS + 1]
    again = exact(np.r_[frequency, grid[high]])
    if again.max() <= value * (1 + 1e-5) or again[0] == math.inf:
        return frequency, max(value, float(again[0]))
    values[high] = np.maximum(values[high], again[1:])
    better = polished(exact, Curve(grid, values), rounds=4)
    best = better.values.argmax()
    candidates = (
        (frequency, float(again[0])),
        (float(better.frequencies[best]), float(better.values[best])),
    )
    return max(candidates, key=lambda candidate: candidate[1])


def _per_sample(band: tuple[float, float], period: float) -> tuple[float, float]:
    return band[0] * (period or 1), band[1] * (period or 1)
