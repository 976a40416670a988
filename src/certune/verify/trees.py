"""How a proof's tree divides the uncertain set, so that its cells cover it."""

import numpy as np

from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.results.certificate import Split, Tree
from certune.verify.ball import Ball
from certune.verify.rejection import demand


def halves(cell: Cell, split: Split) -> list[tuple[Cell, Tree]]:
    """The two halves of a cell, each with its proof."""
    choices = len(cell.box) if len(split.cut) == 1 else len(cell.simplex)
    sound = len(split.cut) in (1, 2) and all(0 <= index < choices for index in split.cut)
    demand(sound and len(split.halves) == 2, "a cut does not divide its cell in two")
    return list(zip(cell.halves(split.cut), split.halves, strict=False))


def is_outside(loop: ExactLoop, cell: Cell) -> bool:
    """Whether every error Δ of a cell is too large: ``|Δ v| > radius |v|`` for some one v."""
    ball = loop.set.ball
    if ball is None:
        return False
    lower, upper = (end[ball.axes].reshape(ball.shape) for end in cell.ends)
    left, _, right = np.linalg.svd(np.clip(0, lower, upper))
    left, right = left[:, :1], right[:1].T
    # u'Δ v is least at this corner, and at most |u| |Δ v|.
    nearest = Ball.around(np.where(np.sign(left) * np.sign(right.T) > 0, lower, upper))
    reach, radius = left.T @ nearest @ right, Ball.around(ball.radius)
    allowed = radius * radius * (left.T @ Ball.of(left)) * (right.T @ Ball.of(right))
    return bool((-reach).is_negative() and (allowed - reach * reach).is_negative())
