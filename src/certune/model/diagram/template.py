"""All that is tuned in a problem, as one static gain."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from certune.equations.blocks.wiring import GainMap
from certune.equations.controllers import Controller
from certune.equations.goal_equations import goal_equations
from certune.equations.interconnection import Setting
from certune.model.diagram.tunables import DiagramWiring
from certune.model.goals.goals import Stability
from certune.model.inputs import located
from certune.model.problem import Problem
from certune.model.uncertainty.parameter import Tunable
from certune.numerics.arrays import Mask


class GainTemplate(NamedTuple):
    wiring: GainMap
    mask: Mask  # the entries of the gain that can be nonzero


@lru_cache(maxsize=8)
def gain_template(problem: Problem) -> GainTemplate:
    """One gain for the loops of all goals."""
    diagram, goals = problem.diagram, [(spec.key, spec.goal) for spec in problem.parts]
    if diagram is not problem.plant:
        return GainTemplate(*diagram.tunable_blocks[0].template())
    templates = {block.name: block.template() for block in diagram.tunable_blocks}
    names = tuple(each.name for each in diagram.tunables)
    wiring = DiagramWiring({name: each.wiring for name, each in templates.items()}, names)
    masks = {name: each.mask for name, each in templates.items()}
    loops = []
    for key, goal in [("diagram", Stability()), *goals] if names else []:
        for pade in {True, not diagram.delays}:
            setting = Setting(wiring.blocks, None, tuned=frozenset(names), pade=pade)
            with located(key):
                criterion = goal.on(diagram)
                written = goal_equations(problem.exact, criterion, setting, masks, lambda: (1, 1))
            loops.append(written.assembled)
    wiring = wiring.with_room_for(loops, {each.name: plausible(each) for each in diagram.tunables})
    mask = np.zeros(wiring.shape, dtype=bool)
    for name, place in wiring.places.items():
        mask[place] = masks[name]
    mask[wiring.numbers] = mask[wiring.derived] = True
    return GainTemplate(wiring, mask)


def generic_controller(problem: Problem) -> Controller:
    """A controller with no zero that the structure does not force, and no cancellation."""
    wiring, mask = gain_template(problem)
    gain = (
        mask
        * np.random.default_rng(0).integers(1, 2**10, mask.shape)
        / 2**12
        / max(problem.plant.period, 1)
    )
    if isinstance(wiring, DiagramWiring):
        tunables = enumerate(problem.diagram.tunables, 1)
        gain[wiring.numbers] = [plausible(each) * (1 + at / 2**10) for at, each in tunables]
    return wiring.controller(gain)


def plausible(tunable: Tunable) -> float:
    """A value in the range that is not zero, unless zero is all of it."""
    lower, upper = tunable.lower, tunable.upper
    if tunable.start:
        return tunable.start
    if 0 < lower * upper < math.inf:
        return math.copysign(math.sqrt(lower * upper), upper)
    if upper > 0:
        return min(max(1.0, 2 * lower), upper / 2)
    return max(min(-1.0, 2 * upper), lower / 2)
