"""Which problems a guaranteed-cost method covers, and the cost and regions that they state."""

import numpy as np

from certune.errors import InputError
from certune.methods.published.guaranteed_cost.vertices import CostVertex
from certune.methods.published.polytope import Polytope, polytope_objection
from certune.model.blocks.structure import Gain
from certune.model.blocks.wiring import PIDWiring
from certune.model.goals.goals import LQ, PoleGoal, StableController
from certune.model.problem import Problem
from certune.numerics import regions
from certune.numerics.regions import Region, Wedge

_MOST_STATES = 40
_MOST_ENTRIES = 40_000  # in the LMIs of one step; beyond this a step takes minutes


def cost_goal(problem: Problem) -> LQ | None:
    return next((spec.goal for spec in problem.goals if isinstance(spec.goal, LQ)), None)


def pole_regions(problem: Problem) -> list[Region]:
    """The regions that the poles must lie in, besides the stable one."""
    period = problem.plant.period
    pieces = dict.fromkeys(
        piece
        for spec in problem.goals
        if isinstance(spec.goal, PoleGoal)
        for piece in spec.goal.pieces(spec.limit, period)
    )
    return [piece for piece in pieces if piece != regions.stable(period > 0)]


def common_lyapunov_objection(problem: Problem) -> str | None:
    """Why the algorithms of Grman and Veselý do not cover a problem."""
    wiring = problem.template().wiring
    if problem.plant.period:
        return "it needs continuous time"
    if isinstance(wiring, PIDWiring) and wiring.is_ideal:
        return "it needs a derivative filter above zero (controller.filter)"
    if any(not isinstance(piece, Wedge) or piece.up for piece in pole_regions(problem)):
        return "of the pole requirements it takes only decay"
    return guaranteed_cost_objection(problem, blocks=1)


def guaranteed_cost_objection(problem: Problem, blocks: int) -> str | None:
    """What no method here covers. A vertex's LMIs are as large as `blocks` matrices A."""
    costs = [spec.goal for spec in problem.goals if not isinstance(spec.goal, PoleGoal)]
    if len(costs) > 1 or not all(isinstance(goal, LQ) for goal in (*costs, *problem.minimize)):
        return "it takes one lq goal and pole requirements, and no other goal"
    if any(isinstance(goal, StableController) for goal in problem.require):
        return "it cannot require a stable controller"
    if problem.tolerance:
        return "it takes no controller.tolerance"
    if isinstance(problem.structure, Gain) and problem.structure.within is not None:
        return "it takes no controller.within"
    try:
        return polytope_objection(problem) or _plant_objection(problem, blocks)
    except (InputError, np.linalg.LinAlgError) as error:
        return f"its loop cannot be formed ({error})"


def _plant_objection(problem: Problem, blocks: int) -> str | None:
    polytope = Polytope.of(problem)
    order = polytope.loop.order
    if not order or not polytope.mask.any():
        return "it needs a state and a free gain"
    if order > _MOST_STATES or len(polytope.points) * blocks * order**2 > _MOST_ENTRIES:
        return f"its LMIs would be too large (order {order}, {len(polytope.points)} vertices)"
    if any(model["D"].pattern.any() for model in problem.plant.models):
        return "it needs D = 0"
    vertices = [CostVertex.at(polytope.loop, point) for point in polytope.points]
    has_interior = problem.plant.hull or problem.plant.uncertainty().names
    if has_interior and _varies(vertices, "B") and _varies(vertices, "C", "Cd"):
        return "it takes an uncertain B or an uncertain C, but not both"
    return None


def _varies(vertices: list[CostVertex], *names: str) -> bool:
    stacks = (np.array([getattr(vertex, name) for vertex in vertices]) for name in names)
    return any(not np.allclose(stack, stack[0], rtol=1e-12, atol=0) for stack in stacks)
