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
