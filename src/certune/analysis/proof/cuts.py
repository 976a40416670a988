"""Choose where to halve a cell whose bound is loose."""

from math import comb, prod

import numpy as np

from certune.equations.sets import Cell
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix

Cut = tuple[int, ...]  # an axis of the box, or the two corners of an edge of the simplex


def steepest_cut(slacks: list[Matrix], grids: list[tuple[int, ...]]) -> Cut | None:
    """The cut that lowers the bound most in both halves, to first order.

    `slacks` holds each inequality's matrices S_i > 0 at the optimum, by corner, and `grids` the
    layout of the corners. Halving replaces each S_i by a convex combination of its neighbours,
    which lowers the optimum by the inner product of the change with the dual matrix Z_i. Near the
    central path, Z_i is a multiple of the inverse of S_i.
    """
    gains: dict[Cut, Matrix] = {}  # for each of the two halves
    ends = np.cumsum([prod(grid) for grid in grids])[:-1]
    for stack in slacks:
        for S, grid in zip(np.split(stack, ends), grids, strict=True):
            for cut, gain in _gains(S, grid).items():
                gains[cut] = gains.get(cut, 0) + gain
    scores = {cut: float(np.maximum(gain, 0).prod()) for cut, gain in gains.items()}
    best = max(scores, key=scores.__getitem__, default=None)
    return best if best and scores[best] > 0 else None


def _gains(S: Matrix, grid: tuple[int, ...]) -> dict[Cut, Matrix]:
    Z = np.linalg.inv(S)
    gains: dict[Cut, Matrix] = {}
    for position, count in enumerate(grid):
        if count == 1:
            continue
        duals, slacks = (
            stack.reshape(prod(grid[:position]), count, -1).swapaxes(0, 1).reshape(count, -1)
            for stack in (Z, S)
        )
        products = duals @ slacks.T
        changes = products - products.diagonal()[:, None]
        if position:
            lower = _lower_half(count)
            halves = [np.vdot(half, changes) for half in (lower, lower[::-1, ::-1])]
            gains[position - 1,] = np.array(halves)
        else:
            both = np.triu(np.maximum(changes, 0) * changes.T, 1)
            first, second = divmod(int(both.argmax()), count)
            gains[first, second] = np.array([changes[first, second], changes[second, first]]) / 2
    return gains


def _lower_half(count: int) -> Matrix:
    """The Bernstein coefficients on an interval's lower half, from those on the whole."""
    return np.array([[comb(i, k) / 2**i for k in range(count)] for i in range(count)])


def longest_cut(loop: Loop, cell: Cell) -> Cut | None:
    """The axis or edge that has been halved least; None if the cell is a point."""
    whole = loop.set.cells()[0]
    lengths: dict[Cut, float] = {
        (axis,): float((upper - lower) / (end - start))
        for axis, ((lower, upper), (start, end)) in enumerate(zip(cell.box, whole.box, strict=True))
        if lower < upper and loop.degrees[axis]
    }
    if len(cell.simplex) > 1:
        weights = cell.weights(loop.set.models) / float(loop.set.spread)
        products = weights @ weights.T
        squares = products.diagonal() + products.diagonal()[:, None] - 2 * products
        lengths[divmod(int(squares.argmax()), len(squares))] = float(np.sqrt(squares.max() / 2))
    return max(lengths, key=lengths.__getitem__, default=None)
