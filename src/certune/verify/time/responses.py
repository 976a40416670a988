"""Enclose one plant's step response, less its final value, for all time.

A simulation is only a guess. It is made continuous, and zero after some time, and is put in the
equations. What is left over drives the guess's error through the loop, whose gains `blend` bounds.
Norms are of signals times ``exp(decay t)``.
"""

import math
from fractions import Fraction
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from certune.algebra.polynomial import product as multiplied
from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Matrix
from certune.results.statement import Simulator
from certune.verify.ball import Ball, exp, solve
from certune.verify.elimination import corners
from certune.verify.frequency.cell import places
from certune.verify.rejection import demand
from certune.verify.time.inverses import ROOM, series

TERMS = 10  # of each polynomial, in a variable from −1 to 1
NODES: Matrix = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS).round(3)
LEBESGUE = 3.0  # no such polynomial exceeds its largest value at the nodes by this factor
_SETTLED = 1e-9  # of a signal's largest value: from there on its guess is zero
_CLOSENESS = 1e-4  # of the same: how closely straight lines follow it
_MOST_POINTS = 4_000_000


class Response(NamedTuple):
    """Straight lines through points, by point, output and input; of discrete time, the samples.

    It is within ``slack + error · decays`` of them, and after the last point no further from zero.
    """

    times: Matrix
    values: Matrix
    slack: Matrix
    decays: Matrix
    final: Ball
    residuals: Matrix  # the norm of that of each state's rate, by input
    direct: Matrix  # what those of the delays add to the error's largest value
    direct_norm: Matrix  # and to its norm


def response_at(loop: ExactLoop, plant: Cell, decay: float, simulate: Simulator) -> Response:
    """For a cell that is one point, and a loop that is stable with that decay."""
    N, order, inputs = corners(loop, plant)[0], loop.order, loop.size("w")
    inner = np.r_[:order, places(loop, "delayed")]
    solved = solve(N[:, loop.free :], -N[:, np.append(inner, places(loop, "w"))])
    # Over the states and the delayed signals, and then w: the rates and what is sent, and z.
    system = solved[np.r_[:order, places(loop, "to delay") - loop.free]]
    output, kept = solved[places(loop, "z") - loop.free], np.diag((inner >= order) | loop.discrete)
    rest = solve(kept - system[:, :-inputs], system[:, -inputs:])
    final = output @ Ball.join(np.vstack, [rest, np.eye(inputs)])
    if loop.discrete:
        return _of_samples(system[:, :order], output[:, :order], rest, decay)._replace(final=final)
    named = dict(zip(loop.set.names, (value for value, _ in plant.box), strict=True))
    delays = [each.numerator(named) / multiplied(each.denominator)(named) for each in loop.delays]
    demand(min(delays, default=0) >= 0, "a delay is negative")
    edges, guess = simulate(system.mid, np.array(delays, float))
    fits = guess.shape[1:] == (TERMS, *rest.shape) and len(edges) == len(guess) + 1
    demand(fits, "a simulation does not fit")
    guess = guess.transpose(0, 3, 2, 1) - rest.mid.T[..., None] * np.eye(TERMS)[0]
    sizes = np.abs(guess).sum(axis=3)
    sizes /= np.maximum(sizes.max(axis=0), 1e-4 * sizes.max(initial=1e-100))
    # What is cut off counts by the weight of its time, and so does rounding that is kept.
    left = np.maximum.accumulate(sizes.max(axis=(1, 2), initial=0)[::-1])[::-1]
    count = 1 + int((np.log(left + _SETTLED) + decay * edges[1:]).argmin())
    guess, (ticks, unit) = guess[:count], _ticks(edges[: count + 1], delays)
    found = _of_pieces(
        system[:, :-inputs], output[:, :-inputs], rest, guess, ticks, unit, delays, decay
    )
    return found._replace(final=final)


