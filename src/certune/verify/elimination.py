"""A cell's equations, with everything that is certain eliminated.

At each point of a cell, N(θ) is a convex combination of the cell's corner matrices N_i. Let N_c be
their mean, and call the uncertain rows of ``N_c ξ`` the residuals. Any ξ that obeys the certain
rows is then a linear function of η = (free signals, residuals).

The elimination and the change of coordinates are done in twice the precision of doubles, so a poor
realization of the loop costs no accuracy.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball, solve
from certune.verify.corners import Groups, by_corner, mean_monomials, models_of
from certune.verify.double_double import DoubleDouble


@dataclass(frozen=True, eq=False)
class Signals:
    """Each signal as a matrix that multiplies η: balls, or doubles while a proof is sought."""

    states: Any
    rates: Any
    inputs: Any
    outputs: Any
    error: Any
    cause: Any
    residuals: Any  # the uncertain rows of N_i, by corner


def corners(loop: ExactLoop, cell: Cell) -> Ball:
    """The N_i: for each corner of the simplex, N's Bernstein coefficients on the box."""
    return by_corner(loop, cell, _coefficients(loop, cell).ball)


def uncertain_rows(loop: ExactLoop, cell: Cell) -> list[int]:
    """The rows that vary over a cell."""
    moving = loop.powers[:, [lower < upper for lower, upper in cell.box]].any(axis=1)
    used = np.stack(
        [part[models_of(cell)] for part in (loop.coefficients, loop.remainders)], axis=-1
    )
    varies = used[:, moving].any(axis=(0, 1, 3, 4))
    if len(cell.simplex) > 1:
        varies |= (used != used[0]).any(axis=(0, 1, 3, 4))
    return [int(row) for row in np.flatnonzero(varies)]


def eliminate(
    loop: ExactLoop, cell: Cell, states: Matrix, residuals: Matrix, groups: Groups = ()
) -> Signals:
    """The signals in coordinates in which the states are ``states @ x``, and likewise residuals.

    The inverses of the two matrices only choose a basis, so they need not be exact: if one were
    singular, no inequality in η could be strict.
    """
    coefficients, uncertain = _coefficients(loop, cell), uncertain_rows(loop, cell)
    order, free, (rows, columns) = loop.order, loop.free, loop.coefficients.shape[2:]
    center = _mean_factors(loop, cell) @ coefficients.rearranged(
        lambda stack: stack.reshape(-1, rows * columns)
    )
    center = center.rearranged(lambda flat: flat.reshape(rows, columns))

    given = np.eye(free, free + len(uncertain))
    given[:order, :order] = np.linalg.inv(states)
    pushed = np.zeros((rows, given.shape[1]))
    pushed[uncertain, free:] = np.linalg.inv(residuals)
    defined = np.linalg.solve(center.head[:, free:], pushed - center.head[:, :free] @ given)
    guess: Matrix = np.vstack([given, defined])
    reached = center @ guess
    correction = solve(center.ball[:, free:], Ball.of(pushed) - reached.head - reached.tail)
    signals = DoubleDouble(guess, Ball.join(np.vstack, [np.zeros_like(given), correction]))

    def signal(name: str) -> Ball:
        return signals[loop.signals.get(name, slice(0))].ball

    varying = Ball.of(np.zeros((1, 0, given.shape[1])))
    if uncertain:
        varying = by_corner(
            loop, cell, (residuals @ (coefficients[:, :, uncertain] @ signals)).ball, groups
        )
    return Signals(
        states=(states @ signals[:order]).ball,
        rates=(states @ signals[free : free + order]).ball,
        inputs=signal("w"),
        outputs=signal("z"),
        error=signal("error"),
        cause=signal("error cause"),
        residuals=varying,
    )


def _coefficients(loop: ExactLoop, cell: Cell) -> DoubleDouble:
    """By term, for each model that the cell uses."""
    used = models_of(cell)
    tail = Ball.around(loop.remainders[used])
    if loop.radii is not None:
        tail += Ball(np.zeros(tail.shape), loop.radii[used])
    return DoubleDouble(loop.coefficients[used], tail)


def _mean_factors(loop: ExactLoop, cell: Cell) -> DoubleDouble:
    """What N_c takes of each model's each term."""
    monomials = mean_monomials(loop, cell)
    weights = (
        sum((corner[model] for corner in cell.simplex if model in corner), Fraction())
        / len(cell.simplex)
        for model in models_of(cell)
    )
    return DoubleDouble.around([weight * monomial for weight in weights for monomial in monomials])
