"""A bound does not depend on the states, the units or the time scale in which a loop is given."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from support import problem

import certune

exact = np.vectorize(Fraction, otypes=[object])
STATES = 4


def dense_change(random):
    """An integer matrix with a condition of about 1e6, and its exact inverse."""
    T, inverse = exact(np.eye(STATES)), exact(np.eye(STATES))
    while np.linalg.cond(T.astype(float)) < 4e5:
        row, other = random.choice(STATES, 2, replace=False)
        sign = int(random.choice([-1, 1]))
        T[row] += sign * T[other]
        inverse[:, other] -= sign * inverse[:, row]
    return T, inverse


@cache
def bound(goal, kind, seed=None):
    """In the original units, with a `seed` for the same plant given in another way."""
    random = np.random.default_rng(1)
    A = random.normal(size=(STATES, STATES))
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(STATES)
    B, Bw = random.normal(size=(2, STATES, 1))
    C, Cz = random.normal(size=(2, 1, STATES))
    change = 0.05 * random.normal(size=(STATES, STATES))
    dt = 0.1 * (kind == "discrete")
    if dt:
        A, change = np.eye(STATES) + dt * A, dt * change
    speed = u = y = w = z = 1.0
    if seed is not None:
        random = np.random.default_rng(seed)
        T, inverse = dense_change(random)
        units = exact(10 ** random.uniform(-6, 6, STATES))
        T, inverse = units[:, None] * T, inverse / units
        u, y, w, z = 10 ** random.uniform(-6, 6, 4)
        speed = 1.0 if dt else (1e6, 1e-6)[seed % 2]
        A, change = (speed * (T @ exact(M) @ inverse).astype(float) for M in (A, change))
        B, Bw = (speed / unit * (T @ exact(M)).astype(float) for M, unit in ((B, u), (Bw, w)))
        C, Cz = (unit * (exact(M) @ inverse).astype(float) for M, unit in ((C, y), (Cz, z)))
    if kind != "single":
        A = A + change * certune.Parameter("p", -1, 1)
    plant = certune.Plant(A, B, C, Bw=Bw, Cz=Cz, dt=dt)
    result = certune.analyze(plant, 0.01 * u / y, goal(), jobs=1)
    assert result.proved
    assert result.goals[0].worst == pytest.approx(result.goals[0].bound, rel=0.011)
    unit = {certune.Hinf: z / w, certune.H2: z / w * speed**0.5, certune.Abscissa: speed}[goal]
    return result.goals[0].bound / unit


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["single", "uncertain", "discrete"])
@pytest.mark.parametrize("goal", [certune.Hinf, certune.H2, certune.Abscissa])
def test_changes_by_a_million_move_no_bound_by_one_percent(goal, kind, seed):
    assert bound(goal, kind, seed) == pytest.approx(bound(goal, kind), rel=0.01)


@pytest.mark.parametrize("goal", [certune.LQ(), certune.Sensitivity(band=(0.1, 1))])
def test_a_cost_and_a_band_on_a_fast_sampled_companion_form(goal):
    pid = {"Kp": 1.17, "Ki": 0.05, "Kd": 2.977, "filter": 1e-4, "sign": -1}
    result = certune.analyze(problem("reports/fast-sampling").plant, pid, goal, jobs=1)
    assert result.proved
    assert result.goals[0].worst <= result.goals[0].bound <= 1.001 * result.goals[0].worst


def test_poles_that_crowd_one_in_a_companion_form():
    pid = {"Kp": 1.1701, "Ki": 4e-4, "Kd": 2.977, "filter": 1e-4, "sign": -1}
    result = certune.analyze(problem("reports/fast-sampling"), pid, jobs=1)
    assert result.proved
    assert result.goals[0].worst <= result.goals[0].bound <= 1.001 * result.goals[0].worst < 0.84


def test_the_margin_under_a_realization_whose_feedthrough_is_1e11():
    margin = certune.margin(problem("reports/two-masses-margin"), jobs=1).margin
    assert 2.886 <= margin.proved <= margin.fails <= 2.8865


def test_a_weight_whose_pole_is_next_to_an_integrator():
    lead = {"A": [[-20]], "B": [[1]], "C": [[-700]], "D": [[40]], "sign": 1}
    result = certune.analyze(problem("reports/motor-slow-weight"), lead, jobs=1)
    assert result.proved
    assert result.goals[0].worst <= result.goals[0].bound <= 1.001 * result.goals[0].worst
