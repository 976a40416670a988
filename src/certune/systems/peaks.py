"""The local peaks of several loops' frequency responses, from samples that their poles place.

Frequencies here run from 0 to infinity in discrete time too: ν stands for z = (1 + jν)/(1 − jν).
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Mask, Matrix
from certune.systems.loops import Indices

HIGHEST = 1e50  # stands for infinite frequency
_STEP = 0.7  # between samples near a pole, in the logarithm of frequency
_STEPS = np.arange(-2, 3)  # a Bode plot bends down only this near a pole
_WIDTHS = np.array([-4, -1, 0, 1, 4])  # samples across a resonance, in its pole's real part
_SHARPNESS = np.array([10, 1, 1, 1, 10])  # the height over the width from which each is taken
_MOST_REFINEMENTS = 30


class Samples(NamedTuple):
    """Frequencies, each with the loop that it is for."""

    loops: Indices
    frequencies: Matrix

    @classmethod
    def of(cls, *tables: Matrix, band: tuple[Matrix | float, float] = (0.0, HIGHEST)) -> Self:
        """From tables with a row for each loop: within the band, in order, and without repeats."""
        table = np.minimum(np.maximum(np.concatenate(tables, axis=1), band[0]), band[1])
        table.sort()
        new = np.ones(table.shape, bool)
        new[:, 1:] = table[:, 1:] > table[:, :-1] * (1 + 1e-10)
        return cls(new.nonzero()[0], table[new])

    def take(self, which: Indices | Mask) -> Self:
        return type(self)(self.loops[which], self.frequencies[which])

    def of_loop(self, index: int) -> Self:
        return self.take(self.loops == index)

    def joined(self, other: Self) -> Self:
        loops = np.concatenate([self.loops, other.loops])
        return type(self)(loops, np.concatenate([self.frequencies, other.frequencies]))

    def points(self, discrete: bool) -> ComplexMatrix:
        """Where they lie on the edge of stability."""
        points = 1j * self.frequencies
        return np.asarray((1 + points) / (1 - points) if discrete else points)


class Peaks(NamedTuple):
    """The squared gain at samples in order, and the places among them of its local maxima."""

    samples: Samples
    values: Matrix
    maxima: Indices

    @property
    def highest(self) -> Indices:
        """The place of each loop's top."""
        loops = self.samples.loops
        order = np.lexsort((self.values, loops))
        return order[np.searchsorted(loops, np.arange(loops[-1] + 1), "right") - 1]


def to_warped(frequency: float, discrete: bool) -> float:
    """From a frequency that in discrete time is per sample."""
    if discrete:
        frequency = math.tan(frequency / 2) if frequency < math.pi else math.inf
    return min(frequency, HIGHEST)


def from_warped(frequencies: Matrix, discrete: bool) -> Matrix:
    if discrete:
        return 2 * np.arctan(frequencies)
    return np.where(frequencies < HIGHEST, frequencies, math.inf)


def continuous_poles(poles: ComplexMatrix, discrete: bool) -> ComplexMatrix:
    """In the plane whose imaginary axis holds the frequencies."""
    return (poles - 1) / (poles + 1) if discrete else poles


def frequencies_near(poles: ComplexMatrix) -> Matrix:
    """For each row of poles, a row of frequencies that bracket the peaks. Many of them are 0."""
    steps = np.rint(np.log(np.abs(poles) + 1e-300) / _STEP)[..., None]
    spaced = np.exp(_STEP * (steps + _STEPS)) * (steps > -200)
    heights, widths = poles.imag[..., None], np.abs(poles.real)[..., None]
    across = (heights + widths * _WIDTHS) * (heights > widths * _SHARPNESS)
    return np.concatenate([spaced, across], axis=2).reshape(len(poles), -1)


def is_off_resonance(samples: Samples, poles: ComplexMatrix, sharpness: float) -> Mask:
    """Which are not on a sharp peak, which the least change in its pole would move away."""
    widths = np.abs(poles.real)
    reach = np.where(poles.imag > sharpness * widths, 2 * widths, -1)[samples.loops]
    distances = np.abs(samples.frequencies[:, None] - poles.imag[samples.loops])
    return np.asarray((distances > reach).all(axis=1))


