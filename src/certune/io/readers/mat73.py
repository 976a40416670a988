"""Read the numeric variables of a MAT-file of version 7.3, which is an HDF5 file.

The HDF5 library can crash or loop forever on a damaged file, so it runs in a child process: this
module, run as a program, turns the MAT-file on its standard input into .npz on its output.
"""

import io
import os
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.errors import InputError
from certune.io.readers.array_budget import (
    MATLAB_MODELS,
    Arrays,
    Budget,
    as_real,
    choose_variables,
    complex_data,
    from_sparse,
    pass_over,
)
from certune.io.readers.text import excerpt

_SECONDS = 30
_REFUSED = 3  # the child's exit status when its output is a message
_NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def convert_to_npz(data: bytes) -> bytes:
    """The numeric variables as the contents of a .npz file. Damage raises ValueError."""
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
    return child.stdout


def read_in_this_process(data: bytes) -> Arrays:
    """The numeric variables, with no guard against a crash."""
    import h5py

    budget = Budget()
    models: dict[str, str] = {}
    with h5py.File(io.BytesIO(data), "r") as file:
        arrays = _numeric_members(file, models, budget)
        structs = [
            _numeric_members(node, models, budget)
            for _, node in _members(file)
            if isinstance(node, h5py.Group) and _matlab_class(node) == "struct"
        ]
    return choose_variables(arrays, structs, models)


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group:
        if name.startswith("#"):  # MATLAB's own stores, for cells and objects
            continue
        # Even a soft link may lead through an external one.
        is_link = not isinstance(group.get(name, getlink=True), h5py.HardLink)
        node: Any = None if is_link else group[name]
        if is_link or (isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)):
            raise InputError(
                f"{excerpt(name)} links to data stored elsewhere. Save the values in the file."
            )
        yield name, node


def _matlab_class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class")
    if kind is None:
        # Without this mark there is no telling whether the axes are stored in reverse.
        raise InputError(
            f"{excerpt(node.name)} was not saved by MATLAB, so its rows cannot be told from its "
            "columns. Save a .npz file, or a .mat file with -v7."
        )
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _numeric_members(group: Any, models: dict[str, str], budget: Budget) -> Arrays:
    arrays = {}
    for name, node in _members(group):
        if group.name != "/" and "MATLAB_class" not in node.attrs:
            continue  # a field of an array of structs
        kind = _matlab_class(node)
        if kind in MATLAB_MODELS:
            models[name] = kind
        elif kind in _NUMERIC_CLASSES:
            arrays[name] = as_real(name, _matrix(name, node, budget))
        elif kind != "struct":
            pass_over(name)
    return arrays


def _matrix(name: str, node: Any, budget: Budget) -> NDArray[Any]:
    if "MATLAB_sparse" in node.attrs:
        parts = {key: _values(name, part, budget).ravel() for key, part in _members(node)}
        shape = [int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1]
        budget.reserve(shape)
        nothing = np.zeros(0, dtype=int)  # a matrix of zeros has only its column starts
        return from_sparse(shape, parts["jc"], parts.get("ir", nothing), parts.get("data", nothing))
    values = _values(name, node, budget)
    if node.attrs.get("MATLAB_empty"):  # the data is then the shape
        shape = [int(length) for length in values.ravel()[:64]]
        budget.reserve(shape)
        return np.zeros(0).reshape(shape)
    return values.T


def _values(name: str, dataset: Any, budget: Budget) -> NDArray[Any]:
    if dataset.dtype.names == ("real", "imag") or dataset.dtype.kind == "c":
        raise complex_data(name)
    if dataset.dtype.kind not in "biuf":
        raise ValueError(f"{name} does not hold numbers")
    budget.reserve(dataset.shape)
    Budget().reserve(dataset.chunks or ())  # each chunk is unpacked whole
    return np.asarray(dataset[()])


def _main() -> int:
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # a lower cap is already in force
            resource.setrlimit(resource.RLIMIT_DATA, (8 * limits.FILE_BYTES,) * 2)
    try:
        arrays = read_in_this_process(sys.stdin.buffer.read())
    except InputError as error:
        sys.stdout.buffer.write(str(error).encode())
        return _REFUSED
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:  # numpy.savez reserves the name "file"
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array)
    sys.stdout.buffer.write(packed.getbuffer())
    return 0


if __name__ == "__main__":
    sys.exit(_main())
