"""Read a MAT-file of version 7.3, which is an HDF5 file.

The HDF5 library can crash or loop forever on a damaged file, so it runs in a child process: this
module, run as a program, reads the MAT-file on its standard input and sends back the variables.
"""

import io
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from certune import limits
from certune.errors import InputError
from certune.io.readers.mat_objects import reference, with_objects
from certune.io.readers.text import excerpt
from certune.io.readers.workspace import (
    DEPTH,
    NUMERIC_CLASSES,
    OLD_CLASSES,
    Array,
    Budget,
    Object,
    Value,
    Workspace,
    from_sparse,
    from_utf16,
)

if TYPE_CHECKING:
    from h5py import Dataset, Group, HLObject

_SECONDS = 30
_REFUSED = 3  # the child's exit status when its output is a message
_IN_THE_STORE = 3  # the value of MATLAB_object_decode for an object that is saved as a reference


def read_mat73(data: bytes) -> Workspace:
    """The variables. Damage raises ValueError."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
        "HDF5_PLUGIN_PRELOAD": "::",  # a file must not choose libraries to load
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-P", "-m", __name__]
    try:
        child = subprocess.run(
            command, input=data, capture_output=True, env=environment, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"HDF5 was still reading it after {_SECONDS} s") from None
    if child.returncode == _REFUSED:
        raise InputError(child.stdout.decode())
    if child.returncode:
        complaints = child.stderr.decode(errors="replace").splitlines()
        raise ValueError(complaints[-1] if complaints else "HDF5 crashed on it")
    workspace: Workspace = pickle.loads(child.stdout)  # written by `_main`, never by the file
    return workspace


def read_in_this_process(data: bytes) -> Workspace:
    """The variables, with no guard against a crash."""
    import h5py

    budget = Budget()
    with h5py.File(io.BytesIO(data), "r") as file:

        def read_store() -> Value:
            return _cells(_member(_member(file, "#subsystem#"), "MCOS"), budget, 0)

        workspace = {name: _value(node, budget, 0) for name, node in _members(file)}
        return with_objects(workspace, read_store, "<")


def _members(group: "Group") -> Iterator[tuple[str, "HLObject"]]:
    # The names that start with # are MATLAB's own stores, for cells and objects.
    return ((name, _member(group, name)) for name in group if not name.startswith("#"))


def _member(group: "Group", name: str) -> "HLObject":
    import h5py

    # Even a soft link may lead through an external one.
    if isinstance(group.get(name, getlink=True), h5py.SoftLink | h5py.ExternalLink):
        raise _stored_elsewhere(name)
    return _stored_here(group[name])


def _stored_here(node: "HLObject") -> "HLObject":
    if getattr(node, "external", None) or getattr(node, "is_virtual", False):
        raise _stored_elsewhere(node.name)
    return node


def _stored_elsewhere(name: str) -> InputError:
    return InputError(
        f"{excerpt(name)} links to data stored elsewhere. Save the values in the file."
    )


def _matlab_class(node: "HLObject") -> str:
    kind = node.attrs.get("MATLAB_class")
    if kind is None:
        # Without this mark there is no telling whether the axes are stored in reverse.
        raise InputError(
            f"{excerpt(node.name)} was not saved by MATLAB, so its rows cannot be told from its "
            "columns. Save a .npz file, or a .mat file with -v7."
        )
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _value(node: "HLObject", budget: Budget, depth: int) -> Value:
    budget.reserve_value()
    kind = _matlab_class(node)
    if kind in NUMERIC_CLASSES:
        return _matrix(node, budget)
    if node.attrs.get("MATLAB_empty"):
        return "" if kind == "char" else []
    if kind == "char":
        return from_utf16(_numbers(node, budget))
    if kind == "cell" and depth <= DEPTH and node.size <= limits.VERTICES:
        return _cells(node, budget, depth)
    if kind == "struct" and depth <= DEPTH:
        return _structs(node, budget, depth)
    if kind in OLD_CLASSES and depth <= DEPTH and not hasattr(node, "dtype"):
        own = _structs(node, budget, depth)
        return Object(kind, own if isinstance(own, dict) else {})
    if node.attrs.get("MATLAB_object_decode") == _IN_THE_STORE and hasattr(node, "dtype"):
        return reference(kind, _numbers(node, budget))
    return Object(kind)


def _cells(dataset: "Dataset", budget: Budget, depth: int) -> list[Value]:
    file = dataset.file
    nodes = (_stored_here(file[pointer]) for pointer in _contents(dataset, budget).ravel())
    return [_value(node, budget, depth + 1) for node in nodes]


def _structs(group: "Group", budget: Budget, depth: int) -> Value:
    fields = dict(_members(group))
    if not fields or any("MATLAB_class" in node.attrs for node in fields.values()):
        return {name: _value(node, budget, depth + 1) for name, node in fields.items()}
    # In an array of structs, each field is stored like a cell array.
    if any(node.size > limits.VERTICES for node in fields.values()):
        return Object("struct")
    columns = [_cells(node, budget, depth) for node in fields.values()]
    return [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]


def _matrix(node: "HLObject", budget: Budget) -> Array:
    if "MATLAB_sparse" in node.attrs:
        parts = {key: _numbers(part, budget).ravel() for key, part in _members(node)}
        shape = [int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1]
        budget.reserve(shape)
        nothing = np.zeros(0, dtype=int)  # a matrix of zeros has only its column starts
        return from_sparse(shape, parts["jc"], parts.get("ir", nothing), parts.get("data", nothing))
    values = _numbers(node, budget)
    if node.attrs.get("MATLAB_empty"):  # the data is then the shape
        shape = [int(length) for length in values.ravel()[:64]]
        budget.reserve(shape)
        return np.zeros(0).reshape(shape)
    return values.T


def _numbers(dataset: "Dataset", budget: Budget) -> Array:
    if dataset.dtype.names == ("real", "imag"):
        pairs = _contents(dataset, budget)
        return np.asarray(pairs["real"] + 1j * pairs["imag"])
    if dataset.dtype.kind not in "biufc":
        raise ValueError(f"{dataset.name} does not hold numbers")
    return _contents(dataset, budget)


def _contents(dataset: "Dataset", budget: Budget) -> np.ndarray:
    item_bytes = max(dataset.dtype.itemsize, 8)
    budget.reserve(dataset.shape, item_bytes)
    Budget().reserve(dataset.chunks or (), item_bytes)  # each chunk is unpacked whole
    return np.asarray(dataset[()])


def _main() -> int:
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # a lower cap is already in force
            resource.setrlimit(resource.RLIMIT_DATA, (8 * limits.FILE_BYTES,) * 2)
    try:
        workspace = read_in_this_process(sys.stdin.buffer.read())
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode())
        return _REFUSED
    pickle.dump(workspace, sys.stdout.buffer)
    return 0


if __name__ == "__main__":
    sys.exit(_main())
