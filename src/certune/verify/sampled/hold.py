"""What a zero-order hold makes of ``x' = A(θ) x + B(θ) u``, enclosed over the whole set.

Over one period T with u held, ``(x⁺ − x)/T = Ψ f``, where f is the plant's own rate at the
midpoint ``(x + x⁺)/2``, and ``Ψ = tanh(X)/X`` with ``X = A T/2``. So f keeps the exact dependence
on θ, and only Ψ = I − X²/3 + … has to be enclosed.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball, solve
from certune.verify.elimination import corners
from certune.verify.rejection import demand

_PIECES = 128  # of the set: interval arithmetic is tight only on small ones
_TERMS = 12
_TAIL = 1e-20  # above the sum of 1/(2k)! from k = _TERMS on


class Hold(NamedTuple):
    """Everything is in the states ``scale · x``."""

    period: float
    scale: Matrix
    pieces: list[Ball]  # between them they hold every plant's map from free to defined signals
    tanh_ratio: Ball  # Ψ

    @classmethod
    def of(cls, plant: ExactLoop, period: float, scale: Matrix) -> Self:
        demand(np.all(np.frexp(scale)[0] == 0.5), "the scale is not of powers of two")
        cells, order, free = plant.set.cells(), plant.order, plant.free
        depth = max(int(math.log2(_PIECES / len(cells))), 0)
        rows = np.append(scale, np.ones(plant.coefficients.shape[2] - order))[:, None]
        columns = np.append(1 / scale, np.ones(free - order))
        stacks = (corners(plant, piece) for cell in cells for piece in _pieces(plant, cell, depth))
        pieces = [solve(N[:, free:], -N[:, :free]) * rows * columns for N in map(_hull, stacks)]
        ratios = [tanh_ratio(piece[:order, :order] * (period / 2)) for piece in pieces]
        return cls(period, scale, pieces, _hull(Ball.join(np.stack, ratios)))

    def unscaled(self, matrix: Matrix) -> Matrix:
        """A map between states, in the plant's own. Powers of two make this exact."""
        return matrix * self.scale / self.scale[:, None]


def _pieces(loop: ExactLoop, cell: Cell, depth: int) -> Iterator[Cell]:
    axes = [axis for axis, (lower, upper) in enumerate(cell.box) if lower < upper]
    cuts: list[tuple[int, ...]] = [(axis,) for axis in axes if loop.degrees[axis]]
    cuts += combinations(range(min(len(cell.simplex), 4)), 2)
    if not depth or not cuts:
        yield cell
        return
    for half in cell.halves(cuts[depth % len(cuts)]):
        yield from _pieces(loop, half, depth - 1)


def _hull(stack: Ball) -> Ball:
    """One ball around all of a stack."""
    middle = (stack.mid.max(axis=0) + stack.mid.min(axis=0)) / 2
    return Ball(middle, (stack - middle).magnitude.max(axis=0))


def tanh_ratio(X: Ball) -> Ball:
    """``tanh(X)/X``, from the series of sinh and cosh at X/2^k, doubled k times."""
    doublings = _halvings(X)
    small, identity = X * 2.0**-doublings, np.eye(X.shape[0])
    square = small @ small
    sinh = cosh = Ball(identity, np.full(X.shape, _TAIL))
    term = Ball.of(identity)
    for k in range(1, _TERMS):
        term = term @ square * Ball.around(1 / (2 * k * (2 * k - 1)))
        sinh, cosh = sinh + term * Ball.around(1 / (2 * k + 1)), cosh + term
    ratio = solve(cosh, sinh)
    for _ in range(doublings):
        tanh = small @ ratio
        ratio, small = solve(identity + tanh @ tanh, ratio), small * 2.0
    return ratio


def growth(X: Ball) -> Matrix:
    """A bound on each entry of ``exp(t X)`` for t from 0 to 1."""
    sizes = X.magnitude
    np.fill_diagonal(sizes, np.where(X.radius.diagonal() < -X.mid.diagonal(), 0, sizes.diagonal()))
    squarings = _halvings(Ball.of(sizes))
    identity = Ball.of(np.eye(len(sizes)))
    bound = solve(identity - sizes * 2.0**-squarings, identity)  # its series is above that of exp
    for _ in range(squarings):
        bound = bound @ bound
    return bound.magnitude


def _halvings(X: Ball) -> int:
    """How often X must be halved for its row sums to be below 1/2, up to rounding."""
    size = float(X.magnitude.sum(axis=1).max(initial=0))
    demand(size < 2.0**40, "the plant is too fast for this sample time")
    return max(math.frexp(size)[1] + 1, 0)
