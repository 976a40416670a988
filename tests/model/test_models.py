"""Physical parameters, transfer functions, loop goals and errors in the controller."""

import control
import numpy as np
import pytest
from support import QUICK, assert_proved, designed

import certune
from certune import Parameter, Plant

s = control.tf("s")


def test_rational_parameters_are_proved_on_their_true_box():
    # k/m runs from 1/2 to 2, but k/m · m is k: treating the two entries apart would give 4, not 2.
    k, m = Parameter("k", 1, 2), Parameter("m", 1, 2)
    result = certune.analyze(Plant(-k / m, 1, 1, Bw=1 / m, Cz=k**2), 0, certune.Hinf())
    assert_proved(result)
    assert result.goals[0].worst == pytest.approx(2)


def test_a_worst_case_inside_the_range_is_found_and_bounded():
    wn = Parameter("wn", 0.5, 3)
    plant = Plant.from_transfer_function([wn], [1, 1 + (wn - 1) ** 2])
    result = certune.analyze(plant, 0, certune.LoadDisturbance(), gap=0.001)
    assert_proved(result, gap=0.001)
    assert result.goals[0].at["wn"] == pytest.approx(2**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (lambda k: 1 / (k - 1), "denominator .* can be zero"),
        (lambda k: 1 / (k * k - 2 * k + 1), "denominator .* can be zero"),
        (lambda k: np.log(k - 1), r"log\(-1 \+ k\) is not defined"),
        (lambda k: (k - 1) ** 0.5, r"sqrt\(-1 \+ k\) is not defined"),
        (float, "not a float"),
        (lambda k: k * s, "'s' is not a parameter"),
        (lambda k: k + Parameter("k", 0, 1), "Two different parameters"),
    ],
)
def test_what_cannot_be_handled_is_refused_by_name(entry, words):
    with pytest.raises(certune.InputError, match=words):
        Plant([[entry(Parameter("k", 0.5, 2))]], 1, 1)


def test_a_denominator_that_only_looks_as_if_it_could_vanish_is_accepted():
    k = Parameter("k", -2, 2)
    assert certune.analyze(Plant(-1 / (k * k - 2 * k + 1.5), 1, 1), 0).proved


def test_formulas_keep_pythons_meaning():
    a, b = Parameter("a", 3, 3), Parameter("b", 5, 5)
    formulas = [
        lambda a, b: a - (b - a) / (a * b),
        lambda a, b: -(a**2) + (-a) ** 2 * b**-1,
        lambda a, b: 2 / -a / b - -(a - b),
    ]
    plant = Plant(np.diag([formula(a, b) for formula in formulas]), np.ones(3), np.ones(3))
    assert plant.models[0]["A"].rounded().diagonal() == pytest.approx([f(3, 5) for f in formulas])


def test_a_descriptor_plant_equals_its_explicit_form():
    m = Parameter("m", 1, 3)
    channel = {"C": [1, 0], "Cz": [1, 0]}
    implicit = Plant([[0, 1], [-1, -1]], [0, 1], Bw=[0, 1], E=[[1, 0], [0, m]], **channel)
    explicit = Plant([[0, 1], [-1 / m, -1 / m]], [0, 1 / m], Bw=[0, 1 / m], **channel)
    first, second = (certune.analyze(plant, -1, certune.H2()) for plant in (implicit, explicit))
    assert_proved(first)
    assert first.goals[0].worst == pytest.approx(second.goals[0].worst)
    with pytest.raises(certune.InputError, match="E is singular"):
        certune.design(Plant([[0, 1], [-1, -1]], [0, 1], [1, 0], E=[[1, 0], [0, 0]]))


