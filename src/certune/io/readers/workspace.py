"""The values that .npz and .mat files hold, and the limit on their size."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from certune import limits

Array: TypeAlias = np.ndarray  # of any numeric type
# Cells and arrays of structs or objects are lists, in MATLAB's order: the first index runs fastest.
Value: TypeAlias = "Array | str | list[Value] | dict[str, Value] | Object"
Workspace = dict[str, Value]

DEPTH = 16  # of cells and structs. What lies deeper is left unread.
OLD_CLASSES = ("ss", "tf", "zpk", "lti")  # of the models that MATLAB saved before 2010
NUMERIC_CLASSES = {
    "double": "f8", "single": "f4", "int8": "i1", "uint8": "u1", "int16": "i2", "uint16": "u2",
    "int32": "i4", "uint32": "u4", "int64": "i8", "uint64": "u8", "logical": "?",
}  # fmt: skip


@dataclass(frozen=True)
class Object:
    """An instance of a MATLAB class. It has no properties if it was left unread."""

    kind: str
    properties: Mapping[str, Value] = field(default_factory=dict)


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
        advice = "Save only the model."
        limits.within_limit(self._used, limits.FILE_BYTES, "bytes, once unpacked,", advice)

    def reserve_value(self) -> None:
        """Count any one value, so that millions of empty ones are refused too."""
        self.reserve([], 512)


def from_sparse(shape: Sequence[int], starts: Array, rows: Array, values: Array) -> Array:
    """The dense form of compressed columns. SciPy's would write wherever a damaged index points."""
    height, width = shape
    counts = np.diff(starts).astype(np.int64)
    stored = int(starts[-1])
    if len(counts) != width or starts[0] != 0 or stored > min(len(rows), len(values)):
        raise ValueError("sparse columns do not match their entries")
    if np.any(counts < 0) or np.any(counts > stored) or np.any(rows[:stored] < 0):
        raise ValueError("a sparse index is out of range")
    dense = np.zeros((height, width), np.result_type(values, float))
    dense[rows[:stored].astype(int), np.repeat(np.arange(width), counts)] = values[:stored]
    return dense


def from_utf16(codes: Array) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
