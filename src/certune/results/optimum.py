"""What is possible: a bound for every controller, and requirements that clash."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from certune.equations.criterion import Criterion
from certune.model.problem import Problem
from certune.results.exclusion import BoundGoal, BoundStatement, Exclusion


class Clash(NamedTuple):
    """A requirement's place in `goals`, and the limit at which it is met beside all the others."""

    goal: int
    attainable: float | None


@dataclass(frozen=True)
class Optimum:
    """No controller in the `box` meets the requirements with an objective below `lower`.

    Attributes
    ----------
    lower : float
        Infinite if none meets them at all.
    box : dict
        The range of each tuned number, by name.
    """

    lower: float
    box: dict[str, tuple[float, float]]
    exclusion: Exclusion = field(repr=False)

    @property
    def ranges(self) -> str:
        return ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in self.box.items())

    def statement(self, problem: Problem) -> BoundStatement:
        goals = bound_goals(problem)
        return BoundStatement(problem.exact, goals, self.box, self.lower, self.exclusion)


def bound_goals(problem: Problem) -> tuple[BoundGoal, ...]:
    """Each part of each goal, and then stability."""
    goals = (
        BoundGoal(
            label,
            goal.on(problem.diagram),
            math.inf if minimized else limit,
            goal.importance if minimized else None,
        )
        for (goal, label, minimized, limit) in problem.parts
    )
    return (*goals, BoundGoal("stability", Criterion(), float(problem.plant.period > 0), None))
