"""Make a margin as large as possible by designing again on ever larger sets."""

from dataclasses import replace

from certune.analysis.margins import first_failure, largest_scale
from certune.model.problem import Problem
from certune.runtime import Run
from certune.search.base import Method, Proposal, Record
from certune.search.method import Auto

_MOST_DESIGNS = 30
_CLOSE_ENOUGH = 5e-4


def widest_design(method: Method, problem: Problem, vary: tuple[str, ...], run: Run) -> Proposal:
    """Bisect on the factor on the uncertainty.

    The default search counts for the margin that its controller has. A published method counts
    for the largest factor at which its own condition held, which is the proposal's `bound`.
    """
    if isinstance(method, Auto):  # the other methods' own conditions need their cost
        problem, method = problem.requirements(), replace(method, effort=method.effort / 8)
    ceiling, precision = largest_scale(problem, vary), max(run.gap or 0, _CLOSE_ENOUGH)
    best, margin = Proposal(None), -1.0
    if problem.initial is not None and not method.has_condition:
        best = Proposal(problem.initial, start="controller.initial")
        margin = first_failure(problem, problem.initial, vary, run).scale
    scale, too_wide = min(max(1.0, 1.05 * margin), ceiling), None
    history: list[Record] = []
    for _ in range(_MOST_DESIGNS):
        run.say(
            f"designing for {scale:.6g} times the uncertainty; the margin is {max(margin, 0):.6g}"
        )
        scaled = problem.scaled(scale, vary)
        proposal = method.propose(
            scaled.with_start(best.controller) if margin > 0 else scaled,
            run.portion(0.5, searching=True),
        )
        reached = -1.0
        if method.has_condition:
            reached = -1.0 if proposal.failure else scale
        elif proposal.controller is not None:
            reached = first_failure(problem, proposal.controller, vary, run).scale
        if reached > margin or (margin <= 0 and proposal.failure):
            best = replace(proposal, start=best.start) if margin > 0 else proposal
            margin = reached
        if proposal.failure or reached < scale:
            too_wide = scale
        elif too_wide is not None and margin >= too_wide:
            too_wide = None
        history.append({"value": max(margin, 0.0), "scale": scale})
        closed = too_wide is not None and (too_wide <= margin * (1 + precision) or too_wide < 1e-4)
        if closed or margin >= ceiling or run.clock.expired():
            break
        scale = min(1.5 * margin, ceiling) if too_wide is None else (max(margin, 0) + too_wide) / 2
    failure = None if margin > 0 else best.failure or "No controller with a margin was found."
    bound = margin if method.has_condition and margin > 0 else None
    notes = best.notes if method.has_condition else ()
    return Proposal(best.controller, failure, bound, tuple(history), notes=notes, start=best.start)
