"""Every solver on every kind of problem, against each other and against known answers."""

import itertools
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import eigvalsh, solve_continuous_are

from certune.errors import InputError
from certune.lmi import SOLVERS, STAR, Program, block, sym, trace
from certune.lmi.bindings import clarabel as binding
from certune.lmi.interior import batches, ordering, schur
from certune.lmi.interior import solver as interior
from certune.lmi.problem import Outcome

every_solver = pytest.mark.parametrize("solver", SOLVERS)
own_solvers = pytest.mark.parametrize("solver", ["interior-point", "clarabel"])
seeds = pytest.mark.parametrize("seed", range(3))


def stable_matrix(rng, n):
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    return A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)


def hinf_proof(seed, n=3, vertices=3, decades=0.0, discrete=False):
    """A slack-variable proof whose optimum does not depend on the spread of the states' units."""
    rng = np.random.default_rng(seed)
    A, B, C = stable_matrix(rng, n), rng.normal(size=(n, 1)), rng.normal(size=(1, n))
    if discrete:
        A /= 1.5 * np.abs(np.linalg.eigvals(A)).max()
    units = np.logspace(-decades, decades, n)[:, None]
    X, W, p = np.split(np.eye(2 * n + 1), [n, n + 1])
    Xdot, Z = (A @ (units * X) + B @ W) / units + p, C @ (units * X)
    program = Program()
    F, g = program.matrix(2 * n + 1, n), program.scalar()
    sides = []
    for _ in range(vertices):
        P = program.symmetric(n)
        N = p - 0.03 * rng.normal(size=(n, n)) @ (units * X) / units
        change = Xdot.T @ P @ Xdot - X.T @ P @ X if discrete else sym(X.T @ P @ Xdot)
        sides += [P, -(change + Z.T @ Z - g * (W.T @ W) + sym(F @ N))]
    for side in sides:
        program.positive(side)
    return program, g, sides


def mixed_program(seed):
    """Shared and local, masked and scalar variables, in constraints of several sizes."""
    rng = np.random.default_rng(seed)
    program = Program()
    shift = program.scalar()
    K = program.matrix(2, 3, mask=[[1, 0, 1], [1, 1, 0]])
    objective = shift
    for n in (3, 4, 3):
        P, t = program.symmetric(n), program.scalar()
        A, B, C = stable_matrix(rng, n), rng.normal(size=(n, 2)), rng.normal(size=(3, n))
        corner = sym(P @ A + B @ K @ C) + (0.01 * trace(P) + 1 - t) * np.eye(n)
        program.negative(block([[corner, P @ B], [STAR, -shift * np.eye(2)]]))
        program.positive(P, margin=0.1)
        program.positive(t)
        objective = objective + 3 * t + trace(P)
    program.positive(block([[np.eye(2), K], [STAR, shift * np.eye(3)]]))
    return program, objective


def lyapunov(A, margin):
    program = Program()
    P = program.symmetric(len(A))
    program.positive(P, margin)
    program.negative(sym(P @ A), margin)
    return program, P


def is_strictly_feasible(solution, sides):
    return all(np.linalg.eigvalsh(solution[side])[0] > 0 for side in sides)


def true_after(calls):
    counter = itertools.count()
    return lambda: next(counter) >= calls


