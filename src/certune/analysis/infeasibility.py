"""Reasons why no controller of the asked structure can exist.

Floating point only suggests where to look. Exact arithmetic decides.
"""

import math
from collections.abc import Iterator

import numpy as np

from certune.analysis.fixed_modes import (
    Coefficients,
    ExactFeedback,
    distance_to_root,
    has_mirrored_roots,
)
from certune.analysis.surplus_modes import surplus_mode
from certune.analysis.worst_case.ascent import corner_points, sign_change
from certune.analysis.worst_case.explain import describe_pole, where
from certune.equations.blocks.wiring import LinearWiring, PIDWiring
from certune.equations.interconnection import Channel
from certune.equations.sets import Point
from certune.model.diagram.loop import Loop
from certune.model.diagram.open_loop import as_diagram, controlled_part, open_loop, plant_loop
from certune.model.diagram.template import gain_template
from certune.model.goals.goals import Stability
from certune.model.goals.norms import H2
from certune.model.goals.poles import Abscissa, Poles
from certune.model.problem import Problem
from certune.numerics.arrays import Mask, Matrix
from certune.results.data import Status
from certune.runtime import Run
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System

_SINGULAR = 1e-13  # a relative singular value that suggests an exact cancellation
_AROUND = 2 * np.exp(0.25j * np.pi * np.arange(8))  # the corners of a polygon about the unit disc


def impossibility(problem: Problem, run: Run) -> tuple[Status, str] | None:
    """The status and the reason, if one of the known causes makes a search pointless."""
    if reason := surplus_mode(problem):
        return "not-found", reason
    if problem.bases or problem.diagram.has_functions:  # the tests are for fixed numbers
        return None
    run = run.portion(0.3)
    reason = (
        next(_fixed_modes(problem, run), None)
        or _singular_steady_state(problem, run)
        or next(_direct_paths(problem), None)
    )
    return ("infeasible", reason) if reason else None


def nearly_fixed_mode(problem: Problem, run: Run) -> str:
    """A hint for a search that has failed. It is empty if there is none."""
    for loop, point, poles in _suspects(problem, run):
        return (
            f"The loop{where(loop, point)} has a mode at {describe_pole(_worst(poles, loop))} that "
            "gains of ordinary size hardly move. If the model is meant to have it hidden, add an "
            "actuator or a sensor for it, or reduce the model (control.minreal)."
        )
    return ""


def _suspects(problem: Problem, run: Run) -> Iterator[tuple[Loop, Point, list[complex]]]:
    """Plants with poles that break a goal and seem to stay put, and those poles."""
    wiring, mask = gain_template(problem)
    loop = open_loop(problem.without_tolerance(), Stability(), wiring, mask)
    points = [loop.set.nominal()] * bool(loop.order)
    if 0 < loop.order <= 60 and not loop.set.is_single:
        points += corner_points(loop.set, 16, run.random(2))
    for point in points:
        if not run.clock.expired() and (poles := _unmoved(problem, loop, point, mask, run)):
            yield loop, point, poles


def _fixed_modes(problem: Problem, run: Run) -> Iterator[str]:
    for loop, point, poles in _suspects(problem, run):
        exact, feedback = _under_structure(problem)
        polynomial = exact.fixed_polynomial(point, feedback, run.clock)
        fixed = [pole for pole in poles if _is_root(polynomial, pole)]
        on_edge = has_mirrored_roots(polynomial, loop.discrete)
        for mode in sorted(fixed, key=abs if loop.discrete else np.real, reverse=True):
            around = mode + (distance_to_root(polynomial, mode) + 1e-15 * abs(mode)) * _AROUND
            if broken := "stability" if on_edge else _broken_goal(problem, around, 0):
                names = ", ".join(dict.fromkeys(describe_pole(pole) for pole in fixed))
                modes = f"{len(fixed)} modes" if len(fixed) > 1 else "a mode"
                yield (
                    f"The loop{where(loop, point)} has {modes} at {names} that no controller of "
                    f"this structure can move, so {broken} cannot be met. "
                    f"{_cause(problem, point, mode, len(fixed) > 1, run)}"
                )


