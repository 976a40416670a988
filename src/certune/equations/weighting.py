"""Apply a goal's weights, which may integrate or be improper, without adding poles to the loop."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from certune.algebra.factored import VARIABLE, Factor, Factored, degree, expanded, quotient, without
from certune.algebra.polynomial import ONE, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.builder import Equations, Term
from certune.equations.calculus import differentiate, integrate
from certune.errors import InputError

Band = tuple[float, float]
# A band, per sample in discrete time, on which a stable and proper weight may stand in.
Focus = Callable[[], Band]
_BEYOND = Fraction(1, 2**10)  # how far outside the band such a weight has its added pole
_RAISED = 1 + _BEYOND**2 / 2  # at least √(1 + _BEYOND²): it is no smaller in the band


def weigh(equations: Equations, source: str, weights: Sequence[Factored], focus: Focus) -> str:
    """The vector that is `source` with each entry through its weight."""
    split = [without_integrators(weight, equations.discrete) for weight in weights]
    weights = [weight for weight, _ in split]
    if not all(is_stable(weight, equations.discrete) for weight in weights):
        raise InputError(
            "the weight has a pole that is not stable, and no controller can move it. Only an "
            "integrator may lie on the edge: give any other pole a little damping."
        )
    for step in range(max(count for _, count in split)):
        entries = [index for index, (_, count) in enumerate(split) if count > step]
        if integrate(equations, f"integral {step}", source, entries):
            source = f"integral {step}"
        else:
            leaky = _leaky_integrator(focus()[0], equations)
            weights = [w * leaky if at in entries else w for at, w in enumerate(weights)]
    states = len(equations.states)
    weighted = _improper(equations, source, weights, focus)
    equations.states = equations.states[states:] + equations.states[:states]
    return weighted


def _leaky_integrator(low: float, equations: Equations) -> Factored:
    if not low:
        cause = (
            "nothing in the loop makes the steady-state response zero, so no controller of this "
            "structure can make the value finite"
        )
        if equations.models > 1:
            cause = "no integrator that all vertices share makes the steady-state response zero"
        elif equations.delays:
            cause += ", unless delays cancel as in a Smith predictor, which is not provided for"
        raise InputError(
            f"the weight integrates, but {cause}. Use integral action (a PID, or a block 1/s), or "
            "let the weight level off (s + 0.001 for s)."
        )
    if not equations.discrete:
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
    """Of factors with constant coefficients."""
    found = (np.roots([float(term.numerator({})) for term in each[::-1]]) for each in factors)
    return np.concatenate([np.zeros(0), *found])


def is_stable(weight: Factored, discrete: bool) -> bool:
    poles = roots(weight.poles)
    return bool(np.all(np.abs(poles) < 1 if discrete else poles.real < 0))
