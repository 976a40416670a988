"""Signals in time, as one polynomial on each interval."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from certune.numerics.arrays import Matrix

_SAMPLES_BY_DEGREE = 1.5  # an interval holds less than a cycle, so these bracket every extremum
_INSIDE = 1e-9  # of an interval: this far before its end, a signal has not yet jumped


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Signals from time 0, which are constant after the last edge and continuous from the right.

    `coefficients` is by interval, power and signal, for which there may be several axes. The
    variable runs from −1 to 1 on each interval. With a `period` the edges are the samples of
    discrete time, and only they count. After the time `resolved`, only the final value is accurate.
    """

    edges: Matrix
    coefficients: Matrix
    period: float = 0.0
    resolved: float = math.inf

    @classmethod
    def through(cls, times: Matrix, values: Matrix, period: float = 0.0) -> Self:
        """Straight lines between samples. Two at one time make a jump."""
        kept = times[1:] > times[:-1]
        before, after = values[:-1][kept] / 2, values[1:][kept] / 2
        edges = np.append(times[0], times[1:][kept])
        return cls(edges, np.stack([after + before, after - before], axis=1), period)

    def __getitem__(self, signal: tuple[int | slice, ...]) -> Self:
        return replace(self, coefficients=self.coefficients[:, :, *signal])

    def __mul__(self, factor: float) -> Self:
        return replace(self, coefficients=factor * self.coefficients)

    def __sub__(self, level: Matrix) -> Self:
        coefficients = self.coefficients.copy()
        coefficients[:, 0] -= level
        return replace(self, coefficients=coefficients)

    @property
    def final(self) -> Matrix:
        return np.asarray(self.coefficients[-1].sum(axis=0))

    @cached_property
    def widths(self) -> Matrix:
        return np.diff(self.edges)

    def __call__(self, times: Matrix) -> Matrix:
        """The values, with the axes of the times first."""
        flat = np.minimum(times.ravel(), self.edges[-1])
        index = self.edges[1:-1].searchsorted(flat, side="right")
        variable = 2 * (flat - self.edges[index]) / self.widths[index] - 1
        powers = np.vander(variable, self.coefficients.shape[1], increasing=True)
        values = np.einsum("tp,tp...->t...", powers, self.coefficients[index])
        return np.asarray(values.reshape(times.shape + values.shape[1:]))

    @cached_property
    def samples(self) -> tuple[Matrix, Matrix]:
        """Times and values that show the signals' shape, with both sides of each jump."""
        size = self.coefficients.shape[1]
        count = 1 if self.period else 2 if size == 2 else round(_SAMPLES_BY_DEGREE * size)
        shares = np.linspace(0, 1 - _INSIDE, count)
        times = (self.edges[:-1, None] + self.widths[:, None] * shares).ravel()
        powers = np.vander(2 * shares - 1, size, increasing=True)
        values = powers @ self.coefficients.reshape(len(self.widths), size, -1)
        values = values.reshape(len(times), *self.coefficients.shape[2:])
        kept = times.searchsorted(self.resolved, side="right")
        if kept < len(times):
            return times[:kept], values[:kept]
        return np.append(times, self.edges[-1]), np.concatenate([values, self.final[None]])

    @property
    def jumps(self) -> Matrix:
        """At the start of each interval."""
        signs = (-1.0) ** np.arange(self.coefficients.shape[1])
        jumps = np.einsum("p,kp...->k...", signs, self.coefficients)
        jumps[1:] -= self.coefficients[:-1].sum(axis=1)
        return np.asarray(jumps)

    def derivative(self) -> Self:
        """Without the impulses at its jumps. In discrete time, the backward difference."""
        if self.period:
            values = replace(self, resolved=math.inf).samples[1]
            changes = np.diff(values, axis=0, prepend=0) / self.period
            changes[-1] = 0
            return replace(self.through(self.edges, changes, self.period), resolved=self.resolved)
        factors = np.outer(2 / self.widths, np.arange(1, self.coefficients.shape[1]))
        slopes = np.einsum("kp,kp...->kp...", factors, self.coefficients[:, 1:])
        return replace(self, coefficients=slopes)

    @property
    def energy(self) -> float:
        """The integral of one signal's square, up to the last edge."""
        powers = np.add.outer(*[np.arange(self.coefficients.shape[1])] * 2)
        means = (powers % 2 == 0) / (powers + 1)
        return float(
            np.einsum("k,kp,pq,kq", self.widths, self.coefficients, means, self.coefficients)
        )

    def integral(self) -> Self:
        """From time 0 to any time up to the last edge."""
        powers = np.arange(1, self.coefficients.shape[1] + 1)
        raised = np.einsum("kp,kp...->kp...", self.widths[:, None] / 2 / powers, self.coefficients)
        starts, ends = np.einsum("p,kp...->k...", (-1.0) ** powers, raised), raised.sum(axis=1)
        constants = (ends - starts).cumsum(axis=0) - ends
        return replace(self, coefficients=np.concatenate([constants[:, None], raised], axis=1))
