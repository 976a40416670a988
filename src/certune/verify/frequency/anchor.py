"""One member of a cell whose poles are known: its middle, with Δ = 0 and Padé filters for delays.

For the edge ``Re s = shift``, a delay L becomes ``exp(−shift L)`` times its filter in
``s − shift``. That has its poles left of the edge, and on the edge the size of the true delay.
"""

from fractions import Fraction

import numpy as np

from certune import limits
from certune.algebra.polynomial import product
from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.regions import Disk, SimpleRegion
from certune.results.certificate import Anchor
from certune.verify.ball import Ball, exp, is_positive_definite, solve
from certune.verify.elimination import corners
from certune.verify.frequency.cell import places
from certune.verify.frequency.delays import pade_filter
from certune.verify.rejection import demand


def check_anchor(loop: ExactLoop, cell: Cell, region: SimpleRegion, anchor: Anchor) -> None:
    """Raise a `Rejection` unless the anchor of a cell has its poles in the region."""
    A = anchor_dynamics(loop, cell, region, anchor.pade)
    demand(anchor.basis.shape == A.shape, "its anchor does not fit")
    A, identity = solve(Ball.of(anchor.basis), A @ anchor.basis), np.eye(A.shape[0])
    if isinstance(region, Disk):
        A -= region.center * identity
        room = Ball.of(region.radius) * region.radius * identity - A.H @ A
    else:  # the poles are mirrored, so the upper edge is enough
        half = region.edge * identity - complex(region.across, -region.up) * A
        room = half + half.H
    demand(is_positive_definite(room), "its anchor is not shown to be stable")


def anchor_dynamics(
    loop: ExactLoop, cell: Cell, region: SimpleRegion, pade: tuple[int, ...]
) -> Ball:
    """The anchor's A matrix: the loop's states, and then each filter's."""
    demand(len(pade) == len(loop.delays) and min(pade, default=0) >= 0, "a delay has no filter")
    limits.within_limit(sum(pade), limits.STATES, "states in the anchor", "Prove it again.")
    middle = middle_of(cell)
    values = dict(zip(loop.set.names, (value for value, _ in middle.box), strict=True))
    N = corners(loop, middle)[0]
    signal = np.eye(N.shape[1] + sum(pade))  # ξ, and then the filters' states
    rows, rates = [N @ signal[: N.shape[1]]], [Ball.of(signal[loop.free :][: loop.order])]
    start, shift = N.shape[1], region[-1]
    for delay, order, source, output in zip(
        loop.delays, pade, places(loop, "to delay"), places(loop, "delayed"), strict=True
    ):
        length = delay.numerator(values) / product(delay.denominator)(values)
        states = signal[start : start + order]
        filtered = pade_filter(order, length) @ np.vstack([states, signal[source]])
        size = exp(float(-Fraction(shift) * length))
        size = Ball(size.mid.real, size.radius) * Ball(np.array(1.0), np.array(1e-13))  # rounding
        rates.append(filtered[:-1] + shift * states)
        rows.append(size * filtered[-1:] - signal[output])
        start += order
    states = np.vstack([signal[: loop.order], signal[N.shape[1] :]]).T
    defined = np.vstack([signal[places(loop, "delayed")], signal[loop.free : N.shape[1]]]).T
    equations = Ball.join(np.vstack, rows)
    signals = states - defined @ solve(equations @ defined, equations @ states)
    return Ball.join(np.vstack, rates) @ signals


def middle_of(cell: Cell) -> Cell:
    """The cell that holds only this one's middle."""
    models = {model for corner in cell.simplex for model in corner}
    share = Fraction(1, len(cell.simplex))
    mean = {model: share * sum(corner.get(model, 0) for corner in cell.simplex) for model in models}
    return Cell((mean,), tuple(((lower + upper) / 2,) * 2 for lower, upper in cell.box))
