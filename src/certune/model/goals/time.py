"""Goals in time: figures of the response to a step, an impulse or a ramp."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import ClassVar, Literal, get_args

from certune.algebra.factored import Factored
from certune.algebra.polynomial import Rational
from certune.equations.criterion import Criterion
from certune.equations.interconnection import Channel
from certune.equations.loop import ExactLoop
from certune.equations.transient import Curve, Signal, Transient, TransientKind
from certune.equations.weighting import integrator
from certune.errors import InputError
from certune.measures.base import Measure
from certune.measures.time import TimeFigure
from certune.measures.time_figures import Cause
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.two_blocks import TwoBlocks
from certune.model.goals.goals import Response, Weighted
from certune.model.inputs import SignalList, choice, interval, listed, number, positive, shown

TIME = "time"  # in a result's `at`, beside the parameters


@dataclass(frozen=True, kw_only=True, eq=False)
class TimeGoal(Response, Weighted):
    """The worst figure of the responses from rest, from each input alone to each output."""

    name: ClassVar[TransientKind]
    measure: ClassVar[Literal["time"]] = "time"
    inputs: SignalList | None = None
    outputs: SignalList | None = None
    signal: Signal = "step"
    size: float = 1.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            signal=choice(self.signal, "signal", get_args(Signal)), size=number(self.size, "size")
        )
        if not self.size:
            raise InputError("size is 0, so nothing would move. Give another number.")

    @property
    def transient(self) -> Transient:
        """What it takes of a response, for an input as the user names it."""
        keys = {each.name for each in fields(Transient)}
        given = {key: value for key, value in vars(self).items() if key in keys}
        return Transient(self.name, **{k: v for k, v in given.items() if v is not None})

    def channel(self, diagram: Diagram) -> Channel:
        """A ramp's response is the integral of a step's, and the equations cancel that pole."""
        channel = self._signed_channel(diagram)[0]
        if self.signal != "ramp":
            return channel
        gain, pole = Rational.term(diagram.period or 1), integrator(bool(diagram.dt))
        return channel._replace(weights=(Factored(gain, (), (pole,)),) * len(channel.outputs))

    def on(self, diagram: Diagram) -> Criterion:
        if any(each.name == TIME for each in diagram.parameters):
            raise InputError(f"its result names a {TIME}, and so does a parameter. Rename that.")
        if self.signal == "impulse" and self.transient.is_relative:
            raise InputError(self.without_value("returns"))
        size = self.size * self._signed_channel(diagram)[1]
        signal: Signal = "step" if self.signal == "ramp" else self.signal
        transient = replace(self.transient, size=size, signal=signal)
        return replace(super().on(diagram), transient=transient)

    def as_measure(self, loop: ExactLoop, limit: float = math.inf) -> Measure:
        assert loop.transient is not None
        return TimeFigure(loop.transient, (loop.size("z"), loop.size("w")))

    def without_value(self, cause: Cause) -> str:
        """Why it has no finite value, and what to write instead."""
        if cause == "grows":
            return (
                "the response to a ramp grows without bound, since nothing in the loop brings that "
                "to a step back to 0. Make outputs the error, and give the loop integral action; "
                'or use signal = "step".'
            )
        if cause == "passes":
            return (
                "the impulse reaches an output directly, through a feedthrough, and is infinite "
                'there. Name outputs behind a lag, or use signal = "step".'
            )
        if cause == "creeps":
            return "the response only tends to its final value. End limits below 1, as at 0.9."
        advice = "Use 'peak', 'envelope', or 'settling-time' with a level"
        if self.name == "settling-time":
            advice = "Give the band as an absolute level"
        return (
            f"'{self.name}' is measured in fractions of the final value, and a response to this "
            f"{self.signal} returns to 0. {advice}; or name inputs and outputs that follow them."
        )

    def _signed_channel(self, diagram: Diagram) -> tuple[Channel, int]:
        """The channel, and the factor on its response.

        With a plant, K reads y − r. So r is minus a disturbance that is added to y, y itself is
        read before that sum, and e is minus the sum.
        """
        opened = self.opened(diagram)
        if not isinstance(diagram, TwoBlocks):
            inputs, outputs = diagram.norm_inputs(self.inputs), diagram.norm_outputs(self.outputs)
            return Channel(inputs, outputs, open=opened), 1
        inputs, is_setpoint = _named(diagram, self.inputs, "inputs", "r", default="r")
        outputs, is_error = _named(diagram, self.outputs, "outputs", "e", default="y")
        is_load = {*inputs} <= {*diagram.groups["u"]}  # then the output u is the controller's
        upstream = is_load or (is_setpoint and not is_error)
        channel = Channel(inputs, outputs, upstream=upstream, open=opened)
        return channel, 1 if is_setpoint == is_error else -1


def _named(
    diagram: TwoBlocks, given: SignalList | None, key: str, alias: str, default: str
) -> tuple[tuple[str, ...], bool]:
    """A plant's signals, and whether they are named by the `alias` that stands for y."""
    names, y = listed(default if given is None else given), diagram.groups["y"]
    aliases = {alias: y} | {f"{alias}[{index}]": (name,) for index, name in enumerate(y)}
    own = {name for group in diagram.plant.names.values() for name in group if given is not None}
    found = [aliases[n] for n in names if isinstance(n, str) and n in aliases.keys() - own]
    if not found:
        return diagram.named(names, key), False
    if len(found) < len(names):
        raise InputError(f"{key} has {alias} beside other signals. Write a goal for each.")
    return tuple(dict.fromkeys(name for group in found for name in group)), True


