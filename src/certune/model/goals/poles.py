"""Goals on the poles of the closed loop."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from certune.equations.criterion import Criterion, PoleRegion
from certune.errors import InputError
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import Goal, PoleGoal, Stability, Weighted
from certune.model.inputs import listed, number, positive, table
from certune.numerics import regions


@dataclass(frozen=True, kw_only=True, eq=False)
class StableController(PoleGoal):
    """The controller is stable by itself, with no plant.

    Parameters
    ----------
    where
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> lag = {"A": -2, "B": 1, "C": -1}
    >>> certune.analyze(1 / (certune.s + 1), lag, certune.StableController()).status
    'proved'
    """

    name: ClassVar[str] = "stable-controller"

    @property
    def implies_stability(self) -> bool:
        return False

    def on(self, diagram: Diagram) -> Criterion:
        return replace(super().on(diagram), alone=tuple(b.name for b in diagram.controller_blocks))


@dataclass(frozen=True, kw_only=True, eq=False)
class Abscissa(Weighted, PoleGoal):
    """The largest real part of a pole; in discrete time, the spectral radius.

    Parameters
    ----------
    weight : float
        The factor on this goal when several are minimized.
    max : float, optional
        The limit, when it is required.
    where
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.Abscissa()
    >>> result = certune.analyze(certune.Plant([[1]], [[1]], [[1]]), [[-3]], goal)
    >>> round(result.goals[0].worst, 3)
    -2.0
    """

    name: ClassVar[str] = "abscissa"
    can_be_minimized: ClassVar[bool] = True

    @property
    def region(self) -> PoleRegion:
        return PoleRegion("abscissa")

    @property
    def is_limited(self) -> bool:
        return self.max is not None

    def limit(self, period: float) -> float:
        return min(super().limit(period), float(period > 0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Poles(PoleGoal):
    """All poles lie in a region. The value is the distance outside it, so below 0 is good.

    When it is minimized, the value is instead the largest of `decay` and `damping` over a pole's
    own, and of a pole's frequency over `max_frequency`. Then below 1 is good.

    In discrete time `decay`, `damping` and `max_frequency` are those of ``log(z)/dt``.

    Parameters
    ----------
    decay : float, optional
        Real parts are below ``-decay``.
    damping : float, optional
        Damping ratios are above this.
    max_frequency : float, optional
        Natural frequencies are below this, in radians per unit of time.
    disk : (center, radius), optional
        Poles lie in this disk; a single number is a radius about 0.
    where
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> region = certune.Poles(decay=1, damping=0.7)
    >>> certune.analyze(1 / certune.s, {"Kp": 4, "Ki": 5}, region).status
    'proved'
    """

    name: ClassVar[str] = "poles"
    decay: float | None = None
    damping: float | None = None
    max_frequency: float | None = None
    disk: float | Sequence[float] | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._limits:
            raise InputError("poles needs at least one of decay, damping, max_frequency and disk.")
        if self.decay is not None:
            self._set(decay=positive(self.decay, "decay", zero=True))
        if self.damping is not None:
            self._set(damping=positive(self.damping, "damping", zero=True, below=1))
        if self.max_frequency is not None:
            self._set(max_frequency=positive(self.max_frequency, "max_frequency"))
        if self.disk is not None:
            self._set(disk=_read_disk(self.disk))

    @property
    def _limits(self) -> dict[str, Any]:
        """The keys that bound the region, as far as they are given."""
        keys = ("decay", "damping", "max_frequency", "disk")
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    @property
    def region(self) -> PoleRegion:
        kind: Literal["relaxed", "fixed"] = "relaxed" if self.can_be_minimized else "fixed"
        disk = None if self.disk is None else _read_disk(self.disk)
        return PoleRegion(kind, self.decay, self.damping, self.max_frequency, disk)

    @property
    def exact_part(self) -> Goal:
        if self.decay and not self.can_be_minimized:
            return Poles(decay=self.decay, where=self.where)
        return Stability()

    def limit(self, period: float) -> float:
        return 0.0

    def value(self, poles: regions.Poles, period: float) -> float:
        if not period:
            return max(float(piece.distance(poles).max()) for piece in self.pieces(0, period))
        size, angle = np.abs(poles), np.abs(np.angle(poles))
        distances = [size - math.exp(-(self.decay or 0) * period)]
        if self.damping:
            distances.append(size - np.exp(-angle * self.damping / math.sqrt(1 - self.damping**2)))
        if self.max_frequency:
            frequency = np.hypot(np.log(np.maximum(size, 1e-300)), angle)
            distances.append(frequency - self.max_frequency * period)
        if self.disk:
            distances.append(regions.Disk(*_read_disk(self.disk)).distance(poles))
        return float(np.max(distances))


@dataclass(frozen=True, kw_only=True, eq=False)
class SoftPoles(Poles):
    """`Poles` when it is minimized: the factor by which its region must be relaxed."""

    can_be_minimized: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not any(self._limits.values()):
            raise InputError("to be minimized, poles needs a decay or a damping above zero.")

    def limit(self, period: float) -> float:
        return math.inf

    def gauges(self, period: float) -> Sequence[regions.Gauge]:
        asked = {name: value for name, value in self._limits.items() if value}
        center, radius = asked.pop("disk", (0.0, 0.0))
        asked |= {"disk": radius} if radius else {}
        return [regions.Ratio(name, value, period, center) for name, value in asked.items()]

    def value(self, poles: regions.Poles, period: float) -> float:
        return max(float(gauge.distance(poles).max()) for gauge in self.gauges(period))


def _read_disk(disk: object) -> tuple[float, float]:
    if isinstance(disk, dict):
        given = table(disk, "disk", ("center", "radius"), needed=["radius"])
        disk = [given.get("center", 0), given["radius"]]
    parts = listed(disk)
    if len(parts) not in (1, 2):
        raise InputError("disk needs [center, radius], or a radius alone.")
    center, radius = [0, *parts][-2:]
    return number(center, "the disk's center"), positive(radius, "the disk's radius")
