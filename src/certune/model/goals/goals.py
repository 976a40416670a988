"""Goals: what to minimize and what to require. Each is a number that is better when smaller."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Literal, Self

import numpy as np

from certune.equations.criterion import Criterion, Measure, PoleRegion
from certune.equations.interconnection import Channel
from certune.equations.loop import ExactLoop
from certune.errors import InputError
from certune.measures import base
from certune.measures.energy import Energy
from certune.measures.mu import over_frequency
from certune.measures.poles import PoleDistance
from certune.measures.time import TimeFigure
from certune.model.arguments import SystemLike
from certune.model.diagram.diagram import Diagram
from certune.model.goals.where import Where, read_where, subset_of
from certune.model.inputs import Checked, SignalList, flag, interval, listed, number, positive
from certune.numerics import regions


@dataclass(frozen=True, kw_only=True, eq=False)
class Goal(Checked):
    """`measure` says how a goal is computed and proved: by poles, a peak gain, or an energy."""

    name: ClassVar[str]
    measure: ClassVar[Measure]
    can_be_minimized: ClassVar[bool] = True
    default_limit: ClassVar[float] = math.inf  # when it is required and gives none
    where: Where | None = None

    def __post_init__(self) -> None:
        if self.where is not None:
            self._set(where=read_where(self.where))

    def with_limit(self, limit: float | None) -> Self | None:
        """The same goal with this limit on its value, or with none. None if it has no `max`."""
        changed: dict[str, Any] = {"max": limit and float(f"{limit * self.importance:.12g}")}
        return replace(self, **changed) if hasattr(self, "max") else None

    def parts(self) -> tuple["Goal", ...]:
        """Goals with one channel each, of whose values this one's is the largest."""
        return (self,)

    def channel(self, diagram: Diagram) -> Channel:
        return Channel()

    @property
    def region(self) -> PoleRegion:
        return PoleRegion()

    def on(self, diagram: Diagram) -> Criterion:
        """What it measures on a diagram, as exact data."""
        channel = self.channel(diagram)
        cut, where = diagram.equivalent_cut(channel), subset_of(diagram, self.where)
        return Criterion(self.measure, channel, self.region, equivalent_cut=cut, where=where)

    def as_measure(self, loop: ExactLoop, limit: float = math.inf) -> base.Measure:
        """How its value is computed on this loop. `limit` is finite if it is required."""
        raise NotImplementedError

    @property
    def implies_stability(self) -> bool:
        """Whether a finite value says that the whole closed diagram is stable, on the whole set."""
        return self.where is None

    def describe_loop(self, label: str) -> str:
        """What is unstable if this goal's own loop is, for a message."""
        return "loop"

    @property
    def has_exact_form(self) -> bool:
        """Whether it is measured with true delays. Otherwise it is for their Padé filters."""
        return self.region.is_half_plane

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
        return self.region.pieces(level, period)

    def gauges(self, period: float) -> Sequence[regions.Gauge]:
        """The value, as a proof sees it, is the largest of these over the poles."""
        return self.pieces(0.0, period)

    def as_measure(self, loop: ExactLoop, limit: float = math.inf) -> base.Measure:
        return PoleDistance(self.gauges(loop.period), self.unit(loop.period))

    def unit(self, period: float) -> float | None:
        """The distance that counts as large, if the goal has one of its own."""
        return None

    def value(self, poles: regions.Poles, period: float) -> float:
        return float((np.abs(poles) if period else poles.real).max(initial=-math.inf))


@dataclass(frozen=True, kw_only=True, eq=False)
class Stability(PoleGoal):
    """The loop is stable. This is always required, so it never needs to be asked for.

    Parameters
    ----------
    where
        As for `Hinf`.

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
class Weighted(Goal):
    """A goal of which `weight` times the value is minimized, or must be below `max`."""

    can_be_negative: ClassVar[bool] = False
    weight: SystemLike = 1.0
    max: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weight=self._read_weight())
        if self.max is not None:
            is_signed = self.measure == "poles" or self.can_be_negative
            self._set(max=(number if is_signed else positive)(self.max, "max"))

    def _read_weight(self) -> object:
        return positive(self.weight, "weight")

    @property
    def importance(self) -> float:
        return self.weight if isinstance(self.weight, float) else 1.0

    def limit(self, period: float) -> float:
        return math.inf if self.max is None else unweighted(self.max, self.importance)


def read_band(band: object) -> tuple[float, float]:
    low, high = interval(band, "band")
    if not 0 <= low < high:
        raise InputError("band needs [low, high] in rad/s, with 0 <= low < high.")
    return low, high


def unweighted(limit: float, weight: float) -> float:
    """The limit on a value whose product with `weight` is limited, rounded down."""
    if (nearest := limit / weight) == math.inf:
        return nearest
    safe = Fraction(nearest) * Fraction(weight) <= limit
    return nearest if safe else math.nextafter(nearest, -math.inf)


@dataclass(frozen=True, kw_only=True, eq=False)
class Response(Goal):
    """A goal on the response to some inputs, with the signals in `open` held at zero."""

    signal_keys: ClassVar[tuple[str, ...]] = ("inputs", "outputs", "open")
    open: SignalList | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = (key for key in self.signal_keys if getattr(self, key, None) is not None)
        self._set(**{key: tuple(listed(getattr(self, key))) for key in given})

    @property
    def implies_stability(self) -> bool:
        return super().implies_stability and not self.open

    def describe_loop(self, label: str) -> str:
        return (
            f"loop of {label}, with {', '.join(listed(self.open))} open," if self.open else "loop"
        )

    def opened(self, diagram: Diagram) -> tuple[str, ...]:
        return diagram.opened(self.open) if self.open else ()


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyGoal(Goal):
    """An H2 norm or, with a cost on the loop's states, its square."""

    measure: ClassVar[Literal["energy"]] = "energy"

    def as_measure(self, loop: ExactLoop, limit: float = math.inf) -> base.Measure:
        if loop.transient:  # as with true delays
            return TimeFigure(loop.transient, (loop.size("z"), loop.size("w")))
        return Energy(squared=loop.initial is not None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Peak(Response):
    """A peak gain, over all frequencies or a `band`. `mu` makes it μ for robust performance."""

    measure: ClassVar[Literal["peak"]] = "peak"
    band: Sequence[float] | None = None
    mu: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mu is not None:
            self._set(mu=flag(self.mu, "mu"))
        if self.band is not None:
            self._set(band=read_band(self.band))

    def as_measure(self, loop: ExactLoop, limit: float = math.inf) -> base.Measure:
        return over_frequency(loop, limit)

    def performance(self, diagram: Diagram) -> str:
        """The kind of block that closes z to w: see `Criterion`."""
        return "mu" if self.mu and diagram.uncertain_blocks else "gain"

    def on(self, diagram: Diagram) -> Criterion:
        band = None if self.band is None else (self.band[0], self.band[1])
        return replace(super().on(diagram), band=band, performance=self.performance(diagram))
