"""Fit a stable or integrating transfer function with a delay to one measured response."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from certune.identification.vector_fit import fitted_poles, weighted_fit
from certune.identification.weight import rounded
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.results.cover import written_ratio

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20)
GOOD_ENOUGH = 0.15  # of the weighted error: a closer fit earns no more parameters


class Points(NamedTuple):
    """A response at rising frequencies. `weights` are about one over its noise."""

    frequencies: Matrix
    values: ComplexMatrix
    weights: Matrix


def criterion(error: float, parameters: int, count: int) -> float:
    """Schwarz's information criterion, but a parameter must always lower the error by 1.5%."""
    price = max(math.log(2 * count) / (2 * count), 0.015)
    return math.log(math.hypot(error, GOOD_ENOUGH)) + price * parameters


@dataclass(frozen=True, eq=False)
class TransferFit:
    """The best numerator of degree `zeros`, for given poles and delay.

    Each of `factors` is (ω,) for ``s + ω``, or (ω, ζ) for ``s² + 2 ζ ω s + ω²``.
    """

    points: Points
    delay: float
    factors: tuple[tuple[float, ...], ...]
    zeros: int
    integrators: int = 0

    @property
    def order(self) -> int:
        return sum(map(len, self.factors)) + self.integrators

    @property
    def denominator(self) -> list[tuple[float, ...]]:
        found = [(1, 2 * f[1] * f[0], f[0] ** 2) if f[1:] else (1, f[0]) for f in self.factors]
        return [*[(1.0, 0.0)] * self.integrators, *found]

    @cached_property
    def _regression(self) -> tuple[Matrix, Matrix]:
        frequencies, values, weights = self.points
        s, unit = 1j * frequencies, frequencies[-1]
        rest = np.exp(-s * self.delay)
        for factor in self.denominator:
            rest = rest * unit ** (len(factor) - 1) / np.polyval(factor, s)
        return weighted_fit(
            (s / unit) ** np.arange(self.zeros + 1)[:, None] * rest, values, weights
        )

    @property
    def error(self) -> float:
        return math.sqrt(2 * np.mean(self._regression[1] ** 2))

    @property
    def criterion(self) -> float:
        parameters = self.order - self.integrators + self.zeros + 1 + (self.delay > 0)
        return criterion(self.error, parameters, len(self.points.values))

    def refined(self) -> "TransferFit":
        """With the poles, and the delay unless it is zero, at the nearest local optimum."""
        lowest, highest = self.points.frequencies[[0, -1]]
        limits = np.log([[lowest / 1e3, 5 * highest], [1e-4, 1e3]])
        start = [math.log(value) for factor in self.factors for value in factor]
        ends = [limit for factor in self.factors for limit in limits[: len(factor)]]
        if self.delay:
            start, ends = [*start, self.delay * highest], [*ends, np.array([0, math.inf])]
        if not start:
            return self

        def at(unknowns: Matrix) -> TransferFit:
            values = iter(np.exp(unknowns[: self.order - self.integrators]))
            factors = tuple(tuple(next(values) for _ in factor) for factor in self.factors)
            return replace(self, delay=self.delay and unknowns[-1] / highest, factors=factors)

        lower, upper = np.array(ends).T
        found = least_squares(
            lambda unknowns: at(unknowns)._regression[1],
            np.clip(start, lower + 1e-6, upper - 1e-6),
            bounds=(lower, upper), x_scale="jac", ftol=1e-3, gtol=None, max_nfev=20,
        )  # fmt: skip
        return at(found.x)

    def simpler(self) -> Iterator["TransferFit"]:
        """With the slowest poles as integrators, with fewer zeros, or without the delay."""
        lowest, highest = self.points.frequencies[[0, -1]]
        slowest, *others = sorted(self.factors) or [(math.inf,)]
        if slowest[0] < lowest and self.integrators + len(slowest) <= 2:
            yield replace(self, factors=tuple(others), integrators=self.integrators + len(slowest))
        for zeros in range(self.zeros - 1, max(self.zeros - 3, -1), -1):
            yield replace(self, zeros=zeros, delay=self.delay or 0.01 / highest)
        if 0 < self.delay * highest < 1:
            yield replace(self, delay=0.0)

    def simplest(self) -> "TransferFit":
        for candidate in map(TransferFit.refined, self.simpler()):
            if candidate.criterion < self.criterion:
                return candidate.simplest()
        return self

    @cached_property
    def _written(self) -> tuple[float, list[tuple[float, ...]], list[tuple[float, ...]], float]:
        """The gain, the monic factors above and below, and the delay, all to a few digits."""
        unit, numerator = self.points.frequencies[-1], np.trim_zeros(self._regression[0], "b")
        roots = np.roots(numerator[::-1]) * unit
        above = [
            (1, -2 * r.real, abs(r) ** 2) if r.imag else (1, -r.real)
            for r in roots[roots.imag >= 0]
        ]
        gain = numerator[-1] * unit ** (self.order - len(roots)) if len(numerator) else 0.0
        zeros, poles = (
            [tuple(rounded(value, digits=6) for value in factor) for factor in side]
            for side in (above, self.denominator)
        )
        return rounded(gain, digits=6), zeros, poles, rounded(self.delay, digits=6)

    @property
    def expression(self) -> str:
        gain, zeros, poles, delay = self._written
        return written_ratio(f"{gain!r}" + f"*exp(-{delay!r}*s)" * (delay > 0), zeros, poles, "s")

    def response(self, frequencies: Matrix) -> ComplexMatrix:
        """That of `expression`."""
        (gain, zeros, poles, delay), s = self._written, 1j * frequencies
        above, below = (
            np.prod([np.polyval(f, s) for f in side], axis=0) for side in (zeros, poles)
        )
        return np.asarray(gain * np.exp(-s * delay) * above / below)


