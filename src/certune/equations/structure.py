"""The controllers that a tunable block may be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from certune.algebra.polynomial import ZERO
from certune.equations.blocks.wiring import CompanionWiring
from certune.equations.controllers import (
    BlockController,
    ExactEllipsoid,
    LinearController,
    PIDController,
)
from certune.equations.schedule import Basis, Schedule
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
    basis: Basis | None = None  # on which it may be scheduled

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
        if controller.schedule:
            return self._scheduled_departure(controller, controller.schedule)
        if (entries := self._entries(controller)) is None:
            return f"it is not a controller of type '{self.kind}' with the asked order"
        lag = _filter_of(controller)
        if lag is not None and self.filter not in (None, lag):
            return f"its filter is {lag:g}, not {self.filter:g}"
        if any(entries[name][~mask].any() for name, mask in self.free.items()):
            return "an entry that the structure holds at zero is not zero"
        return None

    def _scheduled_departure(self, controller: BlockController, schedule: Schedule) -> str | None:
        if reason := departure_of(schedule, self.basis):
            return reason
        if self.within:
            return "a scheduled gain cannot be held `within` an ellipsoid"
        envelope = controller.envelope
        if isinstance(envelope, PIDController) and has_spare_integrators(envelope.Ki != 0):
            return "it integrates for more controls than it has measurements"
        if "den" in self.free and isinstance(envelope, LinearController):
            # The ones of the companion form are sums of terms too.
            A, B = (schedule.exact(schedule.terms[name]) for name in "AB")
            if B.formulas or any(row < envelope.order - 1 for row, _ in A.formulas):
                return "it is not in companion form"
            envelope = replace(envelope, A=A.numbers, B=B.numbers)
        return self.departure(envelope)

    def _scheduled_excess(self, schedule: Schedule) -> str | None:
        entries = {name: schedule.exact(stack).entries() for name, stack in schedule.terms.items()}
        values = {
            name: [entries[name].get((row, column), ZERO) for row, column in np.argwhere(mask)]
            for name, mask in self.free.items()
            if name in entries
        }
        if "den" in self.free:
            powers, direct = range(len(self.free["den"])), entries["D"].get((0, 0), ZERO)
            den = [-entries["A"].get((powers[-1], power), ZERO) for power in powers]
            num = [entries["C"].get((0, power), ZERO) + direct * den[power] for power in powers]
            values = {"num": [*num, direct][: self.free["num"].sum()], "den": den}
        assert self.basis
        for name, each in values.items():
            lower, upper = self.ranges[name]
            lower, upper = max(lower, -self.max_gain), min(upper, self.max_gain)
            if not all(self.basis.set.holds_within(value, lower, upper) for value in each):
                return f"has {name} outside its bounds, or beyond max_gain, at some operating point"
        return None

    def coefficients(self, controller: BlockController) -> dict[str, Matrix]:
        """The free entries of each coefficient, for a controller that does not depart."""
        entries = self._entries(controller) or {}
        found = {name: entries[name][mask] for name, mask in self.free.items()}
        lag = _filter_of(controller)
        return found if lag is None else found | {"filter": np.array([lag])}

    def excess(self, controller: BlockController) -> str | None:
        """How such a controller goes beyond the structure's limits, if it does."""
        found = self.coefficients(controller)
        if controller.schedule:
            if reason := self._scheduled_excess(controller.schedule):
                return reason
            lag = _filter_of(controller.envelope)
            found = {} if lag is None else {"filter": np.array([lag])}
        for name, entries in found.items():
            if name != "filter" and np.abs(entries).max(initial=0) > self.max_gain:
                return "exceeds max_gain"
            lower, upper = self.ranges[name]
            if not np.all((lower <= entries) & (entries <= upper)):
                return f"has {name} outside its bounds"
        return None


def departure_of(schedule: Schedule, allowed: Basis | None) -> str | None:
    """How a schedule departs from the basis that a problem allows, if it does."""
    if allowed is None:
        return "it is scheduled, but the problem has no schedule for it"
    if not all(function in allowed.functions for function in schedule.basis.functions):
        return "it is scheduled on other functions or breakpoints than the problem's"
    return None


def has_spare_integrators(Ki: Mask) -> bool:
    """Whether an integrator for each control would leave one with a pole that nothing moves."""
    return bool(Ki.any(axis=1).sum() > Ki.any(axis=0).sum())


def _filter_of(controller: BlockController) -> float | None:
    """The time constant of its derivative term, if it has one."""
    if isinstance(controller, PIDController) and controller.Kd.any():
        return controller.filter
    return None
