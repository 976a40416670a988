"""Time certune's LMI solvers against the same LMIs through CVXPY.

    python benchmarks/lmi_solvers.py
    python benchmarks/lmi_solvers.py --states 60 --vertices --peers --tolerance 1e-4 --repeats 1

The problem is the slack-variable H∞ proof for a random polytope of plants. Times are CPU seconds
on one thread, the best of the repeats, and include building the LMIs. "vs auto" is the ratio of
times, and "objective" is relative to the point that certune found and checked: below zero, a
solver was either more accurate or slightly infeasible, which "violation" tells apart.
"""

from __future__ import annotations

import argparse
import resource
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from certune.lmi import Program, sym

OWN = ("auto", "interior-point", "clarabel")
CVXPY_OPTIONS = {
    "CLARABEL": lambda tolerance: {"tol_gap_rel": tolerance, "max_threads": 1},
    "SCS": lambda tolerance: {"eps_abs": tolerance, "eps_rel": tolerance, "time_limit_secs": 120},
}
PEERS = (*CVXPY_OPTIONS, "QICS")
ROW = "{:>6} {:>8}  {:<16} {:>9} {:>8} {:>10} {:>10} {:>10}  {}"
HEADER = "states", "vertices", "solver", "seconds", "vs auto", "iterations", "objective"


class Proof(NamedTuple):
    """The rows that pick x, ẋ, w and z from η = (x, w, p), and N η = 0 at each vertex."""

    X: np.ndarray
    Xdot: np.ndarray
    W: np.ndarray
    Z: np.ndarray
    N: list[np.ndarray]

    def lmi(self, P, F, g, N):
        """The left side at one vertex, for arrays or for either package's variables."""
        X, Xdot, W, Z, _ = self
        return sym(X.T @ P @ Xdot) + Z.T @ Z - g * (W.T @ W) + sym(F @ N)


class Result(NamedTuple):
    status: str
    iterations: int
    P: list[np.ndarray]
    F: np.ndarray
    g: float


def random_proof(n, vertices, seed):
    rng = np.random.default_rng([seed, n])
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)
    B, C = rng.normal(size=(n, 2)), rng.normal(size=(2, n)) / np.sqrt(n)
    X, W, p = np.split(np.eye(2 * n + 2), [n, n + 2])
    deviations = 0.05 * rng.normal(size=(vertices, n, n + 2)) / np.sqrt(n)
    N = [np.hstack([-deviation, np.eye(n)]) for deviation in deviations]
    return Proof(X, A @ X + B @ W + p, W, C @ X, N)


def add_variables(program, proof):
    n, size = proof.X.shape
    return [program.symmetric(n) for _ in proof.N], program.matrix(size, n), program.scalar()


def with_certune(proof, solver, tolerance):
    program = Program()
    Ps, F, g = add_variables(program, proof)
    for P, N in zip(Ps, proof.N, strict=True):
        program.positive(P)
        program.negative(proof.lmi(P, F, g, N))
    found = program.minimize(g, solver, tolerance)
    return Result(found.status, found.iterations, [found[P] for P in Ps], found[F], found.objective)


def with_qics(proof, solver, tolerance):
    """CVXPY has no interface to QICS, so certune's expressions supply its conic data."""
    import qics

    Ps, F, g = add_variables(Program(), proof)
    sides = [*Ps, *(-proof.lmi(P, F, g, N) for P, N in zip(Ps, proof.N, strict=True))]
    stacks = [side.expanded().stacks for side in sides]
    variables = sorted({v for stack in stacks for v in stack}, key=lambda v: v.offset)
    A = sparse.bmat(
        [
            [
                sparse.csr_matrix(own[v].reshape(v.count, -1).T) if v in own else None
                for v in variables
            ]
            for own in stacks
        ],
        format="csr",
    )
    h = np.concatenate([side.constant.ravel() for side in sides])[:, None]
    c = np.zeros((A.shape[1], 1))
    c[-1] = 1.0  # g is the last unknown
    cones = [qics.cones.PosSemidefinite(side.shape[0]) for side in sides]
    model = qics.Model(c=h, A=A.T.tocsr(), b=c, cones=cones)  # the dual, which suits it better
    found = qics.Solver(model, tol_gap=tolerance, verbose=0).solve()
    x = found["y_opt"].ravel()
    return Result(
        found["sol_status"], found["num_iter"], [P.value(x) for P in Ps], F.value(x), x[-1]
    )


