"""`where`: the part of the uncertain set that a goal is held to."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from certune.equations.sets import Subset
from certune.errors import InputError, suggest
from certune.model.diagram.diagram import Diagram
from certune.model.inputs import interval, listed, number, shown, whole

Where = Mapping[str, float | Sequence[float]]
MODEL = "model"


def read_where(given: object) -> Where:
    """Each entry as a number or a tuple of numbers."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"where is {shown(given)}. Give a table such as {{ k = 1 }}, {{ k = [0.9, 1.1] }} or "
            "{ model = [0, 2] }."
        )
    found: dict[str, float | Sequence[float]] = {}
    for key, value in given.items():
        name = str(getattr(key, "name", key))
        numbers = tuple(number(entry, f"where.{name}") for entry in listed(value))
        found[name] = numbers[0] if len(numbers) == 1 else numbers
    return found


def subset_of(diagram: Diagram, where: Where | None) -> Subset | None:
    """The plants that `where` names. They must be among the diagram's."""
    if where is None:
        return None
    parameters, count = {p.name: p for p in diagram.parameters}, diagram.uncertainty().models
    ranges, models = [], []
    for name, value in where.items():
        key, entries = f"where.{name}", listed(value)
        if parameter := parameters.get(name):
            lower, upper = interval(entries * 2 if len(entries) == 1 else entries, key)
            if lower < parameter.lower or upper > parameter.upper:
                raise InputError(
                    f"{key} is {shown(value)}, beyond the parameter's range "
                    f"[{parameter.lower:g}, {parameter.upper:g}]. Choose a part of that."
                )
            ranges.append((name, Fraction(lower), Fraction(upper)))
        elif name == MODEL and count > 1:
            if not entries:
                raise InputError(f"{key} is empty. List at least one model, counted from 0.")
            models = [whole(each, f"{key} (counted from 0)", most=count - 1) for each in entries]
        else:
            known = [*parameters, *[MODEL] * (count > 1)]
            advice = suggest(name, known) if known else "This problem has one plant."
            raise InputError(f"where: {name!r} is not an uncertain parameter. {advice}")
    return Subset(tuple(ranges), tuple(sorted({*models})))
