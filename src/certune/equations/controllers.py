"""Controllers with values. The loop is closed by ``u = sign · K y``."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from certune.equations.schedule import Schedule, ScheduledNumber
from certune.numerics.arrays import Matrix, frozen
from certune.systems.system import System

PID_TERMS = ("Kp", "Ki", "Kd")


@dataclass(frozen=True, eq=False)
class _Schedulable:
    """With a `schedule`, the controller's own matrices are only its values at the nominal point."""

    schedule: Schedule | None = field(default=None, kw_only=True)

    def scheduled(self, schedule: Schedule) -> Self:
        return self._with(schedule.at(schedule.basis.nominal), schedule)

    def at(self, values: Mapping[str, float]) -> Self:
        """The fixed controller at one operating point, up to rounding."""
        return self._with(self.schedule.at(values)) if self.schedule else self

    @property
    def terms(self) -> list[Self]:
        """The controller that each function of the schedule multiplies."""
        stacks = self.schedule.terms if self.schedule else {}
        each = zip(*stacks.values(), strict=True)
        return [self._with(dict(zip(stacks, term, strict=True))) for term in each] or [self]

    @property
    def envelope(self) -> Self:
        """A fixed controller whose zeros are those that all the terms share."""
        stacks = self.schedule.terms if self.schedule else {}
        return self._with({name: np.abs(stack).max(axis=0) for name, stack in stacks.items()})

    def _with(self, matrices: Mapping[str, Any], schedule: Schedule | None = None) -> Self:
        return replace(self, **matrices, schedule=schedule)

    def _with_sign(self, sign: int, names: Iterable[str]) -> Self:
        factor, schedule = sign * vars(self)["sign"], self.schedule
        if schedule:
            negated = {name: factor * schedule.terms[name] + 0 for name in names}
            schedule = replace(schedule, terms={**schedule.terms, **negated})
        matrices = {name: factor * getattr(self, name) + 0 for name in names}
        return self._with(matrices | {"sign": sign}, schedule)


@dataclass(frozen=True, eq=False)
class LinearController(_Schedulable):
    """A state-space controller. A static gain has order 0."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    sign: int = 1

    def __post_init__(self) -> None:
        for name in "ABCD":
            object.__setattr__(self, name, frozen(getattr(self, name)))

    @classmethod
    def static(cls, gain: Matrix, sign: int = 1) -> Self:
        controls, measurements = gain.shape
        empty = np.zeros((0, 0)), np.zeros((0, measurements)), np.zeros((controls, 0))
        return cls(*empty, gain, sign)

    @property
    def order(self) -> int:
        return len(self.A)

    def with_sign(self, sign: int) -> Self:
        """The same control law, written with this sign."""
        return self._with_sign(sign, "CD")

    def system(self, period: float) -> System:
        return System.of(self.A, self.B, self.C, self.D, period > 0)


@dataclass(frozen=True, eq=False)
class PIDController(_Schedulable):
    """``Kp + Ki/s + Kd s/(filter s + 1)``.

    In discrete time the integral is forward Euler, ``Ki dt/(z − 1)``, and the derivative backward
    Euler, ``Kd (z − 1)/((filter + dt) z − filter)``, which is stable for every filter.
    """

    Kp: Matrix
    Ki: Matrix
    Kd: Matrix
    filter: float
    sign: int = 1

    def __post_init__(self) -> None:
        for name in PID_TERMS:
            object.__setattr__(self, name, frozen(getattr(self, name)))

    def with_sign(self, sign: int) -> Self:
        """The same control law, written with this sign."""
        return self._with_sign(sign, PID_TERMS)

    def is_ideal(self, period: float) -> bool:
        """Whether it differentiates without a filter, and so has no state-space form."""
        return self.filter + period == 0 and bool(self.envelope.Kd.any())

    def system(self, period: float) -> System:
        """The state-space form, with the integrators first. An ideal derivative is left out."""
        controls, measurements = self.Kp.shape
        by_control, by_measurement = integrated_signals(self.Ki != 0)
        filtered = np.flatnonzero(self.Kd.any(axis=0) & (self.filter + period > 0))
        step, speed = period or 1.0, 1 / (self.filter + period) if len(filtered) else 0.0
        sensed = np.eye(measurements)
        B = step * np.vstack(
            [self.Ki[by_control], sensed[by_measurement], speed * sensed[filtered]]
        )
        C = np.hstack(
            [
                np.eye(controls)[:, by_control],
                self.Ki[:, by_measurement],
                -speed * self.Kd[:, filtered],
            ]
        )
        decay = [0.0] * (len(B) - len(filtered)) + [step * speed] * len(filtered)
        A = np.diag(float(period > 0) - np.array(decay))
        return System.of(A, B, C, self.Kp + speed * self.Kd, period > 0)


BlockController = LinearController | PIDController


@dataclass(frozen=True, eq=False)
class Tuning:
    """Everything that is tuned in a diagram: each tunable block, and each tunable number."""

    blocks: Mapping[str, BlockController]
    tunable: Mapping[str, float]
    sign = 1  # a diagram's sums hold its signs

    def at(self, values: Mapping[str, float]) -> "Tuning":
        """With every schedule frozen at one operating point."""
        numbers = {
            name: each.schedule.at(values)["value"].item()
            for name, each in self.tunable.items()
            if isinstance(each, ScheduledNumber)
        }
        blocks = {name: each.at(values) for name, each in self.blocks.items()}
        return Tuning(blocks, {**self.tunable, **numbers})


Controller = BlockController | Tuning


def integrated_signals(pattern: np.ndarray) -> tuple[list[int], list[int]]:
    """The controls, or else the measurements, that get an integrator under this pattern of Ki.

    The side with fewer signals is taken: a spare integrator would be a pole that nothing moves.
    """
    controls, measurements = (np.flatnonzero(pattern.any(axis=axis)).tolist() for axis in (1, 0))
    return (controls, []) if len(controls) < len(measurements) else ([], measurements)


def as_tuning(controller: Controller, blocks: Iterable[str]) -> Tuning:
    """A controller by block, whichever way it is given. `blocks` are the tunable ones."""
    if isinstance(controller, Tuning):
        return controller
    (name,) = blocks
    return Tuning({name: controller}, {})


@dataclass(frozen=True, eq=False)
class ExactEllipsoid:
    """All gains K with ``(K − center)' Z (K − center) ≤ R``, where Z and R are symmetric."""

    center: Matrix
    Z: Matrix
    R: Matrix
