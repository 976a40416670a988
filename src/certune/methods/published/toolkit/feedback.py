"""A problem as the papers state it: one static gain, with some entries held at zero."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from certune.errors import InputError
from certune.methods.published.toolkit.gains import GainSet
from certune.methods.published.toolkit.polytope import Polytope
from certune.methods.published.toolkit.vertex import Vertex
from certune.model.blocks.controller import Controller
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.structure import Gain, departure
from certune.model.blocks.wiring import GainMap, LinearWiring, PIDWiring
from certune.model.diagram.loop import Loop
from certune.model.diagram.open_loop import open_loop
from certune.model.goals.goals import Goal, PoleGoal, Stability, StableController
from certune.model.plant.plant import Plant
from certune.model.problem import Problem, Specification
from certune.model.uncertainty.sets import Point
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Region


@dataclass(frozen=True, eq=False)
class StaticFeedback:
    """The gain K of ``u = K y`` on plants that are augmented with the controller's fixed dynamics.

    Any error in the controller is left out of the plants.
    """

    problem: Problem
    wiring: GainMap
    gains: GainSet

    @classmethod
    def of(cls, problem: Problem) -> Self:
        wiring, mask = problem.template()
        limits = np.full(mask.shape, problem.structure.max_gain or np.inf)
        return cls(problem, wiring, GainSet(mask, limits))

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
        specs = self.problem.goals if goals is None else goals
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

    def stabilization_at(self, point: Point) -> Problem:
        """The problem of stabilizing one plant of the set, with the same structure."""
        plant = self.problem.diagram.tunable_blocks[0].ports
        bare = open_loop(self.problem, Stability(), *Gain().template(plant, 1))
        names = {signal: plant.names[signal] for signal in "uy"}
        structure = replace(self.problem.structure, sign=self.problem.sign)
        return Problem(Plant(*Vertex.at(bare, point)[:4], names=names), structure)

    def _loop(self, goal: Goal) -> Loop:
        return open_loop(self.problem.without_tolerance(), goal, self.wiring, self.gains.mask)

    # The controller

    @property
    def is_static(self) -> bool:
        """Whether K is the whole controller."""
        return isinstance(self.problem.structure, Gain)

    @property
    def controller_states(self) -> int:
        """The order of a state-space controller, whose A is the lower right block of K."""
        return self.wiring.order if isinstance(self.wiring, LinearWiring) else 0

    @property
    def has_ideal_derivative(self) -> bool:
        return isinstance(self.wiring, PIDWiring) and self.wiring.is_ideal

    @property
    def has_tuned_filter(self) -> bool:
        return isinstance(self.wiring, PIDWiring) and self.wiring.filter is None

    @property
    def within(self) -> Ellipsoid | None:
        structure = self.problem.structure
        return structure.within if isinstance(structure, Gain) else None

    @property
    def start(self) -> Matrix | None:
        """The problem's initial controller, as K."""
        initial = self.problem.initial
        return None if initial is None else self.gains.clip(self.wiring.gain(initial))

    def controller(self, gain: Matrix) -> Controller:
        return self.wiring.controller(gain * self.gains.mask)

    def read_gain(self, given: object, key: str) -> Matrix:
        """K for a controller that the user gives under `key`, in any accepted form."""
        problem = self.problem
        controller = problem.read_controller(given, key)
        block = problem.diagram.tunable_blocks[0]
        own = problem.diagram.tuning(controller).blocks[block.name]
        if reason := departure(block.structure, own, block.ports):
            raise InputError(f"{key} does not fit: {reason}. Change it, or the structure.")
        if controller.sign != problem.sign:
            raise InputError(f"{key} has the other sign. Negate it, or change sign.")
        return self.wiring.gain(controller)
