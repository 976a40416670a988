"""Give each goal its kind of term, on each of a few plants."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certune.analysis.worst_case.over_frequency import applies_to, blocks_of, has_scalar_channels
from certune.equations.sets import NamedPoint
from certune.model.diagram.loop import Loop
from certune.model.diagram.open_loop import open_loop
from certune.model.goals.goals import Goal, PoleGoal, Stability
from certune.model.goals.norms import LQ
from certune.model.goals.poles import Abscissa, Poles
from certune.model.problem import Problem, Specification
from certune.numerics import mu
from certune.numerics.smooth_mu import SmoothMu
from certune.search import delays
from certune.search.delays import DelayPoleTerm, TrueDelays
from certune.search.frequency_terms import FrequencyTerm
from certune.search.mu_terms import MuTerm
from certune.search.scenario import Scenario
from certune.search.sizes import beside
from certune.search.space import Space
from certune.search.terms import EnergyTerm, PeakTerm, PoleTerm, Term
from certune.systems import peaks
from certune.systems.sweep import Band
from certune.systems.system import System

_ORDER_FOR_POLES = 8  # of a Padé filter, where a pole's place counts and not only its side


@dataclass(frozen=True, eq=False)
class GoalTerms:
    problem: Problem
    space: Space
    places: Sequence[NamedPoint]

    def of(self, spec: Specification) -> list[Term]:
        """One term for each plant; none where the loop has no state and no delay."""
        goal = spec.goal
        loop = self._stability if isinstance(goal, Stability) else self._loop(goal)
        if isinstance(goal, PoleGoal):
            return self._poles(spec, goal, loop)
        if goal.measure == "energy":
            bandwidth, power = math.sqrt(self.space.speeds[-1]), 1 + isinstance(goal, LQ)
            return [
                EnergyTerm(spec, each, (bandwidth * self._negligible(each)) ** power)
                for each in self._scenarios(loop)
            ]
        if applies_to(loop):
            return self._over_frequency(spec, loop)
        return [PeakTerm(spec, each, self._negligible(each)) for each in self._scenarios(loop)]

    def implied(self) -> list[Term]:
        """What a proof asks besides: stability under every Δ, and of a goal that is for Padé
        filters, that part which holds for the true delay too."""
        terms, loop = [], self._stability
        if loop.uncertain_blocks:
            terms += self._over_frequency(Specification(Stability(), "stability", False, 1.0), loop)
        for spec in self.problem.parts:
            part = spec.goal.exact_part
            if loop.delays and not spec.goal.has_exact_form and not isinstance(part, Stability):
                terms += self.of(spec._replace(goal=part))
        return terms

    def _loop(self, goal: Goal, pade: int | None = None) -> Loop:
        order = pade or not goal.has_exact_form
        return open_loop(self.problem, goal, self.space.wiring, self.space.mask, order)

    @cached_property
    def _stability(self) -> Loop:
        return self._loop(Stability())

    def _scenarios(self, loop: Loop) -> list[Scenario]:
        return [Scenario.at(loop, at) for at in self.places] if loop.order or loop.delays else []

    def _true_delays(self, loop: Loop) -> list[TrueDelays]:
        systems = [loop.delay_system(loop.set.locate(at)) for at in self.places]
        pairs = zip(self._scenarios(loop), systems, strict=True)
        return [TrueDelays(scenario, each.delays, each.before) for scenario, each in pairs]

    @cached_property
    def _pade_order(self) -> int:
        order = delays.pade_order(self._true_delays(self._stability))
        goals = (spec.goal for spec in self.problem.parts)
        counts = any(isinstance(goal, Abscissa | Poles) for goal in goals)
        return max(order, _ORDER_FOR_POLES * counts)

    @cached_property
    def _pade_loops(self) -> list[Scenario]:
        return self._scenarios(self._loop(Stability(), self._pade_order))

    def _with_pade(self, goal: Goal) -> list[Scenario]:
        """Goals that share the closed loop's poles share its scenarios."""
        if goal.implies_stability:
            return self._pade_loops
        return self._scenarios(self._loop(goal, self._pade_order))

    def _poles(self, spec: Specification, goal: PoleGoal, loop: Loop) -> list[Term]:
        unit, gauges = _pole_unit(spec, self.space), goal.gauges(self.space.period)
        if not loop.delays:
            return [PoleTerm(spec, scenario, unit, gauges) for scenario in self._scenarios(loop)]
        reach = delays.pade_reach(self._pade_order)
        pairs = zip(self._with_pade(goal), self._true_delays(loop), strict=True)
        return [DelayPoleTerm(spec, each, unit, gauges, true, reach) for each, true in pairs]

    def _over_frequency(self, spec: Specification, loop: Loop) -> list[Term]:
        plants: list[tuple[Scenario, TrueDelays | None]]
        if loop.delays:
            plants = [*zip(self._with_pade(spec.goal), self._true_delays(loop), strict=True)]
        else:
            plants = [(scenario, None) for scenario in self._scenarios(loop)]
        band, z, w = _band(loop), loop.size("z"), loop.size("w")
        performance = [(1, 1)] * w if has_scalar_channels(loop) else [(w, z)] * bool(z)
        blocks = (*performance, *blocks_of(loop))
        if len(blocks) == 1:
            return [
                FrequencyTerm(
                    spec, each, self._negligible(true.scenario if true else each), band, true
                )
                for each, true in plants
            ]
        weights, skewed = np.ones(len(mu.owners(blocks)[0])), 0
        if loop.uncertain_blocks and loop.performance != "mu" and spec.minimized:
            skewed = z
        elif loop.uncertain_blocks and loop.performance != "mu":
            # The worst gain is below its limit just where this μ is below 1, which stays finite
            # where some Δ destabilizes the loop.
            weights[:z], spec = 1 / spec.limit, spec._replace(limit=1.0)
        measure = SmoothMu(blocks, skewed)
        return [MuTerm(spec, each, 1e-30, band, true, measure, weights) for each, true in plants]

    def _negligible(self, scenario: Scenario) -> float:
        plant = System(scenario.direct, scenario.order, scenario.discrete)
        response = plant.response(beside(plant, self.space.speeds[-1]))
        return 1e-12 * float(np.linalg.norm(response)) + 1e-100


def _band(loop: Loop) -> Band:
    """In the sense of `systems.peaks`."""
    edges = loop.band or (0.0, math.inf)
    if loop.discrete:
        angles = (edge * loop.period / 2 for edge in edges)
        low, high = (math.tan(angle) if angle < math.pi / 2 else math.inf for angle in angles)
        edges = low, high
    return min(edges[0], peaks.HIGHEST / 4), min(edges[1], peaks.HIGHEST)


def _pole_unit(spec: Specification, space: Space) -> float:
    """The distance that counts as 1: the asked decay if there is one."""
    goal, edge = spec.goal, float(space.period > 0)
    if isinstance(goal, Poles) and spec.minimized:
        return 0.0
    if isinstance(goal, Poles) and goal.decay:
        return -math.expm1(-goal.decay * space.period) if space.period else goal.decay
    if isinstance(goal, Abscissa) and spec.limit < edge:
        return edge - spec.limit
    return float(space.speeds[1])
