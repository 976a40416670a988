"""Read the variables of a .npz or .mat file, without trusting the file."""

import io
import math
import warnings
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from certune.errors import InputError
from certune.io.readers.mat5 import read_mat5
from certune.io.readers.mat73 import read_mat73
from certune.io.readers.text import excerpt, read_bytes
from certune.io.readers.workspace import Budget, Object, Value, Workspace

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SAVE_ADVICE = "Save the matrices with numpy.savez, or in MATLAB or Octave with save -v7."


def read_workspace(path: Path) -> Workspace:
    """The variables of a NumPy .npz file or a MATLAB .mat file (version 4 to 7.3).

    The contents tell the format. Sparse arrays become dense. Of MATLAB's objects only `ss`, `tf`
    and `zpk` models are read, and a pickle never is.

    Raises
    ------
    InputError
        If the file is damaged, unpacks to more than the size limit, or refers to other files.
    """
    data = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on old headers and odd casts
            return _read_any(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # the decoders raise a dozen undocumented types on damaged input
        cause = excerpt(str(error) or type(error).__name__)
        raise InputError(f"{path}: the file is damaged ({cause}). {_SAVE_ADVICE}") from error


def _read_any(data: bytes) -> Workspace:
    if data.startswith(b"PK"):
        return _read_npz(data)
    if _HDF5_SIGNATURE in (data[:8], data[512:520]):
        return read_mat73(data)
    if b"\0" in data[:4]:
        return _read_mat4(data)
    if data[126:128] in (b"IM", b"MI"):
        return read_mat5(data)
    raise InputError(f"this is not a .npz file or a binary .mat file. {_SAVE_ADVICE}")


def _read_npz(data: bytes) -> Workspace:
    budget = Budget()
    arrays: Workspace = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                continue
            # zipfile unpacks the other methods without a bound.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{excerpt(name)} is not packed as NumPy does it. {_SAVE_ADVICE}")
            if name in arrays:
                raise InputError(f"{excerpt(name)} is in the file twice. {_SAVE_ADVICE}")
            Budget().reserve([member.file_size], item_bytes=1)
            with archive.open(member) as stream:
                arrays[name] = _read_npy(stream, budget)
    return arrays


def _read_npy(stream: IO[bytes], budget: Budget) -> Value:
    is_short = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(stream)
    if dtype.kind not in "biufcU":
        return Object("pickle" if dtype.hasobject else "record")
    budget.reserve(shape, max(dtype.itemsize, 8))
    # Asking for one byte more reaches the checksum, and shows a header that understates the size.
    contents = stream.read(math.prod(shape) * dtype.itemsize + 1)
    values = np.frombuffer(contents, dtype)
    array = values.reshape(shape, order="F" if fortran_order else "C")
    return array.tolist() if dtype.kind == "U" else array


def _read_mat4(data: bytes) -> Workspace:
    # Unlike its reader for later versions, SciPy's reader for version 4 is plain Python.
    from scipy.io import loadmat
    from scipy.sparse import issparse

    budget = Budget()
    arrays: Workspace = {}
    for name, value in loadmat(io.BytesIO(data)).items():
        if value.dtype.kind in "biufc":
            budget.reserve(value.shape)
            arrays[name] = value.toarray() if issparse(value) else value
        else:
            arrays[name] = "".join(value)
    return arrays
