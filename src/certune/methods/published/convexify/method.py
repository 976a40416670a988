"""The method's options, what it covers, and where it starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.analysis.margins import largest_scale
from certune.methods.base import Method, Proposal
from certune.methods.published.affine_loops import (
    NOMINAL,
    WHOLE,
    Extent,
    Freedom,
    affine_objection,
    families,
)
from certune.methods.published.convexify.bernstein import coefficient_count
from certune.methods.published.convexify.claims import Claim
from certune.methods.published.convexify.condition import Iterate
from certune.methods.published.convexify.search import Path, Search
from certune.methods.published.nominal_lyapunov import balanced
from certune.methods.published.polytope import Polytope
from certune.model.goals.goals import Abscissa, Poles, Stability
from certune.model.inputs import positive, whole
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.runtime import Run

_STARTS = 4
_MOST_BLOCKS, _MOST_UNKNOWNS = 256, 2000


@dataclass(frozen=True, kw_only=True)
class Convexify(Method):
    """Adegas and Stoustrup (2011): linearize the inverse of a Lyapunov matrix, again and again.

    Parameters
    ----------
    step : float
        The first increase of the factor on the uncertainty.
    tolerance : float
        The relative change, in that factor or in the bound, at which to stop.
    degree : int
        Of the Lyapunov matrix in each parameter. The paper's is 1.
    iterations : int
        The most iterations, over all phases.
    """

    name: ClassVar[str] = "convexify"
    step: float = 0.1
    tolerance: float = 1e-4
    degree: int = 1
    iterations: int = 300

    def __post_init__(self) -> None:
        checked = {
            "step": positive(self.step, "step"),
            "tolerance": positive(self.tolerance, "tolerance", below=1),
            "degree": whole(self.degree, "degree", most=4),
            "iterations": whole(self.iterations, "iterations", least=1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def objection(self, problem: Problem) -> str | None:
        if not problem.plant.period:
            return "it needs discrete time"
        for goal, key, _, _ in problem.goals:
            if isinstance(goal, Poles) and goal.damping:
                return f"it keeps poles only in disks, and {key} asks for damping"
            if goal.measure != "peak" and not isinstance(goal, Stability | Abscissa | Poles):
                return f"it bounds peak gains and poles, and {key} is '{goal.name}'"
        return affine_objection(problem) or self._size_objection(problem)

    def _size_objection(self, problem: Problem) -> str | None:
        unknowns = 0
        for family in families(problem):
            if coefficient_count(family.sizes, self.degree + 1) > _MOST_BLOCKS:
                return f"so many vertices would need over {_MOST_BLOCKS} inequalities for a goal"
            entries = family.loop.order * (family.loop.order + 1) // 2
            unknowns += entries * coefficient_count(family.sizes, self.degree)
        if unknowns > _MOST_UNKNOWNS:
            return f"its Lyapunov matrices would have over {_MOST_UNKNOWNS} unknowns"
        return None

    def propose(self, problem: Problem, run: Run) -> Proposal:
        polytope = Polytope.of(problem)
        search = self._search(problem, Freedom(polytope.mask, problem.structure.max_gain), run)
        path = None if problem.uncertainty().is_single else Extent
        best, failure = _first_design(search, polytope, path)
        if best is not None and failure is None:
            best = (search.minimize if search.minimizes else search.leave_room)(best, WHOLE)
        bound = best.value if best and not failure and search.minimizes else None
        controller = None if best is None else polytope.controller(best.gain)
        return Proposal(controller, failure, bound, tuple(search.history))

    def widen(self, problem: Problem, vary: tuple[str, ...], redesign: bool, run: Run) -> Proposal:
        problem = problem.requirements()
        polytope = Polytope.of(problem)
        freedom = Freedom(polytope.mask & redesign, problem.structure.max_gain)
        search = self._search(problem, freedom, run)
        # The parameters that are not scaled must first be brought to their whole ranges.
        has_rest = not problem.scaled(0.0, vary).uncertainty().is_single
        path = (lambda share: Extent(0.0, vary, share)) if has_rest else None
        best, failure = _first_design(search, polytope, path)
        reached = None
        if best is not None and failure is None:
            ceiling = largest_scale(problem, vary)
            best, reached = search.ramp(best, lambda factor: Extent(factor, vary), ceiling)
        controller = polytope.controller(best.gain) if best and redesign else problem.initial
        return Proposal(controller, failure, reached, tuple(search.history))

    def _search(self, problem: Problem, freedom: Freedom, run: Run) -> Search:
        claims = Claim.all_of(problem)
        return Search(claims, freedom, self.degree, self.step, self.tolerance, self.iterations, run)


def _first_design(
    search: Search, polytope: Polytope, path: Path | None
) -> tuple[Iterate | None, str | None]:
    """A nominal design, ramped up to ``path(1)``; or the best attempt, and why it fell short."""
    best, furthest = None, -1.0
    for gain in _starts(polytope, search.freedom, search.run):
        if (iterate := search.start(gain)) is None:
            continue
        iterate, met = search.advance(iterate, NOMINAL)
        reached = 1.0 if met else -1.0
        if met and path:
            iterate, reached = search.ramp(iterate, path, 1.0)
        if reached == 1:
            return iterate, None
        if best is None or reached > furthest:
            best, furthest = iterate, reached
        if search.exhausted:
            break
    return best, _advice(search, furthest)


def _starts(polytope: Polytope, freedom: Freedom, run: Run) -> Iterator[Matrix]:
    """The given controller, then random ones. From zero, its states would never connect."""
    if polytope.start is not None:
        yield freedom.clip(polytope.start)
        if not freedom.mask.any():
            return
    plant = balanced(polytope.nominal, np.zeros(freedom.mask.shape), discrete=True)[0]
    for index in range(_STARTS):
        yield freedom.clip(0.1 * 2**index * freedom.random(plant, run.random(6, index)))


def _advice(search: Search, furthest: float) -> str:
    if furthest < 0:
        where = "The convexified inequality could not be met for the nominal plant."
    else:
        where = f"The convexified inequality held only up to {furthest:.4g} times the uncertainty."
    if search.exhausted:
        return f"{where} Allow more {'time' if search.run.clock.expired() else 'iterations'}."
    if not search.freedom.mask.any():
        return f"{where} Try a higher degree, or the default method."
    return f"{where} Try a start in controller.initial, a higher degree, or the default method."
