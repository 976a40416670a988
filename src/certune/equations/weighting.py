"""Apply a goal's weights, which may integrate, resonate or be improper."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from certune.algebra.factored import (
    VARIABLE,
    Factor,
    Factored,
    common_divisor,
    composed,
    degree,
    expanded,
    monic,
    quotient,
    without,
)
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.builder import Equations, Term
from certune.equations.calculus import differentiate, divide, integrate
from certune.errors import InputError

Band = tuple[float, float]
# A band, per sample in discrete time, on which a stable and proper weight may stand in.
Focus = Callable[[], Band]
_BEYOND = Fraction(1, 2**10)  # how far outside the band such a weight has its added pole
_RAISED = 1 + _BEYOND**2 / 2  # at least √(1 + _BEYOND²): it is no smaller in the band
_INTEGRATES = (
    "the weight integrates, but nothing in the loop makes the steady-state response zero, so no "
    "controller of this structure can make the value finite. Use integral action (a PID, or a "
    "block 1/s), or let the weight level off (s + 0.001 for s)."
)
_RESONATES = (
    "the weight has an undamped pole, but nothing in the loop makes the response zero there, so no "
    "controller of this structure can make the value finite. Put the same pole in a block of the "
    "loop, or give the weight a little damping."
)


class UncancelledPole(InputError):
    """A weight has a pole on the edge of stability, where its signal is not exactly zero."""

    def __init__(self, pole: complex, entries: Sequence[int], message: str) -> None:
        super().__init__(message)
        self.pole, self.entries = pole, entries

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


def weigh(
    equations: Equations, source: str, weights: Sequence[Factored], focus: Focus, hull: bool = True
) -> str:
    """The vector that is `source` with each entry through its weight.

    `hull` says whether the plants between the listed models count.
    """
    discrete, states = equations.discrete, len(equations.states)
    split = [without_integrators(weight, discrete) for weight in weights]
    weights = [weight for weight, _ in split]
    for entry, weight in enumerate(weights):
        weights[entry], resonances = _with_damping(weight, discrete)
        if not is_stable(weights[entry], discrete):
            raise InputError(
                "the weight has a pole that is not stable, and no controller can move it. Give a "
                "stable weight with the same gain."
            )
        for step, (damped, pole) in enumerate(resonances):
            name, variable = f"resonance {entry} {step}", (ONE if discrete else ZERO, ONE)
            top, bottom = composed(damped, variable), composed(pole, variable)
            if divide(equations, name, source, {entry: top}, bottom, hull=hull):
                source = name
            elif equations.channels["controls"] and focus()[0]:  # a search, with the gains open
                weights[entry] *= Factored(ONE, (damped,), (_damped(pole, discrete, _BEYOND),))
            else:
                raise UncancelledPole(roots((pole,))[0], [entry], _RESONATES)
    for step in range(max(count for _, count in split)):
        name, entries = f"integral {step}", [at for at, (_, n) in enumerate(split) if n > step]
        if integrate(equations, name, source, entries):
            source = name
        elif low := focus()[0]:
            leaky = _leaky_integrator(low, discrete)
            weights = [w * leaky if at in entries else w for at, w in enumerate(weights)]
        else:
            # Delays that cancel in the integral would not in its derivative, so that is avoided.
            lags = {
                at: (Rational.term(_speed(weights[at].zeros[0], discrete)), ONE)
                for at in entries
                if equations.delays and weights[at].excess > 0
            }
            tops = {at: lags.get(at, (ONE,)) for at in entries}
            if not divide(equations, name, source, tops, VARIABLE, hull=hull):
                raise UncancelledPole(complex(discrete), entries, _INTEGRATES)
            source = name
            for at, lag in lags.items():
                weights[at] *= Factored(ONE, (), (lag,))
    weighted = _improper(equations, source, weights, focus)
    equations.states = equations.states[states:] + equations.states[:states]
    return weighted


def _with_damping(weight: Factored, discrete: bool) -> tuple[Factored, list[tuple[Factor, Factor]]]:
    """The weight with its poles on the edge damped, and each such factor with and without that."""
    poles, resonances = [], []
    for pole in weight.poles:
        found = roots((pole,))
        if np.any(np.abs(found) > 0.999 if discrete else found.real > -0.001 * np.abs(found)):
            mirrored = pole[::-1] if discrete else composed(pole, (ZERO, -ONE))
            if len(edge := common_divisor(pole, mirrored)) > 1:
                resonances.append((_damped(edge, discrete, Fraction(1, 4)), edge))
                poles.append(resonances[-1][0])
                pole = quotient(pole, edge) or pole
        poles += [pole] * (len(pole) > 1)
    return Factored(weight.gain, weight.zeros, tuple(poles)), resonances


def _damped(pole: Factor, discrete: bool, damping: Fraction) -> Factor:
    """With its roots moved inwards, by about `damping` times their frequency."""
    step = Rational.term(damping * _speed(pole, discrete))
    return monic(composed(pole, (ZERO, ONE + step) if discrete else (step, ONE)))


def _speed(factor: Factor, discrete: bool) -> Fraction:
    """A power of 2 near the frequency of its roots, which is the same on every machine."""
    size = sum(term.numerator({}) for term in (factor if discrete else factor[:1]))
    bits = size.numerator.bit_length() - size.denominator.bit_length()
    return Fraction(2) ** (bits // (len(factor) - 1))


def _leaky_integrator(low: float, discrete: bool) -> Factored:
    if not discrete:
        return Factored(
            Rational.term(_RAISED), (), ((Rational.term(_BEYOND * Fraction(low)), ONE),)
        )
    # Here |z − 1| > low/2, and |z − 1 + leak|² = (1 − leak) |z − 1|² + leak².
    leak = _BEYOND**2 * Fraction(min(low, 1.0))
    return Factored(Rational.term(_RAISED), (), ((Rational.term(leak - 1), ONE),))


def _improper(equations: Equations, source: str, weights: Sequence[Factored], focus: Focus) -> str:
    """Filter by as much of each weight as is proper, and apply the other zeros as derivatives."""
    spare = [_spare_zeros(weight) for weight in weights]
    proper = [
        Factored(w.gain, without(w.zeros, z), w.poles) for w, z in zip(weights, spare, strict=True)
    ]
    vector = equations.diagonal_filter("filtered", proper, source)
    polynomials, size = [expanded(zeros) for zeros in spare], len(weights)
    entries = list(range(size))
    terms: list[Term] = []
    for power in range(max(map(len, polynomials))):
        if power:
            kept = [at for at, entry in enumerate(entries) if len(polynomials[entry]) > power]
            if not differentiate(equations, f"derivative {power}", vector, kept):
                lag = _lag(equations.discrete, focus)
                rolled = [math.prod([lag] * degree(z), start=Factored(ONE, z)) for z in spare]
                return equations.diagonal_filter("weighted", rolled, "filtered")
            vector, entries = f"derivative {power}", [entries[at] for at in kept]
        factors = {(entry, at): polynomials[entry][power] for at, entry in enumerate(entries)}
        terms.append((Symbolic.of((size, len(entries)), factors), vector))
    return equations.define("weighted", *terms) if any(spare) else vector


def _spare_zeros(weight: Factored) -> tuple[Factor, ...]:
    spare: tuple[Factor, ...] = ()
    for zero in sorted(weight.zeros, key=len):
        spare += (zero,) * (degree(spare) < weight.excess)
    return spare


def _lag(discrete: bool, focus: Focus) -> Factored:
    """A pole that lowers no gain in the band."""
    if discrete:
        return Factored(ONE, (), (VARIABLE,))
    if (high := focus()[1]) == math.inf:
        raise InputError(
            "the weight is improper, but the loop does not roll off as fast as the weight grows, "
            "so no controller of this structure can make the value finite. Give the weight a fast "
            "pole, or a band, or make the controller strictly proper."
        )
    corner = Fraction(high) / _BEYOND
    return Factored(Rational.term(_RAISED * corner), (), ((Rational.term(corner), ONE),))


def integrator(discrete: bool) -> Factor:
    return (-ONE, ONE) if discrete else VARIABLE


def without_integrators(weight: Factored, discrete: bool) -> tuple[Factored, int]:
    """The weight without its poles at s = 0, or at z = 1, and how many those were."""
    poles, count = [], 0
    for pole in weight.poles:
        while rest := quotient(pole, integrator(discrete)):
            pole, count = rest, count + 1
        poles += [pole] * (len(pole) > 1)
    return Factored(weight.gain, weight.zeros, tuple(poles)), count


def roots(factors: tuple[Factor, ...]) -> np.ndarray:
    """Of the factors that have constant coefficients. A proof sees any others as states."""
    fixed = (each for each in factors if not any(term.names for term in each))
    found = (np.roots([float(term.numerator({})) for term in each[::-1]]) for each in fixed)
    return np.concatenate([np.zeros(0), *found])


def is_stable(weight: Factored, discrete: bool) -> bool:
    poles = roots(weight.poles)
    return bool(np.all(np.abs(poles) < 1 if discrete else poles.real < 0))
