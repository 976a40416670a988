"""Read the values that a user gives for a diagram's tunable blocks and numbers."""

from certune.equations.controllers import Tuning
from certune.errors import InputError, suggest
from certune.model.blocks.controller import controller_table, read_controller
from certune.model.blocks.pid import PID
from certune.model.blocks.schedules import read_number
from certune.model.diagram.diagram import Diagram
from certune.model.inputs import shown
from certune.model.plant.python_control import common_sample_time


def read_tuning(value: object, diagram: Diagram, key: str) -> Tuning:
    """From a result, or a dict by name. What that leaves out must have a start in the diagram."""
    if hasattr(value, "gains") and hasattr(value, "status") and hasattr(value, "problem"):
        if value.gains is None:
            raise InputError(f"{key} is a result with no controller: it is '{value.status}'.")
        source = value.problem.diagram
        common_sample_time(diagram.dt, source.dt, f"The diagram and {key}")
        tuning, ports = source.tuning(value.gains), {b.name: b.ports for b in source.tunable_blocks}
        tables = {name: controller_table(each, ports[name]) for name, each in tuning.blocks.items()}
        whole = {"blocks": tables, "tunable": dict(tuning.tunable)}
        value = whole if isinstance(value.gains, Tuning) else tables.popitem()[1]
    if isinstance(value, Tuning):
        value = vars(value)
    blocks = diagram.tunable_blocks
    known = [each.name for each in blocks] + [each.name for each in diagram.tunables]
    if len(known) == len(blocks) == 1 and not (
        isinstance(value, dict) and value.keys() & {*known, "blocks"}
    ):
        value = {known[0]: value}
    if not isinstance(value, dict):
        raise InputError(f"{key} is {shown(value)}. Give a dict with the keys {', '.join(known)}.")
    if (
        value
        and value.keys() <= {"blocks", "tunable"} - {*known}
        and all(isinstance(v, dict) for v in value.values())
    ):
        controllers, numbers = value.get("blocks", {}), value.get("tunable", {})
    else:
        controllers = numbers = value
    derived = [block.name for block in diagram.tuned_blocks]  # a result lists these too
    for name in (controllers.keys() | numbers.keys()) - {*known, *derived}:
        raise InputError(
            f"{key}: nothing named {shown(name)} is tuned. {suggest(str(name), known)}"
        )
    found = {}
    for block in blocks:
        if (given := controllers.get(block.name, block.initial)) is None:
            raise InputError(f"{key} has no value for the block {block.name}. Give one.")
        lag = block.structure.filter if isinstance(block.structure, PID) else None
        controller = found[block.name] = read_controller(
            given, block.ports, f"{key}.{block.name}", 1, lag
        )
        if reason := block.structure.on(block.ports).departure(controller) or (
            controller.sign < 0 and "it has sign -1"
        ):
            raise InputError(f"{key}.{block.name} does not fit: {reason}. Change one of the two.")
    values = {}
    for each in diagram.tunables:
        if (given := numbers.get(each.name, each.start)) is None:
            raise InputError(f"{key} has no value for the tunable number {each.name}. Give one.")
        values[each.name] = read_number(given, diagram.parameters, f"{key}.{each.name}")
    return Tuning(found, values)
