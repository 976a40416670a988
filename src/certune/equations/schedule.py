"""Coefficients that depend on measured parameters: a sum of known functions, each times a term."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Self

import numpy as np

from certune.algebra.enclosure import hats
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.sets import UncertainSet
from certune.numerics.arrays import Matrix


@dataclass(frozen=True, eq=False)
class Basis:
    """A table over the `breakpoints`, each entry of which is a sum of the `expressions`.

    A table is linear between its breakpoints and constant beyond them. Terms are listed with the
    expressions running fastest, and then the last parameter.
    """

    set: UncertainSet  # the parameters that it reads
    breakpoints: Mapping[str, tuple[float, ...]]
    expressions: Mapping[str, Rational]  # by their texts; only "1" in a plain table

    @cached_property
    def functions(self) -> list[Rational]:
        """What each term is multiplied by."""
        weights = (hats(name, points) for name, points in self.breakpoints.items())
        return [prod(each, start=ONE) for each in product(*weights, self.expressions.values())]

    def at(self, values: Mapping[str, float]) -> Matrix:
        """The same in floating point, at one operating point."""
        factors = np.array([each.at(values) for each in self.expressions.values()])
        for name, points in reversed([*self.breakpoints.items()]):
            weights = [np.interp(values[name], points, row) for row in np.eye(len(points))]
            factors = np.outer(weights, factors).ravel()
        return factors

    @property
    def nominal(self) -> dict[str, float]:
        return {entry.name: float(entry.nominal) for entry in self.set.ranges}


@dataclass(frozen=True, eq=False)
class Schedule:
    """For each coefficient, by its name, a stack of matrices: one for each function."""

    basis: Basis
    terms: Mapping[str, Matrix]

    def at(self, values: Mapping[str, float]) -> dict[str, Matrix]:
        factors = self.basis.at(values)
        return {name: np.tensordot(factors, stack, 1) for name, stack in self.terms.items()}

    def exact(self, stack: Matrix) -> Symbolic:
        """The sum of any stack of matrices, each times its function."""
        entries: dict[tuple[int, int], Rational] = {}
        for function, term in zip(self.basis.functions, stack, strict=True):
            for at, entry in Symbolic(term).entries().items():
                entries[at] = entries.get(at, ZERO) + function * entry
        return Symbolic.of(stack.shape[1:], entries)


class ScheduledNumber(float):
    """A tunable number with a schedule of its "value". As a float it is at the nominal point."""

    schedule: Schedule

    def __new__(cls, schedule: Schedule) -> Self:
        number = super().__new__(cls, schedule.at(schedule.basis.nominal)["value"].item())
        number.schedule = schedule
        return number

    def __reduce__(self) -> tuple[type[Self], tuple[Schedule]]:
        return type(self), (self.schedule,)


def exact_number(value: float) -> Rational:
    if not isinstance(value, ScheduledNumber):
        return Rational.term(value)
    return value.schedule.exact(value.schedule.terms["value"]).entries().get((0, 0), ZERO)