@every_solver
@seeds
def test_the_largest_riccati_solution(solver, seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    program = Program()
    P = program.symmetric(4)
    program.positive(block([[sym(P @ A) + np.eye(4), P @ B], [STAR, np.eye(2)]]))
    solution = program.minimize(5 - trace(P), solver)
    expected = solve_continuous_are(A, B, np.eye(4), np.eye(2))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(
        5 - np.trace(expected), abs=1e-6 * np.trace(expected)
    )
    np.testing.assert_allclose(solution[P], expected, atol=1e-4 * expected.max())


@seeds
@pytest.mark.parametrize(
    "build", [hinf_proof, mixed_program, lambda seed: hinf_proof(seed, discrete=True)]
)
def test_solvers_agree(build, seed):
    program, objective, *_ = build(seed)
    solutions = [program.minimize(objective, solver) for solver in SOLVERS]
    assert {solution.status for solution in solutions} == {"optimal"}
    values = [solution.objective for solution in solutions]
    np.testing.assert_allclose(values, values[0], rtol=1e-5)


@seeds
@pytest.mark.parametrize("build", [hinf_proof, mixed_program])
@pytest.mark.parametrize("single_operations", [0, np.inf])
def test_the_paths_that_large_problems_take(build, seed, single_operations, monkeypatch):
    program, objective, *_ = build(seed)
    plain = program.minimize(objective, "interior-point")
    monkeypatch.setattr(batches, "DENSE_OPERATIONS", 0)
    monkeypatch.setattr(ordering, "GROUP_OVERHEAD", 0)
    monkeypatch.setattr(schur, "CHUNK", 1)
    monkeypatch.setattr(schur, "PANEL", 4)
    monkeypatch.setattr(schur, "SINGLE_OPERATIONS", single_operations)
    structured = program.minimize(objective, "interior-point")
    assert structured.status == "optimal"
    assert structured.objective == pytest.approx(plain.objective, rel=1e-6)
    assert abs(structured.iterations - plain.iterations) <= 1


def test_a_problem_large_enough_for_repeated_corrections():
    program, g, sides = hinf_proof(0, n=17, vertices=4)
    fine, rough = (program.minimize(g, tolerance=tolerance) for tolerance in (1e-7, 1e-3))
    assert fine.status == rough.status == "optimal"
    assert fine.objective < rough.objective < 1.001 * fine.objective
    assert is_strictly_feasible(rough, sides)


@pytest.mark.parametrize("vertices", [2, 5])
def test_each_vertex_is_eliminated_on_its_own(vertices):
    _, _, sides = hinf_proof(0, n=20, vertices=vertices)
    found = ordering.find_ordering(sides)
    assert found.group_sizes == [20 * 21 // 2] * vertices
    assert found.shared_size == 41 * 20 + 1


@every_solver
@seeds
def test_feasible_infeasible_and_unbounded(solver, seed):
    A = stable_matrix(np.random.default_rng(seed), 4)
    program, P = lyapunov(A, margin=1.0)
    assert program.minimize(None, solver).status == "optimal"
    assert program.minimize(-trace(P), solver).status == "unbounded"
    program, P = lyapunov(A + 0.6 * np.eye(4), margin=1.0)
    for objective in (None, trace(P)):
        solution = program.minimize(objective, solver)
        assert solution.status == "infeasible"
        assert np.isnan(solution[P]).all()


@every_solver
@pytest.mark.parametrize("margin", [0.0, 1e-12, 1e-9, 1e-6])
def test_an_unstable_matrix_gets_no_lyapunov_function(solver, margin):
    program, P = lyapunov(np.diag([1.0, 2.0]), margin)
    assert not program.minimize(None, solver).ok
    if margin:
        assert not program.minimize(trace(P), solver).ok
    assert program.minimize(None, "interior-point").status == "infeasible"


@every_solver
def test_a_homogeneous_problem_gets_a_strict_point(solver):
    A = stable_matrix(np.random.default_rng(0), 3)
    program, P = lyapunov(A, margin=0.0)
    assert is_strictly_feasible(program.minimize(None, solver), [P, -sym(P @ A)])


def test_one_unknown_against_a_generalized_eigenvalue():
    """Some of these are feasible at an early iterate, and then leave the feasible set again."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        M, N = sym(rng.normal(size=(3, 3))), rng.normal(size=(3, 3))
        N = N @ N.T
        if np.linalg.eigvalsh(M)[-1] < 0:
            M = -M
        program = Program()
        t = program.scalar()
        program.positive(N + t * M)
        solution = program.minimize(t, "interior-point")
        assert solution.status == "optimal"
        assert solution.objective == pytest.approx(-1 / eigvalsh(M, N)[-1], rel=1e-6)
        assert is_strictly_feasible(solution, [N + t * M])


@seeds
def test_poor_units_change_nothing(seed):
    program, g, _ = hinf_proof(seed)
    expected = program.minimize(g, "interior-point").objective
    program, g, sides = hinf_proof(seed, decades=1.5)
    solution = program.minimize(g, "interior-point", tolerance=1e-4)
    assert solution.objective == pytest.approx(expected, rel=1e-4)
    assert is_strictly_feasible(solution, sides)


@pytest.mark.parametrize(("tilt", "status"), [(0.0, "optimal"), (0.1, "unbounded")])
def test_redundant_and_unused_variables(tilt, status):
    program = Program()
    a, b, unused = program.scalar(), program.scalar(), program.scalar()
    program.positive((a + 3 * b) * np.eye(2) - np.array([[1.0, 2.0], [2.0, 1.0]]))
    for extra in (a, unused):
        solution = program.minimize(a + 3 * b + tilt * extra, "interior-point")
        assert solution.status == status
        assert not solution.ok or solution.objective == pytest.approx(3.0)


def test_an_optimum_that_needs_an_unbounded_multiplier():
    program = Program()
    t, multiplier = program.scalar(), program.scalar()
    program.positive(block([[t - 2, 1.0], [STAR, multiplier]]))
    solution = program.minimize(t, "interior-point", tolerance=1e-5)
    assert solution.status == "optimal"
    assert 2 < solution.objective < 2 + 1e-4


@own_solvers
def test_an_equality_as_two_inequalities(solver):
    program = Program()
    X = program.symmetric(2)
    for side in (X, trace(X) - 1, 1 - trace(X)):
        program.positive(side)
    solution = program.minimize(trace(np.array([[1.0, 2.0], [2.0, 1.0]]) @ X), solver)
    assert solution.objective == pytest.approx(-1.0)


@every_solver
def test_programs_without_unknowns_or_constraints(solver):
    program = Program()
    t = program.scalar()
    assert program.minimize(t, solver).status == "unbounded"
    program.positive(np.eye(2))
    assert program.minimize(None, solver).ok
    program.negative(np.eye(2))
    assert program.minimize(None, solver).status == "infeasible"


@every_solver
@pytest.mark.parametrize("entry", [np.nan, np.inf, 1e300])
def test_unusable_numbers_give_a_status(solver, entry):
    with np.errstate(invalid="ignore"):
        program, P = lyapunov(np.array([[1.0, entry], [0.0, 1.0]]), margin=1.0)
    assert not program.minimize(trace(P), solver).ok


@pytest.mark.parametrize("solver", ["auto", "interior-point"])
def test_enough_returns_a_strict_point_early(solver):
    program, g, sides = hinf_proof(0)
    best = program.minimize(g, "interior-point")
    early = program.minimize(g + 10, solver, enough=2 * best.objective + 10)
    assert early.status == "feasible"
    assert early.scalar(g) <= 2 * best.objective
    assert early.iterations < best.iterations
    assert is_strictly_feasible(early, sides)


@own_solvers
def test_enough_that_is_out_of_reach_or_not(solver):
    program, g, _ = hinf_proof(0)
    best = program.minimize(g, solver).objective
    assert program.minimize(g, solver, enough=best / 2).objective == pytest.approx(best)
    assert program.minimize(g, solver, enough=best * 2).objective <= best * 2


def expiring(expired):
    return SimpleNamespace(expired=expired)


@pytest.mark.parametrize("solver", ["cvxpy:clarabel", "cvxpy:scs"])
def test_cvxpy_is_given_the_time_that_is_left(solver):
    program, g, _ = hinf_proof(0)
    clock = SimpleNamespace(expired=true_after(1), remaining=0.0)
    brief, whole = program.minimize(g, solver, clock=clock), program.minimize(g, solver)
    assert brief.status in ("timeout", "feasible")
    assert brief.iterations < whole.iterations


@own_solvers
def test_stop_ends_the_solve(solver):
    program, g, _ = hinf_proof(0)
    for calls in (0, 1, 2):
        solution = program.minimize(g, solver, clock=expiring(true_after(calls)))
        assert solution.status == "timeout"
        assert solution.iterations <= calls


def test_stop_keeps_the_best_feasible_point():
    program, g, sides = hinf_proof(0)
    polls = []
    program.minimize(g, "interior-point", clock=expiring(lambda: polls.append(0)))
    solution = program.minimize(g, "interior-point", clock=expiring(true_after(len(polls) - 1)))
    assert solution.status == "feasible"
    assert is_strictly_feasible(solution, sides)


@own_solvers
def test_an_interrupt_is_not_swallowed(solver):
    late = true_after(2)

    def stop():
        if late():
            raise KeyboardInterrupt

    program, g, _ = hinf_proof(0)
    with pytest.raises(KeyboardInterrupt):
        program.minimize(g, solver, clock=expiring(stop))


def test_results_repeat_exactly():
    runs = [
        program.minimize(goal, "interior-point") for program, goal in map(mixed_program, (0, 0))
    ]
    assert runs[0].objective == runs[1].objective


def test_a_problem_too_large_for_memory_stalls_at_once():
    program, P = lyapunov(-np.eye(250), margin=1.0)
    solution = program.minimize(trace(P))
    assert (solution.status, solution.iterations) == ("stalled", 0)


def test_auto_falls_back_to_clarabel(monkeypatch):
    program, g, _ = hinf_proof(0, n=5)
    assert program.minimize(g).solver == "interior-point"
    monkeypatch.setattr(interior, "MAX_ITERATIONS", 0)
    solution = program.minimize(g)
    assert (solution.solver, solution.status) == ("clarabel", "optimal")


def test_a_false_claim_is_caught(monkeypatch):
    monkeypatch.setattr(binding, "solve", lambda problem: Outcome("optimal", np.array([0.999])))
    program = Program()
    t = program.scalar()
    program.positive(t, margin=1.0)
    assert program.minimize(t, "clarabel").status == "stalled"
    assert program.minimize(t, "auto").objective == pytest.approx(1.0)


def test_clarabel_packs_the_upper_triangle_by_columns():
    matrix = np.array([[1.0, 2.0, 4.0], [2.0, 3.0, 5.0], [4.0, 5.0, 6.0]])
    root = np.sqrt(2)
    np.testing.assert_allclose(binding.packed(matrix), [1, 2 * root, 3, 4 * root, 5 * root, 6])
    program = Program()
    t = program.scalar()
    program.negative(matrix - t * np.eye(3))
    assert program.minimize(t, "clarabel").objective == pytest.approx(np.linalg.eigvalsh(matrix)[2])


def test_clarabel_has_the_statuses_that_are_translated():
    for name in binding.STATUSES:
        assert str(getattr(binding.clarabel.SolverStatus, name)) == name


def test_a_panic_in_clarabel_is_a_status(monkeypatch):
    def panic(*data):
        raise type("PanicException", (BaseException,), {})

    monkeypatch.setattr(binding.clarabel, "DefaultSolver", panic)
    program, g, _ = hinf_proof(0)
    assert program.minimize(g, "clarabel").status == "stalled"


def test_solvers_that_are_not_there(monkeypatch):
    program, g, _ = hinf_proof(0)
    with pytest.raises(InputError, match="unknown solver"):
        program.minimize(g, "sedumi")
    with pytest.raises(InputError, match="no solver 'NOPE'"):
        program.minimize(g, "cvxpy:NOPE")
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match="needs CVXPY"):
        program.minimize(g, "cvxpy")
