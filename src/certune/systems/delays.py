"""A state-space system closed by true delays, and its frequency response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.systems.system import System

_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class DelaySystem:
    """A system in which some outputs return to as many inputs, each through its own delay.

    `before` counts the outputs and the inputs that come before that channel. With no delays this
    is the system itself, in either time domain. A frequency is per sample in discrete time.
    """

    system: System
    delays: Matrix
    before: tuple[int, int] = (0, 0)

    @cached_property
    def inner(self) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """The rows and the columns of the system's matrix that belong to states and delays."""
        order, count = self.system.order, len(self.delays)
        rows, columns = (np.r_[:order, order + at : order + at + count] for at in self.before)
        return rows, columns

    @cached_property
    def outer(self) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """The other rows and columns: the outputs and inputs that stay open."""
        height, width = self.system.matrix.shape
        rows, columns = self.inner
        return np.delete(np.arange(height), rows), np.delete(np.arange(width), columns)

    @cached_property
    def parts(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """A, B, C and D, with the delays' channel counted among the states."""
        sides = self.inner, self.outer
        A, B, C, D = (self.system.matrix[np.ix_(i[0], j[1])] for i in sides for j in sides)
        return A, B, C, D

    @cached_property
    def cut(self) -> "DelaySystem":
        """The rational system that is left without the delays, with their channel last."""
        order = self.system.order
        rows, columns = (
            np.r_[:order, outer, inner[order:]]
            for inner, outer in zip(self.inner, self.outer, strict=True)
        )
        matrix = self.system.matrix[np.ix_(rows, columns)]
        return DelaySystem(self.system._replace(matrix=matrix), np.zeros(0))

    def points_at(self, frequencies: ArrayLike) -> ComplexMatrix:
        points = 1j * np.asarray(frequencies, dtype=float)
        return np.asarray(np.exp(points) if self.system.discrete else points)

    def lags(self, points: ComplexMatrix) -> ComplexMatrix:
        """For each point s: 1 for each state, then exp(−sτ) for each delay."""
        lags = np.ones((len(points), len(self.inner[0])), dtype=complex)
        lags[:, self.system.order :] = np.exp(-points[:, None] * self.delays)
        return lags

    def characteristic(self, points: ComplexMatrix) -> ComplexMatrix:
        """For each point, the matrix that is singular where the point is a pole."""
        matrices = -self.parts[0] * self.lags(points)[:, None]
        diagonals = np.einsum("fii->fi", matrices)
        diagonals[:, : self.system.order] += points[:, None]
        diagonals[:, self.system.order :] += 1
        return np.asarray(matrices)

    def log_derivative(self, points: ComplexMatrix) -> ComplexMatrix:
        """χ'/χ for the characteristic function χ; not a number at a pole."""
        order, result = self.system.order, np.empty(len(points), dtype=complex)
        for part in self._batches(len(points)):
            matrices = self.characteristic(points[part])
            inverses = solved(matrices, np.eye(matrices.shape[1]))
            delayed = np.einsum("fki,ik->fk", inverses[:, order:], self.parts[0][:, order:])
            result[part] = np.einsum("fii->f", inverses[:, :order, :order])
            result[part] += (delayed * self.lags(points[part])[:, order:]) @ self.delays
        return result

    def transfer(self, points: ComplexMatrix) -> ComplexMatrix:
        """The transfer matrix at each point of the complex plane; not a number at a pole."""
        _, B, C, D = self.parts
        result = np.empty((len(points), *D.shape), dtype=complex)
        for part in self._batches(len(points)):
            inner = solved(self.characteristic(points[part]), B)
            result[part] = C @ (self.lags(points[part])[..., None] * inner) + D
        return result

    def response(self, frequencies: ArrayLike) -> ComplexMatrix:
        """The transfer matrix at each frequency. At infinity, what passes through no delay."""
        frequencies = np.asarray(frequencies, dtype=float)
        finite = np.isfinite(frequencies)
        result = self.transfer(self.points_at(np.where(finite, frequencies, 1.0)))
        result[~finite] = self.parts[3]
        return result

    def pole_slope(self, pole: complex, direction: complex = 1) -> Matrix:
        """The gradient in `System.matrix` of how far a simple pole moves along a direction."""
        points, order = np.array([pole], dtype=complex), self.system.order
        lags = self.lags(points)[0]
        left, _, right = np.linalg.svd(self.characteristic(points)[0])
        u, v = left[:, -1].conj(), right[-1].conj() * lags
        rate = u[:order] @ v[:order] + u @ self.parts[0][:, order:] @ (self.delays * v[order:])
        gradient = np.zeros(self.system.matrix.shape, dtype=complex)
        gradient[np.ix_(*self.inner)] = np.outer(u, v) * np.conj(direction) / rate
        return gradient.real

    def _batches(self, count: int) -> list[slice]:
        size = _ENTRIES_AT_ONCE // (len(self.inner[0]) ** 2 + 1) + 1
        return [slice(start, start + size) for start in range(0, count, size)]


def solved(matrices: ComplexMatrix, right: np.ndarray) -> ComplexMatrix:
    """`numpy.linalg.solve`, in which one singular matrix does not spoil the others."""
    right = np.broadcast_to(right, (len(matrices), *right.shape[-2:]))
    try:
        return np.asarray(np.linalg.solve(matrices, right), dtype=complex)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(right.shape, np.nan, dtype=complex)
        halves = zip(np.array_split(matrices, 2), np.array_split(right, 2), strict=True)
        return np.concatenate([solved(*half) for half in halves])
