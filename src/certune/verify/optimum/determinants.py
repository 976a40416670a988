"""One goal's loop at one plant and one point s, as polynomials in the tuned numbers k.

With each rate s times its state, and each delay and Δ closed, the equations are ``M(k) ξ = b w``.
``det M`` is the characteristic function, and by Cramer's rule each entry of the response from w to
z is a bordered determinant over it. The rows without k are eliminated first, each by the signal
that it defines, which makes the rounding independent of units. The few others are expanded.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np

from certune.algebra.factored import Factor, expanded
from certune.algebra.polynomial import ZERO, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.assembly import assemble
from certune.equations.criterion import Criterion
from certune.equations.diagram import ExactDiagram
from certune.equations.goal_equations import goal_equations
from certune.equations.interconnection import Setting
from certune.numerics.arrays import Matrix
from certune.results.exclusion import Member
from certune.verify.ball import Ball, is_positive_definite
from certune.verify.rejection import demand

Powers = tuple[int, ...]  # of each tuned number
Polynomial = dict[Powers, Ball]  # each coefficient holds a batch of plants and points
Row = dict[tuple[int, Powers], Ball]  # by column

Key = TypeVar("Key")

_POINT = "[s]"
_MOST_STATES, _MOST_EXPANDED, _MOST_ENTRIES = 60, 10, 36


class Determinants(NamedTuple):
    """``det M`` is `characteristic` times the `pivots`, and the response is `bordered` over it."""

    pivots: list[Ball]
    characteristic: Polynomial
    bordered: dict[tuple[int, int], Polynomial]  # up to one sign for all entries


class TunedLoop:
    """A goal's equations, with a symbol for each tuned number."""

    def __init__(
        self, diagram: ExactDiagram, criterion: Criterion, setting: Setting, symbols: list[str]
    ) -> None:
        self.criterion, self.period = criterion, diagram.period
        self.set = diagram.restricted(criterion.where).uncertainty()
        plain = replace(criterion, channel=criterion.channel._replace(weights=()))
        setting = replace(setting, pade=not criterion.has_exact_form)
        equations = goal_equations(diagram, plain, setting).equations
        if weights := criterion.channel.weights:  # by their values at s, so with no states
            above = _diagonal([w.gain * _at_point(expanded(w.zeros)) for w in weights])
            below = _diagonal([_at_point(expanded(w.poles)) for w in weights])
            equations.output = equations.define("[z]", (above, equations.output), lead=(below,))
        self.equations = assembled = assemble(equations)
        self.delays = [L for name in equations.channels["delayed"] for L in equations.delays[name]]
        self.blocks = equations.uncertain_blocks
        demand(not equations.channels["error"] | equations.channels["controls"], "a loop is open")
        demand(all(L.names <= {*self.set.names} for L in self.delays), "a delay is tuned")
        names = {name for monomial in assembled.monomials for name in monomial}
        demand(names <= {*self.set.names, *symbols, _POINT}, "the equations have an unknown name")
        demand(assembled.order <= _MOST_STATES, f"it covers loops of up to {_MOST_STATES} states")
        self.shape = len(self.places("z")), len(self.places("w"))
        demand(prod(self.shape) <= _MOST_ENTRIES, "a goal has too many inputs and outputs")
        self._powers = [tuple(map(each.count, symbols)) for each in assembled.monomials]
        self._constant = (0,) * len(symbols)
        by_row = (
            np.expand_dims(assembled.coefficients.any(axis=(0, 3)), -1)
            * np.array(self._powers)[:, None]
        )
        #: No determinant has a higher degree in any tuned number.
        self.degrees: Powers = tuple(by_row.max(axis=0).sum(axis=0).tolist())

    def places(self, signal: str) -> range:
        return range(self.equations.coefficients.shape[3])[
            self.equations.signals.get(signal, slice(0))
        ]

    def determinants(self, members: Sequence[Member], s: Ball, scale: Ball) -> Determinants:
        """For each member at its own point, with its Δ times `scale`."""
        rows, one = self._rows(members, s, scale), self._constant
        outputs: list[Row] = [{(z, one): Ball.of(np.ones(len(members)))} for z in self.places("z")]
        pivots = []
        certain = {at for at, row in rows.items() if all(powers == one for _, powers in row)}
        while ready := [at for at in sorted(certain) if (at, one) in rows[at]]:
            certain.remove(at := min(ready, key=lambda at: len(rows[at])))
            pivots.append(rows[at].pop((at, one)))
            factor = -reciprocal(pivots[-1])
            solved = {column: entry * factor for (column, _), entry in rows.pop(at).items()}
            for row in (*rows.values(), *outputs):
                for key in [key for key in row if key[0] == at]:
                    entry = row.pop(key)
                    for column, share in solved.items():
                        _add(row, (column, key[1]), entry * share)
        demand(len(rows) <= _MOST_EXPANDED, "too many equations hold a tuned number")
        columns, square = list(rows), list(rows.values())
        bordered = {
            (i, j): _determinant([*square, output], [*columns, w], one)
            for (i, output), (j, w) in product(enumerate(outputs), enumerate(self.places("w")))
        }
        return Determinants(pivots, _determinant(square, columns, one), bordered)

    def _rows(self, members: Sequence[Member], s: Ball, scale: Ball) -> dict[int, Row]:
        """The rows of ``[M, −b]``, each under the signal that it defines."""
        equations, one = self.equations, self._constant
        distinct = {member: index for index, member in enumerate(dict.fromkeys(members))}
        which = np.array([distinct[member] for member in members])
        factors = Ball.around([self._factors(member) for member in distinct])
        rows: defaultdict[int, Row] = defaultdict(dict)
        for term, monomial in enumerate(equations.monomials):
            places = np.argwhere(equations.coefficients[:, term].any(axis=0))
            entries = factors[:, term] @ Ball.around(
                equations.coefficients[:, term, places[:, 0], places[:, 1]]
            )
            for index, (row, column) in enumerate(places.tolist()):
                entry = prod([s] * monomial.count(_POINT), start=entries[which, index])
                _add(rows[equations.free + row], (column, self._powers[term]), entry)
        unit = Ball.of(np.ones(len(members)))
        for state in range(equations.order):
            rows[state] = {(state, one): -s, (equations.free + state, one): unit}
        lags = Ball.around([self.lags(member) for member in distinct])[which]
        for index, (late, early) in enumerate(
            zip(self.places("delayed"), self.places("to delay"), strict=True)
        ):
            rows[late] = {(late, one): -unit, (early, one): exponential(-s * lags[:, index])}
        deltas = np.array([self._delta(member) for member in distinct])[which]
        for i, effect in enumerate(self.places("perturbation")):
            rows[effect] = {(effect, one): -unit}
            for j, cause in enumerate(self.places("to perturbation")):
                rows[effect][cause, one] = scale * deltas[:, i, j]
        size = equations.coefficients.shape[3] - len(self.places("w"))
        demand(len(rows) == size, "a signal has no equation")
        return rows

    def _parameters(self, member: Member) -> dict[str, Fraction]:
        demand(len(member.values) == len(self.set.ranges), "a plant has other parameters")
        pairs = list(zip(self.set.ranges, member.values, strict=False))
        demand(all(each.lower <= x <= each.upper for each, x in pairs), "a plant is not in the set")
        return {each.name: Fraction(value) for each, value in pairs}

    def _factors(self, member: Member) -> list[list[Fraction]]:
        """By term and model, what multiplies the coefficients at a plant of the set."""
        used = {model for model, weight in enumerate(member.weights) if weight}
        listed = len(member.weights) == self.set.models and set() < used <= {*self.set.members}
        convex = all(0 <= weight <= 1 for weight in member.weights)
        demand(listed and convex and (self.set.hull or len(used) == 1), "a plant is not in the set")
        weights, values = list(map(Fraction, member.weights)), self._parameters(member)
        terms = (prod(values.get(name, 1) for name in each) for each in self.equations.monomials)
        total = sum(weights)
        return [[term * weight / total for weight in weights] for term in terms]

    def lags(self, member: Member) -> list[Fraction]:
        """The length of each delay."""
        values = self._parameters(member)
        lags = [
            L.numerator(values) / prod(factor(values) for factor in L.denominator.elements())
            for L in self.delays
        ]
        demand(all(lag >= 0 for lag in lags), "a delay is negative")
        return lags

    def _delta(self, member: Member) -> Matrix:
        """At one frequency, some stable Δ of gain at most 1 equals any matrix of norm below 1."""
        allowed = np.zeros((len(self.places("perturbation")), len(self.places("to perturbation"))))
        if not member.delta:
            return allowed
        row = column = 0
        for _, outputs, inputs in self.blocks:
            allowed[row : (row := row + outputs), column : (column := column + inputs)] = 1
        demand([*map(len, member.delta)] == [column] * row, "a perturbation has another size")
        delta = Ball.of(member.delta)
        small = is_positive_definite(np.eye(column) - delta.H @ delta)
        demand(small and not delta.mid[allowed == 0].any(), "a perturbation is not in the set")
        return delta.mid

    def longest_lag(self, member: Member) -> float:
        """No term of the characteristic function is delayed by more."""
        if not self.delays:
            return 0.0
        from scipy.optimize import linear_sum_assignment  # late, to keep the command's start quick

        equations = self.equations
        lags = np.where(np.eye(equations.coefficients.shape[3]), 0, -np.inf)
        lags[equations.free :][equations.coefficients.any(axis=(0, 1))] = 0
        lags[range(equations.order), range(equations.free, equations.free + equations.order)] = 0
        lags[self.places("delayed"), self.places("to delay")] = self.lags(member)
        return float(lags[linear_sum_assignment(lags, maximize=True)].sum()) * (1 + 1e-9)


