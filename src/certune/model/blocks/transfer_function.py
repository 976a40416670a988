"""The structure of a transfer function of given degrees."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune import limits
from certune.equations.blocks.wiring import CompanionWiring
from certune.errors import InputError
from certune.model.blocks.structure import Structure, Template
from certune.model.inputs import (
    whole,
)
from certune.model.plant.plant import Ports
from certune.numerics.arrays import Mask, Matrix


@dataclass(frozen=True, eq=False)
class TransferFunction(Structure):
    """``num/den`` of given degrees, with a monic den, for one input and one output.

    Parameters
    ----------
    zeros, poles : int
        The degrees of num and of den.
    max_gain, bounds, tolerance, sign, schedule, sample_time, computing_delay
        As for `Gain`.
    blocks : None
        For several separate controllers, use a diagram.

    Examples
    --------
    >>> import certune
    >>> lead = certune.TransferFunction(1, 1, max_gain=20, sign=-1)
    >>> result = certune.design(1 / certune.s**2, lead, require=certune.Poles(decay=0.5))
    >>> result.status, result.controller.nstates
    ('proved', 1)
    """

    kind: ClassVar[str] = "transfer-function"
    zeros: int
    poles: int

    def __post_init__(self) -> None:
        self._set(poles=whole(self.poles, "controller.poles", 1, limits.STATES))
        self._set(zeros=whole(self.zeros, "controller.zeros", most=self.poles))
        super().__post_init__()
        if self.blocks is not None:
            raise InputError("controller.blocks is not for a transfer function. Use a diagram.")

    def tuned(self) -> list[str]:
        return ["num", "den"]

    def patterns(self, plant: Ports) -> dict[str, Mask]:
        num, den = self.template(plant, 1).mask
        return {"num": num[::-1], "den": den[: self.poles]}

    def gain_limits(self, plant: Ports) -> tuple[Matrix, Matrix]:
        (low, high), (least, most) = self.limits("num"), self.limits("den")
        if self.zeros == self.poles and low < high:  # num comes back from C and D with rounding
            room = min(
                1e-9 * max(abs(end) for end in (low, high, 1.0) if abs(end) < math.inf),
                (high - low) / 4,
            )
            low, high = low + room, high - room
        columns = np.ones(self.template(plant, 1).mask.shape[1])
        return np.outer([low, -most], columns), np.outer([high, -least], columns)

    def template(self, plant: Ports, sign: int) -> Template:
        if plant.sizes["u"] * plant.sizes["y"] > 1:
            raise InputError(
                "a tunable transfer function has one input and one output. Use a state-space "
                "controller, or several blocks."
            )
        wiring = CompanionWiring(sign, self.poles, self.zeros == self.poles)
        powers = np.arange(wiring.shape[1])
        return Template(wiring, np.array([powers <= self.zeros, powers < self.poles]))
