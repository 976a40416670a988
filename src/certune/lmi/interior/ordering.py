"""Split the variables into groups that never meet in a constraint, and those they all share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from certune.lmi.expression import Expression, Indices, Variable
from certune.lmi.problem import variables_of

GROUP_OVERHEAD = 5e5
"""The interpreter's time for one group in one iteration, as a number of operations."""


@dataclass(frozen=True)
class Ordering:
    """Unknowns listed group by group, with the shared ones last."""

    groups: list[list[Variable]]
    shared: list[Variable]
    coupled: list[frozenset[Variable]]  # the shared variables that each group meets

    @property
    def group_sizes(self) -> list[int]:
        return [_count(group) for group in self.groups]

    @property
    def shared_size(self) -> int:
        return _count(self.shared)

    @property
    def variables(self) -> list[Variable]:
        return [variable for group in (*self.groups, self.shared) for variable in group]

    def unknowns(self) -> Indices:
        """The program's index of each unknown, in this order."""
        ranges = [variable.offset + np.arange(variable.count) for variable in self.variables]
        return np.concatenate(ranges) if ranges else np.empty(0, dtype=np.intp)

    def positions(self) -> dict[Variable, Indices]:
        """Where the unknowns of each variable come in this order."""
        positions, start = {}, 0
        for variable in self.variables:
            positions[variable] = np.arange(start, start + variable.count)
            start += variable.count
        return positions

    def stored_entries(self) -> int:
        return self.shared_size**2 + sum(size * (size + met) for size, met in self._shapes())

    def operations(self) -> float:
        """The cost of one Cholesky factorization."""
        return self.shared_size**3 / 3 + sum(
            size**3 / 3 + size * met * (size + met) + GROUP_OVERHEAD for size, met in self._shapes()
        )

    def _shapes(self) -> Iterator[tuple[int, int]]:
        return zip(self.group_sizes, map(_count, self.coupled), strict=True)


def find_ordering(constraints: list[Expression]) -> Ordering:
    """Share the best-connected variables: as many of them as makes factorization cheapest."""
    cliques = [variables_of(constraint) for constraint in constraints]
    neighbours: dict[Variable, set[Variable]] = {}
    for clique in cliques:
        for variable in clique:
            neighbours.setdefault(variable, set()).update(clique)
    degrees = {variable: len(others) for variable, others in neighbours.items()}
    candidates = (_split(neighbours, limit) for limit in sorted({0, *degrees.values()}))
    return min(candidates, key=Ordering.operations)


def _split(neighbours: dict[Variable, set[Variable]], limit: int) -> Ordering:
    """Share variables with over `limit` neighbours; group the rest by connected component."""
    variables = sorted(neighbours, key=lambda variable: variable.offset)
    unplaced = {variable for variable in variables if len(neighbours[variable]) <= limit}
    shared = [variable for variable in variables if variable not in unplaced]
    by_coupling: dict[frozenset[Variable], list[list[Variable]]] = {}
    for variable in variables:
        if variable not in unplaced:
            continue
        unplaced.remove(variable)
        group = [variable]
        for member in group:  # grows as it is read
            reached = neighbours[member] & unplaced
            unplaced -= reached
            group += reached
        met = frozenset().union(*(neighbours[member] for member in group)).difference(group)
        by_coupling.setdefault(met, []).append(sorted(group, key=lambda member: member.offset))
    groups = [group for alike in by_coupling.values() for group in alike]
    return Ordering(groups, shared, [met for met, alike in by_coupling.items() for _ in alike])


def _count(variables: Iterable[Variable]) -> int:
    return sum(variable.count for variable in variables)
