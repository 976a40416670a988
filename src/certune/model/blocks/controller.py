"""Read a controller from any of the forms in which users give one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certune import limits
from certune.algebra.delayed import parse_transfer
from certune.equations.controllers import (
    PID_TERMS,
    BlockController,
    LinearController,
    PIDController,
    Tuning,
)
from certune.errors import InputError
from certune.model.blocks.pid_forms import FORM_KEYS, as_parallel
from certune.model.blocks.schedules import SCHEDULE_KEYS, read_scheduled, schedule_in
from certune.model.formula import Formula
from certune.model.inputs import Table, listed, located, number, positive, shown, table
from certune.model.matrices import numeric
from certune.model.plant import python_control
from certune.model.plant.plant import Ports, sample_time
from certune.model.plant.time_units import common_time_unit
from certune.model.plant.transfer_matrix import realize_delayed
from certune.model.signal_names import positions_by_name
from certune.notices import notify

_KEYS = (
    *"ABCD",
    *PID_TERMS,
    *FORM_KEYS,
    "filter",
    "sign",
    "dt",
    "time_unit",
    "measurements",
    "controls",
    "schedule",
    *SCHEDULE_KEYS,
)
_ATTRIBUTES = {
    "sign": "feedback_sign",
    "time_unit": "time_unit",
    "measurements": "input_labels",
    "controls": "output_labels",
}


def feedback_sign(value: object, key: str) -> int:
    if number(value, key) not in (1, -1):
        raise InputError(f"{key} is {shown(value)}. Give 1 for u = K y, or -1 for u = -K y.")
    return int(number(value, key))


def read_controller(
    value: object, plant: Ports, key: str, sign: int = 1, filter: float | None = None
) -> BlockController:
    """A controller for `plant` from a gain, a python-control system, or a table of matrices.

    `sign` and `filter` apply where `value` does not bring its own. Signals that have the plant's
    names are wired by those, and the others by position.
    """
    given = table(_as_table(value, key), key, _KEYS)
    if schedule_in(given):
        return read_scheduled(
            given,
            plant.parameters,
            key,
            lambda term, at: read_controller(term, plant, at, sign, filter),
        )
    if given.get("dt") is not None:
        dt = sample_time(given["dt"])
        python_control.common_sample_time(plant.dt, dt, f"The plant and {key}")
    controller = _from_table(given, plant, key, sign, filter)
    if controller.system(1.0).order and plant.dt is not True:  # a gain has no unit of time
        common_time_unit(
            [("The plant", plant.time_unit or "seconds"), (key, given.get("time_unit"))]
        )
    rows, columns = (
        _order(given.get(side), plant.names[signal], f"{key}.{side}")
        for side, signal in (("controls", "u"), ("measurements", "y"))
    )
    if isinstance(controller, PIDController):
        gains = {term: getattr(controller, term)[rows][:, columns] for term in PID_TERMS}
        return replace(controller, **gains)
    B, C, D = controller.B[:, columns], controller.C[rows], controller.D[rows][:, columns]
    return replace(controller, B=B, C=C, D=D)


def controller_table(controller: BlockController, ports: Ports) -> dict[str, object]:
    """A controller with the time base and the signals that it was made for."""
    signals = {"measurements": ports.names["y"], "controls": ports.names["u"]}
    return {
        **vars(controller),
        "dt": ports.dt,
        "time_unit": ports.time_unit or "seconds",
        **signals,
    }


def _as_table(value: python_control.Foreign, key: str) -> dict[str, object]:
    if hasattr(value, "gains"):  # a result
        if value.gains is None:
            raise InputError(f"{key} is a result with no controller: it is '{value.status}'.")
        if not isinstance(value.gains, Tuning):
            return controller_table(value.gains, value.problem.diagram.tunable_blocks[0].ports)
        value = value.gains
    if isinstance(value, Tuning):
        raise InputError(f"{key} is the tuning of a diagram. Give one of its blocks.")
    if isinstance(value, LinearController | PIDController):
        return vars(value)
    if isinstance(value, Formula):
        return _realized(value, key)
    value = python_control.adapted(value)
    if not (python_control.is_state_space(value) or python_control.is_transfer_function(value)):
        return value if isinstance(value, dict) else {"D": value}
    if hasattr(value, "pid_gains"):
        given = dict(vars(value.pid_gains))
    else:
        given = dict(zip("ABCD", python_control.matrices_of(value, key), strict=True))
    given["dt"] = value.dt
    return given | {
        name: getattr(value, at) for name, at in _ATTRIBUTES.items() if hasattr(value, at)
    }


def _realized(formula: Formula, key: str) -> dict[str, object]:
    """In companion form, as a transfer function from python-control is."""
    dt: python_control.TimeBase = None
    for period in formula.periods:
        dt = python_control.common_sample_time(dt, period, f"The systems in {key}")
    if formula.parameters:
        raise InputError(f"{key} depends on {formula.parameters[0].name}. Give numbers.")
    with located(key):
        transfer = parse_transfer(formula.text, {}, bool(dt))
        if transfer.rational is None or transfer.rational.excess > 0:
            raise InputError("it has a delay or is improper. For an ideal PID give Kp, Ki and Kd.")
    network = realize_delayed([[transfer]], factored=False)
    matrices = (network.matrix(rows, columns).rounded() for rows in "xy" for columns in "xu")
    return dict(zip("ABCD", matrices, strict=True)) | {"dt": dt or 0}


def _order(names: object, wanted: Sequence[str], key: str) -> list[int]:
    given = wanted if names is None else listed(names)
    if len(given) != len(wanted) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{key} is {shown(names)}. Give {len(wanted)} names.")
    return positions_by_name(given, wanted, key)


def _from_table(
    given: Table, plant: Ports, key: str, sign: int, filter: float | None
) -> BlockController:
    sign = feedback_sign(given.get("sign", sign), f"{key}.sign")
    shape = plant.sizes["u"], plant.sizes["y"]
    if given.keys() & {*FORM_KEYS}:
        given = as_parallel(given, key, shape, filter)
    if any(term in given for term in PID_TERMS):
        if any(name in given for name in "ABCD"):
            raise InputError(f"{key} has both PID gains and A, B, C or D. Keep one form.")
        Kp, Ki, Kd = (numeric(given.get(term, 0), f"{key}.{term}", shape) for term in PID_TERMS)
        filter = given.get("filter", filter)
        if filter is None and Kd.any():
            raise InputError(f"{key} has Kd but no filter. Give its time constant, or 0 for ideal.")
        return PIDController(Kp, Ki, Kd, positive(filter or 0, f"{key}.filter", zero=True), sign)
    if not given.keys() & set("ABCD"):
        raise InputError(f"{key} is empty. Give D for a gain, A, B, C and D, or Kp, Ki and Kd.")
    if given.get("filter"):
        notify(f"{key}.filter has no effect: it is for a PID's derivative term only.")
    A = numeric(given.get("A", []), f"{key}.A")
    order = len(np.atleast_1d(A))
    limits.within_limit(order, limits.STATES, "controller states", "Reduce the controller.")
    return LinearController(
        numeric(A, f"{key}.A", (order, order)),
        numeric(given.get("B", []), f"{key}.B", (order, shape[1])),
        numeric(given.get("C", []), f"{key}.C", (shape[0], order)),
        numeric(given.get("D", 0), f"{key}.D", shape),
        sign,
    )
