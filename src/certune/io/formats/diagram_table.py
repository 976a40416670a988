"""The [tunable], [diagram] and [blocks] tables of a problem file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path

from certune.equations.controllers import Controller
from certune.errors import InputError
from certune.io.formats.plain import plain
from certune.io.formats.plant_table import read_plant, write_plant
from certune.io.formats.structure_table import entry_of, read_structure, with_matrices
from certune.model.blocks.filters import FILTERS
from certune.model.blocks.kinds import STRUCTURES
from certune.model.blocks.pid import tunable_name
from certune.model.blocks.schedules import read_number
from certune.model.diagram.connect import Block, connect
from certune.model.diagram.diagram import Diagram
from certune.model.inputs import Table, choice, interval, located, shown, table
from certune.model.plant.plant import sample_time
from certune.model.uncertainty.dynamic import Uncertain
from certune.model.uncertainty.parameter import Parameter, Tunable

Names = Sequence[Parameter | Tunable]


def read_tunables(given: object, parameters: Sequence[Parameter]) -> list[Tunable]:
    if not isinstance(given, dict):
        raise InputError("tunable must be a table, with lines like a = { range = [1, 10] }.")
    found = []
    for name, entry in given.items():
        key = f"tunable.{name}"
        entry = table(
            {"range": entry} if isinstance(entry, list) else entry,
            key,
            ("range", "start", "schedule"),
        )
        lower, upper = interval(entry.get("range", [-math.inf, math.inf]), f"{key}.range")
        with located(key):
            start = entry.get("start")
            start = read_number(start, parameters, "start") if isinstance(start, dict) else start
            found.append(Tunable(name, lower, upper, start, schedule=entry.get("schedule")))
    return found


def read_diagram(
    given: object, blocks: object, names: Names, folder: Path | None
) -> tuple[Diagram, Mapping[str, float] | None]:
    """The diagram, and the tolerance of all that is tuned in it."""
    keys = table(given, "diagram", ("inputs", "signals", "dt", "tolerance"))
    if not isinstance(blocks, dict):
        raise InputError("blocks must be tables with names. Write [blocks.NAME] above each.")
    dt = None if keys.get("dt") is None else sample_time(keys["dt"])
    read = {name: _read_block(name, entry, dt, names, folder) for name, entry in blocks.items()}
    diagram = connect(read, keys.get("inputs", ()), keys.get("signals"), dt=dt, parameters=names)
    return diagram, keys.get("tolerance")


def _read_block(
    name: str, given: object, dt: float | bool | None, names: Names, folder: Path | None
) -> Block:
    key = f"blocks.{name}"
    if not isinstance(given, dict):
        raise InputError(f"{key} is {shown(given)}. Give a table with inputs and outputs.")
    own = {k: given[k] for k in given if k.strip().lower() in ("inputs", "outputs")}
    rest = {k: given[k] for k in given if k not in own}
    signals = table(own, key, ("inputs", "outputs"), needed=("inputs", "outputs"))
    kind = entry_of(rest, "type")
    if kind is None:
        if not rest:
            raise InputError(f"{key} has no model. Give it transfer, matrices or a type.")
        for tuned in {"terms", "order", "filter", "weight", "initial", "bounds"} & rest.keys():
            raise InputError(f'{key} has {tuned}, but no type. Give one, such as type = "pid".')
        inherited = {"dt": dt} if dt is not None and entry_of(rest, "dt") is None else {}
        with located(key, instead_of="plant"):
            return Block(
                read_plant(rest | inherited, names, folder, tunable_name(name, "")), **signals
            )
    kind = choice(kind, f"{key}.type", [*STRUCTURES, *FILTERS, "uncertain"])
    if kind in FILTERS:
        numbers = table(rest, key, ["type", "initial", *(f.name for f in fields(FILTERS[kind]))])
        _, initial = numbers.pop("type"), numbers.pop("initial", None)
        with located(key):
            return Block(FILTERS[kind](**numbers), **signals, initial=initial)
    if kind != "uncertain":
        with located(key, instead_of="controller"):
            structure, initial = read_structure(rest, (None, None), folder)
        return Block(structure, **signals, initial=initial)
    arguments = table(with_matrices(rest, key, folder), key, ("type", "weight", "structure"))
    del arguments["type"]
    with located(key):
        return Block(Uncertain(**arguments), **signals)


def write_diagram(
    diagram: Diagram, initial: Controller | None, tolerance: Mapping[str, float] | None
) -> Table:
    """`initial` takes the place of the blocks' and the numbers' own starts."""
    given = initial and diagram.tuning(initial)
    tables = {block.name: write_plant(block.plant) for block in diagram.fixed_blocks}
    for uncertain in diagram.uncertain_blocks:
        tables[uncertain.name] = {"type": "uncertain", **plain(uncertain.uncertain)}
    for block in diagram.tunable_blocks:
        start = given.blocks[block.name] if given else block.initial
        tables[block.name] = {"type": block.structure.kind, **plain(block.structure)}
        tables[block.name] |= {"initial": plain(start)} if start else {}
    tunables = {}
    for each in diagram.tunables:
        value = given.tunable[each.name] if given else each.start
        tunables[each.name] = {"range": plain([each.lower, each.upper])}
        tunables[each.name] |= {} if value is None else {"start": plain(value)}
        tunables[each.name] |= {"schedule": plain(each.schedule)} if each.schedule else {}
    signals = dict(zip(diagram.sums, diagram.texts[""], strict=True))
    whole = {"dt": diagram.dt, "inputs": list(diagram.inputs), "signals": signals}
    return {
        "tunable": tunables,
        "diagram": whole | ({"tolerance": tolerance} if tolerance else {}),
        "blocks": {
            block.name: tables[block.name]
            | {"inputs": list(diagram.texts[block.name]), "outputs": list(block.outputs)}
            for block in diagram.blocks
        },
    }
