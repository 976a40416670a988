"""Plants in .npz and .mat files. Whatever is taken from a file is said in a notice."""

from collections.abc import Collection, Mapping
from contextlib import nullcontext
from pathlib import Path

from certune import limits
from certune.errors import InputError
from certune.io.formats.saved_model import SavedModel, from_object, time_base
from certune.io.readers.array_files import read_workspace
from certune.io.readers.loose_matrices import (
    SPELLINGS,
    has_matrices,
    matrix_names,
    namesakes,
    real_matrix,
    saved_sample_time,
    with_struct_fields,
)
from certune.io.readers.matlab_model import is_model, read_model
from certune.io.readers.variables import described, entries_of, find, listing, look_up, the_only
from certune.io.readers.workspace import Object, Value, Workspace
from certune.io.wording import printable
from certune.model.inputs import located, shown, table
from certune.model.plant.python_control import partition
from certune.notices import notify

FILE_KEYS = ("file", "variable", "nmeas", "ncon")


def read_plant_file(
    path: Path, keys: Mapping[str, object], written: Collection[str], states: int | None
) -> list[SavedModel]:
    """The models that `keys` pick, of `FILE_KEYS`.

    `written` are the matrices and options that the problem gives itself, and `states` is the size
    of its A.
    """
    workspace = read_workspace(path)
    with located(str(path)):
        if isinstance(variable := keys.get("variable"), dict):
            models, source = [_named_matrices(workspace, variable, keys)], ""
        else:
            source, entries = _pick(workspace, variable, written, states)
            limits.within_limit(len(entries), limits.VERTICES, "models", "Save fewer.")
            models = []
            for count, entry in enumerate(entries, 1):
                place = f"{source}{{{count}}}" if len(entries) > 1 else source
                with located(place) if place else nullcontext():
                    models.append(
                        from_object(read_model(entry), keys, written)
                        if isinstance(entry, Object)
                        else _from_matrices(entry, keys, written, states)
                    )
    if any("offsets" in each for model in models[1:] for each in model.remarks):
        models[0].remarks.append("the offsets of the others are dropped")
    several = f"{len(models)} models. The first: " if len(models) > 1 else ""
    origin = f"{source} from {path}" if source else str(path)
    notify(printable(f"Read {origin}: {several}{'; '.join(models[0].remarks)}."))
    return models


def _pick(
    workspace: Workspace, variable: object, written: Collection[str], states: int | None
) -> tuple[str, list[Object | Workspace]]:
    """The variable's path, which is empty for loose matrices, and the models in it."""
    if variable is None:
        variables, candidates = with_struct_fields(workspace), dict(find(workspace, _holds_models))
        rivals = [path for path, value in candidates.items() if not isinstance(value, dict)]
        if matrix_names(variables, written, states, has_objects=bool(rivals)) or not candidates:
            return "", [variables]
        variable = the_only(candidates, "models")
    if not isinstance(variable, str):
        raise InputError(f"variable is {shown(variable)}. Give a name in quotes.")
    value = look_up(workspace, variable)
    if not isinstance(value, dict) and not _holds_models(value):
        raise InputError(f"{variable} is {described(value)}. Pick a model, or an array of models.")
    if isinstance(value, dict) and not namesakes(value):
        return _pick(
            workspace, the_only(dict(find(value, _holds_models, variable)), "models"), (), 0
        )
    return variable, [
        model
        for entry in entries_of(value)
        for model in entries_of(entry)
        if isinstance(model, Object | dict)
    ]


def _holds_models(value: Value) -> bool:
    entries = value if isinstance(value, list) else [value]
    return bool(entries) and all(
        is_model(entry) or (isinstance(entry, dict) and has_matrices(entry)) for entry in entries
    )


def _named_matrices(
    workspace: Workspace, variable: dict[str, object], keys: Mapping[str, object]
) -> SavedModel:
    paths = {
        key: str(path) for key, path in table(variable, "variable", [*SPELLINGS, "dt"]).items()
    }
    variables = {key: look_up(workspace, path) for key, path in paths.items()}
    matrices = {
        SPELLINGS[key]: real_matrix(variables[key], paths[key]) for key in paths if key != "dt"
    }
    options: dict[str, object] = {}
    if "dt" in paths:
        options["dt"] = saved_sample_time(variables["dt"], paths["dt"])
    remarks = [", ".join(f"{key} = {path}" for key, path in paths.items())]
    return SavedModel(_partitioned(matrices, keys), options, remarks)


def _from_matrices(
    variables: Workspace, keys: Mapping[str, object], written: Collection[str], states: int | None
) -> SavedModel:
    names = matrix_names(variables, written, states, has_objects=False)
    if not names and not namesakes(variables):
        raise InputError(
            f"there is no model among {listing(variables) or 'its variables'}. Save an ss, tf or "
            'zpk, or matrices named A, B and C, or name them: variable = { A = "Ad", … }.'
        )
    matrices = {key: real_matrix(variables[name], name) for key, name in names.items()}
    taken = ", ".join(key if key == name else f"{name} as {key}" for key, name in names.items())
    options, remarks = {}, [taken or "no matrix"]
    clocks = [name for name in variables if name.lower() in ("dt", "ts")]
    clocks = [name for name in clocks if getattr(variables[name], "size", 0) == 1]
    # Beside A and Ad, a sample time is that of Ad.
    if clocks and "dt" not in written and "Ad" not in variables:
        periods = {name: saved_sample_time(variables[name], name) for name in clocks}
        if len(set(periods.values())) > 1:
            raise InputError(f"{' and '.join(clocks)} differ. Write dt in the problem file.")
        options["dt"] = periods[clocks[0]]
        advice = ". If it is not this model's, write dt = 0" * bool(options["dt"])
        remarks.append(f"{time_base(periods[clocks[0]])}, from {clocks[0]}{advice}")
        clocks = []
    others = [path for path, _ in find(variables, is_model)]
    if (
        unused := [name for name in namesakes(variables) if name not in names.values()]
        + clocks
        + others
    ):
        remarks.insert(1, f"not {listing(unused)}")
    return SavedModel(_partitioned(matrices, keys), dict(options), remarks)


def _partitioned(matrices: Mapping[str, object], keys: Mapping[str, object]) -> dict[str, object]:
    if not keys.keys() & {"nmeas", "ncon"}:
        return dict(matrices)
    if not set("ABC") <= matrices.keys() <= set("ABCDE"):
        raise InputError("nmeas and ncon need a model object, or just A, B, C and D. Remove them.")
    system = tuple(matrices.get(name, 0) for name in "ABCD")
    blocks, _ = partition(system, keys.get("nmeas"), keys.get("ncon"), "it")
    return blocks | {name: matrices[name] for name in matrices.keys() & {"E"}}
