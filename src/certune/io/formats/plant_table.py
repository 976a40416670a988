"""The [parameters] and [plant] tables of a problem file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from certune import limits
from certune.equations.plant import MATRICES
from certune.errors import InputError
from certune.io.formats.log_file import load_log
from certune.io.formats.model_file import FILE_KEYS, read_plant_file
from certune.io.formats.plain import plain
from certune.io.formats.response_file import load_responses
from certune.io.formats.saved_model import SavedModel, merged_options
from certune.io.readers.csv_matrix import read_csv_matrix
from certune.io.readers.loose_matrices import ALIASES, SPELLINGS
from certune.io.readers.matrix_text import parse_matrix
from certune.model.inputs import Table, interval, listed, located, number, shown, table
from certune.model.plant.identified import Identified
from certune.model.plant.plant import OPTIONS, Plant
from certune.model.plant.responses import FrequencyResponse, Log
from certune.model.uncertainty.parameter import Parameter, Tunable

_MODEL_KEYS = (*SPELLINGS, "transfer", *FILE_KEYS)
_DATA_KEYS = ("responses", "log", "columns", "before", "model")
PLANT_KEYS = (*_MODEL_KEYS, *OPTIONS, "vertices", "hull", *_DATA_KEYS, "identified")


def matrix(value: object, key: str, folder: Path | None, columns: int | None = None) -> object:
    """A matrix that may be written as MATLAB text or as the name of a CSV file."""
    if not isinstance(value, str):
        return value
    if value.strip().lower().endswith((".csv", ".tsv", ".txt")):
        with located(key):
            return read_csv_matrix(beside(folder, value, key), columns=columns)
    if "[" not in value and ";" not in value:
        return value
    rows = parse_matrix(value, key)
    return rows[0] if len(rows) == 1 and key.endswith((".num", ".den", ".delay")) else rows


def beside(folder: Path | None, name: object, key: str) -> Path:
    if folder is None:
        raise InputError(f"{key} names a file, but a result must hold all of its data.")
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"{key} is {shown(name)}. Give a file name in quotes.")
    return folder / name.strip().replace("\\", "/")


def read_parameters(given: object) -> list[Parameter]:
    if not isinstance(given, dict):
        raise InputError("parameters must be a table, with lines like k = [0.5, 2.0].")
    return [_parameter(name, entry) for name, entry in given.items()]


def _parameter(name: str, entry: object) -> Parameter:
    key, options = f"parameters.{name}", {}
    if isinstance(entry, dict):
        options = table(entry, key, ("range", "nominal", "measured", "rate"), needed=["range"])
        entry = options.pop("range")
    if isinstance(entry, str) and "[" in entry:
        entry = [end for row in parse_matrix(entry, key) for end in row]
    ends = listed(entry if isinstance(entry, list) else [entry, entry])
    if len(ends) != 2:
        raise InputError(
            f"{key} is {shown(entry)}. Give [lower, upper], or one number for a constant."
        )
    with located(key):
        return Parameter(name, ends[0], ends[1], **options)


def read_plant(
    given: object, parameters: Sequence[Parameter | Tunable], folder: Path | None, prefix: str = ""
) -> Plant:
    """`prefix` starts the names of the parameters that are identified from data."""
    given = table(given, "plant", PLANT_KEYS)
    if given.keys() & {*_DATA_KEYS}:
        return _from_data(given, parameters, folder, prefix)
    identified = given.pop("identified", None)
    options = {key: given.pop(key) for key in (*OPTIONS, "hull") if key in given}
    if "delay" in options:
        options["delay"] = matrix(options["delay"], "plant.delay", folder)
    vertices = listed(given.pop("vertices", [{}]))
    limits.within_limit(len(vertices), limits.VERTICES, "vertices", "List fewer models.")
    shared = _read_models(given, "plant", folder, options, None)
    if len(shared) > 1 and len(vertices) > 1:
        raise InputError("plant.file holds several models already. Remove plant.vertices.")
    models, saved = [], list(shared)
    for index, vertex in enumerate(vertices):
        key, A = f"plant.vertices[{index}]", shared[0].matrices.get("A")
        own = _read_models(table(vertex, key, _MODEL_KEYS), key, folder, options, A)
        models += [common.matrices | each.matrices for common in shared for each in own]
        saved += own
    if len(models) > len(vertices):  # saved models need not share their state coordinates
        options.setdefault("hull", False)
    options |= merged_options(options, saved)
    plant = Plant.from_vertices(models, parameters=parameters, **options)
    plant.identified = None if identified is None else _read_identified(identified)
    return plant


def _from_data(
    given: Table, parameters: Sequence[Parameter | Tunable], folder: Path | None, prefix: str
) -> Plant:
    from certune.identification.identify import identified_plant  # late: it loads much of SciPy

    kind = "log" if "log" in given else "responses"
    allowed = (kind, "model", "names", "pade", *(("columns", "before") if kind == "log" else ()))
    if kind not in given:
        raise InputError(f"plant.{min(given.keys() & {*_DATA_KEYS})} is for data. Add plant.log.")
    for key in given.keys() - {*allowed}:
        if key != "dt" or given[key]:
            raise InputError(f"plant.{key} cannot stand beside plant.{kind}. Remove one.")
    paths = [beside(folder, name, f"plant.{kind}") for name in listed(given[kind])]
    data: Sequence[Log | FrequencyResponse] = (
        [load_log(path, given.get("columns"), given.get("before")) for path in paths]
        if kind == "log"
        else [each for path in paths for each in load_responses(path)]
    )
    options = {key: given[key] for key in given.keys() & {"names", "pade"}}
    return identified_plant(data, given.get("model"), prefix, parameters, **options)


def _read_identified(given: object) -> Identified:
    keys = ("source", "model", "fit", "band", "assumptions")
    own = table(given, key := "plant.identified", (*keys, "curves"), needed=keys)
    try:
        curves = {
            str(name): tuple(np.array(each, float).reshape(2, -1) for each in group)
            for name, group in own.get("curves", {}).items()
        }
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{key}.curves is damaged. Remove it.") from None
    fit, band = number(own["fit"], f"{key}.fit"), interval(own["band"], f"{key}.band")
    assumptions = tuple(map(str, listed(own["assumptions"])))
    return Identified(str(own["source"]), str(own["model"]), fit, band, assumptions, curves)


def write_identified(identified: Identified, curves: bool = True) -> Table:
    return {key: value for key, value in plain(identified).items() if curves or key != "curves"}


def _read_models(
    given: Table, key: str, folder: Path | None, options: Table, A: object
) -> list[SavedModel]:
    """The models of a file, with their matrices overridden by those written out."""
    file_keys = {name: given.pop(name) for name in FILE_KEYS if name in given}
    written = _standard_names(given, key)
    if "A" in written:
        A = written["A"] = matrix(written["A"], f"{key}.A", folder)
    saved = [SavedModel({}, {}, [])]
    if "file" in file_keys:
        path = beside(folder, file_keys["file"], f"{key}.file")
        saved = read_plant_file(path, file_keys, [*written, *options], _states(A))
    elif file_keys:
        raise InputError(f"{key}.{next(iter(file_keys))} is for a model in a file. Add file.")
    states = _states(written.get("A", saved[0].matrices.get("A", A)))
    for name, value in written.items():
        wide = MATRICES.get(name, "").endswith("x")
        written[name] = matrix(value, f"{key}.{name}", folder, states if wide else None)
    return [model._replace(matrices=model.matrices | written) for model in saved]


def _states(A: object) -> int | None:
    return None if A is None else len(listed(A))


def _standard_names(given: Table, key: str) -> Table:
    for alias, name in ALIASES.items():
        if alias in given and name in given:
            raise InputError(f"{key} has both {alias} and {name}, which are the same. Keep one.")
    return {ALIASES.get(name, name): value for name, value in given.items()}


def write_parameters(parameters: Sequence[Parameter]) -> Table:
    return {
        each.name: {"range": [each.lower, each.upper], "nominal": each.nominal}
        | {key: plain(value) for key in ("measured", "rate") if (value := getattr(each, key))}
        for each in parameters
    }


def write_plant(plant: Plant) -> Table:
    models = [
        {name: array.tolist() for name, array in source.items() if array.size}
        if "A" in source
        else dict(source)
        for source in plant.sources
    ]
    written = models[0] if len(models) == 1 else {"vertices": models, "hull": plant.hull}
    optional = {
        "time_unit": plant.time_unit,
        "delay": list(plant.delay),
        "internal_delays": list(plant.internal_delays),
        "pade": plant.delays and plant.pade,
        "uncertainty": plain(plant.dynamic),
        "identified": plant.identified and write_identified(plant.identified),
    }
    written |= {key: value for key, value in optional.items() if value}
    written |= {} if plant.minimal else {"minimal": False}
    return {
        "dt": plant.dt,
        **written,
        "names": {key: list(names) for key, names in plant.names.items()},
    }
