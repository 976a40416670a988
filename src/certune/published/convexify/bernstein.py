"""Polynomials on a product of simplices, by their Bernstein coefficients.

A matrix polynomial is positive definite wherever all of its coefficients are.
"""

from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np

from certune.numerics.arrays import Matrix


def coefficient_count(sizes: tuple[int, ...], degree: int) -> int:
    """For simplices with `sizes` corners, and this degree on each."""
    return prod(comb(size + degree - 1, degree) for size in sizes)


@lru_cache(maxsize=8)
def product_weights(sizes: tuple[int, ...], degree: int) -> Matrix:
    """W such that ``A(α) Y(α)`` has the coefficients ``Σ W[k, i, j] A_i Y_j``.

    A has degree 1, so the ``A_i`` are its vertices, and Y has this degree. Each ``W[k]`` sums to 1.
    """
    weights = np.ones((1, 1, 1))
    for size in sizes:
        weights = np.asarray(np.kron(weights, _on_simplex(size, degree)), dtype=float)
    return weights


def _on_simplex(size: int, degree: int) -> Matrix:
    factors = list(combinations_with_replacement(range(size), degree))
    products = combinations_with_replacement(range(size), degree + 1)
    place = {monomial: k for k, monomial in enumerate(products)}
    weights = np.zeros((len(place), size, len(factors)))
    for i in range(size):
        for j, factor in enumerate(factors):
            weights[place[tuple(sorted((i, *factor)))], i, j] = (factor.count(i) + 1) / (degree + 1)
    return weights


def raised(coefficients: Matrix, sizes: tuple[int, ...], degree: int) -> Matrix:
    """The same polynomial, written with one degree more."""
    return np.tensordot(product_weights(sizes, degree).sum(axis=1), coefficients, axes=1)
