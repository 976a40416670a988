"""Affine matrix expressions that remember their ``L X R`` structure."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Variable:
    """A matrix whose entries ``(rows, columns)`` are consecutive unknowns, and the rest zero."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    offset: int

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.count)

    def value(self, point: Array) -> Array:
        matrix = np.zeros(self.shape)
        matrix[self.rows, self.columns] = point[self.span]
        return matrix


class Term(NamedTuple):
    """``left @ X @ right``, or ``left @ X.T @ right``."""

    left: Array
    variable: Variable
    right: Array
    transposed: bool = False

    @property
    def T(self) -> Term:
        return Term(self.right.T, self.variable, self.left.T, not self.transposed)

    def value(self, point: Array) -> Array:
        X = self.variable.value(point)
        return self.left @ (X.T if self.transposed else X) @ self.right

    def coefficients(self) -> Array:
        """The matrix that multiplies each of the variable's unknowns, stacked."""
        rows, columns = self.variable.rows, self.variable.columns
        if self.transposed:
            rows, columns = columns, rows
        return self.left.T[rows, :, None] * self.right[columns, None, :]


class Expression:
    """A matrix that is affine in the variables of a `Program`.

    It combines with arrays by ``+``, ``-`` and ``@``, and with numbers by ``*`` and ``/``.
    A 1×1 expression also adds to a number and multiplies an array. Slices stay two-dimensional.

    Attributes
    ----------
    constant : ndarray
        The value when every variable is zero.
    terms : tuple of Term
        The products ``L X R``.
    stacks : dict
        What has no such form, like ``t * M`` or a trace: for each variable, a stack with one
        coefficient matrix per unknown.
    """

    __slots__ = ("constant", "stacks", "terms")
    __array_ufunc__ = None  # makes NumPy defer to the reflected operators below

    def __init__(
        self,
        constant: Array,
        terms: tuple[Term, ...] = (),
        stacks: dict[Variable, Array] | None = None,
    ) -> None:
        self.constant = constant
        self.terms = terms if constant.size else ()
        self.stacks = stacks if stacks and constant.size else {}

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.constant.shape
        return rows, columns

    @property
    def T(self) -> Expression:
        return self._map(lambda M: M.mT, lambda term: term.T)

    def summands(self, point: Array) -> Iterator[Array]:
        """The matrices that add up to the value at a vector of unknowns."""
        yield self.constant
        for term in self.terms:
            yield term.value(point)
        for variable, stack in self.stacks.items():
            yield (stack.T @ point[variable.span]).T

    def value(self, point: Array) -> Array:
        return sum(self.summands(point), np.zeros(self.shape))

    def expanded(self) -> Expression:
        """The same expression with every product turned into a stack."""
        stacks = dict(self.stacks)
        for term in self.terms:
            stacks[term.variable] = stacks.get(term.variable, 0.0) + term.coefficients()
        return Expression(self.constant, (), stacks)

    def _map(
        self, on_matrices: Callable[[Array], Array], on_term: Callable[[Term], Term]
    ) -> Expression:
        return Expression(
            on_matrices(self.constant),
            tuple(map(on_term, self.terms)),
            {variable: on_matrices(stack) for variable, stack in self.stacks.items()},
        )

    def __add__(self, other: Operand) -> Expression:
        if not isinstance(other, Expression) and np.ndim(other) == 0 and other == 0:
            return self
        other = as_expression(other)
        if other.shape != self.shape:
            raise ValueError(f"cannot add matrices of shapes {self.shape} and {other.shape}")
        stacks = self.stacks | other.stacks
        for variable in self.stacks.keys() & other.stacks.keys():
            stacks[variable] = self.stacks[variable] + other.stacks[variable]
        return Expression(self.constant + other.constant, self.terms + other.terms, stacks)

    def __radd__(self, other: Array | float) -> Expression:
        return self + other

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Operand) -> Expression:
        return self + -other

    def __rsub__(self, other: Array | float) -> Expression:
        return -self + other

    def __mul__(self, other: Array | float) -> Expression:
        factor = _as_matrix(other)
        if self.shape == (1, 1) and factor.shape != (1, 1):
            return self.expanded()._map(lambda M: M * factor, lambda term: term)
        if factor.shape != (1, 1):
            raise ValueError(f"only a 1×1 expression multiplies an array, not {self.shape}; use @")
        return self._map(
            lambda M: M * factor,
            lambda term: Term(term.left * factor, term.variable, term.right, term.transposed),
        )

    def __rmul__(self, other: Array | float) -> Expression:
        return self * other

    def __truediv__(self, divisor: float) -> Expression:
        return self * (1.0 / divisor)

    def __matmul__(self, other: Array) -> Expression:
        R = _as_matrix(other)
        return self._map(
            lambda M: M @ R,
            lambda term: Term(term.left, term.variable, term.right @ R, term.transposed),
        )

    def __rmatmul__(self, other: Array) -> Expression:
        L = _as_matrix(other)
        return self._map(
            lambda M: L @ M,
            lambda term: Term(L @ term.left, term.variable, term.right, term.transposed),
        )

    def __getitem__(self, key: slice | int | tuple[slice | int, slice | int]) -> Expression:
        parts = key if isinstance(key, tuple) else (key, slice(None))
        rows, columns = (part if isinstance(part, slice) else [part] for part in parts)
        return self._map(
            lambda M: M[..., rows, :][..., columns],
            lambda term: term._replace(left=term.left[rows], right=term.right[:, columns]),
        )

    def __repr__(self) -> str:
        return f"<Expression of shape {self.shape}>"


Operand: TypeAlias = Expression | Array | float


def as_expression(operand: Operand) -> Expression:
    return operand if isinstance(operand, Expression) else Expression(_as_matrix(operand))


def _as_matrix(operand: Operand) -> Array:
    if isinstance(operand, Expression):
        raise TypeError("the product of two expressions is not affine")
    if np.iscomplexobj(operand):
        raise TypeError("expressions are real; split a complex matrix into its two parts")
    matrix = np.array(operand, dtype=float)
    if matrix.ndim not in (0, 2):
        raise ValueError(f"expected a number or a 2-D array, not shape {matrix.shape}")
    return matrix if matrix.ndim else matrix.reshape(1, 1)
