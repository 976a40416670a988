"""Norms against Slycot, optima against LQR and hinfsyn, and what we assume of our libraries."""

import control
import numpy as np
import pytest
import scipy.linalg
from support import assert_proved

import certune
from certune.systems import norms
from certune.systems.lyapunov import SchurForm, as_continuous
from certune.systems.system import System


def random_system(seed, discrete, feedthrough=True):
    random = np.random.default_rng(seed)
    n, inputs, outputs = random.integers(1, (9, 4, 4))
    matrix = random.normal(size=(n + outputs, n + inputs))
    poles = np.linalg.eigvals(matrix[:n, :n])
    if discrete:
        matrix[:n, :n] *= random.uniform(0.3, 0.99) / np.abs(poles).max()
    else:
        matrix[:n, :n] -= (poles.real.max() + random.uniform(0.01, 1)) * np.eye(n)
    matrix[n:, n:] *= feedthrough
    return System(matrix, n, discrete)


def as_control(system):
    return control.ss(system.A, system.B, system.C, system.D, system.discrete)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(15))
def test_norms_agree_with_slycot(seed, discrete):
    system = random_system(seed, discrete, feedthrough=discrete or seed % 2)
    untouched = system.matrix.copy()
    peak = norms.peak_gain(system)
    assert peak.value == pytest.approx(control.linfnorm(as_control(system))[0], rel=1e-7)
    assert norms.gain_at(system, peak.frequency).value == pytest.approx(peak.value, rel=1e-7)
    assert norms.peak_gain(as_continuous(system)).value == pytest.approx(peak.value, rel=1e-7)
    if discrete or not system.D.any():
        reference = control.norm(as_control(system), 2, method="slycot")
        plant = certune.Plant(
            system.A,
            np.zeros((system.order, 1)),
            np.zeros((1, system.order)),
            Bw=system.B,
            Cz=system.C,
            Dzw=system.D,
            dt=discrete,
        )
        found = certune.analyze(plant, 0, certune.H2(), jobs=1).goals[0].worst
        assert found == pytest.approx(reference, rel=1e-9)
    assert np.array_equal(system.matrix, untouched)


def test_a_wide_system():
    random = np.random.default_rng(0)
    B, C = random.normal(size=(2, 150)), random.normal(size=(150, 2))
    system = System.of(np.array([[0, 1], [-4, -0.1]]), B, C, np.zeros((150, 150)), False)
    narrow = control.ss(system.A, np.linalg.cholesky(B @ B.T), np.linalg.cholesky(C.T @ C).T, 0)
    assert norms.peak_gain(system).value == pytest.approx(control.linfnorm(narrow)[0])


def test_peak_gain_is_the_l_infinity_norm_so_stability_is_checked_apart():
    unstable = System(np.array([[1.0, 1], [1, 0]]), 1, False)
    assert norms.peak_gain(unstable).value == pytest.approx(1)
    result = certune.analyze(certune.Plant(1, 1, 1, Bw=1, Cz=1), 0, certune.Hinf())
    assert (result.status, result.goals[0].worst) == ("violated", None)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_lyapunov_solves_have_the_transposes_that_their_names_say(seed, discrete):
    A = random_system(seed, discrete).A
    weight = np.diag(np.arange(1.0, len(A) + 1))
    schur = SchurForm(A, discrete)
    for X, M in ((schur.observability(weight), A), (schur.controllability(weight), A.T)):
        change = M.T @ X @ M - X if discrete else M.T @ X + X @ M
        assert change == pytest.approx(-weight, abs=1e-9)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_full_state_feedback_reaches_the_lqr_optimum(dt):
    random = np.random.default_rng(1)
    A, B, Q, R = random.normal(size=(4, 4)), random.normal(size=(4, 2)), np.diag([1, 2, 3, 0]), 0.5
    gain, cost, _ = (control.dlqr if dt else control.lqr)(A, B, Q, R * np.eye(2))
    result = certune.design(
        certune.Plant(A, B, np.eye(4), dt=dt), minimize=certune.LQ(Q=Q, R=R), jobs=1
    )
    assert_proved(result, gap=0.001)
    assert result.goals[0].worst == pytest.approx(np.trace(cost), rel=1e-5)
    assert pytest.approx(-gain, abs=0.02) == result.gains.D


def test_the_derivative_term_is_a_cross_weight_of_the_regulator():
    A, B, S = np.array([[0, 1], [2, -1.0]]), np.array([[0], [1.0]]), 0.3
    cost = scipy.linalg.solve_continuous_are(
        A, B, np.eye(2) + S * A.T @ A, 1 + S * B.T @ B, s=S * A.T @ B
    )
    result = certune.design((A, B, np.eye(2)), minimize=certune.LQ(S=S), jobs=1)
    assert result.goals[0].worst == pytest.approx(np.trace(cost), rel=1e-5)


def regular_plant():
    B, C = [[0, 0, 0], [1, 0, 1]], [[1, 0], [0, 0], [1, 0]]
    return control.ss([[0, 1], [1, -0.5]], B, C, [[0, 0, 0], [0, 0, 1], [0, 0.5, 0]])


def test_full_order_reaches_the_hinfsyn_optimum():
    optimum = control.hinfsyn(regular_plant(), 1, 1)[2]
    plant = certune.Plant.from_system(regular_plant(), nmeas=1, ncon=1)
    result = certune.design(plant, certune.StateSpace(2), certune.Hinf(), jobs=1)
    assert_proved(result, gap=0.001)
    assert result.goals[0].bound == pytest.approx(optimum, rel=0.002)


def test_full_order_reaches_the_h2syn_optimum():
    optimum = control.norm(regular_plant().lft(control.h2syn(regular_plant(), 1, 1)), 2)
    plant = certune.Plant.from_system(regular_plant(), nmeas=1, ncon=1)
    result = certune.design(plant, certune.StateSpace(2), certune.H2(), jobs=1)
    assert result.goals[0].worst == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize(
    ("first", "second", "common"),
    [(None, 0.1, 0.1), (True, 0.1, 0.1), (True, True, True), (0, None, 0)],
)
def test_sample_times_combine_as_in_python_control(first, second, common):
    plant = certune.Plant.from_vertices([control.ss(0.5, 1, 1, 0, dt) for dt in (first, second)])
    assert repr(plant.dt) == repr(common) == repr(control.common_timebase(first, second))


@pytest.mark.parametrize(("first", "second"), [(0, 0.1), (0, True), (True, 0), (0.1, 0.2)])
def test_mixed_sample_times_are_refused(first, second):
    with pytest.raises(certune.InputError, match="different sample times"):
        certune.Plant.from_vertices([control.ss(0.5, 1, 1, 0, dt) for dt in (first, second)])
    with pytest.raises(certune.InputError, match="different sample times"):
        certune.analyze(control.ss(0.5, 1, 1, 0, first), control.ss(0.5, 1, 1, 0, second))
