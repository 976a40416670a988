"""What a controller asks of the hardware that runs it."""

import math

import numpy as np

from certune.equations.controllers import Controller, PIDController
from certune.errors import InputError
from certune.model.diagram.diagram import Diagram
from certune.results.data import Implementation
from certune.results.tuned_blocks import state_space
from certune.systems.norms import gain_at, poles_of
from certune.systems.system import System


def tuned_systems(diagram: Diagram, controller: Controller) -> dict[str, System | None]:
    """Each tuned block by name; None for one that is improper."""
    tuning, period, systems = diagram.tuning(controller), diagram.period, dict[str, System | None]()
    for block in diagram.tuned_blocks:
        try:
            own = tuning.blocks.get(block.name) or state_space(diagram, block, tuning)
            improper = isinstance(own, PIDController) and own.is_ideal(period)
            systems[block.name] = None if improper else own.system(period)
        except InputError:
            systems[block.name] = None
    return systems


def high_frequency_gain(system: System | None) -> float:
    if system is None:
        return math.inf
    return gain_at(system, math.pi if system.discrete and system.order else math.inf).value


def pole_speeds(system: System | None) -> np.ndarray:
    """In discrete time they are per sample, and at most π."""
    if system is None:
        return np.zeros(0)
    poles = poles_of(system.A)
    return np.minimum(np.abs(np.log(poles + 1e-300)), math.pi) if system.discrete else np.abs(poles)


def implementation_of(diagram: Diagram, controller: Controller) -> Implementation:
    """All but the coefficient error, which depends on the loop."""
    systems = tuned_systems(diagram, controller).values()
    gain = max(map(high_frequency_gain, systems), default=0.0)
    fastest = max((float(pole_speeds(each).max(initial=0)) for each in systems), default=0.0)
    return Implementation(gain if gain < math.inf else None, fastest / (diagram.period or 1))
