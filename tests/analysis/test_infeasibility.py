"""`infeasible` rests on the model's exact numbers, and no verdict on states of our own making."""

import numpy as np
import pytest
from support import problem

import certune
from certune import PID, Plant, Problem
from certune.analysis.fixed_modes import PRIMES
from certune.analysis.infeasibility import impossibility, nearly_fixed_mode
from certune.runtime import Run

HIDDEN = np.array([[-1, 1, 0], [0, 0.5, 2], [0, -2, 0.5]]), np.eye(3, 1), np.ones((1, 3))


def reason(plant, structure=None, **goals):
    given = (
        plant
        if isinstance(plant, Problem)
        else Problem(plant, structure or certune.Gain(), **goals)
    )
    found = impossibility(given, Run())
    assert found is None or found[0] == "infeasible"
    return found and found[1]


def transformed(system, T):
    A, B, C = system
    return Plant(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T)


def of(transfer, *parameters):
    return Plant.from_vertices([{"transfer": transfer}], parameters=parameters)


def test_the_primes_are_prime():
    assert all(pow(base, prime - 1, prime) == 1 for prime in PRIMES for base in (2, 3, 5))


@pytest.mark.parametrize("name", ["scaled-states", "small-gain-at-rest"])
def test_what_analyze_proves_is_not_infeasible(name):
    given = problem(f"faults/{name}")
    assert certune.analyze(given, jobs=1).proved
    assert reason(given) is None


@pytest.mark.parametrize("slow", [1e-9, 1e-16, 1e-30])
def test_a_slow_hidden_mode_that_is_stable_rules_nothing_out(slow):
    assert reason(Plant(np.diag([1e3, -slow]), [1, 0], [1, 1])) is None


@pytest.mark.parametrize("size", [1, 2.0**30, 2.0**-60])
def test_a_hidden_mode_is_found_in_any_exact_coordinates(size):
    T = np.array([[1, 1, 0], [0, 1, 0], [0, 1, 1.0]]) * [size, 1, 1 / size]
    assert "0.5 ± 2j" in reason(transformed(HIDDEN, T), certune.StateSpace(2))


def test_a_mode_that_is_hidden_only_to_rounding_gets_a_hint():
    T = np.random.default_rng(0).normal(size=(3, 3)) * [1e-4, 1, 1e3]
    given = Problem(transformed(HIDDEN, T), certune.StateSpace(2))
    assert reason(given) is None
    assert "0.5 ± 2j" in nearly_fixed_mode(given, Run())


@pytest.mark.parametrize(("block", "dt"), [([[0, 1], [-2, 0]], 0), ([[0, 1], [-1, 0.3]], 1)])
def test_a_hidden_oscillator_on_the_edge(block, dt):
    A = np.pad(np.array(block, float), (1, 0))
    assert "uncontrollable from u" in reason(Plant(A, [1, 0, 0], [1, 1, 0], dt=dt))


def test_a_delay_is_one_at_rest():
    assert "Integral action" in reason(of("(1 - exp(-s))/(s + 1)"), PID("pi"))


def test_a_hidden_mode_at_one_corner():
    assert "at b = 0" in reason(Plant(1, certune.Parameter("b", 0, 1), 1))
    assert reason(Plant(1, certune.Parameter("b", 1e-20, 1), 1)) is None


def test_paths_that_cancel_leave_h2_finite():
    blocks = [
        certune.Block(1 / (certune.s + 1), "u + w", "y"),
        certune.Block(certune.Gain(), "y", "u"),
        certune.Block(3, "w", "a"),
        certune.Block(1, "y + a - 3*w", "z"),
    ]
    goal = certune.H2(inputs="w", outputs="z")
    assert reason(Problem(certune.connect(blocks, inputs="w"), minimize=goal)) is None


K = certune.Parameter("K", 1, 2)


@pytest.mark.parametrize(
    "transfer",
    [
        [["1/s", "1/s"], ["1/s", "exp(-0.1*s)/s"]],
        [["1/s^2", "1/s^2"], ["1/s^2", "exp(-0.1*s)/s^2"]],
        [
            ["exp(-0.1*s)/(s - 1)", "exp(-0.2*s)/(s - 1)"],
            ["exp(-0.2*s)/(s - 1)", "exp(-0.3*s)/(s - 1)"],
        ],
        [["K/s", "1/s"], ["K^2/s", "K/s"]],
        [["0.1/s", "0.3/s"], ["0.7/s", "2.1/s"]],
        [["1/(s^2 - 1) + 1/(s^2 + s - 2)"]],
        [["(1 - exp(1)*exp(-s))/(s - 1)"]],
    ],
    ids=range(7),
)
def test_a_mode_of_our_own_making_is_refused(transfer):
    with pytest.raises(certune.InputError, match="more often than the whole"):
        certune.analyze(of(transfer, K), -np.eye(len(transfer)))


@pytest.mark.parametrize(
    "transfer",
    [
        [["1e-9/s", "1e9/s"], ["1e-9/s", "1.0001e9*exp(-0.1*s)/s"]],
        [["exp(-s)*(s + 1e-9)/s^2"]],
        [["1/(s - 1)", "1/(s - 1)"], ["1/(s - 1)", "exp(-0.1*s)/(s - 1)"]],
        [["exp(-1e-6*s)/(s^3*(s^2 + 1e12))"]],
    ],
    ids=range(4),
)
def test_true_modes_are_not(transfer):
    assert certune.analyze(of(transfer), np.zeros((len(transfer),) * 2)).status == "violated"
