"""The method's options, what it covers, and where it starts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from certune.analysis.margins import largest_scale
from certune.model.goals.goals import Stability
from certune.model.goals.poles import Abscissa, Poles
from certune.model.inputs import positive, whole
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.published.convexify.bernstein import coefficient_count
from certune.published.convexify.condition import ConvexifiedIterate
from certune.published.convexify.constraints import Constraint
from certune.published.convexify.iteration import ConvexifyingIteration, ScalePath
from certune.published.convexify.printed import PrintedIteration
from certune.published.toolkit.coverage import affine_objection
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.lyapunov import balanced
from certune.published.toolkit.method import (
    GIVEN_START,
    PublishedMethod,
    with_approximations,
)
from certune.published.toolkit.polytope import NOMINAL, WHOLE, Scale
from certune.runtime import Run
from certune.search.base import Proposal

_STARTS = 4
_MOST_BLOCKS, _MOST_UNKNOWNS = 256, 2000


@dataclass(frozen=True, kw_only=True)
class Convexify(PublishedMethod):
    """Adegas and Stoustrup (2011): linearize the inverse of a Lyapunov matrix, again and again.

    Parameters
    ----------
    step : float
        The first increase of the factor on the uncertainty.
    tolerance : float
        The change, in that factor or in the bound, at which to stop. It is relative, but as printed
        it is absolute, and on the squared bound.
    degree : int
        Of the Lyapunov matrix in each parameter. The paper's is 1.
    iterations : int
        The most iterations, over all phases.
    """

    name: ClassVar[str] = "convexify"
    step: float = 0.1
    tolerance: float = 1e-4
    degree: int = 1
    iterations: int = 300

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            step=positive(self.step, "step"),
            tolerance=positive(self.tolerance, "tolerance", below=1),
            degree=whole(self.degree, "degree", most=4),
            iterations=whole(self.iterations, "iterations", least=1),
        )

    def own_objection(self, feedback: StaticFeedback) -> str | None:
        if not feedback.period:
            return "it needs discrete time"
        for goal, key, _, _ in feedback.problem.goals:
            if isinstance(goal, Poles) and (goal.damping or goal.strip or goal.lmi):
                return f"it keeps poles only in disks, and {key} asks for another region"
            if goal.measure != "peak" and not isinstance(goal, Stability | Abscissa | Poles):
                return f"it bounds peak gains and poles, and {key} is '{goal.name}'"
        return affine_objection(feedback) or self._size_objection(feedback)

    def _size_objection(self, feedback: StaticFeedback) -> str | None:
        unknowns = 0
        for polytope in feedback.polytopes():
            if coefficient_count(polytope.sizes, self.degree + 1) > _MOST_BLOCKS:
                return f"so many vertices would need over {_MOST_BLOCKS} inequalities for a goal"
            entries = polytope.loop.order * (polytope.loop.order + 1) // 2
            unknowns += entries * coefficient_count(polytope.sizes, self.degree)
        if unknowns > _MOST_UNKNOWNS:
            return f"its Lyapunov matrices would have over {_MOST_UNKNOWNS} unknowns"
        return None

    def design(self, feedback: StaticFeedback, run: Run) -> Proposal:
        iteration = self._iteration(feedback, feedback.gains, run)
        path = None if feedback.problem.uncertainty().is_single else Scale
        start, best, failure = self._first_design(iteration, feedback, NOMINAL, path)
        if best is not None and failure is None:
            best = (iteration.minimize if iteration.minimizes else iteration.center)(best, WHOLE)
        bound = best.value if best and not failure and iteration.minimizes else None
        controller = None if best is None else feedback.controller(best.gain)
        return Proposal(controller, failure, bound, tuple(iteration.history), start=start)

    def widen(self, problem: Problem, vary: tuple[str, ...], redesign: bool, run: Run) -> Proposal:
        problem = problem.requirements()
        feedback = StaticFeedback.of(problem)
        gains = feedback.gains._replace(mask=feedback.gains.mask & redesign)
        iteration = self._iteration(feedback, gains, run)
        # The parameters that are not scaled must first be brought to their whole ranges.
        if self.printed or problem.scaled(0.0, vary).uncertainty().is_single:
            first, path = Scale(0.0, vary, for_margin=True), None
        else:
            first, path = NOMINAL, lambda share: Scale(0.0, vary, share)
        start, best, failure = self._first_design(iteration, feedback, first, path)
        reached = None
        if best is not None and failure is None:
            ceiling = largest_scale(problem, vary)
            best, reached = iteration.ramp(
                best, lambda factor: Scale(factor, vary, for_margin=True), ceiling
            )
        proposal = Proposal(problem.initial, failure, reached, tuple(iteration.history))
        if redesign:
            controller = None if best is None else feedback.controller(best.gain)
            proposal = replace(proposal, controller=controller, start=start)
        return with_approximations(proposal, feedback)

    def _iteration(
        self, feedback: StaticFeedback, gains: GainSet, run: Run
    ) -> ConvexifyingIteration:
        kind = PrintedIteration if self.printed else ConvexifyingIteration
        constraints = Constraint.all_of(feedback)
        return kind(
            constraints, gains, self.degree, self.step, self.tolerance, self.iterations, run
        )

    def _first_design(
        self,
        iteration: ConvexifyingIteration,
        feedback: StaticFeedback,
        first: Scale,
        path: ScalePath | None,
    ) -> tuple[str | None, ConvexifiedIterate | None, str | None]:
        """A design for the set at `first`, ramped up to ``path(1)``.

        Returns its start, the design or the best attempt, and why that fell short.
        """
        best_start, best, furthest = None, None, -1.0
        for start, gain in self._starts(feedback, iteration):
            if (iterate := iteration.start(gain)) is None:
                continue
            iterate, met = iteration.advance(iterate, first)
            reached = 1.0 if met else -1.0
            if met and path:
                iterate, reached = iteration.ramp(iterate, path, 1.0)
            if reached == 1:
                return start, iterate, None
            if best is None or reached > furthest:
                best_start, best, furthest = start, iterate, reached
            if iteration.exhausted or self.printed:
                break
        return best_start, best, _advice(iteration, furthest)

    def _starts(
        self, feedback: StaticFeedback, iteration: ConvexifyingIteration
    ) -> Iterator[tuple[str, Matrix]]:
        """The given controller, then random ones. From zero, its states would never connect."""
        gains = iteration.gains
        if feedback.start is not None:
            yield GIVEN_START, feedback.start
            if not gains.mask.any():
                return
        if self.printed and not feedback.tuned_dynamics:
            yield "the zero gain", gains.zero()
        plant = balanced(feedback.nominal, gains.zero(), discrete=True)[0]
        for index in range(_STARTS):
            random = gains.random(plant, iteration.run.random(6, index))
            yield "a random controller", gains.clip(0.1 * 2**index * random)


def _advice(iteration: ConvexifyingIteration, furthest: float) -> str:
    if furthest < 0:
        where = "The convexified inequality could not be met for the nominal plant."
    else:
        where = f"The convexified inequality held only up to {furthest:.4g} times the uncertainty."
    if iteration.exhausted:
        return f"{where} Allow more {'time' if iteration.run.clock.expired() else 'iterations'}."
    if not iteration.gains.mask.any():
        return f"{where} Try a higher degree, or the default method."
    return f"{where} Try a start in controller.initial, a higher degree, or the default method."
