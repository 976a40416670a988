"""Read a MAT-file of version 5 to 7 (MathWorks, MAT-File Format).

The compiled reader of SciPy and mat-io trusts the type codes and sizes in a file, so one damaged
byte can crash the interpreter. This one reads through bounds-checked slices.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from certune import limits
from certune.io.readers.mat_objects import reference, with_objects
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

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8, _UTF32 = 14, 15, 16, 18
_DTYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    17: "u2", 18: "u4",
}  # fmt: skip
_CLASSES = (
    None, "cell", "struct", "object", "char", "sparse", "double", "single", "int8", "uint8",
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "function_handle", "opaque", "other",
)  # fmt: skip
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_STORE_CLASS = "FileWrapper__"


class _Element(NamedTuple):
    code: int
    data: memoryview
    byte_order: str

    def numbers(self) -> Array:
        return np.frombuffer(self.data, self.byte_order + _DTYPES[self.code])

    def text(self) -> str:
        return bytes(self.data).partition(b"\0")[0].decode(errors="replace")


class _Variable(NamedTuple):
    name: str
    kind: str
    flags: int
    shape: list[int]
    parts: Iterator[_Element]


def read_mat5(data: bytes) -> Workspace:
    """The variables. Damage raises ValueError, LookupError or a decoder's own error."""
    byte_order = "<" if data[126:128] == b"IM" else ">"
    budget, inflated = Budget(), Budget()
    workspace, stores = {}, []
    for element in _elements(memoryview(data)[_HEADER_BYTES:], byte_order):
        variable = _variable(
            _inflate(element, inflated) if element.code == _COMPRESSED else element
        )
        budget.reserve_value()
        if variable.name:
            workspace[variable.name] = _value(variable, budget, 0)
        else:
            stores.append(variable)
    return with_objects(workspace, lambda: _store(stores[0], budget), byte_order)


def _store(variable: _Variable, budget: Budget) -> Value:
    """The variable with no name holds the bytes of a small MAT-file, with one struct in it."""
    inner = next(variable.parts)
    contents = _value(_variable(next(_elements(inner.data[8:], inner.byte_order))), budget, 0)
    return contents["MCOS"] if isinstance(contents, dict) else contents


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
    if (kind := dict(enumerate(_CLASSES)).get(flags & 0xFF)) is None:
        raise ValueError("a variable is of no known class")
    shape = [] if kind == "opaque" else [int(length) for length in next(parts).numbers()[:64]]
    return _Variable(next(parts).text(), kind, flags, shape, parts)


def _value(variable: _Variable, budget: Budget, depth: int) -> Value:
    def member(element: _Element) -> Value:
        budget.reserve_value()
        # One that was never set has no contents at all.
        return _value(_variable(element), budget, depth + 1) if element.data else np.zeros((0, 0))

    _, kind, _, shape, parts = variable
    count = math.prod(shape)
    if kind in ("cell", "struct", "object", "opaque") and (
        depth > DEPTH or count > limits.VERTICES
    ):
        return Object(kind)
    match kind:
        case "cell":
            return [member(part) for part in parts]
        case "struct":
            stride, names = max(int(next(parts).numbers()[0]), 1), next(parts)
            budget.reserve([len(names.data) // stride])
            fields = [
                names._replace(data=names.data[start : start + stride]).text()
                for start in range(0, len(names.data), stride)
            ]
            budget.reserve([count], 64)
            structs: list[Value] = [
                {field: member(next(parts)) for field in fields} for _ in range(count)
            ]
            return structs[0] if count == 1 else structs
        case "opaque":
            system, name = next(parts).text(), next(parts).text()
            if name == _STORE_CLASS:
                return [member(part) for part in _variable(next(parts)).parts]
            return reference(name, member(next(parts))) if system == "MCOS" else Object(name)
        case "object":  # of the old class system: a name, and then a struct
            name = next(parts).text()
            if name not in OLD_CLASSES:
                return Object(name)
            own = _value(variable._replace(kind="struct"), budget, depth)
            return Object(name, own if isinstance(own, dict) else {})
        case "char":
            return _text(next(parts, None), budget)
    return _array(variable, budget) if kind in ("sparse", *NUMERIC_CLASSES) else Object(kind)


def _text(element: _Element | None, budget: Budget) -> str:
    if element is None or not element.data:
        return ""
    budget.reserve([len(element.data)], item_bytes=2)
    if element.code == _UTF8:
        return bytes(element.data).decode(errors="replace")
    if element.code == _UTF32:
        return element.numbers().astype("<u4").tobytes().decode("utf-32-le", "replace")
    return from_utf16(element.numbers())


def _array(variable: _Variable, budget: Budget) -> Array:
    _, kind, flags, shape, parts = variable
    budget.reserve(shape, 16 if flags & _COMPLEX_FLAG else 8)

    def values() -> Array:
        # MATLAB stores numbers in the smallest type that holds them, whatever their class.
        real = next(parts).numbers().astype(NUMERIC_CLASSES.get(kind, "f8"))
        return real + 1j * next(parts).numbers() if flags & _COMPLEX_FLAG else real

    if kind != "sparse":
        return values().reshape(shape, order="F")
    rows, starts = next(parts).numbers(), next(parts).numbers()
    # MATLAB labels the bytes of a logical sparse matrix as doubles. All of them are true.
    entries = np.ones(len(rows), dtype=bool) if flags & _LOGICAL_FLAG else values()
    return from_sparse(shape, starts, rows, entries)
