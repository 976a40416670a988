"""The distance of a step response from that of a reference model."""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import ClassVar

from certune.algebra.delayed import parse_transfer
from certune.algebra.factored import Factored, expanded
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.sparse import solve
from certune.equations.interconnection import Channel
from certune.equations.weighting import integrator, is_stable
from certune.errors import InputError
from certune.model.arguments import SystemLike
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import EnergyGoal, Response, Weighted
from certune.model.goals.loop_goals import following
from certune.model.inputs import SignalList, located
from certune.model.weights import read_weights, transfers

_MOST_POLES = 10


@dataclass(frozen=True, kw_only=True, eq=False)
class StepTracking(Response, Weighted, EnergyGoal):
    """The L2 distance of the step response from a reference model's, over that model's own error.

    Parameters
    ----------
    reference : transfer function
        Stable, and with a steady-state gain of 1. It may have a delay.
    inputs, outputs : str or list of str, optional
        The references and the signals that follow them. Without them the response is that of T.
    weight : float
        The factor on this goal's value.
    max : float, optional
        The limit, when it is required.
    at, open, where
        As for `Sensitivity`.

    Examples
    --------
    >>> import certune
    >>> s = certune.s
    >>> goal = certune.StepTracking(reference=1 / (s + 1))
    >>> round(certune.analyze(1 / s, {"Kp": 2}, goal).goals[0].worst, 3)
    0.408
    """

    name: ClassVar[str] = "step-tracking"
    signal_keys: ClassVar[tuple[str, ...]] = ("at", "inputs", "outputs", "open")
    reference: SystemLike
    inputs: SignalList | None = None
    outputs: SignalList | None = None
    at: SignalList | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(reference=read_weights(self.reference, "reference"))

    def channel(self, diagram: Diagram) -> Channel:
        discrete = bool(diagram.dt)
        model, lag = _without_delay(self.reference, diagram)
        step = Factored(ONE, (), (integrator(discrete),))
        model = _settling_at_one(model, discrete)
        if self.inputs is None and self.outputs is None:
            cut = diagram.loop_at(self.at, self.opened(diagram))
            channel = Channel(cut, cut, upstream=True)
            model = -model  # what comes back to the cut is −T
            own_error = (Factored(ONE) + model) * step
        else:
            channel = following(diagram, self.inputs, self.outputs, self.at)
            own_error = (Factored(ONE) + -model) * step
        size = len(channel.outputs)
        energy = _energy(own_error, discrete) + lag.numerator({})  # the error is 1 until then
        factor = (1 + 1e-15) / math.sqrt(size * energy)
        weight = Factored(Rational.term(factor)) * step
        return channel._replace(
            reference=model, weights=(weight,) * size, open=self.opened(diagram), lag=lag
        )


def _without_delay(reference: object, diagram: Diagram) -> tuple[Factored, Rational]:
    text, *others = read_weights(reference, "reference")
    if isinstance(text, str) and not others and not diagram.dt:
        with located("reference"):
            terms = parse_transfer(text, diagram.symbols, False).terms
        if len(terms) == 1 and (terms[0][0].constant or 0) > 0 and not terms[0][1].names:
            return terms[0][1], terms[0][0]
    return transfers(reference, "reference", 1, diagram.dt, diagram.symbols)[0], ZERO


def _settling_at_one(model: Factored, discrete: bool) -> Factored:
    """Decimals such as those of 0.1/(z − 0.9) are not exact, so a gain this near to 1 is made 1."""
    gain = model.gain
    if model.poles and model.excess <= 0 and is_stable(model, discrete):
        top, bottom = (expanded(side) for side in (model.zeros, model.poles))
        gain *= sum(top, ZERO) / sum(bottom, ZERO) if discrete else top[0] / bottom[0]
        if abs(gain.numerator({}) - 1) < 1e-9 and len(bottom) <= _MOST_POLES + 1:
            return Factored(model.gain / gain, model.zeros, model.poles)
    raise InputError(
        f"reference must be stable and proper, with 1 to {_MOST_POLES} poles and a steady-state "
        'gain of 1. For a time constant of 2, write "1/(2*s + 1)".'
    )


def _energy(system: Factored, discrete: bool) -> Fraction:
    """The squared H2 norm of a stable, strictly proper system, exactly."""
    num, den = expanded(system.zeros), expanded(system.poles)
    states = range(len(den) - 1)
    A = [{i + 1: ONE} for i in states[:-1]] + [{j: -den[j] for j in states if den[j]}]
    lyapunov: dict[tuple[int, int], dict[tuple[int, int], Rational]] = {}
    for i, j in product(states, states):
        row: defaultdict[tuple[int, int], Rational] = defaultdict(lambda: ZERO)
        if discrete:
            terms = [((k, m), a * b) for k, a in A[i].items() for m, b in A[j].items()]
            terms.append(((i, j), -ONE))
        else:
            terms = [((k, j), a) for k, a in A[i].items()] + [((i, k), a) for k, a in A[j].items()]
        for at, entry in terms:
            row[at] += entry
        lyapunov[i, j] = {at: entry for at, entry in row.items() if entry}
    gramian = solve(lyapunov, {(states[-1], states[-1]): -ONE}, work=10**7) or {}
    pairs = product(enumerate(num), repeat=2)
    energy = sum((a * b * gramian.get((i, j), ZERO) for (i, a), (j, b) in pairs), ZERO)
    if not energy:
        raise InputError("reference is 1, which has no error of its own. Give it a time constant.")
    return (energy * system.gain * system.gain).numerator({})
