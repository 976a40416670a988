"""The uncertain set, its points, and the cells into which a proof divides it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from math import prod
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from certune import limits
from certune.algebra.polynomial import Polynomial, bernstein
from certune.errors import InputError
from certune.numerics.arrays import Matrix

NamedPoint = dict[str, Any]  # a point as results name it, which means the same in every loop
Entry = TypeVar("Entry")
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
        used = tuple(entry for entry in self.ranges if entry.name in polynomial.names)
        return _keeps_its_sign(polynomial, used)

    def refuse_zeros(self, denominators: Iterable[Polynomial]) -> None:
        """Prove, in exact arithmetic, that no denominator vanishes in the box."""
        for denominator in denominators:
            if not self.keeps_sign(denominator):
                where = ", ".join(
                    f"{entry.name} in [{float(entry.lower):g}, {float(entry.upper):g}]"
                    for entry in self.ranges
                    if entry.name in denominator.names
                )
                raise InputError(
                    f"the denominator {denominator} can be zero, or too close to zero, for "
                    f"{where}. Narrow the range so that it keeps one sign."
                )


@lru_cache(maxsize=4096)  # every loop of a problem asks again
def _keeps_its_sign(polynomial: Polynomial, ranges: tuple[Range, ...]) -> bool:
    """A polynomial lies between its Bernstein coefficients; halve the box until they agree."""
    names = [entry.name for entry in ranges]
    degrees = [polynomial.degree(name) for name in names]
    size = prod(degree + 1 for degree in degrees)
    limits.within_limit(size, limits.VERTICES, "coefficients of a denominator", "Simplify it.")
    powers = np.zeros([degree + 1 for degree in degrees], dtype=object)
    sign = 1 if polynomial({entry.name: entry.lower for entry in ranges}) > 0 else -1
    for monomial, coefficient in polynomial.terms:
        powers[tuple(monomial.count(name) for name in names)] = sign * coefficient
    pending = [(Cell((), tuple((entry.lower, entry.upper) for entry in ranges)), 0)]
    for _ in range(min(_MOST_SIGN_CELLS, 20 * limits.VERTICES // size)):
        cell, depth = pending.pop()
        values = powers
        for (lower, upper), degree in zip(cell.box, degrees, strict=True):
            table = np.array(bernstein(lower, upper, degree), dtype=object)
            values = np.tensordot(values, table, axes=(0, 1))
        if values.min() <= 0:
            if values.max() <= 0 or depth == limits.CELL_DEPTH:
                return False
            pending += [(half, depth + 1) for half in cell.halves((depth % len(names),))]
        if not pending:
            return True
    return False
