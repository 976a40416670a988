"""Goals: what to minimize and what to require. Each is a number that is better when smaller."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, Literal

import numpy as np

from certune.errors import InputError
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.interconnection import Channel
from certune.model.inputs import Checked, flag, interval, listed, number, positive, table
from certune.model.matrices import numeric
from certune.model.weights import is_number, read_weights, transfers
from certune.numerics import regions


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal(Checked):
    """`measure` says how a goal is computed and proved: by poles, a peak gain, or an energy."""

    name: ClassVar[str]
    measure: ClassVar[Literal["poles", "peak", "energy"]]
    can_be_minimized: ClassVar[bool] = True
    default_limit: ClassVar[float] = math.inf  # when it is required and gives none

    def __post_init__(self) -> None:
        pass

    def parts(self) -> tuple["Goal", ...]:
        """Goals with one channel each, of whose values this one's is the largest."""
        return (self,)

    def channel(self, diagram: Diagram) -> Channel:
        return Channel()

    @property
    def implies_stability(self) -> bool:
        """Whether a finite value says that the whole closed diagram is stable."""
        return True

    @property
    def has_exact_form(self) -> bool:
        """Whether it is measured with true delays. Otherwise it is for their Padé filters."""
        return self.measure != "energy"

    @property
    def exact_part(self) -> "Goal":
        """What the true loop must still meet, where this goal is for the Padé loop."""
        return Stability()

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

    def gauges(self, period: float) -> Sequence[regions.Gauge]:
        """The value, as a proof sees it, is the largest of these over the poles."""
        return self.pieces(0.0, period)

    def value(self, poles: regions.Poles, period: float) -> float:
        return float((np.abs(poles) if period else poles.real).max(initial=-math.inf))


@dataclass(frozen=True, kw_only=True, eq=False)
class Stability(PoleGoal):
    """The loop is stable. This is always required, so it never needs to be asked for.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[certune.Parameter("a", 0, 2)]], [[1]], [[1]])
    >>> result = certune.analyze(plant, [[-1]], certune.Stability())
    >>> result.status, result.goals[0].at
    ('violated', {'a': 2.0})
    """

    name: ClassVar[str] = "stability"


@dataclass(frozen=True, kw_only=True, eq=False)
class StableController(PoleGoal):
    """The controller is stable by itself, with no plant.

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


@dataclass(frozen=True, kw_only=True, eq=False)
class Weighted(Goal):
    """A goal of which `weight` times the value is minimized, or must be below `max`."""

    weight: Any = 1.0
    max: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weight=self._read_weight())
        if self.max is not None:
            self._set(max=(number if self.measure == "poles" else positive)(self.max, "max"))

    def _read_weight(self) -> object:
        return positive(self.weight, "weight")

    @property
    def importance(self) -> float:
        return self.weight if isinstance(self.weight, float) else 1.0

    def limit(self, period: float) -> float:
        return math.inf if self.max is None else unweighted(self.max, self.importance)


def unweighted(limit: float, weight: float) -> float:
    """The limit on a value whose product with `weight` is limited, rounded down."""
    if (nearest := limit / weight) == math.inf:
        return nearest
    safe = Fraction(nearest) * Fraction(weight) <= limit
    return nearest if safe else math.nextafter(nearest, -math.inf)


@dataclass(frozen=True, kw_only=True, eq=False)
class Abscissa(Weighted, PoleGoal):
    """The largest real part of a pole; in discrete time, the spectral radius.

    Parameters
    ----------
    weight : float
        The factor on this goal when several are minimized.
    max : float, optional
        The limit, when it is required.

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

    @property
    def has_exact_form(self) -> bool:
        """A loop around a delay has infinitely many poles, which only a half-plane can hold."""
        return not (self.damping or self.max_frequency or self.disk)

    @property
    def exact_part(self) -> Goal:
        return Poles(decay=self.decay) if self.decay and not self.can_be_minimized else Stability()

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


