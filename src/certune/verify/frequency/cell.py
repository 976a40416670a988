"""The inequality on one cell of parameters and frequencies.

To the loop's equations are added ``b(t) rate = a(t) state``, and for each delay its enclosure,
with the remainder as an input. On the cell these are a convex combination of corner matrices
N_i. As in `elimination`, the certain rows are eliminated, which leaves η = (inputs, residuals).

Every input is the effect of a block, with ``|effect| ≤ |cause|``: an uncertain block, a delay's
remainder, an error in the controller, or the goal's channel, with ``level · w`` and z. At each
corner this form must be negative definite, for scalings ``d ≥ 0``::

    Σ d_ik (|cause k|² − |effect k|²)  +  2 Re η* F N_i η

It is linear in the corner's d and N, so it holds on the whole cell. On the loop's own signals the
last term is zero, and no other is negative. So the loop has no signals but zero: no block of that
size puts a pole at s, which for the goal's channel says that its value is below the level.

Where an effect is a real multiple of its cause, ``Im (cause* effect)`` is zero. So that may be
added with a scaling of either sign, like the G of mixed μ.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Mask
from certune.numerics.regions import SimpleRegion, Wedge
from certune.results.certificate import FrequencyLeaf
from certune.verify.ball import Ball, is_positive_definite, solve
from certune.verify.elimination import corners, uncertain_rows
from certune.verify.frequency.contour import Segment, ends
from certune.verify.frequency.delays import (
    Delay,
    Enclosure,
    delays_on,
    enclose,
    with_degrees_of_delays,
)
from certune.verify.rejection import demand


class Claim(NamedTuple):
    """No pole lies on the edge of `region`; or, `for_gain`, the goal's value there is bounded."""

    region: SimpleRegion
    segment: Segment = Segment()
    for_gain: bool = False


@dataclass(frozen=True, eq=False)
class Plants:
    """The loop on a cell of parameters. Its columns are ξ, and then each delay's remainder."""

    loop: ExactLoop
    cell: Cell
    certain: Ball  # these rows, enclosed over the whole cell
    uncertain: Ball  # the other rows, by corner
    delays: list[Delay]

    @staticmethod
    def on(loop: ExactLoop, cell: Cell) -> "Plants":
        loop = with_degrees_of_delays(loop)
        rows, padding = uncertain_rows(loop, cell), ((0, 0), (0, 0), (0, len(loop.delays)))
        stack = corners(loop, cell).rearranged(lambda part: np.pad(part, padding))
        certain = stack.rearranged(lambda part: np.delete(part, rows, axis=1))
        enclosed = Ball(certain.mid[0], (certain - certain.mid[0]).magnitude.max(axis=0))
        return Plants(loop, cell, enclosed, stack[:, rows], delays_on(loop, cell))


@dataclass(frozen=True, eq=False)
class Forms:
    """The parts of the inequality, as matrices in η."""

    causes: Ball  # |cause|², by block
    effects: Ball  # |effect|² at the level 1, by block
    leveled: Mask  # the blocks whose effect the level multiplies
    residuals: Ball  # the uncertain rows of N_i: all corners at the lower end, then at the upper
    skews: Ball  # 2 Im (cause* effect), by real error

    def check(self, leaf: FrequencyLeaf, level: float) -> None:
        """Raise a `Rejection` unless the inequality holds at every corner."""
        count, rows, size = self.residuals.shape
        blocks = len(self.leveled)
        demand(leaf.multiplier.shape == (size, rows), "its multiplier does not fit")
        shapes = product((1, count), (blocks, blocks + self.skews.shape[0]))
        demand(leaf.scalings.shape in shapes, "its scalings do not fit")
        demand(np.all(leaf.scalings[:, :blocks] >= 0), "a scaling is negative")
        factors = Ball.of(np.where(self.leveled, level, 1.0)[:, None, None])
        bounds = self.causes - factors * factors * self.effects
        terms = Ball.join(np.concatenate, [bounds, self.skews])[: leaf.scalings.shape[1]]
        scaled = leaf.scalings @ terms.rearranged(lambda part: part.reshape(len(part), size * size))
        half = leaf.multiplier @ self.residuals
        shape = len(leaf.scalings), size, size
        form = scaled.rearranged(lambda part: part.reshape(shape)) + half + half.H
        demand(is_positive_definite(-form), "an inequality does not hold")


