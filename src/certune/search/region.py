"""The requirements on a grid of two tuned numbers, around a design."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certune.analysis.worst_case.ascent import corner_points
from certune.equations.controllers import PID_TERMS, Controller, PIDController
from certune.equations.sets import NamedPoint
from certune.model.problem import Problem
from certune.numerics.arrays import Mask, Matrix
from certune.search.constants import SLACK
from certune.search.scenarios import Scenarios, stability_loop
from certune.search.space import Space
from certune.search.terms import Trial

_POINTS, _REACH = 25, 2.5  # along each axis, which runs from 0 to so many times the design


class Region(NamedTuple):
    """`shortfall` is below 0 where every requirement is met. The first number runs along a row."""

    names: list[str]
    design: Matrix
    axes: Matrix
    is_stable: Mask
    shortfall: Matrix


def region_of(problem: Problem, design: Controller, places: Sequence[NamedPoint]) -> Region | None:
    """None unless just two numbers are tuned."""
    if problem.bases or problem.exact.is_sampled or (space := Space.of(problem)).size != 2:
        return None
    uncertain, point = stability_loop(problem, space).set, space.entries(space.wiring.gain(design))
    corners = map(uncertain.describe, corner_points(uncertain, 4, np.random.default_rng(0)))
    scenarios = Scenarios.of(problem, space, [*places, *corners])
    ends = np.outer([0.02, _REACH], np.where(point, point, 1e-3 * scenarios.sizes))
    axes = np.linspace(space.clipped(ends[0]), space.clipped(ends[1]), _POINTS).T
    gains = space.gain(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    worst = (
        Trial(gains).close(each).instability.reshape(len(gains), -1) for each in scenarios.loops
    )
    is_stable = np.hstack([*worst]).max(axis=1) < 0
    shortfall = np.where(is_stable, -1.0, math.inf)
    for term in scenarios.constraints if is_stable.any() else ():
        values = term.rough_values(Trial(gains[is_stable])) - SLACK
        shortfall[is_stable] = np.maximum(shortfall[is_stable], values)
    shape = _POINTS, _POINTS
    return Region(_names(space), point, axes, is_stable.reshape(shape), shortfall.reshape(shape))


def _names(space: Space) -> list[str]:
    """Each coefficient is given its own number, which then shows where it stands."""
    tuning, names = space.whole.controller(space.gain(np.array([2.0, 4.0]))), {}
    for block, own in tuning.blocks.items():
        for key in PID_TERMS if isinstance(own, PIDController) else "ABCD":
            for place, value in np.ndenumerate(matrix := getattr(own, key)):
                label = key + str(list(place)) * (matrix.size > 1)
                names[value] = f"{block}.{label}" if len(tuning.blocks) > 1 else label
    names |= {value: name for name, value in tuning.tunable.items()}
    return [names.get(value, "1/filter") for value in (2.0, 4.0)]
