"""Enclose ``exp(−s L(θ))`` on a cell: a function that is affine in ``x = s L``, plus a disc.

Let m bound ``|exp(−x)|`` on the cell. Where a delay's phase is followed, ``|x − x₀| ≤ h`` and

    |exp(−x) − exp(−x₀) (1 − (x − x₀))| ≤ m h²/2.

Where it is left free, the function is zero and the disc's radius is m.

A delay that stands in a moving average (`calculus.AVERAGED`) differs from ``exp(−x)`` by `LEAK`
times the mean of ``1 − exp(−xt)`` for t from 0 to 1, which is at most ``min(m |x|/2, 1 + m)``.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import prod
from typing import NamedTuple

import numpy as np

from certune.algebra.polynomial import Polynomial, bernstein, product
from certune.equations.calculus import AVERAGED, LEAK
from certune.equations.loop import AnyLoop, ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball, exp, solve
from certune.verify.frequency.contour import Segment
from certune.verify.rejection import demand


class Delay(NamedTuple):
    """One delay on a cell of parameters: a ratio of polynomials, given at the corners."""

    numerator: Ball
    denominator: Ball
    extremes: Ball  # the delay lies between these two
    leak: float = 0.0


class Enclosure(NamedTuple):
    """``exp(−x)`` is within `radius` of ``constant − slope · x``."""

    constant: Ball
    slope: Ball
    radius: Ball


def with_degrees_of_delays(loop: AnyLoop) -> AnyLoop:
    """The same loop, with a zero term that gives it enough corners for its delays too."""
    sides = [side for L in loop.delays for side in (L.numerator, product(L.denominator))]
    degrees = [max((side.degree(name) for side in sides), default=0) for name in loop.set.names]
    if np.all(np.less_equal(degrees, loop.degrees)):
        return loop
    one_more = (0, 0), (0, 1), (0, 0), (0, 0)
    return replace(
        loop,
        coefficients=np.pad(loop.coefficients, one_more),
        remainders=np.pad(loop.remainders, one_more),
        powers=np.vstack([loop.powers, degrees]),
    )


def delays_on(loop: ExactLoop, cell: Cell) -> list[Delay]:
    """The loop's delays, each shown in exact arithmetic to be finite and not negative."""
    found, averaged = [], loop.signals.get(AVERAGED, slice(0, 0))
    for place, delay in enumerate(loop.delays, loop.signals.get("delayed", averaged).start):
        above, below = (
            _at_corners(side, loop.set.names, loop.degrees, cell)
            for side in (delay.numerator, product(delay.denominator))
        )
        demand(min(below) > 0 or max(below) < 0, "a delay may be infinite")
        ratios = above / below
        demand(min(ratios) >= 0, "a delay may be negative")
        balls = [Ball.around(each) for each in (above, below, [min(ratios), max(ratios)])]
        found.append(
            Delay(balls[0], balls[1], balls[2], LEAK * (averaged.start <= place < averaged.stop))
        )
    return found


def _at_corners(
    polynomial: Polynomial, names: Sequence[str], degrees: Sequence[int], cell: Cell
) -> np.ndarray:
    """Exact Bernstein coefficients, in the order of `corners`."""
    own = [polynomial.degree(name) for name in names]
    values = np.full([degree + 1 for degree in own], Fraction(), dtype=object)
    for monomial, coefficient in polynomial.terms:
        demand({*monomial} <= {*names}, "a delay has an unknown parameter")
        values[tuple(monomial.count(name) for name in names)] = coefficient
    shape = [len(cell.simplex)]
    for (lower, upper), degree, used in zip(cell.box, degrees, own, strict=True):
        table = bernstein(lower, upper, degree) if used else [[1]]
        values = np.tensordot(values, np.array(table, dtype=object)[:, : used + 1], axes=(0, 1))
        shape.append(degree + 1 if lower < upper else 1)
    return np.broadcast_to(values, shape).ravel()


def enclose(
    delay: Delay, shift: float, segment: Segment, phased: bool, pade: int | None
) -> Enclosure:
    """The enclosure for ``s = shift + jω``. With `pade`, it also holds the anchor's filter."""
    longest = float(delay.extremes.magnitude.max())
    size = exp(float((Ball.of(max(-shift, 0)) * longest).magnitude))
    if not phased:
        return Enclosure(
            Ball.of(0), Ball.of(0), size * (1 + 2 * delay.leak) if delay.leak else size
        )
    s = shift + 1j * np.array(segment)
    x = delay.extremes[:, None] * s
    middle = complex(x.mid.mean())
    demand(middle.real <= 0 and np.isfinite(middle), "a delay has no phase to follow")
    spread = Ball.of((x - middle).magnitude.max())
    error = spread * spread * 0.5
    if pade is not None:
        error += pade_error(pade, segment.high * longest)
    if delay.leak:
        error += Ball.of(x.magnitude.max()) * (delay.leak / 2)
    slope = exp(-middle)
    return Enclosure(
        slope * (Ball.of(middle) + 1), slope, error * max(size.magnitude, slope.magnitude)
    )


def pade_error(order: int, phase: float) -> float:
    """How far the Padé filter of an order n can be from ``exp(−jx)`` for x up to `phase`.

    Its group delay is ``1 − x²ⁿ/|Q(jx)|²``, with Q monic and ``|Q(jx)| ≥ Q(0) = (2n)!/n!``.
    """
    factors = (phase * phase / (16 * k * k - 4) for k in range(1, order + 1))
    return 1.001 * phase * prod(factors) + 1e-100  # with room for rounding


def pade_filter(order: int, delay: Fraction) -> Ball:
    """``[[A, B], [C, D]]`` of the Padé filter, from the continued fraction of ``tanh(sL/2)``.

    With ``v₀ = input − v₁``, state k is ``v[k−1] − v[k+1]`` and has the rate ``(4k − 2) v[k]/L``.
    The output is ``input − 2 v₁``.
    """
    if not order:
        return Ball.of([[1.0]])
    demand(delay > 0, "a delay of zero has no filter")
    first: Matrix = np.eye(order, 1)
    ladder = np.eye(order, k=-1) - np.eye(order, k=1) - first @ first.T
    v = solve(Ball.of(ladder), Ball.of(np.hstack([np.eye(order), -first])))
    speeds = Ball.around([[(4 * k + 2) / delay] for k in range(order)])
    return Ball.join(np.vstack, [speeds * v, np.eye(1, order + 1, order) - 2 * v[:1]])