def with_cvxpy(proof, solver, tolerance):
    import cvxpy

    n, size = proof.X.shape
    F, g = cvxpy.Variable((size, n)), cvxpy.Variable()
    Ps = [cvxpy.Variable((n, n), symmetric=True) for _ in proof.N]
    constraints = [P >> 0 for P in Ps]
    constraints += [proof.lmi(P, F, g, N) << 0 for P, N in zip(Ps, proof.N, strict=True)]
    problem = cvxpy.Problem(cvxpy.Minimize(g), constraints)
    try:
        problem.solve(solver=solver, **CVXPY_OPTIONS[solver](tolerance))
    except cvxpy.SolverError:
        return Result("failed", 0, [], np.empty(0), np.nan)
    objective = np.nan if g.value is None else float(g.value)
    iterations = problem.solver_stats.num_iters
    return Result(problem.status, iterations, [P.value for P in Ps], F.value, objective)


def violation(proof, result):
    """The largest eigenvalue of the wrong sign. Below zero, the point is strictly feasible."""
    if np.isnan(result.g):
        return np.nan
    sides = [proof.lmi(P, result.F, result.g, N) for P, N in zip(result.P, proof.N, strict=True)]
    return max(np.linalg.eigvalsh(side)[-1] for side in [*sides, *(-P for P in result.P)])


def timed(proof, solvers, options):
    """Each solver's least CPU time, and its result.

    They take turns, so that a change in the machine's load falls on all alike. A run of over two
    seconds is not repeated.
    """
    best = {}
    for _ in range(options.repeats):
        for solver in solvers:
            if solver in best and best[solver][0] > 2:
                continue
            solve = with_certune if solver in OWN else with_qics if solver == "QICS" else with_cvxpy
            start = time.process_time()
            result = solve(proof, solver, options.tolerance)
            seconds = time.process_time() - start
            if solver not in best or seconds < best[solver][0]:
                best[solver] = seconds, result
    return best


def print_table(sizes, solvers, options):
    print(ROW.format(*HEADER, "violation", "status"))
    for n, vertices in sizes:
        proof = random_proof(n, vertices, options.seed)
        runs = timed(proof, solvers, options)
        auto_seconds, auto = runs["auto"]
        for solver, (seconds, result) in runs.items():
            name = f"CVXPY {solver}" if solver in CVXPY_OPTIONS else solver
            speed = f"{seconds:.3f}", f"{seconds / auto_seconds:.1f}×", result.iterations
            accuracy = f"{result.g / auto.g - 1:+.0e}", f"{violation(proof, result):+.0e}"
            print(ROW.format(n, vertices, name, *speed, *accuracy, result.status), flush=True)
    print()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--states", type=int, nargs="*", default=[4, 10, 20, 30], help="with four vertices")
    add("--vertices", type=int, nargs="*", default=[4, 16, 64, 256], help="with six states")
    add("--peers", nargs="*", choices=[*PEERS, *OWN[1:]], default=list(PEERS))
    add("--tolerance", type=float, default=1e-7)
    add("--repeats", type=int, default=5)
    add("--seed", type=int, default=0)
    options = parser.parse_args()

    warnings.simplefilter("ignore")  # CVXPY's warnings of inaccuracy show in the status column
    solvers = ["auto", *options.peers]
    timed(random_proof(2, 2, options.seed), solvers, options)  # keeps imports out of the times
    with threadpool_limits(1):
        if options.states:
            print_table([(n, 4) for n in options.states], solvers, options)
        if options.vertices:
            print_table([(6, count) for count in options.vertices], ["auto"], options)
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    main()