@pytest.mark.parametrize("dt", [0, 0.5])
def test_loop_goals_are_the_textbook_transfer_functions(dt):
    G = control.ss(
        control.tf([[[2], [1]], [[-1], [3, 1]]], [[[1, 1], [1, 2]], [[1, 3], [1, 2, 2]]])
    )
    G = G.sample(dt) if dt else G
    K, identity = control.ss([], [], [], [[0.4, 0.1], [0, 0.3]], dt), np.eye(2)
    W = control.tf([1, 0.5], [1, 0.1], dt)
    S = control.feedback(control.ss([], [], [], identity, dt), G * K)
    expected = [
        (
            certune.Sensitivity(weight=[W, 2]),
            control.append(control.ss(W), control.ss([], [], [], 2, dt)) * S,
        ),
        (certune.ComplementarySensitivity(weight=3), 3 * (identity - S)),
        (certune.ControlEffort(), K * S),
        (certune.LoadDisturbance(), S * G),
        (certune.DiskMargin(structure="full"), S - identity / 2),
    ]
    result = certune.analyze(G, K, [goal for goal, _ in expected], sign=-1)
    assert_proved(result, gap=0.001)
    norms = [control.linfnorm(system)[0] for _, system in expected]
    assert [goal.worst for goal in result.goals] == pytest.approx(norms, rel=1e-6)


def test_a_mimo_transfer_function_shares_the_poles_of_a_row():
    gain = Parameter("gain", 0.9, 1.1)
    plant = Plant.from_transfer_function([[[gain], [1, 2]]], [1, -1])
    assert plant.sizes["x"] == 1
    assert certune.design(plant, **QUICK).proved


def test_a_pi_for_a_dead_time_process_has_positive_gains():
    K, tau, L = (Parameter(name, 0.8 * x, 1.2 * x) for name, x in (("K", 1), ("tau", 5), ("L", 1)))
    plant = Plant.from_transfer_function([K], [tau, 1], delay=L)
    result = certune.design(
        plant, certune.PID("pi"), certune.Abscissa(), certune.Sensitivity(max=1.6), **QUICK
    )
    assert_proved(result)
    assert (result.gains.sign, result.gains.Kp > 0, result.gains.Ki > 0) == (-1, True, True)
    assert "for the true delay" in result.message
    assert "Ti = " in str(result)
    assert certune.analyze(plant, result.controller).proved


def test_a_python_control_transfer_function_gets_the_same_sign():
    result = certune.design(
        1 / (s + 1), certune.PID("pi"), require=certune.Poles(decay=0.3), **QUICK
    )
    assert control.feedback(result.controller / (s + 1)).poles().real.max() < -0.3


def test_a_pure_delay_and_an_ideal_derivative_take_loop_goals():
    assert_proved(
        certune.analyze(
            Plant.from_transfer_function(1, 1, delay=1),
            {"Kp": 0.2, "Ki": 0.3},
            certune.Sensitivity(),
        )
    )
    G, K = 1 / (s + 1) ** 2, 2 + 1 / s + 0.5 * s
    result = certune.analyze(
        G, {"Kp": 2, "Ki": 1, "Kd": 0.5, "filter": 0}, certune.ComplementarySensitivity()
    )
    assert result.goals[0].worst == pytest.approx(
        control.linfnorm(control.feedback(G * K))[0], rel=1e-6
    )


@pytest.mark.parametrize("dt", [0, 0.1])
def test_tracking_with_no_steady_state_error(dt):
    G = (1 / (s + 1) ** 2).sample(dt) if dt else 1 / (s + 1) ** 2
    result = certune.design(
        G, certune.PID("pi"), require=certune.Tracking(bandwidth=0.3, error=0), **QUICK
    )
    assert result.proved
    frequencies = np.geomspace(1e-4, 10, 500)
    points = np.exp(1j * frequencies * dt) if dt else 1j * frequencies
    warped = 2 / dt * (points - 1) / (points + 1) if dt else points
    weighted = (warped / 2 + 0.3) / warped / (1 + G(points) * result.controller(points))
    assert np.abs(weighted).max() == pytest.approx(result.goals[0].worst, rel=1e-3)
    with pytest.raises(certune.InputError, match="integral action"):
        certune.design(G, require=certune.Tracking(bandwidth=0.3, error=0))


def test_a_required_disk_margin_gives_the_asked_phase_margin():
    G = 1 / (s * (s + 1))
    result = certune.design(
        G,
        certune.Gain(sign=-1),
        certune.LoadDisturbance(),
        certune.DiskMargin(phase_deg=40),
        **QUICK,
    )
    assert_proved(result)
    assert 40 < control.margin(G * result.gains.D.item())[1] < 50


