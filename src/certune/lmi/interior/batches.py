"""Constraints of one form, stacked so that one NumPy call serves them all.

The first axis of every array here runs over the constraints of a batch.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from certune.lmi.expression import Array, Expression, Indices, Term, Variable
from certune.lmi.interior.ordering import Ordering
from certune.lmi.problem import symmetric_part, variables_of

DENSE_OPERATIONS = 4e6
"""A batch whose Schur complement costs less than this is quicker without its structure."""
SUMMED_CONSTRAINTS = 16
"""So many with the same shared variables get their own batch, whose blocks are summed at once."""


@dataclass(slots=True)
class Dense:
    """The map ``x ↦ Σ xⱼ Aⱼ``, for the unknowns at `positions`."""

    positions: Indices
    A: Array

    def apply(self, x: Array) -> Array:
        count, _, size, _ = self.A.shape
        return (x[self.positions][:, None] @ self.flat()).reshape(count, size, size)

    def adjoint(self, Z: Array) -> Array:
        """Inner products of each coefficient with each of several symmetric ``Z[:, k]``."""
        return Z.reshape(*Z.shape[:2], -1) @ self.flat().mT

    def scaled(self, G: Array) -> Dense:
        """The map ``x ↦ G' A(x) G``."""
        half = (self.A.reshape(len(G), -1, G.shape[1]) @ G).reshape(self.A.shape)
        return Dense(self.positions, G.mT[:, None] @ half)

    def flat(self) -> Array:
        return self.A.reshape(*self.A.shape[:2], -1)


@dataclass(slots=True)
class Product:
    """The map from a matrix variable ``X`` to the symmetric part of ``Σₜ Uₜ X Vₜ'``."""

    positions: Indices
    pattern: Variable
    U: Array
    V: Array

    def apply(self, x: Array) -> Array:
        X = np.zeros((len(self.U), 1, *self.pattern.shape))
        X[:, 0, self.pattern.rows, self.pattern.columns] = x[self.positions]
        return symmetric_part((self.U @ X @ self.V.mT).sum(axis=1))

    def adjoint(self, Z: Array) -> Array:
        """Inner products of each coefficient with each of several symmetric ``Z[:, k]``."""
        return self.free((self.U.mT[:, None] @ (Z[:, :, None] @ self.V[:, None])).sum(axis=2))

    def scaled(self, G: Array) -> Product:
        """The map ``x ↦ G' A(x) G``."""
        return Product(self.positions, self.pattern, G.mT[:, None] @ self.U, G.mT[:, None] @ self.V)

    def free(self, matrices: Array) -> Array:
        """The entries that are unknowns, from matrices of the variable's shape."""
        flat = matrices.reshape(*matrices.shape[:-2], -1)
        if self.pattern.count == flat.shape[-1]:
            return flat
        entries = self.pattern.rows * self.pattern.shape[1] + self.pattern.columns
        return flat[..., entries]


Part: TypeAlias = Dense | Product


def gram(first: Part, second: Part, rows: slice, dtype: DTypeLike, *, summed: bool) -> Array:
    """Inner products of some coefficients of `first` with all those of `second`.

    With `summed` they are added over the batch. A dense part must come before a product.
    """
    if isinstance(first, Dense):
        products = second.adjoint(first.A[:, rows])
        return products.sum(axis=0, keepdims=True) if summed else products
    if not isinstance(second, Product):
        raise TypeError("a dense part must come before a product")

    def inner(M: Array, N: Array) -> Array:
        """``Mₛ' Nₜ`` for each pair of terms, with the pairs on the last axis but one."""
        pairs = (M.mT[:, :, None] @ N[:, None]).astype(dtype, copy=False)
        return pairs.reshape(1 if summed else len(M), -1, *pairs.shape[-2:]).swapaxes(1, 2)

    # Entry (i, j) of X has the coefficient (uᵢvⱼ' + vⱼuᵢ')/2, so its inner product with that of
    # entry (k, l) is ((uᵢ·uₖ)(vⱼ·vₗ) + (vⱼ·uₖ)(uᵢ·vₗ))/2, added over the pairs of terms.
    i, j = first.pattern.rows[rows], first.pattern.columns[rows]
    U, V = first.U, 0.5 * first.V
    over_k = np.concatenate([inner(U, second.U)[:, i], inner(V, second.U)[:, j]], axis=2)
    over_l = np.concatenate([inner(V, second.V)[:, j], inner(U, second.V)[:, i]], axis=2)
    return second.free(over_k.mT @ over_l)


