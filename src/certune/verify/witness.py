"""Recompute the values that a result says are attained. This is plain floating point, not proof."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from certune.model.diagram.loop import Loop, closed_loop
from certune.model.goals.goals import PoleGoal, Stability
from certune.model.uncertainty.sets import Point
from certune.numerics.system import System
from certune.results.data import ResultData
from certune.verify.rejection import demand

_AGREEMENT = 1e-5


def attained(loop: Loop, point: Point, frequency: float | None) -> tuple[float, float]:
    """The goal's value at a point, a peak's at one frequency, and how far rounding may move it."""
    # Shaking the equations, not the closed loop, also shows the noise in what has cancelled.
    jitter = 1 + 1e-13 * np.cos(np.arange(loop.coefficients.size)).reshape(loop.coefficients.shape)
    both = loop, replace(loop, coefficients=loop.coefficients * jitter)
    try:
        value, shaken = (_value(loop, each.at(point), frequency) for each in both)
    except np.linalg.LinAlgError:
        return math.inf, 0.0
    if not math.isfinite(value):
        return value, 0.0
    return value, _AGREEMENT * abs(value) + 10 * abs(shaken - value)


def _value(loop: Loop, system: System, frequency: float | None) -> float:
    import scipy.linalg  # late, to keep the command's start quick

    poles = np.linalg.eigvals(system.A).astype(complex)
    if isinstance(loop.goal, PoleGoal):
        return loop.goal.value(poles, loop.period)
    if Stability().value(poles, loop.period) >= loop.discrete:
        return math.inf
    A, (scale, _) = scipy.linalg.matrix_balance(system.A, permute=False, separate=True)
    B, C, D = system.B / scale[:, None], system.C * scale, system.D
    if loop.goal.measure == "peak":
        point = (
            complex(math.inf)
            if frequency is None
            else system.point_at(frequency * (loop.period or 1))
        )
        return float(np.linalg.norm(System.of(A, B, C, D, loop.discrete).response(point), 2))
    with warnings.catch_warnings(action="ignore"):
        if loop.discrete:
            gramian = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
        else:
            gramian = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    energy = max(float(np.trace(C @ gramian @ C.T) + np.sum(D**2)), 0.0)
    return energy if loop.initial is not None else math.sqrt(energy)


def check_witnesses(result: ResultData, loops: list[Loop]) -> None:
    for found, loop in zip(result.goals, loops, strict=True):
        value, noise = attained(loop, _member(loop, found.at), found.frequency)
        reported = -math.inf if found.worst is None else found.worst
        agrees = reported == value or abs(reported - value) <= noise
        demand(agrees, f"'{found.goal}' is {value:g} at the named point, not its stated worst")
    if result.margin and not result.margin.nested:
        _check_smaller_factors(result)
    if result.margin and result.margin.fails is not None and result.gains:
        from_failure = result.problem.requirements().scaled(result.margin.fails, result.margin.vary)
        failures = []
        for goal, _, _, limit in from_failure.goals:
            loop = closed_loop(from_failure, goal, result.gains)
            point = _member(loop, result.margin.at or {})
            value, noise = attained(loop, point, result.margin.frequency)
            failures.append(value + noise >= limit)
        demand(any(failures), "nothing fails at the point that the margin names")


def _check_smaller_factors(result: ResultData) -> None:
    """Format 1 proved a margin for listed models at one factor, so others may refute it."""
    problem, uncertain = result.subject, result.subject.uncertainty()
    if uncertain.hull or problem.vary or result.gains is None:
        return
    loop, values = closed_loop(problem, Stability(), result.gains), uncertain.nominal().values
    for factor in np.geomspace(min(1, problem.scale), problem.scale, 200):
        for model in np.eye(uncertain.models):
            point = Point(factor * model + (1 - factor) / uncertain.models, values)
            stable = attained(loop, point, None)[0] < loop.discrete
            demand(stable, f"the loop is not stable at the smaller factor {factor:.4g}")


def _member(loop: Loop, at: Mapping[str, Any]) -> Point:
    point = loop.set.locate(at)
    known = at.keys() == loop.set.describe(loop.set.nominal()).keys()
    demand(known and loop.set.contains(point), "a named point is not in the uncertain set")
    return point
