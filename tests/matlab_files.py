"""Save models as MATLAB does. The writer is mat-io's, which shares no code with our readers."""

import numpy as np
from matio import save_to_mat
from matio.utils.matclass import MatlabOpaque, MatlabOpaqueArray


def save(path, version="v7", compressed=True, **variables):
    save_to_mat(path, variables, version=version, do_compression=compressed)
    return path


def cell(*entries, shape=None):
    array = np.empty(len(entries), dtype=object)
    for index, entry in enumerate(entries):
        array[index] = entry
    return array.reshape(shape or (-1, 1))


def struct(**fields):
    array = np.empty((1, 1), [(name, object) for name in fields])
    for name, value in fields.items():
        array[name][0, 0] = value
    return array


def column(values, count=None):
    values = np.ravel(values) + 0.0
    return (values if count is None else np.broadcast_to(values, count)).reshape(-1, 1).copy()


def grid(rows, as_entry):
    entries = (as_entry(entry) for row in rows for entry in row)
    return cell(*entries, shape=(len(rows), len(rows[0])))


def model(kind, shape, data, Ts=0, on_inputs=0, on_outputs=0, names=((), ()), unit="", **delays):
    delays |= {"Input": column(on_inputs, shape[1]), "Output": column(on_outputs, shape[0])}
    data |= {"Ts": column(Ts), "Delay": struct(**delays)}
    inputs, outputs = (np.array(side, np.dtypes.StringDType()).reshape(-1, 1) for side in names)
    properties = {
        "Data_": MatlabOpaque(data, f"ltipack.{kind}data"),
        "InputName_": inputs if inputs.size else np.zeros((0, 0)),
        "OutputName_": outputs if outputs.size else np.zeros((0, 0)),
        "TimeUnit_": unit or np.zeros((0, 0)),
    }
    return MatlabOpaque(properties, kind)


def ss(a, b, c, d, e=None, internal=(), **options):
    given = {"a": a, "b": b, "c": c, "d": d, "e": np.zeros((0, 0)) if e is None else e}
    data = {name: np.atleast_2d(matrix) + 0.0 for name, matrix in given.items()}
    shape = [side - len(internal) for side in data["d"].shape]
    return model("ss", shape, data, Internal=column(internal), **options)


def tf(num, den, on_entries=0, **options):
    data = {"num": grid(num, lambda p: column(p).T), "den": grid(den, lambda p: column(p).T)}
    shape = data["num"].shape
    return model("tf", shape, data, IO=np.zeros(shape) + on_entries, **options)


def zpk(z, p, k, on_entries=0, **options):
    data = {"z": grid(z, column), "p": grid(p, column), "k": np.atleast_2d(k) + 0.0}
    shape = data["k"].shape
    return model("zpk", shape, data, IO=np.zeros(shape) + on_entries, **options)


class ObjectArray(MatlabOpaqueArray):
    def __setitem__(self, index, value):
        """As a property, mat-io would take the array for a cell, and overwrite its entries."""


def stack(*models):
    parts = cell(*(each.properties["Data_"] for each in models))
    data = ObjectArray(parts, parts[0, 0].classname)
    return MatlabOpaque(models[0].properties | {"Data_": data}, models[0].classname)
