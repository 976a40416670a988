"""Refute, prove and check a given controller."""

import time
from dataclasses import replace

from certune.analysis.proof.assess import prove
from certune.analysis.proof.prove import Effort
from certune.analysis.proof.stability_tests import TESTS
from certune.analysis.worst_case.refute import Refutation, refute
from certune.model.blocks.controller import Tuning
from certune.model.inputs import choice
from certune.model.problem import Problem
from certune.results.result import Result
from certune.runtime import Run
from certune.workflows.checks import check_goals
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
    check_goals(problem, controller)
    found = refute(problem, controller, run.portion(0.4))
    result, found = prove(found, run.portion(PROOF_SHARE), Effort(test))
    return stamped(conclude(result, _sign_hint(found, run)), "analyze", run, started)


def _sign_hint(found: Refutation, run: Run) -> list[str]:
    """The commonest reason for an unstable loop is the other convention for its sign."""
    if not found.stability.fails() or isinstance(found.controller, Tuning):
        return []
    flipped = replace(found.controller, sign=-found.controller.sign)
    plain = found.problem.with_goals().with_controller(flipped)
    if refute(plain, flipped, run.portion(0.2)).stability.fails():
        return []
    return [f"With sign = {flipped.sign} it appears to be stable: check the sign of the feedback."]
