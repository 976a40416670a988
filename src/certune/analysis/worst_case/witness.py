"""Recompute the values that a result says are attained. This is plain floating point, not proof."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from certune.analysis.worst_case.in_time import measured, transient_of
from certune.equations.controllers import Controller
from certune.equations.sets import Point
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.goals.goals import PoleGoal, Stability
from certune.model.goals.time import TIME
from certune.model.problem import Problem, Specification
from certune.numerics.arrays import ComplexMatrix
from certune.numerics.regions import Poles
from certune.results.data import GoalResult, Margin, ResultData
from certune.results.witness import VARIATION, Perturbation, Realization, Witness
from certune.systems.delays import DelaySystem
from certune.systems.system import System, side_by_side
from certune.verify.rejection import Rejection, demand

_AGREEMENT = 1e-5


def attained(loop: Loop, witness: Witness) -> tuple[float, float]:
    """The goal's value for a witness, and how far rounding may move it."""
    if loop.transient:
        return _in_time(loop, witness)
    # Shaking the equations, not the closed loop, also shows the noise in what has cancelled.
    jitter = 1 + 1e-13 * np.cos(np.arange(loop.coefficients.size)).reshape(loop.coefficients.shape)
    both = loop, replace(loop, coefficients=loop.coefficients * jitter)
    try:
        with np.errstate(all="ignore"):
            value, shaken = (_value(each, witness) for each in both)
    except np.linalg.LinAlgError:
        return math.inf, 0.0
    if not math.isfinite(value):
        return value, 0.0
    return value, _AGREEMENT * abs(value) + 10 * abs(shaken - value)


def _in_time(loop: Loop, witness: Witness) -> tuple[float, float]:
    try:
        system = perturbed(loop, witness.point, witness.perturbation)
        value, _, noise = measured(loop, system, time=witness.time)
    except np.linalg.LinAlgError:
        return math.inf, 0.0
    is_counted = loop.discrete and transient_of(loop).kind in ("settling-time", "rise-time")
    return value, 0.0 if is_counted or value == math.inf else noise or _AGREEMENT * value


def perturbed(loop: Loop, point: Point, perturbation: Perturbation) -> DelaySystem:
    """The loop at a point, with its uncertain blocks closed by these Δ."""
    system, delta = loop.delay_system(point), blocks_of(loop, perturbation)
    return replace(system, system=system.system.closed_by(delta)) if delta else system


def blocks_of(loop: Loop, perturbation: Perturbation) -> System | None:
    """All blocks as one system, of norm 1 at the edge of the set. None stands for Δ = 0."""
    if not perturbation or not loop.uncertain_blocks:
        return None
    parts = []
    for name in dict.fromkeys(name for name, _, _ in loop.uncertain_blocks):
        system = perturbation[name].system
        system.matrix[system.order :] /= loop.factors.get(name, 1.0) or 1.0
        parts.append(system)
    return side_by_side(parts)


def _value(loop: Loop, witness: Witness) -> float:
    if isinstance(loop.goal, PoleGoal):
        closed = perturbed(loop, witness.point, witness.perturbation)
        poles = _confirmed(closed, witness.pole) if loop.delays else _poles(closed.system)
        return loop.goal.value(poles, loop.period) if len(poles) else -math.inf
    system = loop.delay_system(witness.point)
    if not loop.delays and Stability().value(_poles(system.system), loop.period) >= loop.discrete:
        return math.inf
    system = replace(system, system=_balanced(system.system))
    if loop.goal.measure == "peak":
        return _gain(loop, system, witness)
    return _energy(loop, system.system)


def _poles(system: System) -> Poles:
    return np.linalg.eigvals(system.A).astype(complex)


