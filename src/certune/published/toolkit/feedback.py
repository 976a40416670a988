"""A problem as the papers state it: one static gain, with some entries held at zero."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from certune.equations.blocks.wiring import GainMap, LinearWiring, PIDWiring, Wiring
from certune.equations.controllers import Controller
from certune.equations.sets import Point
from certune.errors import InputError
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.state_space import Gain, within_of
from certune.model.diagram.loop import Loop
from certune.model.diagram.open_loop import as_diagram, open_loop, weight_speeds
from certune.model.diagram.template import gain_template
from certune.model.goals.goals import Goal, PoleGoal, Stability
from certune.model.goals.poles import StableController
from certune.model.plant.plant import Plant
from certune.model.problem import Problem, Specification
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Region
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.polytope import Polytope
from certune.published.toolkit.vertex import Vertex


@dataclass(frozen=True, eq=False)
class StaticFeedback:
    """The gain K of ``u = K y`` on plants that are augmented with the controller's fixed dynamics.

    K is block diagonal, with one part for each tunable block of the diagram. A delay is a Padé
    filter here, and any error in the controller is left out.
    """

    problem: Problem
    wiring: GainMap
    gains: GainSet

    @classmethod
    def of(cls, problem: Problem) -> Self:
        wiring, mask = gain_template(problem)
        lower, upper = np.full(mask.shape, -np.inf), np.full(mask.shape, np.inf)
        for block in problem.diagram.tunable_blocks:
            place = as_diagram(wiring).places[block.name]
            lower[place], upper[place] = block.structure.gain_limits(block.ports)
        return cls(problem, wiring, GainSet(mask, lower, upper))

    # The plants

    @property
    def period(self) -> float:
        """The sample time; 0 in continuous time."""
        return self.problem.plant.period

    @property
    def order(self) -> int:
        """How many states the closed loop has, without any goal's weight."""
        return self.stability[0].loop.order

    def polytopes(self, goals: Sequence[Specification] | None = None) -> list[Polytope]:
        """One for each goal or, where models are listed without their hull, each goal and model."""
        specs = self.problem.parts if goals is None else goals
        loops = ((spec, self._loop(spec.goal)) for spec in specs)
        return [Polytope(spec, loop, cell) for spec, loop in loops for cell in loop.set.cells()]

    @cached_property
    def stability(self) -> list[Polytope]:
        """The polytopes with no w and no z."""
        limit = Stability().limit(self.period)
        return self.polytopes([Specification(Stability(), "stability", False, limit)])

    @property
    def points(self) -> list[Point]:
        """The parameter values of all vertices."""
        return [point for polytope in self.stability for point in polytope.points()]

    @property
    def nominal(self) -> Vertex:
        loop = self.stability[0].loop
        return Vertex.at(loop, loop.set.nominal())

    def regions(self) -> list[Region]:
        """The goals ask for the loop's poles to lie in all of these."""
        pieces = (
            piece
            for goal, _, _, limit in self.problem.goals
            if isinstance(goal, PoleGoal) and not isinstance(goal, StableController)
            for piece in goal.pieces(limit, self.period)
        )
        return list(dict.fromkeys(pieces))

    def approximations(self) -> list[str]:
        """What these plants only approximate, in sentences."""
        problem = self.problem
        delay = f"The method replaced the delay by a Padé filter of order {problem.plant.pade}."
        keys = dict.fromkeys(s.key for s in problem.parts if weight_speeds(problem, s.goal))
        weights = [
            f"The method may have made the weight of {key} stable and proper." for key in keys
        ]
        return [delay] * bool(problem.diagram.delays) + weights

    def stabilization_at(self, point: Point) -> Problem:
        """The problem of stabilizing one augmented plant by a static gain with K's zeros."""
        ends = np.abs([self.gains.lower, self.gains.upper]).max(axis=0)[self.gains.mask]
        limit = float(ends.max(initial=1.0))
        structure = Gain(mask=self.gains.mask, max_gain=limit if limit < np.inf else None)
        return Problem(Plant(*Vertex.at(self.stability[0].loop, point)[:4]), structure)

    def _loop(self, goal: Goal) -> Loop:
        return open_loop(self.problem.without_tolerance(), goal, self.wiring, self.gains.mask)

    # The controller

    @property
    def is_static(self) -> bool:
        """Whether K is the whole controller."""
        return self.problem.diagram.only_gain is not None

    @property
    def controller_states(self) -> int:
        """The order of a lone state-space block, whose A is the lower right part of K; else 0."""
        wiring, *others = self._wirings
        return wiring.order if isinstance(wiring, LinearWiring) and not others else 0

    @property
    def controller_signal(self) -> str:
        """What the loops call the states of that block."""
        return f"{self.problem.diagram.tunable_blocks[0].name}: state"

    @property
    def tuned_dynamics(self) -> list[tuple[slice, slice]]:
        """The parts of K that are the A of a state-space block."""
        places = as_diagram(self.wiring).places.values()
        return [
            (
                slice(rows.stop - wiring.order, rows.stop),
                slice(columns.stop - wiring.order, columns.stop),
            )
            for wiring, (rows, columns) in zip(self._wirings, places, strict=True)
            if isinstance(wiring, LinearWiring) and wiring.order
        ]

    @property
    def has_ideal_derivative(self) -> bool:
        return any(isinstance(each, PIDWiring) and each.is_ideal for each in self._wirings)

    @property
    def has_tuned_filter(self) -> bool:
        return any(isinstance(each, PIDWiring) and each.filter is None for each in self._wirings)

    @property
    def within(self) -> Ellipsoid | None:
        return within_of(self.problem.structure)

    @property
    def _wirings(self) -> list[Wiring]:
        return list(as_diagram(self.wiring).blocks.values())

    @property
    def start(self) -> Matrix | None:
        """The problem's initial controller, as K."""
        initial = self.problem.initial
        return None if initial is None else self.gains.clip(self.wiring.gain(initial))

    def controller(self, gain: Matrix) -> Controller:
        return self.wiring.controller(self.gains.clip(gain) * self.gains.mask)

    def read_gain(self, given: object, key: str) -> Matrix:
        """K for a controller that the user gives under `key`, in any accepted form."""
        controller, diagram = self.problem.read_controller(given, key), self.problem.diagram
        for block in diagram.tunable_blocks:
            own = diagram.tuning(controller).blocks[block.name]
            if reason := block.structure.on(block.ports).departure(own):
                raise InputError(f"{key} does not fit: {reason}. Change it, or the structure.")
            if own.sign != block.sign:
                raise InputError(f"{key} has the other sign. Negate it, or change sign.")
        return self.wiring.gain(controller)
