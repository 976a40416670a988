"""What the readers of .npz and .mat files share: the size limit and the checks on an array."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.errors import InputError
from certune.io.readers.text import excerpt

Arrays = dict[str, NDArray[np.float64]]

MATLAB_MODELS = ("ss", "tf", "zpk", "uss", "genss", "idss", "idtf")


class Budget:
    """The bytes that a file unpacks to, counted before they are unpacked."""

    def __init__(self) -> None:
        self._used = 0

    def reserve(self, shape: Sequence[int], item_bytes: int = 8) -> None:
        """Count an array of this shape, or refuse it."""
        if len(shape) > 32 or any(length < 0 for length in shape):
            raise ValueError("impossible shape")
        # An empty array with one huge side would blow up later, in the matrices sized after it.
        self._used += item_bytes * math.prod(max(int(length), 1) for length in shape)
        advice = "Save only the matrices of the plant."
        limits.within_limit(self._used, limits.FILE_BYTES, "bytes, once unpacked,", advice)


def complex_data(name: str) -> InputError:
    """The refusal of a complex variable."""
    return InputError(f"{excerpt(name)} is complex. Save a real model, and only its matrices.")


def pass_over(name: str) -> None:
    """Let a non-numeric variable be left out, unless it would pass for an omitted (zero) matrix."""
    if re.fullmatch(r"[A-D][wuzy12]{0,2}", name):
        raise InputError(
            f"{excerpt(name)} holds text, cells or a pickled or other object, and these are never "
            "loaded. Save it as an array of numbers, or leave it out."
        )


def _model_object(name: str, kind: str) -> InputError:
    """The refusal of a MATLAB model object, whose layout is private to MATLAB."""
    return InputError(
        f"{excerpt(name)} is a MATLAB {kind} object, which only MATLAB can read. Save its "
        "matrices: [A, B, C, D] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D')."
    )


def as_real(name: str, array: NDArray[Any]) -> NDArray[np.float64]:
    """A numeric array as double precision, in C order."""
    if array.dtype.kind == "c":
        raise complex_data(name)
    with np.errstate(all="ignore"):
        return np.array(array, dtype=np.float64, order="C")


def from_sparse(
    shape: Sequence[int], starts: NDArray[Any], rows: NDArray[Any], values: NDArray[Any]
) -> NDArray[np.float64]:
    """The dense form of compressed columns. SciPy's would write wherever a damaged index points."""
    height, width = shape
    counts = np.diff(starts).astype(np.int64)
    stored = int(starts[-1])
    if len(counts) != width or starts[0] != 0 or stored > min(len(rows), len(values)):
        raise ValueError("sparse columns do not match their entries")
    if np.any(counts < 0) or np.any(counts > stored) or np.any(rows[:stored] < 0):
        raise ValueError("a sparse index is out of range")
    dense = np.zeros((height, width))
    dense[rows[:stored], np.repeat(np.arange(width), counts)] = values[:stored]
    return dense


def choose_variables(arrays: Arrays, structs: Sequence[Arrays], models: dict[str, str]) -> Arrays:
    """The matrices of a MATLAB workspace, with the fields of its struct if there is just one.

    `models` gives the class of each model object. They are refused unless matrices came with them.
    """
    fields = structs[0] if len(structs) == 1 else {}
    for name in sorted(arrays.keys() & fields.keys()):
        if not np.array_equal(arrays[name], fields[name], equal_nan=True):
            raise InputError(
                f"{excerpt(name)} is both a variable and a field of the struct, with different "
                "values. Save only one of them."
            )
    variables = arrays | fields
    if not any(name.upper() == "A" for name in variables):
        for name, kind in models.items():
            raise _model_object(name, kind)
        if len(structs) > 1:
            raise InputError(
                "there are several structs. Save the fields of one: "
                "save('plant.mat', '-struct', 'plant')."
            )
    return variables
