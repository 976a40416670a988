"""A problem on a few plants of its set: one term for each goal and plant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from certune.equations.sets import NamedPoint
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.state_space import Gain
from certune.model.goals.goals import Stability
from certune.model.goals.poles import Abscissa
from certune.model.problem import Problem, Specification
from certune.numerics.arrays import Matrix
from certune.search.delays import DelayPoleTerm
from certune.search.derivatives import Entries
from certune.search.goal_terms import GoalTerms
from certune.search.space import Space
from certune.search.terms import EnergyTerm, PoleTerm, Term


@dataclass(frozen=True, eq=False)
class SampledProblem:
    space: Space
    loops: tuple[Term, ...]  # for each plant, a term that has the closed loop's poles
    objectives: tuple[Term, ...]
    constraints: tuple[Term, ...]
    within: Ellipsoid | None
    sizes: Matrix  # the natural size of each coefficient
    gain_limit: float  # gains beyond this many times that size are strongly discouraged
    delayed: tuple[DelayPoleTerm, ...] = ()  # for the poles that those `loops` miss
    suspects: tuple[float, ...] = ()  # frequencies at which the refutation found a higher peak

    @classmethod
    def of(
        cls, problem: Problem, space: Space, places: Sequence[NamedPoint], gain_limit: float
    ) -> Self:
        period = problem.plant.period
        goals = [spec for spec in problem.parts if not isinstance(spec.goal, Stability)]
        if not period and any(
            spec.minimized and not isinstance(spec.goal, Abscissa) for spec in goals
        ):
            # A stable abscissa is negative, so it is never the worst beside a norm.
            goals = [s for s in goals if not (s.minimized and isinstance(s.goal, Abscissa))]
        goal_terms = GoalTerms(problem, space, places)
        by_goal = [goal_terms.of(spec) for spec in goals]
        terms = [term for each in (*by_goal, goal_terms.implied()) for term in each]
        stability = Specification(Stability(), "stability", False, float(period > 0))
        own = goal_terms.of(stability)
        loops = [
            _sharing_poles(loop, [each[index] for each in by_goal if each], space)
            for index, loop in enumerate(own)
        ]
        return cls(
            space,
            tuple(loops),
            tuple(term for term in terms if term.spec.minimized),
            tuple(term for term in terms if not term.spec.minimized),
            problem.structure.within if isinstance(problem.structure, Gain) else None,
            space.largest_typical,
            gain_limit,
            tuple(term for term in own if isinstance(term, DelayPoleTerm)),
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.objectives + self.constraints

    @cached_property
    def entries(self) -> Entries:
        return Entries(*self.space.mask.nonzero())

    @cached_property
    def is_smooth(self) -> bool:
        """Whether it is all norms. Poles, unlike those, have an infinite slope where they meet."""
        return not any(isinstance(term, PoleTerm) for term in self.terms)

    @property
    def is_energy(self) -> bool:
        """Whether it is all H2 norms and LQ costs, which have the fewest optima."""
        return all(isinstance(term, EnergyTerm) for term in self.terms)

    @property
    def is_large(self) -> bool:
        """Whether poles cost so much that stabilizing a start is the last resort."""
        return max((loop.scenario.order for loop in self.loops), default=0) > 30

    @property
    def floor(self) -> float:
        """The value at which every norm to minimize is as good as zero."""
        if any(isinstance(term, PoleTerm) for term in self.objectives):
            return -math.inf
        return max(term.scaled(0.0)[0] for term in self.objectives)

    @cached_property
    def stability_cost(self) -> float:
        """Roughly the microseconds of one evaluation while stabilizing."""
        orders = [loop.scenario.order for loop in self.loops]
        own = 50 + 0.01 * self.space.size**2 + sum(term.cost for term in self.delayed)
        return own + sum(25 + 0.3 * n**2 + 0.003 * n**3 for n in orders)

    @cached_property
    def cost(self) -> float:
        """The same after that. Budgets use it in place of a clock, so that a seed always gives the
        same result."""
        own = 150 + 0.2 * self.space.size**2
        return own + sum(term.cost for term in {*self.loops, *self.objectives, *self.constraints})


def _sharing_poles(loop: Term, terms: list[Term], space: Space) -> Term:
    """A goal's term whose closed loop is this one but for the states' scales, or else this one."""
    gain = space.gain(space.largest_typical * np.cos(np.arange(1, space.size + 1)))

    def invariant(term: Term) -> Matrix:
        A = term.scenario.close(gain).A
        return A * A.T

    candidates = (term for term in terms if term.scenario.order == loop.scenario.order)
    return next(
        (t for t in candidates if np.allclose(invariant(t), invariant(loop), 1e-9, 0)), loop
    )
