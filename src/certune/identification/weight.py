"""The uncertain block of an identified set, and the curves that show that set."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

import numpy as np

from certune.identification.magnitude_fit import fit_above, magnitude
from certune.model.inputs import Table
from certune.model.plant.identified import Identified
from certune.numerics.arrays import Matrix
from certune.results.cover import Cover

LEAST_ERROR = 0.01  # no measured plant is known better
_PLOTTED_POINTS = 400


class IdentifiedSet(NamedTuple):
    """What makes a plant: the keys of its table, and ranges for the parameters in those."""

    model: Table
    ranges: dict[str, tuple[float, float]]
    weight: Cover
    identified: Identified


def unmeasured(frequencies: Matrix, edge: float, relative_degree: int) -> Matrix:
    """The relative error that is assumed above `edge`, where the data end.

    It is 2, so that any phase is allowed. It rises to 10 where the model falls off faster than
    1/s, since the plant may not.
    """
    return np.clip(2 * (frequencies / edge) ** max(relative_degree - 1, 0), 2, 10)


def weight_above(
    frequencies: Matrix, errors: Matrix, at: str, order: int, importance: Matrix
) -> Cover:
    """A stable weight that is nowhere below the errors, and closest where they are important."""
    zeros, poles = fit_above(frequencies, errors, order, importance)
    shape = magnitude(zeros, poles, 1j * frequencies)
    gain = rounded(1.001 * float((errors / shape).max()), ROUND_CEILING)
    return Cover(at, gain, zeros, poles, 0, frequencies, errors, gain * shape, "")


def rounded(value: float, rounding: str | None = None, digits: int = 4) -> float:
    return float(Context(digits, rounding).create_decimal(float(value)))


def outward(lower: float, upper: float) -> tuple[float, float]:
    return rounded(lower, ROUND_FLOOR), rounded(upper, ROUND_CEILING)


def curve(x: Matrix, y: Matrix) -> Matrix:
    """Two rows to plot. Of each run of points in a long curve, the lowest and the highest stay."""
    runs = np.array_split(np.arange(len(x)), math.ceil(min(len(x), _PLOTTED_POINTS) / 2))
    ends = [run[pick(y[run])] for run in runs for pick in (np.argmin, np.argmax)]
    kept = np.unique([0, *ends, len(x) - 1])
    return np.array([[float(f"{value:.6g}") for value in row[kept]] for row in (x, y)])
