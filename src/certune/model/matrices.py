"""Read the matrices that users give, whose entries are numbers or formulas."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.algebra.expression import parse
from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.errors import InputError
from certune.model.formula import Formula, Symbol
from certune.model.inputs import located, number, shown
from certune.numerics.arrays import Matrix, frozen

Given = NDArray[Any]  # of doubles or, where it holds formulas, of doubles and texts
Shape = tuple[int | None, int | None]  # None: any size


def entries_of(value: object, key: str) -> Given:
    """`value` as an array of doubles or, where it holds formulas, of doubles and their texts."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        array = np.array(value, dtype=float)
    else:
        array = _objects(value, key)
        if {type(entry) for entry in array.flat} <= {float}:
            array = array.astype(float)
    if array.ndim > 2:
        raise InputError(f"{key} has {array.ndim} dimensions. Give a list of rows.")
    limits.within_limit(
        max(array.shape, default=0), 4 * limits.STATES, f"rows or columns in {key}", "Reduce it."
    )
    if array.dtype != object and (np.abs(array) < limits.LARGEST).all():
        return array
    checked = np.empty(array.shape, dtype=object)
    for position, entry in np.ndenumerate(array):
        text = entry.text if isinstance(entry, Formula) else entry
        checked[position] = text if isinstance(text, str) else number(text, _entry(key, position))
    return checked if any(isinstance(e, str) for e in checked.flat) else checked.astype(float)


def _objects(value: object, key: str) -> Given:
    try:
        array = np.array(value, dtype=object)
    except ValueError:
        array = None
    if array is None or any(isinstance(e, list | tuple | np.ndarray) for e in array.ravel()):
        raise InputError(f"{key} has rows of different lengths. Give every row as many entries.")
    return array


def _entry(key: str, position: tuple[int, ...]) -> str:
    return key + "".join(f"[{index}]" for index in position)


def shaped(array: Given, key: str, shape: Shape) -> Given:
    """`array` with that shape. A scalar or a flat list is taken where only one reading fits."""
    rows, columns = shape
    if array.size == 0 and 0 in shape:
        return np.zeros((rows or 0, columns or 0))
    if array.ndim == 0 and rows is not None and columns is not None and array[()] == 0:
        return np.zeros((rows, columns))
    readings = [array] if array.ndim == 2 else [array.reshape(1, -1), array.reshape(-1, 1)]
    fitting = [
        reading
        for reading in readings
        if rows in (None, reading.shape[0]) and columns in (None, reading.shape[1])
    ]
    if len({reading.shape for reading in fitting}) == 1:
        return fitting[0]
    found = " × ".join(map(str, array.shape)) if array.ndim == 2 else f"a list of {array.size}"
    if fitting:
        raise InputError(
            f"{key} is {found}, which could be a row or a column. Give a list of rows."
        )
    wanted = " and ".join(
        f"{size} {word}{'' if size == 1 else 's'}"
        for size, word in ((rows, "row"), (columns, "column"))
        if size is not None
    )
    flipped = array.ndim == 2 and rows in (None, array.shape[1]) and columns in (None, len(array))
    fix = "Transpose it." if flipped else "Give it as a list of rows of that size."
    raise InputError(f"{key} is {found}, but needs {wanted}. {fix}")


def symbolic(array: Given, key: str, names: Mapping[str, Rational]) -> Symbolic:
    """Parse the texts in a two-dimensional array from `entries_of`."""
    if array.dtype != object:
        return Symbolic(frozen(array))
    entries = {
        (row, column): formula(entry, _entry(key, (row, column)), names)
        for (row, column), entry in np.ndenumerate(array)
        if entry != 0
    }
    return Symbolic.of((array.shape[0], array.shape[1]), entries)


def formula(entry: object, key: str, names: Mapping[str, Rational]) -> Rational:
    if not isinstance(entry, str):
        return Rational.term(number(entry, key))
    with located(f"{key} = {shown(entry)}"):
        return parse(entry, names)


def numeric(value: object, key: str, shape: Shape | None = None) -> Matrix:
    """A read-only array of finite numbers: a matrix of `shape`, or as given without one."""
    array = entries_of(value, key)
    if array.dtype == object:
        values = [number(entry, _entry(key, at)) for at, entry in np.ndenumerate(array)]
        array = np.reshape(values, array.shape)
    return frozen(array if shape is None else shaped(array, key, shape))


def formulas_in(value: object) -> Iterator[Formula]:
    """Every formula in nested lists, tables and arrays."""
    if isinstance(value, Formula):
        yield value
    elif isinstance(value, dict):
        yield from formulas_in(list(value.values()))
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from formulas_in(value.tolist())
    elif isinstance(value, list | tuple):
        for entry in value:
            if not isinstance(entry, float | int):
                yield from formulas_in(entry)


def parameters_in(value: object) -> Iterator[Symbol]:
    for each in formulas_in(value):
        yield from each.parameters
