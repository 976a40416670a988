"""Divide the terms of a loop's equations in groups that each have few corners."""

from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from certune import limits
from certune.equations.sets import Cell
from certune.model.diagram.loop import Loop
from certune.verify.corners import Groups, corner_grids

_FEW = 128  # corners, up to which groups save too little
_FEW_STATES = 30  # above which even a few corners are dear
_DEAR = 256  # corners, above which one LMI over all of them takes many seconds
_GROUP = 32  # corners, up to which a group is filled
_COUPLED = 256  # corners, up to which terms that share parameters are kept in one group


def groupings(loop: Loop, cell: Cell, brief: bool = False) -> list[Groups]:
    """The ways to list a cell's corners within the limits: cheapest first, tightest last.

    `brief` leaves out the last if it is dear and there are others.
    """
    whole = corner_total(loop, cell, ())
    if whole <= (_FEW if loop.order <= _FEW_STATES else 4):
        return [()]
    by_term, packed = tuple(range(len(loop.powers))), _packed(loop, cell)
    ways = [by_term] * (len(cell.simplex) == 1 and len(by_term) > 2)
    ways += [packed] * (2 * corner_total(loop, cell, packed) <= whole and packed != by_term)
    most = min(limits.VERTICES, limits.MODEL_ENTRIES // loop.coefficients[0, 0].size)
    if not (brief and ways and whole > _DEAR):
        ways.append(())
    return [groups for groups in ways if corner_total(loop, cell, groups) <= most]


def is_by_term(groups: Groups) -> bool:
    return 0 < len(groups) == len(set(groups))


def corner_total(loop: Loop, cell: Cell, groups: Groups) -> int:
    return sum(map(prod, corner_grids(loop, cell, groups)))


def _packed(loop: Loop, cell: Cell) -> Groups:
    """A parameter that is in two groups varies independently in each, so that is avoided."""
    powers = loop.powers * np.array([lower < upper for lower, upper in cell.box], dtype=bool)

    def corners(terms: NDArray[np.bool_]) -> int:
        return prod((powers[terms].max(axis=0, initial=0) + 1).tolist())

    count, labels = connected_components(powers @ powers.T > 0)
    units: list[tuple[NDArray[np.bool_], int]] = []  # terms, and the corners allowed beside them
    for coupled in (labels == label for label in range(count)):
        if corners(coupled) <= _COUPLED:
            units.append((coupled, _GROUP))
        else:
            units += [(term, 2 * _GROUP) for term in np.diag(coupled)[coupled]]
    groups: list[NDArray[np.bool_]] = []
    for terms, allowed in sorted(units, key=lambda unit: -corners(unit[0])):
        fitting = [g for g in groups if corners(g | terms) <= max(corners(g), allowed)]
        if fitting:
            min(fitting, key=lambda g: corners(g | terms) / corners(g))[terms] = True
        else:
            groups.append(terms.copy())
    return tuple(np.argmax(groups, axis=0).tolist()) if len(groups) > 1 else ()
