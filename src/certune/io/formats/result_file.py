"""Result files: strict JSON that holds the problem, the controller and the proof."""

import json
import math
import os
from pathlib import Path
from typing import cast, get_args

from certune.errors import InputError
from certune.io.atomic import check_writable, write_atomically
from certune.io.formats.certificate_table import read_certificate, write_certificate
from certune.io.formats.gains_table import read_gains, write_gains
from certune.io.formats.migration import migrated
from certune.io.formats.optimum_table import read_conflict, read_optimum, write_optimum
from certune.io.formats.plain import plain
from certune.io.formats.plant_table import write_identified
from certune.io.formats.problem_file import read_problem, write_problem
from certune.io.formats.witness_table import WITNESS_KEYS, read_witness, write_witness
from certune.io.input_files import read_files, write_files
from certune.io.readers.document import read_document
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.state_space import read_ellipsoid
from certune.model.inputs import (
    Table,
    choice,
    flag,
    listed,
    located,
    number,
    positive,
    shown,
    table,
    whole,
)
from certune.model.plant.identified import Identified
from certune.results.data import GoalResult, Implementation, Margin, Status
from certune.results.result import Result

FORMAT = 3
_KEYS = (
    "format", "status", "message", "method", "seed", "seconds", "controller", "goals",
    "method_bound", "margin", "ellipsoid", "history", "problem", "certificate",
)  # fmt: skip


class DamagedResult(InputError):
    """A result file of a known format whose parts are missing or contradict each other."""


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as a JSON file that holds its problem and its proof.

    Parameters
    ----------
    result : Result
        Of any status.
    path : str or path
        An existing file is replaced in one step, or left as it was.

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> certune.save_result(result, "loop.json")
    """
    document = write_result(result)
    if files := result.problem.plant.files:
        check_writable(Path(path), files)
        document["files"] = write_files(files, Path(path))
    entries = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in document.items()
    )
    write_atomically(Path(path), "{\n" + ",\n".join(entries) + "\n}\n")


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result file.

    Parameters
    ----------
    path : str or path
        A file from `save_result` or the command, of this release or an earlier one.

    Returns
    -------
    Result
        Its status is only what the file says, until `verify` has accepted it.

    Examples
    --------
    >>> import certune
    >>> result = certune.analyze(certune.Parameter("k", 1, 2) / (5 * certune.s + 1), {"Kp": 2})
    >>> certune.save_result(result, "loop.json")
    >>> certune.verify(certune.load_result("loop.json")).proved
    True
    """
    try:
        document = read_document(Path(path))
    except InputError as error:
        raise DamagedResult(str(error)) if "is NaN" in str(error) else error from None
    version = document.get("format")
    if version not in range(1, FORMAT + 1) or isinstance(version, bool):
        advice = (
            "Give a file that `certune design -o` wrote." if version is None else "Upgrade certune."
        )
        raise InputError(f"{path} is not a result file of format 1 to {FORMAT}. {advice}")
    try:
        files = read_files(document.pop("files", {}), Path(path))
        result = read_result(migrated(document))
    except InputError as error:
        raise DamagedResult(f"{path}: {error}") from None
    result.problem.plant.files |= files
    return result


def write_result(result: Result) -> Table:
    ellipsoid = result.ellipsoid and plain(result.ellipsoid) | {"volume": result.ellipsoid.volume}
    parts = (
        FORMAT, result.status, result.message, result.method, result.seed, result.seconds,
        None,
        [_write_finding(goal) for goal in result.goals],
        _finite(result.method_bound),
        result.margin and _write_finding(result.margin),
        ellipsoid,
        [{key: _finite(value) for key, value in record.items()} for record in result.history],
        write_problem(result.problem),
        write_certificate(result.certificate),
    )  # fmt: skip
    tuned = write_gains(result.gains, result.problem)
    return (
        dict(zip(_KEYS, parts, strict=True))
        | tuned
        | ({"identified": _write_identified(result.identified)} if result.identified else {})
        | ({"optimum": write_optimum(result.optimum)} if result.optimum else {})
        | ({"conflict": [each._asdict() for each in result.conflict]} if result.conflict else {})
        | ({"start": result.start} if result.start else {})
        | ({"implementation": dict(vars(result.implementation))} if result.implementation else {})
    )


def _write_identified(found: Identified | dict[str, Identified]) -> Table:
    """A copy for the reader: the problem holds the same, with its curves."""
    if isinstance(found, dict):
        return {name: _write_identified(each) for name, each in found.items()}
    return write_identified(found, curves=False)


