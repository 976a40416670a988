"""Check a goal's proof by determinants: stability, and then the gain.

If d has no zero on the imaginary axis for any member of the set, with every δ in the unit disc, all
members have as many roots on its right. None comes from infinity, as the last cells hold the
leading terms with every delay at any phase. For one member, the cells' half-planes follow the
argument of d, which counts those roots. The gain of a stable loop peaks on the axis, and with each
δ on the unit circle.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from certune.equations.calculus import AVERAGED
from certune.equations.loop import ExactLoop
from certune.numerics.arrays import Mask, Matrix
from certune.verify.ball import ROUNDING
from certune.verify.determinant.cells import Functions, enclosed
from certune.verify.determinant.polynomials import (
    BITS,
    Polynomial,
    add_product,
    determinant,
    symbol,
)
from certune.verify.frequency.delays import delays_on, with_degrees_of_delays
from certune.verify.rejection import demand

LEAF = "."
MOST_CELLS = 200_000
_MOST_ORDER, _MOST_AXES, _MOST_COEFFICIENTS, _AT_ONCE = 24, 10, 60_000, 300_000


class Claim(NamedTuple):
    """``|n| < level |d|`` on the cell with these ends. For stability, n has no entry."""

    functions: Functions
    ends: Matrix
    level: float

    @property
    def is_stability(self) -> bool:
        return len(self.functions.members) == 1

    def parts(self, count: int) -> Iterator[slice]:
        """Of so many cells, as many at a time as fit a processor's cache."""
        step = 1 + _AT_ONCE // self.functions.coefficients.size
        return (slice(start, start + step) for start in range(0, count, step))


def check_determinants(loop: ExactLoop, level: float, trees: tuple[str, ...]) -> None:
    """Raise a `Rejection` unless the loop is stable and below `level` on its whole set."""
    claims = determinant_claims(loop, level)
    demand(len(trees) == len(claims), "a claim has no proof")
    for claim, tree in zip(claims, trees, strict=False):
        check_claim(claim, tree)


def check_claim(claim: Claim, tree: str) -> None:
    ends, at_corner = _leaves(claim.ends, tree)
    parts = (enclosed(claim.functions, ends[part]) for part in claim.parts(len(ends)))
    found = [each.directions(claim.level) for each in parts]
    directions, holds = map(np.concatenate, zip(*found, strict=True))
    demand(holds.all(), "an inequality does not hold")
    if claim.is_stability:
        path = np.flatnonzero(at_corner)[ends[at_corner, 0, -1].argsort()]
        _check_winding(directions[path].conj(), claim.functions.order)


def _check_winding(directions: np.ndarray, order: int) -> None:
    """d is within a right angle of each direction in turn, from ω = 0 to infinity.

    It starts real, and ends along ``±j^order``. With no root on the right it has turned by `order`
    right angles, and by two fewer for each such root.
    """
    start, end = np.sign(directions[0].real), (1, 1j, -1, -1j)[order % 4]
    path = np.array([start, *directions, end * np.sign((directions[-1] / end).real)])
    turns = np.angle(path[1:] / path[:-1])
    demand(np.all(np.abs(turns) < 3.1), "the characteristic function turns too fast to follow")
    demand(abs(turns.sum() - order * math.pi / 2) < 1, "the loop is not stable")


def _leaves(root: Matrix, tree: str) -> tuple[Matrix, Mask]:
    """The ends of each leaf, and whether it holds the set's lowest corner. They cover the root.

    The tree has, level by level, the axis along which each cell is halved, or `LEAF`.
    """
    demand({*tree} <= {LEAF, *map(str, range(root.shape[1]))}, "a cut has no such axis")
    demand(len(tree) <= MOST_CELLS, "it has too many cells")
    axes = np.array([-1 if each == LEAF else int(each) for each in tree], int)
    ends, at_corner, found = root[None], np.ones(1, bool), []
    while len(ends):
        demand(len(axes) >= len(ends), "a cell has no proof")
        own, axes = np.split(axes, [len(ends)])
        found.append((ends[own < 0], at_corner[own < 0]))
        ends, at_corner, own = (
            halves(ends[own >= 0], own[own >= 0]),
            at_corner[own >= 0],
            own[own >= 0],
        )
        at_corner = np.append(at_corner, at_corner & (own == root.shape[1] - 1))
    leaves, corners = map(np.concatenate, zip(*found, strict=True))
    return leaves, corners


def halves(ends: Matrix, axes: np.ndarray) -> Matrix:
    """The lower half of each cell, and then the upper half of each. Frequencies go by ratios."""
    cells, lower, upper = np.arange(len(ends)), ends.copy(), ends.copy()
    low, high = ends[cells, :, axes].T
    by_ratio = np.where(low > 0, np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), high / 16)
    by_ratio = np.where(high < math.inf, by_ratio, np.where(low > 0, 16 * low, 1.0))
    middle = np.where(axes == ends.shape[2] - 1, by_ratio, (low + high) / 2)
    demand(np.all((low < middle) & (middle < high)), "a cut does not divide its cell in two")
    lower[cells, 1, axes] = upper[cells, 0, axes] = middle
    return np.concatenate([lower, upper])