def _is_root(polynomial: Coefficients, pole: complex) -> bool:
    """To the digits that a message shows."""
    return distance_to_root(polynomial, pole) <= 1e-5 * abs(pole)


def _under_structure(problem: Problem) -> tuple[ExactFeedback, Mask]:
    wiring, mask = gain_template(problem)
    whole = as_diagram(wiring)
    exact = ExactFeedback(problem.exact, whole.blocks, Channel())
    mask = mask[: len(exact.places("controls")), : len(exact.places("measurements"))]
    return exact, exact.feedback("measurements", "controls", mask)


def _plant_alone(problem: Problem, channel: Channel, pade: bool) -> ExactFeedback:
    sizes = {block.name: block.ports.sizes for block in problem.diagram.tunable_blocks}
    wirings = {name: LinearWiring(size["u"], size["y"], 1, 0) for name, size in sizes.items()}
    return ExactFeedback(problem.exact, wirings, channel, pade)


def _worst(poles: list[complex], loop: Loop) -> complex:
    return max(poles, key=abs if loop.discrete else np.real)


def _normalized(loop: Loop, point: Point) -> System:
    """Balanced states, and inputs and outputs as large as A."""
    system = controlled_part(loop, loop.at(point))
    system = transformed(system, diagonal_balance(system))
    matrix, order = system.matrix, system.order
    size = np.sqrt(np.abs(system.A - system.discrete * np.eye(order)).max() or 1.0)
    for lines in (matrix[order:], matrix.T[order:]):
        lengths = np.abs(lines[:, :order]).max(axis=1)
        lines *= (size / np.where(lengths > 0, lengths, size))[:, None]
    return system


def _loses_rank(matrix: Matrix) -> bool:
    values = np.linalg.svd(matrix, compute_uv=False)
    return bool(values[-1] <= _SINGULAR * values[0])


def _unmoved(problem: Problem, loop: Loop, point: Point, mask: Mask, run: Run) -> list[complex]:
    """The poles that break a goal, and are about the same under a few random gains."""
    try:
        system = _normalized(loop, point)
    except np.linalg.LinAlgError:
        return []
    closed = []
    for stream, size in enumerate((0.3, 1.0, 3.0)):
        gain = size * mask * run.random(3, stream).normal(size=mask.shape)
        through = np.linalg.solve(np.eye(len(system.D)) - system.D @ gain, system.C)
        closed.append(system.A + system.B @ gain @ through)
    spectra = [np.linalg.eigvals(A) for A in (*closed, system.A)]
    scale = max(np.abs(spectrum).max() for spectrum in spectra) or 1.0
    poles = spectra[0].astype(complex)
    for part in (poles.real, poles.imag):
        part[np.abs(part) < 1e-14 * scale] = 0
    near_zero = np.abs(poles) < 1e-5 * scale
    if abs(poles[near_zero].sum()) < 1e-14 * scale:  # rounding splits a repeated pole
        poles[near_zero] = 0
    return [
        complex(pole)
        for pole in poles[poles.imag >= 0]
        if all(np.abs(spectrum - pole).min() <= 1e-7 * scale for spectrum in spectra)
        and _broken_goal(problem, np.array([pole]), 1e-7 * abs(pole))
        and all(_loses_rank(A - pole * np.eye(len(A))) for A in closed)
    ]


def _broken_goal(problem: Problem, poles: np.ndarray, noise: float) -> str | None:
    """One that each of these poles breaks, on every plant of the set."""
    period = problem.plant.period
    if min(Stability().value(pole, period) for pole in poles[:, None]) >= (period > 0) - noise:
        return "stability"
    for spec in problem.goals:
        goal = spec.goal
        if not isinstance(goal, Abscissa | Poles) or goal.where:
            continue
        if min(goal.value(pole, period) for pole in poles[:, None]) > spec.limit:
            return spec.label
    return None


