"""Exact derivatives and integrals of a loop's signals, in terms of the states that it has.

In discrete time the derivative is the next sample, and the integral is ``1/(z − 1)``. δ stands for
s, or for z − 1.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from certune.algebra.factored import VARIABLE, Factor
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.sparse import Entry, exact, solve
from certune.algebra.symbolic import Symbolic
from certune.equations.builder import Coefficient, Equations, Term, pattern, rate

Scalar = tuple[str, int]  # an entry of a vector
_WORK = 2_000, 500_000  # a short look at both sides first, as one of them is usually trivial

#: The delayed signal through which ``(1 − exp(−sL))/s`` is written. See `_define_averages`.
AVERAGED = "averaged"
LEAK = 2.0**-20


def differentiate(equations: Equations, name: str, source: str, entries: Sequence[int]) -> bool:
    """Define `name` as the derivative of some entries of `source`. False if those can jump."""
    needed = _algebraic_causes(equations, source, entries)
    if needed is None:
        return False

    def derived(coefficient: Coefficient, rows: Sequence[int], vector: str) -> list[Term]:
        if vector in equations.states:
            return [(tuple(matrix.take(rows) for matrix in coefficient), rate(vector))]
        taken = tuple(matrix.take(rows, needed.get(vector, ())) for matrix in coefficient)
        return [(taken, f"{name} of {vector}")]

    sources = equations.channels["delayed"]
    for vector, rows in needed.items():
        own = f"{name} of {vector}"
        if vector in sources:
            delays = [equations.delays[vector][row] for row in rows]
            equations.delay(own, delays, (np.eye(len(rows)), f"{name} of {sources[vector]}"))
        else:
            row = equations.rows[vector].items()
            terms = [term for other, matrix in row for term in derived(matrix, rows, other)]
            equations.add_rows(own, len(rows), terms)
            equations.place_after(own, vector)
    selection = Symbolic(np.eye(equations.sizes[source])[list(entries)])
    equations.define(name, *derived((selection,), range(len(entries)), source))
    return True


def _algebraic_causes(
    equations: Equations, source: str, entries: Sequence[int]
) -> dict[str, list[int]] | None:
    """The signals between the states and these entries, or None if a free signal is among them."""
    needed: defaultdict[str, set[int]] = defaultdict(set)
    pending = [(source, set(entries))]
    while pending:
        vector, rows = pending.pop()
        if vector in equations.states or not (rows := rows - needed.get(vector, set())):
            continue
        if vector == AVERAGED:  # a copy of it would pass for a plain delay
            return None
        needed[vector] |= rows
        if vector in equations.channels["delayed"]:
            pending.append((equations.channels["delayed"][vector], rows))
        elif vector not in equations.rows:
            return None
        for other, coefficient in equations.rows.get(vector, {}).items():
            used = pattern(coefficient)[list(rows)].any(axis=0)
            pending.append((other, set(np.flatnonzero(used).tolist())))
    return {vector: sorted(rows) for vector, rows in needed.items()}


def integrate(equations: Equations, name: str, source: str, entries: Sequence[int]) -> bool:
    """Define `name` as `source` with some entries integrated, if the equations keep them at zero
    in every steady state. If they do not, return False.

    Either an integrator lies downstream of the entries, which are then a combination of rates. Or
    it lies upstream of w, which can then be moved in front of it: that changes the equations.
    """
    table = _Table(equations)
    for work in _WORK:
        if table.define_quotient(name, source, dict.fromkeys(entries, (ONE,)), _Division(work)):
            return True
        if len(entries) == equations.sizes[source] and table.integrate_input(source, work):
            equations.stack(name, source)
            return True
    return False


def divide(
    equations: Equations,
    name: str,
    source: str,
    tops: Mapping[int, Factor],
    bottom: Factor,
    *,
    hull: bool,
) -> bool:
    """Define `name` as `source` with some entries through ``tops[entry]/bottom``, if those are
    exactly zero at the roots of `bottom`. If they are not, return False.

    These are monic polynomials in δ, with a proper ratio. Unlike `integrate`, this lets the zeros
    come about differently in each model, or between delays. `hull` says whether the plants between
    the models count.
    """
    table = _Table(equations)
    can_average = equations.delays and bottom == VARIABLE and AVERAGED not in equations.delays
    for delays, scaled in product(range(1 + bool(can_average)), range(1 + hull)):
        if delays and not scaled:
            table.add_averages()
        shared = table.uncertain_rows() if hull else set()
        if table.define_quotient(
            name, source, tops, _Division(_WORK[-1], bottom, shared, scaled > 0)
        ):
            return True
    return False


class _Division(NamedTuple):
    """How to seek multipliers λ(δ) of the rows, with ``λ N ξ = bottom · c x − scale · top · z``.

    Then ``top/bottom`` of z is ``c x/scale``. That holds between the models too, if the rows that
    differ between them have the same multipliers in all.
    """

    work: int
    bottom: Factor = VARIABLE
    shared: set[Scalar] | None = None  # the rows with one multiplier for all models; None: all
    scaled: bool = False  # whether the scale may differ from 1 in the later models


def _define_averages(equations: Equations, name: str, delayed: Sequence[Scalar]) -> None:
    """Define the states `name` as ``(1 − exp(−sL))/s`` of each of these delays' sources.

    With x = sL, that is exactly ``(1 + LEAK − D)/(s + LEAK/L)``, where D is ``exp(−x)`` plus
    ``LEAK (1 − (1 − exp(−x))/x)``. D is written as a delay, and a proof adds that difference to its
    enclosure.
    """
    count, sources = len(delayed), equations.channels["delayed"]
    lengths = [equations.delays[vector][index] for vector, index in delayed]
    picks = [
        (np.outer(np.eye(count)[at], np.eye(equations.sizes[vector])[index]), sources[vector])
        for at, (vector, index) in enumerate(delayed)
    ]
    equations.delay(AVERAGED, lengths, *picks)
    leaks = {(at, at): -Rational.term(LEAK) / length for at, length in enumerate(lengths)}
    equations.state(
        name,
        (Symbolic.of((count, count), leaks), name),
        ((1 + LEAK) * np.eye(count), sources[AVERAGED]),
        (-np.eye(count), AVERAGED),
    )


class _Table:
    """The equations entry by entry, with each state's increment in place of its next sample."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.models = equations, range(equations.models)
        self.state_of = {rate(state): state for state in equations.states}
        # By model, row and column. The first table holds the rates' columns, under their states.
        self.dynamic: dict[tuple[int, Scalar, Scalar], Entry] = {}
        self.static: dict[tuple[int, Scalar, Scalar], Entry] = {}
        for model, row, (vector, index), entry in self._entries():
            if vector in self.state_of:
                vector = self.state_of[vector]
                self.dynamic[model, row, (vector, index)] = entry
                if not equations.discrete:
                    continue
            at = model, row, (vector, index)
            if total := exact(self.static.pop(at)) + exact(entry) if at in self.static else entry:
                self.static[at] = total

    def _entries(self) -> Iterator[tuple[int, Scalar, Scalar, Entry]]:
        for name, row in self.equations.rows.items():
            for (vector, matrices), model in product(row.items(), self.models):
                matrix = matrices[model % len(matrices)]
                entries: dict[tuple[int, int], Entry] = {
                    (i, j): matrix.numbers[i, j] for i, j in np.argwhere(matrix.numbers).tolist()
                }
                for (i, j), entry in (entries | dict(matrix.formulas)).items():
                    yield model, (name, i), (vector, j), entry

    def causes(self, signal: Scalar) -> set[Scalar]:
        """The signal, and all that it depends on through the states and the channels."""
        equations, reads = self.equations, defaultdict[Scalar, set[Scalar]](set)
        for _, row, column in self.static:
            reads[row].add(column)
        for _, row, (state, index) in self.dynamic:
            reads[row].add((rate(state), index))
        for state in equations.states:
            for index in range(equations.sizes[state]):
                reads[state, index].add((rate(state), index))
        for kind, members in equations.channels.items():
            for name, source in members.items():
                for i, j in product(range(equations.sizes[name]), range(equations.sizes[source])):
                    if i == j or kind != "delayed":
                        reads[name, i].add((source, j))
        found, pending = {signal}, [signal]
        while pending:
            pending += (new := reads[pending.pop()] - found)
            found |= new
        return found

    def uncertain_rows(self) -> set[Scalar]:
        """The rows that differ between the models."""
        return {
            row
            for part in (self.static, self.dynamic)
            for (model, row, column), entry in part.items()
            if part.get(((model + 1) % len(self.models), row, column)) != entry
        }

    def add_averages(self) -> None:
        """For each delay ``delayed − source + s · average = 0``, as if the last were a state."""
        for name, source in self.equations.channels["delayed"].items():
            for model, index in product(self.models, range(self.equations.sizes[name])):
                row = name, index
                self.static[model, row, row] = self.dynamic[model, row, row] = 1.0
                self.static[model, row, (source, index)] = -1.0

    def define_quotient(
        self, name: str, source: str, tops: Mapping[int, Factor], division: _Division
    ) -> bool:
        """Define `name` as `source` with some entries divided, if multipliers are found."""
        equations, size = self.equations, self.equations.sizes[source]
        leads: defaultdict[tuple[str, int], dict[tuple[int, int], Rational]] = defaultdict(dict)
        terms: defaultdict[tuple[str, int], dict[tuple[int, int], Rational]] = defaultdict(dict)
        for entry in range(size):
            top = tops.get(entry, division.bottom)
            found = self._quotient((source, entry), top, division)
            if found is None:
                return False
            for (model, (state, index)), value in found[0].items():
                terms[state, model][entry, index] = value
            for model in self.models:
                leads[name, model][entry, entry] = scale = found[1].get(model, ONE)
                if len(top) == len(division.bottom):
                    terms[source, model][entry, entry] = scale
        averaged = {
            (vector, index): None
            for (vector, _), found in terms.items()
            for _, index in found
            if vector in equations.delays
        }
        for place, (vector, index) in enumerate(averaged):
            for model, entry in product(self.models, tops):
                terms["average", model][entry, place] = terms[vector, model].get(
                    (entry, index), ZERO
                )
        if averaged:
            _define_averages(equations, "average", list(averaged))
        equations.define(
            name,
            *(
                (self._coefficient(terms, vector, (size, equations.sizes[vector])), vector)
                for vector in (source, *equations.states)
            ),
            lead=self._coefficient(leads, name, (size, size)),
        )
        return True

    def _quotient(
        self, signal: Scalar, top: Factor, division: _Division
    ) -> tuple[dict[tuple[int, Scalar], Rational], dict[int, Rational]] | None:
        """c, by model and state, and the scale of each model.

        Only the signal's causes count: an integrator that reads it beyond an opening is not stable.
        """
        work, bottom, shared, scaled = division
        if top == bottom:
            return {}, {}
        rows, last = self.causes(signal), len(bottom) - 2
        if len(top) == len(bottom):  # the ratio less 1
            top = tuple(map(Rational.__sub__, top, bottom))

        def multiplier(model: int, row: Scalar, power: int) -> Hashable:
            return row, power, 0 if shared is None or row in shared else model

        columns: defaultdict[Hashable, dict[Hashable, Entry]] = defaultdict(dict)
        for power in range(last + 1):
            for (model, row, column), entry in self.static.items():
                if row in rows:
                    columns[model, column, power][multiplier(model, row, power)] = entry
            for (model, row, column), entry in self.dynamic.items():
                if row in rows and (power or bottom[0]):
                    terms = columns[model, column, power]
                    at = multiplier(model, row, last)
                    terms[at] = exact(terms.pop(at, ZERO)) - bottom[power] * exact(entry)
                    terms |= {multiplier(model, row, power - 1): entry} if power else {}
                    if not terms[at]:
                        del terms[at]
        right: dict[Hashable, Rational] = {}
        for model, (power, term) in product(self.models, enumerate(top)):
            if scaled and model and term:
                columns[model, signal, power][model] = term
            else:
                right[model, signal, power] = -term
        if (found := solve(columns, right, work)) is None:
            return None
        scales = {model: found.get(model, ZERO) for model in self.models[1:] if scaled}
        if not all((scale.constant or 0) > 0 for scale in scales.values()):
            return None
        combination: defaultdict[tuple[int, Scalar], Rational] = defaultdict(lambda: ZERO)
        for (model, row, state), entry in self.dynamic.items():
            if value := found.get(multiplier(model, row, last)):
                combination[model, state] += value * exact(entry)
        return combination, scales

    def _coefficient(
        self,
        entries: Mapping[tuple[str, int], Mapping[tuple[int, int], Rational]],
        name: str,
        shape: tuple[int, int],
    ) -> Coefficient:
        return tuple(Symbolic.of(shape, entries.get((name, model), {})) for model in self.models)

    def integrate_input(self, source: str, work: int) -> bool:
        """Replace w by its integral, with the states measured from their steady values.

        That needs a steady state in which `source`, and everything in a channel, is zero.
        """
        equations = self.equations
        silent = {source} | {v for c in equations.channels.values() for p in c.items() for v in p}
        rows: defaultdict[tuple[int, Scalar], dict[Scalar, Entry]] = defaultdict(dict)
        pushes: list[dict[tuple[int, Scalar], Rational]] = [{} for _ in range(equations.sizes["w"])]
        for (model, row, column), entry in self.static.items():
            if column[0] == "w":
                pushes[column[1]][model, row] = -exact(entry)
            elif column[0] not in silent:
                rows[model, row][column] = entry
        entries: defaultdict[tuple[str, int], dict[tuple[int, int], Rational]] = defaultdict(dict)
        for index, push in enumerate(pushes):
            if (steady := solve(rows, push, work)) is None:
                return False
            for (model, (name, i), state), entry in self.dynamic.items():
                if state in steady:
                    known = entries[name, model].get((i, index), ZERO)
                    entries[name, model][i, index] = known + exact(entry) * steady[state]
        for name, terms in equations.rows.items():
            terms["w"] = self._coefficient(entries, name, (equations.sizes[name], len(pushes)))
        return True
