"""A cell's equations, with everything that is certain eliminated.

At each point of a cell, N(θ) is a convex combination of the cell's corner matrices N_i. Let N_c be
their mean, and call the uncertain rows of ``N_c ξ`` the residuals. Any ξ that obeys the certain
rows is then a linear function of η = (free signals, residuals), which is what a frame holds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from certune.algebra.polynomial import bernstein
from certune.model.diagram.loop import Loop
from certune.model.uncertainty.sets import Cell
from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball, solve


@dataclass(frozen=True, eq=False)
class Frame:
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
    used = sorted({model for corner in cell.simplex for model in corner})
    terms, rows, columns = loop.coefficients.shape[1:]
    factors = Ball.of(np.ones((1, terms)))
    for axis, degree in enumerate(loop.degrees):
        if degree:
            table = Ball.around(bernstein(*cell.box[axis], degree))[:, loop.powers[:, axis]]
            factors = (factors[:, None] * table).rearranged(lambda a: a.reshape(-1, terms))
    stack = loop.coefficients[used].reshape(len(used), terms, -1)
    by_model = factors @ (Ball.around(stack) if loop.rounded else Ball.of(stack))
    weights = Ball.around(cell.weights(loop.set.models)[:, used])
    mixed = weights @ by_model.rearranged(lambda a: a.reshape(len(used), -1))
    return mixed.rearranged(lambda a: a.reshape(-1, rows, columns))


def uncertain_rows(loop: Loop, cell: Cell) -> list[int]:
    """The rows that vary over a cell. Soundness does not rest on this: see `frame`."""
    used = loop.coefficients[sorted({model for corner in cell.simplex for model in corner})]
    moving = loop.powers[:, [lower < upper for lower, upper in cell.box]].any(axis=1)
    varies = used[:, moving].any(axis=(0, 1, 3))
    if len(cell.simplex) > 1:
        varies |= (used != used[0]).any(axis=(0, 1, 3))
    return [int(row) for row in np.flatnonzero(varies)]


def frame(loop: Loop, cell: Cell, states: Matrix, residuals: Matrix) -> Frame:
    """The frame in which the states are ``states @ x``, and likewise the residuals.

    Their inverses only choose a basis, so they need not be exact: if one were singular, no
    inequality in η could be strict.
    """
    stack, uncertain = corners(loop, cell), uncertain_rows(loop, cell)
    mean = stack.mid.mean(axis=0)
    spread = (stack - mean).magnitude.max(axis=0)  # a certain row is enclosed over the whole cell
    spread[uncertain] = 0
    center = Ball(mean, spread)

    order, free, rows = loop.order, loop.free, len(mean)
    given = np.eye(free, free + len(uncertain))
    given[:order, :order] = np.linalg.inv(states)
    pushed = np.zeros((rows, given.shape[1]))
    pushed[uncertain, free:] = np.linalg.inv(residuals)
    defined = solve(center[:, free:], pushed - center[:, :free] @ given)
    signals = Ball.join(np.vstack, [given, defined])

    def signal(name: str) -> Ball:
        return signals[loop.signals.get(name, slice(0))]

    varying = stack[:, uncertain] if uncertain else stack[:1, :0]
    return Frame(
        states=states @ signals[:order],
        rates=states @ signals[free : free + order],
        inputs=signal("w"),
        outputs=signal("z"),
        error=signal("error"),
        cause=signal("error cause"),
        residuals=residuals @ (varying @ signals),
    )