def forms(
    plants: Plants,
    claim: Claim,
    segment: Segment,
    phased: tuple[bool, ...],
    pade: tuple[int, ...] | None,
) -> Forms:
    """The inequality on `plants` and `segment`. With `pade`, it covers the anchor's filters too."""
    loop, region = plants.loop, claim.region
    demand(len(phased) == len(plants.delays), "a delay has no enclosure")
    enclosures = []
    for index, delay in enumerate(plants.delays):
        demand(region == Wedge(1, 0, region[-1]) and region[-1] <= 0, "no delay meets its region")
        order = None if pade is None else pade[index]
        enclosures.append(enclose(delay, region[-1], segment, phased[index], order))
    varying = _varying_rows(plants, ends(region, segment), enclosures)

    own = loop.coefficients.shape[3]
    remainders = np.arange(own, own + len(enclosures))
    names = ["w"] * claim.for_gain + ["perturbation", "error"]
    inputs = np.concatenate([*(places(loop, name) for name in names), remainders])
    defined = np.concatenate(
        [np.arange(loop.order), places(loop, "delayed"), np.arange(loop.free, own)]
    )
    mean = varying.mid.mean(axis=0)
    center = Ball.join(np.vstack, [plants.certain, mean])
    pushed = np.eye(center.shape[0])[:, plants.certain.shape[0] :]
    solved = solve(center[:, defined], Ball.join(np.hstack, [-center[:, inputs], pushed]))
    identity = np.eye(center.shape[1])
    given = identity[:, inputs] @ np.eye(len(inputs), solved.shape[1])
    # No entry is in both terms, so the sum only puts them in their places.
    signals = Ball(given + identity[:, defined] @ solved.mid, identity[:, defined] @ solved.radius)

    blocks = _blocks(loop, signals, claim.for_gain)
    for enclosure, source, remainder in zip(
        enclosures, places(loop, "to delay"), remainders, strict=True
    ):
        cause = enclosure.radius.magnitude * signals[[source]]
        blocks.append((_squared(cause), _squared(signals[[remainder]]), False))
    shape = len(blocks), signals.shape[1], signals.shape[1]
    causes, effects = (
        Ball.join(lambda parts: np.reshape(parts, shape), [block[side] for block in blocks])
        for side in (0, 1)
    )
    residuals = (varying - mean) @ signals + np.eye(len(mean), shape[1], len(inputs))
    leveled = np.array([block[2] for block in blocks], bool)
    return Forms(causes, effects, leveled, residuals, _skews(loop, signals))


def places(loop: ExactLoop, signal: str) -> NDArray[np.int_]:
    """Where a signal lies in ξ. One that the loop lacks has no entries."""
    return np.arange(loop.coefficients.shape[3])[loop.signals.get(signal, slice(0))]


def _varying_rows(plants: Plants, contour: Ball, enclosures: list[Enclosure]) -> Ball:
    """The uncertain rows, then one for each state and each delay, at every corner."""
    loop, (count, _, width) = plants.loop, plants.uncertain.shape
    signal = np.eye(width)
    a, b = contour[:, 0, None, None, None], contour[:, 1, None, None, None]
    rows = [plants.uncertain, b * signal[loop.free :][: loop.order] - a * signal[: loop.order]]
    for index, (delay, enclosure) in enumerate(zip(plants.delays, enclosures, strict=True)):
        source, output = (signal[places(loop, name)[index]] for name in ("to delay", "delayed"))
        remainder = signal[index - len(enclosures)]
        row = delay.denominator[:, None, None] * (
            enclosure.constant * source + (remainder - output)
        )
        # A phase is followed only where b = 1, so that a is s.
        rows.append(row - enclosure.slope * a * delay.numerator[:, None, None] * source)

    def arrange(parts: list[np.ndarray]) -> np.ndarray:
        full = [np.broadcast_to(part, (2, count, *part.shape[-2:])) for part in parts]
        return np.concatenate(np.concatenate(full, axis=2))

    return Ball.join(arrange, rows)


def _blocks(loop: ExactLoop, signals: Ball, for_gain: bool) -> list[tuple[Ball, Ball, bool]]:
    """|cause|², |effect|², and whether the level enters, for every block but the delays."""

    def blocks(
        cause: str, effect: str, sizes: list[tuple[int, int]] | None, leveled: bool
    ) -> list[tuple[Ball, Ball, bool]]:
        """`sizes` divides the two signals between blocks; None makes them one full block."""
        sides = signals[places(loop, cause)], signals[places(loop, effect)]
        totals = sides[0].shape[0], sides[1].shape[0]
        edges = np.cumsum([(0, 0), *([totals] if sizes is None else sizes)], axis=0)
        demand(tuple(edges[-1]) == totals, "its blocks do not fit their signals")
        return [
            (_squared(sides[0][i:j]), _squared(sides[1][k:m]), leveled)
            for (i, k), (j, m) in pairwise(edges)
        ]

    sizes = [(inputs, outputs) for _, outputs, inputs in loop.uncertain_blocks]
    found = blocks("to perturbation", "perturbation", sizes, for_gain and loop.performance == "mu")
    if for_gain:
        scalars = [(1, 1)] * loop.size("w") if loop.performance == "diagonal" else None
        found += blocks("z", "w", scalars, True)
    if loop.ellipsoid:
        cause, error = signals[places(loop, "error cause")], signals[places(loop, "error")]
        R, Z = loop.ellipsoid.R, loop.ellipsoid.Z
        found.append((cause.H @ (R @ cause), error.H @ (Z @ error), False))
    elif loop.enclosed:
        found += blocks("error cause", "error", [sizes[::-1] for sizes in loop.error_sizes], False)
    return found


def _skews(loop: ExactLoop, signals: Ball) -> Ball:
    """2 Im (cause* effect), for each real error."""
    groups = [loop.error_groups[index] for index in loop.real_errors]
    errors, causes = ([group[side].start for group in groups] for side in (0, 1))
    cause = signals[places(loop, "error cause")[causes], None]
    half = -1j * (cause.H @ signals[places(loop, "error")[errors], None])
    return half + half.H


def _squared(signal: Ball) -> Ball:
    return signal.H @ signal
