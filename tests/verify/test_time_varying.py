"""One Lyapunov matrix for the whole set: what it is said to show, and that it cannot be forged."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import support
from scipy.linalg import expm

import certune
from certune import LQ, Plant
from certune.io.formats.result_file import read_result
from certune.results.certificate import TimeVaryingProof

VERTICES = [np.array([[0, 1], [-k, -0.1]]) for k in (1, 4)]
B, C = np.array([[0], [1.0]]), np.array([[0, 1.0]])


@cache
def designed(method="linearization", hull=True):
    plant = Plant.from_vertices([{"A": A, "B": B, "C": C} for A in VERTICES], hull=hull)
    return certune.design(plant, minimize=LQ(), method=method, jobs=1)


def switched_cost(gain, step=0.02, steps=2000):
    """From each unit state, under the switching that keeps the most energy in the spring."""
    moves = [expm((A + B @ gain @ C) * step) for A in VERTICES]
    weight, cost = np.eye(2) + C.T @ gain.T @ gain @ C, 0.0
    for x in np.eye(2):
        for _ in range(steps):
            x = moves[int(x[0] * x[1] <= 0)] @ x
            cost += step * x @ weight @ x
    return cost


@pytest.mark.parametrize("method", ["vf-iteration", "two-step", "linearization", "henrion"])
def test_the_methods_with_one_lyapunov_matrix_are_proved_for_time_varying_parameters(method):
    result = read_result(support.document(designed(method)))
    verdict, cost = certune.verify(result), result.certificate.time_varying.cost
    assert verdict.time_varying
    assert "vary in time. The lq cost is then at most" in verdict.message
    assert result.goals[0].bound < switched_cost(result.gains.D) < cost
    assert cost < 1.001 * result.method_bound


def test_listed_models_may_switch():
    result = designed(hull=False)
    assert certune.verify(result).time_varying
    assert result.certificate.time_varying.cost == pytest.approx(result.method_bound, rel=1e-3)


def test_stability_alone_has_no_cost():
    result = certune.design(designed().problem.plant, method="two-step", jobs=1)
    assert certune.verify(result).time_varying
    assert "cost" not in result.message


def test_a_proof_for_constant_parameters_is_rejected():
    result = designed()
    forged = TimeVaryingProof(result.certificate.goals[0], result.goals[0].bound)
    certificate = replace(result.certificate, time_varying=forged)
    verdict = certune.verify(replace(result, certificate=certificate))
    assert "more than one Lyapunov matrix" in verdict.message
