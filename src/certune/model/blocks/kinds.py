"""All structures by name, and whether a controller belongs to one."""

import math
from collections.abc import Mapping

import numpy as np

from certune.model.blocks.controller import (
    BlockController,
    PIDController,
)
from certune.model.blocks.pid import PID, PID2
from certune.model.blocks.state_space import Gain, StateSpace
from certune.model.blocks.structure import Structure
from certune.model.blocks.transfer_function import TransferFunction
from certune.model.inputs import (
    Table,
)
from certune.model.plant.plant import Ports

STRUCTURES: dict[str, type[Structure]] = {
    each.kind: each for each in (Gain, StateSpace, PID, PID2, TransferFunction)
}


def structure_of(
    controller: BlockController,
    tolerance: Mapping[str, float] | None = None,
    max_gain: float | None = None,
) -> Structure:
    """The least restrictive structure that has this controller's form."""
    options: Table = {"tolerance": tolerance, "max_gain": max_gain}
    if isinstance(controller, PIDController):
        terms = "p" + "i" * bool(controller.Ki.any()) + "d" * bool(controller.Kd.any())
        return PID(terms, filter=controller.filter, **options)
    return StateSpace(controller.order, **options) if controller.order else Gain(**options)


def departure(structure: Structure, controller: BlockController, plant: Ports) -> str | None:
    """How a controller's form or zero pattern departs from the structure, if it does."""
    if not structure.has_form_of(controller, plant):
        return f"it is not a controller of type '{structure.kind}' with the asked order"
    if isinstance(structure, PID) and isinstance(controller, PIDController):
        if controller.Kd.any() and structure.filter not in (None, controller.filter):
            return f"its filter is {controller.filter:g}, not {structure.filter:g}"
        held = [getattr(controller, t)[~free] for t, free in structure.patterns(plant).items()]
    else:
        wiring, mask = structure.template(plant, controller.sign)
        held = [wiring.gain(controller)[~mask]]
    return (
        "an entry that the structure holds at zero is not zero" if any(map(np.any, held)) else None
    )


def excess(structure: Structure, controller: BlockController, plant: Ports) -> str | None:
    """How a controller of the structure's form goes beyond its limits, if it does."""
    for name, entries in structure.coefficients(controller, plant).items():
        if name != "filter" and np.abs(entries).max(initial=0) > (structure.max_gain or math.inf):
            return "exceeds max_gain"
        lower, upper = structure.limits(name)
        if not np.all((lower <= entries) & (entries <= upper)):
            return f"has {name} outside its bounds"
    return None
