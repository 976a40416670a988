"""Goals: what to minimize and what to require. Each is a number that is better when smaller."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from certune.errors import InputError
from certune.model.inputs import Checked, listed, number, positive, table
from certune.model.matrices import numeric
from certune.numerics import regions


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal(Checked):
    """`measure` says how a goal is computed and proved: by poles, a peak gain, or an energy."""

    name: ClassVar[str]
    measure: ClassVar[Literal["poles", "peak", "energy"]]
    can_be_minimized: ClassVar[bool] = True

    @property
    def importance(self) -> float:
        """The factor on this goal's value when the worst of several is minimized."""
        return 1.0

    @property
    def is_limited(self) -> bool:
        """Whether it states a limit of its own, which makes it a requirement."""
        return not self.can_be_minimized or self.limit(0.0) < math.inf

    def limit(self, period: float) -> float:
        """The value that must not be exceeded; infinite where there is none."""
        return math.inf


@dataclass(frozen=True, kw_only=True, eq=False)
class PoleGoal(Goal):
    """The value is the largest signed distance of a pole from a region, or a shift of it."""

    measure: ClassVar[Literal["poles"]] = "poles"
    can_be_minimized: ClassVar[bool] = False

    def limit(self, period: float) -> float:
        return float(period > 0)

    def pieces(self, level: float, period: float) -> list[regions.Region]:
        """Poles inside all of these have a value below `level`."""
        return [regions.slower_than(level, period > 0)]

    def value(self, poles: regions.Poles, period: float) -> float:
        return float((np.abs(poles) if period else poles.real).max(initial=-math.inf))


@dataclass(frozen=True, kw_only=True, eq=False)
class Stability(PoleGoal):
    """The loop is stable. This is always required, so it never needs to be asked for."""

    name: ClassVar[str] = "stability"


@dataclass(frozen=True, kw_only=True, eq=False)
class StableController(PoleGoal):
    """The controller is stable by itself."""

    name: ClassVar[str] = "stable-controller"


@dataclass(frozen=True, kw_only=True, eq=False)
class Weighted(Goal):
    """A goal that takes a `weight` when it is minimized and a `max` when it is required."""

    weight: float = 1.0
    max: float | None = None

    def __post_init__(self) -> None:
        self._set(weight=positive(self.weight, "weight"))
        if self.max is not None:
            self._set(max=(number if self.measure == "poles" else positive)(self.max, "max"))

    @property
    def importance(self) -> float:
        return self.weight

    def limit(self, period: float) -> float:
        return math.inf if self.max is None else self.max


@dataclass(frozen=True, kw_only=True, eq=False)
class Abscissa(Weighted, PoleGoal):
    """The largest real part of a pole; in discrete time, the spectral radius.

    Parameters
    ----------
    weight : float
        The factor on this goal when several are minimized.
    max : float, optional
        The limit, when it is required.
    """

    name: ClassVar[str] = "abscissa"
    can_be_minimized: ClassVar[bool] = True

    @property
    def is_limited(self) -> bool:
        return self.max is not None

    def limit(self, period: float) -> float:
        return min(super().limit(period), float(period > 0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Poles(PoleGoal):
    """All poles lie in a region. The value is the distance outside it, so below 0 is good.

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
    """

    name: ClassVar[str] = "poles"
    decay: float | None = None
    damping: float | None = None
    max_frequency: float | None = None
    disk: Any = None

    def __post_init__(self) -> None:
        if all(value is None for value in vars(self).values()):
            raise InputError("poles needs at least one of decay, damping, max_frequency and disk.")
        if self.decay is not None:
            self._set(decay=positive(self.decay, "decay", zero=True))
        if self.damping is not None:
            self._set(damping=positive(self.damping, "damping", zero=True, below=1))
        if self.max_frequency is not None:
            self._set(max_frequency=positive(self.max_frequency, "max_frequency"))
        if self.disk is not None:
            self._set(disk=_read_disk(self.disk))

    def limit(self, period: float) -> float:
        return 0.0

    def pieces(self, level: float, period: float) -> list[regions.Region]:
        pieces = [
            regions.decaying(self.decay, period) if self.decay else regions.stable(period > 0)
        ]
        if self.damping:
            pieces += regions.damped(self.damping, period)
        if self.max_frequency:
            pieces.append(regions.below_frequency(self.max_frequency, period))
        if self.disk:
            pieces.append(regions.Disk(*self.disk))
        return pieces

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
            distances.append(regions.Disk(*self.disk).distance(poles))
        return float(np.max(distances))


def _read_disk(disk: Any) -> tuple[float, float]:
    if isinstance(disk, dict):
        given = table(disk, "disk", ("center", "radius"), needed=["radius"])
        disk = [given.get("center", 0), given["radius"]]
    parts = listed(disk)
    if len(parts) not in (1, 2):
        raise InputError("disk needs [center, radius], or a radius alone.")
    center, radius = [0, *parts][-2:]
    return number(center, "the disk's center"), positive(radius, "the disk's radius")


@dataclass(frozen=True, kw_only=True, eq=False)
class Norm(Weighted):
    """A norm from some inputs of `w` to some outputs of `z`."""

    inputs: Any = None
    outputs: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for side in ("inputs", "outputs"):
            if getattr(self, side) is not None:
                self._set(**{side: tuple(listed(getattr(self, side)))})


@dataclass(frozen=True, kw_only=True, eq=False)
class Hinf(Norm):
    """The H∞ norm from `w` to `z`.

    Parameters
    ----------
    inputs, outputs : list, optional
        Signals of `w` and of `z`, by number or by name. All by default.
    weight : float
        The factor on this goal when several are minimized.
    max : float, optional
        The limit, when it is required.
    """

    name: ClassVar[str] = "hinf"
    measure: ClassVar[Literal["peak"]] = "peak"


@dataclass(frozen=True, kw_only=True, eq=False)
class H2(Norm):
    """The H2 norm from `w` to `z`, not its square. It takes the same arguments as `Hinf`."""

    name: ClassVar[str] = "h2"
    measure: ClassVar[Literal["energy"]] = "energy"


@dataclass(frozen=True, kw_only=True, eq=False)
class LQ(Weighted):
    """The integral, or sum, of ``x'Q x + u'R u + δx'S δx``, where δx is ẋ or x(k+1).

    Parameters
    ----------
    Q, R, S : array_like
        Positive semidefinite; a scalar is that multiple of the identity.
    x0 : array_like, optional
        The plant's initial state. By default the cost is summed over the unit initial states.
    weight, max
        As for `Hinf`.
    """

    name: ClassVar[str] = "lq"
    measure: ClassVar[Literal["energy"]] = "energy"
    Q: Any = 1.0
    R: Any = 1.0
    S: Any = 0.0
    x0: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = (name for name in ("Q", "R", "S", "x0") if getattr(self, name) is not None)
        self._set(**{name: numeric(getattr(self, name), name) for name in given})
