"""Peak gains of a loop that is cut at some signals. They need no augmented plant."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

from certune.algebra.expression import parse
from certune.algebra.factored import Factored
from certune.algebra.polynomial import ONE, Rational
from certune.equations.interconnection import Channel
from certune.errors import InputError
from certune.model.arguments import SystemLike
from certune.model.diagram.diagram import Diagram
from certune.model.formula import Formula
from certune.model.goals.goals import Peak
from certune.model.inputs import SignalList, choice, located, positive, shown
from certune.model.weights import is_number, ratio, read_weights, transfers


@dataclass(frozen=True, kw_only=True, eq=False)
class LoopGoal(Peak):
    """A disturbance is added to the signals `at`. S leads to the sum, and T to the loop's part."""

    signal_keys: ClassVar[tuple[str, ...]] = ("at", "inputs", "outputs", "open")
    at: SignalList | None = None

    def around(self, diagram: Diagram, *, upstream: bool = False) -> Channel:
        """The channel of S or, with `upstream`, of T."""
        cut = diagram.loop_at(self.at, opened := self.opened(diagram))
        return Channel(cut, cut, upstream=upstream, open=opened)


@dataclass(frozen=True, kw_only=True, eq=False)
class Shaped(LoopGoal):
    weight: SystemLike = 1.0
    max: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(weight=read_weights(self.weight, "weight"))
        if self.max is not None:
            self._set(max=positive(self.max, "max"))

    def limit(self, period: float) -> float:
        return math.inf if self.max is None else self.max

    def unweighted(self, diagram: Diagram) -> Channel:
        return self.around(diagram)

    def channel(self, diagram: Diagram) -> Channel:
        channel = self.unweighted(diagram)
        size = len(channel.outputs)
        weights = transfers(self.weight, "weight", size, diagram.dt, diagram.symbols, diagram.known)
        return channel._replace(weights=weights)


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensitivity(Shaped):
    """The peak of ``W S``, where S leads from a reference, or a disturbance on `y`, to the error.

    Parameters
    ----------
    weight : float, transfer function or list of them
        W: one for all signals, or one for each. A transfer function is an expression in `s`, a
        python-control system or ``{"num": [...], "den": [...]}``. It may integrate or be improper
        if the product stays finite.
    max : float, optional
        The limit, when it is required. ``Sensitivity(max=1.6)`` limits the peak sensitivity.
    at : str or list of str
        The signals at which the loop is cut. With a plant, "input" or "output" (the default).
    open, band, mu, where
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.Sensitivity(max=1.6)
    >>> result = certune.analyze(1 / (certune.s**2 + 2 * certune.s), {"Kp": 1}, goal)
    >>> round(result.goals[0].worst, 3)
    1.155
    """

    name: ClassVar[str] = "sensitivity"


