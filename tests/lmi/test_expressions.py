"""Expressions give what NumPy gives when the same formula is applied to arrays."""

import numpy as np
import pytest

from certune.lmi import STAR, Program, block, kron, sym, trace
from certune.lmi.problem import condensed

rng = np.random.default_rng(0)
A, B, C = rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(4, 3))
MASK = np.array([[1, 0, 1], [0, 1, 1]], dtype=bool)

FORMULAS = {
    "products": lambda P, F, t: C @ (A.T @ P + B @ F) @ A,
    "transposes": lambda P, F, t: (C @ F.T).T @ C - F,
    "numbers": lambda P, F, t: -P / 4 + np.float64(2) * P - (A - P * 3),
    "scalars": lambda P, F, t: 1 - t + 2.5 * t - 0.5,
    "scalar times array": lambda P, F, t: t * B + B * (t + 1),
    "entry times array": lambda P, F, t: (P[0:1, 1:2] + trace(B @ F)) * C,
    "sum": lambda P, F, t: sum([P, sym(B @ F), t * A]),
    "slices": lambda P, F, t: (B @ F + t * A + A).T[1:, ::2],
    "trace": lambda P, F, t: trace(A @ F.T @ B.T + P @ A + t * A + A),
    "kron": lambda P, F, t: kron(C, F.T + t * B + B),
    "block": lambda P, F, t: block(
        [[P, F.T + B, 0], [STAR, t * np.eye(2), STAR], [0, B.T[:1, :2], t]]
    ),
    "empty": lambda P, F, t: block([[P, P[:, :0]], [STAR, P[:0, :0]]]) + F[:0].T @ A[:0],
}


@pytest.fixture
def variables():
    program = Program()
    return program.symmetric(3), program.matrix(2, 3, mask=MASK), program.scalar()


@pytest.mark.parametrize("name", FORMULAS)
def test_formula_agrees_with_numpy(name, variables):
    point = np.random.default_rng(1).normal(size=11)
    expected = FORMULAS[name](*(variable.value(point) for variable in variables))
    expression = FORMULAS[name](*variables)
    assert expression.shape == expected.shape
    np.testing.assert_allclose(expression.value(point), expected, atol=1e-12)
    np.testing.assert_allclose(expression.expanded().value(point), expected, atol=1e-12)
    if expected.shape[0] == expected.shape[1]:
        np.testing.assert_allclose(
            sym(condensed(expression).value(point)), sym(expected), atol=1e-12
        )


def test_variables_have_their_structure(variables):
    P, F, _ = (variable.value(np.sin(np.arange(1.0, 12))) for variable in variables)
    np.testing.assert_array_equal(P, P.T)
    assert len(np.unique(P)) == 6
    np.testing.assert_array_equal(F != 0, MASK)


def test_block_of_arrays_is_an_array():
    expected = np.block([[A, B, np.zeros((3, 1))], [B.T, np.zeros((2, 3))], [np.zeros(5), 7]])
    np.testing.assert_array_equal(block([[A, STAR, 0], [B.T, 0, 0], [STAR, 0, 7]]), expected)


def test_a_bounded_real_lmi_condenses_to_one_product_and_its_mirror(variables):
    P, _, t = variables
    lmi = block([[A.T @ P + P @ A, P @ B], [STAR, -t * np.eye(2)]])
    assert len(condensed(lmi).terms) == 2


def test_empty_variables_and_constraints():
    program = Program()
    F, P, t = program.matrix(3, 0), program.symmetric(0), program.scalar()
    program.positive(P, margin=1.0)
    program.positive(block([[t * np.eye(3) - np.eye(3) + sym(F @ A[:0]), F], [STAR, P]]))
    solution = program.minimize(t + trace(kron(A, P)))
    assert solution.objective == pytest.approx(1.0)
    assert solution[F].shape == (3, 0)
    assert solution[A] is A


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda program, P: program.negative(P @ A), "symmetric"),
        (lambda program, P: program.negative(P + A), "symmetric"),
        (lambda program, P: program.positive(P @ B), "square"),
        (lambda program, P: program.minimize(P), "1×1"),
        (lambda program, P: program.matrix(2, 2, mask=MASK), "mask"),
        (lambda program, P: Program().positive(P), "another Program"),
        (lambda program, P: P + 1.0, "cannot add"),
        (lambda program, P: P * A, "use @"),
        (lambda program, P: P @ np.ones(3), "2-D"),
        (lambda program, P: block([[P, STAR], [STAR, P]]), "mirror"),
        (lambda program, P: block([[P, C]]), "heights"),
        (lambda program, P: block([[P, 0], [0, 0]]), "unknown"),
    ],
)
def test_mistakes_are_named(mistake, message):
    program = Program()
    with pytest.raises(ValueError, match=message):
        mistake(program, program.symmetric(3))


def test_products_of_variables_are_refused(variables):
    P, _, t = variables
    with pytest.raises(TypeError, match="not affine"):
        P @ P
    with pytest.raises(TypeError, match="not affine"):
        t * P