def _of_samples(A: Ball, C: Ball, rest: Ball, decay: float) -> Response:
    count = int(12 / decay) + A.shape[0] + 2
    demand(count * max(rest.mid.size, 1) < 5 * _MOST_POINTS, "its response rings for too long")
    guess, power = -rest.mid[None], A.mid
    while len(guess) < count:
        guess, power = np.concatenate([guess, power @ guess[: count - len(guess)]]), power @ power
    states = Ball.join(np.concatenate, [-rest[None], guess[1:], 0 * guess[:1]])
    decays = np.cumprod(np.append(1, np.full(count, 1 - decay)))
    left = (states[1:] - A @ states[:-1]).magnitude / decays[:-1, None, None]
    values, zero = C @ states, np.zeros((C.shape[0], rest.shape[1]))
    residuals = np.sqrt((left**2).sum(axis=0)) * ROOM**9
    times = np.arange(count + 1.0)
    return Response(times, values.mid, values.radius, decays * ROOM**9, rest, residuals, zero, zero)


def _ticks(edges: Matrix, delays: list[Fraction]) -> tuple[np.ndarray, int]:
    """The edges as whole numbers, and how many of those make 1, so that delays shift them exactly.

    An edge beside a sum of delays moves onto it, since signals may jump there.
    """
    demand(edges[0] == 0 and np.all(np.diff(edges) > 0), "a simulation's times are not in order")
    unit = math.lcm(*(each.denominator for each in delays)) << max(60 - math.frexp(edges[1])[1], 0)
    ticks = np.array(
        [a * unit // b for a, b in map(float.as_integer_ratio, edges.tolist())], object
    )
    lengths, sums, latest = {int(each * unit) for each in delays if each}, {0}, {0}
    while latest and len(sums) < 300:
        latest = {first + second for first, second in product(latest, lengths) if first < ticks[-1]}
        sums |= latest
    times = np.array([each / unit for each in sorted(sums)])
    nearest = np.searchsorted(times, edges * (1 - 1e-10)).clip(max=len(times) - 1)
    beside = np.abs(times[nearest] - edges) <= 1e-10 * edges
    ticks[beside] = np.array(sorted(sums), object)[nearest[beside]]
    demand(np.all(np.diff(ticks) > 0), "a simulation's times are not in order")
    return ticks, unit


def _of_pieces(
    system: Ball,
    output: Ball,
    rest: Ball,
    guess: Matrix,
    ticks: np.ndarray,
    unit: int,
    delays: list[Fraction],
    decay: float,
) -> Response:
    """`guess` is by piece, input, signal and power."""
    order, widths = system.shape[0] - len(delays), Ball.around(np.diff(ticks) / unit)
    signals = _continuous(guess, -rest.T, order)
    driven = system @ signals
    slopes = signals[:, :, :order] @ np.diag(np.arange(1.0, TERMS), -1)
    left = slopes * (2 * widths.reciprocal())[:, None, None, None] - driven[:, :, :order]
    edges = (ticks / unit).astype(float)
    residuals = _norms(LEBESGUE * (left @ _powers(NODES)).magnitude.max(axis=3), edges, decay)[1]
    # The delays' own residuals echo through what the delays send to each other at once.
    missed = np.zeros((2, len(delays), rest.shape[1]))
    for at, delay in enumerate(delays):
        arrived, sent = (each[:, :, order + at] for each in (signals, driven))
        sizes, breaks = _lost(arrived, sent, -rest[order + at], ticks, int(delay * unit))
        missed[:, at] = _norms(sizes, (breaks / unit).astype(float), decay)
    lags = exp(np.array(delays, float) * decay * ROOM).magnitude[:, None]
    largest, norm = series(lags * system[order:, order:].magnitude * ROOM, missed)
    residuals = (residuals.T + system[:order, order:].magnitude @ norm) * ROOM
    direct = output[:, order:].magnitude * ROOM

    times, values, slack, decays = _lines(output @ signals, edges, decay)
    return Response(times, values, slack, decays, rest, residuals, direct @ largest, direct @ norm)


def _lines(polynomials: Ball, edges: Matrix, decay: float) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """The first four parts of a `Response`. A piece that bends more is cut into more lines."""
    sizes = polynomials.magnitude.sum(axis=3).mT
    bends = (polynomials.magnitude @ (np.arange(TERMS) * np.arange(-1, TERMS - 1))).mT
    needed = (bends / (_CLOSENESS * sizes.max(axis=0))).max(axis=(1, 2))
    counts = np.fmin(np.ceil(np.sqrt(needed) + 32 * decay * np.diff(edges)), 256).astype(int) + 1
    piece = np.arange(len(counts)).repeat(counts + 1)
    shares = (np.arange(len(piece)) - piece.searchsorted(piece)) / counts[piece]
    powers = np.vander(2 * shares - 1, TERMS, increasing=True)
    values = np.einsum("jwzp,jp->jzw", polynomials.mid[piece], powers)
    # The last term is for the rounding of these sums, and of the times.
    slack = bends / (2 * counts**2)[:, None, None] + polynomials.radius.sum(axis=3).mT
    slack += sizes * (1e-13 * edges[1:] / np.diff(edges))[:, None, None]
    times, decays = (
        each[piece] * (1 - shares) + each[piece + 1] * shares
        for each in (edges, exp(-decay * edges / ROOM).magnitude * ROOM)
    )
    return (
        np.maximum.accumulate(np.append(times, edges[-1])),
        np.concatenate([values, 0 * values[:1]]),
        np.concatenate([slack[piece] * ROOM, 0 * values[:1]]),
        np.append(decays, decays[-1]),
    )


def _continuous(guess: Matrix, start: Ball, order: int) -> Ball:
    """With a line added to each piece of a state, so that they join, from `start` to zero."""
    ends = Ball.of(guess[:, :, :order]) @ _powers(np.array([-1.0, 1.0]))
    joints = ends.mid[:-1, ..., 1]
    before = Ball.join(np.concatenate, [start[None, :, :order], joints]) - ends[..., 0]
    after = np.concatenate([joints, 0 * ends.mid[:1, ..., 1]]) - ends[..., 1]
    lines = Ball.join(lambda parts: np.stack(parts, -1), [after + before, after - before])
    states = lines @ (np.eye(2, TERMS) / 2) + guess[:, :, :order]
    return Ball.join(lambda parts: np.concatenate(parts, 2), [states, guess[:, :, order:]])


def _lost(
    arrived: Ball, sent: Ball, before: Ball, ticks: np.ndarray, delay: int
) -> tuple[Matrix, np.ndarray]:
    """How far what arrives is from what was sent earlier, on each interval between some breaks."""
    breaks = np.unique(np.concatenate([ticks, ticks + delay]))

    def at_nodes(pieces: Ball, edges: np.ndarray) -> Ball:
        first, last = before[None, :, None] * np.eye(TERMS)[0], np.zeros((1, *pieces.shape[1:]))
        index = np.searchsorted(edges, breaks[:-1], "right")
        padded = np.concatenate([[-1], edges, [breaks[-1] + 1]])
        low, width = padded[index], padded[index + 1] - padded[index]
        middle = Ball.around((breaks[:-1] + breaks[1:] - 2 * low - width) / width)
        variable = (middle[:, None] + Ball.around(np.diff(breaks) / width)[:, None] * NODES)[
            :, None
        ]
        pieces, values = Ball.join(np.concatenate, [first, pieces, last])[index], Ball.of(0.0)
        for power in reversed(range(TERMS)):
            values = values * variable + pieces[..., power, None]
        return values

    difference = at_nodes(arrived, ticks) - at_nodes(sent, ticks + delay)
    return LEBESGUE * difference.magnitude.max(axis=2), breaks


def _norms(sizes: Matrix, edges: Matrix, decay: float) -> tuple[Matrix, Matrix]:
    """The largest value and the L2 norm, from a bound on each interval between some edges."""
    weighted = (sizes.T * exp(decay * edges[1:] * ROOM).magnitude).T
    widths = np.diff(edges) + 1e-15 * edges[1:]
    return weighted.max(axis=0) * ROOM, np.sqrt(np.tensordot(widths, weighted**2, 1)) * ROOM


def _powers(points: Matrix) -> Ball:
    return _powers_of(tuple(points.tolist()))


@cache
def _powers_of(points: tuple[float, ...]) -> Ball:
    return Ball.around([[Fraction(point) ** power for point in points] for power in range(TERMS)])
