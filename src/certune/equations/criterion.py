"""What a goal measures on one diagram: a channel, or a region for the poles."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from certune.algebra.factored import VARIABLE, Factored
from certune.algebra.polynomial import ONE, Rational
from certune.equations.interconnection import Channel
from certune.equations.sets import Piece, Subset
from certune.equations.transient import Transient
from certune.errors import InputError
from certune.numerics import regions
from certune.numerics.arrays import Matrix

Measure = Literal["poles", "peak", "energy", "time"]


@dataclass(frozen=True)
class PoleRegion:
    """Where the poles lie when a goal's value is below a level.

    For "stability" and "abscissa" the level is the edge itself. A "fixed" region is the one that
    the other fields state, at any level, and a "relaxed" one is that region relaxed by the level.
    """

    kind: Literal["stability", "abscissa", "fixed", "relaxed"] = "stability"
    decay: float | None = None
    damping: float | None = None
    max_frequency: float | None = None
    disk: tuple[float, float] | None = None
    strip: float | None = None
    matrices: regions.Quadratic | None = None
    band: tuple[float, float] | None = None  # poles of other frequencies need only be stable

    @property
    def is_stated(self) -> bool:
        return self.kind in ("fixed", "relaxed")

    @property
    def is_half_plane(self) -> bool:
        """A loop around a delay has infinitely many poles, which only a half-plane can hold."""
        others = self.damping, self.max_frequency, self.disk, self.strip, self.matrices, self.band
        return not any(others)

    def pieces(self, level: float, period: float) -> list[regions.Region]:
        """Poles inside all of these have a value below `level`."""
        if not self.is_stated:
            return [regions.slower_than(level, period > 0)]
        factor = min(max(level, 1e-50), 1e50) * (1 - 1e-15) if self.kind == "relaxed" else 1.0
        stable = regions.stable(period > 0)
        pieces: list[regions.Wedge | regions.Disk | regions.Quadratic] = [
            regions.decaying(self.decay / factor, period) if self.decay else stable
        ]
        if self.damping:
            if not (damping := self.damping / factor) < 1:
                raise InputError(f"damping is {damping:g}, which no pole can exceed.")
            pieces += regions.damped(damping, period)
        if self.max_frequency:
            pieces.append(regions.below_frequency(self.max_frequency * factor, period))
        if self.disk:
            pieces.append(regions.Disk(self.disk[0], self.disk[1] * factor))
        if self.strip:
            pieces.append(regions.strip(self.strip * factor, period))
        if self.matrices:
            pieces.append(self.matrices)
        if not self.band:
            return [*pieces]
        low, high = self.band
        exempt: list[regions.Disk | regions.Quadratic] = []
        exempt += [regions.below_frequency(low, period)] if low else []
        exempt += [regions.above_frequency(high, period)] if high < math.inf else []
        return [stable, *(regions.Union((each, *exempt)) for each in pieces if each != stable)]


class QuadraticCost(NamedTuple):
    """The integral, or sum, of a form in a plant's states x, its controls u and the rates δx."""

    state: str  # the vector that is x
    control: str  # a signal of the vector that is u
    weight: Matrix
    starts: Matrix  # the plant's initial states, in columns


@dataclass(frozen=True, eq=False)
class Criterion:
    """One number that is measured on a loop. The default is its stability.

    A peak is the worst "gain" from w to z; or "mu" with a full block from z to w; or μ with a
    "diagonal" one. An energy is the `cost`, or else the H2 norm of the channel.
    """

    measure: Measure = "poles"
    channel: Channel = field(default_factory=Channel)
    region: PoleRegion = PoleRegion()
    band: tuple[float, float] | None = None  # in rad/s
    performance: str = "gain"
    cost: QuadraticCost | None = None
    alone: tuple[str, ...] | None = None  # only these blocks count, with nothing connected to them
    equivalent_cut: tuple[str, ...] = ()  # takes the channel's place under an ideal derivative
    where: Subset | None = None  # the part of the set that it is measured on
    piece: Piece | None = None  # of that part, for a proof where the loop holds functions
    transient: Transient | None = None  # what the measure "time" takes of the channel's response

    @property
    def implies_stability(self) -> bool:
        """Whether a finite value says that the whole closed diagram is stable, on the whole set."""
        is_changed = self.channel.open or self.channel.feedback
        return self.alone is None and self.where is None and not is_changed

    @property
    def has_exact_form(self) -> bool:
        """Whether it is measured with true delays. Otherwise it is for their Padé filters."""
        return self.cost is None and self.region.is_half_plane

    def in_steps(self, period: float) -> "Criterion":
        """The same, of a step response: that to an impulse is its derivative."""
        if self.transient and self.transient.signal == "step":
            return self
        slope = Factored(ONE, (VARIABLE,))
        if period:
            slope = Factored(ONE / Rational.term(period), ((-ONE, ONE),), (VARIABLE,))
        channel = self.channel
        weights = tuple(each * slope for each in channel.weights) or (slope,) * len(channel.outputs)
        transient = replace(self.transient or Transient("l2"), signal="step")
        channel = channel._replace(weights=weights)
        return replace(self, measure="time", channel=channel, transient=transient)

    @property
    def exact_part(self) -> "Criterion":
        """What the true loop must still meet, where this is for the Padé loop."""
        if self.region.kind == "fixed" and self.region.decay and not self.region.band:
            return replace(self, region=PoleRegion("fixed", self.region.decay))
        return Criterion()
