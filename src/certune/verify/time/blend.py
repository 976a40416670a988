"""How far the responses on a cell lie from the blend of its corners' responses.

Let T be the transfer matrix, and T∞ the part of it that passes no state. The step response less its
final value is the inverse transform of T/s along the contour. So for a difference ΔT,

    |Δy(t)| ≤ exp(−decay t) (1/π) ∫ |ΔT − ΔT∞|/|s| dω,

plus the steps of ΔT∞, if it has delays. Along an axis of width h, the blend of the two ends is off
by at most ``h²/8 sup |T''|``, and the value in the middle by ``h/2 sup |T'|``. Parseval's theorem
gives the L2 norm of ``exp(decay t) Δy`` likewise. The circle of discrete time is treated alike.

Early on the difference is far smaller. The transform is constant at negative times, so a factor
``(1 − exp(−st))^m`` may be put in the integral, which then bounds Δy(t) with its final value.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Mask, Matrix, reachable
from certune.verify.ball import Ball
from certune.verify.elimination import uncertain_rows
from certune.verify.frequency.cell import places
from certune.verify.rejection import demand
from certune.verify.time.inverses import ROOM, Contour, Pencil, delay_jets, inverses, series


class Distance(NamedTuple):
    """By output and input. The first two are of ``exp(decay t)`` times the difference."""

    largest: Matrix
    norm: Matrix
    final: Matrix


@dataclass(frozen=True, eq=False)
class Derivatives:
    """Bounds on a cell, by segment of its contour. They are not numbers if it is too large."""

    cell: Cell
    contour: Contour
    first: Matrix  # by axis, segment, output and input
    second: Matrix  # the same; the last axis is the whole simplex, with a width of 1
    dynamic: Matrix  # |T − T∞|
    from_rates: Matrix  # by segment, output and state
    leaks: Matrix  # by axis and simplex: about how much it changes the inverse
    steps: int  # the most that T∞ has after the first
    span: float  # the time in which they come

    @staticmethod
    def on(loop: ExactLoop, cell: Cell, decay: float, pade: tuple[int, ...]) -> "Derivatives":
        pencil, count = Pencil.on(loop, cell), len(cell.box)
        contour = pencil.contour(decay, pade)
        R = inverses(pencil.matrices(contour, pencil.rows[0]))
        delayed, order = places(loop, "delayed"), loop.order
        varying = np.r_[delayed, loop.free : R.shape[1]]
        seen = pencil.signal("z") @ R
        left, right, around = seen[..., varying], R[..., places(loop, "w")], R[..., varying]
        # The last segment's derivatives are those of T∞, in which no uncertain delay has a part.
        s = (contour.a * (np.arange(R.shape[0]) < R.shape[0] - 1))[:, None]
        sent, widths = (
            contour.lags[..., None] * pencil.signal("to delay"),
            np.diff(cell.ends, axis=0)[0],
        )
        first, second = np.zeros((2, count + 1, *left.shape[:2], right.shape[2]))
        leaks = np.zeros(count + 1)
        for axis in np.flatnonzero(widths):
            slope, bend = (s * pencil.delays[1 + at] for at in (axis, count + axis))
            once = _rows(slope[..., None] * sent, pencil.rows[1 + axis])
            twice = _rows((bend - slope * slope)[..., None] * sent, pencil.rows[1 + count + axis])
            moved, looped = once @ right, once @ around
            first[axis] = (left @ moved).magnitude
            second[axis] = (left @ (2 * (looped @ moved) - twice @ right)).magnitude
            leaks[axis] = widths[axis] * np.abs(looped.mid).diagonal(0, 1, 2).sum(axis=1).max()
        if len(cell.simplex) > 1:  # a variance is at most the square of half the range
            spread, own = pencil.spread, slice(len(delayed), None)
            looped = Ball.of(spread) @ around[..., own]
            second[-1] = 8 * left.magnitude[..., own] @ looped.magnitude @ spread @ right.magnitude
            leaks[-1] = 2 * np.trace(spread @ np.abs(around.mid[..., own]), axis1=1, axis2=2).max()
        from_rates = (seen[..., :order] * contour.b[:, None, None]).magnitude
        if loop.discrete:
            dynamic = (seen[..., places(loop, "w")]).magnitude
        else:
            dynamic = from_rates @ (pencil.rates @ right[-1]).magnitude
            for each in (first, second):
                each[:, 1:-1] += each[:, -1:]
        steps, span = _steps(loop, pencil, widths.any() or len(cell.simplex) > 1)
        return Derivatives(cell, contour, first, second, dynamic, from_rates, leaks, steps, span)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.from_rates.sum() + self.dynamic.sum() + self.second.sum()))

    def errors(self, cell: Cell, cornered: Mask) -> Matrix:
        """For a cell within this one: by axis and simplex, segment, output and input."""
        widths = np.array([*(float(high - low) for low, high in cell.box), 1])[:, None, None, None]
        blended = np.append(cornered, True)[:, None, None, None]
        errors = np.where(blended, widths**2 / 8 * self.second, widths / 2 * self.first)
        return np.asarray(errors * ROOM)

    def distance(self, errors: Matrix, loop: ExactLoop) -> Distance:
        """From the blend, for the sum of some `errors`."""
        final, steps = errors[0], self.steps * errors[-1]
        largest, norm = _integrals(self._dynamic(errors, loop), self.contour)
        return Distance(largest + steps * ROOM, norm + steps * math.sqrt(self.span) * ROOM, final)

    def early(self, errors: Matrix, loop: ExactLoop, decay: float) -> tuple[Matrix, Matrix]:
        """Some times, and by time how far a response with its final value is off until then."""
        times = np.geomspace(1e-4, 0.5, 40) / decay
        farthest = (self.contour.a - loop.discrete).magnitude
        farthest[-1] = farthest[-1] if loop.discrete else math.inf
        factors = np.minimum(np.outer(times, farthest), 2) / (1 - decay * times)[:, None] * ROOM
        sizes, weights = self._dynamic(errors, loop), self.contour.lengths / self.contour.distances
        found = np.min([np.tensordot(factors**m * weights, sizes, 1) for m in (1, 2, 3)], axis=0)
        at_once = 0 if loop.discrete else (1 + self.steps) * errors[-1]
        return times - loop.discrete, (found / math.pi + at_once) * ROOM

    def _dynamic(self, errors: Matrix, loop: ExactLoop) -> Matrix:
        """A bound on ``|ΔT − ΔT∞|``."""
        sizes = np.minimum(errors, 2 * self.dynamic)
        if not loop.discrete:
            sizes[-1] = np.where(errors.any(axis=0), 2 * self.dynamic[-1], 0)
        return np.asarray(sizes)

    def gains(self) -> tuple[Matrix, Matrix]:
        """From the norm of an error in each rate, to an output's largest value and to its norm."""
        squares = np.tensordot(self.contour.lengths, self.from_rates**2, 1) / math.pi
        return np.sqrt(squares) * ROOM, self.from_rates[1:].max(axis=0)


