"""What one Lyapunov matrix for the whole set shows about parameters that vary in time.

Its inequality holds at every instant, whatever the parameters do. So the loop stays stable, and
the matrix still bounds the `lq` cost.
"""

from dataclasses import replace

from certune.model.blocks.controller import PIDController
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.goals.goals import Goal, Stability
from certune.model.goals.norms import LQ
from certune.results.certificate import Leaf, Proof, leaves
from certune.results.data import ResultData
from certune.verify.proofs import check_goal
from certune.verify.rejection import Rejection, demand


def can_vary(result: ResultData) -> bool:
    """Whether there are parameters, and the equations still describe the loop when they vary."""
    diagram = result.problem.diagram
    blocks = diagram.tuning(result.gains).blocks.values() if result.gains else []
    ideal = any(isinstance(b, PIDController) and b.is_ideal(diagram.period) for b in blocks)
    transfer = any(plant.is_transfer_function for plant in diagram.plants)
    is_single = result.subject.uncertainty().is_single
    return not (is_single or diagram.delays or diagram.uncertain_blocks or transfer or ideal)


def varying_loop(result: ResultData, with_cost: bool) -> Loop:
    """The loop of the `lq` goal, or of stability. It takes in switches between listed models."""
    goals: list[Goal] = [Stability()]
    if with_cost:
        goals = [spec.goal for spec in result.subject.goals if isinstance(spec.goal, LQ)]
    if len(goals) != 1 or result.gains is None:
        raise Rejection("a cost needs exactly one lq goal")
    loop = closed_loop(result.subject, goals[0], result.gains)
    return replace(loop, set=replace(loop.set, hull=True))


def check_time_varying(result: ResultData) -> None:
    """Raise a `Rejection` unless the certificate's part for time-varying parameters holds."""
    if claimed := result.certificate.time_varying:
        demand(can_vary(result), "this loop's equations are for constant parameters")
        demand(_has_one_matrix(claimed.proof), "there is more than one Lyapunov matrix")
        loop = varying_loop(result, claimed.cost is not None)
        level = loop.goal.limit(loop.period) if claimed.cost is None else claimed.cost
        check_goal(loop, level, claimed.proof)


def covers_time_variation(result: ResultData) -> bool:
    """For a checked result. A goal's first claim is the loop's stability, or more than that."""
    proofs = zip(result.subject.parts, result.certificate.goals, strict=True)
    by_a_goal = any(
        proof and spec.goal.implies_stability and _has_one_matrix(proof) for spec, proof in proofs
    )
    return can_vary(result) and (by_a_goal or result.certificate.time_varying is not None)


def _has_one_matrix(proof: Proof) -> bool:
    found = [leaf for trees in proof.claims[:1] for tree in trees for leaf in leaves(tree)]
    return len(found) == 1 and isinstance(found[0], Leaf) and len(found[0].lyapunov) == 1
