"""The unit of time that a model may state. Numbers are never converted, so units must agree."""

from collections.abc import Iterable

from certune.errors import InputError
from certune.model.inputs import choice

_SYMBOLS = {
    "nanoseconds": "ns", "microseconds": "us", "milliseconds": "ms", "seconds": "s",
    "minutes": "min", "hours": "h", "days": "day", "weeks": "week", "months": "month",
    "years": "year",
}  # fmt: skip


def common_time_unit(stated: Iterable[tuple[str, object]]) -> str | None:
    """The one unit among pairs of what states it and a unit. None fits any."""
    owners: dict[str, str] = {}
    for owner, unit in stated:
        if unit is not None:
            owners.setdefault(choice(unit, f"the time unit of {owner}", list(_SYMBOLS)), owner)
    if len(owners) > 1:
        (first, one), (second, other), *_ = owners.items()
        raise InputError(
            f"{one} is in {first}, but {other} is in {second}. Convert to one of these time units "
            "(in MATLAB, chgTimeUnit), or give a written plant its true time_unit."
        )
    return next(iter(owners), None)


def time_symbol(unit: str | None, dt: float | bool) -> str:
    """What stands after a time, as "s" does."""
    return "sample" if dt is True else _SYMBOLS[unit or "seconds"]
