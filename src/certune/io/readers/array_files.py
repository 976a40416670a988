"""Read the numeric arrays in a .npz or .mat file, without trusting the file."""

import io
import math
import warnings
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from certune.errors import InputError
from certune.io.readers.array_budget import Arrays, Budget, as_real, pass_over
from certune.io.readers.mat5 import read_mat5
from certune.io.readers.text import excerpt, read_bytes

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SAVE_ADVICE = "Save the matrices with numpy.savez, or in MATLAB or Octave with save -v7."


def read_arrays(path: Path) -> dict[str, NDArray[np.float64]]:
    """The numeric variables of a NumPy .npz file or a MATLAB .mat file (version 4 to 7.3).

    The contents tell the format. Sparse, integer and logical arrays become dense arrays of
    doubles with their stored shape; NaN and infinity are passed on. If a .mat file has exactly one
    struct, its numeric fields count as variables. Text, cells and pickles are left out unread.

    Raises
    ------
    InputError
        If the file is damaged, unpacks to more than the size limit, refers to other files, or
        holds complex numbers or none at all.
    """
    data = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on old headers and odd casts
            arrays = _read_any(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:  # the decoders raise a dozen undocumented types on damaged input
        cause = excerpt(str(error) or type(error).__name__)
        raise InputError(f"{path}: the file is damaged ({cause}). {_SAVE_ADVICE}") from error
    if not arrays:
        raise InputError(
            f"{path}: there are no numeric arrays in the file; text, cells and pickled objects are "
            f"not read. {_SAVE_ADVICE}"
        )
    return arrays


def _read_any(data: bytes) -> Arrays:
    if data.startswith(b"PK"):
        return _read_npz(data)
    if _HDF5_SIGNATURE in (data[:8], data[512:520]):
        from certune.io.readers.mat73 import convert_to_npz

        return _read_npz(convert_to_npz(data))
    if b"\0" in data[:4]:
        return _read_mat4(data)
    if data[126:128] in (b"IM", b"MI"):
        return read_mat5(data)
    raise InputError(f"this is not a .npz file or a binary .mat file. {_SAVE_ADVICE}")


def _read_npz(data: bytes) -> Arrays:
    budget = Budget()
    arrays = {}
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
                if (array := _read_npy(name, stream, budget)) is not None:
                    arrays[name] = array
    return arrays


def _read_npy(name: str, stream: IO[bytes], budget: Budget) -> NDArray[np.float64] | None:
    is_short = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(stream)
    if dtype.kind not in "biufc":
        pass_over(name)
        return None
    budget.reserve(shape, max(dtype.itemsize, 8))
    # Asking for one byte more reaches the checksum, and shows a header that understates the size.
    contents = stream.read(math.prod(shape) * dtype.itemsize + 1)
    values = np.frombuffer(contents, dtype)
    return as_real(name, values.reshape(shape, order="F" if fortran_order else "C"))


def _read_mat4(data: bytes) -> Arrays:
    # Unlike its reader for later versions, SciPy's reader for version 4 is plain Python.
    from scipy.io import loadmat
    from scipy.sparse import issparse

    budget = Budget()
    arrays = {}
    for name, value in loadmat(io.BytesIO(data)).items():
        if value.dtype.kind in "biufc":
            budget.reserve(value.shape)
            arrays[name] = as_real(name, value.toarray() if issparse(value) else value)
        else:
            pass_over(name)
    return arrays