@dataclass(slots=True)
class Batch:
    """The constraints ``constant + Σ part(x) ⪰ 0``."""

    constant: Array
    parts: list[Part]

    def apply(self, x: Array) -> Array:
        """The linear part at ``x``."""
        images = [part.apply(x) for part in self.parts]
        return sum(images[1:], images[0]) if images else np.zeros(self.constant.shape)

    def add_adjoint(self, Z: Array, total: Array) -> None:
        for part in self.parts:
            products = part.adjoint(Z[:, None]).ravel()
            total += np.bincount(part.positions.ravel(), products, len(total))

    def scaled(self, G: Array) -> Batch:
        """A batch whose linear part is ``G' A(x) G``. The constant is left as it is."""
        return Batch(self.constant, [part.scaled(G) for part in self.parts])


def make_batches(
    constraints: list[Expression], ordering: Ordering, poll: Callable[[], None]
) -> list[Batch]:
    """Stack the constraints that have the same size and parts of the same form."""
    positions, shared = ordering.positions(), set(ordering.shared)
    alike: dict[object, list[Batch]] = {}
    counts = Counter(constraint.shape for constraint in constraints)
    met = [frozenset(shared.intersection(variables_of(each))) for each in constraints]
    sharing = Counter(met)
    for constraint, variables in zip(constraints, met, strict=True):
        poll()
        small = counts[constraint.shape] * _dense_operations(constraint) < DENSE_OPERATIONS
        single = _as_batch(constraint.expanded() if small else constraint, positions, shared)
        apart = variables if sharing[variables] >= SUMMED_CONSTRAINTS else None
        alike.setdefault((constraint.shape, apart, *map(_form, single.parts)), []).append(single)
    return [
        Batch(
            np.concatenate([single.constant for single in singles]),
            [_stack(parts) for parts in zip(*(single.parts for single in singles), strict=True)],
        )
        for singles in alike.values()
    ]


def _as_batch(
    constraint: Expression, positions: dict[Variable, Indices], shared: set[Variable]
) -> Batch:
    parts: list[Part] = []
    stacked = sorted(constraint.stacks, key=lambda variable: positions[variable][0])
    for variables in ([v for v in stacked if v not in shared], [v for v in stacked if v in shared]):
        if variables:
            A = symmetric_part(np.concatenate([constraint.stacks[v] for v in variables]))
            parts.append(Dense(np.concatenate([positions[v] for v in variables])[None], A[None]))
    terms: dict[Variable, list[Term]] = {}
    for term in sorted(constraint.terms, key=lambda term: positions[term.variable][0]):
        terms.setdefault(term.variable, []).append(term)
    for variable, own in terms.items():
        U, V = np.array([[term.left for term in own]]), np.array([[term.right.T for term in own]])
        parts.append(Product(positions[variable][None], variable, U, V))
    return Batch(constraint.constant[None], parts)


def _dense_operations(constraint: Expression) -> int:
    size = constraint.shape[0]
    unknowns = sum(variable.count for variable in {term.variable for term in constraint.terms})
    return unknowns * size**2 * (unknowns + 4 * size)


def _form(part: Part) -> tuple[object, ...]:
    if isinstance(part, Dense):
        return part.A.shape
    return part.U.shape, part.V.shape, part.pattern.rows.tobytes(), part.pattern.columns.tobytes()


def _stack(parts: tuple[Part, ...]) -> Part:
    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])

    if isinstance(parts[0], Dense):
        return Dense(joined("positions"), joined("A"))
    return Product(joined("positions"), parts[0].pattern, joined("U"), joined("V"))
