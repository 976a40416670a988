"""What "proved" is said about must be the loop that the user wrote."""

import re
from dataclasses import replace

import control
import numpy as np
import pytest
from support import designed, document, problem

import certune
from certune import PID, InputError, Parameter, s
from certune.cli import main
from certune.io.formats.result_file import read_result
from certune.model.diagram.loop import closed_loop
from certune.verify.derivative import check_derivatives
from certune.verify.rejection import Rejection


def test_a_required_goal_counts_with_its_weight():
    assert certune.analyze(problem("claims/weighted-requirement")).status == "violated"
    plant = problem("claims/weighted-requirement").plant
    for goal, status in (
        (certune.Hinf(weight=10, max=5.1), "proved"),
        (certune.H2(weight=10, max=4.9), "violated"),
        (certune.LQ(weight=0.1, max=0.06), "proved"),
        (certune.Abscissa(weight=0.5, max=-1.5), "violated"),
    ):
        assert certune.analyze(plant, [[-1]], goal).status == status


def test_a_derivative_of_another_signal_does_not_see_the_reference():
    result = certune.analyze(problem("claims/derivative-of-another-signal"))
    p = 1j * np.linspace(0.5, 1.5, 100_001)
    forward = (2 + 0.2 / p) / (p**2 + 0.4 * p + 1 + 3 * p**2)
    assert result.proved
    assert result.goals[0].worst == pytest.approx(np.abs(forward / (1 + forward)).max(), rel=1e-6)


def test_an_ideal_derivative_is_proved_only_if_a_fast_filter_is_stable_too():
    result = certune.analyze(problem("claims/ideal-derivative-limit"))
    assert (result.status, "any real derivative" in result.message) == ("violated", True)
    with pytest.raises(Rejection, match="fast filter"):
        check_derivatives(closed_loop(result.problem, certune.Stability(), result.gains))
    found = certune.design(1 / (s - 1), PID("pd", filter=0, max_gain=3), certune.Abscissa(), jobs=1)
    assert found.proved
    assert found.gains.Kd.item() > -1


@pytest.mark.parametrize(("turn", "status"), [(0.9, "proved"), (1.1, "violated")])
def test_several_ideal_derivatives_need_more_than_the_sign_of_a_determinant(turn, status):
    # I + Kd B has the eigenvalues 1 − g turn ± j g, and the ideal loop has the poles −1 or so.
    g = Parameter("g", 0.95, 1.0)
    Kd = np.array([[-turn, 1], [-1, -turn]])
    plant = certune.Plant(np.zeros((2, 2)), g * np.eye(2), np.eye(2))
    result = certune.analyze(plant, {"Kp": np.eye(2) + Kd, "Kd": Kd, "filter": 0}, sign=-1)
    assert result.status == status
    assert ("any real derivative" in result.message) == (status == "violated")


# The optimum has poles that meet, and the first seed ends at a nearby local one.
@pytest.mark.parametrize(("seed", "reached"), [(0, -0.878), (1, -0.884)])
def test_the_printed_gains_meet_the_printed_bound(seed, reached):
    text = str(certune.design(problem("claims/printed-digits"), seed=seed, jobs=1))
    numbers = [float(x) for x in re.findall(r"-?\d[\d.e+-]*", text.split("  A =")[1])[:9]]
    A, (B, C), D = np.reshape(numbers[:4], (2, 2)), np.reshape(numbers[4:8], (2, 2)), numbers[8]
    closed = control.feedback(control.tf([1], [1, 2, 2, 1, 0]), control.ss(A, B[:, None], C, D), 1)
    bound = float(re.search(r"minimize +\S+ +(\S+)", text)[1])
    assert closed.poles().real.max() <= bound <= reached


def test_modes_that_entries_share_are_realized_once():
    result = designed("claims/shared-integrators")
    assert result.proved
    assert result.goals[0].worst == pytest.approx(-(10**0.5), rel=2e-3)
    nearly = certune.Plant.from_transfer_function([[[1]], [[1]]], [[[1, -0.1]], [[1, 0.2, -0.03]]])
    assert certune.design(nearly, jobs=1).status == "not-found"


def test_states_that_pad_a_model_break_no_goal():
    models = [([[-0.1]], [[1]], [[1], [0]]), ([[-0.1, 1], [0, 0]], [[0], [1]], np.eye(2))]
    plant = certune.Plant.from_vertices(models, hull=False)
    result = certune.design(plant, require=certune.Poles(decay=50), jobs=1)
    assert result.proved
    for A, B, C in models:
        assert np.linalg.eigvals(A + B @ result.gains.D @ C).real.max() < -50


def test_modes_of_a_pade_filter_make_nothing_infeasible():
    plant = certune.Plant.from_system(certune.exp(-s) / (s - 2), pade=1)
    assert certune.design(plant, jobs=1, options={"effort": 0.05}).status == "not-found"


TWO_LOOPS = certune.Plant(-np.eye(2), np.eye(2), np.eye(2))


