"""BFGS with a weak Wolfe line search, which also copes with kinks (Lewis and Overton, 2013)."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from certune.numerics.arrays import Matrix

_DECREASE, _CURVATURE = 1e-4, 0.5
# Each kink shrinks the inverse Hessian for good, so that steps along a valley become tiny. Growing
# it a little at every step undoes that, at the price of some more halvings.
_INFLATION = 1.1
_MOST_HALVINGS, _MOST_DOUBLINGS = 24, 20

Objective = Callable[[Matrix, float], tuple[float, Matrix | None]]
"""From a point and a ceiling to a value and a gradient. Above the ceiling the point will be
rejected, so any value above it will do, with no gradient."""


class Iterate(NamedTuple):
    point: Matrix
    value: float
    gradient: Matrix
    inverse_hessian: Matrix


def descend(
    objective: Objective,
    start: Matrix,
    inverse_hessian: Matrix,
    stop: Callable[[], bool],
    enough: float = -math.inf,
) -> Iterator[Iterate]:
    """The start, then ever lower iterates, until one is `enough`, no step helps, or `stop`."""
    value, gradient = objective(start, math.inf)
    if gradient is None:
        return
    current: Iterate | None = Iterate(start, value, gradient, inverse_hessian)
    while current is not None:
        yield current
        current = _step(objective, current, stop, enough) if current.value > enough else None


def _step(
    objective: Objective, current: Iterate, stop: Callable[[], bool], enough: float
) -> Iterate | None:
    point, value, gradient, inverse_hessian = current
    direction = -(inverse_hessian @ gradient)
    slope = float(gradient @ direction)
    if not -math.inf < slope < 0:
        return None
    too_short, too_long, length = 0.0, math.inf, min(1.0, 2 / -slope)
    halvings = doublings = 0
    best = None
    while halvings < _MOST_HALVINGS and doublings < _MOST_DOUBLINGS and not stop():
        trial, ceiling = point + length * direction, value + _DECREASE * length * slope
        new_value, new_gradient = objective(trial, ceiling)
        if new_gradient is None or not new_value < ceiling:
            too_long = length
        elif new_value <= enough:
            return Iterate(trial, new_value, new_gradient, inverse_hessian)
        elif new_gradient @ direction < _CURVATURE * slope:
            too_short = length
            best = Iterate(trial, new_value, new_gradient, inverse_hessian)
        else:
            updated = _updated(inverse_hessian, length * direction, new_gradient - gradient)
            return Iterate(trial, new_value, new_gradient, updated)
        if too_long < math.inf:
            length, halvings = (too_short + too_long) / 2, halvings + 1
        else:
            length, doublings = 2 * length, doublings + 1
    return best


def _updated(inverse_hessian: Matrix, step: Matrix, change: Matrix) -> Matrix:
    curvature = step @ change
    image = inverse_hessian @ change
    correction = np.outer(step / curvature, (1 + change @ image / curvature) / 2 * step - image)
    return np.asarray(_INFLATION * (inverse_hessian + (correction + correction.T)))
