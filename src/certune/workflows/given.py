"""Hold a controller that the user gives to the structure that the problem states."""

import numpy as np

from certune.equations.controllers import (
    BlockController,
    Controller,
    LinearController,
    PIDController,
    Tuning,
)
from certune.errors import InputError
from certune.model.blocks.pid import PID
from certune.model.blocks.state_space import StateSpace
from certune.model.blocks.structure import Structure
from certune.model.plant.plant import Ports
from certune.model.problem import Problem


def about_controller(problem: Problem, controller: Controller, key: str = "controller") -> Problem:
    """The problem about this controller, which is proved in the form in which it is given.

    It may come in another form than the structure's, as a PID does from python-control.
    """
    if not isinstance(controller, Tuning) and problem.states_form:
        structure, ports = problem.structure, problem.diagram.tunable_blocks[0].ports
        if reason := structure.on(ports).departure(controller):
            same = _in_form_of(structure, controller, ports)
            if same is not None and not (reason := structure.on(ports).departure(same)):
                reason = (beyond := structure.on(ports).excess(same)) and f"it {beyond}"
        if reason:
            raise InputError(
                f"{key} does not fit the problem's structure: {reason}. Change [controller], or "
                "remove all of it but the sign to analyze a controller of any form."
            )
    return problem.with_controller(controller)


def _in_form_of(
    structure: Structure, controller: BlockController, ports: Ports
) -> BlockController | None:
    if isinstance(structure, PID) and isinstance(controller, LinearController):
        return _as_pid(controller, ports.period, structure.filter)
    if not isinstance(structure, StateSpace) or structure.blocks:
        return None
    if isinstance(controller, PIDController) and controller.is_ideal(ports.period):
        return None
    system = controller.system(ports.period)
    if (idle := structure.order - system.order) < 0:
        return None
    A, B = np.pad(system.A, (0, idle)), np.pad(system.B, ((0, idle), (0, 0)))
    return LinearController(A, B, np.pad(system.C, ((0, 0), (0, idle))), system.D, controller.sign)


def _as_pid(given: LinearController, period: float, filter: float | None) -> PIDController | None:
    """Up to rounding, if its poles are integrators and one filter's."""
    rates = (given.A - np.eye(given.order)) / period if period else given.A
    speed = -np.trace(rates @ rates) / np.trace(rates) if np.trace(rates) else 0.0
    filtered = -rates / speed if speed > 0 else rates * 0  # the projection on the filter's states
    if not np.allclose(rates @ filtered, rates, rtol=0, atol=1e-9 * np.abs(rates).max(initial=0)):
        return None
    B, lag = given.B / (period or 1), 1 / speed if speed > 0 else 0.0
    Kd, Ki = -given.C @ filtered @ B * lag**2, given.C @ (B - filtered @ B)
    terms = given.D - Kd * speed, Ki, Kd
    sizes = np.abs(given.D), (both := np.abs(given.C) @ np.abs(B)), both * lag**2
    Kp, Ki, Kd = (np.where(np.abs(t) > 1e-12 * s, t, 0) for t, s in zip(terms, sizes, strict=True))
    own = max(lag - period, 0.0)
    agrees = filter is not None and np.isclose(lag, filter + period, rtol=1e-9, atol=0)
    return PIDController(Kp, Ki, Kd, filter if agrees and filter is not None else own, given.sign)
