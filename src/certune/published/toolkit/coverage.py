"""Why a problem is not of the kind that the papers treat. Each function gives None if it is."""

from collections.abc import Sequence

import numpy as np

from certune.equations.sets import Point
from certune.errors import InputError
from certune.model.goals.goals import Peak, PoleGoal, Response
from certune.model.goals.norms import LQ
from certune.model.goals.poles import Abscissa, Poles, SoftPoles, StableController
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.lq_vertex import LQVertex, feedthrough
from certune.published.toolkit.polytope import Polytope
from certune.published.toolkit.vertex import Vertex

_MOST_VERTICES = 256
_MOST_LQ_STATES = 40
_MOST_LQ_ENTRIES = 40_000  # in the LMIs of one step; beyond this a step takes minutes
_FEEDTHROUGH = "it needs measurements that do not depend at once on the controls (D = 0)"


def feedback_objection(problem: Problem) -> str | None:
    """Unless all that is tuned is one static gain, and each goal is about poles or a plain norm."""
    diagram = problem.diagram
    if diagram.uncertain_blocks:
        name = diagram.uncertain_blocks[0].name
        return f"it takes real parameters, but not the uncertain block '{name}'"
    if diagram.tunables:
        return f"it tunes the gains of blocks, but not the number '{diagram.tunables[0].name}'"
    if not diagram.tunable_blocks:
        return "it needs a tunable block"
    if problem.initial is None and any(block.initial for block in diagram.tunable_blocks):
        return "it needs a start for every tunable block, or for none"
    for goal, key, _, _ in problem.parts:
        if goal.where:
            return f"it holds every goal on the whole set, and {key} has where"
        if isinstance(goal, SoftPoles):
            return f"it takes poles as a requirement, and {key} minimizes them"
        if isinstance(goal, Response) and goal.open:
            return f"it measures the closed diagram, and {key} has open"
        if isinstance(goal, Peak | Poles) and goal.band:
            return f"it works over all frequencies, and {key} has a band"
        if isinstance(goal, Peak) and goal.performance(diagram) == "diagonal":
            return f"it bounds peak gains, and {key} is a structured singular value"
    mask, lower, upper = StaticFeedback.of(problem).gains
    return (
        "it needs bounds that leave each gain some room" if (lower >= upper)[mask].any() else None
    )


def polytope_objection(
    feedback: StaticFeedback, form: type[Vertex | LQVertex] = Vertex
) -> str | None:
    """Unless the plants, in this form, fill the convex hull of a modest number of vertices."""
    if feedback.has_tuned_filter:
        return "it needs a fixed derivative filter (controller.filter)"
    try:
        if sum(polytope.vertex_count for polytope in feedback.stability) > _MOST_VERTICES:
            return f"it takes at most {_MOST_VERTICES} vertices"
        if not all(_is_multiaffine(polytope, form) for polytope in feedback.polytopes()):
            return "it needs parameters that enter the matrices affinely"
    except (InputError, np.linalg.LinAlgError) as error:
        return f"its loop cannot be formed ({error})"
    return None


def affine_objection(feedback: StaticFeedback) -> str | None:
    """Unless the closed loops are affine in the gain, and in each parameter."""
    minimize = feedback.problem.minimize
    if len(minimize) > 1 and any(isinstance(goal, Abscissa) for goal in minimize):
        return "it minimizes the abscissa only on its own"
    if reason := _gain_objection(feedback) or polytope_objection(feedback):
        return reason
    for polytope in feedback.polytopes():
        vertices = polytope.vertices()
        if any(vertex.D.any() for vertex in vertices):
            return _FEEDTHROUGH
        if reason := _product_objection(polytope, vertices):
            return reason
    return None


def lq_objection(feedback: StaticFeedback, blocks: int) -> str | None:
    """Unless it is a guaranteed-cost problem. A vertex's LMIs are as large as `blocks` times A."""
    problem = feedback.problem
    costs = [spec.goal for spec in problem.goals if not isinstance(spec.goal, PoleGoal)]
    if len(costs) > 1 or not all(isinstance(goal, LQ) for goal in (*costs, *problem.minimize)):
        return "it takes one lq goal and pole requirements, and no other goal"
    if any(isinstance(goal, StableController) for goal in problem.require):
        return "it cannot require a stable controller"
    if reason := _gain_objection(feedback) or polytope_objection(feedback, LQVertex):
        return reason
    order, count = feedback.order, len(feedback.points)
    if not order or not feedback.gains.mask.any():
        return "it needs a state and a free gain"
    if order > _MOST_LQ_STATES or count * blocks * order**2 > _MOST_LQ_ENTRIES:
        return f"its LMIs would be too large (order {order}, {count} vertices)"
    for polytope in feedback.stability:
        loop, points = polytope.loop, polytope.points()
        if any(feedthrough(loop, point).any() for point in points):
            return _FEEDTHROUGH
        if reason := _product_objection(polytope, [LQVertex.at(loop, point) for point in points]):
            return reason
    return None


def _gain_objection(feedback: StaticFeedback) -> str | None:
    if feedback.problem.tolerance:
        return "it takes no controller.tolerance"
    return "it takes no controller.within" if feedback.within else None


def _is_multiaffine(polytope: Polytope, form: type[Vertex | LQVertex]) -> bool:
    """Whether the plant at a generic point is what interpolation between the vertices gives.

    The entries are rational in the parameters, so they agree there only if they do everywhere.
    """
    generator = np.random.default_rng(0)
    shares = np.ones(1)
    for size in polytope.sizes:
        shares = np.outer(shares, generator.dirichlet(np.full(size, 4))).ravel()
    points = polytope.points()
    inner = Point(*(shares @ np.array(part) for part in zip(*points, strict=True)))
    vertices = [form.at(polytope.loop, point) for point in points]
    for actual, *corners in zip(form.at(polytope.loop, inner), *vertices, strict=True):
        sizes = np.abs(corners).max(axis=0)
        error = np.abs(actual - np.tensordot(shares, corners, axes=1))
        if np.any(error > 1e-8 * sizes + 1e-12 * sizes.max(initial=0)):
            return False
    return True


def _product_objection(polytope: Polytope, vertices: Sequence[Vertex | LQVertex]) -> str | None:
    """``B K C`` is quadratic in a parameter that enters both B and C."""

    def varying_axes(matrices: list[Matrix]) -> set[int]:
        grid = np.reshape(matrices, (*polytope.sizes, -1))
        return {
            axis
            for axis in range(len(polytope.sizes))
            if not np.allclose(grid, grid.take([0], axis=axis), rtol=1e-12, atol=0)
        }

    left = varying_axes([vertex.left_of_gain for vertex in vertices])
    if left & varying_axes([vertex.right_of_gain for vertex in vertices]):
        return "it takes each uncertain parameter in B and Dzu, or in C and Dyw, but not both"
    return None