def _write_finding(found: GoalResult | Margin) -> Table:
    """Without the keys that format 1 lacks, where they say nothing."""
    written = cast(Table, plain(vars(found))) | write_witness(found)
    optional = ("pade", "price", "nested", "sensitivity", *WITNESS_KEYS)
    return {key: value for key, value in written.items() if key not in optional or value}


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def read_result(document: Table) -> Result:
    given = table(
        document,
        "the result",
        (
            *_KEYS,
            "blocks",
            "tunable",
            "start",
            "implementation",
            "identified",
            "optimum",
            "conflict",
        ),
        needed=_KEYS,
    )
    with located("problem"):
        problem = read_problem(given["problem"], None)
    return Result(
        cast(Status, choice(given["status"], "status", get_args(Status))),
        str(given["message"]),
        problem,
        read_gains(given, problem),
        tuple(_read_goal(goal) for goal in listed(given["goals"])),
        read_certificate(given["certificate"]),
        str(given["method"]),
        whole(given["seed"], "seed"),
        number(given["seconds"], "seconds"),
        _optional(given["method_bound"], "method_bound"),
        tuple(_read_record(record) for record in listed(given["history"])),
        _read_margin(given["margin"]),
        _read_ellipsoid(given["ellipsoid"]),
        start=str(given.get("start") or "") or None,
        implementation=_read_implementation(given.get("implementation")),
        conflict=read_conflict(given.get("conflict", []), len(problem.goals)),
        optimum=read_optimum(given.get("optimum")),
    )


def _optional(value: object, key: str) -> float | None:
    if isinstance(value, float) and math.isfinite(value):
        return value
    return None if value is None else number(value, key)


def _read_record(given: object) -> dict[str, float | None]:
    if not isinstance(given, dict):
        raise InputError(f"history holds {shown(given)}, not a record of numbers.")
    return {key: _optional(value, "history") for key, value in given.items()}


def _read_place(given: object, key: str) -> Table:
    if not isinstance(given, dict):
        raise InputError(f"{key} is {shown(given)}, not a point of the uncertain set.")
    return {
        name: [number(weight, key) for weight in value]
        if name == "weights" and isinstance(value, list)
        else value
        if type(value) is int
        else number(value, key)
        for name, value in given.items()
    }


def _read_goal(given: object) -> GoalResult:
    keys = ("goal", "bound", "worst", "at", "frequency")
    given = table(given, "goals", (*keys, "pade", "price", *WITNESS_KEYS), needed=keys[:-1])
    bound, worst, frequency = (
        _optional(given.get(key), f"goals.{key}") for key in ("bound", "worst", "frequency")
    )
    return GoalResult(
        str(given["goal"]),
        bound,
        worst,
        _read_place(given["at"], "goals.at"),
        frequency,
        *read_witness(given, "goals"),
        pade=None if given.get("pade") is None else whole(given["pade"], "goals.pade", 1),
        price=_optional(given.get("price"), "goals.price"),
    )


def _read_margin(given: object) -> Margin | None:
    if given is None:
        return None
    keys = ("proved", "fails", "at", "vary", "frequency")
    given = table(given, "margin", (*keys, "nested", "sensitivity", *WITNESS_KEYS), needed=keys)
    proved, fails = (
        None if given[key] is None else positive(given[key], f"margin.{key}", zero=True)
        for key in keys[:2]
    )
    at = None if given["at"] is None else _read_place(given["at"], "margin.at")
    return Margin(
        proved,
        fails,
        at,
        tuple(map(str, listed(given["vary"]))),
        _optional(given["frequency"], "margin.frequency"),
        flag(given.get("nested", False), "margin.nested"),
        *read_witness(given, "margin"),
        _read_place(given.get("sensitivity", {}), "margin.sensitivity"),
    )


def _read_implementation(given: object) -> Implementation | None:
    if given is None:
        return None
    keys = ("high_frequency_gain", "fastest_pole", "coefficient_error")
    given = table(given, "implementation", keys, needed=keys)
    gain, pole, error = (_optional(given[key], f"implementation.{key}") for key in keys)
    return Implementation(gain, pole or 0.0, error)


def _read_ellipsoid(given: object) -> Ellipsoid | None:
    if given is None:
        return None
    keys = ("center", "Z", "R", "volume")
    given = table(given, "ellipsoid", keys, needed=keys)
    volume = _optional(given.pop("volume"), "ellipsoid.volume") or 0.0
    ellipsoid = read_ellipsoid(given, "ellipsoid")
    if not math.isclose(volume, ellipsoid.volume, rel_tol=1e-6):
        raise InputError(f"ellipsoid.volume is {volume:g}, but Z and R give {ellipsoid.volume:g}.")
    return ellipsoid