def _cause(problem: Problem, point: Point, mode: complex, repeated: bool, run: Run) -> str:
    if problem.diagram is problem.plant:
        return (
            "It is in no loop through a tuned part, or two blocks cancel it. Close a loop round "
            "it, or take out the cancellation."
        )
    plant = _plant_alone(problem, Channel(), pade=False)
    hidden = " and ".join(
        words
        for words, ends in (
            ("uncontrollable from u", ("states", "controls")),
            ("unobservable in y", ("measurements", "rates")),
        )
        if _is_root(plant.fixed_polynomial(point, plant.feedback(*ends), run.clock), mode)
    )
    if hidden and repeated:
        return (
            f"It is {hidden}. The model is probably not minimal, as when transfer functions that "
            "share a pole are stacked: reduce it (control.minreal)."
        )
    if hidden:
        return (
            f"It is {hidden}. Add an actuator or a sensor for it or, if the model is not minimal, "
            "reduce it (control.minreal)."
        )
    if (
        isinstance(gain_template(problem).wiring, PIDWiring)
        and abs(mode - bool(problem.plant.dt)) < 1e-7
    ):
        return (
            "Integral action is impossible: the plant's steady-state gain is singular, so an "
            "integrator cannot be steered. Drop the integral term from a loop."
        )
    return (
        "It is controllable and observable, but not through this mask or these blocks: free more."
    )


def _singular_steady_state(problem: Problem, run: Run) -> str | None:
    """With an integrator for each control, a singular steady-state gain is a pole at the edge."""
    wiring = gain_template(problem).wiring
    if not isinstance(wiring, PIDWiring) or len(wiring.integrated_measurements) != wiring.controls:
        return None
    # The determinant need not pass through zero between listed models, or for all tunable numbers.
    if not problem.plant.hull or problem.diagram.tunables:
        return None
    loop = plant_loop(problem, Stability())
    rows = [*range(loop.order), *(loop.order + index for index in wiring.integrated_measurements)]

    def sign(point: Point) -> float:
        matrix = controlled_part(loop, loop.at(point)).matrix[rows]
        matrix[: loop.order, : loop.order] -= loop.discrete * np.eye(loop.order)
        return float(np.linalg.slogdet(matrix).sign)

    points = [loop.set.nominal(), *corner_points(loop.set, 256, run.random(2))]
    try:
        if not (ends := sign_change(sign, points, 0)):
            return None
        crossing = sign_change(sign, ends, 40)
    except np.linalg.LinAlgError:
        return None
    exact, feedback = _under_structure(problem)
    if (
        not exact.is_rational
        or math.prod(exact.sign_at_rest(end, feedback, run.clock) for end in ends) >= 0
    ):
        return None
    return (
        "Integral action is impossible: the plant's steady-state gain is singular"
        f"{where(loop, crossing[0])}, inside the set, which leaves an integrator's pole there "
        "whatever the gains. Drop the integral term from a loop, or narrow the ranges."
    )


def _direct_paths(problem: Problem) -> Iterator[str]:
    for goal, key, _, _ in problem.goals:
        if isinstance(goal, H2) and not problem.plant.dt and not problem.diagram.tunables:
            loop = plant_loop(problem, goal)
            cancellable = np.outer(
                loop.reaches("controls", "z").any(axis=1),
                loop.reaches("w", "measurements").any(axis=0),
            )
            is_absolute = cancellable.any() and "absolute" in (problem.structure.tolerance or {})
            if not (is_absolute or (loop.reaches("w", "z") & ~cancellable).any()):
                continue
            # Paths can cancel, so the numbers decide.
            plant, point = (
                _plant_alone(problem, goal.channel(problem.diagram), True),
                loop.set.nominal(),
            )
            if not plant.is_rational:
                continue
            direct, closed = (
                plant.feedthrough(point, plant.feedback("measurements", "controls", mask))
                for mask in (False, True)
            )
            if is_absolute and np.any(direct != closed):
                yield (
                    f"{key} (h2) is infinite for every controller: an absolute error in it takes w "
                    "straight to z, through Dyw and Dzu. Use a relative tolerance, or 'hinf'."
                )
            if direct[~cancellable].any():
                yield (
                    f"{key} (h2) is infinite for every controller: the feedthrough Dzw takes w "
                    "straight to z. Leave those channels out, filter them, or use 'hinf'."
                )
