"""The corners of a cell: matrices N_i whose convex hull holds N(θ) at each of its points.

They are N's Bernstein coefficients, of which p parameters have at least 2^p. So N's terms may be
divided in g groups. Then N is the mean of g matrices, in each of which one group varies, by g times
as much, and the others are held at their means. Only each group's own corners are listed.
"""

from fractions import Fraction
from math import prod

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.algebra.polynomial import bernstein
from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.verify.ball import Ball
from certune.verify.rejection import demand

Groups = tuple[int, ...]  # the group of each term of N; empty for a single group


def models_of(cell: Cell) -> list[int]:
    return sorted({model for corner in cell.simplex for model in corner})


def mean_monomials(loop: ExactLoop, cell: Cell) -> list[Fraction]:
    """The mean of each term's monomial, over the box and over its corners alike."""
    demand(not loop.functions, "its functions of the parameters are not enclosed")
    means = [
        [sum(column, Fraction()) / len(column) for column in zip(*table, strict=True)]
        for table in (bernstein(*ends, d) for ends, d in zip(cell.box, loop.degrees, strict=True))
    ]
    return [prod(map(list.__getitem__, means, row), start=Fraction(1)) for row in loop.powers]


def corner_grids(loop: ExactLoop, cell: Cell, groups: Groups = ()) -> list[tuple[int, ...]]:
    """For each group, how many corners it has in the simplex and along each axis of the box."""
    moving = np.array([lower < upper for lower, upper in cell.box], dtype=bool)
    return [
        (len(cell.simplex), *(1 + moving * loop.powers[terms].max(axis=0, initial=0)).tolist())
        for terms in _members(loop, groups)
    ]


def group_of_corners(loop: ExactLoop, cell: Cell, groups: Groups) -> list[int]:
    """For each corner, the number of its group."""
    grids = corner_grids(loop, cell, groups)
    return [number for number, grid in enumerate(grids) for _ in range(prod(grid))]


def by_corner(loop: ExactLoop, cell: Cell, coefficients: Ball, groups: Groups = ()) -> Ball:
    """A polynomial matrix at each corner of each group, from its coefficients by model and term."""
    demand(not loop.functions, "its functions of the parameters are not enclosed")
    models, terms, rows, columns = coefficients.shape
    count = sum(map(prod, corner_grids(loop, cell, groups)))
    advice = "Fix the parameters that matter least, or lower their powers."
    limits.within_limit(count, limits.VERTICES, "corners of the uncertain set", advice)
    limits.within_limit(count * rows * columns, limits.MODEL_ENTRIES, "entries in a cell", advice)
    weights = Ball.around(cell.weights(loop.set.models)[:, models_of(cell)])
    members, parts = _members(loop, groups), []
    for own in members:
        factors = _bernstein_factors(cell, loop.powers * own[:, None])
        if groups:
            means = np.array(mean_monomials(loop, cell), dtype=float)
            factors = (factors - means) * (len(members) * own) + means
        by_model = factors @ coefficients.rearranged(lambda a: a.reshape(models, terms, -1))
        mixed = weights @ by_model.rearranged(lambda a: a.reshape(models, -1))
        parts.append(mixed.rearranged(lambda a: a.reshape(-1, rows, columns)))
    return Ball.join(np.concatenate, parts)


def _members(loop: ExactLoop, groups: Groups) -> list[NDArray[np.bool_]]:
    labels = np.array(groups or [0] * len(loop.powers))
    return [labels == label for label in np.unique(labels)]


def _bernstein_factors(cell: Cell, powers: NDArray[np.int_]) -> Ball:
    """Each monomial's Bernstein coefficients on the box, in a column."""
    factors = Ball.of(np.ones((1, len(powers))))
    for ends, column in zip(cell.box, powers.T, strict=True):
        if column.any():
            table = Ball.around(bernstein(*ends, int(column.max())))[:, column]
            factors = (factors[:, None] * table).rearranged(lambda a: a.reshape(-1, len(powers)))
    return factors