def _at_point(polynomial: Factor) -> Rational:
    terms = (term * Rational.term(1, *[_POINT] * power) for power, term in enumerate(polynomial))
    return sum(terms, ZERO)


def _diagonal(entries: list[Rational]) -> Symbolic:
    return Symbolic.of((len(entries),) * 2, {(at, at): each for at, each in enumerate(entries)})


def _add(sums: dict[Key, Ball], key: Key, term: Ball) -> None:
    sums[key] = sums[key] + term if key in sums else term


def _determinant(rows: list[Row], columns: list[int], constant: Powers) -> Polynomial:
    """Laplace's expansion, row by row, with one minor for each set of columns that are used."""
    place = {column: at for at, column in enumerate(columns)}
    minors = {(frozenset[int](), constant): Ball.of(1.0)}
    for row in rows:
        larger: dict[tuple[frozenset[int], Powers], Ball] = {}
        for ((used, powers), minor), ((column, more), entry) in product(
            minors.items(), row.items()
        ):
            if (at := place.get(column)) is not None and at not in used:
                term = minor * (-entry if sum(other > at for other in used) % 2 else entry)
                _add(larger, (used | {at}, tuple(map(int.__add__, powers, more))), term)
        minors = larger
    return {powers: minor for (_, powers), minor in minors.items()}


def reciprocal(x: Ball) -> Ball:
    """Where a ball is too near zero, the radius is not a number, which fails every check."""
    guess = 1 / x.mid
    error = (1 - x * guess).magnitude  # 1/x is guess/(1 − e), with |e| at most this
    return Ball(np.ones(x.shape), np.where(error < 0.5, 2 * error, np.nan)) * guess


def exponential(x: Ball) -> Ball:
    """By 18 terms of the series at ``y = x/2^n``, where the rest is below 1e-20, and squaring."""
    halvings = np.clip(np.frexp(x.magnitude)[1] + 1, 0, 50)
    y, value = x * np.ldexp(1.0, -halvings), Ball.of(1.0)
    for term in range(17, 0, -1):
        value = 1 + value * y * Ball.around(1 / term)
    value += Ball(np.zeros(x.shape), np.where(y.magnitude < 0.51, 1e-20, np.nan))
    for step in range(halvings.max(initial=0)):
        value *= Ball(np.where(step < halvings, value.mid, 1), (step < halvings) * value.radius)
    return value
