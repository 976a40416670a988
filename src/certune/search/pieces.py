"""What a term tells the search: its value, and the smooth pieces of which that is the maximum.

Derivatives are in the free entries of the gain, in the order of ``gain[mask]``.
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from certune.numerics.arrays import Matrix
from certune.systems.modes import Complex

NEARBY = 0.7  # functions that are further below the highest are left out of a step's model


class Responses(NamedTuple):
    """The closed loop's four maps, each by frequency, output and input."""

    zw: Complex
    zu: Complex
    yw: Complex
    yu: Complex

    @classmethod
    def split(cls, responses: Complex, outputs: int, inputs: int) -> "Responses":
        """From the map of (w, u) to (z, y), and the sizes of z and w."""
        upper, lower = responses[:, :outputs], responses[:, outputs:]
        return cls(
            upper[..., :inputs], upper[..., inputs:], lower[..., :inputs], lower[..., inputs:]
        )


class Pieces(NamedTuple):
    """One piece with its gradient will do. Each thing more saves the search many steps.

    Attributes
    ----------
    values, gradients : ndarray
        By piece: the highest, and any that a step might make the highest.
    hessian : callable, optional
        From a share for each piece, and a distance in value at which to round off kinks, to the
        Hessian of the weighted sum.
    responses : callable, optional
        Gives the loop's maps across its frequencies, for a `geometry.LoopGeometry`.
    """

    values: Matrix
    gradients: Matrix
    hessian: Callable[[Matrix, float], Matrix] | None = None
    responses: Callable[[], Responses] | None = None

    def curvature(self, shares: Matrix, rounding: float) -> Matrix | float:
        return self.hessian(shares, rounding) if self.hessian and np.count_nonzero(shares) else 0.0

    def times(self, factor: float) -> "Pieces":
        def hessian(shares: Matrix, rounding: float) -> Matrix:
            return np.asarray(factor * self.curvature(shares, rounding / factor))

        return Pieces(factor * self.values, factor * self.gradients, hessian, self.responses)


class Value(NamedTuple):
    """The pieces are computed only if the search goes on from this gain."""

    value: float
    pieces: Callable[[], Pieces]

    def times(self, factor: float) -> "Value":
        return Value(factor * self.value, lambda: self.pieces().times(factor))


def _no_pieces() -> Pieces:
    raise np.linalg.LinAlgError("A rejected gain has no derivatives.")


def rejected(value: float = math.inf) -> Value:
    """For a value that is known to be above the ceiling."""
    return Value(value, _no_pieces)


def constant(value: float, entries: int) -> Value:
    return Value(value, lambda: Pieces(np.array([value]), np.zeros((1, entries))))


def maximum(functions: Sequence[Value], nearby: float = NEARBY) -> Value:
    if len(functions) == 1:
        return functions[0]
    top = max(function.value for function in functions)

    def pieces() -> Pieces:
        close = sorted((f for f in functions if f.value >= top - nearby), key=lambda f: -f.value)
        return stacked([function.pieces() for function in close])

    return Value(top, pieces)


def stacked(parts: Sequence[Pieces]) -> Pieces:
    """All the pieces in one list, with the first responses that there are."""
    if len(parts) == 1:
        return parts[0]
    ends = list(accumulate(len(part.values) for part in parts))

    def hessian(shares: Matrix, rounding: float) -> Matrix:
        pairs = zip(parts, ends, strict=True)
        return np.asarray(
            sum(
                part.curvature(shares[end - len(part.values) : end], rounding)
                for part, end in pairs
            )
        )

    return Pieces(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.gradients for part in parts]),
        hessian,
        next((part.responses for part in parts if part.responses), None),
    )
