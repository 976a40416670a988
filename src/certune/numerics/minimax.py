"""Newton's method for a sum of maxima of smooth pieces.

Each step minimizes the linearized pieces plus the curvature of their active mix, which is a
quadratic program (Han, 1981). It is damped as by Marquardt (1963), in the objective's own metric.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import count
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from certune.numerics.arrays import Matrix

_REACH = 4.0  # no step promises to lower a maximum by more than this
_LEAST_DAMPING, _MOST_DAMPING = 1e-13, 1e6
_STEPS_PER_METRIC = 3
_POOR = 0.2  # a step that achieves less than this share of its promise is corrected
_RISE = 1000.0  # times its promise: a step that ends higher is not worth correcting
_CORRECTIONS = 3
_UPDATES = (1.6, 0.1), (0.6, 0.4), (_POOR, 1), (0, 2)  # from a share achieved, a factor on damping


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
    retraction : callable, optional
        From a step to the move that it stands for, if steps follow curves. The Hessian is then that
        along the curves.
    limits : (ndarray, ndarray), optional
        The least and the most by which each coordinate may move.
    """

    gaps: Matrix
    gradients: Matrix
    members: Matrix
    hessian: Callable[[Matrix, float], Matrix]
    metric: Callable[[], Matrix]
    retraction: Callable[[Matrix], Matrix] | None = None
    limits: tuple[Matrix, Matrix] | None = None


Objective = Callable[[Matrix, float], tuple[float, Callable[[], Model] | None]]
"""From a point and a ceiling to a value, which is a logarithm, and its model. Above the ceiling the
point will be rejected, so any value above it will do, with no model."""


class Iterate(NamedTuple):
    point: Matrix
    value: float
    damping: float
    converged: bool = False


class _Visit(NamedTuple):
    point: Matrix
    value: float
    linearize: Callable[[], Model] | None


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
    here, curvature, promise = _Visit(start, *objective(start, math.inf)), None, 0.1
    for number in count():
        if here.linearize is None:
            return
        yield Iterate(here.point, here.value, damping)
        if not len(start):
            return
        try:
            model, here = here.linearize(), here._replace(linearize=None)
            if model.retraction or number % _STEPS_PER_METRIC == 0:
                metric = model.metric()
            curvature = _curvature(model, metric, curvature, damping, promise)
            step = curvature.step(model, damping)
            # A step that only damping keeps short would drown in the objective's rounding.
            while step.promise < 30 * tolerance and step.damped > 0.1 and damping > _LEAST_DAMPING:
                damping /= 10
                step = curvature.step(model, damping)
            if step.promise < tolerance:
                yield Iterate(here.point, here.value, damping, converged=True)
            while step.promise >= tolerance and damping < _MOST_DAMPING and not stop():
                ceiling = here.value + min(_RISE * step.promise, 1.0)
                there = _visit(objective, here.point, model, step, ceiling)
                target = here.value + math.log1p(-min(_POOR * step.promise, 0.5))
                there = _corrected(objective, there, target, metric, curvature, 10 * damping, stop)
                if there.linearize is not None and there.value < here.value:
                    achieved = -math.expm1(there.value - here.value) / step.promise
                    damping *= next(factor for least, factor in _UPDATES if achieved > least)
                    here, promise = there, step.promise
                    break
                damping *= min(max(1 / (step.damped + 1e-9), 4), 100)
                step = curvature.step(model, damping)
        except np.linalg.LinAlgError:
            return
        damping = max(damping, _LEAST_DAMPING)


def _visit(
    objective: Objective, origin: Matrix, model: Model, step: _Step, ceiling: float
) -> _Visit:
    move = model.retraction(step.move) if model.retraction else step.move
    if model.limits:  # a coordinate that the step puts on its limit stays there
        ends = np.clip(step.move * (1 + 1e-9), *model.limits)
        move = np.where(ends == step.move * (1 + 1e-9), np.clip(move, *model.limits), ends)
    point = origin + move
    value, linearize = objective(point, ceiling)
    # A point that no correction improves on is needed again for the next step.
    return _Visit(point, value, linearize and cache(linearize))


def _corrected(
    objective: Objective,
    there: _Visit,
    target: float,
    metric: Matrix,
    curvature: "_Curvature",
    damping: float,
    stop: Callable[[], bool],
) -> _Visit:
    """Where a few shorter steps lead from a step that has missed the target.

    A long step along a narrow, curved valley ends on its wall, though the floor beside it is lower
    than the start. So it is judged only after these: the watchdog of Chamberlain et al. (1982).
    """
    with suppress(np.linalg.LinAlgError):
        model = None
        for _ in range(_CORRECTIONS):
            if there.linearize is None or there.value < target or stop():
                break
            if model is None:
                model = there.linearize()
                metric = model.metric() if model.retraction else metric
                curvature = _curvature(model, metric, curvature, damping, there.value - target)
            step = curvature.step(model, damping)
            if 2 * step.promise < min(there.value - target, 0.3):
                break
            closer = _visit(objective, there.point, model, step, there.value)
            if closer.linearize is None:
                damping *= 10
            else:
                there, model = closer, None
    return there


def _curvature(
    model: Model, metric: Matrix, before: "_Curvature | None", damping: float, promise: float
) -> "_Curvature":
    """The curvature `before` tells which pieces are active."""
    shares = (before or _Curvature.of(0 * metric, metric)).step(model, damping).shares
    return _Curvature.of(_hessian(model, shares, promise), metric)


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
        shares, move, decrease = _least_distance(model, basis)
        squared = float(move.dot(move))
        damped = damping * float(move.dot(move / sizes)) / (squared or 1)
        return _Step(basis.dot(move), shares, decrease - squared / 2, damped)


def _least_distance(model: Model, basis: Matrix) -> tuple[Matrix, Matrix, float]:
    """Minimize the linearized maxima plus ``|move|²/2``: the multipliers, move and decrease.

    The move is in the coordinates of `basis`, and keeps the limits.

    A change t in a maximum counts as ``t + t²/(2 _REACH)``. That makes it a problem of least
    distance, which one nonnegative least squares solves (Lawson and Hanson, 1974).
    """
    slopes = model.gradients.dot(basis)
    if len(slopes) == 1 and not model.limits:
        squared = float(slopes[0].dot(slopes[0]))
        share = _REACH / (_REACH + squared)
        return np.array([share]), -share * slopes[0], share * squared
    from scipy.optimize import nnls  # slow to import, and only a design needs it

    size, maxima = slopes.shape[1], model.members.shape[1]
    rows = np.concatenate([slopes.T, model.members.T * _REACH**0.5, _REACH - model.gaps[None]])
    if model.limits:
        normals, room = np.concatenate([-basis, basis]), np.abs(np.concatenate(model.limits))
        walls = np.vstack([normals.T, np.zeros((maxima, len(room))), -room])[:, room < math.inf]
        rows = np.hstack([rows, walls / np.linalg.norm(walls, axis=0)])
    target = np.zeros(len(rows))
    target[-1] = 1
    try:
        weights = nnls(rows, target, maxiter=100 + 10 * rows.shape[1])[0]
    except (RuntimeError, ValueError) as error:
        raise np.linalg.LinAlgError("The quadratic program has no solution.") from error
    residual = rows.dot(weights)
    scale = 1 / (1 - residual[-1])
    shares = scale * weights[: len(slopes)]
    return shares, -scale * residual[:size], _REACH * (maxima - sum(shares.tolist()))
