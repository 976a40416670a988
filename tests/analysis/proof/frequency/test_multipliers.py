"""The solver for one cell decides problems whose answer is known."""

import numpy as np
import pytest

from certune.analysis.proof.frequency.multipliers import MultiplierProblem


def adjoint(stack):
    return stack.conj().mT


@pytest.mark.parametrize("seed", range(6))
def test_one_real_parameter_is_solved_exactly(seed):
    # With r = t (A r + B u) for t in [−1, 1], scalings exist just where the gain stays below 1.
    random = np.random.default_rng(seed)
    A, B, C, D = (
        random.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((3, 3), (3, 2), (2, 3), (2, 2))
    )
    t = np.linspace(-1, 1, 20001)[:, None, None]
    gains = np.linalg.svd(D + C @ np.linalg.solve(np.eye(3) - t * A, t * B), compute_uv=False)
    R = np.array([np.hstack([-end * B, np.eye(3) - end * A]) for end in (-1, 1)])
    for factor in (0.998, 1.002):
        cause = np.hstack([D, C]) / (factor * gains.max())
        Q = np.diag([1, 1, 0, 0, 0]) - adjoint(cause) @ cause
        found = MultiplierProblem(Q[None], R, 5).solve()
        assert (found is not None) == (factor > 1)
    scalings, F, _ = found
    assert scalings.min() > 0
    assert np.linalg.eigvalsh(scalings[..., None] * Q + F @ R + adjoint(F @ R)).min() > 0


def test_the_schur_matrix_is_that_of_its_definition():
    random = np.random.default_rng(0)
    Q, R, rest, X, G = (
        random.normal(size=(*shape, 2)) @ [1, 1j]
        for shape in ((3, 5, 5), (3, 2, 5), (3, 5, 5), (3, 7, 7), (3, 7, 7))
    )
    problem = MultiplierProblem(Q + adjoint(Q), R, 4, rest, signed=1)
    X, G = X @ adjoint(X), G @ adjoint(G)
    schur = problem.schur(X, G)
    forms = np.array([problem.apply(unit) for unit in np.eye(len(schur))])
    assert schur == pytest.approx(np.einsum("acij,bcji->ab", forms @ X, forms @ G).real)
    assert problem.adjoint(X) == pytest.approx(np.einsum("acij,cji->a", forms, X).real)
