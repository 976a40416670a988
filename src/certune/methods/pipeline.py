"""Search, refute, prove and check, in order. Every result leaves through `_conclude`."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from certune.analysis.assess import prove
from certune.analysis.ellipsoids import with_ellipsoid
from certune.analysis.margins import bracket
from certune.analysis.obstacles import impossibility
from certune.analysis.prove import Effort
from certune.analysis.refute import Refutation, refute
from certune.analysis.stability_tests import TESTS
from certune.methods.auto import Auto
from certune.methods.base import Method, Proposal
from certune.methods.registry import refuse_unless_covered
from certune.methods.widening import widest_design
from certune.model.controller import Controller
from certune.model.errors import InputError
from certune.model.goals import Stability
from certune.model.inputs import choice, located
from certune.model.loop import open_loop, refuse_too_many_corners
from certune.model.problem import TOLERANCE, Problem
from certune.model.result import Result
from certune.model.wiring import wiring_of
from certune.runtime import Run
from certune.verify import certify

_SEARCH_SHARE, _PROOF_SHARE = 0.7, 0.85  # of the time left; the rest is for the final check


def design(problem: Problem, method: Method, run: Run) -> Result:
    started = time.perf_counter()
    check_goals(problem)
    refuse_unless_covered(method, problem)
    if reason := impossibility(problem, run):
        return _stamped(Result("infeasible", reason, problem), method.name, run, started)
    proposal: Proposal | None = method.propose(problem, run.portion(_SEARCH_SHARE, searching=True))
    results = []
    while proposal is not None:
        result, found = _judge(problem, proposal, run)
        results.append(result)
        searching = run.portion(_SEARCH_SHARE / 2, searching=True)
        if found is None or searching.clock.expired():
            break
        proposal = method.revise(proposal, found, result, searching)
    return _stamped(min(results, key=_standing), method.name, run, started)


def analyze(problem: Problem, run: Run, test: str = "auto") -> Result:
    """About the problem's initial controller."""
    started, test = time.perf_counter(), choice(test, "test", TESTS)
    controller = _given_controller(problem)
    problem = problem.with_controller(controller)
    check_goals(problem, controller)
    found = refute(problem, controller, run.portion(0.4))
    result, found = prove(found, run.portion(_PROOF_SHARE), Effort(test))
    return _stamped(_conclude(result, _sign_hint(found, run)), "analyze", run, started)


def margin(
    problem: Problem,
    method: Method,
    vary: tuple[str, ...],
    redesign: bool,
    run: Run,
    test: str = "auto",
) -> Result:
    started, test = time.perf_counter(), choice(test, "test", TESTS)
    if problem.plant.uncertainty().is_single and not vary:
        if not problem.tolerance:
            raise InputError("There is nothing to scale. Give the plant parameters or vertices.")
        vary = (TOLERANCE,)
    problem.scaled(1.0, vary)  # refuses names that are not parameters
    if not redesign:
        problem = problem.with_controller(_given_controller(problem))
    check_goals(problem, None if redesign else problem.initial)
    searching = run.portion(_SEARCH_SHARE * (1 if redesign else 0.5), searching=True)
    refuse_unless_covered(method, problem)
    proposal = method.widen(problem, vary, redesign, searching)
    if proposal is None and redesign:
        proposal = widest_design(method, problem, vary, searching)
    elif proposal is None and not isinstance(method, Auto):
        raise InputError(f"'{method.name}' only designs. Add --design, or choose a --test.")
    proposal = proposal or Proposal(problem.initial)
    result = Result("not-found", "", problem)
    if proposal.controller is not None:
        result = bracket(problem, proposal.controller, vary, run.portion(_PROOF_SHARE), test)
    result = _with_claims(_conclude(result, proposal.notes), proposal, designed=redesign)
    return _stamped(result, method.name, run, started)


def rounding(problem: Problem, run: Run, test: str = "auto") -> Result:
    """The largest relative error in each coefficient of the initial controller, as a margin."""
    problem = problem.with_tolerance({"coefficients": 1.0})
    result = margin(problem, Auto(), (TOLERANCE,), False, replace(run, gap=run.gap or 0.01), test)
    return replace(result, method="analyze")


