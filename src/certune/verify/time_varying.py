"""What one Lyapunov matrix for the whole set shows about parameters that vary in time.

Its inequality holds at every instant, whatever the parameters do. So the loop stays stable, and
the matrix still bounds the `lq` cost.
"""

from dataclasses import replace

from certune.equations.closing import under_controller
from certune.equations.controllers import PIDController, as_tuning
from certune.equations.criterion import Criterion
from certune.equations.loop import ExactLoop
from certune.results.certificate import Leaf, Proof, leaves
from certune.results.statement import Statement
from certune.verify.proofs import check_goal
from certune.verify.rejection import demand


def can_vary(statement: Statement) -> bool:
    """Whether there are parameters, and the equations still describe the loop when they vary."""
    diagram = statement.subject.diagram
    blocks = as_tuning(statement.controller, diagram.tuned_blocks).blocks.values()
    ideal = any(isinstance(b, PIDController) and b.is_ideal(diagram.period) for b in blocks)
    transfer = any(plant.is_transfer_function for plant in diagram.plants)
    is_single = diagram.uncertainty().is_single
    tuning = as_tuning(statement.controller, diagram.tuned_blocks)
    if any(getattr(each, "schedule", None) for each in (*blocks, *tuning.tunable.values())):
        return False  # its Ki is on either side of the integrators
    return not (is_single or diagram.has_delays or diagram.uncertain_blocks or transfer or ideal)


def varying_loop(statement: Statement, with_cost: bool) -> ExactLoop:
    """The loop of the `lq` goal, or of stability. It takes in switches between listed models."""
    criteria = [Criterion()]
    if with_cost:
        criteria = [criterion for _, _, criterion in statement.subject.parts if criterion.cost]
    demand(len(criteria) == 1, "a cost needs exactly one lq goal")
    loop = under_controller(statement.subject.diagram, criteria[0], statement.controller)
    return replace(loop, set=replace(loop.set, hull=True))


def check_time_varying(statement: Statement) -> None:
    """Raise a `Rejection` unless the certificate's part for time-varying parameters holds."""
    if claimed := statement.certificate.time_varying:
        demand(can_vary(statement), "this loop's equations are for constant parameters")
        demand(_has_one_matrix(claimed.proof), "there is more than one Lyapunov matrix")
        loop = varying_loop(statement, claimed.cost is not None)
        level = float(loop.discrete) if claimed.cost is None else claimed.cost
        check_goal(loop, level, claimed.proof)


def covers_time_variation(statement: Statement) -> bool:
    """For a checked statement. A goal's first claim is the loop's stability, or more than that."""
    certificate = statement.certificate
    by_a_goal = any(
        proof and criterion.implies_stability and _has_one_matrix(proof)
        for (_, _, criterion), proof in zip(statement.subject.parts, certificate.goals, strict=True)
    )
    return can_vary(statement) and (by_a_goal or certificate.time_varying is not None)


def _has_one_matrix(proof: Proof) -> bool:
    found = [leaf for trees in proof.claims[:1] for tree in trees for leaf in leaves(tree)]
    return len(found) == 1 and isinstance(found[0], Leaf) and len(found[0].lyapunov) == 1
