"""Prove stability, and a bound on the `lq` cost, for parameters that vary in time."""

import math
from contextlib import suppress
from dataclasses import replace

from certune.analysis.proof.prove import Effort, Prover
from certune.analysis.worst_case.values import evaluate
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import Stability
from certune.model.goals.norms import LQ
from certune.results.certificate import TimeVaryingProof
from certune.results.result import Result
from certune.runtime import Run
from certune.verify.rejection import Rejection
from certune.verify.time_varying import can_vary, check_time_varying, varying_loop


def with_time_varying(result: Result, run: Run) -> Result:
    """The result with a proof by one Lyapunov matrix, if one is found; with a cost if possible."""
    if result.gains is None or not can_vary(statement := result.statement()):
        return result
    costs = [spec.goal for spec in result.subject.goals if isinstance(spec.goal, LQ)]
    for goal in (*costs[:1], Stability()):
        with_cost = isinstance(goal, LQ)
        with suppress(Rejection):
            loop = Loop.of(varying_loop(statement, with_cost), goal)
            limit = math.inf if with_cost else loop.goal.limit(loop.period)
            nominal = evaluate(loop, loop.set.nominal())
            bound = Prover(loop, loop, limit, nominal, run, Effort("quadratic")).prove()
            if bound.proof is not None:
                proof = TimeVaryingProof(bound.proof, bound.level if with_cost else None)
                proved = replace(
                    result, certificate=replace(result.certificate, time_varying=proof)
                )
                check_time_varying(proved.statement())
                return proved
    return result
