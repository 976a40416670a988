"""Prove the requirements for every gain of an ellipsoid."""

import math
from dataclasses import replace

from certune.analysis.proof.choice import prove_loop
from certune.analysis.proof.prove import Effort
from certune.analysis.worst_case.finding import Finding
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.state_space import within_of
from certune.model.diagram.loop import ellipsoid_loop
from certune.model.goals.goals import Goal
from certune.model.problem import Problem
from certune.results.certificate import Proof
from certune.results.result import Result
from certune.runtime import Run
from certune.verify.checker import check_ellipsoid
from certune.verify.rejection import Rejection


def with_ellipsoid(result: Result, ellipsoid: Ellipsoid, run: Run) -> Result | None:
    """The result with this ellipsoid, shrunk if its proof needs some room; None if that fails."""
    problem = result.subject.requirements()
    within = within_of(problem.diagram.tunable_blocks[0].structure)
    for share in (1, 0.999, 0.99, 0.9, 0.5):
        smaller = Ellipsoid(ellipsoid.center, ellipsoid.Z, share * ellipsoid.R)
        if proofs := _proofs(problem, smaller, run):
            inclusion = within.inclusion(smaller)[0] if within else None
            certificate = replace(result.certificate, ellipsoid=proofs, inclusion=inclusion)
            candidate = replace(result, ellipsoid=smaller, certificate=certificate)
            try:
                check_ellipsoid(candidate.statement(), smaller)
            except Rejection:
                continue
            return candidate
    return None


def _proofs(problem: Problem, ellipsoid: Ellipsoid, run: Run) -> tuple[Proof, ...]:
    def proof_of(goal: Goal, limit: float) -> Proof | None:
        loop = ellipsoid_loop(problem, goal, ellipsoid)
        unknown = Finding(-math.inf, loop.set.nominal())
        bound = prove_loop(loop, loop, limit, unknown, run.portion(0.5), Effort(tighten=False))
        if bound.proof is None or bound.level > limit:
            return None
        if not problem.pade_order(goal):
            return bound.proof
        true_delay = proof_of(goal.exact_part, goal.exact_part.limit(loop.period))
        return true_delay and replace(bound.proof, true_delay=true_delay)

    proofs = []
    for spec in problem.parts:
        if (proof := proof_of(spec.goal, spec.limit)) is None:
            return ()
        proofs.append(proof)
    return tuple(proofs)