def _confirmed(system: DelaySystem, pole: complex | None) -> Poles:
    """The named pole after a step of Newton's method, or nothing if that step is long."""
    poles = np.array([] if pole is None else [pole], dtype=complex)
    rates = system.log_derivative(poles)
    steps = np.where(np.isnan(rates), 0, 1 / rates)
    close = np.abs(steps) <= 1e-4 * np.abs(poles) + 1e-8 / (system.delays.max() or 1)
    return np.asarray((poles - steps)[close & np.isfinite(system.lags(poles)).all(axis=1)])


def _balanced(system: System) -> System:
    import scipy.linalg  # late, to keep the command's start quick

    if not system.order:
        return system
    A, (scale, _) = scipy.linalg.matrix_balance(system.A, permute=False, separate=True)
    return System.of(A, system.B / scale[:, None], system.C * scale, system.D, system.discrete)


def _gain(loop: Loop, system: DelaySystem, witness: Witness) -> float:
    """At the witness's frequency and under its Δ, in the goal's own measure."""
    frequency = math.inf if witness.frequency is None else witness.frequency * (loop.period or 1)
    (M,), z, w = system.response([frequency]), loop.size("z"), loop.size("w")
    closed = M[:z, :w]
    if blocks := blocks_of(loop, witness.perturbation):
        (delta,) = _responses(blocks, [frequency])
        size, around = np.linalg.norm(delta, 2), M[z:, w:] @ delta
        closed = (
            closed
            + M[:z, w:]
            @ delta
            @ np.linalg.lstsq(np.eye(len(around)) - around, M[z:, :w], rcond=1e-300)[0]
        )
        if loop.performance == "mu" and size:
            # A Δ of norm 1/μ must raise the gain to μ, or by itself make the loop singular.
            return float(max(min(np.linalg.norm(closed, 2), 1 / size), _radius(around) / size))
    if loop.performance == "diagonal" and VARIATION in witness.perturbation:
        (variation,) = _responses(witness.perturbation[VARIATION].system, [frequency])
        return _radius(closed @ variation) / (float(np.linalg.norm(variation, 2)) or 1)
    return float(np.linalg.norm(closed, 2))


def _responses(system: System, frequencies: ArrayLike) -> ComplexMatrix:
    return DelaySystem(system, np.zeros(0)).response(frequencies)


def _radius(matrix: ComplexMatrix) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def _energy(loop: Loop, system: System) -> float:
    import scipy.linalg

    A, B, C, D = system.A, system.B, system.C, system.D
    with warnings.catch_warnings(action="ignore"):
        if loop.discrete:  # the default method loses most digits where poles crowd 1
            gramian = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T, method="bilinear")
        else:
            gramian = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    energy = max(float(np.trace(C @ gramian @ C.T) + np.sum(D**2)), 0.0)
    return energy if loop.initial is not None else math.sqrt(energy)


def check_witnesses(result: ResultData, controller: Controller) -> None:
    pade = result.certificate.pade_only or None
    for found, spec in zip(result.goals, result.subject.goals, strict=True):
        own = bool(found.pade) or pade
        loops = (
            closed_loop(result.subject, part, controller, pade=own) for part in spec.goal.parts()
        )
        value, noise = max(attained(loop, _admitted(loop, found)) for loop in loops)
        reported = -math.inf if found.worst is None else found.worst
        agrees = reported == value or abs(reported - value) <= noise
        demand(agrees, f"'{found.goal}' is {value:g} at the named point, not its stated worst")
    if result.margin and not result.margin.nested:
        _check_smaller_factors(result)
    if result.margin and result.margin.fails is not None and result.gains:
        margin = result.margin
        failing = result.problem.requirements().scaled(result.margin.fails, margin.vary)
        member(closed_loop(failing, Stability(), controller, pade=pade), margin.at or {})
        broken = broken_by(failing, controller, margin, pade)
        demand(broken is not None, "nothing fails at the point that the margin names")


