"""A smooth stand-in for μ and for the worst gain, with first and second derivatives.

It is the least Schatten norm of ``d M / d`` over the scalings d. With n singular values tied for
the largest it is ``n^(1/512)`` times the upper bound of `numerics.mu`, and otherwise equal to it.
Matrices come in stacks, and every value and scaling here is a logarithm.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from certune.numerics import mu
from certune.numerics.arrays import ComplexMatrix, Matrix

_FIRST_ORDER, _ORDER_FACTOR, _LAST_ORDER = 32.0, 4.0, 512.0
_LONGEST_STEP = 1.5
MOST_STEPS = 60
_TOLERANCE = 3e-5
_LOOSENESS = 0.05  # a value below the highest is found to this share of its distance from that
_LEAST_SLOPE = 0.01
_TINY = 1e-150


class Scalings(NamedTuple):
    """By matrix: the value, the variables that give it, and the order of the norm that it took."""

    values: Matrix
    variables: Matrix
    orders: Matrix


class Branches(NamedTuple):
    at: NDArray[np.intp]  # the matrix of each
    ratios: Matrix  # to the norm
    gradients: ComplexMatrix


class SchattenNorm:
    """``log (Σ σ^order)^(1/order)`` of each matrix."""

    def __init__(self, M: ComplexMatrix, orders: Matrix) -> None:
        squares, self._vectors = np.linalg.eigh(M.conj().mT @ M)
        self._largest = largest = squares[:, -1:] + _TINY**2
        self._squares = np.maximum(squares / largest, 1e-30)
        self._images = M @ self._vectors / np.sqrt(largest)[..., None]
        powers = self._squares ** (orders[:, None] / 2)
        powers[:, -1] = 1
        total = powers.sum(axis=1)
        self._orders, self._weights = orders, powers / (total[:, None] * self._squares)
        self.excess = np.log(total) / orders  # over σ̄
        self.value = np.log(largest[:, 0]) / 2 + self.excess

    @cached_property
    def gradient(self) -> ComplexMatrix:
        """G such that the value changes by Re tr(G* dM)."""
        weights = self._weights / np.sqrt(self._largest)
        return np.asarray(self._images * weights[:, None] @ self._vectors.conj().mT)

    def singular_values(self, lowest: float) -> Branches:
        """Those above that share of the largest, but for one that makes up the norm alone."""
        squares = self._squares
        at, rank = np.nonzero((squares > lowest**2) & (self._weights * squares < 0.99))
        left = self._images[at, :, rank] / (squares[at, rank, None] * np.sqrt(self._largest[at]))
        gradients = left[:, :, None] * self._vectors[at, :, rank].conj()[:, None]
        return Branches(at, np.sqrt(squares[at, rank]) * np.exp(-self.excess[at]), gradients)

    def along(self, changes: ComplexMatrix) -> tuple[Matrix, Matrix]:
        """The gradient and Hessian in the coefficients of some linear changes to each matrix."""
        count, size, rows, columns = changes.shape
        squares, weights = self._squares, self._weights
        vectors = self._vectors / np.sqrt(self._largest)[..., None]
        moved = (changes.reshape(count, -1, columns) @ vectors).reshape(changes.shape).mT
        half = moved.reshape(count, -1, rows) @ self._images.conj()
        half = half.reshape(count, size, columns, columns)
        gradient = (half.diagonal(0, 2, 3).real @ weights[..., None])[..., 0]
        # A function of eigenvalues bends by the divided differences of its slopes.
        gaps, orders = squares[..., None] - squares[:, None], self._orders[:, None, None]
        divided = np.broadcast_to((orders / 2 - 1) * (weights / squares)[..., None], gaps.shape)
        apart = np.abs(gaps) > 1e-8
        divided = np.divide(
            weights[..., None] - weights[:, None], gaps, out=divided.copy(), where=apart
        )
        factors = np.concatenate(
            [
                (half + half.conj().mT) * np.sqrt(np.abs(divided) / 2)[:, None],
                moved * np.sqrt(weights)[:, None, :, None],
            ],
            axis=3,
        )
        flat = np.ascontiguousarray(factors).reshape(count, size, -1).view(float)
        return gradient, flat @ flat.mT - orders * gradient[..., None] * gradient[:, None]


@dataclass(frozen=True)
class SmoothMu:
    """μ for `blocks`, or skewed μ: the level by which the first `skewed` rows must be divided to
    make μ equal to 1. If those rows and their blocks stand for performance, that is the worst gain.

    The variables are that level, if there is one, and then the scaling of each block but the first.
    """

    blocks: tuple[tuple[int, int], ...]
    skewed: int = 0

    @cached_property
    def _sides(self) -> tuple[Matrix, Matrix]:
        """By variable: the power with which it multiplies each row, and divides each column."""
        rows, columns = (np.eye(len(self.blocks))[:, owner] for owner in mu.owners(self.blocks))
        rows[0], columns[0] = -1.0 * (np.arange(rows.shape[1]) < self.skewed), 0
        return rows[0 if self.skewed else 1 :], columns[0 if self.skewed else 1 :]

    @cached_property
    def _powers(self) -> Matrix:
        """The same for each entry."""
        rows, columns = self._sides
        return np.asarray(rows[:, :, None] - columns[:, None])

    @cached_property
    def fixed_blocks(self) -> tuple[mu.Blocks, tuple[int, int]]:
        """Those that the level does not scale, and the row and column at which they begin."""
        rows, columns = mu.owners(self.blocks)
        first = int(rows[self.skewed])
        return self.blocks[first:], (self.skewed, int(np.count_nonzero(columns < first)))

    def factors(self, variables: Matrix) -> tuple[Matrix, Matrix]:
        """The scaled matrix is ``left * M * right``."""
        rows, columns = self._sides
        return np.exp(variables @ rows)[..., None], np.exp(-variables @ columns)[:, None]

    def start(self, M: ComplexMatrix, level: float | None = None) -> Scalings:
        """Scalings that balance the Frobenius norm, at a given level or a guessed one."""
        levels = np.zeros((len(M), 0))
        if self.skewed:
            levels = np.full((len(M), 1), self._guessed_levels(M) if level is None else level)
            M = self._levelled(M, levels)
        logs = mu.frobenius_scalings(M, self.blocks)
        variables = np.c_[levels, logs[:, 1:] - logs[:, :1]]
        return Scalings(np.zeros(len(M)), variables, np.full(len(M), _FIRST_ORDER))

    def _guessed_levels(self, M: ComplexMatrix) -> Matrix:
        z, w = self.fixed_blocks[1]
        direct, seen, fed, around = (
            np.linalg.norm(M[:, i, j], axis=(1, 2))
            for i in (slice(z), slice(z, None))
            for j in (slice(w), slice(w, None))
        )
        gains = direct + seen * fed / (1 - np.minimum(around, 0.8))
        return np.asarray(np.log(gains + 1e-100)[:, None])

    def _levelled(self, M: ComplexMatrix, levels: Matrix | float) -> ComplexMatrix:
        return np.asarray(M * np.exp(-levels * (np.arange(M.shape[1]) < self.skewed))[..., None])

    def minimized(
        self,
        M: ComplexMatrix,
        start: Scalings,
        highest: float,
        ceiling: float = math.inf,
        most: int = MOST_STEPS,
    ) -> Scalings:
        """Newton's method on the scalings and the level, while the norm's order rises.

        Only values near the highest, of these and of `highest`, are found closely. The work ends
        at the first value that is surely above `ceiling`. A level that does not exist is infinite.
        """
        values, variables, orders = (each.copy() for each in start)
        active, steps = np.arange(len(M)), np.zeros(variables.shape)
        before = np.full(len(M), math.inf)  # the norm before a step that is meant to lower it
        for _ in range(most):
            here, order = variables[active], orders[active]
            left, right = self.factors(here)
            norm, gradient, hessian = self._expanded(left * M[active] * right, order)
            step, decrease, slope, drift = self._newton_step(gradient, hessian)
            value = least = norm.value - decrease / 2
            error = decrease + norm.excess * (order < _LAST_ORDER)
            lower = norm.value <= before[active] + 1e-12
            centred = lower & (decrease * order < 0.3)
            falling = np.ones(len(active), dtype=bool)
            if self.skewed:
                rise = np.clip(least / slope, -_LONGEST_STEP, _LONGEST_STEP)
                value, error = here[:, 0] + rise, error / slope + rise**2 + 1e-3 * np.abs(rise)
                falling = ~(centred | (lower & (decrease < np.abs(least) / 2)))
                step = np.c_[np.zeros(len(step)), step] + (rise * ~falling)[:, None] * drift
                value[centred & (slope < 1e-5) & (least > error * slope / 100)] = math.inf
            surely = np.where(centred, value - 4 * error - norm.excess, -math.inf)
            highest = max(highest, float(surely.max()))
            values[active] = value
            if surely.max() > ceiling or highest == math.inf:
                values[active] = surely
                return Scalings(values, variables, orders)
            done = lower & (error < _TOLERANCE + _LOOSENESS * np.maximum(highest - value, 0))
            if self.skewed:
                done |= (norm.value < 0) & (here[:, 0] < highest - 1)
            sharpen = centred & ~done & (order < _LAST_ORDER) & (norm.excess > _TOLERANCE / 4)
            orders[active[sharpen]] = np.minimum(_ORDER_FACTOR * order[sharpen], _LAST_ORDER)
            step = np.where(lower[:, None], step, -0.7 * steps[active])
            steps[active] = np.where(lower[:, None], step, 0.3 * steps[active])
            variables[active] += step * (centred | ~done)[:, None]
            before[active[lower]] = np.where(falling & ~sharpen, norm.value, math.inf)[lower]
            if not len(active := active[~done]):
                break
        return Scalings(values, variables, orders)

    def _expanded(self, M: ComplexMatrix, orders: Matrix) -> tuple[SchattenNorm, Matrix, Matrix]:
        """The norm of a scaled M, with its gradient and Hessian in the variables."""
        norm, powers = SchattenNorm(M, orders), self._powers
        gradient, hessian = norm.along(M[:, None] * powers)
        flat = powers.reshape(len(powers), -1)
        hessian += (norm.gradient.conj() * M).real.reshape(len(M), 1, -1) * flat @ flat.T
        return norm, gradient, hessian

    def _newton_step(
        self, gradient: Matrix, hessian: Matrix
    ) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """A step in the scalings and twice its decrease; then, after that step, how fast the norm
        falls with the level, and how all the variables follow the level."""
        first = int(self.skewed > 0)
        own = gradient[:, first:]
        damping = np.abs(own).max(axis=1) / (2 * _LONGEST_STEP) + 1e-7
        damped = hessian[:, first:, first:] + damping[:, None, None] * np.eye(own.shape[1])
        solved = -np.linalg.solve(damped, np.dstack([own, hessian[:, first:, 0]]))
        step, drift = solved[..., 0], np.c_[np.ones(len(own)), solved[..., 1].clip(-2, 2)]
        slope = -gradient[:, 0] - (hessian[:, first:, 0] * step).sum(axis=1)
        return step, -(own * step).sum(axis=1), np.maximum(slope, -gradient[:, 0] / 3 + 1e-9), drift

    def at_level(self, M: ComplexMatrix, start: Scalings, level: float) -> Scalings:
        """The scalings that are best at one level, and μ there. Only those near 1 are close."""
        levelled, plain = self._levelled(M, level), replace(self, skewed=0)
        moved = np.abs(start.variables[:, :1] - level) > 0.1
        variables = np.where(moved, plain.start(levelled).variables, start.variables[:, 1:])
        orders = np.where(moved[:, 0], _FIRST_ORDER, start.orders)
        found = plain.minimized(levelled, start._replace(variables=variables, orders=orders), 0.0)
        return found._replace(variables=np.insert(found.variables, 0, level, axis=1))

    def slope(self, M: ComplexMatrix, gradients: ComplexMatrix) -> Matrix:
        """How fast a function of a scaled M falls with the level, given its gradient in M."""
        falling = (gradients.conj() * M)[:, : self.skewed].real.sum(axis=(1, 2))
        return np.maximum(falling, _LEAST_SLOPE) if self.skewed else np.ones(len(M))

    def branches(self, M: ComplexMatrix, norm: SchattenNorm) -> Branches:
        """Singular values of an optimally scaled M that may overtake its norm.

        The scalings would then turn against them, the more the steeper they are in the scalings,
        so each is lowered by as much.
        """
        at, ratios, gradients = norm.singular_values(0.5)
        powers = self._powers[self.skewed > 0 :]
        steep = np.tensordot((gradients.conj() * M[at]).real, powers, ((1, 2), (1, 2)))
        return Branches(at, ratios * np.exp(-(steep**2).sum(axis=1)), gradients)

    def hessian(self, M: ComplexMatrix, orders: Matrix, changes: ComplexMatrix) -> Matrix:
        """In the coefficients of linear changes to an optimally scaled M. The scalings follow."""
        norm, powers, size = SchattenNorm(M, orders), self._powers, changes.shape[1]
        changes = np.concatenate([changes, M[:, None] * powers], axis=1)
        gradient, hessian = norm.along(changes)
        mixed = (norm.gradient.conj()[:, None] * changes).real.reshape(*gradient.shape, -1)
        mixed = mixed @ powers.reshape(len(powers), -1).T
        hessian[:, :, size:] += mixed
        hessian[:, size:, :size] += mixed[:, :size].mT
        kept = size + (self.skewed > 0)
        inner = hessian[:, kept:, kept:] + 1e-6 * np.eye(hessian.shape[1] - kept)
        cross = hessian[:, kept:, :kept]
        hessian = hessian[:, :kept, :kept] - cross.mT @ np.linalg.solve(inner, cross)
        if not self.skewed:
            return np.asarray(hessian)
        slope = np.maximum(-gradient[:, size], _LEAST_SLOPE)[:, None, None]
        rise = gradient[:, None, :size] / slope
        cross = (hessian[:, :size, size:] + hessian[:, size:, size:] / 2 * rise.mT) * rise
        return np.asarray((hessian[:, :size, :size] + cross + cross.mT) / slope)
