"""Find variables in a workspace by the paths that MATLAB users write."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from certune.errors import InputError, suggest
from certune.io.readers.text import excerpt
from certune.io.readers.workspace import Object, Value, Workspace
from certune.io.wording import printable

_STEP = re.compile(r"\.(?P<field>[^.({]+)|[({](?::,:,)?(?P<index>\d{1,9})[)}]")


def look_up(workspace: Workspace, path: str) -> Value:
    """The value at a path such as ``sys``, ``data.plant``, ``models{2}`` or ``family(:,:,3)``."""
    if path in workspace:
        return workspace[path]
    value: Value = workspace
    text, position = "." + path.replace(" ", ""), 0
    while position < len(text):
        step, place = _STEP.match(text, position), text[1:position] or "the file"
        if step is None:
            raise InputError(
                f"{excerpt(path)} is not a variable. Write NAME, NAME.FIELD or NAME{{INDEX}}."
            )
        position = step.end()
        if name := step["field"]:
            if not isinstance(value, dict):
                raise InputError(f"{place} is {described(value)}, which has no field {name!r}.")
            if name not in value:
                advice = suggest(name, value) if value else "It is empty."
                raise InputError(f"{place} has no {excerpt(name)}. {advice}")
            value = value[name]
        else:
            entries = entries_of(value)
            if not 1 <= int(step["index"]) <= len(entries):
                raise InputError(f"{place} is {described(value)}. Count from 1 to {len(entries)}.")
            value = entries[int(step["index"]) - 1]
    return value


def find(
    value: Value, wanted: Callable[[Value], bool], path: str = ""
) -> Iterator[tuple[str, Value]]:
    """The outermost values below `value` that are `wanted`, with their paths."""
    members: dict[str, Value] = {}
    if isinstance(value, dict):
        members = {f"{path}.{name}".lstrip("."): member for name, member in value.items()}
    elif isinstance(value, list):
        members = {f"{path}{{{count}}}": member for count, member in enumerate(value, 1)}
    for place, member in members.items():
        yield from [(place, member)] if wanted(member) else find(member, wanted, place)


def entries_of(value: Value) -> list[Value]:
    """The entries of a cell array or an array of models, and anything else as a list of one."""
    if isinstance(value, Object) and isinstance(data := value.properties.get("Data_"), list):
        return [Object(value.kind, {**value.properties, "Data_": each}) for each in data]
    return value if isinstance(value, list) else [value]


def described(value: Value) -> str:
    if isinstance(value, np.ndarray):
        size = " × ".join(map(str, np.atleast_2d(value).shape))
        return f"a {size} {'complex ' * (value.dtype.kind == 'c')}matrix"
    if isinstance(value, list) or len(entries_of(value)) > 1:
        return f"an array of {len(entries_of(value))}"
    if isinstance(value, Object):
        return f"an object of class {excerpt(value.kind)}"
    return "text" if isinstance(value, str) else "a struct"


def the_only(candidates: Mapping[str, Value], what: str) -> str:
    """The path of the one candidate."""
    if not candidates:
        raise InputError(f"there are no {what} in it.")
    if len(candidates) > 1:
        kinds = [
            f"{path} ({value.kind})" if isinstance(value, Object) else path
            for path, value in candidates.items()
        ]
        raise InputError(
            f"there are {len(kinds)} {what}: {listing(kinds)}. Pick one, as in "
            f'variable = "{listing(list(candidates)[:1])}".'
        )
    return next(iter(candidates))


def listing(names: Collection[str]) -> str:
    """The first of them, safe to print."""
    return printable(", ".join(list(names)[:30]) + ", ..." * (len(names) > 30))