def broken_by(
    problem: Problem, controller: Controller, found: GoalResult | Margin, pade: bool | None = None
) -> Specification | None:
    """The first requirement that a stored worst case breaks, when it is measured again."""
    stability = Specification(Stability(), "stability", False, float(problem.plant.period > 0))
    for spec in (stability, *(part for part in problem.parts if part.limit < math.inf)):
        loop = closed_loop(problem, spec.goal, controller, pade=pade)
        with suppress(Rejection):  # the witness may be made for another goal
            if sum(attained(loop, _admitted(loop, found))) >= spec.limit:
                return spec
    return None


def _check_smaller_factors(result: ResultData) -> None:
    """Format 1 proved a margin for listed models at one factor, so others may refute it."""
    problem, uncertain = result.subject, result.subject.uncertainty()
    if uncertain.hull or problem.vary or result.gains is None:
        return
    loop, values = (
        closed_loop(problem, Stability(), result.gains, pade=True),
        uncertain.nominal().values,
    )
    for factor in np.geomspace(min(1, problem.scale), problem.scale, 200):
        for model in np.eye(uncertain.models):
            point = Point(factor * model + (1 - factor) / uncertain.models, values)
            stable = attained(loop, Witness(point))[0] < loop.discrete
            demand(stable, f"the loop is not stable at the smaller factor {factor:.4g}")


def member(loop: Loop, at: Mapping[str, object]) -> Point:
    point = replace(loop.set, subset=None).locate(at)  # as it is named, and not moved inside
    known = at.keys() - {TIME} == loop.set.describe(loop.set.nominal()).keys() - {TIME}
    demand(known and loop.set.contains(point), "a named point is not in the uncertain set")
    return point


def _admitted(loop: Loop, found: GoalResult | Margin) -> Witness:
    """The stored witness, if it lies in the uncertain set and in the goal's band."""
    point, frequency = member(loop, found.at or {}), found.frequency
    low, high = loop.band or (0, math.inf)
    place = math.inf if frequency is None else frequency
    demand(low * (1 - 1e-9) <= place <= high * (1 + 1e-9), "a named frequency is outside the band")
    shapes: dict[str, list[tuple[int, int]]] = {}
    for name, outputs, inputs in loop.uncertain_blocks:
        shapes.setdefault(name, []).append((outputs, inputs))
    if loop.performance == "diagonal" and loop.size("w") > 1:
        demand(VARIATION in found.perturbation, "a disk margin lacks the variation that attains it")
        shapes[VARIATION] = [(1, 1)] * loop.size("w")
    if found.perturbation:
        demand(found.perturbation.keys() == shapes.keys(), "a perturbation is not for these blocks")
    for name, delta in found.perturbation.items():
        is_free = loop.performance == "mu" or name == VARIATION  # its size is part of the value
        radius = math.inf if is_free else loop.factors.get(name, 1.0)
        demand(
            delta.dt == loop.period and _is_within(delta, shapes[name], radius),
            f"the perturbation of '{name}' is unstable, too large or of another shape",
        )
    time = (found.at or {}).get(TIME) if loop.transient else None
    demand(time is None or isinstance(time, int | float), "a named time is not a number")
    return Witness(point, frequency, found.perturbation, found.pole, time)


def _is_within(delta: Realization, blocks: list[tuple[int, int]], radius: float) -> bool:
    """Stable, block-diagonal and small enough, on a grid that passes through its poles."""
    import scipy.linalg

    system, pattern = delta.system, scipy.linalg.block_diag(*map(np.ones, blocks))
    poles = _poles(system)
    if system.D.shape != pattern.shape or Stability().value(poles, delta.dt) >= system.discrete:
        return False
    poles = np.log(poles + 1e-300) if system.discrete else poles
    around = np.outer(np.abs(poles), np.geomspace(1e-3, 1e3, 61)).ravel()
    end = math.pi if system.discrete else math.inf
    responses = _responses(system, np.r_[0, poles.imag, around, end])
    largest = np.linalg.norm(responses, 2, axis=(1, 2)).max()
    return bool(largest <= radius * (1 + 1e-7) and not responses[:, pattern == 0].any())
