"""Turn what the user gives into models and responses, and cover them by a weight."""

from collections.abc import Sequence

import numpy as np

from certune.analysis.worst_case.ascent import spread_out
from certune.errors import InputError
from certune.identification import cover as fitting
from certune.model.diagram.open_loop import plant_loop
from certune.model.goals.goals import Stability
from certune.model.inputs import choice, whole
from certune.model.plant.plant import Plant
from certune.model.plant.responses import Member, Model, read_member
from certune.model.problem import Problem
from certune.results.cover import Cover
from certune.results.summary import place

_HIGHEST_ORDER = 10


def cover(models: Sequence[object], nominal: object, at: str, order: int) -> Cover:
    at, order = choice(at, "at", fitting.PLACES), whole(order, "order", 0, _HIGHEST_ORDER)
    if not models:
        raise InputError("models is empty. Give at least one model or response to cover.")
    members = [
        member for index, each in enumerate(models) for member in _members(each, f"models[{index}]")
    ]
    center = members[0] if nominal is None else _members(nominal, "nominal")[0]
    return fitting.cover(members, center, at, order)


def _members(given: object, label: str) -> list[Member]:
    """For a plant: the nominal one, then its corners and some plants inside its set."""
    plant = read_member(given, label)
    if not isinstance(plant, Plant):
        return [plant]
    if plant.dynamic:
        raise InputError(f"{label} has an uncertain block already. Give the model without it.")
    loop = plant_loop(Problem(plant), Stability(), pade=False)
    points = [loop.set.nominal()]
    if not loop.set.is_single:
        points += spread_out(loop, np.random.default_rng(0))
    members: list[Member] = []
    for point in {np.concatenate(point).tobytes(): point for point in points}.values():
        at = loop.set.describe(point)
        name = f"{label} at {place(at)}" if at else label
        try:
            members.append(Model(name, loop.delay_system(point), plant.dt))
        except np.linalg.LinAlgError:
            raise InputError(f"{name} is ill-posed. Eliminate its algebraic states.") from None
    return members
