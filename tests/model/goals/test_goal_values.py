"""Each goal's value, against its definition on a dense grid of frequencies."""

import numpy as np
import pytest
from scipy.integrate import quad

import certune
from certune import PID, Block, InputError, Parameter, connect, s, z

GRID = np.geomspace(1e-6, 1e6, 200_001)
PI = {"Kp": 0.8, "Ki": 0.5}


def attained(result, expected, rel=2e-5):
    assert result.proved, result.message
    goal = result.goals[0]
    assert goal.worst == pytest.approx(expected, rel=rel)
    assert expected * (1 - 1e-9) <= goal.bound <= 1.01 * expected


def loop(process, structure=None, dt=None):
    control = Block(structure or PID("pi"), "r - y", "u", name="control")
    return connect([Block(process, "u", "y", name="process"), control], "r", dt=dt)


@pytest.mark.parametrize("delay", [0, 0.4])
@pytest.mark.parametrize("at", ["u", "y"])
@pytest.mark.parametrize("integrator", ["controller", "plant"])
def test_loop_shapes_wherever_the_integrator_and_the_delay_lie(integrator, at, delay):
    p, gains = 1j * GRID, PI if integrator == "controller" else {"Kp": 0.4}
    pole = 2 if integrator == "controller" else 0
    process = 2 * certune.exp(-delay * s) / ((s + pole) * (s + 1))
    L = 2 * np.exp(-delay * p) / ((p + pole) * (p + 1)) * (gains["Kp"] + gains.get("Ki", 0) / p)
    low, high = np.abs(0.5 / p / (1 + L)).max(), np.abs(p / 0.5 * L / (1 + L)).max()
    for kind, expected in (
        (certune.MinLoopGain, low),
        (certune.MaxLoopGain, high),
        (certune.LoopShape, max(low, high) / 10**0.1),
    ):
        attained(certune.analyze(loop(process), gains, kind(shape=0.5 / s, at=at)), expected)


def test_a_double_integrator_in_a_weight_and_a_weight_that_grows_twice():
    p = 1j * GRID
    L = (0.8 + 0.2 / p) / (p * (0.2 * p + 1))
    diagram, gains = loop(1 / (s * (0.2 * s + 1))), {"Kp": 0.8, "Ki": 0.2}
    for at in "uy":
        goal = certune.Sensitivity(weight=(s + 1) / s**2, at=at)
        attained(certune.analyze(diagram, gains, goal), np.abs((p + 1) / p**2 / (1 + L)).max())
        goal = certune.ComplementarySensitivity(weight=s**2 + s + 3, at=at)
        attained(certune.analyze(diagram, gains, goal), np.abs((p**2 + p + 3) * L / (1 + L)).max())


def test_an_integrating_weight_holds_between_the_vertices_too():
    vertices = [([[-1, 0], [c, 0]], [[b], [0]], [[0, 1]]) for b, c in ((1, 4), (4, 1))]
    plant = certune.Plant.from_vertices(vertices)
    goal = certune.MaxLoopGain(shape=1 / s, at="input")
    p, goals = 1j * GRID, [certune.MinLoopGain(shape=1 / s, at="input"), goal]
    result = certune.analyze(plant, [[-0.1]], goals)
    assert result.proved
    gains = [0.1 * b * (5 - b) / (p * (p + 1)) for b in (1, 2.5)]
    expected = [
        max(np.abs(f(L) / (1 + L)).max() for L in gains) for f in (lambda L: 1 / p, p.__mul__)
    ]
    assert [goal.worst for goal in result.goals] == pytest.approx(expected, rel=1e-4)


def test_weights_in_discrete_time():
    q = np.exp(1j * np.geomspace(1e-6, np.pi, 100_001))
    L = 0.2 / (q - 0.8) * (0.8 + 0.05 / (q - 1))
    for at in "uy":
        for goal, value in (
            (certune.Sensitivity(weight=0.1 * z / (z - 1), at=at), 0.1 / (q - 1) / (1 + L)),
            (certune.Sensitivity(weight=z - 0.5, at=at), (q - 0.5) / (1 + L)),
            (certune.MaxLoopGain(shape=0.1 / (z - 1), at=at), (q - 1) / 0.1 * L / (1 + L)),
        ):
            attained(certune.analyze(loop(0.2 / (z - 0.8), dt=0.1), PI, goal), np.abs(value).max())


def test_a_band_lets_a_weight_be_infinite_outside_it():
    p = 1j * np.geomspace(0.5, 3, 20_001)
    S = 1 / (1 + 2 / (p + 1))
    for weight, value in ((1 / s, S / p), (s + 1, S * (p + 1)), (1, S)):
        goal = certune.Sensitivity(weight=weight, band=[0.5, 3])
        attained(certune.analyze(1 / (s + 1), {"Kp": 2}, goal), np.abs(value).max())