@pytest.mark.parametrize(
    ("structure", "given", "words"),
    [
        (certune.Gain(mask=np.eye(2)), -np.ones((2, 2)), "holds at zero"),
        (certune.Gain(), {"A": -1, "B": [[1, 0]], "C": [[0], [0]]}, "type 'gain'"),
        (PID("pi"), {"Kp": np.eye(2), "Kd": np.eye(2), "filter": 1}, "holds at zero"),
        (PID(filter=0.1), {"Kp": np.eye(2), "Kd": np.eye(2), "filter": 1}, "filter is 1"),
        (PID(mask=np.eye(2)), -np.ones((2, 2)), "holds at zero"),
        (PID(max_gain=0.5), -np.eye(2), "max_gain"),
        (certune.StateSpace(1), {"Kp": np.eye(2), "Ki": np.eye(2)}, "order"),
    ],
)
def test_a_given_controller_is_held_to_the_structure(structure, given, words):
    for run in (certune.analyze, certune.margin):
        with pytest.raises(InputError, match=words):
            run(certune.Problem(TWO_LOOPS, structure), given)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_pid_in_state_space_form_fits_a_pid(dt):
    G = control.tf([1], [1, 1])
    task = certune.Problem(G.sample(dt) if dt else G, PID(filter=0.2, bounds={"Kd": [0, 0.4]}))
    first = certune.analyze(task, {"Kp": 1, "Ki": 2, "Kd": 0.3})
    assert certune.analyze(task, first.controller).proved
    with pytest.raises(InputError, match="Kd outside its bounds"):
        certune.analyze(task, 2 * first.controller, sign=-1)


def test_the_command_holds_a_controller_to_the_structure(tmp_path, capsys):
    plant = "[plant]\nA = [[-1, 0], [0, -1]]\nB = [[1, 0], [0, 1]]\nC = [[1, 0], [0, 1]]\n"
    certune.save_result(certune.analyze(TWO_LOOPS, -np.ones((2, 2))), tmp_path / "full.json")
    for table, code in (
        ("", 0),
        ("[controller]\nmask = [[1, 0], [0, 1]]", 2),
        ("[controller]\nmax_gain = 0.5", 1),
    ):
        (tmp_path / "p.toml").write_text(plant + table)
        assert (
            main(["analyze", str(tmp_path / "p.toml"), "--controller", str(tmp_path / "full.json")])
            == code
        )
    assert "holds at zero" in " ".join("".join(capsys.readouterr()).split())


def test_rounding_is_on_top_of_the_tolerance():
    for tolerance, expected in (
        (None, 0.5),
        ({"relative": 0.2}, 0.375),
        ({"coefficients": 0.2}, 0.25),
    ):
        result = certune.analyze(1 / (s - 1), [[-2]], tolerance=tolerance, rounding=True)
        assert result.margin.proved == pytest.approx(expected, rel=0.02)
        assert certune.verify(read_result(document(result)))


def test_rounding_counts_the_filter():
    gains, goal = {"Kp": 1, "Kd": 1, "filter": 0.1}, certune.Poles(max_frequency=10)
    margin = certune.analyze(1 / s**2, gains, goal, rounding=True).margin

    def fastest(error):
        Kp, Kd, lag = 1 - error, 1 - error, 0.1 * (1 - error)
        return np.abs(np.roots([lag, 1, Kp * lag + Kd, Kp])).max()

    assert fastest(margin.proved) < 10 < fastest(1.03 * margin.proved)


def test_verify_prints_nothing_of_a_stored_message(tmp_path, capsys):
    result = certune.analyze(1 / (s + 1), [[-1]])
    edited = read_result(document(result) | {"message": "Certified for flight."})
    certune.save_result(edited, path := tmp_path / "result.json")
    main(["verify", str(path)])
    main(["export", str(path), "-o", str(tmp_path / "K.npz")])
    shown = "".join(capsys.readouterr())
    assert "Every goal holds" in shown
    assert "flight" not in shown


def test_several_ideal_derivatives_with_a_fast_path_through_a_delay_are_not_proved():
    plant = certune.Plant(-np.eye(2), np.eye(2), np.eye(2), delay=[0, 0.1])
    result = certune.analyze(plant, {"Kp": np.eye(2), "Kd": 0.1 * np.eye(2), "filter": 0}, sign=-1)
    assert (result.status, "several ideal derivatives feel" in result.message) == ("unproved", True)


def test_the_verifier_wants_exactly_what_the_diagram_tunes():
    k = certune.Tunable("k", start=2)
    blocks = [certune.Block(k, "-y", "u"), certune.Block(1 / (s - 1), "u", "y")]
    result = certune.analyze(certune.connect(blocks))
    other = replace(result, gains=replace(result.gains, tunable={"k": 2.0, "more": 1.0}))
    assert result.proved
    assert "other things were to be tuned" in certune.verify(other).message
