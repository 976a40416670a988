"""Strips, regions given by matrices, `band` and `open`, and controllers with integral action."""

from dataclasses import replace

import numpy as np
import pytest
from support import document

import certune
from certune import Block, InputError, Parameter, Poles, s, z
from certune.io.formats.result_file import read_result
from certune.verify.checker import check_statement
from certune.verify.rejection import Rejection

K = Parameter("k", 2, 5)
SERVO = K / (s * (s + 2))  # under a gain of 1 its poles are −1 ± j √(k − 1)


def ellipse(center, width, height):
    """``((Re λ − center)/width)² + (Im λ/height)² < 1``, as in Chilali and Gahinet (1996)."""
    plus, minus = (1 / width + 1 / height) / 2, (1 / width - 1 / height) / 2
    return {"X": [[-1, -center / width], [-center / width, -1]], "Y": [[0, plus], [minus, 0]]}


def status(plant, controller, goal):
    result = certune.analyze(plant, controller, goal, sign=-1)
    assert certune.verify(read_result(document(result))).proved == result.proved
    return result.status


@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ({"strip": 2.01}, {"strip": 1.99}),
        ({"lmi": ellipse(-2, 2, 2.32)}, {"lmi": ellipse(-2, 2, 2.30)}),  # 2/√0.75 = 2.309
        ({"lmi": {"X": -4.02, "Y": -1j}}, {"lmi": {"X": -3.98, "Y": -1j}}),
        ({"lmi": {"X": 1.9, "Y": 0, "Z": -1}}, {"lmi": {"X": 2.1, "Y": 0, "Z": -1}}),  # |λ|² > X
    ],
)
def test_the_edge_of_a_region_is_where_it_should_be(inside, outside):
    assert status(SERVO, [[1]], Poles(**inside)) == "proved"
    assert status(SERVO, [[1]], Poles(**outside)) == "violated"
    result = certune.analyze(SERVO, [[1]], Poles(**inside), sign=-1)
    tighter = result.problem.with_goals(require=(Poles(**outside),))
    with pytest.raises(Rejection, match="inequality"):
        check_statement(replace(result, problem=tighter).statement())


def test_a_discrete_strip_is_about_the_angle():
    plant = certune.Plant([[0.6, -0.6], [0.6, 0.6]], [[1], [0]], [[1, 0]], dt=0.1)
    assert status(plant, [[0]], Poles(strip=7.9)) == "proved"  # π/4 in 0.1 s is 7.854
    assert status(plant, [[0]], Poles(strip=7.8)) == "violated"


@pytest.mark.parametrize("method", ["auto", "descriptor-pid", "ellipsoid"])
@pytest.mark.parametrize("region", [{"strip": 1.0}, {"lmi": ellipse(-2, 1.8, 1.0)}])
def test_methods_design_for_them(method, region):
    plant = certune.Plant([[0, 1], [-K, 0]], [[0], [1]], np.eye(2))
    result = certune.design(plant, require=Poles(decay=0.3, **region), method=method)
    assert result.proved
    for k in np.linspace(2, 5, 7):
        poles = np.roots([1, -result.gains.D[0, 1], k - result.gains.D[0, 0]])
        across = ((poles.real + 2) / 1.8) ** 2 * ("lmi" in region)
        assert (across + poles.imag**2).max() < 1


def test_a_minimized_strip_is_a_ratio():
    problem = certune.Problem(SERVO, certune.Gain(sign=-1), Poles(strip=4), initial=[[1]])
    (found, *_) = certune.analyze(problem).goals
    assert found.worst == pytest.approx(0.5)
    assert 0.5 < found.bound < 0.51


def test_only_poles_in_the_band_count():
    """A resonance at 30 rad/s with a damping of 0.01, and a slow pole, lie outside the loop."""
    A = np.diag([0, 0, 0, 0, -0.01]).astype(object)
    A[0, 1], A[1, 0], A[1, 1], A[2, 3], A[3, 2], A[3, 3] = 1, -K, -2, 1, -900, -0.6
    plant = certune.Plant(A.tolist(), np.ones((5, 1)), np.ones((1, 5)))
    assert status(plant, [[0]], Poles(damping=0.4, decay=0.9, band=(0.1, 20))) == "proved"
    assert status(plant, [[0]], Poles(damping=0.46, band=(0.1, 20))) == "violated"  # 1/√5
    assert status(plant, [[0]], Poles(damping=0.46, band=(0.1, 2.1))) == "proved"
    assert status(plant, [[0]], Poles(damping=0.4, band=(0.1, 31))) == "violated"
    assert status(plant, [[0]], Poles(decay=0.9, band=(0, 20))) == "violated"


def test_a_design_leaves_poles_outside_the_band_alone():
    plant = certune.Plant([[0, 0], [0, -0.01]], [[1], [0]], [[1, 0]])
    gain = certune.Gain(sign=-1, bounds={"D": [0.2, 10]})
    result = certune.design(plant, gain, require=Poles(decay=2, band=(0.1, np.inf)))
    assert result.proved
    assert result.gains.D[0, 0] > 2


def test_open_gives_the_poles_of_the_loops_that_remain():
    """The inner loop's pole is at −1 − 4k. The outer one's integrators are then in no loop."""
    cascade = certune.connect({
        "outer": Block(certune.PID("pi"), "r - position", "demand", initial={"Kp": 1, "Ki": 0.1}),
        "inner": Block(certune.Gain(), "demand - speed", "u", initial=[[4]]),
        "motor": Block(K / (s + 1), "u", "speed"),
        "load": Block(1 / s, "speed", "position"),
    }, inputs=["r"])  # fmt: skip
    result = certune.analyze(cascade, None, Poles(decay=8.5, open="demand"))
    assert result.proved
    assert result.goals[0].worst == pytest.approx(-0.5)
    assert certune.analyze(cascade, None, Poles(decay=9.5, open="demand")).status == "violated"


@pytest.mark.parametrize("plant", [K / (s + 1) ** 2, 0.1 * K / (z - 0.5)], ids=["s", "z"])
def test_a_controller_with_integral_action_can_be_stable(plant):
    goals = [certune.StableController(), certune.Sensitivity(max=1.5)]
    assert certune.design(plant, certune.PID("pi"), require=goals).proved
    pid = {"Kp": 0.2, "Ki": 0.05, "Kd": 0.01, "filter": 0.5}
    assert certune.analyze(plant, pid, certune.StableController()).proved


def test_only_its_integrator_is_exempt():
    def with_pole(pole):
        controller = {"A": [[0, 0], [0, pole]], "B": [[1], [1]], "C": [[0.1, 3]], "D": [[1]]}
        return status(K / (s + 1), controller, certune.StableController())

    assert (with_pole(-0.1), with_pole(0.1)) == ("proved", "violated")


@pytest.mark.parametrize(
    ("lmi", "cause"),
    [
        ({"X": 1}, "'Y' is missing"),
        ({"X": [[1, 2], [0, 1]], "Y": np.eye(2)}, "symmetric"),
        ({"X": np.eye(2), "Y": np.eye(3)}, "lmi.Y"),
    ],
)
def test_wrong_matrices_are_refused(lmi, cause):
    with pytest.raises(InputError, match=cause):
        Poles(lmi=lmi)
