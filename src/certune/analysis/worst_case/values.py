"""A goal's value for one plant."""

import math

import numpy as np

from certune.model.goals.goals import LQ, Goal, PoleGoal
from certune.numerics import measures
from certune.numerics.measures import INFINITE, Measured
from certune.numerics.system import System


def goal_value(goal: Goal, system: System, period: float) -> Measured:
    """The value as a proof sees it: pole regions count by their convex inner parts."""
    if isinstance(goal, PoleGoal):
        if not system.order:
            return Measured(-math.inf, lambda: np.zeros_like(system.matrix))
        return measures.pole_excess(system, goal.pieces(0.0, period))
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
