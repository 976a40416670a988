"""The determinant of a loop's equations, as a polynomial with enclosed coefficients.

To ``N(θ) ξ = 0`` are added ``rate = s state``, ``delayed = E sent``, ``effect = δ cause`` and
``w = ε z``, with a symbol for each parameter, for s, and for each E, δ and ε. The terms without ε
are the characteristic function d. Those with one ε alone are, up to sign, d times the response.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np

from certune.equations.loop import ExactLoop
from certune.verify.ball import ROUNDING
from certune.verify.frequency.cell import places
from certune.verify.rejection import demand

Polynomial = dict[int, tuple[float, float]]  # by packed powers: a coefficient, and its radius
Row = dict[int, Polynomial]  # by column

BITS = 8  # of each power
ONE: Polynomial = {0: (1.0, 0.0)}
_MOST_PRODUCTS = 60_000  # of two coefficients; beyond this, another kind of proof is quicker


def symbol(index: int, sign: float = 1.0) -> Polynomial:
    return {1 << BITS * index: (sign, 0.0)}


def add_product(total: Polynomial, left: Polynomial, right: Polynomial) -> Polynomial:
    """In place."""
    for (first, (a, of_a)), (second, (b, of_b)) in product(left.items(), right.items()):
        before, radius = total.get(first + second, (0.0, 0.0))
        after = before + a * b
        radius += abs(a) * of_b + of_a * (abs(b) + of_b) + ROUNDING * (abs(a * b) + abs(after))
        total[first + second] = after, radius * (1 + 8 * ROUNDING) + 1e-300
    return total


def determinant(loop: ExactLoop, model: int) -> Polynomial:
    """For one listed model, and up to a constant factor that is not zero."""
    used = loop.coefficients[model].any(axis=2)
    highest = (used[..., None] * loop.powers[:, None]).max(axis=0, initial=0).sum(axis=0)
    demand(max(loop.order, *highest, 0) < 2 ** (BITS - 1), "its degree is too high")
    rows: list[Row] = [{} for _ in range(loop.coefficients.shape[2])]
    for term, row, column in np.argwhere(loop.coefficients[model]).tolist():
        powers = sum(int(power) << BITS * at for at, power in enumerate(loop.powers[term]))
        value = float(loop.coefficients[model, term, row, column])
        add_product(rows[row].setdefault(column, {}), {powers: (value, abs(value) * ROUNDING)}, ONE)
    s = len(loop.set.ranges)
    rows += [{loop.free + state: ONE, state: symbol(s, -1.0)} for state in range(loop.order)]
    links = [
        *zip(places(loop, "delayed"), places(loop, "to delay"), strict=True),
        *zip(places(loop, "perturbation"), places(loop, "to perturbation"), strict=True),
        *product(places(loop, "w"), places(loop, "z")),
    ]
    closing: dict[int, Row] = {}
    for index, (effect, cause) in enumerate(links, s + 1):
        closing.setdefault(effect, {int(effect): ONE})[int(cause)] = symbol(index, -1.0)
    rows += closing.values()
    demand(len(rows) == loop.coefficients.shape[3], "it has an input that nothing bounds")
    return _Expansion().of(rows)


class _Expansion:
    """Rows are eliminated while one has a constant entry. The few others are expanded."""

    products = 0

    def of(self, given: list[Row]) -> Polynomial:
        rows = [dict(row) for row in given]
        while pivots := [
            (sum(map(len, row.values())), at, column)
            for at, row in enumerate(rows)
            for column, entry in row.items()
            if entry.keys() == {0} and entry[0][1] < 1e-12 * abs(entry[0][0])
        ]:
            _, at, column = min(pivots)
            value, radius = (pivot := rows.pop(at)).pop(column)[0]
            inverse = {0: (-1 / value, 2 * (radius / abs(value) + ROUNDING) / abs(value))}
            for row in (row for row in rows if column in row):
                factor = self._added({}, row.pop(column), inverse)
                for other, entry in pivot.items():
                    row[other] = self._added(dict(row.get(other, {})), factor, entry)
        return self._by_minors(rows)

    def _by_minors(self, rows: list[Row]) -> Polynomial:
        """Laplace's expansion, row by row, with one minor for each set of columns that are used."""
        minors: Mapping[frozenset[int], Polynomial] = {frozenset(): ONE}
        for row in rows:
            larger: dict[frozenset[int], Polynomial] = {}
            for (used, minor), (column, entry) in product(minors.items(), row.items()):
                if column not in used:
                    sign = (-1.0) ** sum(other > column for other in used)
                    signed = {powers: (sign * a, radius) for powers, (a, radius) in entry.items()}
                    self._added(larger.setdefault(used | {column}, {}), minor, signed)
            minors = larger
        return next(iter(minors.values()), {})

    def _added(self, total: Polynomial, left: Polynomial, right: Polynomial) -> Polynomial:
        self.products += len(left) * len(right)
        demand(self.products < _MOST_PRODUCTS, "its determinant has too many terms")
        return add_product(total, left, right)
