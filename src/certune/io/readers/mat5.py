"""Read the numeric variables of a MAT-file of version 5 to 7 (MathWorks, MAT-File Format).

SciPy's compiled reader trusts the type codes and sizes in a file, so one damaged byte can crash
the interpreter. This one reads only numbers and structs, through bounds-checked slices.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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

_HEADER_BYTES = 128
_VARIABLE_BYTES = 1024  # charged for each one, so that millions of empty ones are refused too
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_STRUCT, _OBJECT, _SPARSE, _NUMERIC, _OPAQUE = 2, 3, 5, range(6, 16), 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200


class _Element(NamedTuple):
    code: int
    data: memoryview
    byte_order: str

    def numbers(self) -> NDArray[Any]:
        return np.frombuffer(self.data, self.byte_order + _DTYPES[self.code])

    def text(self) -> str:
        return bytes(self.data).partition(b"\0")[0].decode(errors="replace")


class _Variable(NamedTuple):
    name: str
    kind: int
    flags: int
    shape: list[int]
    parts: Iterator[_Element]


def read_mat5(data: bytes) -> Arrays:
    """The numeric variables. Damage raises ValueError, LookupError or a decoder's own error."""
    byte_order = "<" if data[126:128] == b"IM" else ">"
    budget, inflated = Budget(), Budget()
    arrays: Arrays = {}
    structs: list[Arrays] = []
    models: dict[str, str] = {}
    for element in _elements(memoryview(data)[_HEADER_BYTES:], byte_order):
        variable = _variable(
            _inflate(element, inflated) if element.code == _COMPRESSED else element
        )
        budget.reserve([], _VARIABLE_BYTES)
        if variable.kind == _STRUCT and variable.shape == [1, 1]:
            structs.append({})
            for field in _fields(variable, budget):
                _collect(field, structs[-1], models, budget)
        elif variable.name:  # the nameless one is MATLAB's store for the insides of objects
            _collect(variable, arrays, models, budget)
    return choose_variables(arrays, structs, models)


def _elements(data: memoryview, byte_order: str) -> Iterator[_Element]:
    position = 0
    while position < len(data):
        code, size = struct.unpack_from(byte_order + "II", data, position)
        if code >> 16:  # up to four bytes are packed into the tag itself
            code, size, start, position = code & 0xFFFF, code >> 16, position + 4, position + 8
        else:
            start = position + 8
            position = start + size + (0 if code == _COMPRESSED else -size % 8)
        if start + size > min(position, len(data)):
            raise ValueError("it ends in the middle of a variable")
        yield _Element(code, data[start : start + size], byte_order)


def _inflate(element: _Element, budget: Budget) -> _Element:
    tag = zlib.decompressobj().decompress(element.data, 8)
    code, size = struct.unpack(element.byte_order + "II", tag)
    budget.reserve([size], item_bytes=1)
    inflater = zlib.decompressobj()
    data = inflater.decompress(element.data, len(tag) + size + 8)
    if not inflater.eof:  # where the checksum is tested
        raise ValueError("a compressed variable has the wrong length")
    return _Element(code, memoryview(data)[len(tag) :], element.byte_order)


def _variable(element: _Element) -> _Variable:
    if element.code != _MATRIX:
        raise ValueError("a variable was expected")
    parts = _elements(element.data, element.byte_order)
    flags = int(next(parts).numbers()[0])
    kind = flags & 0xFF
    if not 1 <= kind <= _OPAQUE + 1:
        raise ValueError("a variable is of no known class")
    shape = [] if kind == _OPAQUE else [int(length) for length in next(parts).numbers()[:64]]
    return _Variable(next(parts).text(), kind, flags, shape, parts)


def _fields(variable: _Variable, budget: Budget) -> Iterator[_Variable]:
    stride = int(next(variable.parts).numbers()[0])
    names = next(variable.parts)
    for start in range(0, len(names.data), max(stride, 1)):
        name = names._replace(data=names.data[start : start + stride]).text()
        budget.reserve([], _VARIABLE_BYTES)
        element = next(variable.parts)
        if element.data:  # a field that was never set has no contents at all
            yield _variable(element)._replace(name=name)


def _collect(variable: _Variable, arrays: Arrays, models: dict[str, str], budget: Budget) -> None:
    if variable.kind in (_OBJECT, _OPAQUE):
        if variable.kind == _OPAQUE:
            next(variable.parts)  # the object system, which comes before the class
        if (kind := next(variable.parts).text()) in MATLAB_MODELS:
            models[variable.name] = kind
        else:
            pass_over(variable.name)
    elif variable.kind == _SPARSE or variable.kind in _NUMERIC:
        if variable.flags & _COMPLEX_FLAG:
            raise complex_data(variable.name)
        budget.reserve(variable.shape)
        arrays[variable.name] = as_real(variable.name, _values(variable))
    elif variable.kind != _STRUCT:
        pass_over(variable.name)


def _values(variable: _Variable) -> NDArray[Any]:
    if variable.kind != _SPARSE:
        return next(variable.parts).numbers().reshape(variable.shape, order="F")
    rows, starts = next(variable.parts).numbers(), next(variable.parts).numbers()
    # MATLAB labels the bytes of a logical sparse matrix as doubles. All of them are true.
    logical = variable.flags & _LOGICAL_FLAG
    values = np.ones(len(rows), dtype=bool) if logical else next(variable.parts).numbers()
    return from_sparse(variable.shape, starts, rows, values)