def test_opening_a_loop_leaves_out_the_integrator_that_nothing_drives():
    blocks = [
        Block(3 / (s + 2), "u", "y2"),
        Block(1 / (s - 0.1), "y2", "y1"),
        Block(PID("pi"), "r - y1", "setpoint", initial={"Kp": 0.6, "Ki": 0.05}),
        Block(PID("pi"), "setpoint - y2", "u", initial=PI),
    ]
    p = 1j * GRID
    inner = 3 / (p + 2) * (0.8 + 0.5 / p)
    result = certune.analyze(
        connect(blocks, "r"), goals=certune.Sensitivity(weight=1 / s, at="y2", open="y1")
    )
    attained(result, np.abs(1 / p / (1 + inner)).max())
    assert [goal.goal for goal in result.goals] == ["sensitivity", "stability"]
    unstable = certune.Hinf(inputs="r", outputs="y1", open="y1")
    assert certune.analyze(connect(blocks, "r"), goals=unstable).status == "violated"


def test_one_loop_of_a_plant_is_measured_with_the_other_open():
    G = [[1 / (s + 1), 0.5 / (s + 2)], [0.2 / (s + 3), 1 / (s + 1)]]
    gains = {"Kp": np.diag([0.8, 2]), "Ki": np.diag([0.5, 1])}
    goal, p = certune.Sensitivity(weight=1 / s, at="y[0]", open="y[1]"), 1j * GRID
    attained(certune.analyze(G, gains, goal), np.abs(1 / p / (1 + (0.8 + 0.5 / p) / (p + 1))).max())


def test_goals_between_signals():
    blocks = [
        Block(Parameter("k", 1, 1.5) / (s + 1), "u + d", "y"),
        Block(5 / (s + 5), "y", "f"),
        Block(PID("pi"), "r - f", "u", initial=PI),
    ]
    p, diagram = 1j * GRID, connect(blocks, ["r", "d"])
    K, F = 0.8 + 0.5 / p, 5 / (p + 5)
    W = (p / 2 + 0.3) / p

    def worst(value):
        return max(np.abs(value(k / (p + 1)) / (1 + k / (p + 1) * K * F)).max() for k in (1, 1.5))

    for goal, value in (
        (
            certune.Tracking(inputs="r", outputs="y", bandwidth=0.3, error=0),
            lambda G: W * (1 + G * K * (F - 1)),
        ),
        (certune.Hinf(inputs="d", outputs="y", weight=1 / s), lambda G: G / p),
        (certune.Hinf(inputs="y", outputs="u", weight="2/(s + 3)"), lambda G: 2 / (p + 3) * K * F),
        (certune.ControlEffort(at="f"), lambda G: K),
        (certune.LoadDisturbance(at="u", outputs="y"), lambda G: G),
    ):
        attained(certune.analyze(diagram, goals=goal), worst(value))


@pytest.mark.parametrize("signals", [{"inputs": "r", "outputs": "y"}, {"at": "u"}])
def test_step_tracking_is_the_ratio_of_two_integrals(signals):
    def energy(response):
        return quad(lambda w: abs(response(1j * w) / w) ** 2, 0, np.inf, epsrel=1e-10)[0]

    def T(p):
        return 1 / (1 + (p + 1) * (p + 2) / (0.8 + 0.5 / p))

    def reference(p):
        return (p + 1) / (4 * p**2 + 3 * p + 1)

    goal = certune.StepTracking(reference=reference(s), **signals)
    expected = np.sqrt(energy(lambda p: T(p) - reference(p)) / energy(lambda p: 1 - reference(p)))
    attained(certune.analyze(loop(1 / ((s + 1) * (s + 2))), PI, goal), expected)


def test_step_tracking_in_discrete_time():
    y, integral, errors = 0.0, 0.0, []
    for step in range(3000):
        errors.append((y - (1 - 0.9**step), 0.9**step))
        y, integral = 0.8 * y + 0.2 * (0.8 * (1 - y) + 0.5 * integral), integral + 0.1 * (1 - y)
    distance, own = np.linalg.norm(errors, axis=0)
    goal = certune.StepTracking(reference=0.1 / (z - 0.9), inputs="r", outputs="y")
    attained(certune.analyze(loop(0.2 / (z - 0.8), dt=0.1), PI, goal), distance / own)
    with pytest.raises(InputError, match="steady-state gain of 1"):
        certune.analyze(1 / (s + 1), PI, certune.StepTracking(reference=2 / (s + 1)))


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({"decay": 2}, 2),
        ({"damping": 0.9}, 0.9 * 5**0.5),
        ({"decay": 0.1, "max_frequency": 4}, 5**0.5 / 4),
    ],
)
def test_minimized_poles_are_a_ratio(asked, expected, dt):
    pole = np.exp((-1 + 2j) * dt) if dt else -1 + 2j
    plant = certune.Plant([[pole.real, pole.imag], [-pole.imag, pole.real]], [0, 1], [1, 0], dt=dt)
    problem = certune.Problem(plant, minimize=certune.Poles(**asked), initial=[[0]])
    result = certune.analyze(problem)
    assert result.proved
    assert result.goals[0].worst == pytest.approx(expected)
    assert expected <= result.goals[0].bound <= expected * (1.1 if dt else 1.002)
