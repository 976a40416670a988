"""Exact state-space forms of factored transfer functions, as cascades of short sections."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import comb, factorial
from typing import NamedTuple

from certune import limits
from certune.algebra.factored import Factor, Factored, degree, expanded
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.symbolic import Symbolic

# Coefficients on states ("x"), inputs ("u") and internal signals ("v"), each with its number.
Combination = dict[tuple[str, int], Rational]


class Realization(NamedTuple):
    A: Symbolic
    B: Symbolic
    C: Symbolic
    D: Symbolic

    def transposed(self) -> "Realization":
        A, C, B, D = (
            Symbolic(matrix.numbers.T, {at[::-1]: entry for at, entry in matrix.formulas.items()})
            for matrix in self
        )
        return Realization(A, B, C, D)


def combined(terms: Iterable[tuple[Rational, Combination]]) -> Combination:
    total: Combination = {}
    for factor, combination in terms:
        for signal, entry in combination.items() if factor else ():
            total[signal] = total.get(signal, ZERO) + factor * entry
    return {signal: entry for signal, entry in total.items() if entry}


@dataclass
class Network:
    """The rates of the states, the internal signals and the outputs, as combinations.

    An internal signal passes through its delay, which may be zero, before it is used.
    """

    inputs: int
    rates: list[Combination] = field(default_factory=list)
    internal: list[Combination] = field(default_factory=list)
    delays: list[Rational] = field(default_factory=list)
    outputs: list[Combination] = field(default_factory=list)

    def matrix(self, rows: str, columns: str) -> Symbolic:
        """From the signals "x", "u" or "v" to the signals "x" (their rates), "v" or "y"."""
        combinations = {"x": self.rates, "v": self.internal, "y": self.outputs}[rows]
        size = {"x": len(self.rates), "v": len(self.internal), "u": self.inputs}[columns]
        entries = {
            (row, column): entry
            for row, combination in enumerate(combinations)
            for (kind, column), entry in combination.items()
            if kind == columns
        }
        return Symbolic.of((len(combinations), size), entries)

    def signal(self, combination: Combination, delay: Rational = ZERO) -> Combination:
        """A signal of its own if it is delayed, or if using it twice would repeat a parameter."""
        if not delay and not any(entry.names for entry in combination.values()):
            return combination
        self.internal.append(combination)
        self.delays.append(delay)
        return {("v", len(self.internal) - 1): ONE}

    def new_states(self, count: int) -> list[Combination]:
        first = len(self.rates)
        limits.within_limit(first + count, limits.STATES, "states", "Reduce the model.")
        return [{("x", first + index): ONE} for index in range(count)]

    def cascade(self, source: Combination, part: Factored) -> Combination:
        """The gain goes first, so that the last output is as free of parameters as it can be."""
        output = combined([(part.gain, source)])
        for index, (num, den) in enumerate(_sections(part)):
            if any(term.names for term in num):
                output = self._observer_form(self.signal(output), num, den)
            else:
                output = self._controller_form(self.signal(output) if index else output, num, den)
        return output

    def _controller_form(self, source: Combination, num: Factor, den: Factor) -> Combination:
        states = self.new_states(len(den) - 1)
        feedback = ((-term, state) for term, state in zip(den, states, strict=False))
        top = combined([(ONE / den[-1], combined([(ONE, source), *feedback]))])
        derivatives = [*states, self.signal(top) if len(num) == len(den) else top]
        self.rates += derivatives[1:]
        return combined(zip(num, derivatives, strict=False))

    def _observer_form(self, source: Combination, num: Factor, den: Factor) -> Combination:
        states, scale = self.new_states(len(den) - 1), ONE / den[-1]
        output = states[-1]
        if len(num) == len(den):
            output = self.signal(combined([(scale, output), (scale * num[-1], source)]))
        rates = [
            combined([(ONE, before), (forward, source), (-back, output)])
            for before, forward, back in zip(
                [{}, *states], num + (ZERO,) * len(den), den[:-1], strict=False
            )
        ]
        self.rates += [*rates[:-1], combined([(ONE if len(num) == len(den) else scale, rates[-1])])]
        return output


def _sections(part: Factored) -> Iterator[tuple[Factor, Factor]]:
    """Each factor of the denominator with the zeros that fit, merged where a zero needs that."""
    sections: list[tuple[list[Factor], list[Factor]]] = [([], [pole]) for pole in part.poles]

    def room(section: tuple[list[Factor], list[Factor]]) -> int:
        return degree(section[1]) - degree(section[0])

    for zero in sorted(part.zeros, key=len, reverse=True):
        while not (fitting := [each for each in sections if room(each) >= len(zero) - 1]):
            *sections, first, second = sorted(sections, key=room)
            sections.append((first[0] + second[0], first[1] + second[1]))
        min(fitting, key=room)[0].append(zero)
    for zeros, poles in sorted(sections, key=room):
        yield expanded(zeros), expanded(poles)


def diagonal(weights: Sequence[Factored]) -> Realization:
    """Each signal through its own fixed, proper transfer function."""
    network = Network(len(weights))
    for index, weight in enumerate(weights):
        shaped = network.cascade({("u", index): ONE}, Factored(ONE, weight.zeros, weight.poles))
        network.outputs.append({at: weight.gain * entry for at, entry in shaped.items()})
    return Realization(*(network.matrix(rows, columns) for rows in "xy" for columns in "xu"))


def pade_filters(delays: Sequence[Rational], order: int) -> Realization:
    """One for each signal: a unit delay's, run 1/delay times as fast to keep the degree at 1."""
    A, B, C, D = diagonal([_pade(order) if delay and order else Factored(ONE) for delay in delays])
    by_state = [delay for delay in delays if delay for _ in range(order)]
    A, B = (
        Symbolic.of(matrix.shape, {at: e / by_state[at[0]] for at, e in matrix.entries().items()})
        for matrix in (A, B)
    )
    return Realization(A, B, C, D)


def _pade(order: int) -> Factored:
    """The diagonal Padé approximation of exp(−s)."""
    den = [comb(order, k) * factorial(2 * order - k) // factorial(order) for k in range(order + 1)]
    num = [term * (-1) ** power for power, term in enumerate(den)]
    return Factored(ONE, (tuple(map(Rational.term, num)),), (tuple(map(Rational.term, den)),))
