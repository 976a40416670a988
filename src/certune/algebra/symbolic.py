"""Matrices whose entries are numbers or exact rational functions of the parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray

from certune.algebra.polynomial import Rational, nearest_double
from certune.numerics.arrays import Matrix, frozen


@dataclass(frozen=True, eq=False)
class Symbolic:
    """`numbers` holds the entries that are doubles, and zero where `formulas` has the entry."""

    numbers: Matrix
    formulas: Mapping[tuple[int, int], Rational] = field(default_factory=dict)

    @classmethod
    def of(cls, shape: tuple[int, int], entries: Mapping[tuple[int, int], Rational]) -> Self:
        numbers, formulas = np.zeros(shape), {}
        for position, entry in entries.items():
            constant = entry.constant
            if constant is not None and nearest_double(constant)[1]:
                numbers[position] = float(constant)
            else:
                formulas[position] = entry
        return cls(frozen(numbers), formulas)

    @classmethod
    def diagonal(cls, entry: Rational, size: int) -> Self:
        return cls.of((size, size), {(index, index): entry for index in range(size)})

    @property
    def shape(self) -> tuple[int, int]:
        return self.numbers.shape[0], self.numbers.shape[1]

    @property
    def pattern(self) -> NDArray[np.bool_]:
        """Which entries are not identically zero."""
        nonzero: NDArray[np.bool_] = self.numbers != 0
        for position in self.formulas:
            nonzero[position] = True
        return nonzero

    def entries(self) -> dict[tuple[int, int], Rational]:
        """Every entry that is not zero."""
        places = ((int(row), int(column)) for row, column in np.argwhere(self.numbers))
        return {at: Rational.term(self.numbers[at]) for at in places} | dict(self.formulas)

    def rounded(self) -> Matrix:
        """The entries in doubles, with zero for any that depends on a parameter."""
        numbers = self.numbers.copy()
        for position, entry in self.formulas.items():
            numbers[position] = nearest_double(entry.constant or Fraction())[0]
        return numbers

    def take(self, rows: Sequence[int] | None = None, columns: Sequence[int] | None = None) -> Self:
        rows = range(self.shape[0]) if rows is None else rows
        columns = range(self.shape[1]) if columns is None else columns
        new_row = {old: new for new, old in enumerate(rows)}
        new_column = {old: new for new, old in enumerate(columns)}
        formulas = {
            (new_row[row], new_column[column]): entry
            for (row, column), entry in self.formulas.items()
            if row in new_row and column in new_column
        }
        return type(self)(self.numbers[list(rows)][:, list(columns)], formulas)

    def substituted(self, values: Mapping[str, Rational]) -> "Symbolic":
        if not any(entry.names & values.keys() for entry in self.formulas.values()):
            return self
        entries = {at: entry.substituted(values) for at, entry in self.formulas.items()}
        changed = Symbolic.of(self.shape, {at: entry for at, entry in entries.items() if entry})
        return Symbolic(self.numbers + changed.numbers, changed.formulas)

    def __add__(self, other: "Symbolic") -> "Symbolic":
        total = self.entries()
        for at, entry in other.entries().items():
            total[at] = total[at] + entry if at in total else entry
        return Symbolic.of(self.shape, total)

    def __neg__(self) -> Self:
        return type(self)(-self.numbers, {key: -entry for key, entry in self.formulas.items()})
