"""Goals on the loop from `u` to `y`, which need no augmented plant. All are peak gains."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from certune.algebra.polynomial import Rational
from certune.errors import InputError
from certune.model.goals.goals import Goal
from certune.model.inputs import listed, number, positive, shown, table
from certune.model.plant import python_control
from certune.model.plant.transfer import Transfer, coefficients


@dataclass(frozen=True, kw_only=True, eq=False)
class LoopGoal(Goal):
    """The peak of ``W · (tap − share · d)`` for a disturbance d added to `y`, or else to `u`."""

    measure: ClassVar[Literal["peak"]] = "peak"
    tap: ClassVar[Literal["y", "u"]] = "y"
    share: ClassVar[float] = 0.0
    disturbs_input: ClassVar[bool] = False

    def weights(self, size: int, dt: float | bool) -> list[Transfer]:
        """W, one entry for each of `size` signals."""
        return [Transfer.read(1, 1, "weight", {})] * size


@dataclass(frozen=True, kw_only=True, eq=False)
class Shaped(LoopGoal):
    weight: Any = 1.0
    max: float | None = None

    def __post_init__(self) -> None:
        self._set(weight=tuple(_read_weight(weight) for weight in _each_weight(self.weight)))
        if self.max is not None:
            self._set(max=positive(self.max, "max"))

    def limit(self, period: float) -> float:
        return math.inf if self.max is None else self.max

    def weights(self, size: int, dt: float | bool) -> list[Transfer]:
        if len(self.weight) not in (1, size):
            raise InputError(
                f"weight has {len(self.weight)} entries. Give one, or one for each of {size} "
                "signals. A transfer function is written { num = [...], den = [...] }."
            )
        for weight in self.weight:
            python_control.common_sample_time(dt, weight.get("dt"), "The plant and the weight")
        entries = [Transfer.read(each["num"], each["den"], "weight", {}) for each in self.weight]
        return entries * (size // len(entries))


def _each_weight(weight: Any) -> list[Any]:
    if python_control.is_transfer_function(weight) or python_control.is_state_space(weight):
        return [weight]
    return listed(weight)


def _read_weight(weight: Any) -> dict[str, Any]:
    if python_control.is_state_space(weight):
        weight = weight.to_tf()
    if python_control.is_transfer_function(weight):
        if not weight.issiso():
            raise InputError("weight has several inputs or outputs. Give a list of scalar ones.")
        weight = {"num": weight.num[0][0], "den": weight.den[0][0], "dt": weight.dt}
    elif not isinstance(weight, dict):
        weight = {"num": positive(weight, "weight", zero=True), "den": 1}
    given = table(weight, "weight", ("num", "den", "dt"), needed=("num", "den"))
    sides = {
        side: tuple(number(term, f"weight.{side}") for term in coefficients(given[side], side))
        for side in ("num", "den")
    }
    return sides if given.get("dt") is None else {**sides, "dt": given["dt"]}


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity(Shaped):
    """The peak of ``W S``, where S leads from a reference, or a disturbance on `y`, to the error.

    Parameters
    ----------
    weight : float, transfer function or list of them
        W: one for all signals, or one for each. A transfer function is a python-control system
        or ``{"num": [...], "den": [...]}``, stable and in the plant's time domain.
    max : float, optional
        The limit, when it is required. ``Sensitivity(max=1.6)`` limits the peak sensitivity.
    """

    name: ClassVar[str] = "sensitivity"


@dataclass(frozen=True, kw_only=True, eq=False)
class ComplementarySensitivity(Shaped):
    """The peak of ``W T``, with ``T = I − S``. It takes the same arguments as `Sensitivity`."""

    name: ClassVar[str] = "complementary-sensitivity"
    share: ClassVar[float] = 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class ControlEffort(Shaped):
    """The peak of ``W K S``, from a reference to `u`. It takes the arguments of `Sensitivity`."""

    name: ClassVar[str] = "control-effort"
    tap: ClassVar[Literal["u"]] = "u"


@dataclass(frozen=True, kw_only=True, eq=False)
class LoadDisturbance(Shaped):
    """The peak of ``W S G``, from a load on `u` to `y`. It takes the arguments of `Sensitivity`."""

    name: ClassVar[str] = "load-disturbance"
    disturbs_input: ClassVar[bool] = True


@dataclass(frozen=True, kw_only=True, eq=False)
class DiskMargin(LoopGoal):
    """The balanced disk margin α at the plant's output. The value is ``1/α``, the peak of S − I/2.

    Minimizing it makes the margin as large as possible. To require a margin, give any of:

    Parameters
    ----------
    min : float, optional
        The least α.
    gain_db, phase_deg : float, optional
        The disk must reach this change of gain, up and down, and this change of phase.
    """

    name: ClassVar[str] = "disk-margin"
    share: ClassVar[float] = 0.5
    min: float | None = None
    gain_db: float | None = None
    phase_deg: float | None = None

    def __post_init__(self) -> None:
        for name, below in (("min", math.inf), ("gain_db", 200), ("phase_deg", 180)):
            if getattr(self, name) is not None:
                self._set(**{name: positive(getattr(self, name), name, below=below)})

    def limit(self, period: float) -> float:
        gain = 10 ** ((self.gain_db or 0) / 20)
        by_phase = 2 * math.tan(math.radians(self.phase_deg or 0) / 2)
        size = max(self.min or 0, 2 * (gain - 1) / (gain + 1), by_phase)
        return (1 - 1e-12) / size if size else math.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class Tracking(LoopGoal):
    """The peak of S weighted by ``(s/peak + bandwidth)/(s + bandwidth · error)``.

    When it is required, that peak must stay below 1. In discrete time s is Tustin's.

    Parameters
    ----------
    bandwidth : float
        In radians per unit of time.
    error : float
        The relative steady-state error. 0 needs a PID that integrates every measurement.
    peak : float
        The largest sensitivity.
    """

    name: ClassVar[str] = "tracking"
    bandwidth: float
    error: float = 0.01
    peak: float = 2.0

    def __post_init__(self) -> None:
        self._set(
            bandwidth=positive(self.bandwidth, "bandwidth"),
            error=positive(self.error, "error", zero=True, below=1),
            peak=positive(self.peak, "peak"),
        )
        if self.peak < 1:
            raise InputError(f"peak is {shown(self.peak)}, but S tends to 1. Give 1 or more.")

    def weights(self, size: int, dt: float | bool) -> list[Transfer]:
        one, bandwidth = Rational.term(1), Rational.term(self.bandwidth)
        sides = [
            [one / Rational.term(self.peak), bandwidth],
            [one, bandwidth * Rational.term(self.error)],
        ]
        if dt:
            half = Rational.term(float(dt) / 2)
            sides = [[high + low * half, low * half - high] for high, low in sides]
        return [Transfer.of(sides[0], sides[1], "tracking")] * size
