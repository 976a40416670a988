"""Refute, prove and check a given controller."""

import time

from certune.analysis.opposite_sign import sign_hint
from certune.analysis.proof.assess import prove
from certune.analysis.proof.prove import Effort
from certune.analysis.proof.stability_tests import TESTS
from certune.analysis.worst_case.refute import refute
from certune.model.inputs import choice
from certune.model.problem import Problem
from certune.results.result import Result
from certune.runtime import Run
from certune.workflows.checks import check_goals
from certune.workflows.sampled import analyze_sampled
from certune.workflows.steps import (
    PROOF_SHARE,
    conclude,
    given_controller,
    stamped,
)


def analyze(problem: Problem, run: Run, test: str = "auto") -> Result:
    """About the problem's initial controller."""
    started, test = time.perf_counter(), choice(test, "test", TESTS)
    controller = given_controller(problem)
    problem = problem.with_controller(controller)
    if problem.exact.is_sampled:
        return stamped(analyze_sampled(problem, controller, run), "analyze", run, started)
    if reason := check_goals(problem, controller).shortage(run):
        return stamped(Result("unproved", reason, problem, controller), "analyze", run, started)
    found = refute(problem, controller, run.portion(0.4))
    result, found = prove(found, run.portion(PROOF_SHARE), Effort(test))
    hint = sign_hint(problem, controller, run.portion(0.2)) if found.stability.fails() else []
    return stamped(conclude(result, hint), "analyze", run, started)
