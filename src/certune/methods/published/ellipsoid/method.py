"""The method's options, what it covers, and its two phases."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from certune.errors import InputError
from certune.methods.base import Method, Proposal, Record
from certune.methods.published.ellipsoid.demands import Demands, regions_of
from certune.methods.published.ellipsoid.growth import ceiling, grow
from certune.methods.published.ellipsoid.search import Step, search
from certune.methods.published.ellipsoid.separator import ROOM, Frame
from certune.methods.published.ellipsoid.starts import starts
from certune.methods.published.polytope import Polytope, polytope_objection
from certune.model.blocks.structure import Gain
from certune.model.goals.goals import PoleGoal, StableController
from certune.model.inputs import flag, whole
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Wedge
from certune.runtime import Run

_MOST_WORK = 2e10  # operations in one iteration of the solver


@dataclass(frozen=True, kw_only=True)
class EllipsoidMethod(Method):
    """An ellipsoid of gains that all confine the poles (Peaucelle, Arzelier and Bertrand, 2002).

    Parameters
    ----------
    grow : bool
        Enlarge the first ellipsoid that is found. The paper does not.
    iterations : int
        The most LMIs to solve in the search, over all starts, and then again in the growth.
    """

    name: ClassVar[str] = "ellipsoid"
    grow: bool = True
    iterations: int = 200

    def __post_init__(self) -> None:
        self._set(grow=flag(self.grow, "grow"))
        self._set(iterations=whole(self.iterations, "iterations", 1, 10**6))

    def objection(self, problem: Problem) -> str | None:
        if problem.minimize or not all(isinstance(goal, PoleGoal) for goal in problem.require):
            return "it takes only requirements on the poles, and nothing to minimize"
        if not isinstance(problem.structure, Gain):
            if any(isinstance(goal, StableController) for goal in problem.require):
                return "it confines the loop's poles, not the controller's own"
            if problem.tolerance:
                return "it takes a tolerance only on a static gain"
        kind, size = problem.tolerance or (None, 0)
        if kind == "coefficients" or (kind == "relative" and size >= 0.99):
            return "it needs a tolerance that is absolute, or relative and below 0.99"
        return polytope_objection(problem) or _size_objection(problem)

    def propose(self, problem: Problem, run: Run) -> Proposal:
        polytope = Polytope.of(problem)
        demands = Demands.of(problem, polytope)
        steps = self._search(demands, polytope.start, run)
        history: list[Record] = [{"value": step.gap} for step in steps]
        if not steps or (frame := steps[-1].found) is None:
            best = min(steps, key=lambda step: step.gap, default=None)
            controller = polytope.controller(best.center) if best else None
            return Proposal(controller, _failure(steps, run), history=tuple(history))
        notes: tuple[str, ...] = ()
        if self.grow:
            frame, volumes, notes = self._grow(demands, frame, run)
            history += [{"value": 0.0, "volume": volume} for volume in volumes]
        # A result can hold an ellipsoid only of static gains; others just get its centre.
        is_static = isinstance(problem.structure, Gain)
        return Proposal(
            polytope.controller(frame.gain),
            history=tuple(history),
            ellipsoid=frame.ellipsoid(1 - ROOM) if is_static else None,
            notes=notes if is_static else (),
        )

    def _search(self, demands: Demands, given: Matrix | None, run: Run) -> list[Step]:
        steps: list[Step] = []
        barren = 0  # starts whose first LMI had no solution
        for start in starts(demands, given, run):
            before = len(steps)
            with suppress(np.linalg.LinAlgError):
                for step in islice(search(demands, start, run), self.iterations - before):
                    steps.append(step)
                    run.say(f"cone complementarity, step {len(steps)}: gap {step.gap:.3g}")
            barren += len(steps) == before
            is_spent = len(steps) == self.iterations or barren == 3 or run.clock.expired()
            if is_spent or (steps and steps[-1].found):
                break
        return steps

    def _grow(
        self, demands: Demands, frame: Frame, run: Run
    ) -> tuple[Frame, list[float], tuple[str, ...]]:
        """The largest ellipsoid, the volume at each step, and what to say about it."""
        outer = None if demands.within else ceiling(demands, frame)
        volumes = []
        with suppress(np.linalg.LinAlgError, InputError):  # too thin for double precision
            for larger in islice(grow(demands, frame, outer, run), self.iterations):
                volumes.append(larger.ellipsoid(1 - ROOM).volume)
                frame = larger
                run.say(f"growing the ellipsoid: volume {volumes[-1]:.4g}")
        notes = []
        if outer and not outer.includes(frame.ellipsoid(1.1)):
            notes.append(
                "The ellipsoid grew until it met a built-in limit on the gains, so those that work "
                "may be unbounded. To set your own limit, give controller.within."
            )
        if run.clock.expired() or len(volumes) == self.iterations:
            notes.append("The ellipsoid was still growing when time or iterations ran out.")
        return frame, volumes, tuple(notes)


def _size_objection(problem: Problem) -> str | None:
    polytope = Polytope.of(problem)
    order, (controls, measurements) = polytope.loop.order, polytope.mask.shape
    if not order or not polytope.mask.any():
        return "it needs a plant with states, and a controller with a free entry"
    is_polytope = len(polytope.vertices) > len(polytope.loop.set.cells())
    work = 0.0
    for region in regions_of(problem):
        copies = 2 if isinstance(region, Wedge) and region.up else 1
        multiplier = copies**2 * (2 * order + controls + measurements) * (order + measurements)
        work += len(polytope.vertices) * (order**2 / 2 + is_polytope * multiplier) ** 3 / 3
    if work > _MOST_WORK:
        return "its inequalities would be too large for so many states, vertices and regions"
    return None


def _failure(steps: list[Step], run: Run) -> str:
    if run.clock.expired():
        return "Time ran out before cone complementarity found an ellipsoid. Allow more time."
    if not steps:
        return (
            "The first LMI of cone complementarity has no solution, as when the measurements miss "
            "a mode that has to move, or the uncertainty is too wide. Try the method 'auto'."
        )
    return (
        f"Cone complementarity found no ellipsoid in {len(steps)} steps. Give a start, another "
        "seed or more iterations, loosen the requirements, or try the method 'auto'."
    )
