"""Look up the objects of a MAT-file in its object store.

MATLAB saves an object as a reference: `_MARK`, the number of dimensions, the dimensions, an id for
each element, and the id of the class. The store is a cell array. Its first cell is an index of
names, classes and objects, the next cells are the values of properties, and the last has each
class's default values. MathWorks does not document this; we learned it from the mat-io project.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from certune.io.readers.workspace import Array, Budget, Object, Value, Workspace, from_utf16

_MARK = 0xDD000000
_VERSIONS = range(2, 5)
_IN_A_CELL = 1  # the other kinds of property are enumerations and flags, which models do not need
_MISSING_STRING = 2**64 - 1
_MODELS = ("ss", "tf", "zpk")
_PARTS = ("string", *(f"ltipack.{kind}data" for kind in _MODELS))


def reference(kind: str, words: Value) -> Object:
    """An object that `with_objects` will fill in, if it is a model."""
    return Object(kind, {"reference": words} if kind in _MODELS else {})


def with_objects(workspace: Workspace, read_store: Callable[[], Value], order: str) -> Workspace:
    """The workspace with its models filled in. The store is read only if there is one."""
    store = _Store(read_store, order)
    return {name: store.filled(value) for name, value in workspace.items()}


class _Index(NamedTuple):
    names: list[str]
    classes: list[str]
    objects: list[list[int]]  # class, 0, 0, record of a custom save method, ordinary record, …
    custom_records: list[list[list[int]]]  # for each property: name, kind, cell
    records: list[list[list[int]]]


class _Store:
    def __init__(self, read: Callable[[], Value], byte_order: str) -> None:
        self._read, self._byte_order = read, byte_order
        self._budget = Budget()  # one value may be referred to many times

    def filled(self, value: Value, inside: bool = False) -> Value:
        """`value` with references replaced. Inside the store they are bare arrays."""
        self._budget.reserve_value()
        match value:
            case list():
                return [self.filled(entry, inside) for entry in value]
            case dict():
                return {name: self.filled(entry, inside) for name, entry in value.items()}
            case Object(kind, {"reference": np.ndarray() as words}):
                return self._objects(words) if self._index else Object(kind)
            case np.ndarray() if inside:
                self._budget.reserve(value.shape)
                if value.dtype == np.uint32 and value.size > 2 and value.flat[0] == _MARK:
                    return self._objects(value)
        return value

    def _objects(self, words: Array) -> Value:
        _, dimensions, *rest = words.ravel().tolist()
        found = [self._object(number) for number in rest[dimensions:-1]]
        if len(found) != math.prod(rest[:dimensions]):
            raise ValueError("a reference to an object has the wrong length")
        return found[0] if len(found) == 1 else found

    def _object(self, number: int) -> Value:
        assert self._index is not None
        names, classes, objects, custom_records, records = self._index
        class_number, _, _, custom, ordinary, _ = objects[number]
        kind = classes[class_number]
        self._budget.reserve_value()
        if kind not in _MODELS + _PARTS:
            return Object(kind)
        defaults = _as_list(self._cells[-1])[class_number]
        properties = dict(defaults) if isinstance(defaults, dict) else {}
        for name, place, cell in custom_records[custom] if custom else records[ordinary]:
            if place == _IN_A_CELL:
                properties[names[name]] = self._cells[2 + cell]
        properties.pop("UserData", None)
        if kind == "string":
            return self._strings(np.asarray(properties["any"]))
        return Object(kind, {name: self.filled(each, True) for name, each in properties.items()})

    def _strings(self, packed: Array) -> Value:
        """From a version, the dimensions and the lengths, and then the characters in UTF-16."""
        self._budget.reserve(packed.shape)
        words = packed.ravel().astype(self._byte_order + "u8")
        first = 2 + int(words[1])
        last = first + math.prod(words[2:first].tolist())
        lengths = [length % _MISSING_STRING for length in words[first:last].tolist()]
        codes = words[last:].view(self._byte_order + "u2")
        return [from_utf16(codes[start:end]) for start, end in pairwise(np.cumsum([0, *lengths]))]

    @cached_property
    def _cells(self) -> list[Value]:
        return _as_list(self._read())

    @cached_property
    def _index(self) -> _Index | None:
        """None if it is of a version that we do not know."""
        data = np.asarray(self._cells[0], np.uint8).tobytes()
        words = np.frombuffer(data, self._byte_order + "u4", len(data) // 4)
        if words[0] not in _VERSIONS:
            return None
        self._budget.reserve(words.shape, 64)
        names = ["", *(name.decode() for name in data[40 : words[2]].split(b"\0") if name)]
        classes, custom, objects, ordinary = (
            words[start // 4 : end // 4] for start, end in pairwise(words[2:7])
        )
        kinds = [
            f"{names[package]}.{names[name]}".lstrip(".")
            for package, name, _, _ in classes.reshape(-1, 4)
        ]
        rows = objects.reshape(-1, 6).tolist()
        return _Index(names, kinds, rows, _records(custom), _records(ordinary))


def _records(words: Array) -> list[list[list[int]]]:
    """Each is a count and that many triples, padded to an even length."""
    records, start = [], 0
    while start < len(words):
        end = start + 1 + 3 * int(words[start])
        records.append(words[start + 1 : end].reshape(-1, 3).tolist())
        start = end + end % 2
    return records


def _as_list(value: Value) -> list[Value]:
    if not isinstance(value, list):
        raise ValueError("the store of objects is missing")
    return value
