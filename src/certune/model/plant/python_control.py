"""Read python-control and scipy.signal systems, and tuples, without importing either."""

import math
from collections.abc import Sequence
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from certune.algebra.expression import names_in
from certune.errors import InputError
from certune.model.formula import Formula
from certune.model.inputs import Table, shown, signal_indices, whole
from certune.model.matrices import entries_of, formulas_in, parameters_in, shaped
from certune.model.plant.minimal import minimal
from certune.model.plant.transfer import Transfer, realize
from certune.model.signal_names import positions_by_name

_ROUNDING = 1e-9  # sample times this close are one, as 0.1*3 and 0.3 are
Foreign = Any  # a system from python-control or scipy.signal, which publish no types
TimeBase = float | bool | None
_BLOCKS = {
    "B": (1, "x", "u"), "C": (2, "y", "x"), "D": (3, "y", "u"), "Bw": (1, "x", "w"),
    "Cz": (2, "z", "x"), "Dzw": (3, "z", "w"), "Dzu": (3, "z", "u"), "Dyw": (3, "y", "w"),
}  # fmt: skip


def adapted(value: Foreign) -> Foreign:
    """A scipy.signal system in python-control's layout, and anything else as it is.

    To SciPy, ``dt = None`` means continuous time. To python-control it means any time base.
    """
    if not hasattr(value, "to_zpk") or hasattr(value, "ninputs"):
        return value
    dt = value.dt or 0
    if hasattr(value, "A"):
        matrices = {name: getattr(value, name) for name in "ABCD"}
        return SimpleNamespace(**matrices, dt=dt if value.A.size else value.dt)
    fraction = value.to_tf()
    num = [[row] for row in np.atleast_2d(fraction.num)]
    return SimpleNamespace(num=num, den=[[fraction.den]] * len(num), dt=dt, ninputs=1)


def is_state_space(value: object) -> bool:
    return all(hasattr(value, name) for name in ("A", "B", "C", "D", "dt"))


def is_transfer_function(value: object) -> bool:
    return all(hasattr(value, name) for name in ("num", "den", "dt", "ninputs"))


def is_transfer_matrix(value: object) -> bool:
    """Whether it is rows of expressions in s or z, and not a list of matrices or of models."""
    if not isinstance(value, list) or not all(isinstance(row, list) for row in value):
        return False
    formulas = (entry for row in value for entry in row if isinstance(entry, Formula))
    return any(({*names_in(f.text)} - {p.name for p in f.parameters}) & {*"sz"} for f in formulas)


def matrices_of(system: Foreign, key: str) -> tuple[object, object, object, object]:
    """`(A, B, C, D)` of a state-space system, a transfer function or such a tuple."""
    if is_state_space(system):
        return system.A, system.B, system.C, system.D
    if is_transfer_function(system):
        grid = [
            [Transfer.read(num, den, key, {}) for num, den in zip(*row, strict=True)]
            for row in zip(system.num, system.den, strict=True)
        ]
        system = realize(grid)
        A, B, C, D = (
            matrix.rounded()
            for matrix in (minimal([system])[0] if system.D.numbers.size > 1 else system)
        )
        return A, B, C, D
    if isinstance(system, tuple | list) and len(system) in (3, 4):
        return system[0], system[1], system[2], system[3] if len(system) == 4 else 0
    raise InputError(
        f"{key} is {shown(system)}. Give a python-control system or a tuple (A, B, C, D)."
    )


def common_sample_time(first: TimeBase, second: TimeBase, what: str) -> TimeBase:
    """As in python-control, None fits any time base and True fits any period."""
    if first is None or (first is True and second):
        return second
    if second is None or (second is True and first) or first == second:
        return first
    are_periods = all(isinstance(dt, Real) for dt in (first, second))
    if are_periods and math.isclose(first, second, rel_tol=_ROUNDING):
        return first
    raise InputError(
        f"{what} have different sample times, dt = {first} and dt = {second}. "
        "Convert them to one (control.sample_system)."
    )


def time_base_of(controller: Foreign) -> TimeBase:
    """That of a system, an expression, a table or a result. None if it does not say."""
    if hasattr(controller, "problem"):
        controller = controller.problem.plant
    if isinstance(controller, Formula):
        return next(iter(controller.periods), None)
    if isinstance(controller, dict):
        return controller.get("dt")
    return getattr(adapted(controller), "dt", None)


