"""Any semidefinite solver that CVXPY can call, such as MOSEK. CVXPY is optional."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from certune.errors import InputError
from certune.lmi.bindings.clarabel import is_panic
from certune.lmi.expression import Expression
from certune.lmi.problem import ConicProblem, Outcome, Status, symmetric_part

if TYPE_CHECKING:
    import cvxpy

STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "infeasible_inaccurate": "infeasible",
    "unbounded": "unbounded",
    "unbounded_inaccurate": "unbounded",
}


def find_solver(name: str) -> str:
    """CVXPY's name for an installed solver; by default, Clarabel."""
    try:
        import cvxpy
    except ImportError:
        raise InputError("solver 'cvxpy' needs CVXPY: pip install 'certune[cvxpy]'") from None
    solver, installed = name.upper() or "CLARABEL", cvxpy.installed_solvers()
    if solver not in installed:
        raise InputError(f"CVXPY has no solver {name!r} installed; it has {', '.join(installed)}")
    return solver


def solve(problem: ConicProblem, solver: str) -> Outcome:
    """Solve through CVXPY, to the accuracy of that solver's own settings."""
    import cvxpy

    x = cvxpy.Variable(len(problem.cost))
    constraints = [
        cvxpy.reshape(_flattened(constraint, x), constraint.shape, order="C") >> 0
        for constraint in problem.constraints
    ]
    translated = cvxpy.Problem(cvxpy.Minimize(problem.cost @ x), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of inaccuracy, which the caller checks for itself
            translated.solve(solver=solver, **_time_limit(solver, problem.clock.remaining))
    except BaseException as error:
        if not (isinstance(error, cvxpy.SolverError | ArithmeticError) or is_panic(error)):
            raise
        return Outcome("stalled")
    status = STATUSES.get(translated.status, "stalled")
    if problem.clock.expired():  # a solver that was cut short may claim anything
        status = "timeout"
    return Outcome(status, x.value, translated.solver_stats.num_iters or 0)


def _time_limit(solver: str, seconds: float) -> dict[str, object]:
    """The option, in each solver's own spelling. One that has none runs to its end."""
    if seconds == np.inf:
        return {}
    seconds = max(seconds, 1e-3)  # zero means no limit to SCS
    options: dict[str, dict[str, object]] = {
        "CLARABEL": {"time_limit": seconds},
        "SCS": {"time_limit_secs": seconds},
        "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
        "COPT": {"TimeLimit": seconds},
    }
    return options.get(solver, {})


def _flattened(constraint: Expression, x: cvxpy.Variable) -> cvxpy.Expression:
    total = np.ravel(constraint.constant)
    for variable, stack in constraint.expanded().stacks.items():
        coefficients = symmetric_part(stack).reshape(variable.count, -1)
        total = sparse.csc_array(coefficients.T) @ x[variable.span] + total
    return total
