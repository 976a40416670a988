"""Where requirements cannot be met: a smallest set that clashes, and how far each must give."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import ROUND_CEILING

from certune.analysis.worst_case.refute import refute
from certune.errors import InputError
from certune.model.problem import Problem
from certune.results.figures import figure
from certune.results.optimum import Clash
from certune.results.result import Result
from certune.runtime import Run
from certune.search.method import Auto

_EFFORT = 0.4  # of each search for a part of the requirements
_ROOM = 1.004  # on an attainable value, so that a design with that limit is proved


def with_conflict(result: Result, run: Run) -> Result:
    """Requirements are left out in turn, those with the most room first, while the rest clash.

    The searches are local, so this is advice and no proof.
    """
    problem, first = result.problem, len(result.problem.minimize)
    if not problem.require or len(result.goals) < first + len(problem.require):
        return result
    if any(row.worst is None for row in result.goals) or not _can_meet(problem, [], run):
        return result
    specs = problem.goals

    def tightness(at: int) -> float:
        return ((result.goals[at].worst or 0) - specs[at].limit) / (abs(specs[at].limit) or 1)

    kept = [*range(first, first + len(problem.require))]
    for at in sorted(kept, key=tightness):
        rest = [each for each in kept if each != at]
        if rest and not _can_meet(problem, rest, run):
            kept = rest
    conflict = tuple(Clash(at, _attainable(problem, at, run)) for at in kept)
    if run.clock.expired():
        return result
    attempt = "".join(result.message.partition("Its best attempt")[1:])
    return replace(result, conflict=conflict, message=f"{_advice(problem, conflict)} {attempt}")


def _can_meet(problem: Problem, places: Sequence[int], run: Run) -> bool:
    part = problem.with_goals(require=tuple(problem.goals[at].goal for at in places))
    return Auto(effort=_EFFORT).propose(part, run.portion(0.3)).failure is None


def _attainable(problem: Problem, at: int, run: Run) -> float | None:
    """The least that one requirement can be, beside all the others."""
    spec = problem.goals[at]
    if (free := spec.goal.with_limit(None)) is None:
        return None
    others = tuple(goal for goal in problem.require if goal is not spec.goal)
    try:
        proposal = Auto(effort=_EFFORT).propose(
            own := problem.with_goals((free,), others), run.portion(0.4)
        )
    except InputError:
        return None
    if proposal.failure or proposal.controller is None:
        return None
    found = proposal.refutation or refute(own, proposal.controller, run, proposal.places)
    worst = found.rows()[0].worst
    if found.failure or worst is None:
        return None
    return float(figure(worst + (_ROOM - 1) * abs(worst), ROUND_CEILING, 4))


def _advice(problem: Problem, conflict: Sequence[Clash]) -> str:
    specs = [problem.goals[each.goal] for each in conflict]
    asked = [f"{spec.label} ≤ {figure(spec.limit)}" for spec in specs]
    clash = (
        f"{', '.join(asked[:-1])} and {asked[-1]} clash"
        if asked[1:]
        else f"{asked[0]} is out of reach"
    )
    pairs = zip(specs, conflict, strict=True)
    ways = [
        f"{spec.goal.name} {each.attainable:g}"
        for spec, each in pairs
        if each.attainable is not None
    ]
    remedy = (
        f"allow {', or '.join(ways)}"
        if ways
        else "ease more than one limit, or change the structure"
    )
    return f"{clash} for the controllers that were found: {remedy}."
