"""The [parameters] and [plant] tables of a problem file."""

from pathlib import Path
from typing import Any

from certune import limits
from certune.errors import InputError
from certune.io.readers.array_files import read_arrays
from certune.io.readers.csv_matrix import read_csv_matrix
from certune.io.readers.matrix_text import parse_matrix
from certune.model.inputs import listed, located, shown, table
from certune.model.plant.models import MATRICES
from certune.model.plant.plant import Plant, sample_time
from certune.model.plant.python_control import common_sample_time
from certune.model.uncertainty.parameter import Parameter

_OPTIONS = ("dt", "delay", "pade", "names")
_ALIASES = {
    "B1": "Bw",
    "B2": "B",
    "C1": "Cz",
    "C2": "C",
    "D11": "Dzw",
    "D12": "Dzu",
    "D21": "Dyw",
    "D22": "D",
}
_MODEL_KEYS = (*MATRICES, *_ALIASES, "num", "den", "file")


def matrix(value: Any, key: str, folder: Path | None, columns: int | None = None) -> Any:
    """A matrix that may be written as MATLAB text or as the name of a CSV file."""
    if not isinstance(value, str):
        return value
    if value.strip().lower().endswith((".csv", ".tsv", ".txt")):
        with located(key):
            return read_csv_matrix(_beside(folder, value, key), columns=columns)
    if "[" not in value and ";" not in value:
        return value
    rows = parse_matrix(value, key)
    return rows[0] if len(rows) == 1 and key.endswith((".num", ".den", ".delay")) else rows


def _beside(folder: Path | None, name: Any, key: str) -> Path:
    if folder is None:
        raise InputError(f"{key} names a file, but a result must hold all of its data.")
    if not isinstance(name, str) or "\0" in name:
        raise InputError(f"{key} is {shown(name)}. Give a file name in quotes.")
    return folder / name.strip().replace("\\", "/")


def read_parameters(given: Any) -> list[Parameter]:
    if not isinstance(given, dict):
        raise InputError("parameters must be a table, with lines like k = [0.5, 2.0].")
    return [_parameter(name, entry) for name, entry in given.items()]


def _parameter(name: str, entry: Any) -> Parameter:
    key, nominal = f"parameters.{name}", None
    if isinstance(entry, dict):
        entry = table(entry, key, ("range", "nominal"), needed=["range"])
        entry, nominal = entry["range"], entry.get("nominal")
    if isinstance(entry, str) and "[" in entry:
        entry = [end for row in parse_matrix(entry, key) for end in row]
    ends = entry if isinstance(entry, list) else [entry, entry]
    if len(ends) != 2:
        raise InputError(
            f"{key} is {shown(entry)}. Give [lower, upper], or one number for a constant."
        )
    with located(key):
        return Parameter(name, ends[0], ends[1], nominal)


def read_plant(given: Any, parameters: list[Parameter], folder: Path | None) -> Plant:
    given = table(given, "plant", (*_MODEL_KEYS, *_OPTIONS, "vertices", "hull"))
    options = {key: given.pop(key) for key in (*_OPTIONS, "hull") if key in given}
    if "delay" in options:
        options["delay"] = matrix(options["delay"], "plant.delay", folder)
    vertices = listed(given.pop("vertices", [{}]))
    limits.within_limit(len(vertices), limits.VERTICES, "vertices", "List fewer models.")
    shared = _read_model(given, "plant", folder, options, None)
    models = [
        shared | _read_model(table(vertex, key, _MODEL_KEYS), key, folder, options, shared.get("A"))
        for vertex, key in ((v, f"plant.vertices[{index}]") for index, v in enumerate(vertices))
    ]
    return Plant.from_vertices(models, parameters=parameters, **options)


def _read_model(
    given: dict[str, Any], key: str, folder: Path | None, options: dict[str, Any], A: Any
) -> dict[str, Any]:
    """The matrices of a file, overridden by those written out."""
    stored = {}
    if "file" in given:
        stored = _read_file(_beside(folder, given.pop("file"), f"{key}.file"), options)
    written = _standard_names(given, key)
    if "A" in written:
        written["A"] = matrix(written["A"], f"{key}.A", folder)
    A = written.get("A", stored.get("A", A))
    states = None if A is None else len(listed(A))
    for name, value in written.items():
        wide = MATRICES.get(name, "").endswith("x")
        written[name] = matrix(value, f"{key}.{name}", folder, states if wide else None)
    return stored | written


def _standard_names(given: dict[str, Any], key: str) -> dict[str, Any]:
    for alias, name in _ALIASES.items():
        if alias in given and name in given:
            raise InputError(f"{key} has both {alias} and {name}, which are the same. Keep one.")
    return {_ALIASES.get(name, name): value for name, value in given.items()}


def _read_file(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    """The arrays that have a plant's names. Workspaces hold other variables too."""
    arrays = read_arrays(path)
    known = {name.lower(): name for name in (*_MODEL_KEYS[:-1], "dt", "Ts")}
    # A variable spelled exactly as ours wins over one in another letter case.
    named = {known[name.lower()]: array for name, array in arrays.items() if name.lower() in known}
    for name in {"d", "e"} & arrays.keys():
        if "A" in arrays and name.upper() not in arrays:
            raise InputError(f"{path}: is {name} the matrix {name.upper()}? Rename or remove it.")
    named |= {name: array for name, array in arrays.items() if name in known.values()}
    for name in ("dt", "Ts"):
        if (period := named.pop(name, None)) is not None and period.size == 1:
            dt = True if period.item() == -1 else period.item()  # MATLAB's "unspecified"
            with located(str(path)):
                options["dt"] = common_sample_time(
                    sample_time(options.get("dt", dt)), sample_time(dt), "plant.dt and the file"
                )
    if "A" in named:
        named = {name: array for name, array in named.items() if name not in ("num", "den")}
    if not named:
        found = ", ".join(sorted(arrays)) or "no arrays"
        raise InputError(f"{path} holds {found}. Name the matrices A, B, C and so on.")
    return _standard_names({name: array for name, array in named.items() if array.size}, str(path))


def write_parameters(plant: Plant) -> dict[str, Any]:
    return {
        each.name: {"range": [each.lower, each.upper], "nominal": each.nominal}
        for each in plant.parameters
    }


def write_plant(plant: Plant) -> dict[str, Any]:
    models = [
        dict(source)
        if "num" in source
        else {name: array.tolist() for name, array in source.items() if array.size}
        for source in plant.sources
    ]
    written = models[0] if len(models) == 1 else {"vertices": models, "hull": plant.hull}
    if plant.delays:
        written |= {"delay": list(plant.delay), "pade": plant.pade}
    return {
        "dt": plant.dt,
        **written,
        "names": {key: list(names) for key, names in plant.names.items()},
    }
