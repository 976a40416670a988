"""A cell's equations, with everything that is certain eliminated.

At each point of a cell, N(θ) is a convex combination of the cell's corner matrices N_i. Let N_c be
their mean, and call the uncertain rows of ``N_c ξ`` the residuals. Any ξ that obeys the certain
rows is then a linear function of η = (free signals, residuals).

The elimination and the change of coordinates are done in twice the precision of doubles, so a poor
realization of the loop costs no accuracy.
"""

from dataclasses import dataclass
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np

from certune.algebra.polynomial import bernstein
from certune.model.diagram.loop import Loop
from certune.model.uncertainty.sets import Cell
from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball, solve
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


def corners(loop: Loop, cell: Cell) -> Ball:
    """The N_i: for each corner of the simplex, N's Bernstein coefficients on the box."""
    return _by_corner(loop, cell, _coefficients(loop, cell).ball)


def uncertain_rows(loop: Loop, cell: Cell) -> list[int]:
    """The rows that vary over a cell."""
    moving = loop.powers[:, [lower < upper for lower, upper in cell.box]].any(axis=1)
    used = np.stack([part[_models(cell)] for part in (loop.coefficients, loop.remainders)], axis=-1)
    varies = used[:, moving].any(axis=(0, 1, 3, 4))
    if len(cell.simplex) > 1:
        varies |= (used != used[0]).any(axis=(0, 1, 3, 4))
    return [int(row) for row in np.flatnonzero(varies)]


def eliminate(loop: Loop, cell: Cell, states: Matrix, residuals: Matrix) -> Signals:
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
        varying = _by_corner(
            loop, cell, (residuals @ (coefficients[:, :, uncertain] @ signals)).ball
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


def _models(cell: Cell) -> list[int]:
    return sorted({model for corner in cell.simplex for model in corner})


def _coefficients(loop: Loop, cell: Cell) -> DoubleDouble:
    """By term, for each model that the cell uses."""
    used = _models(cell)
    return DoubleDouble(loop.coefficients[used], Ball.around(loop.remainders[used]))


def _mean_factors(loop: Loop, cell: Cell) -> DoubleDouble:
    """What N_c takes of each model's each term."""
    means = [
        [sum(column, Fraction()) / len(column) for column in zip(*table, strict=True)]
        for table in (bernstein(*ends, d) for ends, d in zip(cell.box, loop.degrees, strict=True))
    ]
    monomials = [prod(map(list.__getitem__, means, powers)) for powers in loop.powers]
    weights = (
        sum((corner[model] for corner in cell.simplex if model in corner), Fraction())
        / len(cell.simplex)
        for model in _models(cell)
    )
    return DoubleDouble.around([weight * monomial for weight in weights for monomial in monomials])


def _by_corner(loop: Loop, cell: Cell, coefficients: Ball) -> Ball:
    """The corners of a polynomial matrix, from its coefficients by model and term."""
    models, terms, rows, columns = coefficients.shape
    factors = Ball.of(np.ones((1, terms)))
    for axis, degree in enumerate(loop.degrees):
        if degree:
            table = Ball.around(bernstein(*cell.box[axis], degree))[:, loop.powers[:, axis]]
            factors = (factors[:, None] * table).rearranged(lambda a: a.reshape(-1, terms))
    by_model = factors @ coefficients.rearranged(lambda a: a.reshape(models, terms, -1))
    weights = Ball.around(cell.weights(loop.set.models)[:, _models(cell)])
    mixed = weights @ by_model.rearranged(lambda a: a.reshape(models, -1))
    return mixed.rearranged(lambda a: a.reshape(-1, rows, columns))
