"""Check that every cell of the box is excluded.

On a cell, all probes' polynomials are one convex combination of their Bernstein coefficients. For
any unit vectors u and v, ``Re(u* above v) − |below|`` is concave in those, and positive only where
the probe's goal is missed. So if a weighted sum of such margins is positive at each coefficient,
every controller in the cell misses one of the goals.
"""

from collections import defaultdict
from fractions import Fraction
from math import comb, prod

import numpy as np
from numpy.typing import NDArray

from certune.numerics.arrays import ComplexMatrix, Mask, Matrix
from certune.results.exclusion import BoundStatement, Cut, Shares
from certune.verify.ball import Ball
from certune.verify.optimum.probes import Prober, Ratios, is_enough
from certune.verify.rejection import checking, demand

_MOST_SHARES, _CHUNK = 32, 2**16


def check_bound(statement: BoundStatement) -> None:
    """Raise a `Rejection` unless no controller in the box meets every limit below `lower`."""
    with checking("the global bound"):
        prober, probes = Prober(statement.diagram, statement.goals), statement.exclusion.probes
        box = {axis.name: (axis.lower, axis.upper) for axis in prober.axes}
        demand(box == statement.box, "its box is not the problem's")
        ends, leaves = _leaves(np.array([*box.values()]).T, statement.exclusion.cells)
        used = [share for leaf in leaves for share in leaf]
        sound = all(0 <= at < len(probes) and weight >= 0 for at, weight in used)
        demand(sound, "a cell has no such probe, or a negative weight")
        groups = defaultdict(list)
        for at, probe in enumerate(probes):
            groups[probe.goal, probe.level, probe.piece].append(at)
        ratios = Ratios.join([prober.ratios([probes[at] for at in ats]) for ats in groups.values()])
        for goal, level, _ in groups:
            enough = is_enough(statement.goals[goal], level, statement.lower)
            demand(enough, "a probe's level is below what is claimed")
        position = np.argsort([at for ats in groups.values() for at in ats])
        width = max(map(len, leaves))
        padded = np.array([(*leaf, *[(leaf[0][0], 0.0)] * (width - len(leaf))) for leaf in leaves])
        step = 1 + _CHUNK // (width * ratios.above.mid[0].size)
        for part in (slice(first, first + step) for first in range(0, len(leaves), step)):
            chosen = position[padded[part, :, 0].astype(int)]
            found = margins(ratios, chosen, ends[part], bernstein(ends[part], prober.degrees))
            demand(is_excluded(found, padded[part, :, 1]).all(), "a cell is not excluded")


def _leaves(box: Matrix, cells: tuple[Cut | Shares, ...]) -> tuple[Matrix, list[Shares]]:
    """The ends of each leaf, and what excludes it. They cover the box by construction."""
    pending, ends, leaves = [box], [], []
    for cell in cells:
        demand(pending, "it has more cells than cuts")
        own = pending.pop()
        if isinstance(cell, Cut):
            inside = (
                0 <= cell.axis < own.shape[1] and own[0, cell.axis] < cell.at < own[1, cell.axis]
            )
            demand(inside, "a cut does not divide its cell in two")
            pending += halves(own, cell)[::-1]
        else:
            demand(0 < len(cell) <= _MOST_SHARES, "a cell has no probe, or too many")
            ends.append(own)
            leaves.append(cell)
    demand(not pending, "a cell has no proof")
    return np.array(ends), leaves


def halves(ends: Matrix, cut: Cut) -> list[Matrix]:
    below, above = ends.copy(), ends.copy()
    below[1, cut.axis] = above[0, cut.axis] = cut.at
    return [below, above]


def bernstein(ends: Matrix, degrees: tuple[int, ...]) -> Ball:
    """By cell, coefficient and term: the Bernstein coefficients of each product of powers."""
    basis = Ball.of(np.ones((len(ends), 1, 1)))
    for axis, degree in enumerate(degrees):
        lower, upper = Ball.of(ends[:, 0, axis]), Ball.of(ends[:, 1, axis])
        table = Ball.of(np.zeros((len(ends), degree + 1, degree + 1)))
        for power, taken in ((p, t) for p in range(degree + 1) for t in range(p + 1)):
            shares = np.zeros((degree + 1, degree + 1), dtype=object)
            shares[:, power] = [
                Fraction(comb(at, taken) * comb(degree - at, power - taken), comb(degree, power))
                for at in range(degree + 1)
            ]
            term = prod([upper] * taken + [lower] * (power - taken), start=basis[:, 0, 0] * 0 + 1)
            table += term[:, None, None] * Ball.around(shares)
        size = basis.shape[1] * (degree + 1)
        both = basis[:, :, None, :, None] * table[:, None, :, None, :]
        basis = both.rearranged(lambda each, size=size: each.reshape(-1, size, size))  # type: ignore[misc]
    return basis


def margins(ratios: Ratios, chosen: NDArray[np.int_], ends: Matrix, basis: Ball) -> Ball:
    """By cell, chosen probe and Bernstein coefficient, scaled to be of the order of 1."""
    above, below = ratios.above[chosen], ratios.below[chosen] @ basis.T
    means = np.einsum("ct,cptij->cpij", basis.mid.mean(axis=1), above.mid)
    flat = above.rearranged(lambda each: each.reshape(*each.shape[:3], -1))
    along = (flat @ _direction(means).reshape(*chosen.shape, -1, 1))[..., 0] @ basis.T
    gain, has_zero = Ball(along.mid.real, along.radius), (ends[:, 0] <= 0) & (ends[:, 1] >= 0)
    for axis in np.flatnonzero((ratios.discounts != 1).any(axis=0)):
        gain *= np.where(has_zero[:, [axis]], ratios.discounts[chosen, axis], 1)[..., None]
    sizes = below.magnitude
    scale: Matrix = 1 / (np.abs(along.mid) + sizes).mean(axis=2, keepdims=True)
    return Ball.of(gain - sizes) * scale


def is_excluded(found: Ball, weights: Matrix) -> Mask:
    """For each cell, whether the weighted sum of its margins is positive throughout."""
    total = weights[:, None, :] @ found
    return np.asarray((total.mid > total.radius).all(axis=(1, 2)))


def _direction(matrices: ComplexMatrix) -> ComplexMatrix:
    """``conj(u) v'`` for vectors shorter than 1, near each matrix's first singular pair.

    A fixed iteration, unlike an SVD, picks the same pair everywhere when singular values tie.
    """
    right = np.exp(1j * np.arange(matrices.shape[-1])) + np.zeros_like(matrices[..., 0, :])
    for _ in range(1 if min(matrices.shape[-2:]) == 1 else 12):
        left = _unit(np.einsum("...ij,...j->...i", matrices, right))
        right = _unit(np.einsum("...ij,...i->...j", matrices.conj(), left))
    left = _unit(np.einsum("...ij,...j->...i", matrices, right))
    return np.asarray(left.conj()[..., :, None] * right[..., None, :] * (1 - 1e-12))


def _unit(vectors: ComplexMatrix) -> ComplexMatrix:
    """The first division keeps the squares in the norm from underflow. Zero stays zero."""
    vectors = vectors / np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), 1e-300)
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1))
