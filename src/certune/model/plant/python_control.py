"""Read python-control systems, and tuples in its layout, without importing it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from certune.errors import InputError
from certune.model.formula import Formula
from certune.model.inputs import shown, signal_indices, whole
from certune.model.matrices import entries_of, formulas_in, parameters_in, shaped
from certune.model.plant.transfer import Transfer, realize

_BLOCKS = {
    "B": (1, "x", "u"), "C": (2, "y", "x"), "D": (3, "y", "u"), "Bw": (1, "x", "w"),
    "Cz": (2, "z", "x"), "Dzw": (3, "z", "w"), "Dzu": (3, "z", "u"), "Dyw": (3, "y", "w"),
}  # fmt: skip


def is_state_space(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("A", "B", "C", "D", "dt"))


def is_transfer_function(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("num", "den", "dt", "ninputs"))


def matrices_of(system: Any, key: str) -> tuple[Any, Any, Any, Any]:
    """`(A, B, C, D)` of a state-space system, a transfer function or such a tuple."""
    if is_state_space(system):
        return system.A, system.B, system.C, system.D
    if is_transfer_function(system):
        grid = [
            [Transfer.read(num, den, key, {}) for num, den in zip(*row, strict=True)]
            for row in zip(system.num, system.den, strict=True)
        ]
        A, B, C, D = (matrix.rounded() for matrix in realize(grid))
        return A, B, C, D
    if isinstance(system, tuple | list) and len(system) in (3, 4):
        return system[0], system[1], system[2], system[3] if len(system) == 4 else 0
    raise InputError(
        f"{key} is {shown(system)}. Give a python-control system or a tuple (A, B, C, D)."
    )


def common_sample_time(first: Any, second: Any, what: str) -> Any:
    """As in python-control, None fits any time base and True fits any period."""
    if first is None or (first is True and second):
        return second
    if second is None or (second is True and first) or first == second:
        return first
    raise InputError(
        f"{what} have different sample times, dt = {first} and dt = {second}. "
        "Convert them to one (control.sample_system)."
    )


def read_vertices(
    vertices: Sequence[Any], nmeas: Any, ncon: Any, dt: Any
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Each vertex as a table of matrices, and the `Plant` options that the systems imply."""
    if not isinstance(vertices, list | tuple) or not vertices:
        raise InputError("plant.vertices needs a list of at least one model.")
    models = []
    options: dict[str, Any] = {"parameters": list(parameters_in(vertices))}
    for index, vertex in enumerate(vertices):
        for period in (period for each in formulas_in(vertex) for period in each.periods):
            dt = common_sample_time(dt, period, "The plant's models")
        if isinstance(vertex, dict | Formula | str | np.ndarray):
            models.append(vertex if isinstance(vertex, dict) else {"transfer": vertex})
            continue
        dt = common_sample_time(dt, getattr(vertex, "dt", None), "The plant's models")
        model, names = partition(vertex, nmeas, ncon, f"plant.vertices[{index}]")
        if is_transfer_function(vertex) and nmeas is None and ncon is None:
            model = {side: [list(row) for row in getattr(vertex, side)] for side in ("num", "den")}
        models.append(model)
        options.setdefault("names", names)
    return models, options | {"dt": dt}


def partition(system: Any, nmeas: Any, ncon: Any, key: str) -> tuple[dict[str, Any], Any]:
    A, B, C, D = (entries_of(matrix, key) for matrix in matrices_of(system, key))
    states = len(np.atleast_1d(A))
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


def split_signals(labels: Sequence[str], chosen: Any, key: str) -> tuple[list[int], list[int]]:
    """The other signals, then the chosen ones."""
    if isinstance(chosen, int | np.integer):
        chosen = range(len(labels) - whole(chosen, key, 1, len(labels)), len(labels))
    indices = signal_indices(chosen, labels, key)
    return [index for index in range(len(labels)) if index not in indices], list(indices)
