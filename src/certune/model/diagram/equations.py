"""Linear equations between named signals, assembled into one polynomial matrix N(θ)."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import or_

import numpy as np

from certune.algebra.polynomial import Monomial, Polynomial, Rational
from certune.algebra.symbolic import Symbolic
from certune.model.plant.transfer import Realization
from certune.numerics.arrays import Matrix

Term = tuple[Symbolic | Matrix, str]  # a matrix, and the signal that it multiplies


def rate(state: str) -> str:
    """The name of a state's derivative, or of its next value in discrete time."""
    return state + "'"


@dataclass(frozen=True)
class Assembled:
    """``N(θ) ξ = 0``, with ξ = (states, inputs, rates of the states, other defined signals)."""

    coefficients: dict[Monomial, Matrix]  # each entry is exact or the nearest double
    remainders: dict[Monomial, Matrix]  # the nearest doubles to what those lack
    signals: dict[str, slice]  # positions in ξ
    order: int


class Equations:
    """Each equation defines one signal. Signals may be used before they are defined."""

    def __init__(self) -> None:
        self._states: list[str] = []
        self._inputs: list[str] = []
        self._rows: dict[str, list[Term]] = {}
        self._sizes: dict[str, int] = {}

    def input(self, name: str, size: int) -> None:
        self._inputs.append(name)
        self._sizes[name] = size

    def define(self, name: str, *terms: Term, lead: Symbolic | None = None) -> None:
        """``lead · name = Σ matrix · signal``. A first term gives the size."""
        size = self._sizes[name] = terms[0][0].shape[0]
        self._rows[name] = [(-np.eye(size) if lead is None else -lead, name), *terms]

    def state(self, name: str, *terms: Term, lead: Symbolic | None = None) -> None:
        """``lead · rate(name) = Σ matrix · signal``."""
        self.define(rate(name), *terms, lead=lead)
        self._states.append(name)
        self._sizes[name] = self._sizes[rate(name)]

    def filter(self, name: str, system: Realization, source: str) -> None:
        """Define `name` as the output of `system`, driven by `source`."""
        state = f"{name} state"
        self.state(state, (system.A, state), (system.B, source))
        self.define(name, (system.C, state), (system.D, source))

    def stack(self, name: str, *parts: str) -> None:
        """Define `name` as signals that are already defined, one after another."""
        ends = list(accumulate((self._sizes[part] for part in parts), initial=0))
        identity = np.eye(ends[-1])
        self.define(name, *((identity[:, ends[i] : ends[i + 1]], p) for i, p in enumerate(parts)))

    def assemble(self) -> Assembled:
        rates = [rate(state) for state in self._states]
        defined = rates + [name for name in self._rows if name not in rates]
        signals = self._positions(self._states + self._inputs + defined)
        rows = self._positions(defined)
        numbers = np.zeros((rows[defined[-1]].stop, signals[defined[-1]].stop))
        formulas: defaultdict[int, dict[int, Rational]] = defaultdict(dict)
        for name, terms in self._rows.items():
            if len({signal for _, signal in terms}) < len(terms):
                raise ValueError(f"The equation of {name} has a signal twice.")
            for matrix, signal in terms:
                exact = matrix if isinstance(matrix, Symbolic) else Symbolic(matrix)
                numbers[rows[name], signals[signal]] = exact.numbers
                for (row, column), entry in exact.formulas.items():
                    formulas[rows[name].start + row][signals[signal].start + column] = entry
        order = sum(self._sizes[state] for state in self._states)
        return Assembled(*_clear_denominators(numbers, formulas), signals, order)

    def _positions(self, names: list[str]) -> dict[str, slice]:
        ends = list(accumulate((self._sizes[name] for name in names), initial=0))
        return {name: slice(ends[index], ends[index + 1]) for index, name in enumerate(names)}


def _clear_denominators(
    numbers: Matrix, formulas: dict[int, dict[int, Rational]]
) -> tuple[dict[Monomial, Matrix], dict[Monomial, Matrix]]:
    """Multiply each row by its common denominator, which is known not to vanish in the set."""
    coefficients: dict[Monomial, Matrix] = {(): numbers}
    remainders: dict[Monomial, Matrix] = {(): np.zeros(numbers.shape)}
    for row, entries in formulas.items():
        denominators = (entry.denominator for entry in entries.values() if entry.denominator)
        common: Counter[Polynomial] = reduce(or_, denominators, Counter())
        if common:
            plain = {
                int(at): Rational.term(numbers[row, at]) for at in np.flatnonzero(numbers[row])
            }
            entries = plain | entries
            numbers[row] = 0
        for column, entry in entries.items():
            for monomial, weight, remainder in entry.over(common).doubles:
                if monomial not in coefficients:
                    coefficients[monomial] = np.zeros(numbers.shape)
                    remainders[monomial] = np.zeros(numbers.shape)
                coefficients[monomial][row, column] = weight
                remainders[monomial][row, column] = remainder
    return coefficients, remainders
