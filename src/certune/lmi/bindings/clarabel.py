"""Clarabel (Goulart and Chen, 2024), given its conic data directly."""

from __future__ import annotations

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from certune.lmi.expression import Array, Expression
from certune.lmi.problem import ConicProblem, Outcome, Status, symmetric_part

STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}
"""Any other status leaves a point that may or may not be feasible."""


def solve(problem: ConicProblem) -> Outcome:
    """Solve with Clarabel."""
    early = _run(problem, problem.enough)
    if early.status != "feasible" or early.point is None:
        return early
    # Clarabel's callback sees residuals but not the point, so it may have stopped too soon.
    return early if problem.holds_at(early.point, strictly=True) else _run(problem, -np.inf)


def packed(matrices: Array) -> Array:
    """Clarabel's vector of a symmetric matrix: the upper triangle by columns, √2 off-diagonal."""
    columns, rows = np.nonzero(np.tri(matrices.shape[-1], dtype=bool))
    return matrices[..., rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2.0))


def conic_data(constraints: list[Expression], unknowns: int) -> tuple[sparse.csc_matrix, Array]:
    """The sparse ``A`` and the ``b`` for which ``b − A x`` lists the `packed` constraints."""
    constants = [packed(constraint.constant) for constraint in constraints]
    entries: list[tuple[Any, ...]] = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    height = 0
    for constraint, constant in zip(constraints, constants, strict=True):
        for variable, stack in constraint.expanded().stacks.items():
            coefficients = packed(symmetric_part(stack))
            columns, rows = np.nonzero(coefficients)
            entries.append((-coefficients[columns, rows], rows + height, columns + variable.offset))
        height += len(constant)
    values, *positions = map(np.concatenate, zip(*entries, strict=True))
    A = sparse.csc_matrix((values, tuple(positions)), shape=(height, unknowns))
    return A, np.concatenate(constants)


def _run(problem: ConicProblem, enough: float) -> Outcome:
    unknowns = len(problem.cost)
    A, b = conic_data(problem.constraints, unknowns)
    cones = [
        clarabel.PSDTriangleConeT(size) if size > 1 else clarabel.NonnegativeConeT(1)
        for size, _ in (constraint.shape for constraint in problem.constraints)
    ]
    no_quadratic = sparse.csc_matrix((unknowns, unknowns))
    interruption: Status = "stalled"
    raised: list[BaseException] = []

    def should_end(info: clarabel.DefaultInfo) -> bool:
        nonlocal interruption
        try:
            if problem.clock.expired():
                interruption = "timeout"
            elif info.cost_primal <= enough and info.res_primal < 1e-6:
                interruption = "feasible"
        except BaseException as error:  # Clarabel would print it and carry on, even for Ctrl-C
            raised.append(error)
        return interruption != "stalled" or bool(raised)

    try:
        solver = clarabel.DefaultSolver(no_quadratic, problem.cost, A, b, cones, _settings(problem))
        solver.set_termination_callback(should_end)
        result = solver.solve()
    except BaseException as error:
        if not is_panic(error):
            raise
        return Outcome("stalled")
    if raised:
        raise raised[0]
    status = STATUSES.get(str(result.status), interruption)
    return Outcome(status, np.array(result.x), result.iterations)


def is_panic(error: BaseException) -> bool:
    """Whether Rust code panicked. The class can't be imported, and is not an `Exception`."""
    return type(error).__name__ == "PanicException"


def _settings(problem: ConicProblem) -> clarabel.DefaultSettings:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.chordal_decomposition_enable = False
    settings.tol_gap_rel = problem.tolerance
    settings.tol_gap_abs = min(problem.tolerance, settings.tol_gap_abs)
    return settings