def squared_gains(responses: ComplexMatrix) -> Matrix:
    """The square of each matrix's largest singular value."""
    count, rows, columns = responses.shape
    if rows <= 1 or columns <= 1:
        flat = responses.reshape(count, rows * columns)
        return np.asarray(np.vecdot(flat, flat).real)
    adjoint = responses.conj().mT
    gram = adjoint @ responses if columns <= rows else responses @ adjoint
    if min(rows, columns) > 2:
        return np.asarray(np.linalg.eigvalsh(gram)[:, -1], float)
    first, second = gram[:, 0, 0].real / 2, gram[:, 1, 1].real / 2
    return np.asarray(first + second + np.hypot(first - second, np.abs(gram[:, 0, 1])))


def local_peaks(
    squared_gain: Callable[[Samples], Matrix],
    samples: Samples,
    values: Matrix,
    tolerance: float,
    ceiling: float = math.inf,
) -> Peaks:
    """From samples in order with their values, the peaks that reach half of their loop's top.

    Each local maximum is refined by parabolas, until that promises to raise it by less than the
    relative `tolerance`, or by a small part of its distance from the highest of all. The work ends
    once a value is above `ceiling`. Values, tolerance and ceiling are of the squared gain.
    """
    for refinement in range(_MOST_REFINEMENTS):
        top, (loops, frequencies) = float(values.max()), samples
        if not 0 < top <= ceiling or top == math.inf:
            return Peaks(samples, values, np.array([values.argmax()]))
        first = np.ones(len(values) + 1, bool)  # of its loop
        first[1:-1] = loops[1:] != loops[:-1]
        tops = np.maximum.reduceat(values, first[:-1].nonzero()[0])[loops]
        rising = np.zeros(len(first), bool)
        rising[1:-1] = values[1:] > values[:-1]
        is_peak = (rising | first)[:-1] & (first | ~rising)[1:] & (4 * values >= tops)
        maxima = np.flatnonzero(is_peak)
        shifts = np.subtract(first[maxima], first[1:][maxima], dtype=int)
        triples = np.add.outer(maxima + shifts, np.array([-1, 0, 1]))
        brackets = zip(
            loops[maxima].tolist(),
            frequencies.take(triples, mode="clip").tolist(),
            values.take(triples, mode="clip").tolist(),
            (1 - shifts).tolist(),
            strict=True,
        )
        added = [
            (loop, frequency)
            for loop, at, around, highest in brackets
            for frequency in _closer(
                at, around, highest, tolerance + 0.03 * (1 - around[highest] / top)
            )
        ]
        if not refinement:  # a search flattens the samples, and would hide a peak between them
            low, high = frequencies[:-1], frequencies[1:]
            wide = (high > 1.2 * low) & (high < 1e9 * low) & (values[:-1] + values[1:] > 1.5 * top)
            middles = np.sqrt(low[wide] * high[wide])
            added += zip(loops[1:][wide].tolist(), middles.tolist(), strict=True)
        if not added or refinement + 1 == _MOST_REFINEMENTS:
            break
        new = Samples(*map(np.array, zip(*sorted(added), strict=True)))
        samples, values = merged(samples, values, new, squared_gain(new))
    return Peaks(samples, values, maxima)


def merged(
    samples: Samples, values: Matrix, new: Samples, new_values: Matrix
) -> tuple[Samples, Matrix]:
    samples = samples.joined(new)
    order = np.lexsort(samples[::-1])
    return samples.take(order), np.concatenate([values, new_values])[order]


def _closer(
    frequencies: list[float], values: list[float], highest: int, tolerance: float
) -> list[float]:
    """Where to sample next around the `highest` of three samples; nowhere if it is good enough."""
    (low, mid, high), (before, at, after), best = frequencies, values, values[highest]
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
    offset = vertex - (left, 0.0, right)[highest]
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
