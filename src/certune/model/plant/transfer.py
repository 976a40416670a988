"""Exact companion forms of transfer functions that are given by their coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from certune import limits
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.cascade import Realization
from certune.errors import InputError
from certune.model.inputs import listed
from certune.model.matrices import entries_of, formula

Entries = dict[tuple[int, int], Rational]


@dataclass(frozen=True)
class Transfer:
    """A proper scalar transfer function, by ascending powers and with a monic denominator."""

    numerator: tuple[Rational, ...]
    denominator: tuple[Rational, ...]

    @classmethod
    def of(cls, numerator: Sequence[Rational], denominator: Sequence[Rational], key: str) -> Self:
        """From coefficients by descending powers, as users write them."""
        top, bottom = _ascending(numerator), _ascending(denominator)
        if not bottom:
            raise InputError(
                f"{key} has a zero denominator. Give at least one nonzero coefficient."
            )
        if len(top) > len(bottom):
            raise InputError(f"{key} has more zeros than poles. Add a fast pole to make it proper.")
        limits.within_limit(len(bottom) - 1, limits.STATES, f"poles in {key}", "Reduce the model.")
        if not top:
            return cls((ZERO,), (ONE,))
        top += [ZERO] * (len(bottom) - len(top))
        return cls(*(tuple(term / bottom[-1] for term in side) for side in (top, bottom)))

    @classmethod
    def read(cls, num: object, den: object, key: str, names: Mapping[str, Rational]) -> Self:
        top, bottom = (
            [formula(term, f"{key}.{side}", names) for term in coefficients(terms, f"{key}.{side}")]
            for side, terms in (("num", num), ("den", den))
        )
        return cls.of(top, bottom, key)

    @property
    def order(self) -> int:
        return len(self.denominator) - 1


def _ascending(descending: Sequence[Rational]) -> list[Rational]:
    terms = list(descending)[::-1]
    while terms and not terms[-1]:
        terms.pop()
    return terms


def coefficients(value: object, key: str) -> list[float | str]:
    """One polynomial's coefficients, as doubles and texts."""
    array = entries_of(value, key)
    if array.size == 0 or (array.ndim == 2 and len(array) > 1):
        raise InputError(f"{key} needs one list of coefficients, from the highest power down.")
    return list(array.ravel().tolist())


def coefficient_grid(value: object, key: str) -> list[list[list[float | str]]]:
    """`grid[output][input]` of coefficient lists. A single list stands for one input and output."""
    rows = listed(value)
    if len(rows) <= 1 and not any(_is_list(e) for row in rows for e in listed(row)):
        return [[coefficients(value, key)]]
    if not any(map(_is_list, rows)):
        return [[coefficients(value, key)]]
    if not any(_is_list(entry) for row in rows for entry in listed(row)):
        raise InputError(
            f"{key} is ambiguous. For several inputs or outputs give three levels of lists: "
            "outputs, inputs, coefficients."
        )
    grid = [[coefficients(entry, key) for entry in listed(row)] for row in rows]
    if len({len(row) for row in grid}) != 1 or not grid[0]:
        raise InputError(f"{key} has rows of different lengths. Give each output every input.")
    return grid


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def realize(grid: Sequence[Sequence[Transfer]]) -> Realization:
    """Companion forms, shared by equal denominators along columns or rows, whichever is smaller."""
    by_columns = _by_columns(grid)
    by_rows = _by_columns(list(zip(*grid, strict=True)))
    return by_columns if by_columns.A.shape[0] <= by_rows.A.shape[0] else by_rows.transposed()


def _by_columns(grid: Sequence[Sequence[Transfer]]) -> Realization:
    A: Entries = {}
    B: Entries = {}
    C: Entries = {}
    D: Entries = {}
    states = 0
    for column in range(len(grid[0])):
        shared: list[tuple[tuple[Rational, ...], int]] = []
        for row, entries in enumerate(grid):
            entry = entries[column]
            first = next((at for poles, at in shared if poles == entry.denominator), states)
            if first == states and entry.order:
                shared.append((entry.denominator, first))
                states += entry.order
                limits.within_limit(states, limits.STATES, "states", "Reduce the model.")
                A |= {(state, state + 1): ONE for state in range(first, states - 1)}
                A |= {(states - 1, first + k): -entry.denominator[k] for k in range(entry.order)}
                B[states - 1, column] = ONE
            D[row, column] = direct = entry.numerator[-1]
            for power in range(entry.order):
                C[row, first + power] = entry.numerator[power] - direct * entry.denominator[power]
    outputs, inputs = len(grid), len(grid[0])
    return Realization(
        Symbolic.of((states, states), A),
        Symbolic.of((states, inputs), B),
        Symbolic.of((outputs, states), C),
        Symbolic.of((outputs, inputs), D),
    )