def _given_controller(problem: Problem) -> Controller:
    if problem.initial is None:
        raise InputError(
            "No controller was given. Add [controller.initial], or pass one (--controller)."
        )
    return problem.initial


def check_goals(problem: Problem, controller: Controller | None = None) -> None:
    """Raise whatever is wrong with a goal now, under its key, and not in the middle of a search."""
    wiring, mask = problem.template()
    wiring = wiring if controller is None else wiring_of(controller, problem.plant.period)
    plain = problem.without_tolerance()
    for goal, key, _, _ in problem.goals:
        with located(key):
            loop = open_loop(plain, goal, wiring, mask)
        refuse_too_many_corners(loop)
    loop = open_loop(plain, Stability(), wiring, mask)
    try:
        loop.at(loop.set.nominal())
    except ValueError:
        raise InputError("plant.E is singular. Eliminate the algebraic states first.") from None


def _judge(problem: Problem, proposal: Proposal, run: Run) -> tuple[Result, Refutation | None]:
    if proposal.controller is None:
        return _with_claims(Result("not-found", "", problem), proposal), None
    run.say("looking for the worst plant")
    found = refute(problem, proposal.controller, run.portion(0.3), proposal.places)
    share = _PROOF_SHARE / (2 if proposal.ellipsoid or proposal.provisional else 1)
    effort = Effort(patience=0.05 if proposal.provisional else 1.0)
    result, found = prove(found, run.portion(share), effort)
    notes = list(proposal.notes)
    if proposal.ellipsoid and result.status == "unproved":
        run.say("proving the ellipsoid")
        extended = with_ellipsoid(result, proposal.ellipsoid, run.portion(_PROOF_SHARE))
        result = extended or result
        notes += [] if extended else ["The ellipsoid could not be proved, and is left out."]
    run.say("checking the proof")
    return _with_claims(_conclude(result, notes), proposal), found


def _with_claims(result: Result, proposal: Proposal, designed: bool = True) -> Result:
    """Add what the method itself has to say."""
    result = replace(result, method_bound=proposal.bound, history=proposal.history)
    if not proposal.failure:
        return result
    if designed and result.status == "violated":
        message = f"{proposal.failure} Its best attempt fails too. {result.message}"
        return replace(result, status="not-found", message=message)
    return replace(result, message=f"{result.message} {proposal.failure}".strip())


def _conclude(result: Result, notes: Sequence[str]) -> Result:
    """Let the verifier decide, and complete the message."""
    sentences = [result.message, *notes]
    if result.status == "unproved":
        result, verdict = certify(result)
        if verdict or result.has_every_bound:  # else the message says what is missing
            sentences.insert(0, verdict.message)
    if result.problem.plant.delays and not result.proved:
        sentences.append(f"The delay is a Padé approximation of order {result.problem.plant.pade}.")
    return replace(result, message=" ".join(filter(None, sentences)))


def _sign_hint(found: Refutation, run: Run) -> list[str]:
    """The commonest reason for an unstable loop is the other convention for its sign."""
    if not found.stability.fails():
        return []
    flipped = replace(found.controller, sign=-found.controller.sign)
    plain = found.problem.with_goals().with_controller(flipped)
    if refute(plain, flipped, run.portion(0.2)).stability.fails():
        return []
    return [f"With sign = {flipped.sign} it appears to be stable: check the sign of the feedback."]


def _standing(result: Result) -> tuple[int, float]:
    """Proved results first, and among those the lowest bound."""
    order = ("proved", "unproved", "violated", "not-found").index(result.status)
    values = [
        stated.goal.importance * value
        for stated, goal in zip(result.problem.goals, result.goals, strict=False)
        if stated.minimized and (value := goal.bound if result.proved else goal.worst) is not None
    ]
    return order, max(values, default=math.inf)


def _stamped(result: Result, method: str, run: Run, started: float) -> Result:
    if run.clock.interrupted and "interrupted" not in result.message:
        result = replace(result, message=f"{result.message} The run was interrupted.")
    return replace(result, method=method, seed=run.seed, seconds=time.perf_counter() - started)
