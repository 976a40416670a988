"""Choose a solver, and believe its point only after checking it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from certune.lmi.bindings import clarabel, cvxpy
from certune.lmi.problem import Outcome, Problem
from certune.model.errors import InputError

SOLVERS = ("auto", "interior-point", "clarabel", "cvxpy")


def solve(problem: Problem, solver: str) -> tuple[str, Outcome]:
    """Return the solver that answered, and an outcome that has a point only if it is feasible."""
    if solver in ("auto", "interior-point"):
        solver = "clarabel"
    return solver, _run(_back_end(solver), problem)


def _back_end(solver: str) -> Callable[[Problem], Outcome]:
    family, _, name = solver.partition(":")
    if family == "cvxpy":
        return partial(cvxpy.solve, solver=cvxpy.find_solver(name))
    if solver == "clarabel":
        return clarabel.solve
    raise InputError(f"unknown solver {solver!r}; use {', '.join(SOLVERS)} or cvxpy:NAME")


def _run(back_end: Callable[[Problem], Outcome], problem: Problem) -> Outcome:
    if problem.stop():
        return Outcome("timeout")
    if not problem.is_finite():
        return Outcome("stalled")
    with np.errstate(all="ignore"):
        if not problem.constraints or not problem.cost.size:
            return _solve_trivial(problem)
        return _checked(back_end(problem), problem)


def _solve_trivial(problem: Problem) -> Outcome:
    """A problem with no constraint, or no unknown."""
    origin = np.zeros_like(problem.cost)
    if not problem.holds_at(origin, strictly=False):
        return Outcome("infeasible")
    return Outcome("unbounded") if problem.cost.any() else Outcome("optimal", origin)


def _checked(claim: Outcome, problem: Problem) -> Outcome:
    status, point, iterations = claim
    if status in ("infeasible", "unbounded"):
        return Outcome(status, None, iterations)
    any_point_will_do = not problem.cost.any()
    if point is None or not problem.holds_at(point, strictly=any_point_will_do):
        return Outcome("timeout" if status == "timeout" else "stalled", None, iterations)
    optimal = status == "optimal" or any_point_will_do
    return Outcome("optimal" if optimal else "feasible", point, iterations)
