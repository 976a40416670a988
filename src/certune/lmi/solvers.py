"""Choose a solver, and believe its point only after checking it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from certune.errors import InputError
from certune.lmi.bindings import clarabel, cvxpy
from certune.lmi.interior import solver as interior
from certune.lmi.problem import ConicProblem, Outcome, variables_of

SOLVERS = ("auto", "interior-point", "clarabel", "cvxpy")

CLARABEL_IS_QUICKER = 6e5
"""Operations below which the interpreter's overhead outweighs the gain from structure."""
CLARABEL_IS_AFFORDABLE = 3e9
"""Operations that Clarabel gets through in a few seconds and a few hundred megabytes."""


def solve(problem: ConicProblem, solver: str) -> tuple[str, Outcome]:
    """Return the solver that answered, and an outcome that has a point only if it is feasible."""
    if solver != "auto":
        return solver, _run(_back_end(solver), problem)
    operations = _clarabel_operations(problem)
    if operations < CLARABEL_IS_QUICKER and not _needs_interior_point(problem):
        first = _run(clarabel.solve, problem)
        if first.status == "optimal":
            return "clarabel", first
        second = _run(interior.solve, problem)
        undecided = second.status in ("stalled", "timeout")
        return ("clarabel", first) if undecided else ("interior-point", second)
    outcome = _run(interior.solve, problem)
    if outcome.status == "stalled" and operations < CLARABEL_IS_AFFORDABLE:
        return "clarabel", _run(clarabel.solve, problem)
    return "interior-point", outcome


def _needs_interior_point(problem: ConicProblem) -> bool:
    """Whether the caller wants a strictly feasible point; Clarabel's may lie just outside."""
    return problem.tolerance > 1e-7 or problem.enough > -np.inf or not problem.cost.any()


def _clarabel_operations(problem: ConicProblem) -> float:
    """Roughly one iteration's work: it factors a dense block with a row for each entry."""
    total = 0.0
    for constraint in problem.constraints:
        size = constraint.shape[0]
        entries = size * (size + 1) / 2
        unknowns = sum(variable.count for variable in variables_of(constraint))
        total += entries * (entries + unknowns) ** 2 + unknowns**3 / 3
    return total


def _back_end(solver: str) -> Callable[[ConicProblem], Outcome]:
    family, _, name = solver.partition(":")
    if family == "cvxpy":
        return partial(cvxpy.solve, solver=cvxpy.find_solver(name))
    if solver == "interior-point":
        return interior.solve
    if solver == "clarabel":
        return clarabel.solve
    raise InputError(f"unknown solver {solver!r}; use {', '.join(SOLVERS)} or cvxpy:NAME")


def _run(back_end: Callable[[ConicProblem], Outcome], problem: ConicProblem) -> Outcome:
    if problem.clock.expired():
        return Outcome("timeout")
    if not problem.is_finite():
        return Outcome("stalled")
    with np.errstate(all="ignore"):
        if not problem.constraints or not problem.cost.size:
            return _solve_trivial(problem)
        return _checked(back_end(_made_strict(problem)), problem)


def _made_strict(problem: ConicProblem) -> ConicProblem:
    """Keep a homogeneous feasibility problem off the origin: ``A(x) ≻ 0`` scales to ``⪰ I``."""
    if problem.cost.any() or any(constraint.constant.any() for constraint in problem.constraints):
        return problem
    shifted = [constraint - np.eye(constraint.shape[0]) for constraint in problem.constraints]
    return replace(problem, constraints=shifted)


def _solve_trivial(problem: ConicProblem) -> Outcome:
    """A problem with no constraint, or no unknown."""
    origin = np.zeros_like(problem.cost)
    if not problem.holds_at(origin, strictly=False):
        return Outcome("infeasible")
    return Outcome("unbounded") if problem.cost.any() else Outcome("optimal", origin)


def _checked(claim: Outcome, problem: ConicProblem) -> Outcome:
    status, point, iterations = claim
    if status in ("infeasible", "unbounded"):
        return Outcome(status, None, iterations)
    any_point_will_do = not problem.cost.any()
    if point is None or not problem.holds_at(point, strictly=any_point_will_do):
        return Outcome("timeout" if status == "timeout" else "stalled", None, iterations)
    optimal = status == "optimal" or any_point_will_do
    return Outcome("optimal" if optimal else "feasible", point, iterations)
