"""The loop of one goal over the whole uncertain set, as equations ``N(θ) ξ = 0``."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import accumulate, pairwise, product
from math import prod
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.algebra.polynomial import Function, Rational
from certune.equations.assembly import refuse_oversize
from certune.equations.blocks.tolerance import GainError
from certune.equations.builder import FullBlock
from certune.equations.controllers import ExactEllipsoid
from certune.equations.criterion import Measure, PoleRegion
from certune.equations.sets import Piece, Point, UncertainSet
from certune.equations.transient import Transient
from certune.numerics.arrays import Matrix, reachable

Cuts = Mapping[str, tuple[float, ...]]  # by parameter


@dataclass(frozen=True, eq=False)
class ExactLoop:
    """``N(θ) = Σ weights[model] · θ^powers[term] · coefficients[model, term]``.

    The first entries of ξ are free: the states, "w", and then those of "delayed", "perturbation",
    "error" and "controls" that the loop has. The equations define the rest, of which the first are
    the states' rates. "delayed" is "to delay" after the `delays`, and "perturbation" is "to
    perturbation" through the `uncertain_blocks`, each of gain at most 1.

    `measure`, `region`, `band`, `performance` and `transient` are those of the goal's `Criterion`.
    """

    measure: Measure
    region: PoleRegion
    period: float
    set: UncertainSet
    coefficients: NDArray[np.float64]  # by model, term, row and column
    remainders: NDArray[np.float64]  # the nearest doubles to what the coefficients lack
    powers: NDArray[np.int_]  # by term and parameter
    signals: dict[str, slice]
    order: int
    errors: tuple[GainError, ...] = ()
    cost: Matrix | None = None  # for LQ: the weight of z
    initial: Matrix | None = None  # for LQ: the initial states, in columns
    ellipsoid: ExactEllipsoid | None = None  # shapes the bound on an enclosed error
    delays: tuple[Rational, ...] = ()
    uncertain_blocks: tuple[FullBlock, ...] = ()
    band: tuple[float, float] | None = None  # in rad/s
    performance: str = "gain"
    # By block: a margin's factor on it, which the equations hold already.
    factors: Mapping[str, float] = field(default_factory=dict)
    error_sizes: tuple[tuple[int, int], ...] = ()  # of each enclosed error, and of its cause
    real_errors: tuple[int, ...] = ()  # those that are one real number times their cause
    derivatives: tuple[int, ...] = ()  # the rows that define ideal derivatives
    named: Mapping[str, int] = field(default_factory=dict)  # where the diagram's signals are in ξ
    radii: NDArray[np.float64] | None = None  # of the coefficients, if they are only enclosed
    transient: Transient | None = None
    #: Further factors of the terms, with their powers by term. Only `pieces_of` such a loop can be
    #: proved.
    functions: tuple[Function, ...] = ()
    function_powers: tuple[tuple[int, ...], ...] = ()

    @property
    def enclosed(self) -> bool:
        return bool(self.error_sizes)

    @property
    def error_groups(self) -> list[tuple[slice, slice]]:
        """Parts of "error", each with the part of "error cause" that it is no larger than."""
        ends = [list(accumulate((s[side] for s in self.error_sizes), initial=0)) for side in (0, 1)]
        return [
            (slice(*ends[0][at : at + 2]), slice(*ends[1][at : at + 2]))
            for at in range(len(self.error_sizes))
        ]

    @property
    def discrete(self) -> bool:
        return self.period > 0

    @property
    def free(self) -> int:
        return int(self.coefficients.shape[3] - self.coefficients.shape[2])

    @property
    def degrees(self) -> list[int]:
        """In each parameter. One that stands in a function has at least 1."""
        inside = set[str]().union(*(each.argument.names for each in self.functions))
        highest = self.powers.max(axis=0, initial=0).tolist()
        return [max(top, name in inside) for top, name in zip(highest, self.set.names, strict=True)]

    def size(self, signal: str) -> int:
        place = self.signals.get(signal, slice(0, 0))
        return int(place.stop - place.start)

    def monomials_at(self, values: Matrix) -> Matrix:
        """By point and term, in floating point."""
        found = np.prod(values[:, None] ** self.powers, axis=2)
        if self.functions:
            named = (dict(zip(self.set.names, each, strict=True)) for each in values.tolist())
            own = np.array([[each.at(at) for each in self.functions] for at in named])
            found = found * np.prod(own[:, None] ** np.array(self.function_powers), axis=2)
        return np.asarray(found)

    def equations_at(self, point: Point) -> Matrix:
        factors = np.outer(point.weights, self.monomials_at(point.values[None])[0])
        return np.tensordot(factors, self.coefficients)

    def reaches(self, source: str, target: str) -> NDArray[np.bool_]:
        """Which entries of a defined signal can depend at once on which entries of a free one.

        Where this is False the feedthrough is exactly zero at every point: an inverse is a
        polynomial in its matrix, so it connects only what a path connects.
        """
        pattern = np.asarray(np.any(self.coefficients != 0, axis=(0, 1)))
        direct = pattern[:, self.signals.get(source, slice(0))]
        reached = reachable(pattern[:, self.free :], direct)
        rows = self.signals.get(target, slice(self.free, self.free))
        return np.asarray(reached[rows.start - self.free : rows.stop - self.free])


AnyLoop = TypeVar("AnyLoop", bound=ExactLoop)


def pieces_of(loop: ExactLoop, cuts: Cuts) -> list[Piece]:
    """The grid of boxes that covers the set, between the cuts that lie inside it."""
    axes = (
        pairwise([low, *sorted({Fraction(at) for at in cuts.get(n, ()) if low < at < high}), high])
        for n, low, high, _ in loop.set.ranges
    )
    count = prod(len(each) + 1 for each in cuts.values())
    limits.within_limit(count, limits.VERTICES, "pieces of the set", "Use fewer breakpoints.")
    boxes = (dict(zip(loop.set.names, each, strict=True)) for each in product(*axes))
    return [Piece(box, loop.functions) for box in boxes]


def corner_count(loop: ExactLoop) -> int:
    """How many corners each cell of the set has."""
    cell = loop.set.cells()[0]
    axes = zip(loop.degrees, cell.box, strict=True)
    return len(cell.simplex) * prod(degree + 1 for degree, (lower, upper) in axes if lower < upper)


def refuse_too_many_corners(loop: ExactLoop) -> None:
    """Many parameters are proved in groups of terms, but one term cannot be divided."""
    cell = loop.set.cells()[0]
    powers = loop.powers[:, [lower < upper for lower, upper in cell.box]]
    corners = len(cell.simplex) * max(map(prod, (powers + 1).tolist()))
    advice = "Fix the parameters that matter least, or lower their powers."
    limits.within_limit(corners, limits.VERTICES, "corners of the uncertain set", advice)
    refuse_oversize(corners, loop.coefficients[0, 0].size)
