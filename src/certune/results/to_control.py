"""Hand a controller over to python-control. Importing this module takes seconds."""

from collections.abc import Mapping

import control
import numpy as np

from certune.equations.controllers import BlockController, Controller, PIDController, Tuning
from certune.errors import InputError, suggest
from certune.model.diagram.blocks import TunableBlock
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.loop import closed_loop
from certune.model.goals.norms import Hinf
from certune.model.inputs import shown
from certune.model.plant.plant import Ports
from certune.model.problem import Problem
from certune.results.tuned_blocks import state_space
from certune.results.witness import Realization


def to_control(controller: BlockController, plant: Ports) -> control.LTI:
    # python-control keeps the dot for "system.signal".
    inputs, outputs = ([name.replace(".", "·") for name in plant.names[s]] for s in "yu")
    if isinstance(controller, PIDController) and controller.is_ideal(plant.period):
        entries = np.stack([controller.Kd, controller.Kp, controller.Ki], axis=-1)
        num = [[list(terms if terms[2] else terms[:2]) for terms in row] for row in entries]
        den = [[[1.0, 0.0] if terms[2] else [1.0] for terms in row] for row in entries]
        system = control.tf(num, den, plant.dt, inputs=inputs, outputs=outputs)
        system.pid_gains = controller
    else:
        form = controller.system(plant.period)
        system = control.ss(
            form.A, form.B, form.C, form.D, plant.dt, inputs=inputs, outputs=outputs
        )
    # So that `analyze` closes the loop the same way when it is given this system back.
    system.feedback_sign = controller.sign
    system.time_unit = plant.time_unit or "seconds"
    return system


def realization_to_control(realization: Realization, dt: float | bool) -> "control.StateSpace":
    system = realization.system
    return control.ss(system.A, system.B, system.C, system.D, dt)


def blocks_to_control(diagram: Diagram, tuning: Tuning) -> dict[str, "control.LTI"]:
    systems = {}
    for block in diagram.tuned_blocks:
        names = block.ports.names if isinstance(block, TunableBlock) else {}
        texts = tuple(diagram.texts.get(block.name) or names["y"])
        given = tuning.blocks.get(block.name)
        if given is None or len(texts) > len(names["y"]):
            given = state_space(diagram, block, tuning)
        labels = (
            texts if len({*texts}) == len(texts) else tuple(f"u[{i}]" for i in range(len(texts)))
        )
        dt = block.ports.dt if isinstance(block, TunableBlock) else diagram.dt
        systems[block.name] = to_control(
            given,
            Ports({"y": labels, "u": names.get("u", block.outputs)}, dt, diagram.time_unit),
        )
        systems[block.name].name = block.name.replace(".", "·")
    return systems


def transfer_to_control(
    problem: Problem, controller: Controller, goal: Hinf, at: Mapping[str, object], pade: bool | int
) -> "control.StateSpace":
    loop = closed_loop(problem.without_tolerance(), goal, controller, pade=pade)
    known = [*loop.set.describe(loop.set.nominal()), *(p.name for p in problem.plant.parameters)]
    for name in (name for name in at if name not in known and not name.startswith("error[")):
        raise InputError(f"at: {shown(name)} is not an uncertain parameter. {suggest(name, known)}")
    system, channel = loop.at(loop.set.locate(at)), goal.channel(problem.diagram)
    z, w = loop.size("z"), loop.size("w")
    names = {"y": channel.inputs, "u": channel.outputs}
    inputs, outputs = ([name.replace(".", "·") for name in names[s]] for s in "yu")
    matrices = system.A, system.B[:, :w], system.C[:z], system.D[:z, :w]
    return control.ss(*matrices, problem.plant.dt, inputs=inputs, outputs=outputs)
