"""Enclose the inverse of a loop's equations on a cell of parameters, all along a contour.

With the certain rows eliminated, the unknowns are η = (states, w, delayed, perturbation, residuals)
and the equations are ``M(θ, s) η = e``. Each unknown has a row: ``s state − rate``, w itself,
``delayed − exp(−sL) sent``, the perturbation itself, and the uncertain rows of N. So the columns
of M's inverse are the responses to an error in each state's rate, to w, and to the perturbation.

The contour is ``Re s = −decay``, or in discrete time the circle of radius ``1 − decay``. It is
divided until the inverse changes little on each segment. The first segment is the point of rest.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from certune.algebra.polynomial import Polynomial, product
from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball, exp, solve
from certune.verify.corners import models_of
from certune.verify.elimination import uncertain_rows
from certune.verify.frequency.cell import places
from certune.verify.frequency.delays import pade_error
from certune.verify.rejection import demand

ROOM = 1 + 1e-9  # on a bound that takes fewer than a million roundings of positive numbers
_LEAK = 0.1  # by which a segment may change the inverse
_FAR = 1e5  # times the fastest speed: where the last segment begins
_MOST_ENTRIES = 3e7


class Contour(NamedTuple):
    """By segment: a state's row is ``a state − b rate``. `distance` is the least from rest."""

    a: Ball
    b: Ball
    lags: Ball  # exp(−sL), by delay too
    lengths: Matrix
    distances: Matrix


