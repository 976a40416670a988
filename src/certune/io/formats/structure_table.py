"""The [controller] table of a problem file, which a tunable block's table is too."""

from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from certune.equations.controllers import PID_TERMS
from certune.errors import InputError
from certune.io.formats.controller_file import load_controller
from certune.io.formats.plant_table import beside, matrix
from certune.model.blocks.kinds import STRUCTURES
from certune.model.blocks.state_space import read_ellipsoid
from certune.model.blocks.structure import Structure
from certune.model.inputs import Table, choice, listed, table

_MATRIX_KEYS = {*"ABCDQRSXYZ", *PID_TERMS, "mask", "x0", "center", "num", "den"}


def with_matrices(given: object, key: str, folder: Path | None) -> Any:
    """A table, or a list of them, with its matrices read from text and files."""
    if isinstance(given, list) and all(isinstance(entry, dict) for entry in given):
        return [with_matrices(entry, key, folder) for entry in given]
    if not isinstance(given, dict):
        return given
    spellings = {name.lower() for name in _MATRIX_KEYS}
    return {
        name: matrix(value, f"{key}.{name}", folder)
        if name.lower() in spellings
        else with_matrices(value, f"{key}.{name}", folder)
        for name, value in given.items()
    }


def arguments_of(kind: type[Any], given: Table, key: str) -> Table:
    names = [field.name for field in fields(kind) if field.init]
    return table(
        given, key, names, [field.name for field in fields(kind) if field.default is MISSING]
    )


def read_structure(
    given: object, shape: tuple[int | None, int | None], folder: Path | None
) -> tuple[Structure, object]:
    keys = dict.fromkeys(field.name for kind in STRUCTURES.values() for field in fields(kind))
    given = with_matrices(
        table(given, "controller", ["type", "initial", *keys]), "controller", folder
    )
    initial = _with_file(given.pop("initial", None), folder)
    kind = choice(
        given.pop("type", None) or _implied_type(given, initial),
        "controller.type",
        list(STRUCTURES),
    )
    for name in given.keys() - {field.name for field in fields(STRUCTURES[kind])}:
        owners = [
            other for other, each in STRUCTURES.items() if name in {f.name for f in fields(each)}
        ]
        raise InputError(
            f"controller.{name} is not for type '{kind}'. Remove it, or set type = \"{owners[0]}\"."
        )
    if (
        kind == "state-space"
        and "order" not in given
        and isinstance(initial, dict)
        and "blocks" not in given
    ):
        given["order"] = len(listed(entry_of(initial, "A") or []))
    if "within" in given:
        given["within"] = read_ellipsoid(given["within"], "controller.within", shape)
    return STRUCTURES[kind](**arguments_of(STRUCTURES[kind], given, "controller")), initial


def _with_file(initial: object, folder: Path | None) -> object:
    """A controller from a file, with the keys that are written beside it on top."""
    if not isinstance(initial, dict) or (name := entry_of(initial, "file")) is None:
        return initial
    path = beside(folder, name, "controller.initial.file")
    saved = load_controller(path, entry_of(initial, "variable"))
    written = {key.strip().lower() for key in initial}
    return {key: value for key, value in saved.items() if key.lower() not in written} | {
        key: value
        for key, value in initial.items()
        if key.strip().lower() not in ("file", "variable")
    }


def entry_of(given: Table, name: str) -> Any:
    value = next(
        (value for key, value in given.items() if key.strip().lower() == name.lower()), None
    )
    return value.tolist() if isinstance(value, np.ndarray) else value


def _implied_type(given: Table, initial: object) -> str:
    """A gain, unless the initial controller is plainly something else."""
    if isinstance(initial, dict) and any(
        entry_of(initial, term) is not None for term in ("Kc", "band", *PID_TERMS)
    ):
        return "pid"
    return "state-space" if isinstance(initial, dict) and entry_of(initial, "A") else "gain"
