"""Problem files: TOML or JSON with the same keys."""

import os
from dataclasses import fields
from pathlib import Path

from certune import limits
from certune.errors import InputError
from certune.io.formats.diagram_table import read_diagram, read_tunables, write_diagram
from certune.io.formats.migration import migrated
from certune.io.formats.plain import plain
from certune.io.formats.plant_table import (
    read_parameters,
    read_plant,
    write_parameters,
    write_plant,
)
from certune.io.formats.structure_table import arguments_of, entry_of, read_structure, with_matrices
from certune.io.input_files import read_files, recording
from certune.io.readers.document import read_document
from certune.model.blocks.structure import WholeDiagram
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import Goal
from certune.model.inputs import Table, choice, listed, located, shown, table
from certune.model.plant.plant import Plant
from certune.model.problem import GOALS, Problem
from certune.model.uncertainty.parameter import Parameter, Tunable

_SECTIONS = (
    "parameters", "tunable", "plant", "controller", "diagram", "blocks", "minimize", "require",
)  # fmt: skip


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file.

    Parameters
    ----------
    path : str or path
        A TOML or JSON file, or a result file. Files that it names are looked for beside it.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import certune
    >>> with open("tank.toml", "w") as file:
    ...     print('plant.transfer = "2/(5*s + 1)"', file=file)
    >>> certune.load_problem("tank.toml").plant
    Plant(continuous, 1 state, 1 control, 1 measurement)
    """
    path = Path(path)
    with recording() as files:
        document = read_document(path)
        with located(str(path)):
            if "format" in document and "problem" in document:
                problem = read_problem(migrated(document)["problem"], None)
                files = read_files(document.get("files", {}), path)
            else:
                problem = read_problem(document, path.parent)
    problem.plant.files |= files
    return problem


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
    >>> import certune
    >>> import numpy as np
    >>> np.savez("tank.npz", A=[[0.9]], B=[[0.1]], C=[[1]], Ts=0.5)
    >>> certune.load_plant("tank.npz")
    Plant(discrete, 1 state, 1 control, 1 measurement)
    """
    given = {"dt": dt, "variable": variable, "nmeas": nmeas, "ncon": ncon, "hull": hull}
    given = {key: value for key, value in given.items() if value is not None}
    with recording() as files:
        plant = read_plant({"file": os.fspath(path), **given}, [], Path())
    plant.files |= files
    return plant


def read_problem(document: object, folder: Path | None) -> Problem:
    """Without a `folder`, the document may name no file."""
    given = table(document, "the problem", _SECTIONS)
    parameters = read_parameters(given.get("parameters", {}))
    names: list[Parameter | Tunable] = [
        *parameters,
        *read_tunables(given.get("tunable", {}), parameters),
    ]
    minimize, require = (
        _read_goals(given.get(key, []), key, folder) for key in ("minimize", "require")
    )
    if given.keys() & {"diagram", "blocks"}:
        for key in given.keys() & {"plant", "controller"}:
            raise InputError(f"the problem has both a diagram and [{key}]. Make that a block.")
        diagram, tolerance = read_diagram(
            given.get("diagram", {}), given.get("blocks", {}), names, folder
        )
        return Problem(diagram, WholeDiagram(tolerance=tolerance), minimize, require)
    if "plant" not in given:
        raise InputError("the problem: the key 'plant' is missing. Add it, or blocks of a diagram.")
    plant = read_plant(given["plant"], names, folder)
    shape = plant.sizes["u"], plant.sizes["y"]
    structure, initial = read_structure(given.get("controller", {}), shape, folder)
    problem = Problem(plant, structure, minimize, require, initial)
    keys = {key.strip().lower().replace("-", "_") for key in given.get("controller", {})}
    return (
        problem if keys - {"initial", "sign", "tolerance", "max_gain"} else problem.with_any_form()
    )


def _read_goals(given: object, section: str, folder: Path | None) -> list[Goal]:
    limits.within_limit(len(listed(given)), limits.GOALS, "goals", "Merge some.")
    goals = []
    for index, entry in enumerate(listed(given)):
        key = f"{section}[{index}]"
        entry = {"goal": entry} if isinstance(entry, str) else entry
        if not isinstance(entry, dict):
            raise InputError(f'{key} is {shown(entry)}. Write [[{section}]] and then goal = "…".')
        if entry_of(entry, "goal") is None:
            every = dict.fromkeys(field.name for kind in GOALS.values() for field in fields(kind))
            table(entry, key, ["goal", *every], needed=["goal"])
        kind = GOALS[choice(entry_of(entry, "goal"), f"{key}.goal", list(GOALS))]
        rest = {name: value for name, value in entry.items() if name.strip().lower() != "goal"}
        arguments = arguments_of(kind, with_matrices(rest, key, folder), key)
        with located(key):
            goals.append(kind(**arguments))
    return goals


def write_problem(problem: Problem) -> Table:
    """A document with all data inlined, which reads back as the same problem."""
    if isinstance(problem.plant, Diagram):
        loop = write_diagram(problem.plant, problem.initial, problem.structure.tolerance)
    else:
        controller = {
            "type": problem.structure.kind,
            **plain(problem.structure),
            "sign": problem.sign,
        }
        if problem.initial is not None:
            controller["initial"] = plain(problem.initial)
        loop = {"plant": write_plant(problem.plant), "controller": controller}
    return {
        "parameters": write_parameters(problem.plant.parameters),
        **loop,
        "minimize": [{"goal": goal.name, **plain(goal)} for goal in problem.minimize],
        "require": [{"goal": goal.name, **plain(goal)} for goal in problem.require],
    }
