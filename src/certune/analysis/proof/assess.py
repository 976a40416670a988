"""Prove every goal of a controller that has stood up to refutation."""

import math
from contextlib import suppress
from dataclasses import replace

from certune.analysis.proof.choice import prove_loop
from certune.analysis.proof.moving import prove_moving
from certune.analysis.proof.pieces import prove_by_pieces
from certune.analysis.proof.prove import Bound, Effort
from certune.analysis.proof.stability_tests import passes_henrion
from certune.analysis.worst_case.ascent import ascend, worst_case
from certune.analysis.worst_case.explain import describe_failure, unstable_filter
from certune.analysis.worst_case.refute import Case, Refutation
from certune.analysis.worst_case.values import evaluate
from certune.equations.loop import corner_count
from certune.errors import InputError
from certune.model.diagram.loop import closed_loop
from certune.model.goals.goals import Stability
from certune.results.certificate import Certificate
from certune.results.result import Result
from certune.results.summary import NO_WORST
from certune.runtime import Run
from certune.verify.moving.lyapunov import covers_trajectories
from certune.verify.proofs import needs_frequency
from certune.verify.rejection import Rejection
from certune.verify.structure import check_structure

_FEW_CORNERS = 64  # up to which an error in the controller is also tried as parameters


def prove(found: Refutation, run: Run, effort: Effort) -> tuple[Result, Refutation]:
    """A result for the verifier, and the worst cases with what the proof turned up."""
    try:
        check_structure(found.problem.exact, found.controller)
    except Rejection as rejection:
        return _violated(found, f"No proof was tried, since {rejection}."), found
    if not found.failure and (reason := unstable_filter(found.stability.loop, run)):
        return _violated(found, reason), found
    cases, bounds = list(found.cases), []
    for index, case in enumerate(cases):
        if found.failure:
            break
        run.say(f"proving {case.spec.goal.name}")
        own, true_delay = run.portion(min(1.0, 1.5 / (len(cases) - index))), None
        if found.problem.pade_order(case.spec.goal):
            exact = _exact_part(found, case, own.portion(0.2))
            true_delay = _prove_case(found, exact, own.portion(0.5), effort)
            if (exact := exact._replace(finding=true_delay.worst)).fails():
                message = f"{describe_failure(exact)} That is for the true delay."
                return _violated(found, message), found
        bounds.append(_with_true_delay(_prove_case(found, case, own, effort), true_delay))
        cases[index] = case._replace(finding=bounds[-1].worst)
        stability = _stability_near(found.stability, bounds[-1], own)
        found = replace(found, cases=tuple(cases), stability=stability)
    if failure := found.failure:
        order = found.problem.pade_order(failure.spec.goal)
        note = f" That is for the Padé loop of order {order}." if order else ""
        return _violated(found, describe_failure(failure) + note), found
    gaps = _describe_gaps(list(zip(cases, bounds, strict=True)), run, effort.test)
    result = Result(
        "unproved",
        f"{gaps}{_unseen(found)} {_test_note(cases, effort.test)}".strip(),
        found.problem,
        found.controller,
        found.rows([bound.level for bound in bounds]),
        Certificate(tuple(bound.proof for bound in bounds)),
    )
    return result, found


def _violated(found: Refutation, message: str) -> Result:
    message += _unseen(found)
    return Result("violated", message, found.problem, found.controller, found.rows())


def _unseen(found: Refutation) -> str:
    labels = dict.fromkeys(case.spec.label for case in found.cases if case.finding.is_partial)
    reason = "time ran out before every corner was measured"
    return f" {NO_WORST} {', '.join(labels)}: {reason}." * bool(labels)


def _exact_part(found: Refutation, case: Case, run: Run) -> Case:
    """The worst case of what the true loop must meet, for a goal that is for the Padé loop."""
    goal = case.spec.goal.exact_part
    if isinstance(goal, Stability):
        return found.stability
    loop = closed_loop(found.problem, goal, found.controller)
    spec = case.spec._replace(goal=goal, limit=goal.limit(loop.period))
    return Case(spec, loop, worst_case(loop, run, [loop.set.locate(found.stability.at)]))