def determinant_claims(loop: ExactLoop, level: float) -> list[Claim]:
    """For each listed model. It rejects a loop that these proofs do not cover."""
    uncertain, z, w = loop.set, loop.size("z"), loop.size("w")
    is_peak = loop.measure == "peak" and loop.performance == "gain" and min(z, w) == 1 and level > 0
    is_stability = loop.measure == "poles" and loop.region.kind == "stability" and level >= 0
    covered = (is_peak or is_stability) and not (loop.discrete or loop.enclosed or uncertain.ball)
    covered &= loop.radii is None and AVERAGED not in loop.signals and loop.order <= _MOST_ORDER
    covered &= all(block[1:] == (1, 1) for block in loop.uncertain_blocks)
    covered &= not any(delay.denominator for delay in loop.delays)
    cells = uncertain.cells()
    demand(covered and all(len(cell.simplex) == 1 for cell in cells), "no determinant covers it")
    box = [(_outward(lower, -1), _outward(upper, 1)) for lower, upper in cells[0].box]
    delays_on(with_degrees_of_delays(loop), cells[0])  # which shows that none is negative
    claims = []
    for (corner,) in (cell.simplex for cell in cells):
        demand([*corner.values()] == [1], "no determinant covers a blend of models")
        terms = _terms(loop, determinant(loop, *corner))
        claims.append(_claim(loop, terms, 0, box, (0.0, math.inf), 1.0))
        if is_peak:
            claims.append(_claim(loop, terms, z * w, box, loop.band or (0.0, math.inf), level))
    return claims


def _outward(end: Fraction, side: int) -> float:
    return float(end) if float(end) == end else math.nextafter(end, side * math.inf)


class _Term(NamedTuple):
    function: int  # 0 for d, and then the entries of n
    delays: tuple[int, ...]  # its power of each E
    blocks: tuple[int, ...]  # and of each δ


def _terms(loop: ExactLoop, whole: Polynomial) -> dict[_Term, Polynomial]:
    """The polynomials in θ and s that multiply the other symbols."""
    first, delays, blocks = len(loop.set.ranges) + 1, len(loop.delays), len(loop.uncertain_blocks)
    terms: dict[_Term, Polynomial] = {_Term(0, (0,) * delays, (0,) * blocks): {}}
    for packed, coefficient in whole.items():
        powers = _unpacked(packed, first + delays + blocks + loop.size("z") * loop.size("w"))
        E, delta, epsilon = np.split(powers[first:], [delays, delays + blocks])
        if epsilon.sum() < 2:
            term = _Term(int(epsilon @ np.arange(1, len(epsilon) + 1)), (*E,), (*delta,))
            terms.setdefault(term, {})[packed % 2 ** (BITS * first)] = coefficient
    return terms


def _unpacked(packed: int, count: int) -> np.ndarray:
    return np.array([packed >> BITS * at & 2**BITS - 1 for at in range(count)], int)


def _claim(
    loop: ExactLoop,
    terms: dict[_Term, Polynomial],
    entries: int,
    box: list[tuple[float, float]],
    band: tuple[float, float],
    level: float,
) -> Claim:
    """About so many entries of n. The axes are the parameters, the angles of any δ, and ω."""
    terms = {term: P for term, P in terms.items() if term.function <= entries}
    # One δ that is in d alone needs no axis: the disc that it spans is exact.
    angles = len(loop.uncertain_blocks) * bool(entries)
    angles *= angles > 1 or any(term.function and any(term.blocks) for term in terms)
    s, polynomials = len(box), list[Polynomial]()
    for term, P in terms.items():
        x: Polynomial = {}
        for delay, power in zip(loop.delays, term.delays, strict=True):
            for monomial, weight in delay.numerator.terms * power:
                packed = sum(1 << BITS * loop.set.names.index(name) for name in monomial)
                add_product(x, {packed: (float(weight), ROUNDING * abs(weight))}, symbol(s))
        for index, power in enumerate(term.blocks[:angles]):
            x |= symbol(s + 1 + index, -float(power)) if power else {}
        parts: list[Polynomial] = [{}, {}]
        for packed, (value, radius) in P.items():
            power = packed >> BITS * s
            parts[power % 2][packed] = value * (1 - (power & 2)), radius
        polynomials += [*parts, *(add_product({}, x, part) for part in parts), x]
    axes = [*range(s), *range(s + 1, s + 1 + angles), s]
    demand(len(axes) <= _MOST_AXES, "it has too many parameters for a determinant")
    places = [(*_unpacked(k, len(axes))[axes], at) for at, P in enumerate(polynomials) for k in P]
    shape = np.max([*places, (*[0] * (len(axes) - 1), loop.order, len(polynomials) - 1)], 0) + 1
    demand(math.prod(shape.tolist()) <= _MOST_COEFFICIENTS, "its determinant has too many terms")
    coefficients, radii = both = np.zeros((2, *shape))
    both[:, *np.array(places, int).reshape(-1, len(shape)).T] = np.reshape(
        [each for P in polynomials for each in P.values()], (-1, 2)
    ).T
    members = np.equal.outer(range(1 + entries), [term.function for term in terms]).astype(float)
    moves = np.array([bool(x) for x in polynomials[4::5]])
    is_free = np.array([any(term.blocks[angles:]) for term in terms])
    functions = Functions(coefficients, radii, members, moves, is_free, loop.order)
    return Claim(functions, np.transpose([*box, *[(-3.15, 3.15)] * angles, band]), level)
