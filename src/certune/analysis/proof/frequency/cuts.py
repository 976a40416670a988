"""Where to divide a cell that resists proof, and which point each of its corners stands for."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np

from certune.equations.sets import Cell
from certune.numerics.arrays import ComplexMatrix
from certune.verify.frequency.cell import Plants
from certune.verify.frequency.contour import Segment

Cut = tuple[int, ...]  # an axis of the box or an edge of the simplex; empty for the frequency

_OUTWARD = 8.0  # the factor by which cuts move towards zero and infinity


def middle_frequency(segment: Segment) -> float:
    low, high = segment
    if high == math.inf:
        return _OUTWARD * low or 1.0
    return math.sqrt(low) * math.sqrt(high) or high / _OUTWARD


def variation(plants: Plants, residuals: ComplexMatrix) -> dict[Cut, float]:
    """How much the residuals, in balanced coordinates, change along each direction."""
    by_corner = residuals.reshape(2, *_layout(plants), residuals[0].size)
    return {
        cut: float(np.linalg.norm(step, axis=-1).max())
        for cut, step in _steps(plants, by_corner).items()
    }


def phase_variation(plants: Plants, segment: Segment) -> dict[Cut, float]:
    """How much the delays' phases change along each direction."""
    if segment.high == math.inf:
        return {(): math.inf}
    lengths = np.transpose([delay.numerator.mid / delay.denominator.mid for delay in plants.delays])
    phases = np.multiply.outer(segment, lengths).reshape(2, *_layout(plants), -1)
    return {cut: float(np.abs(step).max()) for cut, step in _steps(plants, phases).items()}


def directions(plants: Plants) -> list[Cut]:
    return list(_steps(plants, np.zeros((2, *_layout(plants)))))


def corner_point(plants: Plants, segment: Segment, corner: int) -> tuple[Cell, float]:
    """The plant, as a cell, and the frequency that a corner is nearest to."""
    layout = _layout(plants)
    end, vertex, *places = map(int, np.unravel_index(corner, (2, *layout)))
    box = tuple(
        (lower + (upper - lower) * (Fraction(place, count - 1) if count > 1 else Fraction(1, 2)),)
        * 2
        for (lower, upper), place, count in zip(plants.cell.box, places, layout[1:], strict=True)
    )
    return Cell((plants.cell.simplex[vertex],), box), segment[end]


def _layout(plants: Plants) -> list[int]:
    """The number of corners along the simplex, and along each axis of the box."""
    axes = zip(plants.loop.degrees, plants.cell.box, strict=True)
    return [len(plants.cell.simplex), *(d + 1 if low < high else 1 for d, (low, high) in axes)]


def _steps(plants: Plants, by_corner: np.ndarray) -> dict[Cut, np.ndarray]:
    """The differences between corners along each direction, times their number."""
    vertices, *counts = _layout(plants)
    steps: dict[Cut, np.ndarray] = {(): by_corner[1] - by_corner[0]}
    for first, second in combinations(range(vertices), 2):
        steps[first, second] = by_corner[:, first] - by_corner[:, second]
    for axis, count in enumerate(counts):
        if count > 1:
            steps[axis,] = (count - 1) * np.diff(by_corner, axis=2 + axis)
    return steps
