"""Time bases, signal names and signs of the systems that other libraries make."""

import control
import numpy as np
import pytest
from scipy import signal

import certune
from certune import Block, InputError, Plant, Problem

A, B, C = np.diag([-1.0, -2]), np.array([[1.0, 2], [3, 4]]), np.array([[5.0, 6], [7, 8]])
NAMED = control.ss(A, B, C, [[1, 2], [3, 4]], inputs=["fuel", "air"], outputs=["heat", "flow"])
SWAPPED = control.ss(
    A, B[:, ::-1], C[::-1], [[4, 3], [2, 1]], inputs=["air", "fuel"], outputs=["flow", "heat"]
)
SAMPLED = Plant([[0.5]], [[1]], [[1]], dt=0.3)
SCIPY_FORMS = [([[-2]], [[1]], [[3]], [[0]]), ([3], [1, 2]), ([], [-2], 3)]


def matrices(plant, index):
    return {name: matrix.rounded().tolist() for name, matrix in plant.models[index].items()}


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")  # on a leading zero
@pytest.mark.parametrize("form", SCIPY_FORMS)
def test_a_scipy_system_with_no_sample_time_is_continuous(form):
    continuous, discrete = signal.lti(*form), signal.dlti(*form, dt=0.3)
    uses = [
        lambda system: Problem(SAMPLED, initial=system),
        lambda system: Plant.from_system(system, dt=0.3),
        lambda system: certune.connect([Block(system, "u", "y")], "u", dt=0.3),
    ]
    for use in uses:
        use(discrete)
        with pytest.raises(InputError, match="different sample times"):
            use(continuous)
    read = matrices(Plant.from_system(continuous), 0)
    assert (read["A"], read["B"][0][0] * read["C"][0][0]) == ([[-2]], 3)


def test_sample_times_may_differ_by_rounding():
    assert Problem(SAMPLED, initial=control.ss(0.1, 1, 1, 0, 0.1 * 3)).initial.order == 1
    assert Plant.from_vertices([control.ss(0.1, 1, 1, 0, dt) for dt in (0.3, 0.1 * 3)]).dt == 0.3
    with pytest.raises(InputError, match="different sample times"):
        Problem(SAMPLED, initial=control.ss(0.1, 1, 1, 0, 0.30001))


@pytest.mark.parametrize("kind", ["ss", "tf"])
def test_vertices_are_matched_by_name(kind):
    num = [[[1], [2]], [[3], [4]]], [[[4], [3]], [[2], [1]]]
    systems = [
        system
        if kind == "ss"
        else control.tf(
            top, [[[1, 1]] * 2] * 2, inputs=system.input_labels, outputs=system.output_labels
        )
        for system, top in zip((NAMED, SWAPPED), num, strict=True)
    ]
    for split in ({}, {"nmeas": 1, "ncon": 1}):
        plant = Plant.from_vertices(systems, **split)
        assert matrices(plant, 0) == matrices(plant, 1)


def test_a_controller_is_wired_by_name():
    def gain(inputs, outputs):
        system = control.ss([], [], [], [[1, 2], [3, 4]], inputs=inputs, outputs=outputs)
        return Problem(NAMED, initial=system).initial.D.tolist()

    assert gain(["flow", "heat"], ["fuel", "air"]) == [[2, 1], [4, 3]]
    assert gain(["e1", "e2"], ["air", "fuel"]) == [[3, 4], [1, 2]]
    assert gain(2, 2) == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="only partly match"):
        gain(["flow", "temperature"], 2)
    result = certune.analyze(NAMED, {"Kp": [[0.01, 0], [0, 0.02]]}, jobs=1)
    for given in (result, result.controller):
        problem = Problem(SWAPPED, initial=given)
        np.testing.assert_array_equal(problem.initial.system(0).D, np.diag([0.02, 0.01]))


def test_a_block_is_wired_by_its_own_names():
    blocks = [Block(SWAPPED, ["fuel", "air"], ["heat", "flow"]), Block(certune.Gain(), "heat", "v")]
    result = certune.analyze(certune.connect(blocks, ["fuel", "air"]), [[1]], jobs=1)
    np.testing.assert_allclose(result.transfer(["fuel", "air"], ["heat", "flow"])(1j), NAMED(1j))


def test_names_that_look_the_same_are_the_same():
    system = control.ss(A, B, C, 0, inputs=["de\u0301bit", "main\u00a0valve"])
    assert Plant.from_system(system, ncon=["main valve", "débit"]).names["u"] == (
        "main\u00a0valve",
        "de\u0301bit",
    )


@pytest.mark.parametrize(
    ("controller", "sign"),
    [({"Kp": 3, "Ki": 1}, -1), ({"Kp": -3, "Ki": -1}, 1), (control.tf([-3, -1], [1, 0]), 1)],
)
def test_the_feedback_controller_is_for_negative_feedback(controller, sign):
    G = control.tf(1, [1, -1])
    K = certune.analyze(G, controller, sign=sign, jobs=1).feedback_controller
    np.testing.assert_allclose(np.poly(control.feedback(G * (1.0 * K)).poles()), [1, 2, 1])
    assert certune.analyze(G, K, jobs=1).proved


def test_an_unstable_loop_is_told_if_the_opposite_sign_is_stable():
    G, hint = (
        certune.Parameter("k", 1, 2) / (certune.s - 1),
        "With sign = -1 it appears to be stable",
    )
    assert hint in certune.analyze(G, [[3]], jobs=1).message
    assert hint in certune.margin(G, [[3]], jobs=1).message
    assert "sign" not in certune.analyze(G, [[0.3]], jobs=1).message
    loop = certune.connect([Block(G, "u", "y"), Block(certune.Gain(), "r + y", "u", name="K")], "r")
    assert "With the inputs of K negated" in certune.analyze(loop, [[3]], jobs=1).message
    with pytest.raises(LookupError, match="sums hold its signs"):
        _ = certune.analyze(loop, [[-3]], jobs=1).feedback_controller
