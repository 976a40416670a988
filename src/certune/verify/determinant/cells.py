"""The inequality ``|n| < level |d|`` on many cells of parameters and frequencies at once.

At s = jω, d and each entry of n are sums of terms ``P exp(−jx)``. P is a polynomial, and so is the
real x: ω times the term's delay, less the angle of each δ in it. Where ``|x − x₀| ≤ h`` on a cell,

    exp(−j(x − x₀)) is within h²/4 + h³/6 of 1 − h²/4 − j(x − x₀),

and elsewhere exp(−jx) lies in the unit disc. So each function is a polynomial plus a radius, and
on the cell all of them are one convex combination of their Bernstein coefficients. For |λ| ≤ 1,
``Re(λ d) − |n|/level`` is concave. Where it is positive at each coefficient, it is so throughout.
"""

import math
from dataclasses import dataclass
from functools import cache
from math import comb
from typing import NamedTuple

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Mask, Matrix
from certune.verify.ball import ROUNDING, exp

_WIDEST_PHASE = 1.2  # beyond it the unit disc is the better enclosure
_ROOM = 1e-12  # relative: far more than the few roundings of each last step


@dataclass(frozen=True, eq=False)
class Functions:
    """`coefficients` is by the power of each axis, and last by polynomial.

    The frequency is the last axis. The polynomials are, for each term, the real and imaginary parts
    of P, then of x P, and then x.
    """

    coefficients: Matrix
    radii: Matrix
    members: Matrix  # by function and term: 1 where it has the term. The first function is d.
    moves: Mask  # the terms with an x
    is_free: Mask  # those with a δ that has no axis, and so may be anywhere in the unit disc
    order: int  # the highest power of ω in any P


class Enclosure(NamedTuple):
    """By cell, function and Bernstein coefficient; then by cell and term."""

    values: ComplexMatrix
    radii: Matrix
    terms: ComplexMatrix  # each P, by coefficient too
    phases: Matrix  # each x, likewise

    def directions(self, level: float) -> tuple[ComplexMatrix, Mask]:
        """For each cell the best λ, and whether the inequality holds with it."""
        d, sizes = self.values[:, 0], np.abs(self.values[:, 1:]) + self.radii[:, 1:]
        needed = np.hypot.reduce(sizes, axis=1, initial=0) / level + self.radii[:, 0]
        needed += _ROOM * (needed + np.abs(d)) + 1e-290
        angles, reach = np.angle(d / d[:, :1]), np.arccos(np.minimum(needed / np.abs(d), 1))
        middle = ((angles - reach).max(axis=1) + (angles + reach).min(axis=1)) / 2
        unit = d[:, 0].conj() * np.exp(-1j * middle)
        unit /= np.abs(unit) * (1 + _ROOM)
        holds = ((unit[:, None] * d).real > needed).all(axis=1)
        return unit, np.asarray(holds & (unit.real**2 + unit.imag**2 < 1))


def enclosed(functions: Functions, ends: Matrix) -> Enclosure:
    """`ends` is by cell, lower and upper end, and axis. The frequency may end at infinity."""
    endless = ends[:, 1, -1] == math.inf
    found, errors = (
        each.reshape(len(ends), -1, 5, each.shape[2])
        for each in _bernstein(functions, ends, endless)
    )
    P, xP, x = (
        found[:, :, 0] + 1j * found[:, :, 1],
        found[:, :, 2] + 1j * found[:, :, 3],
        found[:, :, 4],
    )
    of_P, of_xP = errors[:, :, 0] + errors[:, :, 1], errors[:, :, 2] + errors[:, :, 3]
    highest, lowest = x.max(axis=2, keepdims=True), x.min(axis=2, keepdims=True)
    middle = (highest + lowest) / 2
    h = (highest - lowest) / 2 + errors[:, :, 4] + _ROOM * np.abs(middle)
    moves, is_free = functions.moves[:, None], functions.is_free[:, None]
    followed = (h < _WIDEST_PHASE) & (np.abs(middle) < 1e6) & ~endless[:, None, None] & ~is_free
    middle, h = np.where(followed, middle, 0), np.where(followed, h, 0)
    turn = exp(-1j * middle)
    slope = turn.mid * followed * moves
    factor = np.where(moves | is_free, slope * (1 - h * h / 4 + 1j * middle), 1)
    spread = np.where(followed, h * h / 4 + h * h * h / 6 + 3 * turn.radius, moves | is_free)
    sizes = np.abs(P) + of_P
    radii = (spread + _ROOM * (2 + np.abs(middle))) * sizes + np.abs(factor) * of_P
    radii += np.where(followed, 2 * of_xP, 0)
    values = factor * P - 1j * slope * xP
    return Enclosure(functions.members @ values, functions.members @ radii, P, x)


def _bernstein(functions: Functions, ends: Matrix, endless: Mask) -> tuple[Matrix, Matrix]:
    """By cell, polynomial and coefficient; and for each polynomial a bound on their errors.

    Each axis is first scaled to within ±1 by a power of two. So no factor exceeds 1, and what
    underflows stays negligible. A sum of products is off as `ball` states.
    """
    *shape, count = functions.coefficients.shape
    ends = np.where(ends == math.inf, ends[:, :1], ends)
    largest, exponents = np.frexp(np.abs(ends).max(axis=1))
    ends = np.ldexp(ends, -exponents[:, None])
    shifts = exponents @ np.indices(shape, np.int32).reshape(len(shape), -1)
    rounding = ROUNDING * (4 * sum(shape) + 8)
    values = np.ldexp(functions.coefficients.reshape(-1, count), shifts[..., None])
    errors = functions.radii + rounding * np.abs(functions.coefficients)
    errors = np.ldexp(errors.reshape(-1, count), shifts[..., None])
    for axis, size in enumerate(shape):
        low, high, top = (_powers(each[:, axis], size) for each in (*ends.swapaxes(0, 1), largest))
        table = (high[:, :, None] * low[:, None]).reshape(len(ends), -1) @ _blossoms(size)
        table = table.reshape(-1, size, size)
        if axis == len(shape) - 1:
            table[endless] = low[endless, :, None] * _towards_infinity(size, functions.order)
        values = values.reshape(len(ends), size, -1).mT @ table
        errors = errors.reshape(len(ends), size, -1).mT @ top[..., None]
    return values.reshape(len(ends), count, -1), errors * (1 + _ROOM) + 1e-290


def _powers(bases: Matrix, count: int) -> Matrix:
    return np.vander(bases, count, increasing=True)


@cache
def _blossoms(size: int) -> Matrix:
    """From the products ``high^a low^b`` to the Bernstein coefficient i of each power a + b."""
    weights, n = np.zeros((size,) * 4), size - 1
    for a, b, i in np.ndindex(size, size, size):
        if a + b <= n:
            weights[a, b, a + b, i] = comb(i, a) * comb(n - i, b) / comb(n, a + b)
    return weights.reshape(size**2, -1)


@cache
def _towards_infinity(size: int, order: int) -> Matrix:
    """With ``ω = low/(1 − v)``, the coefficients in v of each ``(ω/low)^k (1 − v)^order``."""
    weights, n = np.zeros((size, size)), size - 1
    for k, i in np.ndindex(order + 1, size):
        weights[k, i] = comb(n - i, order - k) / comb(n, order - k)
    return weights
