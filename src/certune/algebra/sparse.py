"""Solve sparse linear equations exactly, over the rational functions of the parameters."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import TypeVar

from certune.algebra.polynomial import ZERO, Rational

Unknown = TypeVar("Unknown", bound=Hashable)
Label = TypeVar("Label", bound=Hashable)
Entry = Rational | float  # most entries are never touched, so doubles stay doubles until then


def exact(entry: Entry) -> Rational:
    return entry if isinstance(entry, Rational) else Rational.term(entry)


def solve(
    equations: Mapping[Label, Mapping[Unknown, Entry]], right: Mapping[Label, Rational], work: int
) -> dict[Unknown, Rational] | None:
    """The nonzero entries of one solution. None if there is none, or none within `work` products.

    Elimination follows the right-hand side and stops when that is used up, so a solution with few
    entries is found without a look at the other equations.
    """
    rows = {label: dict(row) for label, row in equations.items()}
    rest = {label: value for label, value in right.items() if value}
    users: defaultdict[Unknown, dict[Label, None]] = defaultdict(dict)
    for label in rows:
        for unknown in rows[label]:
            users[unknown][label] = None
    pivots = []
    while rest:
        label = min(rest, key=lambda each: len(rows.get(each, ())))
        row, value = {u: exact(entry) for u, entry in rows.pop(label, {}).items()}, rest.pop(label)
        if not row:
            return None
        for unknown in row:
            del users[unknown][label]
        # Dividing by a number brings in no denominator that could vanish.
        chosen = min(row, key=lambda u: (bool(users[u]), bool(row[u].names), len(users[u])))
        pivot = row.pop(chosen)
        if (work := work - len(users[chosen]) * (len(row) + 1)) < 0:
            return None
        for other in users.pop(chosen):
            factor = exact(rows[other].pop(chosen)) / pivot
            for unknown, entry in row.items():
                users[unknown][other] = None
                rows[other][unknown] = exact(rows[other].get(unknown, ZERO)) - factor * entry
                if not rows[other][unknown]:
                    del rows[other][unknown], users[unknown][other]
            rest[other] = rest.get(other, ZERO) - factor * value
            if not rest[other]:
                del rest[other]
        pivots.append((chosen, pivot, row, value))
    solution: dict[Unknown, Rational] = {}
    for chosen, pivot, row, value in reversed(pivots):
        known = sum((entry * solution[u] for u, entry in row.items() if u in solution), ZERO)
        if remainder := value - known:
            solution[chosen] = remainder / pivot
    return solution
