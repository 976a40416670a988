"""Add to a result what its controller asks of hardware, and which key to set if that is extreme."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from certune.equations.blocks.wiring import wiring_of
from certune.equations.controllers import PID_TERMS, Controller, PIDController, Tuning
from certune.errors import InputError
from certune.model.diagram.open_loop import as_diagram, open_loop
from certune.model.diagram.template import gain_template
from certune.model.goals.goals import Stability
from certune.model.problem import Problem
from certune.results.implementation import (
    high_frequency_gain,
    implementation_of,
    pole_speeds,
    tuned_systems,
)
from certune.results.result import Result
from certune.runtime import Run
from certune.runtime.clock import eigenvalue_seconds
from certune.search.fragility import survived_error
from certune.systems.norms import gain_at
from certune.systems.system import System

_EXTREME = 1e3  # times the loop's own speed, or the gain there
_FRAGILE = 2e-3  # about what rounding to three digits does
_MOST_PLANTS = 3
_EIGENPROBLEMS = 10  # of the loop's order, which take as long as the figures in the loop


def with_implementation(result: Result, run: Run) -> Result:
    problem = result.problem
    is_fixed = not (problem.bases or problem.exact.is_sampled)
    if result.gains is None or not (problem.diagram.tuned_blocks and is_fixed):
        return result
    figures, advice = implementation_of(result.problem.diagram, result.gains), []
    order = sum(block.plant.sizes["x"] for block in result.problem.diagram.fixed_blocks)
    in_time = run.clock.has_time_for(_EIGENPROBLEMS * eigenvalue_seconds(order))
    if result.status in ("proved", "unproved") and in_time and not run.clock.expired():
        try:
            error, loop, plant = _in_the_loop(result, result.gains)
        except (InputError, TypeError, np.linalg.LinAlgError):  # as for gains not of the structure
            return replace(result, implementation=figures)
        figures = replace(figures, coefficient_error=error or None)
        advice = list(_on_blocks(result.problem, result.gains, loop, plant))
        if 0 < error < _FRAGILE:
            advice.append(
                f"The loop is fragile: errors of about {100 * error:.1g}% in the coefficients make "
                "it unstable. Set tolerance = { coefficients = 0.01 } to design for errors of 1%."
            )
    return replace(result, implementation=figures, message=" ".join([result.message, *advice]))


def _in_the_loop(result: Result, controller: Controller) -> tuple[float, System, System]:
    """The survived error on the worst plants; and one of those with the loop closed, and open."""
    problem = result.subject.without_tolerance()
    if isinstance(controller, Tuning):
        wiring = gain_template(problem).wiring
    else:
        wiring = wiring_of(controller, problem.plant.period)
    gain = wiring.gain(controller)
    loop = open_loop(problem, Stability(), wiring, gain != 0)
    places = [dict(goal.at) for goal in result.goals] or [{}]
    distinct = [at for index, at in enumerate(places) if at not in places[:index]]
    loops = loop.stack([loop.set.locate(at) for at in distinct[:_MOST_PLANTS]], gain != 0)
    error = survived_error(loops, as_diagram(wiring), gain) if loop.order else 1.0
    return error, loops.closed_by(gain).rational_system(0), loops.closed_by().rational_system(0)


def _on_blocks(
    problem: Problem, controller: Controller, loop: System, plant: System
) -> Iterator[str]:
    speeds = np.sort(pole_speeds(loop))
    if not len(speeds):
        return
    # The loop's speed is that of its middle pole, leaving out a nearly idle integrator.
    moving = speeds[speeds >= 1e-3 * speeds[len(speeds) // 2]]
    speed, fastest_open = moving[(len(moving) - 1) // 2], pole_speeds(plant).max()
    blocks, extreme = problem.diagram.tuning(controller).blocks, False
    for name, system in tuned_systems(problem.diagram, controller).items():
        own = blocks.get(name)
        subject = f"The block {name}" if isinstance(controller, Tuning) else "The controller"
        if isinstance(own, PIDController) and _has_mixed_signs(own):
            yield (
                f"{subject} has gains of mixed signs. To rule that out, set bounds = "
                "{ Kp = [0, inf], Ki = [0, inf], Kd = [0, inf] }, or [-inf, 0] for each."
            )
        if system is None or not system.order:
            continue
        fast = pole_speeds(system).max() > _EXTREME * speed
        if fast or high_frequency_gain(system) > _EXTREME * gain_at(system, speed).value:
            extreme, what = True, "a very fast pole" if fast else "a very large high-frequency gain"
            remedy = _remedy(own, speed / (problem.plant.period or 1))
            yield f"{subject} has {what} for this loop. {remedy}"
    if not extreme and speeds[-1] > _EXTREME * max(speed, fastest_open):
        yield "The gains are very large for this plant. Set max_gain or bounds to limit them."


def _has_mixed_signs(pid: PIDController) -> bool:
    """Within one loop. Between the loops of a multivariable PID, any signs are usual."""
    signs = np.sign([getattr(pid, term) for term in PID_TERMS])
    mixed = signs.max(axis=0) - signs.min(axis=0) == 2
    used = signs.any(axis=0)
    separate = max(used.sum(axis=0).max(), used.sum(axis=1).max()) == 1
    return bool(separate and mixed.any())


def _remedy(block: Controller | None, speed: float) -> str:
    if isinstance(block, PIDController):
        slowest = 10 ** math.floor(math.log10(0.1 / speed))
        return f"Set bounds = {{ filter = [{slowest:g}, inf] }}, or a fixed filter."
    if block is None:
        return "Give its tunable numbers a range."
    return 'Set max_gain, or require goal = "poles" with a max_frequency.'
