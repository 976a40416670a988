"""Measured data in any form, and the set of plants that is made from them."""

import json
import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from certune.errors import InputError
from certune.io.formats.log_file import load_log, read_log
from certune.io.formats.response_file import holds_responses, load_responses
from certune.io.input_files import recording
from certune.model.inputs import Table, located, shown
from certune.model.plant.plant import Plant
from certune.model.plant.responses import FrequencyResponse, Log, is_response, read_response


def identify(
    data: Any,
    *,
    columns: Mapping[str, str] | None = None,
    before: float | None = None,
    model: str | int | None = None,
    prefix: str = "",
) -> Plant:
    """Make a set of plants from logs of an input and an output, or from frequency responses.

    The set is a fitted model with its true delay, ranges for its parameters, and a weight for what
    the fit leaves out. A proof is about that set: ``plant.identified`` says what it assumes.

    Parameters
    ----------
    data : object, or a list of them
        A log: a CSV file, a pandas frame, a dict of columns, or arrays ``(time, u, y)``. Or a
        response: a CSV or .mat file, python-control's `FrequencyResponseData`, or arrays
        ``(omega, values)`` in rad/s, with the frequency along the first axis.
    columns : dict, optional
        The names of a log's "time", "u", "y" and "setpoint", and the time's "unit", where the
        header does not make them plain.
    before : float, optional
        The input before the first row, if a log starts after its step.
    model : {"fopdt", "sopdt", "integrating"} or int, optional
        The kind of model, or its order. By default the data decide.
    prefix : str
        Starts the names of the parameters, to tell two identified plants of a diagram apart.

    Returns
    -------
    Plant

    Examples
    --------
    >>> import certune
    >>> import numpy as np
    >>> time = np.arange(200.0)
    >>> u, y = 1.0 * (time >= 20), -2 * np.expm1(-(time - 25).clip(0) / 30)
    >>> certune.identify((time, u, y.round(2))).identified.model
    'first order with dead time'
    """
    from certune.identification.identify import identified_plant  # late: it loads much of SciPy

    entries = data if isinstance(data, list) else [data]
    with recording() as files:
        found = [
            each
            for count, entry in enumerate(entries, 1)
            for each in _measurements(entry, count, columns, before)
        ]
    if (columns or before is not None) and not any(isinstance(each, Log) for each in found):
        raise InputError("columns and before are for a log, and these are responses. Remove them.")
    plant = identified_plant(found, model, prefix)
    plant.files |= files
    return plant


def _measurements(
    given: Any, count: int, columns: object, before: object
) -> Sequence[Log | FrequencyResponse]:
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        return load_responses(path) if holds_responses(path) else [load_log(path, columns, before)]
    if is_response(given):
        return [read_response(given, f"response {count}")]
    if isinstance(given, tuple) and len(given) == 2:
        frequencies, values = np.asarray(given[0], float), np.asarray(given[1], complex)
        if frequencies.shape != values.shape[:1] or values.ndim not in (1, 3):
            raise InputError("Give one value, or one matrix of them, for each frequency.")
        values = values if values.ndim == 3 else values[:, None, None]
        return [FrequencyResponse(f"response {count}", frequencies, values)]
    if isinstance(given, tuple) and len(given) == 3:
        given = dict(zip(("time", "u", "y"), given, strict=True))
    if hasattr(given, "reset_index") and type(given.index).__name__ != "RangeIndex":
        given = given.reset_index(names=given.index.name or "time")
    if not hasattr(given, "items"):
        raise InputError(
            f"data is {shown(given)}. Give a file, a frame, a tuple (time, u, y) or a response."
        )
    cells = {str(title): _texts(column) for title, column in given.items()}
    with located(label := f"log {count}"):
        if len({*map(len, cells.values())}) != 1 or not all(cells.values()):
            raise InputError("its columns are empty or differ in length.")
        return [read_log(cells, label, columns, before)]


def _texts(column: Any) -> list[str]:
    values = np.asarray(column).ravel()
    if values.dtype.kind == "m":
        values = values / np.timedelta64(1, "s")
    return [str(each) for each in (values * 1.0 if values.dtype.kind == "b" else values)]


def as_toml(document: Table, comment: str = "") -> str:
    """The text of a problem file. Its values are those that JSON and TOML write alike."""
    lines = [f"# {line}" for line in textwrap.wrap(comment, 98)]
    for name, tables in document.items():
        for entries in tables if isinstance(tables, list) else [tables] * bool(tables):
            lines += ["", f"[[{name}]]" if isinstance(tables, list) else f"[{name}]"]
            lines += [f"{key} = {_inline(value)}" for key, value in entries.items()]
    return "\n".join(lines).lstrip() + "\n"


def _inline(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
