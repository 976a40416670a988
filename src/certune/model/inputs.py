"""Check the numbers, choices and signal lists that users give."""

import math
import numbers
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from certune.algebra.expression import parse
from certune.errors import InputError, suggest
from certune.limits import LARGEST
from certune.model.signal_names import spelling

Table = dict[str, Any]  # as a file holds it: whoever reads an entry checks it
SignalList = str | int | Sequence[str | int]  # by name, or by number from 0


class Checked:
    """A frozen dataclass that replaces its arguments with their checked forms when it is made."""

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)


@contextmanager
def located(key: str, instead_of: str = "") -> Iterator[None]:
    """Put `key` in front of the message of any InputError raised inside.

    A message that names a key in the table `instead_of` then names it in the table `key`.
    """
    try:
        yield
    except InputError as error:
        message = str(error)
        if (
            instead_of
            and (
                renamed := re.sub(
                    rf"\b{instead_of}(?=\.\w)|^{instead_of}\b", lambda _: key, message
                )
            )
            != message
        ):
            raise InputError(renamed) from None
        raise InputError(f"{key}: {message}") from None


def shown(value: object) -> str:
    text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).splitlines())
    return text if len(text) <= 60 else text[:57] + "..."


def number(value: object, key: str) -> float:
    """A finite number, which may be written in quotes."""
    exact = value
    if isinstance(value, str):
        try:
            exact = parse(value, {}).constant
        except InputError:
            raise InputError(
                f"{key} is {shown(value)}. Give a finite number, with a point for decimals."
            ) from None
    if isinstance(exact, bool) or not isinstance(exact, numbers.Real):
        raise InputError(f"{key} is {shown(value)}. Give a real number.")
    if not -LARGEST < exact < LARGEST:  # type: ignore[operator]
        raise InputError(f"{key} is {shown(value)}. Give a finite number below {LARGEST:g}.")
    return float(exact)


def positive(value: object, key: str, *, zero: bool = False, below: float = math.inf) -> float:
    result = number(value, key)
    if result < 0 or (result == 0 and not zero) or result >= below:
        wanted = "zero or more" if zero else "above zero"
        limit = f" and below {below:g}" if below < math.inf else ""
        raise InputError(f"{key} is {result:g}. Give a number that is {wanted}{limit}.")
    return result


def interval(value: object, key: str) -> tuple[float, float]:
    """``[lower, upper]``, of which either may be infinite."""
    ends = listed(value)
    if len(ends) != 2:
        raise InputError(f"{key} is {shown(value)}. Give [lower, upper].")
    lower, upper = (
        float(end) if str(end).strip().lower() in ("inf", "+inf", "-inf") else number(end, key)
        for end in ends
    )
    if lower > upper or math.inf in (lower, -upper):
        raise InputError(f"{key}, [{lower:g}, {upper:g}], is empty. Put the lower end first.")
    return lower, upper


def whole(value: object, key: str, least: int = 0, most: int = 2**63) -> int:
    result = value if type(value) is int else number(value, key)
    if result != int(result) or not least <= result <= most:
        span = f"from {least} to {most}" if most < 2**63 else f"of {least} or more"
        raise InputError(f"{key} is {shown(value)}. Give a whole number {span}.")
    return int(result)


def flag(value: object, key: str) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    raise InputError(f"{key} is {shown(value)}. Give true or false.")


def choice(value: object, key: str, known: Sequence[str]) -> str:
    """One of `known`, in any letter case and with - or _ or a space between words."""
    word = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    if not isinstance(value, str) or word not in known:
        raise InputError(f"{key} is {shown(value)}. {suggest(word, known)}")
    return word


def listed(value: object) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    if isinstance(value, np.ndarray):
        return list(np.atleast_1d(value))
    return list(value) if isinstance(value, list | tuple | range) else [value]


def signal_indices(chosen: object, names: Sequence[str], key: str) -> tuple[int, ...]:
    """The positions of signals given by number (from 0) or by name; all of them for None."""
    if chosen is None:
        return tuple(range(len(names)))
    indices = []
    for signal in listed(chosen):
        if isinstance(signal, str) and signal in names:
            indices.append(list(names).index(signal))
        elif isinstance(signal, str) and spelling(signal) in (alike := [*map(spelling, names)]):
            indices.append(alike.index(spelling(signal)))
        elif isinstance(signal, str) and not signal.strip().isdigit():
            raise InputError(f"{key}: no signal is named {shown(signal)}. {suggest(signal, names)}")
        else:
            indices.append(whole(signal, f"{key} (counted from 0)", most=len(names) - 1))
    if not indices or len(set(indices)) < len(indices):
        raise InputError(f"{key} is {shown(chosen)}. List at least one signal, and each only once.")
    return tuple(indices)


def table(value: object, key: str, known: Sequence[str], needed: Sequence[str] = ()) -> Table:
    """A mapping whose keys are among `known`, in any letter case."""
    if not isinstance(value, dict):
        raise InputError(f"{key} is {shown(value)}. Give a table with keys {', '.join(known)}.")
    spellings = {name.lower(): name for name in known}
    result: Table = {}
    for name, entry in value.items():
        proper = spellings.get(str(name).strip().lower().replace("-", "_"))
        if proper is None:
            raise InputError(f"{key}: unknown key {shown(name)}. {suggest(str(name), known)}")
        if proper in result:
            raise InputError(f"{key}: the key '{proper}' is given twice. Keep one.")
        result[proper] = entry
    for name in needed:
        if name not in result:
            raise InputError(f"{key}: the key '{name}' is missing. Add it.")
    return result
