"""The default method behind the common interface."""

from dataclasses import dataclass, replace
from typing import ClassVar

from certune.analysis.worst_case.refute import Refutation
from certune.equations.controllers import Controller
from certune.equations.sets import NamedPoint
from certune.model.blocks.pid import PID
from certune.model.blocks.state_space import StateSpace
from certune.model.blocks.structure import Structure, WholeDiagram
from certune.model.inputs import positive
from certune.model.problem import Problem
from certune.results.figures import counted
from certune.results.result import Result
from certune.runtime import Run
from certune.search.base import Method, Proposal
from certune.search.merit import Stage
from certune.search.schedule import Unscheduled
from certune.search.search import Search

_TIMED_OUT = ("The search was cut short, so more time may find a better controller.",)
_WITH_INITIAL = "controller.initial, and random controllers"


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Newton's method and BFGS from many seeded starts, on a growing list of bad plants.

    Parameters
    ----------
    effort : float
        A factor on the search's budget of evaluations.
    """

    name: ClassVar[str] = "auto"
    keeps_initial: ClassVar[bool] = True
    effort: float = 1.0

    def __post_init__(self) -> None:
        self._set(effort=positive(self.effort, "effort"))

    def propose(self, problem: Problem, run: Run) -> Proposal:
        if not problem.bases:
            return _searched(Search.of(problem, self.effort, run), run)
        unscheduled = Unscheduled(problem)
        starts, places = unscheduled.starts(self.effort, run.portion(0.6))
        search = Search.of(unscheduled.problem(starts[0]), self.effort, run)
        search.start_from(starts, places)
        search.handed_over = unscheduled.scheduled
        return replace(_searched(search, run), start="a design at each operating point")

    def revise(
        self, proposal: Proposal, found: Refutation, result: Result, run: Run
    ) -> Proposal | None:
        """The proof may have met a worse plant, or gains that are too extreme for it."""
        search = proposal.memory
        assert isinstance(search, Search)
        if proposal.failure or search.is_spent:
            return None
        if search.learn(found, result.proved):
            return _searched(search, run)
        if not _is_tight(result, run.gap or 0.01) and (gain_limit := search.lower_gain_limit()):
            search.gain_limit = gain_limit
            return _searched(search, run)
        return None


@dataclass(frozen=True, kw_only=True)
class Continued(Auto):
    """The same descent from one controller alone, such as the design for a nearby problem."""

    keeps_initial: ClassVar[bool] = False
    start: Controller
    places: tuple[NamedPoint, ...] = ()

    def propose(self, problem: Problem, run: Run) -> Proposal:
        if problem.bases:
            return super().propose(problem.with_start(self.start), run)
        search = Search.of(problem, self.effort, run)
        search.start_from([self.start], self.places)
        return replace(_searched(search, run), start="a nearby design")


def _searched(search: Search, run: Run) -> Proposal:
    controller, refutation = search.go_on(run)
    if search.handed_over:
        controller, refutation = search.handed_over(controller), None
    notes = _TIMED_OUT if search.timed_out and search.succeeded else search.limit_note(run)
    return Proposal(
        controller,
        None if search.succeeded else _advice(search),
        history=tuple(search.history),
        notes=notes,
        places=tuple(search.places),
        provisional=search.lower_gain_limit() is not None and not search.is_spent,
        start="random controllers" if search.problem.initial is None else _WITH_INITIAL,
        refutation=refutation,
        memory=search,
        prices=search.prices(),
    )


def _is_tight(result: Result, gap: float) -> bool:
    minimized = result.goals[: len(result.problem.minimize)]
    return result.proved and all(
        (goal.bound or 0) - (goal.worst or 0) <= gap * abs(goal.worst or 0) for goal in minimized
    )


def _advice(search: Search) -> str:
    problem = search.problem
    structure = problem.structure
    wanted = "is stable" if search.best.stage == Stage.STABILIZE else "meets the requirements"
    if getattr(structure, "within", None):
        wanted += " and lies in `within`"
    if search.timed_out:
        return f"Time ran out in the search for a controller that {wanted}. Allow more time."
    blocks = [block.structure for block in problem.diagram.tunable_blocks]
    remedies = ["a larger effort (--option effort=5)", "a start in initial"]
    if any(each.max_gain or each.bounds for each in blocks):
        remedies.append("wider bounds or max_gain")
    if any(isinstance(each, PID) and each.terms != "pid" for each in blocks):
        remedies.append("more terms")
    if not isinstance(structure, PID | WholeDiagram):
        remedies.append(f'a higher order (type = "state-space", order = {_order(structure) + 1})')
    if len(search.places) > 1:
        remedies.append("narrower ranges (`margin --design` finds how narrow)")
    return (
        f"No controller of this structure was found that {wanted}. The search is local, so one may "
        f"exist: it tried random and loop-shaped starts on {counted(len(search.places), 'plant')}. "
        f"Try {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )


def _order(structure: Structure) -> int:
    return structure.order if isinstance(structure, StateSpace) else 0
