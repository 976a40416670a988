"""Exact derivatives and integrals of a loop's signals, in terms of the states that it has.

In discrete time the derivative is the next sample, and the integral is ``1/(z − 1)``.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.sparse import Entry, exact, solve
from certune.algebra.symbolic import Symbolic
from certune.equations.builder import Coefficient, Equations, Term, pattern, rate

Scalar = tuple[str, int]  # an entry of a vector
_WORK = 2_000, 500_000  # a short look at both sides first, as one of them is usually trivial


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
    causes = {entry: table.causes((source, entry)) for entry in entries}
    for work in _WORK:
        combinations = [table.as_rates((source, e), causes[e], work) for e in entries]
        if None not in combinations:
            size = equations.sizes[source]
            others = np.diag([float(entry not in entries) for entry in range(size)])
            rows = {
                entry: found for entry, found in zip(entries, combinations, strict=True) if found
            }
            equations.define(name, (others, source), *table.terms(rows, size))
            return True
        if len(entries) == equations.sizes[source] and table.integrate_input(source, work):
            equations.stack(name, source)
            return True
    return False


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

    def as_rates(
        self, signal: Scalar, rows: set[Scalar], work: int
    ) -> dict[tuple[int, Scalar], Rational] | None:
        """The c, by model and state, for which the signal is c · rates.

        All models share the multipliers of the `rows`, so that it holds between them too. Those are
        the signal's causes: an integrator that only reads it, beyond an opening, is not stable.
        """
        columns: defaultdict[tuple[int, Scalar], dict[Scalar, Entry]] = defaultdict(dict)
        for (model, row, column), entry in self.static.items():
            if row in rows:
                columns[model, column][row] = entry
        multipliers = solve(columns, {(model, signal): -ONE for model in self.models}, work)
        if multipliers is None:
            return None
        found: defaultdict[tuple[int, Scalar], Rational] = defaultdict(lambda: ZERO)
        for (model, row, state), entry in self.dynamic.items():
            if row in multipliers:
                found[model, state] += multipliers[row] * exact(entry)
        return found

    def terms(
        self, rows: Mapping[int, Mapping[tuple[int, Scalar], Rational]], size: int
    ) -> list[Term]:
        entries: defaultdict[tuple[str, int], dict[tuple[int, int], Rational]] = defaultdict(dict)
        for row, found in rows.items():
            for (model, (state, index)), entry in found.items():
                entries[state, model][row, index] = entry
        return [
            (self._coefficient(entries, state, (size, self.equations.sizes[state])), state)
            for state in self.equations.states
        ]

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
