"""All structures by name, and the one that a controller has."""

from collections.abc import Mapping

from certune.equations.controllers import BlockController, PIDController
from certune.model.blocks.pid import PID, PID2
from certune.model.blocks.schedules import scheduling_of
from certune.model.blocks.state_space import Gain, StateSpace
from certune.model.blocks.structure import Structure
from certune.model.blocks.transfer_function import TransferFunction
from certune.model.inputs import (
    Table,
)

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
    if controller.schedule:
        options["schedule"], controller = (
            scheduling_of(controller.schedule.basis),
            controller.envelope,
        )
    if isinstance(controller, PIDController):
        terms = "p" + "i" * bool(controller.Ki.any()) + "d" * bool(controller.Kd.any())
        return PID(terms, filter=controller.filter, **options)
    return StateSpace(controller.order, **options) if controller.order else Gain(**options)