def _with_true_delay(bound: Bound, true_delay: Bound | None) -> Bound:
    if true_delay is None or bound.proof is None:
        return bound
    if true_delay.proof is None:
        return true_delay._replace(worst=bound.worst)
    return bound._replace(proof=replace(bound.proof, true_delay=true_delay.proof))


def _stability_near(case: Case, bound: Bound, run: Run) -> Case:
    """Where a proof is stuck, the loop may be unstable though the goal's value is finite."""
    if bound.proof or bound.suspect is None:
        return case
    there = max(
        evaluate(case.loop, bound.suspect),
        ascend(case.loop, [bound.suspect], run),
        key=lambda finding: finding.value,
    )
    return case._replace(finding=max(case.finding, there, key=lambda finding: finding.value))


def _prove_case(found: Refutation, case: Case, run: Run, effort: Effort) -> Bound:
    """An error in the controller is cheap as an enclosed input, and exact as parameters."""
    plants, limit = case.loop, case.spec.limit
    best = Bound(math.inf, None, case.finding)
    by_henrion = effort.test == "henrion" and not needs_frequency(plants)
    if case.fails() or (by_henrion and not passes_henrion(plants, limit, run)):
        return best
    given = found.problem, found.controller, plants, limit, case.finding, run
    if plants.set.moving and covers_trajectories(case.spec.goal.on(found.problem.diagram)):
        return prove_moving(*given)
    if plants.functions:
        return prove_by_pieces(*given, effort)
    corners = corner_count(plants)
    loops = [plants]
    if any(error.entries for error in plants.errors) and not plants.transient:
        with suppress(InputError):  # a weight's integrator may need the error as parameters
            enclosed = closed_loop(found.problem, case.spec.goal, found.controller, enclosed=True)
            loops = [enclosed, plants] if corners <= _FEW_CORNERS else [enclosed]
    for loop in loops:
        share = 1.0 if loop is loops[-1] else 0.3
        brief = replace(effort, patience=effort.patience * share**3)
        bound = prove_loop(loop, plants, limit, best.worst, run.portion(share), brief)
        best = bound if bound.level <= best.level else best._replace(worst=bound.worst)
        if (best.proof and not best.loose) or best.worst.value >= limit:
            break
    return best


def _test_note(cases: list[Case], test: str) -> str:
    names = [*dict.fromkeys(case.spec.goal.name for case in cases if needs_frequency(case.loop))]
    if test == "auto" or not names:
        return ""
    return (
        f"The {test} test covers no true delay, uncertain block, band or mu, so cells over "
        f"frequency were used for {' and '.join(names)}."
    )


def _describe_gaps(pairs: list[tuple[Case, Bound]], run: Run, test: str) -> str:
    """Why a proof is missing, or looser than asked. Empty if neither is so."""
    known = [bound.cause for _, bound in pairs if bound.cause and (bound.loose or not bound.proof)]
    if run.clock.interrupted:
        cause = "The run was interrupted."
    elif known and not run.clock.expired():
        cause = known[0]
    elif run.clock.expired() or any(bound.late for _, bound in pairs):
        cause = "Time ran out: raise the time limit."
    elif test != "auto":
        cause = f"The {test} test is conservative here; the default test splits the set."
    else:
        cause = (
            "The loop is very stiff or close to the limit, or the set needs too many cells: leave "
            "more room, or set max_gain."
        )
    missing = ", ".join(
        case.spec.label
        for case, bound in pairs
        if bound.proof is None or bound.level > case.spec.limit
    )
    if missing:
        return f"No counterexample was found, but no proof either for {missing}. {cause}"
    loose = ", ".join(case.spec.label for case, bound in pairs if bound.loose)
    return loose and f"The bound on {loose} is looser than the gap asks. {cause}"
