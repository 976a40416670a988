"""The notation of LMI papers. Given only arrays, each function returns an array."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from itertools import accumulate, pairwise
from typing import Any, Final, TypeAlias, overload

import numpy as np

from certune.lmi.expression import Array, Expression, Operand, Term, Variable, as_expression


class _Star(Enum):
    STAR = "*"


STAR: Final = _Star.STAR
"""In `block`, the transpose of the block across the diagonal."""

_Entry: TypeAlias = Operand | _Star


@overload
def sym(X: Expression) -> Expression: ...
@overload
def sym(X: Array) -> Array: ...
def sym(X: Expression | Array) -> Expression | Array:
    """Return ``X + X.T``."""
    return X + X.T


@overload
def trace(X: Expression) -> Expression: ...
@overload
def trace(X: Array) -> Array: ...
def trace(X: Expression | Array) -> Expression | Array:
    """Return the trace of a square matrix, as a 1×1 matrix."""
    if X.shape[0] != X.shape[1]:
        raise ValueError(f"the trace needs a square matrix, not shape {X.shape}")
    if not isinstance(X, Expression):
        return np.full((1, 1), np.trace(X), dtype=float)
    weights = {variable: np.trace(stack, axis1=1, axis2=2) for variable, stack in X.stacks.items()}
    for term in X.terms:
        left, variable, right, _ = term.T if term.transposed else term
        gradient = (right @ left)[variable.columns, variable.rows]
        weights[variable] = weights.get(variable, 0.0) + gradient
    stacks = {variable: weight[:, None, None] for variable, weight in weights.items()}
    return Expression(trace(X.constant), (), stacks)


@overload
def kron(constant: Array, X: Expression) -> Expression: ...
@overload
def kron(constant: Array, X: Array) -> Array: ...
def kron(constant: Array, X: Expression | Array) -> Expression | Array:
    """Return the Kronecker product of a constant matrix and ``X``."""
    if not isinstance(X, Expression):
        return np.kron(constant, X)
    constant = as_expression(constant).constant
    terms = tuple(
        term._replace(left=np.kron(unit[:, None], term.left), right=np.kron(row, term.right))
        for unit, row in zip(np.eye(len(constant)), constant, strict=True)
        if row.any()
        for term in X.terms
    )
    stacks = {variable: np.kron(constant, stack) for variable, stack in X.stacks.items()}
    return Expression(np.kron(constant, X.constant), terms, stacks)


def block(entries: Sequence[Sequence[Any]]) -> Any:
    """Assemble a block matrix.

    Parameters
    ----------
    entries : list of lists
        Expressions, arrays and numbers (1×1). `STAR` mirrors the block across the diagonal,
        and ``0`` is a zero block whose size follows from its neighbours.

    Returns
    -------
    Expression or ndarray
        An array if no entry is an expression.
    """
    if len({len(row) for row in entries}) != 1:
        raise ValueError("a block matrix needs rows with the same number of blocks")
    grid = [[_resolve(entries, i, j) for j in range(len(row))] for i, row in enumerate(entries)]
    heights = [_common_size(row, axis=0) for row in grid]
    widths = [_common_size(column, axis=1) for column in zip(*grid, strict=True)]
    whole = _assemble(grid, _spans(heights, widths), _spans(widths, heights))
    affine = any(isinstance(entry, Expression) for row in entries for entry in row)
    return whole if affine else whole.constant


def _resolve(entries: Sequence[Sequence[_Entry]], i: int, j: int) -> Expression | None:
    """Block ``(i, j)`` as an expression, or None for a zero of unknown size."""
    entry = entries[i][j]
    if entry is STAR:
        if len(entries) != len(entries[0]) or entries[j][i] is STAR:
            raise ValueError(f"STAR at block ({i}, {j}) has no block to mirror")
        mirrored = _resolve(entries, j, i)
        return None if mirrored is None else mirrored.T
    return None if isinstance(entry, int | float) and entry == 0 else as_expression(entry)


def _common_size(blocks: Sequence[Expression | None], axis: int) -> int | None:
    sizes = {entry.shape[axis] for entry in blocks if entry is not None}
    if len(sizes) > 1:
        line = ("row have heights", "column have widths")[axis]
        raise ValueError(f"the blocks of one {line} {sorted(sizes)}")
    return sizes.pop() if sizes else None


def _spans(sizes: list[int | None], across: list[int | None]) -> list[slice]:
    """Where each block row or column lies. One of zeros alone takes a square diagonal block."""
    known = []
    for index, size in enumerate(sizes):
        if size is None and len(across) == len(sizes):
            size = across[index]
        if size is None:
            raise ValueError(f"block row or column {index} is all 0, so its size is unknown")
        known.append(size)
    return [slice(*ends) for ends in pairwise(accumulate(known, initial=0))]


def _assemble(
    grid: list[list[Expression | None]], row_spans: list[slice], column_spans: list[slice]
) -> Expression:
    height, width = row_spans[-1].stop, column_spans[-1].stop
    constant = np.zeros((height, width))
    terms = []
    stacks: dict[Variable, Array] = {}
    for rows, line in zip(row_spans, grid, strict=True):
        for columns, entry in zip(column_spans, line, strict=True):
            if entry is None:
                continue
            constant[rows, columns] = entry.constant
            for left, variable, right, transposed in entry.terms:
                L, R = np.zeros((height, left.shape[1])), np.zeros((len(right), width))
                L[rows], R[:, columns] = left, right
                terms.append(Term(L, variable, R, transposed))
            for variable, stack in entry.stacks.items():
                if variable not in stacks:
                    stacks[variable] = np.zeros((variable.count, height, width))
                stacks[variable][:, rows, columns] = stack
    return Expression(constant, tuple(terms), stacks)
