"""Goals on the poles of the closed loop."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from certune.equations.criterion import Criterion, PoleRegion
from certune.equations.interconnection import Channel
from certune.errors import InputError
from certune.limits import within_limit
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import Goal, PoleGoal, Response, Stability, Weighted, read_band
from certune.model.inputs import listed, number, positive, table
from certune.model.matrices import numeric
from certune.numerics import regions

_LIMITS = ("decay", "damping", "max_frequency", "disk", "strip", "lmi")
_LARGEST_LMI = 8  # a proof needs a copy of the loop for each row


@dataclass(frozen=True, kw_only=True, eq=False)
class StableController(PoleGoal):
    """The controller is stable by itself, with no plant.

    Integrators that its structure fixes, such as a PID's, are exempt.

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

    def describe_loop(self, label: str) -> str:
        return "controller"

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

    def unit(self, period: float) -> float:
        return float(period > 0) - self.limit(period)


@dataclass(frozen=True, kw_only=True, eq=False)
class Poles(Response, PoleGoal):
    """All poles lie in a region. The value is the distance outside it, so below 0 is good.

    When it is minimized, the value is instead the largest of `decay` and `damping` over a pole's
    own, and of a pole's frequency over `max_frequency` or `strip`. Then below 1 is good.

    In discrete time all but `disk` and `lmi` are about ``log(z)/dt``.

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
    strip : float, optional
        Imaginary parts are below this. In discrete time, at most half the Nyquist frequency can be
        proved.
    lmi : dict, optional
        Square matrices ``X``, ``Y`` and ``Z`` (zero by default), for the poles λ at which
        ``X + λ Y + λ* Y* + |λ|² Z`` is negative definite: any LMI region, and more. It cannot be
        minimized, and its distance is only of the right sign and size.
    band : (low, high), optional
        Only poles with a natural frequency in this range count. The others need only be stable.
    open : list of str, optional
        Signals that are held at zero. Only the poles of the feedback loops that remain count.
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
    strip: float | None = None
    lmi: Mapping[str, ArrayLike] | None = None
    band: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._limits:
            raise InputError(f"poles needs at least one of {', '.join(_LIMITS)}.")
        if self.decay is not None:
            self._set(decay=positive(self.decay, "decay", zero=True))
        if self.damping is not None:
            self._set(damping=positive(self.damping, "damping", zero=True, below=1))
        if self.max_frequency is not None:
            self._set(max_frequency=positive(self.max_frequency, "max_frequency"))
        if self.disk is not None:
            self._set(disk=_read_disk(self.disk))
        if self.strip is not None:
            self._set(strip=positive(self.strip, "strip"))
        if self.lmi is not None:
            self._set(lmi=_read_lmi(self.lmi)._asdict())
        if self.band is not None:
            self._set(band=read_band(self.band))

    @property
    def _limits(self) -> dict[str, Any]:
        """The keys that bound the region, as far as they are given."""
        return {key: getattr(self, key) for key in _LIMITS if getattr(self, key) is not None}

    def channel(self, diagram: Diagram) -> Channel:
        return Channel(open=self.opened(diagram))

    @property
    def region(self) -> PoleRegion:
        kind: Literal["relaxed", "fixed"] = "relaxed" if self.can_be_minimized else "fixed"
        disk = None if self.disk is None else _read_disk(self.disk)
        lmi = _read_lmi(self.lmi) if self.lmi else None
        band = read_band(self.band) if self.band else None
        limits = self.decay, self.damping, self.max_frequency, disk, self.strip
        return PoleRegion(kind, *limits, lmi, band)

    @property
    def exact_part(self) -> Goal:
        if self.decay and not (self.can_be_minimized or self.band):
            return Poles(decay=self.decay, where=self.where, open=self.open)
        return Stability()

    def limit(self, period: float) -> float:
        return 0.0

    def unit(self, period: float) -> float | None:
        return -math.expm1(-self.decay * period) if self.decay and period else self.decay

    def value(self, poles: regions.Poles, period: float) -> float:
        if not period:
            return max(float(piece.distance(poles).max()) for piece in self.pieces(0, period))
        size, angle = np.abs(poles), np.abs(np.angle(poles))
        distances = [size - math.exp(-(self.decay or 0) * period)]
        if self.damping:
            distances.append(size - np.exp(-angle * self.damping / math.sqrt(1 - self.damping**2)))
        frequency = np.hypot(np.log(np.maximum(size, 1e-300)), angle)
        if self.max_frequency:
            distances.append(frequency - self.max_frequency * period)
        if self.disk:
            distances.append(regions.Disk(*_read_disk(self.disk)).distance(poles))
        if self.strip:
            distances.append(angle - self.strip * period)
        if self.lmi:
            distances.append(_read_lmi(self.lmi).distance(poles))
        low, high = np.multiply(self.band or (-math.inf, math.inf), period)
        inside = np.minimum(frequency - (low or -math.inf), high - frequency)
        return float(max(np.minimum(np.max(distances, axis=0), inside).max(), size.max() - 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class SoftPoles(Poles):
    """`Poles` when it is minimized: the factor by which its region must be relaxed."""

    can_be_minimized: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.lmi:
            raise InputError("lmi cannot be minimized. Put it under require.")
        if not any(self._limits.values()):
            raise InputError("to be minimized, poles needs a decay or a damping above zero.")

    def limit(self, period: float) -> float:
        return math.inf

    def unit(self, period: float) -> float:
        return 1e-4  # only its offset counts, beside a ratio of 1

    def gauges(self, period: float) -> Sequence[regions.Gauge]:
        asked = {name: value for name, value in self._limits.items() if value}
        center, radius = asked.pop("disk", (0.0, 0.0))
        asked |= {"disk": radius} if radius else {}
        band = read_band(self.band or (0, math.inf))
        return [regions.Ratio(name, value, period, center, band) for name, value in asked.items()]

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


def _read_lmi(lmi: object) -> regions.Quadratic:
    """Complex matrices become real ones of twice the size. Poles come in mirrored pairs."""
    given = {
        key: np.asarray(each, dtype=object)
        for key, each in table(lmi, "lmi", "XYZ", needed="XY").items()
    }
    if any(isinstance(entry, complex) for each in given.values() for entry in each.flat):
        parts = {key: each.astype(complex) for key, each in given.items()}
        given = {key: np.block([[M.real, -M.imag], [M.imag, M.real]]) for key, M in parts.items()}
    size = len(np.atleast_2d(numeric(given["X"].tolist(), "lmi.X")))
    within_limit(size, _LARGEST_LMI, "rows of lmi", "Ask for its blocks in goals of their own.")
    X, Y, Z = (
        numeric(given.get(key, np.zeros((size, size))).tolist(), f"lmi.{key}", (size, size))
        for key in "XYZ"
    )
    if not (np.array_equal(X, X.T) and np.array_equal(Z, Z.T)):
        raise InputError("lmi.X and lmi.Z must be symmetric, or Hermitian.")
    return regions.Quadratic(*(tuple(map(tuple, each.tolist())) for each in (X, Y, Z)))