@dataclass(frozen=True, eq=False)
class Pencil:
    """M on a cell. A jet is a value, its derivative along each axis, and then each second one."""

    loop: ExactLoop
    cell: Cell
    signals: Ball  # ξ from η
    rows: Ball  # the jet of the uncertain rows, for any blend of the cell's models
    spread: Matrix  # half their range over those models
    delays: Ball  # the jet of each

    @staticmethod
    def on(loop: ExactLoop, cell: Cell) -> "Pencil":
        free, uncertain, used = loop.free, uncertain_rows(loop, cell), models_of(cell)
        given, weights = (
            Ball.around(loop.coefficients[used]),
            cell.weights(loop.set.models)[:, used],
        )
        if loop.radii is not None:
            given += Ball(np.zeros(given.shape), loop.radii[used])
        shape = given.shape[1:]
        by_corner = Ball.around(weights) @ given.rearranged(lambda a: a.reshape(len(used), -1))
        by_corner = by_corner.rearranged(lambda a: a.reshape(len(weights), shape[0], -1))
        monomials = _monomials(loop.powers, cell)
        center = (monomials[:1] @ by_corner).hull().rearranged(lambda a: a.reshape(shape[1:]))
        center.radius[uncertain] = 0  # these rows only define the residuals
        pushed = np.eye(shape[1])[:, uncertain]
        defined = solve(center[:, free:], Ball.join(np.hstack, [-center[:, :free], pushed]))
        signals = Ball.join(np.vstack, [np.eye(free, defined.shape[1]), defined])
        terms = by_corner.rearranged(lambda a: a.reshape(-1, *shape))[:, :, uncertain] @ signals
        flat = terms.rearranged(lambda a: a.reshape(len(weights), shape[0], -1))
        size = len(uncertain), signals.shape[1]
        jets = (monomials @ flat).hull().rearranged(lambda a: a.reshape(len(a), *size))
        spread = (monomials[:1] @ (flat - flat[:1])).hull().radius.reshape(size)
        return Pencil(loop, cell, signals, jets, spread, delay_jets(loop, cell))

    def signal(self, name: str) -> Ball:
        return self.signals[places(self.loop, name)]

    @cached_property
    def rates(self) -> Ball:
        return self.signals[self.loop.free :][: self.loop.order]

    def matrices(self, contour: Contour, rows: Ball) -> Ball:
        """M on each segment, with these uncertain rows."""
        loop, unit = self.loop, np.eye(self.signals.shape[1])
        a, b = contour.a[:, None, None], contour.b[:, None, None]
        delayed = places(loop, "delayed")
        parts = [
            a * unit[: loop.order] - b * self.rates,
            unit[places(loop, "w")],
            unit[delayed] - contour.lags[..., None] * self.signal("to delay"),
            unit[places(loop, "perturbation")],
            rows,
        ]

        def arrange(arrays: list[np.ndarray]) -> np.ndarray:
            full = [np.broadcast_to(each, (a.shape[0], *each.shape[-2:])) for each in arrays]
            return np.concatenate(full, axis=1)

        return Ball.join(arrange, parts)

    def contour(self, decay: float, pade: tuple[int, ...]) -> Contour:
        """It encloses each delay's filter too."""
        speeds = np.abs(np.linalg.eigvals(self.rates.mid[:, : self.loop.order]))
        lengths, start = self.delays.mid[0], (decay or 1e-9 * speeds.max(initial=1)) / 4
        fastest = max(speeds.max(initial=0), *(1 / lengths[lengths > 0]), 4 * start)
        end = math.nextafter(math.pi, 4) if self.loop.discrete else _FAR * fastest
        edges = np.append(0, np.geomspace(start, end, 2 + int(2.5 * math.log(end / start))))
        one, ones, zero = Ball.of([1.0]), np.ones((1, len(pade))), np.zeros(1)
        parts = [
            Contour(one * self.loop.discrete, one, Ball.of(ones), zero, zero + 1),
            self._segments(self._divided(edges, decay, fastest), decay, self.delays[0], pade),
        ]
        if not self.loop.discrete:  # on the last, a state's row is divided by s
            lags, far = Ball(0 * ones, ones * self.sizes(decay)), zero + end
            parts.append(Contour(one, Ball(zero, ROOM / far), lags, far, far))
        a, b, lags = (Ball.join(np.concatenate, [each[at] for each in parts]) for at in range(3))
        lengths, distances = (np.hstack([np.asarray(each[at]) for each in parts]) for at in (3, 4))
        return Contour(a, b, lags, lengths, distances)

    def _divided(self, edges: Matrix, decay: float, fastest: float) -> Matrix:
        """The ends of segments on which the inverse changes little, for close bounds."""
        rows, delays, order = (
            Ball.of(self.rows.mid[0]),
            Ball.of(self.delays.mid[0]),
            self.loop.order,
        )
        ends = np.c_[edges[:-1], edges[1:]]
        while len(ends):
            demand(len(edges) * self.signals.shape[1] ** 2 < _MOST_ENTRIES, "it rings for too long")
            demand(np.all(ends[:, 1] > ends[:, 0] * (1 + 1e-12)), "a pole is on its contour")
            M = self.matrices(self._segments(ends, decay, delays, ()), rows)
            changes = np.abs(np.linalg.inv(M.mid)) @ M.radius
            # Beyond the fastest speed little is left to integrate, so a looser bound will do.
            # There a delay's phase is left free too, wherever the gain around it allows.
            allowed = np.where(ends[:, 0] > 30 * fastest, 0.3, _LEAK)
            is_free = ends[:, 1] * delays.mid.max(initial=0) > 30
            leaks = _radii(changes) / np.where(is_free, 0.8, allowed)
            leaks = np.maximum(leaks, _radii(changes[:, :order, :order]) / allowed)
            counts = np.fmin(np.ceil(1.2 * leaks), 8).astype(int)[~(leaks <= 1)]
            low, high = ends[~(leaks <= 1)].repeat(counts, axis=0).T
            shares = np.concatenate([np.zeros(0), *(np.arange(n) / n for n in counts.tolist())])
            edges = np.union1d(edges, starts := low + (high - low) * shares)
            ends = np.c_[
                starts, edges[edges.searchsorted(starts, "right").clip(max=len(edges) - 1)]
            ]
        return np.asarray(np.c_[edges[:-1], edges[1:]])

    def sizes(self, decay: float) -> Matrix:
        """The largest that each ``exp(−sL)`` is on the contour."""
        return np.asarray(exp((self.delays[0] * decay).magnitude).magnitude)

    def _segments(self, ends: Matrix, decay: float, delays: Ball, pade: tuple[int, ...]) -> Contour:
        frequencies, ones = Ball.between(*ends.T), Ball.of(np.ones(len(ends)))
        lengths = (ends[:, 1] - ends[:, 0]) * ROOM
        if self.loop.discrete:
            turn = exp(1j * frequencies.mid) * (1 - decay)
            z = Ball(turn.mid, (turn.radius + frequencies.radius) * ROOM)
            nearest = np.maximum(np.abs(z.mid - 1) / ROOM - z.radius - 1e-15, 1 - (1 - decay))
            return Contour(z, ones, Ball.of(np.zeros((len(ends), 0))), lengths, nearest)
        s, sizes = frequencies * 1j - decay, self.sizes(decay)
        x = s[:, None] * delays
        errors = [
            [pade_error(n, each) for each in (x[:, at].magnitude).tolist()]
            for at, n in enumerate(pade)
        ]
        spread = x.radius + np.transpose(errors) if pade else x.radius
        followed = (spread < 1) & (np.abs(x.mid) < 1e6)
        middle = exp(np.where(followed, -x.mid, 0))
        radius = np.where(followed, middle.radius + spread * sizes * ROOM, sizes) * ROOM
        nearest = np.hypot(decay, ends[:, 0]) / ROOM
        return Contour(s, ones, Ball(middle.mid * followed, radius), lengths, nearest)


