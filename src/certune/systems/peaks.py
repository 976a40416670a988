"""The local peaks of a frequency response, from samples that its poles place.

Frequencies here run from 0 to infinity in discrete time too: ν stands for z = (1 + jν)/(1 − jν).
"""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from certune.numerics.arrays import Matrix
from certune.numerics.regions import Poles
from certune.systems.modes import Complex

Sample = tuple[float, float]  # a frequency, and the squared gain there

HIGHEST = 1e50  # stands for infinite frequency
_STEP = 0.7  # between samples near a pole, in the logarithm of frequency
_MOST_REFINEMENTS = 30


def points_at(frequencies: Iterable[float], discrete: bool) -> Complex:
    """Where the frequencies lie on the edge of stability."""
    points = 1j * np.array(frequencies)
    return np.asarray((1 + points) / (1 - points) if discrete else points)


def continuous_poles(poles: Poles, discrete: bool) -> list[complex]:
    """One of each conjugate pair, in the plane whose imaginary axis holds the frequencies."""
    mapped = (poles - 1) / (poles + 1) if discrete else poles
    return [pole for pole in mapped.tolist() if pole.imag >= 0 and 0 < abs(pole) < HIGHEST]


def frequencies_near(poles: list[complex]) -> set[float]:
    """Frequencies that bracket the peaks. A Bode plot bends down only near a pole."""
    steps: set[int] = set()
    frequencies = {0.0, HIGHEST}
    for pole in poles:
        height, width, step = pole.imag, abs(pole.real), round(math.log(abs(pole)) / _STEP)
        steps.update((step - 2, step - 1, step, step + 1, step + 2))
        if height > width:
            frequencies.update((height - width, height, height + width))
        if height > 10 * width:
            frequencies.update((height - 4 * width, height + 4 * width))
    return frequencies.union([math.exp(_STEP * step) for step in steps])


def off_resonance(frequencies: Iterable[float], poles: list[complex]) -> list[float]:
    """Those that are not on a sharp peak, which the least change in its pole would move away."""
    kept = list(frequencies)
    for pole in poles:
        if pole.imag > 10 * (width := abs(pole.real)):
            kept = [each for each in kept if abs(each - pole.imag) > 2 * width]
    return kept


def squared_gains(responses: Complex) -> Matrix:
    """The square of each matrix's largest singular value."""
    count, rows, columns = responses.shape
    if rows == 1 or columns == 1:
        flat = responses.reshape(count, -1)
        return np.asarray(np.vecdot(flat, flat).real)
    adjoint = responses.conj().mT
    gram = adjoint @ responses if columns <= rows else responses @ adjoint
    if min(rows, columns) > 2:
        return np.asarray(np.linalg.eigvalsh(gram)[:, -1], float)
    first, second = gram[:, 0, 0].real / 2, gram[:, 1, 1].real / 2
    return first + second + np.hypot(first - second, np.abs(gram[:, 0, 1]))


def local_peaks(
    squared_gain: Callable[[list[float]], Matrix],
    frequencies: set[float],
    share: float,
    tolerance: float,
    ceiling: float = math.inf,
) -> list[Sample]:
    """The peaks that reach `share` of the highest, which comes first.

    Each local maximum of the samples is refined by parabolas, until that promises to raise it by
    less than the relative `tolerance`, or by a small part of its distance from the highest. The
    first sample above `ceiling` is returned alone. All of these refer to the squared gain.
    """
    samples: list[Sample] = []
    pending = sorted(frequencies)
    for refinement in range(_MOST_REFINEMENTS):
        values = squared_gain(pending).tolist()
        if not math.isfinite(sum(values)):
            raise np.linalg.LinAlgError("The frequency response is not finite.")
        samples += zip(pending, values, strict=True)
        samples.sort()
        values = [value for _, value in samples]
        top = max(values)
        if top > ceiling or not top:
            return [samples[values.index(top)]]
        lowest, padded = share * top, [0.0, *values, 0.0]
        maxima = [
            index
            for index, value in enumerate(values)
            if value >= lowest and padded[index] < value >= padded[index + 2]
        ]
        pending = []
        if not refinement:  # a search flattens the samples, and would hide a peak between them
            pending = [
                math.sqrt(low * high)
                for (low, before), (high, after) in pairwise(samples[1:-1])
                if high > 1.2 * low and before + after > 1.5 * top
            ]
        for index in maxima:
            pending += _closer(samples, index, tolerance + 0.03 * (1 - values[index] / top))
        if not pending:
            break
    return sorted([samples[index] for index in maxima], key=lambda sample: -sample[1])


def _closer(samples: list[Sample], index: int, tolerance: float) -> list[float]:
    """Where to sample next around a local maximum; nowhere if it is good enough."""
    middle = min(max(index, 1), len(samples) - 2)
    (low, before), (mid, at), (high, after) = samples[middle - 1 : middle + 2]
    best = samples[index][1]
    if not (before and at and after and low < mid < high):
        return []
    # The gain is even in ω and in 1/ω, and near a resonance its inverse square is a parabola.
    power = 2.0 if low == 0 else -2.0 if high == HIGHEST else 1.0
    left, right = (low / mid) ** power - 1, (high / mid) ** power - 1
    if not left * right < 0:
        return []
    falling, rising = (best / before - best / at) / left, (best / after - best / at) / right
    curvature = (rising - falling) / (right - left)
    if not curvature > 0:
        return []
    vertex = (right - rising / curvature) / 2
    lower, upper = min(left, right), max(left, right)
    if not lower < vertex < upper:
        return []
    offset = vertex - (left, 0.0, right)[index - middle + 1]
    # The parabola's vertex is itself off by a share of the product of the two spacings.
    doubt = min(-left * right * max(1.0, curvature**0.5), upper - lower) / 4
    if curvature * (offset**2 + doubt**2) < tolerance:
        return []
    spacing = max(doubt, abs(offset) / 4)
    trials = (
        max(vertex - spacing, (lower + vertex) / 2),
        vertex,
        min(vertex + spacing, (upper + vertex) / 2),
    )
    kept = (trial for trial in trials if abs(trial) > 0.1 * spacing and trial > -1)
    return [mid * (1 + trial) ** (1 / power) for trial in kept]
