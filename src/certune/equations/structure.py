"""The controllers that a tunable block may be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from certune.equations.blocks.wiring import CompanionWiring
from certune.equations.controllers import (
    BlockController,
    ExactEllipsoid,
    LinearController,
    PIDController,
)
from certune.numerics.arrays import Mask, Matrix


@dataclass(frozen=True, eq=False)
class ExactStructure:
    """Which entries of each coefficient are free, and their ranges. The others are zero.

    The coefficients are Kp, Ki and Kd; or num and den, by descending powers and without den's
    leading 1, of a controller in companion form; or A, B, C and D.
    """

    kind: str  # the name that users give it
    free: Mapping[str, Mask]
    ranges: Mapping[str, tuple[float, float]]  # of each coefficient, and of a PID's filter
    max_gain: float = math.inf
    filter: float | None = None  # of a PID, where it is not tuned
    within: ExactEllipsoid | None = None

    def companion(self, sign: int) -> CompanionWiring | None:
        """The wiring whose gain holds num and den, if those are the coefficients."""
        if "den" not in self.free:
            return None
        order = len(self.free["den"])
        return CompanionWiring(sign, order, len(self.free["num"]) > order)

    def _entries(self, controller: BlockController) -> dict[str, Matrix] | None:
        """Every entry of each coefficient, or None for a controller of another form or size."""
        if not (wiring := self.companion(controller.sign)):
            entries = {name: each for name, each in vars(controller).items() if name in self.free}
        elif isinstance(controller, LinearController) and wiring.holds(controller):
            num, negated = wiring.gain(controller)
            entries = {"num": num[::-1], "den": -negated[: wiring.order][::-1]}
        else:
            return None
        fits = all(
            name in entries and entries[name].shape == mask.shape
            for name, mask in self.free.items()
        )
        return entries if fits else None

    def departure(self, controller: BlockController) -> str | None:
        """How a controller's form or zero pattern departs from the structure, if it does."""
        if (entries := self._entries(controller)) is None:
            return f"it is not a controller of type '{self.kind}' with the asked order"
        lag = _filter_of(controller)
        if lag is not None and self.filter not in (None, lag):
            return f"its filter is {lag:g}, not {self.filter:g}"
        if any(entries[name][~mask].any() for name, mask in self.free.items()):
            return "an entry that the structure holds at zero is not zero"
        return None

    def coefficients(self, controller: BlockController) -> dict[str, Matrix]:
        """The free entries of each coefficient, for a controller that does not depart."""
        entries = self._entries(controller) or {}
        found = {name: entries[name][mask] for name, mask in self.free.items()}
        lag = _filter_of(controller)
        return found if lag is None else found | {"filter": np.array([lag])}

    def excess(self, controller: BlockController) -> str | None:
        """How such a controller goes beyond the structure's limits, if it does."""
        for name, entries in self.coefficients(controller).items():
            if name != "filter" and np.abs(entries).max(initial=0) > self.max_gain:
                return "exceeds max_gain"
            lower, upper = self.ranges[name]
            if not np.all((lower <= entries) & (entries <= upper)):
                return f"has {name} outside its bounds"
        return None


def _filter_of(controller: BlockController) -> float | None:
    """The time constant of its derivative term, if it has one."""
    if isinstance(controller, PIDController) and controller.Kd.any():
        return controller.filter
    return None