@dataclass(frozen=True, kw_only=True, eq=False)
class SoftPoles(Poles):
    """`Poles` when it is minimized: the factor by which its region must be relaxed."""

    can_be_minimized: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not any(vars(self).values()):
            raise InputError("to be minimized, poles needs a decay or a damping above zero.")

    def limit(self, period: float) -> float:
        return math.inf

    def pieces(self, level: float, period: float) -> list[regions.Region]:
        level = min(max(level, 1e-50), 1e50) * (1 - 1e-15)
        relaxed = Poles(
            decay=(self.decay or 0) / level,
            damping=(self.damping or 0) / level,
            max_frequency=self.max_frequency and self.max_frequency * level,
            disk=self.disk and (self.disk[0], self.disk[1] * level),
        )
        return relaxed.pieces(0.0, period)

    def gauges(self, period: float) -> Sequence[regions.Gauge]:
        asked = {name: value for name, value in vars(self).items() if value}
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Response(Goal):
    """A goal on the response to some inputs, with the signals in `open` held at zero."""

    signal_keys: ClassVar[tuple[str, ...]] = ("inputs", "outputs", "open")
    open: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = (key for key in self.signal_keys if getattr(self, key, None) is not None)
        self._set(**{key: tuple(listed(getattr(self, key))) for key in given})

    @property
    def implies_stability(self) -> bool:
        return not self.open

    def opened(self, diagram: Diagram) -> tuple[str, ...]:
        return diagram.named(self.open, "open") if self.open else ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Peak(Response):
    """A peak gain, over all frequencies or a `band`. `mu` makes it μ for robust performance."""

    measure: ClassVar[Literal["peak"]] = "peak"
    band: Any = None
    mu: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu is not None:
            self._set(mu=flag(self.mu, "mu"))
        if self.band is not None:
            self._set(band=interval(self.band, "band"))
            if not 0 <= self.band[0] < self.band[1]:
                raise InputError("band needs [low, high] in rad/s, with 0 <= low < high.")

    def performance(self, diagram: Diagram) -> str:
        """The kind of block that closes z to w: see `Loop`."""
        return "mu" if self.mu and diagram.uncertain_blocks else "gain"


@dataclass(frozen=True, kw_only=True, eq=False)
class Norm(Response, Weighted):
    """A norm between signals. A weight that is not one number filters the outputs."""

    inputs: Any = None
    outputs: Any = None

    def _read_weight(self) -> object:
        return (
            super()._read_weight()
            if is_number(self.weight)
            else read_weights(self.weight, "weight")
        )

    def channel(self, diagram: Diagram) -> Channel:
        inputs, outputs = diagram.norm_inputs(self.inputs), diagram.norm_outputs(self.outputs)
        channel = Channel(inputs, outputs, open=self.opened(diagram))
        if isinstance(self.weight, float):
            return channel
        weights = transfers(self.weight, "weight", len(outputs), diagram.dt, diagram.symbols)
        return channel._replace(weights=weights)


@dataclass(frozen=True, kw_only=True, eq=False)
class Hinf(Norm, Peak):
    """The H∞ norm from `w` to `z`, or between any signals of a diagram.

    Parameters
    ----------
    inputs, outputs : list, optional
        Signals by name or, of `w` and of `z`, by number; all of those by default. An input that is
        not external is added to that signal.
    weight : float, transfer function or list of them
        A number is the factor on this goal's value, when it is minimized or held to `max`. Anything
        else filters the outputs, as for `Sensitivity`, and is part of the value.
    max : float, optional
        The limit, when it is required.
    open : list of str, optional
        Signals that are held at zero while this goal is measured.
    band : (low, high), optional
        The peak is over these frequencies only, in rad/s.
    mu : bool, optional
        With uncertain blocks, the value is μ for robust performance, not the worst gain.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[-1]], [[1]], [[1]], Bw=[[1]], Cz=[[1]])
    >>> goal = certune.Hinf()
    >>> result = certune.analyze(plant, [[-3]], goal)
    >>> round(result.goals[0].worst, 3)
    0.25
    """

    name: ClassVar[str] = "hinf"


@dataclass(frozen=True, kw_only=True, eq=False)
class H2(Norm):
    """The H2 norm from `w` to `z`, or between any signals of a diagram. It is not squared.

    Parameters
    ----------
    inputs, outputs, weight, max, open
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[-1]], [[1]], [[1]], Bw=[[1]], Cz=[[1]])
    >>> goal = certune.H2()
    >>> result = certune.analyze(plant, [[-1]], goal)
    >>> round(result.goals[0].worst, 3)
    0.5
    """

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

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[0]], [[1]], [[1]])
    >>> result = certune.design(plant, minimize=certune.LQ(Q=4, R=1))
    >>> result.gains.D.round(2), round(result.goals[0].worst, 2)
    (array([[-2.]]), 2.0)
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