def excess_delay(points: Points) -> float:
    """The delay that explains the phase beyond what Bode's relation gives for the gain."""
    frequencies, values, weights = points
    kept = (np.abs(values) * weights > 2) & (np.diff(frequencies, prepend=0) > 0)
    frequencies, values = frequencies[kept], values[kept]
    if len(values) < 4:
        return 0.0
    logs = np.linspace(np.log(frequencies[0]), np.log(frequencies[-1]), 400)
    slopes = np.gradient(np.interp(logs, np.log(frequencies), np.log(np.abs(values))), logs)
    slopes = np.pad(slopes, 400, "mean", stat_length=20)
    kernel = -np.log(np.tanh((np.abs(np.arange(-400, 401)) + 0.2) * (logs[1] - logs[0]) / 2))
    least = np.pi / 2 * np.convolve(slopes, kernel / kernel.sum(), "valid")
    turned = values * np.exp(-1j * np.interp(np.log(frequencies), logs, least))
    # A long delay turns by more than π between the last points, so start where it does not.
    delay = 0.0
    for count in (len(values) // 4, len(values) // 2, 3 * len(values) // 4, len(values)):
        if count > 2:
            phase = np.unwrap(np.angle(turned * np.exp(1j * frequencies * delay))[:count])
            delay -= np.polyfit(frequencies[:count], median_filter(phase, 3), 1)[0]
    return max(float(delay), 0.0)


def fit_transfer(points: Points, orders: tuple[int, ...] = ORDERS) -> TransferFit:
    """Of the order that serves best. The search ends when four in a row bring nothing."""
    s, estimate = 1j * points.frequencies, excess_delay(points)
    fits: list[TransferFit] = []
    for order in orders:
        best = min(fits, key=lambda fit: fit.criterion, default=None)
        if best and (order > len(s) / 2 or best not in fits[-4:] or best.error < GOOD_ENOUGH / 2):
            break
        starts = []
        for delay in dict.fromkeys([estimate, 0.8 * estimate, best.delay if best else 0.0, 0.0]):
            advanced = points.values * np.exp(s * delay)
            poles, error = fitted_poles(s, advanced[None], points.weights[None], order)
            factors = tuple((abs(p), -p.real / abs(p))[: 1 + bool(p.imag)] for p in poles)
            # Zeros in the right half-plane can stand in for a delay, so favour the delay.
            starts.append((error * (1 if delay else 1.2), delay or 0.01 / abs(s[-1]), factors))
        _, delay, factors = min(starts)
        fits.append(TransferFit(points, delay, factors, order).refined().simplest())
    return min(fits, key=lambda fit: fit.criterion)
