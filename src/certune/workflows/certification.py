"""Hand a result to the verifier, and give it the status "proved" if that accepts it."""

import math
from dataclasses import replace
from typing import TypeVar

from certune.analysis.worst_case.sampled import check_sampled_witnesses
from certune.analysis.worst_case.witness import check_witnesses
from certune.errors import InputError
from certune.results.data import ResultData
from certune.results.verdict import Verdict, scope_of_proof
from certune.verify.checker import check_statement
from certune.verify.optimum.cells import check_bound
from certune.verify.rejection import Rejection, checking, demand

AnyResult = TypeVar("AnyResult", bound=ResultData)


def verdict_on(result: ResultData) -> Verdict:
    """Check every proof of a result, and measure each of its worst cases again.

    A result whose status is not "proved" claims no proof, unless it is "infeasible" with a
    certificate.
    """
    if not isinstance(result, ResultData):
        raise InputError("verify needs a Result. Read a result file with certune.load_result.")
    optimum = result.optimum
    try:
        if optimum:
            with checking():
                check_bound(optimum.statement(result.problem))
            if result.status == "infeasible":
                demand(optimum.lower == math.inf and not result.gains, "it excludes too little")
                return Verdict(True, f"No controller with {optimum.ranges} meets the requirements.")
        demand(result.status == "proved", f"the result's own status is '{result.status}'")
        if result.gains is None:
            raise Rejection("there is no controller")
        with checking():
            coverage = check_statement(result.statement())
            is_sampled = result.problem.exact.is_sampled
            (check_sampled_witnesses if is_sampled else check_witnesses)(result, result.gains)
    except Rejection as rejection:
        return Verdict(False, f"Not proved: {rejection}.")
    return Verdict(True, scope_of_proof(result, coverage), coverage.time_varying)


def certify(result: AnyResult) -> tuple[AnyResult, Verdict]:
    """The result with the status "proved" if the verifier accepts that. Nothing else sets it."""
    claimed = result if result.status == "infeasible" else replace(result, status="proved")
    verdict = verdict_on(claimed)
    return (claimed if verdict else result), verdict
