"""A goal in time on one plant, with true delays."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from certune.equations.controllers import Controller
from certune.equations.transient import Transient
from certune.errors import InputError
from certune.measures.time_figures import Cause, figures, why_infinite
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.goals.goals import Goal
from certune.model.goals.time import Peak, TimeGoal
from certune.model.problem import Problem
from certune.numerics.arrays import reachable
from certune.systems.delay_poles import rightmost_poles, with_pade
from certune.systems.delays import DelaySystem
from certune.systems.norms import instability, poles_of
from certune.systems.piecewise import Piecewise
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.simulation import FINE, Accuracy, Simulation


class InTime(NamedTuple):
    value: float
    time: float | None = None  # at which it is attained
    noise: float = 0.0  # how far the simulation's error may move it


def step_response(loop: Loop, system: DelaySystem, accuracy: Accuracy = FINE) -> Piecewise | None:
    """From each entry of w to each entry of z; None if the system is not stable."""
    if system.system.order:
        scaled = transformed(system.system, diagonal_balance(system.system))
        system = replace(system, system=scaled)
    poles = poles_of((with_pade(system, 5) if loop.delays else system.system).A)
    if loop.delays and (accuracy is FINE or poles.real.max(initial=-1) >= 0):
        poles = rightmost_poles(system)
    if len(poles) and instability(poles, loop.discrete) >= 0:
        return None
    return Simulation(system, loop.period, loop.size("w"), accuracy).response[: loop.size("z"),]


def measured(
    loop: Loop, system: DelaySystem, accuracy: Accuracy = FINE, time: float | None = None
) -> InTime:
    """The worst over inputs and outputs. A largest distance may be held to one `time`."""
    transient, response = transient_of(loop), step_response(loop, system, accuracy)
    if response is None:
        return InTime(math.inf)
    if time is not None and transient.window[0] <= time <= transient.window[1]:
        transient = replace(transient, window=(time, time))
    each = [figures(transient, response[pair]) for pair in _pairs(loop)]
    if transient.kind == "l2":
        return InTime(math.hypot(*(found.values[0] for found in each)))
    worst = max(each, key=lambda found: found.values.max())
    value, time = worst.worst
    return InTime(value, time if value < math.inf else None, worst.noise)


def cause_of_infinity(loop: Loop, system: DelaySystem) -> Cause | None:
    """Why a system has no finite value, unless it is unstable."""
    if (response := step_response(loop, system)) is None:
        return None
    causes = (why_infinite(transient_of(loop), response[pair]) for pair in _pairs(loop))
    return next(filter(None, causes), None)


def refuse_infinite(problem: Problem, goal: Goal, controller: Controller) -> None:
    """Raise an `InputError` if the diagram's structure leaves a goal in time no finite value."""
    if not isinstance(goal, TimeGoal):
        return

    def is_followed(each: TimeGoal) -> bool:
        """Whether its response to a step returns to 0, as the equations show."""
        try:
            closed_loop(problem, replace(each, signal="ramp"), controller)
        except InputError:
            return False
        return True

    goal.on(problem.diagram)
    plain = Peak(inputs=goal.inputs, outputs=goal.outputs, open=goal.open, where=goal.where)
    loop = closed_loop(problem, plain, controller)
    if goal.signal == "ramp" and not is_followed(plain):
        raise InputError(goal.without_value("grows"))
    if goal.signal == "step" and goal.transient.is_relative and is_followed(plain):
        raise InputError(goal.without_value("returns"))
    if goal.signal == "impulse" and not loop.discrete:
        with suppress(np.linalg.LinAlgError):
            direct = loop.delay_system(loop.set.nominal()).cut.system.D != 0
            count, z, w = len(loop.delays), loop.size("z"), loop.size("w")
            sent, back = direct[len(direct) - count :], slice(direct.shape[1] - count, None)
            passed = direct[:z, back] @ reachable(sent[:, back], sent[:, :w])
            if (direct[:z, :w] | passed).any():
                raise InputError(goal.without_value("passes"))


def transient_of(loop: Loop) -> Transient:
    assert loop.transient is not None
    return loop.transient


def _pairs(loop: Loop) -> Iterator[tuple[int, int]]:
    return product(range(loop.size("z")), range(loop.size("w")))
