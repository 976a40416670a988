"""Newton's method for a sum of maxima of smooth pieces.

Each step minimizes the linearized pieces plus the curvature of their active mix, which is a
quadratic program (Han, 1981). It is damped as by Marquardt (1963), in the objective's own metric.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from certune.numerics.arrays import Matrix

_REACH = 4.0  # no step promises to lower a maximum by more than this
_LEAST_DAMPING, _MOST_DAMPING = 1e-9, 1e6
_STEPS_PER_METRIC = 3


class Model(NamedTuple):
    """The objective near a point.

    Attributes
    ----------
    gaps, gradients : ndarray
        By piece: how far it is below its maximum, and its gradient.
    members : ndarray
        By piece and maximum: 1 where the piece belongs to it.
    hessian : callable
        From a share for each piece, and a distance in value at which to round off kinks, to the
        Hessian of the weighted sum.
    metric : callable
        Gives a positive definite M such that the model is fair for ``step' M step`` below 1.
    """

    gaps: Matrix
    gradients: Matrix
    members: Matrix
    hessian: Callable[[Matrix, float], Matrix]
    metric: Callable[[], Matrix]


Objective = Callable[[Matrix, float], tuple[float, Callable[[], Model] | None]]
"""From a point and a ceiling to a value, which is a logarithm, and its model. Above the ceiling the
point will be rejected, so any value above it will do, with no model."""


class Iterate(NamedTuple):
    point: Matrix
    value: float
    damping: float
    converged: bool = False


class _Step(NamedTuple):
    move: Matrix
    shares: Matrix  # the multipliers of the pieces
    promise: float  # the decrease by the model
    damped: float  # the part of the curvature along the move that is damping


def descend(
    objective: Objective, start: Matrix, damping: float, tolerance: float, stop: Callable[[], bool]
) -> Iterator[Iterate]:
    """The start, then ever lower iterates, until `stop` or until no step promises `tolerance`.

    If that is because the model is at its minimum, the last iterate comes again as `converged`.
    """
    point, (value, linearize) = start, objective(start, math.inf)
    curvature, promise = None, 0.1
    for number in count():
        if linearize is None:
            return
        yield Iterate(point, value, damping)
        if not len(point):
            return
        try:
            model, linearize = linearize(), None
            if number % _STEPS_PER_METRIC == 0:
                metric = model.metric()
            curvature = curvature or _Curvature.of(0 * metric, metric)
            shares = curvature.step(model, damping).shares
            curvature = _Curvature.of(_hessian(model, shares, promise), metric)
            step = curvature.step(model, damping)
            while step.promise < tolerance and step.damped > 0.1 and damping > _LEAST_DAMPING:
                damping /= 10
                step = curvature.step(model, damping)
            if step.promise < tolerance:
                yield Iterate(point, value, damping, converged=True)
            while step.promise >= tolerance and damping < _MOST_DAMPING and not stop():
                lowered, linearize = objective(point + step.move, value)
                if linearize is not None:
                    achieved = -math.expm1(lowered - value) / step.promise
                    damping *= 0.4 if achieved > 0.6 else 2 if achieved < 0.2 else 1
                    point, value, promise = point + step.move, lowered, step.promise
                    break
                damping *= min(max(1 / (step.damped + 1e-9), 4), 100)
                step = curvature.step(model, damping)
        except np.linalg.LinAlgError:
            return
        damping = max(damping, _LEAST_DAMPING)


def _hessian(model: Model, shares: Matrix, promise: float) -> Matrix:
    """With added curvature across the kinks, as in an augmented Lagrangian. A step keeps to those
    anyway, and without it their negative curvature would be reflected into the valley."""
    weights = model.members.T * shares
    means = (weights / (weights.sum(axis=1, keepdims=True) + 1e-300)).dot(model.gradients)
    offsets = model.gradients - model.members.dot(means)
    across = (offsets.T * (0.1 / promise * shares)).dot(offsets)
    return np.asarray(model.hessian(shares, promise) + across)


class _Curvature(NamedTuple):
    """A Hessian along axes that are orthonormal in the metric, with its negative part reflected."""

    axes: Matrix
    sizes: Matrix

    @classmethod
    def of(cls, hessian: Matrix, metric: Matrix) -> Self:
        sizes, axes, info = lapack.dsygv(hessian, metric)
        if info or not math.isfinite(sizes[0] + sizes[-1]):
            raise np.linalg.LinAlgError("The curvature is not finite.")
        return cls(axes, np.abs(sizes))

    def step(self, model: Model, damping: float) -> _Step:
        sizes = self.sizes + damping
        basis = self.axes / np.sqrt(sizes)
        shares, move, decrease = _least_distance(model, model.gradients.dot(basis))
        squared = float(move.dot(move))
        damped = damping * float(move.dot(move / sizes)) / (squared or 1)
        return _Step(basis.dot(move), shares, decrease - squared / 2, damped)


def _least_distance(model: Model, slopes: Matrix) -> tuple[Matrix, Matrix, float]:
    """Minimize the linearized maxima plus ``|move|²/2``: the multipliers, move and decrease.

    A change t in a maximum counts as ``t + t²/(2 _REACH)``. That makes it a problem of least
    distance, which one nonnegative least squares solves (Lawson and Hanson, 1974).
    """
    if len(slopes) == 1:
        squared = float(slopes[0].dot(slopes[0]))
        share = _REACH / (_REACH + squared)
        return np.array([share]), -share * slopes[0], share * squared
    from scipy.optimize import nnls  # slow to import, and only a design needs it

    size, maxima = slopes.shape[1], model.members.shape[1]
    rows = np.concatenate([slopes.T, model.members.T * _REACH**0.5, _REACH - model.gaps[None]])
    target = np.zeros(len(rows))
    target[-1] = 1
    try:
        weights = nnls(rows, target, maxiter=100 + 10 * len(slopes))[0]
    except (RuntimeError, ValueError) as error:
        raise np.linalg.LinAlgError("The quadratic program has no solution.") from error
    residual = rows.dot(weights)
    scale = 1 / (1 - residual[-1])
    shares = scale * weights
    return shares, -scale * residual[:size], _REACH * (maxima - sum(shares.tolist()))