@dataclass(frozen=True, kw_only=True, eq=False)
class Overshoot(TimeGoal):
    """How far the response passes its final value, as a fraction of that value.

    Like every goal in time, it is the worst over each input alone and each output, from rest. The
    final value is each plant's own. In discrete time only the samples count.

    Parameters
    ----------
    inputs, outputs : str or list of str, optional
        Signals by name. With a plant, "r" is a setpoint (K reads ``y − r``), "e" is ``r − y``, an
        input "u" is a load, and the default is from "r" to "y".
    signal : {"step", "impulse", "ramp"}
        What is applied at t = 0.
    size : float
        The step's height, the impulse's area or the ramp's slope.
    weight : float
        The factor on this goal's value.
    max : float, optional
        The limit, when it is required.
    open : list of str, optional
        Signals that are held at zero while this goal is measured.
    where : dict, optional
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> plant = 1 / (certune.s**2 + certune.s)
    >>> round(certune.analyze(plant, {"Kp": 1}, certune.Overshoot()).goals[0].worst, 3)
    0.163
    """

    name: ClassVar[TransientKind] = "overshoot"


@dataclass(frozen=True, kw_only=True, eq=False)
class Undershoot(TimeGoal):
    """How far the response goes the wrong way, as a fraction of its final value.

    Parameters
    ----------
    inputs, outputs, signal, size, weight, max, open, where
        As for `Overshoot`.

    Examples
    --------
    >>> import certune
    >>> plant = (1 - certune.s) / (certune.s + 1) ** 2
    >>> round(certune.analyze(plant, {"Kp": 1}, certune.Undershoot()).goals[0].worst, 3)
    0.522
    """

    name: ClassVar[TransientKind] = "undershoot"


@dataclass(frozen=True, kw_only=True, eq=False)
class SettlingTime(TimeGoal):
    """The last time at which the response is outside a band about its final value.

    Parameters
    ----------
    within : float, optional
        Half the band's width, as a fraction of the final value; 0.02 by default.
    level : float, optional
        The same in the output's units, as a response that returns to 0 needs it.
    inputs, outputs, signal, size, weight, max, open, where
        As for `Overshoot`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.SettlingTime(within=0.05)
    >>> round(certune.analyze(1 / certune.s, {"Kp": 1}, goal).goals[0].worst, 3)
    2.996
    """

    name: ClassVar[TransientKind] = "settling-time"
    within: float | None = None
    level: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.within is not None and self.level is not None:
            raise InputError("within and level both give the band. Keep one.")
        if self.within is not None:
            self._set(within=positive(self.within, "within (a fraction)", below=1))
        if self.level is not None:
            self._set(level=positive(self.level, "level"))


