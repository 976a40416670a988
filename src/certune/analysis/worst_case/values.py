"""A goal's value for one plant."""

import math
from typing import NamedTuple

import numpy as np

from certune.equations.sets import Point
from certune.model.goals.goals import Goal, PoleGoal
from certune.model.goals.norms import LQ
from certune.systems import measures
from certune.systems.measures import INFINITE, Measured
from certune.systems.system import System


class Finding(NamedTuple):
    """A value that is attained. It is infinite for an ill-posed loop or an unstable one's norm.

    For stability under uncertain blocks it is μ, shifted so that μ = 1 is at the goal's limit.
    """

    value: float
    point: Point
    frequency: float | None = None  # per sample in discrete time
    pole: complex | None = None  # the rightmost one, in a loop with delays


def goal_value(goal: Goal, system: System, period: float) -> Measured:
    """The value as a proof sees it: pole regions count by their convex inner parts."""
    if isinstance(goal, PoleGoal):
        if not system.order:
            return Measured(-math.inf, lambda: np.zeros_like(system.matrix))
        return measures.pole_excess(system, goal.gauges(period))
    if isinstance(goal, LQ):
        return measures.energy(system)
    if goal.measure == "energy":
        return measures.h2_norm(system)
    poles = measures.poles_of(system.A)
    return (
        INFINITE
        if measures.instability(poles, system.discrete) >= 0
        else measures.peak_gain(system)
    )
