"""A problem on a few plants of its set: for each goal a term, with a stack of those plants."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from certune.equations.sets import NamedPoint
from certune.measures.base import Measure
from certune.measures.mu import over_frequency
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.state_space import Gain
from certune.model.diagram.loop import Loop
from certune.model.diagram.open_loop import open_loop, stacks
from certune.model.goals.goals import Stability
from certune.model.goals.poles import Abscissa
from certune.model.problem import Problem, Specification
from certune.numerics.arrays import Matrix
from certune.search.constants import GAIN_LIMITS, LARGE_ORDER
from certune.search.sizes import beside
from certune.search.space import Space
from certune.search.terms import Term
from certune.systems.loops import OpenLoops
from certune.systems.system import System

_PADE_FOR_ENERGY = 8


@dataclass(frozen=True, eq=False)
class Scenarios:
    space: Space
    loops: tuple[OpenLoops, ...]  # whose poles are all those of the diagram
    objectives: tuple[Term, ...]
    constraints: tuple[Term, ...]
    within: Ellipsoid | None
    is_ideal: bool  # whether the controller has a derivative with no filter
    places: tuple[NamedPoint, ...]
    gain_limit: float = GAIN_LIMITS[0]  # gains beyond this many times their size are discouraged
    suspects: tuple[float, ...] = ()  # frequencies at which the refutation found a higher peak

    @classmethod
    def of(cls, problem: Problem, space: Space, places: Sequence[NamedPoint]) -> Self:
        stability, goals = goal_loops(problem, space)
        terms: list[Term] = []
        shared: list[OpenLoops] = []
        known: dict[object, list[OpenLoops]] = {}  # goals on one loop share its factorizations
        for spec, loop, measure in goals:
            key = (
                loop.coefficients.tobytes(),
                loop.signals["z"].start,
                spec.goal.where is None or spec.key,
                loop.cost is None or spec.key,
                measure.pade,
            )
            own = known[key] = known.get(key) or stacks(loop, places, space.mask, measure.pade)
            terms += (_term(spec, measure, each, space) for each in own)
            sizes = [(each.order, len(each.delays)) for each in (loop, stability)]
            if spec.goal.implies_stability and sizes[0] == sizes[1]:
                shared = own  # which saves a factorization
        return cls(
            space,
            tuple(shared or stacks(stability, places, space.mask)),
            tuple(term for term in terms if term.spec.minimized),
            tuple(term for term in terms if not term.spec.minimized),
            problem.structure.within if isinstance(problem.structure, Gain) else None,
            bool(stability.derivatives),
            tuple(places),
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.objectives + self.constraints

    @property
    def sizes(self) -> Matrix:
        """The natural size of each coefficient."""
        return self.space.largest_typical

    @cached_property
    def is_lipschitz(self) -> bool:
        return all(term.measure.is_lipschitz for term in self.terms)

    @cached_property
    def is_smooth(self) -> bool:
        return all(term.measure.is_smooth for term in self.terms)

    @property
    def plants(self) -> int:
        return sum(len(each.matrix) for each in self.loops)

    @property
    def is_large(self) -> bool:
        return self.loops[0].rational_order > LARGE_ORDER

    @cached_property
    def floor(self) -> float:
        """The value at which every objective is as good as zero."""
        if any(term.negative or term.measure.can_be_negative for term in self.objectives):
            return -math.inf
        return max((term.scaled(0.0)[0] for term in self.objectives), default=-math.inf)

    @cached_property
    def stability_cost(self) -> float:
        """Roughly the microseconds of one evaluation while stabilizing."""
        return 0.01 * self.space.size**2 + sum(each.cost for each in self.loops)

    @cached_property
    def cost(self) -> float:
        """The same after that."""
        stacked = {*self.loops, *(term.loops for term in self.terms)}
        own = 100 + 0.2 * self.space.size**2 + sum(each.cost for each in stacked)
        return own + sum(term.measure.cost(term.loops) for term in self.terms)


def stability_loop(problem: Problem, space: Space) -> Loop:
    return goal_loops(problem, space)[0]


@lru_cache(maxsize=4)  # each pass asks again
def goal_loops(
    problem: Problem, space: Space
) -> tuple[Loop, list[tuple[Specification, Loop, Measure]]]:
    """The loop for stability, and each goal with its loop and its measure."""
    stability = open_loop(problem, Stability(), space.wiring, space.mask, pade=False)
    goals = []
    for spec in _searched(problem, bool(stability.delays)):
        # An energy needs a rational loop, and a filter of this order is close to the true delay.
        pade = not spec.goal.has_exact_form or (spec.goal.measure == "energy" and _PADE_FOR_ENERGY)
        loop = open_loop(problem, spec.goal, space.wiring, space.mask, pade)
        goals.append((spec, loop, spec.goal.as_measure(loop, spec.limit)))
    if stability.uncertain_blocks:
        robust = Specification(Stability(), "stability", False, 1.0)
        goals.append((robust, stability, over_frequency(stability, 1.0)))
    return stability, goals


def _searched(problem: Problem, has_delays: bool) -> Iterator[Specification]:
    """The goals but stability, and of one that is for Padé filters also its exact part."""
    minimized = [spec.goal for spec in problem.parts if spec.minimized]
    # A stable abscissa is negative, so it is never the worst beside a norm.
    idle = not problem.plant.period and not all(isinstance(goal, Abscissa) for goal in minimized)
    for spec in problem.parts:
        goals = [] if idle and spec.minimized and isinstance(spec.goal, Abscissa) else [spec.goal]
        goals += [spec.goal.exact_part] if has_delays and not spec.goal.has_exact_form else []
        yield from (spec._replace(goal=goal) for goal in goals if not isinstance(goal, Stability))


def _term(spec: Specification, measure: Measure, loops: OpenLoops, space: Space) -> Term:
    unit = measure.unit(float(space.speeds[1]))
    term = Term(spec, measure, loops, unit, measure.offset(unit))
    if not term.offset:
        plant = System(loops.matrix[0], loops.order, loops.period > 0)
        (z, w), speed = loops.sizes, float(space.speeds[-1])
        gain = float(np.linalg.norm(plant.response(beside(plant, speed))[:z, :w]))
        term = replace(term, offset=measure.size_of(1e-12 * gain + 1e-100, speed))
    return replace(term, negative=isinstance(spec.goal, Abscissa) and not loops.period)
