"""Design, and then prove that no controller in the box does much better."""

import math
import time
from dataclasses import replace

from certune.errors import InputError
from certune.model.problem import Problem
from certune.results.optimum import Optimum
from certune.results.result import Result
from certune.runtime import Run
from certune.search.base import Method
from certune.search.global_bound import Better, GlobalSearch
from certune.search.method import Continued
from certune.verify.rejection import Rejection, checking
from certune.workflows.certification import certify
from certune.workflows.checks import check_goals
from certune.workflows.design import design, standing

_GAPS = {1: 0.018, 2: 0.018, 3: 0.04, 4: 0.045}  # by tuned numbers: the cells grow with that power
_LOOSER = 0.5, 0.15  # gaps that are proved first, so that there is a bound if time runs out
_MOST_IMPROVEMENTS = 8


def optimal_design(problem: Problem, method: Method, run: Run) -> Result:
    started, search = time.perf_counter(), _search(problem, run)
    result = design(problem, method, run.portion(0.4))
    optimum, note = None, ""
    for _ in range(_MOST_IMPROVEMENTS):
        try:
            optimum, note = _bound(search, result, run.portion(0.8))
            break
        except Better as better:
            found = design(problem, Continued(start=better.controller), run.portion(0.3))
            if standing(found) >= standing(result):
                note = "A better controller was met, but could not be proved."
                break
            result = replace(found, start="a cell of the global search")
    if optimum:
        claimed = replace(result, optimum=optimum)
        if optimum.lower == math.inf:
            claimed = replace(
                claimed, status="infeasible", gains=None, goals=(), implementation=None
            )
        checked, verdict = certify(claimed)
        advice = result.message.partition("Its best attempt")[0] * bool(result.conflict)
        result = checked if verdict else result
        message = (
            f"{verdict.message} {advice}"
            if verdict
            else f"{result.message} Its global bound is {verdict.message}"
        )
        result = replace(result, message=message)
    message = f"{result.message} {note}".strip()
    return replace(result, message=" ".join(message.split()), seconds=time.perf_counter() - started)


def _search(problem: Problem, run: Run) -> GlobalSearch:
    try:
        check_goals(problem)
        with checking():
            search = GlobalSearch(problem, run)
    except Rejection as reason:
        raise InputError(f"The global bound is out of reach: {reason}.") from None
    minimized = [at for at, spec in enumerate(problem.parts) if spec.minimized]
    peaks = (
        at in search.prober.loops and problem.parts[at].goal.measure == "peak" for at in minimized
    )
    if minimized and not any(peaks):
        raise InputError("The global bound is out of reach: it needs a peak gain to minimize.")
    return search


def _bound(search: GlobalSearch, result: Result, run: Run) -> tuple[Optimum | None, str]:
    """The highest that time allows, and what to say if it falls short."""
    problem = result.problem
    if result.status == "unproved" or (result.proved and not problem.minimize):
        return None, "No global bound was sought."
    levels = [math.inf]
    if result.proved:
        rows = zip(problem.minimize, result.goals, strict=False)
        best = max(goal.importance * (row.worst or 0) for goal, row in rows)
        levels = [float(f"{best * (1 - gap):.4g}") for gap in (*_LOOSER, _GAPS[len(search.box)])]
    optimum = None
    for level in levels:
        try:
            exclusion = search.exclusion(level, run)
        except Better:
            if not problem.tolerance:
                raise
            exclusion = None  # it is better only without its tolerance
        if exclusion is None:
            cause = "Time ran out" if run.clock.expired() else "The cells grew too many"
            return (
                optimum,
                f"{cause} before {'a closer' if optimum else 'any'} global bound was proved.",
            )
        optimum = Optimum(level, search.box, exclusion)
    return optimum, ""
