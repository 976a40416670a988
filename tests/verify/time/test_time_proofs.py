"""Goals in time on loops with known responses, and edits of their proofs."""

import math

import numpy as np
import pytest
from support import designed, document, problem

import certune
from certune import Parameter, exp, s, z
from certune.io.formats.result_file import read_result
from certune.model.diagram.loop import closed_loop
from certune.verify.proofs import check_goal
from certune.verify.rejection import Rejection

k = Parameter("k", 0.8, 1.25)
RESONANT = math.exp(-math.pi / 2)  # the overshoot of 1.25/(s² + s + 1.25)
KNOWN = {
    "overshoot": (k / (s**2 + s), certune.Overshoot(), RESONANT),
    "rise": (k / s, certune.RiseTime(), math.log(9) / 0.8),
    "settling": (k / s, certune.SettlingTime(), math.log(50) / 0.8),
    "impulse": (k / s, certune.Peak(signal="impulse", size=2), 2.5),
    "ramp": (k / s, certune.Peak(signal="ramp", outputs="e"), 1.25),
    "delay": (k * exp(-0.2 * s) / s, certune.IAE(), 1.25),
    "discrete": (certune.Plant.from_system(k / 2 / (z - 1), dt=0.1), certune.SettlingTime(), 0.7),
    "listed": (certune.Plant.from_vertices([0.8 / s, 2 / s], hull=False), certune.IAE(), 1.25),
    "polytope": ([0.8 / s, 2 / s], certune.IAE(), 1.25),
    "where": (k / s, certune.IAE(where={"k": [1, 1.25]}), 1),
    # The error of exp(−s) T from exp(−s)/(s + 1) has the energy 1/12, and that of the model 3/2.
    "late reference": (
        None,
        certune.StepTracking(reference=exp(-s) / (s + 1), inputs="r", outputs="y"),
        18**-0.5,
    ),
}


@pytest.mark.parametrize("case", KNOWN)
def test_the_bound_is_just_above_the_known_value(case):
    plant, goal, value = KNOWN[case]
    late = certune.connect([certune.Block(2 * exp(-s) / (s + 2), "r", "y")], "r")
    result = certune.analyze(plant or late, {"Kp": 1} if plant else {}, goal, jobs=1)
    assert result.proved, result.message
    assert result.goals[0].worst == pytest.approx(value, rel=1e-3)
    assert value * (1 - 1e-9) <= result.goals[0].bound <= 1.02 * value + 0.001
    assert certune.verify(read_result(document(result)))


def test_an_uncertain_block_widens_the_bound():
    plant = certune.Plant.from_system(
        1 / (s + 1), uncertainty=certune.Uncertain(0.2 * s / (s + 5), at="input")
    )
    unproved = certune.analyze(plant, {"Kp": 1}, certune.Peak(), jobs=1)
    assert "does not reject an uncertain block's output at rest" in unproved.message
    row = certune.analyze(plant, {"Kp": 1, "Ki": 1}, certune.Peak(), jobs=1).goals[0]
    assert 1 <= row.worst <= row.bound < 1.1


def test_a_design_and_edits_of_its_proof():
    result = designed("time/lag-iae")
    assert result.goals[0].bound < 0.575
    for edit in (
        lambda d: d["goals"][0].update(bound=0.995 * d["goals"][0]["worst"]),
        lambda d: d["certificate"]["goals"][0].update(decay=50),
        lambda d: d["certificate"]["goals"][0].update(transients=[]),
        lambda d: d["certificate"]["goals"][0]["transients"][0].update(tree=None),
    ):
        edit(stored := document(result))
        assert not certune.verify(read_result(stored))
    loop = closed_loop(result.problem, result.problem.minimize[0], result.gains)
    with pytest.raises(Rejection, match="a goal in time has a proof of another kind"):
        check_goal(loop, 1.0, result.certificate.goals[1])


def test_the_step_plot_has_the_tube_around_the_plants_and_the_limit():
    result = certune.analyze(k / (s**2 + s), {"Kp": 1}, certune.Overshoot(max=0.25), jobs=1)
    lines = certune.plot_step(result).axes[0].get_lines()
    worst, asked = (next(e for e in lines if e.get_label() == n) for n in ("worst case", "asked"))
    low, high = (each.get_ydata() for each in lines[-2:])
    assert np.all((low - 1e-4 <= worst.get_ydata()) & (worst.get_ydata() <= high + 1e-4))
    assert high.max() < asked.get_ydata()[0] == pytest.approx(1.25)


def test_a_limit_is_proved_where_rounding_in_the_tail_would_hide_it():
    given = problem("time/two-mass-benchmark")
    controller = {
        "A": [[0, 1, 0], [0, 0, 1], [-16.08456778, -17.52992822, -4.088226516]],
        "B": [[0], [0], [1]],
        "C": [[-117.3150205, -121.5321241, -41.80949078]],
        "D": [[7.351570157]],
    }
    result = certune.analyze(given.plant, {"control": controller}, given.require[1], jobs=1)
    assert result.proved
    assert result.goals[0].worst == pytest.approx(0.992, abs=1e-3)