def _rows(of_delays: Ball, uncertain: Ball) -> Ball:
    def arrange(parts: list[np.ndarray]) -> np.ndarray:
        return np.hstack([parts[0], np.broadcast_to(parts[1], (len(parts[0]), *parts[1].shape))])

    return Ball.join(arrange, [of_delays, uncertain])


def _integrals(sizes: Matrix, contour: Contour) -> tuple[Matrix, Matrix]:
    """Of ``size/|s|`` over π, and the root of that of its square. On the last segment of continuous
    time, a size falls like 1/ω from the one given."""
    weights = contour.lengths / contour.distances / math.pi
    squares = np.tensordot(weights / contour.distances, sizes**2, 1)
    return np.tensordot(weights, sizes, 1) * ROOM, np.sqrt(squares) * ROOM


def _steps(loop: ExactLoop, pencil: Pencil, varies: bool) -> tuple[int, float]:
    """Each step of T∞ is a coefficient of a polynomial in the delays, so at most its peak."""
    links = loop.reaches("delayed", "to delay")
    driven, seen = (
        reachable(links, loop.reaches("w", "to delay")),
        reachable(links.T, loop.reaches("delayed", "z").T),
    )
    passed = np.asarray(driven.any(axis=1) & seen.any(axis=1))
    if not passed.any() or not varies:
        return 0, 0.0
    moving = {
        name
        for name, (low, high) in zip(loop.set.names, pencil.cell.box, strict=True)
        if low < high
    }
    delays = [delay for delay, is_passed in zip(loop.delays, passed, strict=True) if is_passed]
    demand(not any(delay.names & moving for delay in delays), "it jumps at an uncertain time")
    echoes = np.linalg.matrix_power(links[passed][:, passed], len(delays))
    demand(not echoes.any(), "its jumps echo round the loop, with uncertain sizes")
    return 2 ** len(delays) - 1, float(pencil.delays[0].magnitude[passed].sum())