def test_a_stable_controller_can_be_required():
    result = certune.design(
        (s + 3) / (s**2 - 1), certune.StateSpace(1), require=certune.StableController(), **QUICK
    )
    assert_proved(result)
    assert [goal.goal for goal in result.goals] == ["stable-controller", "stability"]
    unstable = certune.analyze(1 / (s + 2), -3 / (s - 1), certune.StableController())
    assert unstable.status == "violated"
    assert "controller is not stable" in unstable.message


def test_a_finite_set_is_not_its_hull():
    models = [([[0, 2.5], [0, 0]], [1, 0], [1, 0]), ([[0, 0], [2.5, 0]], [1, 0], [1, 0])]
    assert certune.analyze(Plant.from_vertices(models, hull=False, dt=True), 0).proved
    between = certune.analyze(Plant.from_vertices(models, dt=True), 0)
    assert between.status == "violated"
    assert between.goals[0].at["weights"] == pytest.approx([0.5, 0.5], abs=1e-3)


def test_listed_models_may_differ_in_order():
    models = [1 / (s + 1), 1 / (s + 1) ** 3]
    result = certune.analyze(
        Plant.from_vertices(models, hull=False), 2, certune.Sensitivity(), sign=-1
    )
    assert result.proved
    assert result.goals[0].at == {"model": 1}
    assert result.goals[0].worst == pytest.approx(control.linfnorm(1 / (1 + 2 * models[1]))[0])
    with pytest.raises(certune.InputError, match="hull = false"):
        Plant.from_vertices(models)


def test_signals_are_picked_by_name():
    system = control.ss(
        -1, [[1, 2]], [[3], [1]], 0, inputs=["valve", "load"], outputs=["probe", "level"]
    )
    plant = Plant.from_system(system, nmeas=["probe"], ncon=["valve"])
    result = certune.analyze(plant, -1, certune.Hinf(inputs="load", outputs="level"))
    assert result.goals[0].worst == pytest.approx(2 / 4)
    with pytest.raises(certune.InputError, match="Did you mean 'probe'"):
        Plant.from_system(system, nmeas=["prob"])


def test_more_measurements_than_controls_get_no_spare_integrator():
    result = certune.design(([[0, 1], [-1, -1]], [0, 1], np.eye(2)), certune.PID("pi"), **QUICK)
    assert_proved(result)
    assert result.controller.nstates == 1


def test_several_goals_are_balanced_by_their_weights():
    plant = Plant(-1, 1, 1, Bw=1, Cz=[[1], [0]], Dzu=[0, 1])
    goals = [certune.Hinf(outputs=0, weight=3), certune.Hinf(outputs=1)]
    result = certune.design(plant, minimize=goals, **QUICK)
    assert result.gains.D.item() == pytest.approx(-3, rel=1e-3)  # 3/(1 + k) = k/(1 + k)
    limited = certune.design(plant, certune.Gain(max_gain=2), goals, **QUICK)
    assert limited.gains.D.item() == pytest.approx(-2, rel=1e-3)
    assert_proved(limited)


@pytest.mark.parametrize(
    ("tolerance", "norm"),
    [({"relative": 0.25}, 0.4), ({"absolute": 1}, 0.5), ({"coefficients": 0.5}, 0.5)],
)
def test_an_error_in_the_gain_is_more_uncertainty(tolerance, norm):
    result = certune.analyze(Plant(-1, 1, 1, Bw=1, Cz=1), -2, certune.Hinf(), tolerance=tolerance)
    assert_proved(result)
    assert result.goals[0].worst == pytest.approx(norm)


def test_the_error_that_a_gain_can_take_is_bracketed():
    result = certune.analyze(Plant(Parameter("a", 1, 2), 1, 1), -2.05, rounding=True)
    assert_proved(result)
    assert 0.99 * 0.05 / 2.05 < result.margin.proved < 0.05 / 2.05 <= result.margin.fails
    assert "3 significant digits" in result.message


def test_how_far_a_dynamic_controllers_coefficients_may_be_rounded():
    result = designed("two-disk-stabilize")
    margin = certune.margin(
        result.problem, result, tolerance={"coefficients": 1e-3}, vary="tolerance", gap=0.05
    )
    assert_proved(margin)
    assert 1 < margin.margin.proved < margin.margin.fails
