"""Read the key `schedule`: on which measured parameters, and how, something tuned depends."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from certune import limits
from certune.errors import InputError
from certune.model.formula import Formula
from certune.model.inputs import listed, number, shown, whole

Expressions = Sequence[str | float | Formula]
#: By parameter, or by its name: a degree, breakpoints or functions. Or one list of functions.
Scheduling = Mapping[Any, int | Sequence[float] | Expressions] | Expressions
CheckedScheduling = dict[str, int | tuple[float, ...] | tuple[str, ...]] | tuple[str, ...]


def read_scheduling(given: object, key: str) -> CheckedScheduling | None:
    """In names, numbers and texts, as a file holds it."""
    if given is None:
        return None
    if isinstance(given, Mapping) and given:
        return {str(name): _along(entry, f"{key}.{name}") for name, entry in given.items()}
    if isinstance(given, list | tuple) and any(isinstance(e, str | Formula) for e in given):
        return _texts(given, key)
    raise InputError(
        f"{key} is {shown(given)}. Give a degree, {{ q = 2 }}; breakpoints, {{ q = [1, 2, 5] }}; "
        'or functions, ["1", "1/q"].'
    )


def _along(given: object, key: str) -> int | tuple[float, ...] | tuple[str, ...]:
    if not isinstance(given, list | tuple | range | np.ndarray):
        return whole(given, key, most=limits.EXPRESSION_DEGREE // 2)
    if any(isinstance(entry, str | Formula) for entry in listed(given)):
        return _texts(given, key)
    points = tuple(number(entry, key) for entry in listed(given))
    if len(points) < 2 or any(first >= second for first, second in pairwise(points)):
        raise InputError(f"{key} is {shown(given)}. Give two or more breakpoints, in rising order.")
    return points


def _texts(given: object, key: str) -> tuple[str, ...]:
    return tuple(
        str(entry) if isinstance(entry, str | Formula) else repr(number(entry, key))
        for entry in listed(given)
    )
