"""Hand a controller over to python-control. Importing this module takes seconds."""

from typing import Any

import control
import numpy as np

from certune.model.blocks.controller import Controller, PIDController
from certune.model.plant.plant import Plant
from certune.results.witness import Realization


def to_control(controller: Controller, plant: Plant) -> Any:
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
    return system


def realization_to_control(realization: Realization, dt: float | bool) -> "control.StateSpace":
    system = realization.system
    return control.ss(system.A, system.B, system.C, system.D, dt)