def read_vertices(
    vertices: Sequence[object], nmeas: object, ncon: object, dt: Foreign
) -> tuple[list[Table], Table]:
    """Each vertex as a table of matrices, and the `Plant` options that the systems imply."""
    if not isinstance(vertices, list | tuple) or not vertices:
        raise InputError("plant.vertices needs a list of at least one model.")
    models = []
    options: Table = {"parameters": list(parameters_in(vertices))}
    first = next((vertex for vertex in vertices if hasattr(vertex, "input_labels")), None)
    for index, vertex in enumerate(map(adapted, vertices)):
        for period in (period for each in formulas_in(vertex) for period in each.periods):
            dt = common_sample_time(dt, period, "The plant's models")
        if isinstance(vertex, dict | Formula | str | np.ndarray) or is_transfer_matrix(vertex):
            models.append(vertex if isinstance(vertex, dict) else {"transfer": vertex})
            continue
        dt = common_sample_time(dt, getattr(vertex, "dt", None), "The plant's models")
        key = f"plant.vertices[{index}]"
        if hasattr(vertex, "input_labels") and vertex is not first:
            vertex = _in_order_of(first, vertex, key)
        model, names = partition(vertex, nmeas, ncon, key)
        if is_transfer_function(vertex) and nmeas is None and ncon is None:
            model = {side: [list(row) for row in getattr(vertex, side)] for side in ("num", "den")}
        models.append(model)
        options.setdefault("names", names)
    return models, options | {"dt": dt}


def _in_order_of(first: Foreign, system: Foreign, key: str) -> Foreign:
    """The system with its signals in the order that their names have in the first."""
    inputs = positions_by_name(system.input_labels, first.input_labels, f"The inputs of {key}")
    outputs = positions_by_name(system.output_labels, first.output_labels, f"The outputs of {key}")
    if inputs == sorted(inputs) and outputs == sorted(outputs):
        return system
    if is_state_space(system):
        D = system.D[outputs][:, inputs]
        parts = {"A": system.A, "B": system.B[:, inputs], "C": system.C[outputs], "D": D}
    else:
        sides = {"num": system.num, "den": system.den}
        parts = {k: [[side[i][j] for j in inputs] for i in outputs] for k, side in sides.items()}
    return SimpleNamespace(
        **parts,
        dt=system.dt,
        ninputs=len(inputs),
        input_labels=[system.input_labels[index] for index in inputs],
        output_labels=[system.output_labels[index] for index in outputs],
    )


def partition(
    system: object, nmeas: object, ncon: object, key: str
) -> tuple[Table, dict[str, list[str]] | None]:
    A, B, C, D = (entries_of(matrix, key) for matrix in matrices_of(system, key))
    states = len(np.atleast_1d(A))
    if not states and nmeas is None and ncon is None:
        return {"D": D}, None
    B, C = shaped(B, f"{key}.B", (states, None)), shaped(C, f"{key}.C", (None, states))
    whole_system = (A, B, C, shaped(D, f"{key}.D", (len(C), B.shape[1])))
    inputs = getattr(system, "input_labels", [f"u[{i}]" for i in range(B.shape[1])])
    outputs = getattr(system, "output_labels", [f"y[{i}]" for i in range(len(C))])
    picked = {"x": list(range(states))}
    picked["w"], picked["u"] = split_signals(inputs, ncon, "ncon")
    picked["z"], picked["y"] = split_signals(outputs, nmeas, "nmeas")
    model = {"A": A} | {
        name: whole_system[source][picked[rows]][:, picked[columns]]
        for name, (source, rows, columns) in _BLOCKS.items()
        if picked["w"] or picked["z"] or name in "BCD"
    }
    if not hasattr(system, "input_labels"):
        return model, None
    labels = {"w": inputs, "u": inputs, "z": outputs, "y": outputs}
    return model, {signal: [labels[signal][i] for i in picked[signal]] for signal in labels}


def split_signals(labels: Sequence[str], chosen: object, key: str) -> tuple[list[int], list[int]]:
    """The other signals, then the chosen ones."""
    if isinstance(chosen, int | np.integer):
        chosen = range(len(labels) - whole(chosen, key, 1, len(labels)), len(labels))
    indices = signal_indices(chosen, labels, key)
    return [index for index in range(len(labels)) if index not in indices], list(indices)
