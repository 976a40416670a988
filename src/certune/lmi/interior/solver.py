"""Infeasible-start path following: where it starts, and when it stops.

The problem is to minimize ``c'x`` with ``S = F₀ + A(x) ⪰ 0``; its dual, to maximize ``−⟨F₀, Z⟩``
with ``A*(Z) = c`` and ``Z ⪰ 0``. The method is that of Todd, Toh and Tütüncü (1998), except that
the two residuals shrink at different rates. The primal one is removed as fast as possible, so
that iterates are strictly feasible from early on. The dual one shrinks only as fast as the gap,
which keeps ``x`` moderate when the optimal set is unbounded.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from certune.lmi.expression import Array
from certune.lmi.interior.batches import make_batches
from certune.lmi.interior.cone import Cone
from certune.lmi.interior.newton import PrimalDualPoint, inner
from certune.lmi.interior.ordering import Ordering, find_ordering
from certune.lmi.interior.schur import Schur
from certune.lmi.problem import ConicProblem, Outcome, Status, is_positive_definite

MAX_BYTES = 3e9
MAX_ITERATIONS = 100
PATIENCE = 6
"""Iterations without progress that count as a stall."""
DIVERGENCE = 1e9
"""A solution this many times larger than the data suggest is taken not to exist."""
LIKELY_DIVERGENCE = 1e7
"""The same, once rounding has stopped the method from looking further."""
INFEASIBLE_CENTRING = 0.1
"""Holds the gap back while a primal residual is left, lest the optimum be neared from outside."""
NEGLIGIBLE = 1e-14
"""The part of the first primal residual that counts as none."""
DUAL_TOLERANCE = 1e-5
"""The normal equations limit the accuracy of the multipliers, long before that of ``x``."""


class OutOfTimeError(Exception):
    """Unwinds an iteration when the problem's clock expires."""


def solve(problem: ConicProblem) -> Outcome:
    """Solve, returning the best strictly feasible iterate if there was one."""
    ordering = find_ordering(problem.constraints)
    if 8 * ordering.stored_entries() > MAX_BYTES:
        return Outcome("stalled")
    try:
        path = Path(problem, ordering)
    except OutOfTimeError:
        return Outcome("timeout")
    try:
        status = path.follow()
    except OutOfTimeError:
        status = "timeout"
    except (np.linalg.LinAlgError, ArithmeticError):
        status = "stalled"
    if status == "stalled" and not path.was_feasible and path.distance > LIKELY_DIVERGENCE:
        status = "infeasible"
    if status == "unbounded" and not path.was_feasible:
        # A direction of endless descent counts only if there is a point to set out from.
        found = solve(replace(problem, cost=np.zeros_like(problem.cost)))
        status = "unbounded" if found.status == "feasible" else found.status
        return Outcome(status, None, found.iterations)
    return Outcome(status, path.point, path.iterations)


