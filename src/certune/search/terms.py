"""One goal on a stack of plants, on the search's scale.

A requirement is met, with its slack, where the value is below 0.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from certune.measures.base import Measure, Pieces, joined
from certune.model.problem import Specification
from certune.numerics.arrays import Matrix
from certune.search.constants import NEARBY, SLACK
from certune.systems.loops import ClosedLoops, OpenLoops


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
        return joined([function.pieces() for function in close])

    return Value(top, pieces)


class Trial:
    """A gain under evaluation, or a stack of them. It closes each stack of loops once."""

    def __init__(self, gain: Matrix) -> None:
        self.gain = gain
        self._closed: dict[OpenLoops, ClosedLoops] = {}

    def close(self, loops: OpenLoops) -> ClosedLoops:
        if loops not in self._closed:
            self._closed[loops] = loops.closed_by(self.gain)
        return self._closed[loops]

    def measured(self, measure: Measure, loops: OpenLoops) -> Value:
        """The worst value, in the measure's own units."""
        found = measure.evaluate(self.close(loops))
        return Value(float(found.values.max()), lambda: found.pieces().in_gain(loops))


@dataclass(frozen=True, eq=False)
class Term:
    """`unit` is that of the measure. `offset` is added to a value before its logarithm is taken.

    An objective that is `negative` is one that is so for every stable loop.
    """

    spec: Specification
    measure: Measure
    loops: OpenLoops
    unit: float
    offset: float
    negative: bool = False

    def value(self, trial: Trial, ceiling: float, suspects: list[float]) -> Value:
        """A value that is known to be above `ceiling` may be `rejected` at once.

        `suspects` are places to look at. The last is replaced by that of the worst value.
        """
        loops = trial.close(self.loops)
        if self.measure.needs_stability and loops.instability.max() >= 0:  # as an opened loop can
            return rejected()
        found = self.measure.evaluate(loops, self._ceiling(ceiling), suspects)
        worst = found.values.argmax()
        top = float(found.values[worst])
        value, slope = self.scaled(top)
        if not value <= ceiling or value == math.inf:
            return rejected(math.inf if math.isnan(value) else value)
        if found.at is not None and 0 < found.at[worst] < math.inf:
            suspects[-1:] = [float(found.at[worst])]

        def pieces() -> Pieces:
            # The scale is linearized at the top: a norm is closer to linear than its logarithm.
            own = found.pieces().in_gain(self.loops)
            return own.times(slope)._replace(values=value + slope * (own.values - top))

        return Value(value, pieces)

    def rough_values(self, trial: Trial) -> Matrix:
        """For each of a stack of gains, under which the loops are stable."""
        loops = trial.close(self.loops)
        values = self.measure.rough().evaluate(loops).values
        if self.measure.needs_stability:
            values = np.where(loops.instability < 0, values, math.inf)
        tops = values.reshape(len(trial.gain), -1).max(axis=1)
        return np.array([self.scaled(top)[0] for top in tops.tolist()])

    def scaled(self, value: float) -> tuple[float, float]:
        """The value on the search's scale, and the derivative of that."""
        goal, _, minimized, limit = self.spec
        slack = SLACK + self.measure.room
        if self.unit and not minimized:
            return (value - limit) / self.unit + slack, 1 / self.unit
        if self.negative:
            return (-math.log(-goal.importance * value), -1 / value) if value < 0 else (math.inf, 0)
        value = max(value + self.offset, 1e-3 * self.offset)
        return math.log(value * (goal.importance if minimized else (1 + slack) / limit)), 1 / value

    def unscaled(self, value: float) -> float:
        """An objective's weight × value, from the search's scale."""
        if self.negative:
            return -math.exp(-value)
        return math.exp(value) - self.offset * self.spec.goal.importance

    def _ceiling(self, ceiling: float) -> float:
        """In the goal's own units."""
        if self.unit:
            return math.inf
        return math.exp(min(ceiling - self.scaled(1.0)[0], 300)) * (1 + self.offset)
