"""Raise whatever is wrong with a problem now, under its key, and not in the middle of a search."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from certune.analysis.surplus_modes import surplus_mode
from certune.analysis.worst_case.ascent import corner_points
from certune.analysis.worst_case.in_time import refuse_infinite
from certune.equations.closing import under_controller
from certune.equations.controllers import Controller
from certune.equations.loop import refuse_too_many_corners
from certune.equations.weighting import UncancelledPole
from certune.errors import InputError
from certune.model.blocks.pid import PID
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.diagram.open_loop import plant_loop
from certune.model.diagram.template import generic_controller
from certune.model.goals.goals import Goal, Peak, Stability
from certune.model.goals.poles import StableController
from certune.model.inputs import located
from certune.model.problem import Problem
from certune.model.weights import is_in_s
from certune.notices import notify
from certune.verify.moving.lyapunov import covers_trajectories, obstacle
from certune.workflows.time_limit import Workload

_ROUNDING = 1e-9  # a response this small beside its size elsewhere is meant to be zero

_STATES_PER_DELAY = 5  # the fewest that the search gives a Padé filter


def check_goals(problem: Problem, controller: Controller | None = None) -> Workload:
    """For a given controller, or else for every one of the structure. Returns their size."""
    plain = problem.without_tolerance()
    values = problem.diagram.tuning(controller).tunable if controller else None
    _refuse_ill_posed(plain, plant_loop(plain, Stability(), values))
    if controller and (reason := surplus_mode(problem)):
        raise InputError(reason)
    controller = controller or generic_controller(problem)
    order = 0
    for goal, key, _, _ in problem.parts:
        with located(key):
            criterion = goal.on(problem.diagram)
            moves = problem.uncertainty().moving and covers_trajectories(criterion)
            if moves and (cause := obstacle(problem.exact, criterion, controller)):
                raise InputError(
                    f"parameters with a rate cannot be proved with {cause}. Change that, or remove "
                    "the rate to take them as constant."
                )
            refuse_infinite(plain, goal, controller)
            try:
                loop = closed_loop(plain, goal, controller)
            except UncancelledPole as error:
                raise InputError(_explained(error, plain, goal, controller)) from None
        refuse_too_many_corners(loop)
        order = max(order, loop.order + _STATES_PER_DELAY * len(loop.delays))
    for sentence in (*_taken_by_tustin(problem), *_without_effect(problem)):
        notify(sentence)
    return Workload(order, len(problem.parts))


def _explained(error: UncancelledPole, problem: Problem, goal: Goal, controller: Controller) -> str:
    """The error's message, unless the response at the weight's pole is zero but for rounding."""
    criterion = goal.on(problem.diagram)
    unweighted = replace(criterion, channel=criterion.channel._replace(weights=()))
    loop = Loop.of(under_controller(problem.exact, unweighted, controller), goal)
    at_pole = abs(np.angle(error.pole) if loop.discrete else error.pole.imag)
    lowest = math.inf
    for point in corner_points(loop.set, 8, np.random.default_rng(0)):
        try:
            system = loop.delay_system(point)
            speeds = np.abs(np.linalg.eigvals(loop.at(point).A) - loop.discrete)
            speeds = np.r_[speeds, 1 / system.delays[system.delays > 0]]
            speeds = speeds[speeds > 1e-9 * speeds.max(initial=0)]
            sizes = np.abs(
                system.response(np.r_[at_pole, speeds])[:, error.entries, : loop.size("w")]
            )
        except np.linalg.LinAlgError:
            return str(error)
        if not sizes[0].max() <= _ROUNDING * sizes.max():
            return str(error)
        lowest = min(lowest, speeds.min(initial=1) / (loop.period or 1))
    cause = "only to rounding"
    if loop.set.models > 1 or loop.delays:
        cause += ", or in a way that cannot be shown exactly for these vertices or delays"
    if at_pole:
        return (
            f"the weight has an undamped pole at the frequency {at_pole / (loop.period or 1):.6g}, "
            f"where the response is zero {cause}. Write that factor alike in the weight and in the "
            "loop, as `transfer` expressions, or give the weight a little damping."
        )
    low = 10.0 ** math.floor(math.log10(lowest) - 2)
    advice = f"Leave out the lowest frequencies, with band = [{low:g}, inf]."
    if goal.measure != "peak":
        advice = f"Let the weight level off below the frequency {low:g}."
    return f"the weight integrates, and the response at rest is zero {cause}. {advice}"


def _taken_by_tustin(problem: Problem) -> Iterator[str]:
    diagram = problem.diagram
    given = [
        (f"{spec.key}.{key}", getattr(spec.goal, key, ()))
        for spec in problem.goals
        for key in ("weight", "shape", "reference")
    ]
    given += [
        (f"The weight of {each.name}", each.uncertain.weight) for each in diagram.uncertain_blocks
    ]
    for name, weights in given if diagram.dt else ():
        if isinstance(weights, tuple) and any(is_in_s(each, diagram.symbols) for each in weights):
            yield f"{name} is in s, and is taken by Tustin's rule: s = (2/dt)(z - 1)/(z + 1)."


def _without_effect(problem: Problem) -> Iterator[str]:
    """Keys that are valid but change nothing here, which their author can hardly have meant."""
    diagram = problem.diagram
    used = problem.used
    for each in diagram.parameters:
        if each.lower < each.upper and each.name not in used:
            yield f"The parameter {each.name} has no effect: no model depends on it."
    read = {name for spec in problem.parts for name in spec.goal.channel(diagram).outputs}
    for block in diagram.tunable_blocks:
        if isinstance(pid := block.structure, PID) and pid.filter and "d" not in pid.terms:
            yield f"The filter of {block.name} has no effect: it is for a derivative term only."
    for other in (block for block in diagram.blocks if block not in diagram.fixed_blocks):
        if not any(name in read or diagram.next_signals(name) for name in other.outputs):
            yield f"The block {other.name} has no effect: nothing reads {', '.join(other.outputs)}."
    for goal, key, _, _ in problem.goals:
        channel = goal.parts()[0].channel(diagram)
        reached = {*channel.inputs}.union(
            *(diagram.downstream(name, channel.open) for name in channel.inputs)
        )
        if channel.outputs and not reached & {*channel.outputs}:
            inputs, outputs = ", ".join(channel.inputs), ", ".join(channel.outputs)
            yield f"{key}: the controller has no effect on it: {inputs} does not reach {outputs}."
        if isinstance(goal, StableController) and not diagram.controller_blocks:
            yield f"{key} has no effect: it is about tuned blocks, and there is none."
        if isinstance(goal, Peak) and goal.mu and not diagram.uncertain_blocks:
            yield f"{key}: mu has no effect, since there is no uncertain block."


def _refuse_ill_posed(problem: Problem, loop: Loop) -> None:
    point = loop.set.nominal()
    try:
        loop.at(point)
    except np.linalg.LinAlgError:
        free = np.abs(np.linalg.svd(loop.equations_at(point)[:, loop.free :])[2][-1]) > 1e-8
        plants = {block.name: block.plant for block in problem.diagram.fixed_blocks}
        if free[: loop.order].any():
            for name in (name for name, plant in plants.items() if "E" in plant.models[0]):
                key = f"blocks.{name}" if problem.diagram is problem.plant else "plant"
                raise InputError(
                    f"{key}.E is singular. Eliminate the algebraic states first."
                ) from None
        names = [
            name for name, at in loop.named.items() if at >= loop.free and free[at - loop.free]
        ]
        raise InputError(
            f"The algebraic loop through {', '.join(names)} is ill posed: its equations do not fix "
            "these signals. Change a gain in it, or give one of its blocks a pole."
        ) from None
