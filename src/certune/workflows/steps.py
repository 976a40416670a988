"""The steps that the workflows share. Every result leaves through `conclude`."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from certune.equations.controllers import Controller
from certune.errors import InputError
from certune.model.problem import Problem
from certune.results.result import Result
from certune.runtime import Run
from certune.search.base import Method, Proposal
from certune.workflows.certification import certify
from certune.workflows.deployment import with_implementation

SEARCH_SHARE, PROOF_SHARE = 0.7, 0.85  # of the time left; the rest is for the final check


def given_controller(problem: Problem) -> Controller:
    if problem.initial is None and problem.diagram is problem.plant:
        return problem.read_controller({}, "The diagram")  # which says what is missing
    if problem.initial is None:
        raise InputError(
            "No controller was given. Add [controller.initial], or pass one (--controller)."
        )
    return problem.initial


def credited(result: Result, proposal: Proposal, method: Method, designed: bool = True) -> Result:
    """Add what the method has to say. A design is a method's only if its own condition holds."""
    result = replace(
        result, method_bound=proposal.bound, history=proposal.history, start=proposal.start
    )
    if not proposal.failure:
        return with_prices(result, proposal.prices)
    if designed and result.status == "violated":
        message = f"{proposal.failure} Its best attempt fails too. {result.message}"
        return replace(result, status="not-found", message=message)
    if designed and method.has_condition and result.gains is not None:
        message = (
            f"{proposal.failure} Its last attempt is kept, and may still serve as a start or pass "
            "`analyze`, but it is no result of this method."
        )
        return replace(result, status="not-found", message=message)
    return replace(result, message=f"{result.message} {proposal.failure}".strip())


def with_prices(result: Result, prices: Mapping[str, float]) -> Result:
    pairs = zip(result.subject.goals, result.goals, strict=False)
    return replace(result, goals=tuple(replace(row, price=prices.get(s.key)) for s, row in pairs))


def conclude(result: Result, notes: Sequence[str]) -> Result:
    """Let the verifier decide, and complete the message."""
    sentences = [result.message, *notes]
    if result.status == "unproved":
        result, verdict = certify(result)
        if verdict or result.has_every_bound:  # else the message says what is missing
            sentences.insert(0, verdict.message)
    return replace(result, message=" ".join(filter(None, sentences)))


def stamped(result: Result, method: str, run: Run, started: float) -> Result:
    if run.clock.interrupted and "interrupted" not in result.message:
        result = replace(result, message=f"{result.message} The run was interrupted.")
    result = with_implementation(result, run)
    return replace(result, method=method, seed=run.seed, seconds=time.perf_counter() - started)