def inverses(matrices: Ball) -> Ball:
    """Enclose the inverse of each. The radius is not a number where that fails."""
    guess = np.linalg.inv(matrices.mid)
    leak = (np.eye(guess.shape[-1]) - guess @ matrices).magnitude
    return Ball(guess, series(leak, leak @ np.abs(guess)))


def series(leak: Matrix, first: Matrix) -> Matrix:
    """A bound on ``Σ leak^k first``, which shows that it converges; else not a number.

    A positive bound that the map ``x → first + leak x`` shrinks holds for the sum.
    """
    total, power = np.eye(leak.shape[-1]) + leak, leak
    for _ in range(6):
        power = power @ power
        total = total + power @ total
    bound = total @ (first + 1e-140)
    bound = bound + total @ (bound / 1000)
    shrinks = ((first + leak @ bound) * ROOM < bound).all(axis=(-2, -1), keepdims=True)
    return np.where(shrinks, bound, np.nan)


def _radii(matrices: Matrix) -> Matrix:
    """About the spectral radius of each nonnegative matrix."""
    vectors = np.ones((*matrices.shape[:2], 1))
    for _ in range(4):
        vectors = matrices @ (matrices @ vectors)
        vectors /= vectors.sum(axis=1, keepdims=True) + 1e-300
    return np.asarray(np.sqrt((matrices @ (matrices @ vectors)).sum(axis=(1, 2))))


def _monomials(powers: np.ndarray, cell: Cell) -> Ball:
    """The jet of each monomial on the box."""
    axes = np.eye(len(cell.box), dtype=int)
    orders = np.vstack([np.zeros((1, len(axes)), int), axes, 2 * axes])
    jets, ends = Ball.of(np.ones((len(orders), len(powers)))), Ball.around(cell.ends)
    box = Ball.between(ends.low[0], ends.high[1])
    for axis in np.flatnonzero(powers.any(axis=0)):
        table = [Ball.of(1.0)]
        for _ in range(powers[:, axis].max()):
            table.append(table[-1] * box[axis])
        own, order = powers[:, axis], orders[:, axis, None]
        factors = np.where(order > 0, own, 1) * np.where(order > 1, own - 1, 1)
        jets *= Ball.join(np.array, table)[np.maximum(own - order, 0)] * factors
    unused = orders @ ~powers.any(axis=0) > 0
    jets.mid[unused] = jets.radius[unused] = 0
    return jets


def delay_jets(loop: ExactLoop, cell: Cell) -> Ball:
    def jet(polynomial: Polynomial) -> Ball:
        names, terms = loop.set.names, polynomial.terms
        demand(polynomial.names <= {*names}, "a delay has an unknown parameter")
        powers = np.array([[*map(each.count, names)] for each, _ in terms], int)
        weights = Ball.around([[weight] for _, weight in terms])
        return (_monomials(powers.reshape(len(terms), len(names)), cell) @ weights)[:, 0]

    count, jets = len(cell.box), [Ball.of(np.zeros((1 + 2 * len(cell.box), 0)))]
    for delay in loop.delays:
        above, below = jet(delay.numerator), jet(product(delay.denominator))
        inverse, first, second = below[:1].reciprocal(), slice(1, 1 + count), slice(1 + count, None)
        value = above[:1] * inverse
        slope = (above[first] - value * below[first]) * inverse
        bend = (above[second] - 2 * slope * below[first] - value * below[second]) * inverse
        jets.append(Ball.join(np.concatenate, [value, slope, bend])[:, None])
    return Ball.join(np.hstack, jets)