@dataclass(frozen=True, kw_only=True, eq=False)
class RiseTime(TimeGoal):
    """The time from first reaching one fraction of the final value to first reaching another.

    Parameters
    ----------
    limits : (low, high)
        The two fractions. A 0 means from the step itself.
    inputs, outputs, signal, size, weight, max, open, where
        As for `Overshoot`.

    Examples
    --------
    >>> import certune
    >>> round(certune.analyze(1 / certune.s, {"Kp": 1}, certune.RiseTime()).goals[0].worst, 3)
    2.197
    """

    name: ClassVar[TransientKind] = "rise-time"
    limits: Sequence[float] = (0.1, 0.9)

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = interval(self.limits, "limits")
        if not 0 <= low < high <= 1:
            raise InputError("limits needs two fractions [low, high], with 0 <= low < high <= 1.")
        self._set(limits=(low, high))


@dataclass(frozen=True, kw_only=True, eq=False)
class Peak(TimeGoal):
    """The largest magnitude of the response, such as the effort that a step takes.

    Parameters
    ----------
    window : (start, end)
        Only these times count.
    inputs, outputs, signal, size, weight, max, open, where
        As for `Overshoot`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.Peak(outputs="u", size=5)
    >>> round(certune.analyze(1 / certune.s, {"Kp": 2}, goal).goals[0].worst, 3)
    10.0
    """

    name: ClassVar[TransientKind] = "peak"
    window: Sequence[float] = (0.0, math.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        start, end = interval(self.window, "window")
        if start < 0:
            raise InputError("window needs [start, end], with 0 <= start <= end.")
        self._set(window=(start, end))

    def on(self, diagram: Diagram) -> Criterion:
        (start, end), period = self.window, diagram.period
        if period and math.ceil(start / period - 1e-9) > end / period + 1e-9:
            raise InputError(f"window holds no sample, as they are {period:g} apart. Widen it.")
        return super().on(diagram)


@dataclass(frozen=True, kw_only=True, eq=False)
class IAE(TimeGoal):
    """The integral of the response's distance from its final value.

    Parameters
    ----------
    inputs, outputs, signal, size, weight, max, open, where
        As for `Overshoot`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.IAE(inputs="u")
    >>> round(certune.analyze(1 / (certune.s + 1), {"Kp": 2, "Ki": 2}, goal).goals[0].worst, 3)
    0.5
    """

    name: ClassVar[TransientKind] = "iae"


@dataclass(frozen=True, kw_only=True, eq=False)
class Envelope(TimeGoal):
    """The largest distance of the response outside two curves. Below 0 it is inside them.

    Parameters
    ----------
    lower, upper : list of (time, value)
        Linear between the points and constant beyond them, and not scaled by `size`. Two points
        at one time make a jump. One of the curves may be left out.
    max : float, optional
        The limit when it is required; 0 by default.
    inputs, outputs, signal, size, weight, open, where
        As for `Overshoot`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.Envelope(lower=[[0, -0.1], [3, 0.9]], upper=[[0, 1.1]], max=0)
    >>> result = certune.analyze(1 / certune.s, {"Kp": 1}, goal)
    >>> round(result.goals[0].worst, 3), result.goals[0].at
    (-0.05, {'time': 3.0})
    """

    name: ClassVar[TransientKind] = "envelope"
    default_limit: ClassVar[float] = 0.0
    can_be_negative: ClassVar[bool] = True
    lower: Sequence[Sequence[float]] | None = None
    upper: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = [key for key in ("lower", "upper") if getattr(self, key) is not None]
        if not given:
            raise InputError("it needs a curve. Give lower or upper, as [[time, value], ...].")
        self._set(**{key: _read_curve(getattr(self, key), key) for key in given})


def _read_curve(given: object, key: str) -> Curve:
    points = [listed(point) for point in listed(given)]
    if not points or any(len(point) != 2 for point in points):
        raise InputError(f"{key} is {shown(given)}. Give points, as [[time, value], ...].")
    curve = tuple(
        (positive(time, f"a time in {key}", zero=True), number(value, key))
        for time, value in points
    )
    if any(early > late for (early, _), (late, _) in pairwise(curve)):
        raise InputError(f"{key} goes back in time. List its points in order.")
    return curve


TIME_GOALS = Overshoot, Undershoot, SettlingTime, RiseTime, Peak, IAE, Envelope
