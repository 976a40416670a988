"""Goals that hold the loop gain to a shape."""

import math
from dataclasses import dataclass, field, fields
from typing import ClassVar

from certune.algebra.factored import Factored
from certune.algebra.polynomial import Rational
from certune.equations.interconnection import Channel
from certune.errors import InputError
from certune.model.arguments import SystemLike
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import Goal, Weighted
from certune.model.goals.loop_goals import LoopGoal
from certune.model.weights import read_weights, transfers

_SLACK = math.nextafter(10**-0.1, 1)  # a tenth of a decade, rounded to the safe side


@dataclass(frozen=True, kw_only=True, eq=False)
class GainProfile(LoopGoal, Weighted):
    default_limit: ClassVar[float] = 1.0
    shape: SystemLike
    slack: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(shape=read_weights(self.shape, "shape"))

    def shaped(self, diagram: Diagram, *, upper: bool) -> Channel:
        channel = self.around(diagram, upstream=upper)
        shapes = transfers(self.shape, "shape", len(channel.outputs), diagram.dt, diagram.symbols)
        if not all(shape.gain for shape in shapes):
            raise InputError('shape is zero. Give a loop gain, such as "2/s" for a crossover at 2.')
        weights = (shape.inverse() if upper else shape for shape in shapes)
        factor = Factored(Rational.term(self.slack))
        return channel._replace(weights=tuple(factor * weight for weight in weights))


@dataclass(frozen=True, kw_only=True, eq=False)
class MinLoopGain(GainProfile):
    """The peak of ``S · shape``, which is below 1 about where the loop gain exceeds `shape`.

    Parameters
    ----------
    shape, weight, max, at, open, band, mu, where
        As for `LoopShape`.

    Examples
    --------
    >>> import certune
    >>> s = certune.s
    >>> goal = certune.MinLoopGain(shape=1 / s)
    >>> round(certune.analyze(1 / (s + 1), {"Kp": 2, "Ki": 2}, goal).goals[0].worst, 3)
    0.5
    """

    name: ClassVar[str] = "min-loop-gain"

    def channel(self, diagram: Diagram) -> Channel:
        return self.shaped(diagram, upper=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class MaxLoopGain(GainProfile):
    """The peak of ``T / shape``, which is below 1 about where the loop gain is under `shape`.

    Parameters
    ----------
    shape, weight, max, at, open, band, mu, where
        As for `LoopShape`.

    Examples
    --------
    >>> import certune
    >>> s = certune.s
    >>> goal = certune.MaxLoopGain(shape=10 / s)
    >>> round(certune.analyze(1 / (s + 1), {"Kp": 2, "Ki": 2}, goal).goals[0].worst, 3)
    0.2
    """

    name: ClassVar[str] = "max-loop-gain"

    def channel(self, diagram: Diagram) -> Channel:
        return self.shaped(diagram, upper=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class LoopShape(GainProfile):
    """The larger of the peaks of ``S · shape`` and ``T / shape``, over 10^0.1.

    Below 1, the loop gain follows `shape` to about a tenth of a decade.

    Parameters
    ----------
    shape : transfer function or list of them
        The wanted loop gain: one for all signals, or one for each.
    weight : float
        The factor on this goal's value.
    max : float, optional
        The limit, when it is required: 1 by default.
    at, open, band, mu, where
        As for `Sensitivity`.

    Examples
    --------
    >>> import certune
    >>> s = certune.s
    >>> goal = certune.LoopShape(shape=2 / s)
    >>> round(certune.analyze(1 / (s + 1), {"Kp": 2, "Ki": 2}, goal).goals[0].worst, 3)
    0.794
    """

    name: ClassVar[str] = "loop-shape"

    def parts(self) -> tuple[Goal, ...]:
        given = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        parts = MinLoopGain(**given), MaxLoopGain(**given)
        for part in parts:
            part._set(slack=_SLACK)
        return parts
