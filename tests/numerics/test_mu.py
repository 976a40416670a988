"""The bounds on μ and on the worst gain, against SLICOT's AB13MD and closed forms."""

import numpy as np
import pytest
import slycot
from scipy.linalg import block_diag

from certune.numerics import mu
from certune.numerics.mu_estimates import mu_estimate, worst_gain_estimate


def drawn(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j]


def slicot(M, blocks):
    """AB13MD takes square blocks, so each is padded with zeros."""
    sizes = np.array([max(block) for block in blocks])
    rows = block_diag(*(np.eye(max(block), block[1]) for block in blocks))
    columns = block_diag(*(np.eye(max(block), block[0]) for block in blocks))
    return slycot.ab13md(rows @ M @ columns.T, sizes, np.full(len(sizes), 2))[0]


def structure(seed, count):
    random = np.random.default_rng(seed)
    blocks = [tuple(random.integers(1, 2 + seed % 3, 2)) for _ in range(count)]
    columns, rows = np.sum(blocks, axis=0)
    units = 10 ** random.uniform(-1, 1, (6, count))
    return mu.scaled(drawn(random, 6, rows, columns), blocks, units), blocks


@pytest.mark.parametrize("seed", range(18))
def test_bounds_agree_with_slicot(seed):
    M, blocks = structure(seed, 1 + seed // 3)
    upper, lower = mu.mu_upper(M, blocks), mu.mu_lower(M, blocks)
    assert upper.value == pytest.approx([slicot(each, blocks) for each in M], rel=1e-6)
    attained = np.linalg.norm(mu.scaled(M, blocks, upper.scalings), 2, axis=(1, 2))
    assert attained == pytest.approx(upper.value, rel=1e-12)
    assert np.all(lower.value <= upper.value * (1 + 1e-12))
    assert lower.value == pytest.approx(upper.value, rel=1e-6 if len(blocks) <= 3 else 0.03)
    pattern = block_diag(*map(np.ones, blocks))
    for each, value, delta in zip(M, *lower, strict=True):
        assert not delta[pattern == 0].any()
        assert np.linalg.norm(delta, 2) == pytest.approx(1 / value)
        assert np.abs(np.linalg.eigvals(each @ delta) - 1).min() < 1e-9


def test_real_matrices_where_the_largest_singular_value_is_double():
    M = np.random.default_rng(1).normal(size=(200, 3, 3)).astype(complex)
    upper, lower = mu.mu_upper(M, [(1, 1)] * 3), mu.mu_lower(M, [(1, 1)] * 3)
    assert lower.value == pytest.approx(upper.value, rel=5e-6)


def test_triangular_and_zero_matrices():
    M = np.array([[[1, 1e6], [0, 2]], [[0, 1], [0, 0]], [[0, 0], [0, 0]], [[0, 1e9], [1e-9, 0]]])
    for bound in mu.mu_upper, mu.mu_lower:
        assert bound(M + 0j, [(1, 1)] * 2).value == pytest.approx([2, 0, 0, 1], abs=1e-6)


def test_the_worst_gain_of_a_scalar_loop_is_the_far_side_of_a_circle():
    M = drawn(np.random.default_rng(2), 60, 2, 2) * [[1, 1], [1, 0.6]]
    M[:5, 0, 0] = M[3:8, 1, 1] = M[8:10, 0, 1] = 0
    (a, b), (c, d) = M.transpose(1, 2, 0)
    room = 1 - abs(d) ** 2
    exact = np.where(room > 0, abs(a + b * c * d.conj() / room) + abs(b * c) / room, np.inf)
    assert mu.worst_gain_upper(M, [(1, 1)]).value == pytest.approx(exact, rel=1e-4)
    assert mu.worst_gain_lower(M, [(1, 1)]).value == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_the_worst_gain_is_where_mu_crosses_one(seed):
    M, ((w, z), *blocks) = structure(seed, 3)
    M[:, z:] *= 0.8 / mu.mu_upper(M[:, z:, w:], blocks).value[:, None, None]
    upper, lower = mu.worst_gain_upper(M, blocks), mu.worst_gain_lower(M, blocks)
    assert lower.value == pytest.approx(upper.value, rel=1e-5)
    for each, value, delta in zip(M, *lower, strict=True):
        assert np.linalg.norm(delta, 2) <= 1 + 1e-12
        assert slicot(np.vstack([each[:z] / value, each[z:]]), [(w, z), *blocks]) == pytest.approx(
            1
        )


def test_skewed_mu_for_scalar_performance_blocks():
    M = 0.4 * drawn(np.random.default_rng(4), 6, 3, 3) * [[1], [1], [0.5]]
    upper = mu.worst_gain_upper(M, [(1, 1)], diagonal=True).value
    assert mu.worst_gain_lower(M, [(1, 1)], diagonal=True).value == pytest.approx(upper, rel=1e-5)
    for each, value in zip(M, upper, strict=True):
        assert slicot(each / [[value], [value], [1]], [(1, 1)] * 3) == pytest.approx(1)


@pytest.mark.parametrize("bound", [mu.mu_upper, mu.worst_gain_upper])
def test_gradients(bound):
    random = np.random.default_rng(3)
    M, step = 0.15 * drawn(random, 8, 4, 4), 1e-5 * drawn(random, 8, 4, 4)
    blocks = [(1, 1)] * (4 if bound is mu.mu_upper else 2)
    change = (bound(M + step, blocks, 1e-11).value - bound(M - step, blocks, 1e-11).value) / 2
    predicted = (bound(M, blocks).gradient.conj() * step).real.sum(axis=(1, 2))
    assert predicted == pytest.approx(change, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_quick_estimates_are_attained_and_usually_sharp(seed):
    M, whole = structure(seed, 2 + seed // 3)
    (w, z), *blocks = whole
    M[:, z:] *= 0.6 / mu.mu_upper(M[:, z:, w:], blocks).value[:, None, None]
    for estimate, exact in (
        (mu_estimate(M, whole), mu.mu_upper(M, whole).value),
        (worst_gain_estimate(M, blocks), mu.worst_gain_upper(M, blocks).value),
    ):
        assert np.all(estimate <= exact * (1 + 1e-12))
        assert np.median(estimate / exact) > 0.9999