@dataclass(frozen=True, kw_only=True, eq=False)
class ComplementarySensitivity(Shaped):
    """The peak of ``W T``, where ``T = I − S`` leads from a reference to `y`.

    Parameters
    ----------
    weight, max, at, open, band, mu, where
        As for `Sensitivity`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.ComplementarySensitivity(weight=certune.s / 4)
    >>> result = certune.analyze(1 / (certune.s + 1), {"Kp": 2, "Ki": 2}, goal)
    >>> round(result.goals[0].worst, 3)
    0.5
    """

    name: ClassVar[str] = "complementary-sensitivity"

    def unweighted(self, diagram: Diagram) -> Channel:
        return self.around(diagram, upstream=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class ControlEffort(Shaped):
    """The peak of ``W K S``, from a reference to `u`.

    Parameters
    ----------
    outputs : str or list of str, optional
        In a diagram, where the effort is measured: at the outputs of the tuned blocks by default.
    weight, max, at, open, band, mu, where
        As for `Sensitivity`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.ControlEffort()
    >>> result = certune.analyze(1 / (certune.s + 1), {"Kp": 2, "Ki": 2}, goal)
    >>> round(result.goals[0].worst, 3)
    2.0
    """

    name: ClassVar[str] = "control-effort"
    outputs: SignalList | None = None

    def unweighted(self, diagram: Diagram) -> Channel:
        return Channel(*diagram.effort(self.at, self.outputs), open=self.opened(diagram))


@dataclass(frozen=True, kw_only=True, eq=False)
class LoadDisturbance(Shaped):
    """The peak of ``W S G``, from a load on `u` to `y`.

    Parameters
    ----------
    outputs : str or list of str, optional
        In a diagram, where the response is measured. The load is added to `at`.
    weight, max, at, open, band, mu, where
        As for `Sensitivity`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.LoadDisturbance()
    >>> result = certune.analyze(1 / (certune.s + 1), {"Kp": 2, "Ki": 2}, goal)
    >>> round(result.goals[0].worst, 3)
    0.333
    """

    name: ClassVar[str] = "load-disturbance"
    outputs: SignalList | None = None

    def unweighted(self, diagram: Diagram) -> Channel:
        return Channel(*diagram.load(self.at, self.outputs), open=self.opened(diagram))


@dataclass(frozen=True, kw_only=True, eq=False)
class DiskMargin(LoopGoal):
    """The balanced disk margin α. The value is ``1/α``: the peak of S − I/2, or of its μ.

    Minimizing it makes the margin as large as possible. To require a margin, give any of `min`,
    `gain_db` and `phase_deg`.

    Parameters
    ----------
    min : float, optional
        The least α.
    gain_db, phase_deg : float, optional
        The disk must reach this change of gain, up and down, and this change of phase.
    structure : {"diagonal", "full"}, optional
        At several signals each varies by itself, by default. "full" also couples them, which makes
        the margin depend on their units.
    at, open, band, where
        As for `Sensitivity`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.DiskMargin(gain_db=6, phase_deg=45)
    >>> certune.analyze(1 / (certune.s + 1) ** 2, {"Kp": 1, "Ki": 0.5}, goal).status
    'proved'
    """

    name: ClassVar[str] = "disk-margin"
    min: float | None = None
    gain_db: float | None = None
    phase_deg: float | None = None
    structure: str | None = None
    mu: None = field(default=None, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, below in (("min", math.inf), ("gain_db", 200), ("phase_deg", 180)):
            if getattr(self, name) is not None:
                self._set(**{name: positive(getattr(self, name), name, below=below)})
        if self.structure is not None:
            self._set(structure=choice(self.structure, "structure", ("diagonal", "full")))

    def limit(self, period: float) -> float:
        gain = 10 ** ((self.gain_db or 0) / 20)
        by_phase = 2 * math.tan(math.radians(self.phase_deg or 0) / 2)
        size = max(self.min or 0, 2 * (gain - 1) / (gain + 1), by_phase)
        return (1 - 1e-12) / size if size else math.inf

    def with_limit(self, limit: float | None) -> Self:
        return replace(self, min=limit and float(f"{1 / limit:.12g}"), gain_db=None, phase_deg=None)

    def performance(self, diagram: Diagram) -> str:
        several = len(diagram.cut(self.at)) > 1
        return "diagonal" if several and self.structure != "full" else "gain"

    def channel(self, diagram: Diagram) -> Channel:
        return self.around(diagram)._replace(reference=Factored(Rational.term(0.5)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Tracking(LoopGoal):
    """The peak of the tracking error, weighted by ``(s/peak + bandwidth)/(s + bandwidth · error)``.

    When it is required, that peak must stay below 1. In discrete time s is Tustin's.

    Parameters
    ----------
    bandwidth : float
        In radians per unit of time.
    error : float
        The relative steady-state error. 0 needs integral action.
    peak : float
        The largest sensitivity.
    inputs, outputs : str or list of str, optional
        The references r and the signals y that follow them. The error is then ``r − y``, and
        without them it is S.
    at, open, band, mu, where
        As for `Sensitivity`.

    Examples
    --------
    >>> import certune
    >>> goal = certune.Tracking(bandwidth=1.5, error=0)
    >>> result = certune.analyze(1 / (certune.s + 1), {"Kp": 2, "Ki": 2}, goal)
    >>> round(result.goals[0].worst, 3)
    0.75
    """

    name: ClassVar[str] = "tracking"
    default_limit: ClassVar[float] = 1.0
    bandwidth: float | str | Formula
    error: float = 0.01
    peak: float = 2.0
    inputs: SignalList | None = None
    outputs: SignalList | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            bandwidth=positive(self.bandwidth, "bandwidth")
            if is_number(self.bandwidth)
            else str(self.bandwidth),
            error=positive(self.error, "error", zero=True, below=1),
            peak=positive(self.peak, "peak"),
        )
        if self.peak < 1:
            raise InputError(f"peak is {shown(self.peak)}, but S tends to 1. Give 1 or more.")

    def channel(self, diagram: Diagram) -> Channel:
        if self.inputs is None and self.outputs is None:
            channel = self.around(diagram)
        else:
            channel = following(diagram, self.inputs, self.outputs, self.at)
            channel = channel._replace(reference=Factored(ONE), open=self.opened(diagram))
        with located("bandwidth"):
            bandwidth = parse(str(self.bandwidth), diagram.symbols)
        for name in sorted(bandwidth.names - diagram.known):
            raise InputError(f"bandwidth depends on {name}, which is neither tuned nor measured.")
        sides = [
            [bandwidth, ONE / Rational.term(self.peak)],
            [bandwidth * Rational.term(self.error), ONE],
        ]
        if diagram.dt:
            half = Rational.term(diagram.period / 2)
            sides = [[low * half - high, high + low * half] for low, high in sides]
        return channel._replace(weights=(ratio(*sides),) * len(channel.outputs))


def following(diagram: Diagram, references: object, followers: object, at: object) -> Channel:
    """The channel from a goal's references to the outputs that should follow them."""
    if references is None or followers is None or at is not None:
        raise InputError("it needs both inputs and outputs, or else at. Give one of those forms.")
    inputs, outputs = diagram.named(references, "inputs"), diagram.named(followers, "outputs")
    if len(inputs) != len(outputs):
        raise InputError(
            f"it has {len(inputs)} inputs and {len(outputs)} outputs. Give as many of each."
        )
    return Channel(inputs, outputs)
