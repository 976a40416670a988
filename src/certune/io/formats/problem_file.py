"""Problem files: TOML or JSON with the same keys."""

import os
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from certune import limits
from certune.errors import InputError
from certune.io.formats.plant_table import (
    matrix,
    read_parameters,
    read_plant,
    write_parameters,
    write_plant,
)
from certune.io.readers.document import read_document
from certune.model.blocks.controller import PID_TERMS
from certune.model.blocks.structure import STRUCTURES, Structure, read_ellipsoid
from certune.model.goals.goals import Goal
from certune.model.inputs import choice, listed, located, shown, table
from certune.model.plant.plant import Plant
from certune.model.problem import GOALS, Problem

_SECTIONS = ("parameters", "plant", "controller", "minimize", "require")
_MATRIX_KEYS = {*"ABCDQRSZ", *PID_TERMS, "mask", "x0", "center", "num", "den"}


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Files that it names are looked for beside it."""
    path = Path(path)
    document = read_document(path)
    with located(str(path)):
        if "format" in document and "problem" in document:
            return read_problem(document["problem"], None)
        return read_problem(document, path.parent)


def load_plant(
    path: str | os.PathLike[str],
    dt: float | bool | None = None,
    *,
    variable: str | dict[str, str] | None = None,
    nmeas: int | list[str] | None = None,
    ncon: int | list[str] | None = None,
    hull: bool | None = None,
) -> Plant:
    """Read a plant from a .mat or .npz file, and say what was taken from it.

    Parameters
    ----------
    path : str or path
        A file that holds an ``ss``, ``tf`` or ``zpk`` object, an array of them, or matrices named
        as for `Plant`.
    dt : float or True, optional
        The sample time, or 0. For matrices, it overrides a variable named dt or Ts.
    variable : str or dict, optional
        Which model, if the file holds several: ``"sys"``, ``"data.plant"`` or ``"models{2}"``. A
        dict names the variable of each matrix, as in ``{"A": "Ad", "B": "Bd", "C": "Cd"}``.
    nmeas, ncon : int or list of str, optional
        How many of the last outputs are `y` and of the last inputs are `u`, or their names. All of
        them by default.
    hull : bool, optional
        For an array of models, True covers the polytope between them too.

    Returns
    -------
    Plant

    Examples
    --------
    >>> np.savez("tank.npz", A=[[0.9]], B=[[0.1]], C=[[1]], Ts=0.5)
    >>> certune.load_plant("tank.npz")
    Plant(discrete, 1 state, 1 control, 1 measurement)
    """
    given = {"dt": dt, "variable": variable, "nmeas": nmeas, "ncon": ncon, "hull": hull}
    given = {key: value for key, value in given.items() if value is not None}
    return read_plant({"file": os.fspath(path), **given}, [], Path())


def read_problem(document: Any, folder: Path | None) -> Problem:
    """Without a `folder`, the document may name no file."""
    given = table(document, "the problem", _SECTIONS, needed=["plant"])
    plant = read_plant(given["plant"], read_parameters(given.get("parameters", {})), folder)
    structure, initial = _read_controller(given.get("controller", {}), plant, folder)
    minimize, require = (
        _read_goals(given.get(key, []), key, folder) for key in ("minimize", "require")
    )
    return Problem(plant, structure, minimize, require, initial)


def _with_matrices(given: Any, key: str, folder: Path | None) -> Any:
    """A table, or a list of them, with its matrices read from text and files."""
    if isinstance(given, list) and all(isinstance(entry, dict) for entry in given):
        return [_with_matrices(entry, key, folder) for entry in given]
    if not isinstance(given, dict):
        return given
    spellings = {name.lower() for name in _MATRIX_KEYS}
    return {
        name: matrix(value, f"{key}.{name}", folder)
        if name.lower() in spellings
        else _with_matrices(value, f"{key}.{name}", folder)
        for name, value in given.items()
    }


def _arguments(kind: type[Any], given: dict[str, Any], key: str) -> dict[str, Any]:
    names = [field.name for field in fields(kind)]
    return table(
        given, key, names, [field.name for field in fields(kind) if field.default is MISSING]
    )


def _read_controller(given: Any, plant: Plant, folder: Path | None) -> tuple[Structure, Any]:
    keys = dict.fromkeys(field.name for kind in STRUCTURES.values() for field in fields(kind))
    given = _with_matrices(
        table(given, "controller", ["type", "initial", *keys]), "controller", folder
    )
    initial = given.pop("initial", None)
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
        given["order"] = len(listed(_entry(initial, "A") or []))
    if "within" in given:
        given["within"] = read_ellipsoid(
            given["within"], "controller.within", (plant.sizes["u"], plant.sizes["y"])
        )
    return STRUCTURES[kind](**_arguments(STRUCTURES[kind], given, "controller")), initial


def _entry(given: dict[str, Any], name: str) -> Any:
    value = next(
        (value for key, value in given.items() if key.strip().lower() == name.lower()), None
    )
    return value.tolist() if isinstance(value, np.ndarray) else value


def _implied_type(given: dict[str, Any], initial: Any) -> str:
    """A gain, unless the initial controller is plainly something else."""
    if isinstance(initial, dict) and any(_entry(initial, term) is not None for term in PID_TERMS):
        return "pid"
    return "state-space" if isinstance(initial, dict) and _entry(initial, "A") else "gain"


def _read_goals(given: Any, section: str, folder: Path | None) -> list[Goal]:
    limits.within_limit(len(listed(given)), limits.GOALS, "goals", "Merge some.")
    goals = []
    for index, entry in enumerate(listed(given)):
        key = f"{section}[{index}]"
        entry = {"goal": entry} if isinstance(entry, str) else entry
        if not isinstance(entry, dict):
            raise InputError(f'{key} is {shown(entry)}. Write [[{section}]] and then goal = "…".')
        if _entry(entry, "goal") is None:
            every = dict.fromkeys(field.name for kind in GOALS.values() for field in fields(kind))
            table(entry, key, ["goal", *every], needed=["goal"])
        kind = GOALS[choice(_entry(entry, "goal"), f"{key}.goal", list(GOALS))]
        rest = {name: value for name, value in entry.items() if name.strip().lower() != "goal"}
        arguments = _arguments(kind, _with_matrices(rest, key, folder), key)
        with located(key):
            goals.append(kind(**arguments))
    return goals


def write_problem(problem: Problem) -> dict[str, Any]:
    """A document with all data inlined, which reads back as the same problem."""
    controller = {"type": problem.structure.kind, **plain(problem.structure), "sign": problem.sign}
    if problem.initial is not None:
        controller["initial"] = plain(problem.initial)
    return {
        "parameters": write_parameters(problem.plant),
        "plant": write_plant(problem.plant),
        "controller": controller,
        "minimize": [{"goal": goal.name, **plain(goal)} for goal in problem.minimize],
        "require": [{"goal": goal.name, **plain(goal)} for goal in problem.require],
    }


def plain(value: Any) -> Any:
    """Dataclasses, arrays and tuples as the dicts, lists and numbers of JSON."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size else []
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if hasattr(value, "__dataclass_fields__"):
        entries = {field.name: getattr(value, field.name) for field in fields(value)}
        return plain({name: entry for name, entry in entries.items() if entry is not None})
    return value
