"""Search, refute, prove and check, in order."""

import math
import time

from certune.analysis.infeasibility import impossibility
from certune.analysis.proof.assess import prove
from certune.analysis.proof.ellipsoids import with_ellipsoid
from certune.analysis.proof.prove import Effort
from certune.analysis.proof.time_varying import with_time_varying
from certune.analysis.worst_case.refute import Refutation, refute
from certune.equations.controllers import Controller
from certune.errors import InputError
from certune.model.problem import Problem
from certune.results.result import Result
from certune.runtime import Run
from certune.search.base import Method, Proposal
from certune.search.method import Auto
from certune.verify.rejection import Rejection
from certune.verify.structure import check_structure
from certune.workflows.checks import check_goals
from certune.workflows.conflicts import with_conflict
from certune.workflows.methods import refuse_unless_covered
from certune.workflows.sampled import design_sampled
from certune.workflows.steps import (
    PROOF_SHARE,
    SEARCH_SHARE,
    conclude,
    credited,
    stamped,
)


def design(problem: Problem, method: Method, run: Run, advise: bool = True) -> Result:
    """With `advise`, requirements that are not met are searched for a conflict."""
    started = time.perf_counter()
    if problem.exact.is_sampled and isinstance(method, Auto):
        return stamped(design_sampled(problem, method.effort, run), method.label, run, started)
    workload = check_goals(problem)
    if not problem.diagram.tunable_blocks and not problem.diagram.tunables:
        raise InputError("The diagram has nothing to tune. Add a tunable block, or use analyze.")
    refuse_unless_covered(method, problem)
    if reason := workload.shortage(run, search=True):
        return stamped(Result("not-found", reason, problem), method.label, run, started)
    if outcome := impossibility(problem, run):
        return stamped(Result(*outcome, problem), method.label, run, started)
    proposal: Proposal | None = method.propose(problem, workload.searching(run, SEARCH_SHARE))
    results = []
    while proposal is not None:
        result, found = _judge(problem, method, proposal, run)
        results.append(result)
        searching = workload.searching(run, SEARCH_SHARE / 2)
        if found is None or searching.clock.expired():
            break
        proposal = method.revise(proposal, found, result, searching)
    best = min(results, key=standing)
    if method.keeps_initial and problem.initial is not None:
        best = _unless_initial_is_better(best, problem.initial, method, run)
    if (
        advise
        and best.status == "not-found"
        and isinstance(method, Auto)
        and not run.clock.expired()
    ):
        best = with_conflict(best, run.portion(0.8))
    return stamped(best, method.label, run, started)


def _unless_initial_is_better(
    best: Result, initial: Controller, method: Method, run: Run
) -> Result:
    """The search can lose to its start: on plants that it has not listed, or in the proof."""
    problem, places = best.problem, tuple(dict(goal.at) for goal in best.goals)
    if best.proved and not problem.minimize:
        return best
    try:
        check_structure(problem.exact, initial)
    except Rejection:
        return best
    found = refute(problem, initial, run.portion(0.3), places)
    minimized = [case for case in found.cases if case.spec.minimized]
    worst = max((case.spec.goal.importance * case.value() for case in minimized), default=0.0)
    if found.failure or (best.proved and worst >= standing(best)[1]):
        return best
    note = "The search found nothing better than controller.initial, which is returned."
    kept = Proposal(initial, notes=(note,), places=places, start=best.start, history=best.history)
    return min(best, _judge(problem, method, kept, run)[0], key=standing)


def _judge(
    problem: Problem, method: Method, proposal: Proposal, run: Run
) -> tuple[Result, Refutation | None]:
    if proposal.controller is None:
        return credited(Result("not-found", "", problem), proposal, method), None
    run.say("looking for the worst plant")
    found = proposal.refutation or refute(
        problem, proposal.controller, run.portion(0.3), proposal.places
    )
    share = PROOF_SHARE / (2 if proposal.ellipsoid or proposal.provisional else 1)
    effort = Effort(patience=0.05 if proposal.provisional else 1.0)
    result, found = prove(found, run.portion(share), effort)
    notes = list(proposal.notes)
    if proposal.ellipsoid and result.status == "unproved":
        run.say("proving the ellipsoid")
        extended = with_ellipsoid(result, proposal.ellipsoid, run.portion(PROOF_SHARE))
        result = extended or result
        notes += [] if extended else ["The ellipsoid could not be proved, and is left out."]
    if method.is_quadratic and result.status == "unproved" and not proposal.failure:
        run.say("proving it for parameters that vary in time")
        result = with_time_varying(result, run.portion(PROOF_SHARE))
    run.say("checking the proof")
    return credited(conclude(result, notes), proposal, method), found


def standing(result: Result) -> tuple[int, float]:
    """Proved results first, and among those the lowest bound."""
    order = ("proved", "unproved", "violated", "not-found").index(result.status)
    values = [
        spec.goal.importance * value
        for spec, goal in zip(result.problem.goals, result.goals, strict=False)
        if spec.minimized and (value := goal.bound if result.proved else goal.worst) is not None
    ]
    return order, max(values, default=math.inf)
