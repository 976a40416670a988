"""The smooth μ against a direct search over the scalings, and over the phase of a scalar Δ."""

import numpy as np
import pytest
from scipy.optimize import minimize

from certune.numerics.smooth_mu import SmoothMu


def matrices(rows, columns):
    return np.random.default_rng(rows).normal(size=(5, rows, columns, 2)) @ [1, 1j]


def solved(measure, M):
    """One at a time, as only the highest of a stack is found closely."""
    return np.exp([measure.minimized(m, measure.start(m), -np.inf).values[0] for m in M[:, None]])


def test_mu_is_the_least_scaled_norm():
    def norm(logs, M):
        left, right = (np.exp(np.r_[0, logs]).repeat(sizes) for sizes in ([2, 1, 1], [1, 1, 2]))
        return np.linalg.norm(left[:, None] * M / right, 2)

    stack, options = matrices(4, 4), {"xatol": 1e-8, "fatol": 1e-10}
    least = [minimize(norm, [0.3, 0.2], M, "Nelder-Mead", options=options).fun for M in stack]
    ratios = solved(SmoothMu(((1, 2), (1, 1), (2, 1))), stack) / least
    assert 1 - 2e-5 < ratios.min() <= ratios.max() < 2 ** (1 / 512)


@pytest.mark.parametrize("around", [0.0, 0.5, 0.99, 1.01])
def test_the_worst_gain_is_at_some_phase(around):
    stack, deltas = matrices(3, 4), np.exp(2j * np.pi * np.arange(20000) / 20000)[:, None, None]
    stack[:, 2, 3] = around
    closed = [M[:2, :3] + M[:2, 3:] @ M[2:, :3] * deltas / (1 - around * deltas) for M in stack]
    worst = np.linalg.norm(closed, 2, axis=(2, 3)).max(axis=1) if around < 1 else np.inf
    assert solved(SmoothMu(((3, 2), (1, 1)), 2), stack) == pytest.approx(worst, rel=5e-5)


def test_a_zero_matrix_has_no_gain():
    for skewed in (0, 1):
        assert solved(SmoothMu(((1, 1), (1, 1)), skewed), np.zeros((1, 2, 2), complex)) < 1e-30
