"""The array types that every layer shares."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Matrix = NDArray[np.float64]
ComplexMatrix = NDArray[np.complexfloating]
Mask = NDArray[np.bool_]


def frozen(array: ArrayLike) -> Matrix:
    """A read-only copy, so that results and problems cannot change behind a proof."""
    copy = np.array(array, dtype=float, order="C")
    copy.flags.writeable = False
    return copy


def reachable(links: Mask, start: Mask) -> Mask:
    """`start` and all that it leads to, where ``links[i, j]`` leads from j to i.

    A matrix holds one start in each column.
    """
    weights, reached = links.astype(float), start
    while not np.array_equal(reached, further := reached | (weights @ reached > 0)):
        reached = further
    return reached


def root(matrix: Matrix, power: float = 0.5) -> Matrix:
    """A power of a symmetric positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 0) ** power) @ vectors.T)
