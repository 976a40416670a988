"""What the search and the worst cases ask of every kind of goal."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import ClassVar, NamedTuple, Self

import numpy as np

from certune.numerics.arrays import Matrix
from certune.systems.loops import ClosedLoops, OpenLoops, Responses


class Pieces(NamedTuple):
    """Smooth functions of the gain, of which the worst value over the loops is the largest.

    Attributes
    ----------
    values : ndarray
        The largest, and any that a step might make the largest, from all the loops.
    gradients : ndarray
        By piece and free entry of the gain, in the order of `ClosedLoops.entries`.
    hessian : callable, optional
        From a share for each piece, and a difference in value within which kinks are rounded off,
        to the Hessian of the weighted sum. It saves the search many steps.
    responses : callable, optional
        One loop's maps across its frequencies, which tell how long a step in the gain is.
    """

    values: Matrix
    gradients: Matrix
    hessian: Callable[[Matrix, float], Matrix] | None = None
    responses: Callable[[], Responses] | None = None

    def curvature(self, shares: Matrix, rounding: float) -> Matrix | float:
        return self.hessian(shares, rounding) if self.hessian and shares.any() else 0.0

    def times(self, factor: float) -> "Pieces":
        def hessian(shares: Matrix, rounding: float) -> Matrix:
            return np.asarray(factor * self.curvature(shares, rounding / factor))

        return Pieces(factor * self.values, factor * self.gradients, hessian, self.responses)

    def in_gain(self, loops: OpenLoops) -> "Pieces":
        """From derivatives in the gain as the loops' `factors` distort it, to those in the gain."""
        if loops.factors is None:
            return self
        factors = loops.factors[loops.entries]

        def hessian(shares: Matrix, rounding: float) -> Matrix:
            return np.outer(factors, factors) * self.curvature(shares, rounding)

        return self._replace(gradients=self.gradients * factors, hessian=hessian)


def joined(parts: Sequence[Pieces]) -> Pieces:
    """All the pieces in one list, with the first responses that there are."""
    if len(parts) == 1:
        return parts[0]
    ends = list(accumulate(len(part.values) for part in parts))

    def hessian(shares: Matrix, rounding: float) -> Matrix:
        pairs = zip(parts, ends, strict=True)
        own = (
            part.curvature(shares[end - len(part.values) : end], rounding) for part, end in pairs
        )
        return np.asarray(sum(own))

    return Pieces(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.gradients for part in parts]),
        hessian,
        next((part.responses for part in parts if part.responses), None),
    )


class Evaluation(NamedTuple):
    """By loop: the value, and the frequency or time at which it is attained.

    `pieces` is called only if the search goes on from this gain. It may raise LinAlgError.
    """

    values: Matrix
    pieces: Callable[[], Pieces]
    at: Matrix | None = None


@dataclass(frozen=True, eq=False)
class Measure:
    """A number that is better when smaller, in the goal's own units. It must be picklable."""

    #: What `Evaluation.at` holds: "frequency" or "time".
    axis: ClassVar[str | None] = None
    #: Whether `evaluate` is for stable loops alone. The value of any other is infinite.
    needs_stability: ClassVar[bool] = True
    #: Whether its slope is bounded, unlike that of poles where they meet.
    is_lipschitz: ClassVar[bool] = True
    #: Whether it has no kinks on one loop. Such a measure has the fewest local minima.
    is_smooth: ClassVar[bool] = False
    #: Whether a stack of small loops costs little more than one.
    is_stacked: ClassVar[bool] = True

    def evaluate(
        self, loops: ClosedLoops, ceiling: float = math.inf, suspects: Sequence[float] = ()
    ) -> Evaluation:
        """Once one value is known to be above `ceiling`, the others and the pieces are not needed.

        `suspects` are places on the `axis` at which the worst is likely.
        """
        raise NotImplementedError

    def rough(self) -> Self:
        """A measure that is quicker, and only ranks loops. It need have no pieces."""
        return self

    def cost(self, loops: OpenLoops) -> float:
        """Roughly the microseconds of an evaluation with its pieces, given the loops' modes."""
        return loops.cost

    @property
    def pade(self) -> int:
        """The least order of the filters that stand for delays in `ClosedLoops.poles`."""
        return 5

    @property
    def room(self) -> float:
        """The share of its limit, or of its `unit`, that a proof needs beyond the usual."""
        return 0.0

    @property
    def can_be_negative(self) -> bool:
        return False

    def unit(self, speed: float) -> float:
        """For a value that can be zero or negative: a large change in it, in a loop of this speed.

        It is 0 for a value that is always positive, of which only ratios count.
        """
        return 0.0

    def offset(self, unit: float) -> float:
        """For a value with a `unit`: what makes it positive when it is minimized."""
        return 1e-4 * unit

    def size_of(self, gain: float, speed: float) -> float:
        """About the value of a loop that has this gain up to this frequency."""
        return gain