class Path:
    """One run of the method.

    Attributes
    ----------
    point : ndarray
        The best strictly feasible iterate if `was_feasible`, and otherwise the latest one.
    distance : float
        A lower bound on the size of a feasible point, relative to what the data suggest.
    """

    def __init__(self, problem: ConicProblem, ordering: Ordering) -> None:
        self.point = np.zeros_like(problem.cost)
        self.was_feasible = False
        self.distance = 0.0
        self.iterations = 0
        self._problem = problem
        self._order = ordering.unknowns()
        self._cost = problem.cost[self._order]
        self._batches = make_batches(problem.constraints, ordering, self._poll)
        self._schur = Schur(self._batches, ordering, self._poll)
        # Repeating the correction saves iterations, but pays only where factoring dominates.
        rows = sum(constraint.shape[0] for constraint in problem.constraints)
        self._corrections = 6 if ordering.operations() > 1e6 * rows else 1
        self._infeasibility = 1.0  # the part of the first primal residual that remains
        self._was_dual_feasible = False

    def follow(self) -> Status:
        self._schur.factor(self._batches)
        self._measure_data()
        if self._has_free_descent():
            return "unbounded"
        iterate = self._start()
        history = []
        while (verdict := self._judge(iterate)) is None:
            history.append((iterate.gap, self._infeasibility))
            if self.iterations == MAX_ITERATIONS or _has_stalled(history):
                return "stalled"
            if self.iterations:
                self._schur.factor([cone.scaled for cone in iterate.cones])
            centring = 0.0 if self._infeasibility < NEGLIGIBLE else INFEASIBLE_CENTRING
            iterate, length = iterate.advanced(
                self._scaled_cost, self._schur, self._corrections, centring
            )
            self._infeasibility *= 1.0 - length
            self.iterations += 1
        return verdict

    def _poll(self) -> None:
        if self._problem.clock.expired():
            raise OutOfTimeError

    def _measure_data(self) -> None:
        """Find the sizes that the data suggest, and scale the cost so that ``Z`` is like ``S``."""
        self._norms = np.sqrt(self._schur.diagonal)
        constants = (np.linalg.norm(batch.constant, axis=(1, 2)).max() for batch in self._batches)
        self._size = float(max(constants)) or 1.0
        self._scaled_cost = self._cost * (self._size / (self._in_units(self._cost) or 1.0))

    def _in_units(self, prices: Array) -> float:
        """The size of a cost vector, whatever the units of the unknowns."""
        return float(np.abs(prices / self._norms).max(initial=0.0))

    def _has_free_descent(self) -> bool:
        """Whether the cost falls in some direction that no constraint feels."""
        if np.delete(self._problem.cost, self._order).any():
            return True
        direction = self._schur.solve(self._scaled_cost)
        felt = np.sqrt(inner([batch.apply(direction) for batch in self._batches]))
        return bool(self._scaled_cost @ direction > DIVERGENCE * self._size * felt)

    def _start(self) -> PrimalDualPoint:
        """``S = Z``, a multiple of ``I``, for which the unscaled Schur complement serves."""
        cones = []
        for batch in self._batches:
            count, size, _ = batch.constant.shape
            G = np.tile(np.eye(size), (count, 1, 1))
            cones.append(Cone(batch, G, np.full((count, size), self._size)))
        return PrimalDualPoint(np.zeros_like(self._cost), cones)

    def _judge(self, iterate: PrimalDualPoint) -> Status | None:
        """Keep the iterate if it is the best so far, and say whether it ends the run."""
        value = self._scaled_cost @ iterate.x
        if not np.isfinite(value + iterate.gap):
            return "stalled"
        feasible = all(map(is_positive_definite, iterate.values))
        improved = feasible and value < self._scaled_cost @ self.point[self._order]
        if improved or not self.was_feasible:
            self.point[self._order], self.was_feasible = iterate.x, feasible
        if feasible and (not self._cost.any() or self._cost @ iterate.x <= self._problem.enough):
            return "feasible"
        if -value > DIVERGENCE * self._size**2:
            return "unbounded"
        if not self.was_feasible:
            # Every feasible x has x'A*(Z) ≥ −⟨F₀, Z⟩.
            distance = np.divide(iterate.dual_value(), self._size * self._in_units(iterate.prices))
            self.distance = max(self.distance, distance)
            if self.distance > DIVERGENCE:
                return "infeasible"
        # Equalities written as two inequalities leave no strictly feasible point.
        acceptable = feasible or self._infeasibility < NEGLIGIBLE
        return "optimal" if acceptable and self._has_converged(iterate) else None

    def _has_converged(self, iterate: PrimalDualPoint) -> bool:
        tolerance = self._problem.tolerance
        dual_tolerance = max(tolerance, DUAL_TOLERANCE)
        # An optimum of zero has no relative gap, so there the data set the scale.
        scale = max(abs(float(self._scaled_cost @ iterate.x)), 1e-8 * self._size**2)
        shortfall = self._scaled_cost - iterate.prices
        # Once is enough: only rounding can make the shortfall grow again.
        self._was_dual_feasible |= bool(
            abs(shortfall @ iterate.x) <= dual_tolerance * scale
            and self._in_units(shortfall) <= dual_tolerance * self._size
        )
        lag = max(float(self._scaled_cost @ (self.point[self._order] - iterate.x)), 0.0)
        return self._was_dual_feasible and iterate.gap + lag <= tolerance * scale


def _has_stalled(history: list[tuple[float, float]]) -> bool:
    """Whether the gap and the infeasibility have both stood still. A rising gap is progress."""
    measures = zip(*history[-PATIENCE:], strict=True)
    return len(history) >= PATIENCE and all(max(past) <= 1.2 * min(past) for past in measures)
