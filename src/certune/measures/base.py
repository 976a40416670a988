"""What the search and the worst cases ask of every kind of goal."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from certune.numerics.arrays import Matrix
from certune.systems.loops import ClosedLoops, Responses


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
        to the Hessian of the weighted sum. Without it the search estimates the curvature.
    responses : callable, optional
        One loop's maps across its frequencies, which tell how long a step in the gain is.
    """

    values: Matrix
    gradients: Matrix
    hessian: Callable[[Matrix, float], Matrix] | None = None
    responses: Callable[[], Responses] | None = None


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

    def evaluate(
        self, loops: ClosedLoops, ceiling: float = math.inf, suspects: Sequence[float] = ()
    ) -> Evaluation:
        """Once one value is known to be above `ceiling`, the others and the pieces are not needed.

        `suspects` are places on the `axis` at which an earlier evaluation missed the worst.
        """
        raise NotImplementedError

    def cost(self, order: int) -> float:
        """Roughly the microseconds for one loop with its pieces. Budgets count this, not time."""
        return 300 + 3 * order**2 + 0.01 * order**3

    def unit(self, speed: float) -> float:
        """For a value that can be zero or negative: a large change in it, in a loop of this speed.

        It is 0 for a value that is always positive, of which only ratios count.
        """
        return 0.0
