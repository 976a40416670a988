"""Reasons why no controller of the asked structure can exist."""

from collections.abc import Iterator

import numpy as np

from certune.analysis.worst_case.ascent import corner_points, sign_change
from certune.analysis.worst_case.explain import describe_pole, where
from certune.equations.blocks.wiring import GainMap, PIDWiring
from certune.equations.sets import Point
from certune.model.diagram.loop import Loop
from certune.model.diagram.open_loop import controlled_part, open_loop, plant_loop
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

_SINGULAR = 1e-13  # a relative singular value that only exact cancellation gives


def impossibility(problem: Problem, run: Run) -> tuple[Status, str] | None:
    """The status and the reason, if one of the known causes makes a search pointless."""
    (wiring, mask), plain = gain_template(problem), problem.without_tolerance()
    # A mode that moves with the order of the Padé filters is theirs, and not the user's.
    orders = [problem.plant.pade, problem.plant.pade + 1] if problem.plant.delays else [True]
    loops = [open_loop(plain, Stability(), wiring, mask, order) for order in orders]
    uncertain, points = loops[0].set, [loops[0].set.nominal()] * bool(loops[0].order)
    if 0 < loops[0].order <= 60 and not uncertain.is_single:
        points += corner_points(uncertain, 16, run.random(2))
    for point in points:
        first, *others = (_fixed_modes(problem, loop, point, mask, run) for loop in loops)
        if fixed := [p for p in first if all(np.isclose(p, each, 1e-6).any() for each in others)]:
            return _describe_modes(problem, loops[0], point, fixed)
    reason = _singular_steady_state(problem, wiring, run) or next(_direct_paths(problem), None)
    return ("infeasible", reason) if reason else None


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


def _fixed_modes(problem: Problem, loop: Loop, point: Point, mask: Mask, run: Run) -> list[complex]:
    """A pole that stays put under random gains of the structure stays put under all of them."""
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
    return [
        _tidied(pole, scale)
        for pole in spectra[0].astype(complex)
        if pole.imag >= 0
        and all(np.abs(spectrum - pole).min() <= 1e-7 * scale for spectrum in spectra)
        and _broken_goal(problem, _tidied(pole, scale), 1e-14 * scale)
        and all(_loses_rank(A - pole * np.eye(len(A))) for A in closed)
    ]


def _describe_modes(
    problem: Problem, loop: Loop, point: Point, fixed: list[complex]
) -> tuple[Status, str]:
    mode = max(fixed, key=abs if loop.discrete else np.real)
    if _is_realized_twice(problem, point, mode):
        return "not-found", (
            f"Several entries of the transfer matrix have a pole at {describe_pole(mode)}, but not "
            "exactly the same factor, so it is realized once for each and cannot be moved. Write "
            "the entries as `transfer` expressions with that factor alike, or give matrices."
        )
    names = ", ".join(dict.fromkeys(describe_pole(pole) for pole in fixed))
    modes = f"{len(fixed)} modes at {names}" if len(fixed) > 1 else f"a mode at {names}"
    broken = _broken_goal(problem, mode, 1e-9 * abs(mode)) or "a goal"
    return "infeasible", (
        f"The loop{where(loop, point)} has {modes} that no controller of this structure can move, "
        f"so {broken} cannot be met. {_cause(problem, point, mode, len(fixed) > 1)}"
    )


def _is_realized_twice(problem: Problem, point: Point, mode: complex) -> bool:
    """Whether a hidden mode may be a copy that realizing a transfer matrix has made."""
    plants = problem.diagram.plants
    if not any(p.is_transfer_function and p.sizes["u"] * p.sizes["y"] > 1 for p in plants):
        return False
    plant = _normalized(plant_loop(problem, Stability()), point)
    shifted = plant.A - mode * np.eye(plant.order)
    hidden = _loses_rank(np.hstack([shifted, plant.B])) or _loses_rank(
        np.vstack([shifted, plant.C])
    )
    near = np.abs(np.linalg.eigvals(shifted)) < 1e-6 * np.abs(plant.A).max()
    return bool(hidden and near.sum() > 1 and problem.diagram is not problem.plant)


def _tidied(pole: complex, scale: float) -> complex:
    return complex(*(0.0 if abs(part) < 1e-14 * scale else part for part in (pole.real, pole.imag)))


def _broken_goal(problem: Problem, pole: complex, noise: float) -> str | None:
    period, poles = problem.plant.period, np.array([pole])
    if Stability().value(poles, period) >= (period > 0) - noise:
        return "stability"
    for spec in problem.goals:
        goal = spec.goal
        if isinstance(goal, Abscissa | Poles) and goal.value(poles, period) > spec.limit + noise:
            return spec.label
    return None


def _cause(problem: Problem, point: Point, mode: complex, repeated: bool) -> str:
    if problem.diagram is problem.plant:
        return (
            "It is in no loop through a tuned part, or two blocks cancel it. Close a loop round "
            "it, or take out the cancellation."
        )
    plant = _normalized(plant_loop(problem, Stability()), point)
    shifted = plant.A - mode * np.eye(plant.order)
    hidden = [
        word
        for word, matrix in (
            ("uncontrollable from u", np.hstack([shifted, plant.B])),
            ("unobservable in y", np.vstack([shifted, plant.C])),
        )
        if _loses_rank(matrix)
    ]
    if hidden:
        copies = repeated or np.sum(np.abs(np.linalg.eigvals(shifted)) < 1e-7) > 1
        if copies:
            return (
                f"It is {' and '.join(hidden)}. The model is probably not minimal, as when "
                "transfer functions that share a pole are stacked: reduce it (control.minreal)."
            )
        return (
            f"It is {' and '.join(hidden)}. Add an actuator or a sensor for it or, if the model "
            "is not minimal, reduce it (control.minreal)."
        )
    if isinstance(gain_template(problem).wiring, PIDWiring) and abs(mode - plant.discrete) < 1e-7:
        return (
            "Integral action is impossible: the plant's steady-state gain is singular, so an "
            "integrator cannot be steered. Drop the integral term from a loop."
        )
    return (
        "It is controllable and observable, but not through this mask or these blocks: free more."
    )


def _singular_steady_state(problem: Problem, wiring: GainMap, run: Run) -> str | None:
    """With an integrator for each control, a singular steady-state gain is a pole at the edge."""
    if not isinstance(wiring, PIDWiring) or len(wiring.integrated_measurements) != wiring.controls:
        return None
    if not problem.plant.hull:  # the determinant need not pass through zero between listed models
        return None
    loop = plant_loop(problem, Stability())
    rows = [*range(loop.order), *(loop.order + index for index in wiring.integrated_measurements)]

    def sign(point: Point) -> float:
        matrix = controlled_part(loop, loop.at(point)).matrix[rows]
        matrix[: loop.order, : loop.order] -= loop.discrete * np.eye(loop.order)
        return float(np.linalg.slogdet(matrix).sign)

    points = [loop.set.nominal(), *corner_points(loop.set, 256, run.random(2))]
    try:
        crossing = sign_change(sign, points, 40)
    except np.linalg.LinAlgError:
        return None
    if not crossing:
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
            if cancellable.any() and "absolute" in (problem.structure.tolerance or {}):
                yield (
                    f"{key} (h2) is infinite for every controller: an absolute error in it takes w "
                    "straight to z, through Dyw and Dzu. Use a relative tolerance, or 'hinf'."
                )
            if (loop.reaches("w", "z") & ~cancellable).any():
                yield (
                    f"{key} (h2) is infinite for every controller: the feedthrough Dzw takes w "
                    "straight to z. Leave those channels out, filter them, or use 'hinf'."
                )
