"""The keys controller, blocks and tunable of a result file."""

from collections.abc import Mapping

import numpy as np

from certune.equations.controllers import (
    PID_TERMS,
    BlockController,
    Controller,
    PIDController,
    Tuning,
)
from certune.errors import InputError
from certune.io.formats.plain import plain
from certune.model.blocks.controller import read_controller
from certune.model.blocks.pid import PID2, tunable_name
from certune.model.blocks.schedules import read_number
from certune.model.diagram.diagram import Diagram
from certune.model.inputs import Table, shown, table
from certune.model.matrices import numeric
from certune.model.plant.plant import Ports, sample_time
from certune.model.problem import Problem
from certune.results.tuned_blocks import block_values, state_space

_KEYS = (*"ABCD", *PID_TERMS, "filter", "schedule", "setpoint", "dt", "sign")


def write_gains(gains: Controller | None, problem: Problem) -> Table:
    if isinstance(gains, Tuning):
        numbers = plain(dict(gains.tunable))
        return {"blocks": _write_blocks(problem.diagram, gains), "tunable": numbers}
    return {
        "controller": gains and _write_controller(gains, problem.diagram.tunable_blocks[0].ports.dt)
    }


def _write_controller(controller: BlockController, dt: float | bool) -> Table:
    written = {}
    if not (isinstance(controller, PIDController) and controller.is_ideal(float(dt))):
        system = controller.system(float(dt))
        written = {name: plain(getattr(system, name)) for name in "ABCD"}
    written |= plain(controller)
    for term in written.get("schedule", {}).get("terms", ()):
        term |= {key: written[key] for key in ("filter", "sign") if key in written}
    return written | {"dt": dt}


def _write_blocks(diagram: Diagram, tuning: Tuning) -> dict[str, Table]:
    values = block_values(diagram, tuning)
    clocks = {block.name: block.ports.dt for block in diagram.tunable_blocks}
    written = {n: _write_controller(each, clocks.get(n, diagram.dt)) for n, each in values.items()}
    for block in diagram.tunable_blocks:
        if isinstance(pid := block.structure, PID2):
            own = written[block.name]
            own["setpoint"] = {
                w: tuning.tunable.get(tunable_name(block.name, w), getattr(pid, w) or 0.0)
                for w in "bc"
            }
            own |= plain(state_space(diagram, block, tuning)) if "A" in own else {}
    return written


def read_gains(given: Mapping[str, object], problem: Problem) -> Controller | None:
    """The proof is about the gains and the numbers, so whatever else is stored must be theirs."""
    diagram = problem.diagram
    if diagram is not problem.plant:
        if given.keys() & {"blocks", "tunable"}:
            raise InputError("blocks and tunable are for a diagram, but the problem has a plant.")
        if given["controller"] is None:
            return None
        ports = diagram.tunable_blocks[0].ports
        controller = _read_controller(given["controller"], ports, "controller")
        _compare(given["controller"], _write_controller(controller, ports.dt), "controller")
        return controller
    if given["controller"] is not None:
        raise InputError("controller is for a problem with a plant, but this one has a diagram.")
    if given.get("blocks") is None:
        return None
    stored = _by_name(given["blocks"], "blocks", [block.name for block in diagram.tuned_blocks])
    numbers = _by_name(given.get("tunable", {}), "tunable", [t.name for t in diagram.tunables])
    tuning = Tuning(
        {
            b.name: _read_controller(stored[b.name], b.ports, f"blocks.{b.name}")
            for b in diagram.tunable_blocks
        },
        {n: read_number(each, diagram.parameters, f"tunable.{n}") for n, each in numbers.items()},
    )
    for name, expected in _write_blocks(diagram, tuning).items():
        _compare(stored[name], expected, f"blocks.{name}")
    return tuning


def _by_name(given: object, key: str, names: list[str]) -> Table:
    if not isinstance(given, dict) or given.keys() != set(names):
        raise InputError(
            f"{key} is {shown(given)}, but the diagram tunes {', '.join(names) or 'none'}."
        )
    return given


def _read_controller(given: object, ports: Ports, key: str) -> BlockController:
    stored = table(given, key, _KEYS, needed=("dt", "sign"))
    derived = ["dt", "setpoint", *"ABCD" * ("Kp" in stored)]
    return read_controller({k: v for k, v in stored.items() if k not in derived}, ports, key)


def _compare(given: object, expected: Mapping[str, object], key: str) -> None:
    stored = table(given, key, _KEYS, needed=["dt"])
    if repr(sample_time(stored.pop("dt"))) != repr(expected["dt"]):
        raise InputError(f"{key}.dt is not the plant's sample time.")
    if "filter" in stored and "filter" not in expected:
        raise InputError(f"{key} has a filter, but is not a PID.")
    if stored.get("setpoint") != expected.get("setpoint"):
        raise InputError(f"{key}.setpoint does not hold the weights of this block.")
    matrices = {*"ABCD", *PID_TERMS} if "schedule" in expected else {*"ABCD"}
    if stored.keys() & matrices != expected.keys() & matrices or not all(
        _agree(numeric(stored[name], f"{key}.{name}"), np.array(expected[name]))
        for name in expected.keys() & matrices
    ):
        what = "the PID with these gains" if "Kp" in expected else "the block with these numbers"
        raise InputError(f"{key}: A, B, C and D are not {what}.")


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    noise = 1e-14 * np.abs(second).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=noise)
