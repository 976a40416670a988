"""Bracket how far the uncertainty, or an error in the controller, may grow."""

import time
from dataclasses import replace

from certune.analysis.margins import bracket
from certune.analysis.opposite_sign import sign_hint
from certune.analysis.proof.stability_tests import TESTS
from certune.analysis.worst_case.refute import refute
from certune.equations.diagram import ROUNDING, TOLERANCE
from certune.equations.sets import RATE
from certune.errors import InputError
from certune.model.inputs import choice
from certune.model.problem import Problem
from certune.results.result import Result
from certune.runtime import Run
from certune.search.base import Method, Proposal
from certune.search.method import Auto
from certune.workflows.checks import check_goals
from certune.workflows.methods import refuse_unless_covered
from certune.workflows.steps import (
    PROOF_SHARE,
    SEARCH_SHARE,
    conclude,
    credited,
    given_controller,
    stamped,
)
from certune.workflows.widening import widest_design


def margin(
    problem: Problem,
    method: Method,
    vary: tuple[str, ...],
    redesign: bool,
    run: Run,
    test: str = "auto",
) -> Result:
    started, test = time.perf_counter(), choice(test, "test", TESTS)
    if problem.plant.uncertainty().is_single and not vary and not problem.diagram.uncertain_blocks:
        if not problem.tolerance:
            raise InputError(
                "There is nothing to scale. Give the plant parameters, vertices or `uncertainty`."
            )
        vary = (TOLERANCE,)
    if RATE in vary:  # each attempt is an LMI on a grid
        run = replace(run, gap=run.gap or 0.02)
    problem.scaled(1.0, vary)  # refuses names that are not parameters
    if not redesign:
        problem = problem.with_controller(given_controller(problem))
    workload = check_goals(problem, None if redesign else problem.initial)
    searching = workload.searching(run, SEARCH_SHARE * (1 if redesign else 0.5))
    refuse_unless_covered(method, problem)
    if reason := workload.shortage(run, search=redesign, margin=True):
        result = Result("not-found", reason, problem)
        if not redesign:
            result = replace(result, status="unproved", gains=problem.initial)
        return stamped(result, method.label, run, started)
    proposal = method.widen(problem, vary, redesign, searching)
    if proposal is None and redesign:
        proposal = widest_design(method, problem, vary, searching)
    elif proposal is None and not isinstance(method, Auto):
        raise InputError(f"'{method.label}' only designs. Add --design, or choose a --test.")
    proposal = proposal or Proposal(problem.initial)
    result = Result("not-found", "", problem)
    if proposal.controller is not None:
        result = bracket(problem, proposal.controller, vary, run.portion(PROOF_SHARE), test)
    notes = list(proposal.notes)
    if names := [*dict.fromkeys(goal.name for goal in problem.minimize)]:
        notes.append(f"A goal that is not required has no part in a margin: {', '.join(names)}.")
    if not redesign and result.margin and result.margin.fails == 0:
        nominal, given = problem.with_goals().scaled(0.0, vary), given_controller(problem)
        if refute(nominal, given, run.portion(0.2)).stability.fails():
            notes += sign_hint(nominal, given, run.portion(0.2))
    result = credited(conclude(result, notes), proposal, method, designed=redesign)
    # A given controller's margin owes nothing to a condition that failed.
    label = Auto.name if proposal.failure and not redesign else method.label
    return stamped(result, label, run, started)


def rounding(problem: Problem, run: Run, test: str = "auto") -> Result:
    """The largest relative error in each number of the initial controller, as a margin."""
    if not problem.diagram.tunable_blocks and not problem.diagram.tunables:
        raise InputError("There is nothing to round: the diagram has no tunable block or number.")
    result = margin(problem, Auto(), (ROUNDING,), False, replace(run, gap=run.gap or 0.01), test)
    return replace(result, method="analyze")
