"""Restate a loop for its cells over frequency: in other states, and with fewer parameters.

Every solution of the given equations is one of the new ones, so a proof carries over.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from certune import limits
from certune.algebra.polynomial import bernstein
from certune.equations.assembly import refuse_oversize
from certune.equations.loop import AnyLoop, ExactLoop
from certune.numerics.arrays import Matrix
from certune.results.certificate import Restatement
from certune.verify.ball import Ball, solve
from certune.verify.double_double import DoubleDouble
from certune.verify.frequency.delays import with_degrees_of_delays
from certune.verify.rejection import demand


def restated(loop: AnyLoop, how: Restatement) -> AnyLoop:
    if how.parameters:
        loop = _with_parameters_as_errors(loop, how.parameters)
    return loop if how.states is None else _in_states(with_degrees_of_delays(loop), how.states)


def _in_states(loop: AnyLoop, states: Matrix) -> AnyLoop:
    """The loop in about the states ``states @ x``. Its coefficients are balls."""
    order, free, (rows, columns) = loop.order, loop.free, loop.coefficients.shape[2:]
    demand(states.shape == (order, order), "its states do not fit")
    inverse, rates = np.linalg.inv(states), slice(free, free + order)
    solve(Ball.of(inverse), Ball.of(np.eye(order)))  # which shows that no state is left out
    left, right = np.eye(rows), np.eye(columns)
    right[:order, :order] = right[rates, rates] = inverse
    lead = loop.equations_at(loop.set.nominal())[:order, rates]
    left[:order, :order] = states @ np.linalg.inv(lead)
    given = DoubleDouble(loop.coefficients, Ball.around(loop.remainders))
    changed = (left @ (given @ right)).ball
    zeros = np.zeros(changed.shape)
    return replace(loop, coefficients=changed.mid, remainders=zeros, radii=changed.radius)


def _with_parameters_as_errors(loop: AnyLoop, names: tuple[str, ...]) -> AnyLoop:
    """Where a monomial in these parameters multiplies a signal c, put ``middle·c + radius·error``.

    The error is a real share of c, its cause. Coefficients only move, so nothing is rounded.
    """
    free, (rows, columns) = loop.free, loop.coefficients.shape[2:]
    # The errors are the last free signals, and their causes the last defined ones.
    ends = {"error": free, "error cause": columns}
    are_last = all(loop.signals[name].stop == end for name, end in ends.items() if loop.size(name))
    allowed = set(loop.set.names).difference(*(delay.names for delay in loop.delays))
    fits = are_last and not loop.ellipsoid and not loop.powers[0].any()
    demand(fits and set(names) <= allowed, "its parameters cannot be taken as errors")
    chosen = np.isin(loop.set.names, names)
    causes = _causes(loop, loop.powers * chosen)
    count = len(causes)
    limits.within_limit(count, limits.STATES, "errors in place of parameters", "Fix some.")
    refuse_oversize(math.prod(loop.coefficients.shape[:2]), (rows + count) * (columns + 2 * count))
    both = np.stack([loop.coefficients, loop.remainders])
    both = np.insert(both, [free] * count, 0, axis=4)
    both = np.pad(both, ((0, 0), (0, 0), (0, 0), (0, count), (0, count)))
    constant = both[0, :, 0]
    for index, (monomial, terms, signs) in enumerate(causes):
        error, cause, (middle, radius) = free + index, index - count, _range(loop, monomial)
        both[:, :, terms, cause] = both[:, :, terms, next(iter(signs))]
        constant[:, cause, cause] = -1
        for row, sign in signs.items():
            both[:, :, terms, row] = 0
            constant[:, row, [cause, error]] = sign * middle, sign * radius
    signals = {
        name: slice(at.start + count, at.stop + count) if at.start >= free else at
        for name, at in loop.signals.items()
    }
    signals["error"] = slice(free - loop.size("error"), free + count)
    signals["error cause"] = slice(columns + count - loop.size("error cause"), columns + 2 * count)
    return replace(
        loop,
        coefficients=both[0],
        remainders=both[1],
        powers=loop.powers * ~chosen,
        signals=signals,
        error_sizes=loop.error_sizes + ((1, 1),) * count,
        real_errors=(*loop.real_errors, *(len(loop.error_sizes) + at for at in range(count))),
        named={},
    )


def _causes(
    loop: ExactLoop, powers: np.ndarray
) -> list[tuple[list[int], list[int], dict[int, float]]]:
    """For each signal that a monomial multiplies: the monomial, its terms, and its sign by row."""
    causes = []
    for monomial in np.unique(powers[powers.any(axis=1)], axis=0):
        terms = np.flatnonzero((powers == monomial).all(axis=1))
        own, remainders = loop.coefficients[:, terms], loop.remainders[:, terms]
        left = np.flatnonzero(own.any(axis=(0, 1, 3))).tolist()
        while left:
            first, *others = left
            signs = {first: 1.0} | {
                row: sign
                for row in others
                for sign in (1.0, -1.0)
                if np.array_equal(own[:, :, row], sign * own[:, :, first])
                and not remainders[:, :, [first, row]].any()
            }
            causes.append((monomial.tolist(), terms.tolist(), signs))
            left = [row for row in left if row not in signs]
    return causes


def _range(loop: ExactLoop, monomial: list[int]) -> tuple[float, float]:
    """The middle and the radius of an interval that holds a monomial on the whole set."""
    ends = [Fraction(1)]
    for (_, lower, upper, _), power in zip(loop.set.ranges, monomial, strict=True):
        products = [end * row[-1] for end in ends for row in bernstein(lower, upper, power)]
        ends = [min(products), max(products)]
    middle = float(sum(ends) / 2)
    radius = max(abs(end - Fraction(middle)) for end in ends)
    return middle, math.nextafter(float(radius), math.inf)
