"""The uncertain set, its points, and the cells into which a proof divides it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from math import inf, nextafter, prod
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from certune import limits
from certune.algebra.enclosure import (
    Interval,
    TooWide,
    enclosures,
    functions_in,
    interval_of,
    kinks,
)
from certune.algebra.polynomial import Polynomial, Rational
from certune.errors import InputError
from certune.numerics.arrays import Matrix

NamedPoint = dict[str, Any]  # a point as results name it, which means the same in every loop
Entry = TypeVar("Entry")
RATE = "rate"  # what `vary` calls how fast the parameters move
ENCLOSING_DEGREE = 3  # of a piece's polynomials; stored certificates depend on it
_MOST_SIGN_CELLS = 2000


class Range(NamedTuple):
    name: str
    lower: Fraction
    upper: Fraction
    nominal: Fraction


class Point(NamedTuple):
    """One plant: the weight of each listed model, and the value of each parameter."""

    weights: Matrix
    values: Matrix


@dataclass(frozen=True)
class Cell:
    """A simplex of model weights times a box of parameter values, in exact arithmetic."""

    simplex: tuple[Mapping[int, Fraction], ...]  # each corner's nonzero weights, by model
    box: tuple[tuple[Fraction, Fraction], ...]

    def halves(self, cut: tuple[int, ...]) -> tuple[Self, Self]:
        """Two cells that cover this one: `cut` is an axis of the box or a simplex edge."""
        if len(cut) == 1:
            (axis,) = cut
            lower, upper = self.box[axis]
            middle = (lower + upper) / 2
            return (
                replace(self, box=_with(self.box, axis, (lower, middle))),
                replace(self, box=_with(self.box, axis, (middle, upper))),
            )
        first, second = (self.simplex[corner] for corner in cut)
        zero = Fraction()
        midpoint = {k: (first.get(k, zero) + second.get(k, zero)) / 2 for k in {*first, *second}}
        return (
            replace(self, simplex=_with(self.simplex, cut[1], midpoint)),
            replace(self, simplex=_with(self.simplex, cut[0], midpoint)),
        )

    def weights(self, models: int) -> Matrix:
        """The simplex rounded to doubles, one corner in each row."""
        rows = np.zeros((len(self.simplex), models))
        for row, corner in zip(rows, self.simplex, strict=True):
            row[list(corner)] = [float(weight) for weight in corner.values()]
        return rows

    @property
    def ends(self) -> Matrix:
        """The box rounded to doubles: lower ends, then upper ends."""
        return np.array(self.box, dtype=float).reshape(-1, 2).T


def _with(entries: tuple[Entry, ...], index: int, entry: Entry) -> tuple[Entry, ...]:
    changed = list(entries)
    changed[index] = entry
    return tuple(changed)


class NormBall(NamedTuple):
    """The last parameters are the entries of a matrix whose spectral norm is at most `radius`."""

    shape: tuple[int, int]
    radius: float

    @property
    def axes(self) -> slice:
        return slice(-prod(self.shape), None)


class Subset(NamedTuple):
    """Narrower ranges for some parameters, and some of the listed models; all, if none is named."""

    ranges: tuple[tuple[str, Fraction, Fraction], ...] = ()
    models: tuple[int, ...] = ()


class Piece(NamedTuple):
    """A box of parameters, on which polynomials and remainders take the place of some functions."""

    box: Mapping[str, Interval]
    functions: tuple[str, ...]


@dataclass(frozen=True)
class UncertainSet:
    """Listed models, or the polytope between them, times a box of parameters."""

    ranges: tuple[Range, ...] = ()
    models: int = 1
    hull: bool = True
    spread: Fraction = Fraction(1)  # the factor on each model's distance from their mean
    ball: NormBall | None = None
    rays: bool = False  # without `hull`: each model brings the line from it to the mean
    subset: Subset | None = None  # what it was restricted to
    measured: frozenset[str] = frozenset()  # the parameters that a controller may read
    rates: tuple[tuple[str, float], ...] = ()  # how fast some parameters may move
    #: On a piece: what stands for each function of the parameters.
    enclosures: Mapping[str, Rational] = field(default_factory=dict, compare=False)

    @property
    def moving(self) -> dict[str, float]:
        """The rate of each parameter that can move. A claim is then about every trajectory."""
        wide = {name for name, lower, upper, _ in self.ranges if lower < upper}
        return {name: rate for name, rate in self.rates if rate and name in wide}

    def scaled(self, factor: float, vary: tuple[str, ...]) -> Self:
        """With the ranges in `vary`, or all but the measured ones, scaled about their nominals."""
        exact, ranges = Fraction(factor), []
        for name, lower, upper, middle in self.ranges:
            if name in vary or not (vary or name in self.measured):
                lower, upper = (middle + exact * (end - middle) for end in (lower, upper))
            ranges.append(Range(name, lower, upper, middle))
        rates = self.rates
        if RATE in vary:
            rates = tuple((name, factor and nextafter(factor * rate, inf)) for name, rate in rates)
        return replace(
            self, ranges=tuple(ranges), spread=Fraction(1) if vary else exact, rates=rates
        )

    def on(self, piece: Piece) -> Self:
        """A part of the set, with a polynomial and a remainder for each function."""
        box = {name: piece.box[name] for name in self.names}
        values, ends = enclosures(piece.functions, box, ENCLOSING_DEGREE)
        nominal = {entry.name: entry.nominal for entry in self.ranges}
        ranges = tuple(
            Range(name, lower, upper, min(max(nominal.get(name, Fraction()), lower), upper))
            for name, (lower, upper) in ends.items()
        )
        return replace(self, ranges=ranges, enclosures=values, subset=self.subset or Subset())

    def restricted(self, subset: Subset) -> Self:
        """A part of the set. A nominal value outside it moves to its edge."""
        ends = {name: (lower, upper) for name, lower, upper in subset.ranges}
        ranges = []
        for name, lower, upper, nominal in self.ranges:
            lower, upper = ends.get(name, (lower, upper))
            ranges.append(Range(name, lower, upper, min(max(nominal, lower), upper)))
        return replace(self, ranges=tuple(ranges), subset=subset)

    @property
    def members(self) -> tuple[int, ...]:
        """The listed models that are in the set."""
        return (self.subset and self.subset.models) or tuple(range(self.models))

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.ranges]

    @property
    def is_single(self) -> bool:
        same_model = (self.models if self.rays else len(self.members)) == 1 or self.spread == 0
        return same_model and all(entry.lower == entry.upper for entry in self.ranges)

    @cached_property
    def ends(self) -> Matrix:
        """The ranges rounded to doubles: lower ends, then upper ends."""
        return Cell((), tuple((entry.lower, entry.upper) for entry in self.ranges)).ends

    def cells(self) -> list[Cell]:
        """Cells that together are the whole set."""
        box = tuple((entry.lower, entry.upper) for entry in self.ranges)
        share = (1 - self.spread) / self.models
        shared = dict.fromkeys(range(self.models), share) if share else {}
        listed = self.members if self.spread else self.members[:1]
        corners = tuple(shared | {model: share + self.spread} for model in listed)
        if self.hull:
            return [Cell(corners, box)]
        mean = [dict.fromkeys(range(self.models), Fraction(1, self.models))] * self.rays
        return [Cell((one, *mean), box) for one in corners]

    def nominal(self) -> Point:
        corners = self.cells()[0].weights(self.models)
        weights = corners[-1] if self.rays else corners.mean(axis=0)
        return Point(weights, np.array([entry.nominal for entry in self.ranges], dtype=float))

    def describe(self, point: Point) -> NamedPoint:
        named: NamedPoint = dict(zip(self.names, point.values.tolist(), strict=True))
        if self.models == 1:
            return named
        if self.hull or self.rays or self.spread != 1:
            return {"weights": point.weights.tolist()} | named
        return {"model": int(point.weights.argmax())} | named

    def locate(self, at: Mapping[str, object]) -> Point:
        """The inverse of `describe`. Parameters that are not named take their nominal values.

        A restricted set moves a point from outside into itself, so that goals can share points.
        """
        weights = self.nominal().weights
        if self.models > 1 and "model" in at:
            weights = (np.arange(self.models) == at["model"]).astype(float)
        elif self.models > 1 and "weights" in at:
            weights = np.array(at["weights"], dtype=float)
        values = [at.get(entry.name, entry.nominal) for entry in self.ranges]
        point = Point(weights, np.array(values, dtype=float))
        if self.subset and not self.contains(point):
            point = Point(weights, np.clip(point.values, *self.ends))
            if not self.contains(point):
                point = point._replace(weights=self.nominal().weights)
        return point

    def contains(self, point: Point) -> bool:
        """Whether the point is in the set, up to rounding."""
        lower, upper = self.ends
        slack = 1e-9 * (upper - lower) + 1e-15 * np.abs(upper)
        if not np.all((lower - slack <= point.values) & (point.values <= upper + slack)):
            return False
        if self.ball:
            error = point.values[self.ball.axes].reshape(self.ball.shape)
            if np.linalg.norm(error, 2) > self.ball.radius * (1 + 1e-9):
                return False
        if point.weights.shape != (self.models,):
            return False
        spread = float(self.spread)
        own = point.weights - (1 - spread) / self.models
        inside = own.min() > -1e-9 and abs(own.sum() - spread) < 1e-9
        on_ray = self.rays and np.ptp(np.sort(own)[:-1]) < 1e-9
        largest = own[list(self.members)].max() > own.max() - 1e-9
        inside &= largest if self.rays else own[list(self.members)].sum() > spread - 1e-9
        return bool(inside and (self.hull or on_ray or own.max() > spread - 1e-9))

    def keeps_sign(self, polynomial: Polynomial) -> bool:
        """Whether it is proved, in exact arithmetic, not to vanish in the box."""
        return _keeps_its_sign(polynomial, self._ranges_of(polynomial.names))

    def holds_within(self, value: Rational, lower: float, upper: float) -> bool:
        """Whether it is proved to lie between these ends in the whole box."""
        is_free = (lower, upper) == (-inf, inf)
        return is_free or _lies_within(value, self._ranges_of(value.names), lower, upper)

    def refuse_zeros(self, denominators: Iterable[Polynomial]) -> None:
        """Prove, in exact arithmetic, that no denominator vanishes in the box."""
        for denominator in denominators:
            self.refuse_undefined(denominator.names)
            if not self.keeps_sign(denominator):
                raise InputError(
                    f"the denominator {denominator} can be zero, or too close to zero, for "
                    f"{self._described(denominator.names)}. Narrow the range so that it keeps one "
                    "sign."
                )

    def refuse_undefined(self, names: Iterable[str]) -> None:
        """Prove that each function among these names is defined in the whole box."""
        for function in functions_in(names):
            alone = Polynomial.term(1, function)
            if not _is_defined(alone, self._ranges_of(alone.names)):
                raise InputError(
                    f"{function} is not defined, or is too large, for some of "
                    f"{self._described(alone.names)}. Narrow the range."
                )

    def _ranges_of(self, names: set[str]) -> tuple[Range, ...]:
        return tuple(entry for entry in self.ranges if entry.name in names)

    def _described(self, names: set[str]) -> str:
        return ", ".join(
            f"{name} in [{float(lower):g}, {float(upper):g}]"
            for name, lower, upper, _ in self._ranges_of(names)
        )


@lru_cache(maxsize=4096)  # every loop of a problem asks again
def _keeps_its_sign(polynomial: Polynomial, ranges: tuple[Range, ...]) -> bool:
    value, least = Rational(polynomial, Counter()), nextafter(0, 1)
    return any(_lies_within(each, ranges, least, inf) for each in (value, -value))


@lru_cache(maxsize=4096)
def _is_defined(polynomial: Polynomial, ranges: tuple[Range, ...]) -> bool:
    return _lies_within(Rational(polynomial, Counter()), ranges, -inf, inf)


def _lies_within(value: Rational, ranges: tuple[Range, ...], lower: float, upper: float) -> bool:
    """Halve the box, at a table's breakpoints first, until the value's enclosures are inside."""
    pending = [({name: (low, high) for name, low, high, _ in ranges}, 0)]
    size = prod(value.numerator.degree(entry.name) + 1 for entry in ranges)
    breakpoints = kinks(value.names)
    for _ in range(min(_MOST_SIGN_CELLS, 20 * limits.VERTICES // size) or 1):
        box, depth = pending.pop()
        try:
            values, extended = enclosures(value.names, box, degree=2)
            least, most = interval_of(value.substituted(values), extended)
        except TooWide:
            if depth == limits.CELL_DEPTH // 2:
                return False
        else:
            if most < lower or least > upper:
                return False
            if lower <= least and most <= upper:
                if not pending:
                    return True
                continue
        if depth == limits.CELL_DEPTH or not ranges:
            return False
        name = ranges[depth % len(ranges)].name
        inside = [(each, at) for each, at in breakpoints if box[each][0] < at < box[each][1]]
        name, at = inside[len(inside) // 2] if inside else (name, sum(box[name]) / Fraction(2))
        pending += [(box | {name: ends}, depth + 1) for ends in pairwise(sorted((*box[name], at)))]
    return False
