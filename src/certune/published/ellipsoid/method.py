"""The method's options, what it covers, and its two phases."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar

import numpy as np

from certune.errors import InputError
from certune.model.goals.goals import PoleGoal
from certune.model.goals.poles import StableController
from certune.model.inputs import flag, whole
from certune.numerics.arrays import Matrix
from certune.published.ellipsoid.complementarity import (
    ComplementarityStep,
    improved_steps,
    printed_steps,
)
from certune.published.ellipsoid.growth import bounding_ball, grow
from certune.published.ellipsoid.requirements import Requirements
from certune.published.ellipsoid.separator import Centering
from certune.published.ellipsoid.starts import starts
from certune.published.toolkit.coverage import polytope_objection
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.method import PublishedMethod
from certune.published.toolkit.polytope import SAFETY
from certune.published.toolkit.regions import QuadraticRegion
from certune.runtime import Run
from certune.search.base import Proposal, Record

_MOST_WORK = 2e10  # operations in one iteration of the solver


@dataclass(frozen=True, kw_only=True)
class EllipsoidMethod(PublishedMethod):
    """An ellipsoid of gains that all confine the poles (Peaucelle, Arzelier and Bertrand, 2002).

    Parameters
    ----------
    grow : bool, optional
        Enlarge the first ellipsoid that is found. By default only the improved variant does.
    iterations : int
        The most LMIs to solve in the search, over all starts, and then again in the growth.
    """

    name: ClassVar[str] = "ellipsoid"
    grow: bool | None = None
    iterations: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(grow=not self.printed if self.grow is None else flag(self.grow, "grow"))
        self._set(iterations=whole(self.iterations, "iterations", 1, 10**6))

    def own_objection(self, feedback: StaticFeedback) -> str | None:
        if feedback.problem.minimize or not all(
            isinstance(goal, PoleGoal) for goal in feedback.problem.require
        ):
            return "it takes only requirements on the poles, and nothing to minimize"
        if not feedback.is_static:
            if any(isinstance(goal, StableController) for goal in feedback.problem.require):
                return "it confines the loop's poles, not the controller's own"
            if feedback.problem.tolerance:
                return "it takes a tolerance only on a static gain"
        kind, size = feedback.problem.tolerance or (None, 0)
        if kind == "coefficients" or (kind == "relative" and size >= 0.99):
            return "it needs a tolerance that is absolute, or relative and below 0.99"
        if self.printed and not feedback.problem.uncertainty().is_single:
            return "as printed it takes one plant, with no uncertainty"
        return polytope_objection(feedback) or _size_objection(feedback)

    def design(self, feedback: StaticFeedback, run: Run) -> Proposal:
        requirements = Requirements.of(feedback)
        start, steps = self._search(requirements, feedback.start, run)
        history: list[Record] = [{"value": step.gap} for step in steps]
        if not steps or (centering := steps[-1].found) is None:
            best = min(steps, key=lambda step: step.gap, default=None)
            controller = feedback.controller(best.center) if best else None
            return Proposal(controller, _failure(steps, run), None, tuple(history), start=start)
        notes: tuple[str, ...] = ()
        if self.grow:
            centering, volumes, notes = self._grow(requirements, centering, run)
            history += [{"value": 0.0, "volume": volume} for volume in volumes]
        # A result can hold an ellipsoid only of static gains; others just get its centre.
        return Proposal(
            feedback.controller(centering.gain),
            history=tuple(history),
            ellipsoid=centering.ellipsoid(1 - SAFETY) if feedback.is_static else None,
            notes=notes if feedback.is_static else (),
            start=start,
        )

    def _search(
        self, requirements: Requirements, given: Matrix | None, run: Run
    ) -> tuple[str, list[ComplementarityStep]]:
        """The last start, and the steps from all of them."""
        iterate = printed_steps if self.printed else improved_steps
        steps: list[ComplementarityStep] = []
        start, infeasible = "", 0  # how many starts had no solution of their first LMI
        for candidate in starts(requirements, given, self.printed, run):
            (start, gain), before = candidate, len(steps)
            with suppress(np.linalg.LinAlgError):
                for step in islice(iterate(requirements, gain, run), self.iterations - before):
                    steps.append(step)
                    run.say(f"cone complementarity, step {len(steps)}: gap {step.gap:.3g}")
            infeasible += len(steps) == before
            is_spent = len(steps) == self.iterations or infeasible == 3 or run.clock.expired()
            if is_spent or (steps and steps[-1].found):
                break
        return start, steps

    def _grow(
        self, requirements: Requirements, centering: Centering, run: Run
    ) -> tuple[Centering, list[float], tuple[str, ...]]:
        """The largest ellipsoid, the volume at each step, and what to say about it."""
        outer = None if requirements.within else bounding_ball(requirements, centering)
        volumes = []
        with suppress(np.linalg.LinAlgError, InputError):  # too thin for double precision
            for larger in islice(grow(requirements, centering, outer, run), self.iterations):
                volumes.append(larger.ellipsoid(1 - SAFETY).volume)
                centering = larger
                run.say(f"growing the ellipsoid: volume {volumes[-1]:.4g}")
        notes = []
        if outer and not outer.includes(centering.ellipsoid(1.1)):
            notes.append(
                "The ellipsoid grew until it met a built-in limit on the gains, so those that work "
                "may be unbounded. To set your own limit, give controller.within."
            )
        if run.clock.expired() or len(volumes) == self.iterations:
            notes.append("The ellipsoid was still growing when time or iterations ran out.")
        return centering, volumes, tuple(notes)


def _size_objection(feedback: StaticFeedback) -> str | None:
    order, (controls, measurements) = feedback.order, feedback.gains.mask.shape
    if not order or not feedback.gains.mask.any():
        return "it needs a plant with states, and a controller with a free entry"
    is_polytope = feedback.stability[0].vertex_count > 1
    work = 0.0
    for region in feedback.regions():
        copies = len(QuadraticRegion.of(region).identity)
        multiplier = copies**2 * (2 * order + controls + measurements) * (order + measurements)
        work += len(feedback.points) * (order**2 / 2 + is_polytope * multiplier) ** 3 / 3
    if work > _MOST_WORK:
        return "its inequalities would be too large for so many states, vertices and regions"
    return None


def _failure(steps: list[ComplementarityStep], run: Run) -> str:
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