def dead_time(loop: ExactLoop, cell: Cell) -> float:
    """Until then all plants of a cell respond alike: no shorter path tells them apart."""
    if not loop.delays:
        return 0.0
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    free, order, size = loop.free, loop.order, loop.coefficients.shape[3]
    sent, delayed = places(loop, "to delay"), places(loop, "delayed")
    lengths = np.zeros((size, size))  # to a signal from another; a tiny length stands for none
    lengths[free:] = 1e-300 * (loop.coefficients.any(axis=(0, 1)) | (loop.radii is not None))
    lengths[range(order), range(free, free + order)] = 1e-300
    lengths[delayed, sent] = np.maximum(delay_jets(loop, cell)[0].low, 1e-300)
    ends = (lengths.T, "w"), (lengths, "z")
    total = sum(dijkstra(csr_array(g), indices=places(loop, end), min_only=True) for g, end in ends)
    varying = [at for at, delay in zip(delayed, loop.delays, strict=True) if delay.names]
    varying += [free + row for row in uncertain_rows(loop, cell)]
    return float(np.asarray(total)[varying].min(initial=math.inf)) / ROOM


def perturbation_distance(loop: ExactLoop, cell: Cell, pade: tuple[int, ...]) -> Matrix:
    """How far any Δ moves each step response, and so that the loop is stable under every Δ.

    The difference is ``T_zp Δ inv(I − T_qp Δ) T_qw`` on the edge of stability. It must vanish at
    rest and at infinity, or else some Δ of gain 1 moves the response without limit.
    """
    pencil = Pencil.on(loop, cell)
    contour = pencil.contour(0.0, pade)
    R = inverses(pencil.matrices(contour, pencil.rows[0]))
    w, p, states = places(loop, "w"), places(loop, "perturbation"), slice(loop.order)
    to_z, to_q = (pencil.signal(name) @ R for name in ("z", "to perturbation"))
    from scipy.linalg import block_diag  # late, to keep the command's start quick

    pattern = block_diag(*(np.ones(block[1:]) for block in loop.uncertain_blocks))
    zp, qw = to_z[..., p].magnitude, to_q[..., w].magnitude
    if not loop.discrete:
        ends = [(zp, to_z, p, "perturbation", "z"), (qw, to_q, w, "w", "to perturbation")]
        ends = [each for each in ends if not _passes(loop, *each[3:])]
        demand(ends, "an uncertain block passes its jumps on")
        size, seen, inputs = ends[0][:3]
        rates = (pencil.rates @ R[-1][:, inputs]).magnitude
        size[-1] = (seen[-1][:, states] * contour.b[-1]).magnitude @ rates
    demand(_is_zero_at_rest(loop), "the loop does not reject an uncertain block's output at rest")
    # So on the first segment from rest, T_zp is at most the distance from rest times its slope.
    lags = (pencil.delays[0] * contour.lags[1])[:, None] * pencil.signal("to delay")
    moving = Ball.join(np.vstack, [np.eye(loop.order, R.shape[1]), lags]) @ R[1][:, p]
    zp[1] = (to_z[1][:, np.r_[states, places(loop, "delayed")]] @ moving).magnitude
    contour.distances[1] = 2 / math.pi if loop.discrete else 1  # an arc is longer than its chord
    sizes = zp @ series(pattern @ to_q[..., p].magnitude * ROOM, pattern @ qw * ROOM)
    return _integrals(sizes * ROOM, contour)[0]


def _passes(loop: ExactLoop, source: str, target: str) -> bool:
    """Whether one signal can reach another through no state."""
    sent = reachable(loop.reaches("delayed", "to delay"), loop.reaches(source, "to delay"))
    return bool((loop.reaches(source, target) | loop.reaches("delayed", target) @ sent).any())


def _is_zero_at_rest(loop: ExactLoop) -> bool:
    """Whether the pattern of the equations alone makes T_zp zero at rest, as an integrator does."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import structural_rank

    order, free = loop.order, loop.free
    N, inexact = loop.coefficients.copy(), (loop.remainders != 0).any(axis=(0, 1))
    inexact |= loop.radii is not None
    if loop.discrete:  # each state is its successor; a sum of two doubles is zero only if exactly
        N[..., :order] += N[..., free : free + order]
        inexact[:, :order] |= inexact[:, free : free + order]
    pattern = N.any(axis=(0, 1)) | inexact
    pattern[:, places(loop, "to delay")] |= pattern[:, places(loop, "delayed")]
    known = np.r_[free : free + order, places(loop, "w"), places(loop, "delayed")]
    unknown = np.setdiff1d(np.arange(pattern.shape[1]), [*known, *places(loop, "perturbation")])
    # By Cramer's rule, each entry is a multiple of the determinant with p in the place of z.
    minors = (
        pattern[:, np.where(unknown == z, p, unknown)]
        for z in places(loop, "z")
        for p in places(loop, "perturbation")
    )
    return all(structural_rank(csr_array(minor)) < len(pattern) for minor in minors)
