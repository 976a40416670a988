"""What is proved is what was asked, where features meet. Each value is worked out by hand."""

import control
import numpy as np
import pytest

import certune
from certune import PID, PID2, Block, InputError, Parameter, Tunable, connect, exp, s, z

QUICK = {"jobs": 1, "time_limit": 120}
LAG = 1 / (s + 1) ** 3
PI = {"Kp": 1, "Ki": 0.3}


def single_loop(plant=LAG, structure=None, **signals):
    control = Block(structure or PID("pi"), "r - y", "u", name="control")
    return connect([Block(plant, "u", "y"), control], "r", signals)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (certune.DiskMargin(at="e", gain_db=20), "e is in no feedback loop"),
        (certune.StepTracking(reference=1 / (s + 1), at="e"), "e is in no feedback loop"),
        (certune.ControlEffort(at="e"), "e is in no feedback loop"),
        (certune.Sensitivity(at="u", open="y"), "no feedback loop while y is open"),
        (certune.Sensitivity(at="y", open="y"), "both at and open"),
        (certune.Hinf(inputs="r", outputs="y", open="e"), "no block or sum reads e"),
    ],
)
def test_a_cut_that_measures_nothing_is_refused(goal, words):
    with pytest.raises(InputError, match=words):
        certune.analyze(single_loop(e="r - y"), PI, goal, **QUICK)


@pytest.mark.parametrize(("x", "dt"), [(s, None), (z - 1, 1)])
def test_an_integrating_weight_ignores_an_integrator_beyond_the_opening(x, dt):
    """The inner loop gain is 0.5/x, so S · 0.1/x = 0.1/(x + 0.5)."""
    blocks = [
        Block(0.5 / (x + 0.5), "u", "speed"),
        Block(1 / x, "speed", "position"),
        Block(PID("pi"), "wanted - speed", "u", name="inner"),
        Block(PID("p"), "r - position", "wanted", name="outer"),
    ]
    gains = {"inner": {"Kp": 1, "Ki": 0.5}, "outer": {"Kp": 0.1}}
    goal = certune.MinLoopGain(shape=0.1 / x, at="speed", open="position")
    result = certune.analyze(connect(blocks, "r", dt=dt), gains, goal, **QUICK)
    assert result.proved
    assert result.goals[0].worst == pytest.approx(0.2, rel=1e-6)
    assert "with position open" in str(result)


def test_an_opened_loop_that_is_unstable_is_not_called_the_loop():
    goal = certune.Hinf(inputs="u", outputs="y", open="y")
    result = certune.analyze(single_loop(1 / (s - 1)), {"Kp": 3, "Ki": 1}, goal, **QUICK)
    assert "with y open, is not stable" in result.message


def test_a_margin_holds_a_goal_to_its_default_limit():
    plant = Parameter("k", 0.9, 1.1) * LAG
    result = certune.margin(plant, PI, certune.Tracking(bandwidth=50), gap=0.05, **QUICK)
    assert result.status == "violated"
    result = certune.margin(plant, PI, certune.Sensitivity(), gap=0.05, **QUICK)
    assert "has no part in a margin: sensitivity" in result.message


def test_a_designed_margin_takes_its_sign_and_its_tolerance():
    """The pole a − K (1 ± 0.5) with K ≤ 4 is stable up to a = 2."""
    plant = certune.Plant([[Parameter("a", -1, 1)]], [[1]], [[1]])
    options = {"sign": -1, "tolerance": {"relative": 0.5}, "gap": 0.01}
    result = certune.margin(plant, certune.Gain(max_gain=4), design=True, **options, **QUICK)
    assert result.gains.sign == -1
    assert 1.9 < result.margin.proved <= 2


def test_a_margin_names_what_it_scales():
    plant = certune.Plant([[Parameter("a", -1, 1)]], [[Parameter("b", 1, 2)]], [[1]])
    result = certune.margin(plant, [[-3]], vary="a", gap=0.01, **QUICK)
    assert "with only a scaled by 2.9" in certune.verify(result).message


def test_a_margin_on_tolerances_names_their_blocks():
    blocks = [
        Block(LAG, "u", "y"),
        Block(PID("p", tolerance={"relative": 0.1}), "r - y", "v", name="first"),
        Block(PID("p"), "v", "u", name="second"),
    ]
    gains = {"first": {"Kp": 5}, "second": {"Kp": 1}}  # the loop is stable up to a gain of 8
    result = certune.margin(connect(blocks, "r"), gains, gap=0.01, **QUICK)
    assert "any relative error in first of up to 0.59" in result.message
    with pytest.raises(InputError, match="both have a tolerance"):
        certune.analyze(connect(blocks, "r"), gains, tolerance={"relative": 0.01}, **QUICK)


def test_a_parameter_cannot_pass_for_the_rounding():
    plant = Parameter("rounding", 1, 2) * LAG
    with pytest.raises(InputError, match="two meanings"):
        certune.analyze(plant, PI, rounding=True, **QUICK)


def test_a_tolerance_covers_the_weight_on_the_setpoint():
    """At infinite frequency u = Kp b r, which is its peak here."""
    structure = PID2("p", tolerance={"coefficients": 0.1})
    loop = connect([Block(1 / (s + 1), "u", "y"), Block(structure, ["r", "y"], "u", name="c")], "r")
    goal = certune.Hinf(inputs="r", outputs="u")
    result = certune.analyze(loop, {"c": {"Kp": 1}, "c_b": 1}, goal, **QUICK)
    assert result.goals[0].worst == pytest.approx(1.21, rel=1e-6)


def test_a_tolerance_on_a_transfer_function_is_in_num_and_den():
    """(s + 1)/(s + 1) has C = 0, but its steady-state gain can reach 1.1/0.9."""
    structure = certune.TransferFunction(1, 1, tolerance={"coefficients": 0.1})
    loop = connect([Block(structure, "r", "u", name="c")], "r")
    gains = {"A": -1, "B": 1, "C": 0, "D": 1}
    result = certune.analyze(loop, gains, certune.Hinf(outputs="u"), **QUICK)
    assert result.proved
    assert result.goals[0].worst == pytest.approx(1.1 / 0.9, rel=1e-6)


def test_a_number_weighs_the_outputs_under_mu():
    """μ of one loop is the peak of |w S| + |0.2 T|, which is 0.5 · 1/2 + 0.2 · 1/2 here."""
    blocks = [
        Block(1, "u + mismatch + d", "y"),
        Block(certune.Uncertain(0.2), "u", "mismatch"),
        Block(-1, "y", "u"),
    ]
    goal = certune.Hinf(outputs="y", weight=0.5, mu=True)
    result = certune.analyze(connect(blocks, "d"), {}, goal, **QUICK)
    assert result.goals[0].worst == pytest.approx(0.35, rel=1e-4)
    assert "as μ" in certune.results.summary.goal_rows(result)[0][-1]


def test_a_disk_margin_in_a_band_promises_no_decibels():
    result = certune.analyze(LAG, {"Kp": 3, "Ki": 1}, certune.DiskMargin(band=(10, 20)), **QUICK)
    assert "dB" not in str(result)
    assert "from 10 to 20 rad/s only" in str(result)


def test_one_pade_order_serves_every_delay():
    """A delay and its model cancel, whichever of the two states the order."""
    process = certune.Plant.from_system(exp(-s) / (s + 1), pade=6)
    blocks = [Block(process, "r", "y"), Block(exp(-s) / (s + 1), "r", "model")]
    loop = connect([*blocks, Block(1 / (s + 1), "r", "lag")], "r", {"e": "y - model + 0.01*lag"})
    row = certune.analyze(loop, {}, certune.H2(outputs="e"), **QUICK).goals[0]
    assert (row.pade, row.worst) == (None, pytest.approx(0.01 / np.sqrt(2), rel=1e-4))
    assert loop.pade == 6


def test_a_hold_is_refused_and_not_called_unstable():
    with pytest.raises(InputError, match="cancels between its delays"):
        certune.Plant.from_system((1 - exp(-0.1 * s)) / (0.1 * s) / (s + 1))
    assert certune.Plant.from_system((2 - exp(-0.1 * s)) / s).sizes["x"] == 1


def test_listed_models_are_said_to_be_all_that_is_covered():
    plant = certune.Plant.from_vertices([LAG, 2 / (s + 1)], hull=False)
    assert "not the plants between them" in certune.analyze(plant, PI, **QUICK).message


def test_keys_without_effect_are_named(caplog):
    blocks = [
        Block(LAG, "u", "y"),
        Block(PID("pi", filter=0.1), "r - y", "u", name="control"),
        Block(Tunable("gain", start=1), "y", "shown"),
    ]
    loop = connect(blocks, "r", parameters=[Parameter("k", 1, 2)])
    certune.analyze(loop, {"control": PI}, certune.Sensitivity(at="y", mu=True), **QUICK)
    stray = connect([*blocks, Block(certune.Uncertain(0.1), "u", "mismatch")], "r")
    certune.analyze(stray, {"control": PI}, **QUICK)
    for words in ("parameter k has", "filter of control has", "mu has", "block mismatch has"):
        assert f"{words} no effect" in caplog.text


def test_a_goal_that_nothing_reaches_is_named(caplog):
    certune.analyze(single_loop(e="r - y"), PI, certune.Hinf(inputs="e", outputs="y"), **QUICK)
    assert "e does not reach y" in caplog.text


def test_a_delay_may_start_at_zero():
    """With L = K exp(−s L)/s, the loop is stable just while K L < π/2."""
    plant = exp(-Parameter("L", 0, 1) * s) / s
    assert certune.analyze(plant, {"Kp": 1.5}, **QUICK).proved
    assert certune.analyze(plant, {"Kp": 1.6}, **QUICK).status == "violated"
    result = certune.margin(plant, {"Kp": 1}, gap=0.01, **QUICK)
    assert "A larger factor takes a delay or a denominator to zero" in result.message
    with pytest.raises(InputError, match="a little above zero"):
        certune.analyze(plant, {"Kp": 1}, certune.Poles(damping=0.1), **QUICK)


def test_a_delay_of_zero_does_not_hide_a_neutral_loop():
    """With no delay the pole is at −1.6, but any delay at all makes the loop unstable."""
    plant = exp(-Parameter("L", 0, 1) * s) * (s + 2) / (s + 1)
    assert certune.analyze(plant, {"Kp": 1.5}, **QUICK).status == "violated"


@pytest.mark.parametrize(
    "delay",
    [Parameter("L", -0.01, 1), 1 - 5 * Parameter("x", 0, 1, 0) * (1 - Parameter("x", 0, 1, 0))],
)
def test_a_delay_that_can_be_negative_is_refused(delay):
    with pytest.raises(InputError, match="negative"):
        certune.Plant.from_system(exp(-delay * s) / s)


@pytest.mark.parametrize("late", [1, exp(-0.01 * s)])
def test_each_tuned_block_must_be_stable_by_itself(late):
    """The second block holds the first one's pole at 1 − 3, which does not make that stable."""
    first = Block(late / (s + Tunable("a", start=-1)), "r - v", "u", name="first")
    loop = connect([first, Block(certune.Gain(), "u", "v", name="second")], "r")
    assert certune.analyze(loop, {"second": 3}, **QUICK).proved
    result = certune.analyze(loop, {"second": 3}, certune.StableController(), **QUICK)
    assert result.status == "violated"


def test_a_system_that_rounding_would_change_stays_out_of_expressions():
    slow = control.ss(-np.diag(np.arange(1.0, 7)), np.ones((6, 1)), np.ones((1, 6)), 0)
    assert certune.Plant.from_system(exp(-s) * slow).sizes["x"] == 6
    assert certune.Plant.from_system(slow.sample(0.1) / z).sizes["x"] == 7
    with pytest.raises(InputError, match="because of rounding"):
        slow.sample(0.001) / z


@pytest.mark.parametrize(("x", "dt", "pole"), [(s, 0, -0.5), (z - 1, 0.1, 0.5)])
def test_a_controller_may_be_an_expression(x, dt, pole):
    """The loop gain is 0.5/x, and the plant's own pole at x = −0.8 cancels."""
    plant = certune.Plant.from_system(1 / (x + 0.8), dt=dt)
    result = certune.analyze(plant, 0.5 + 0.4 / x, certune.Abscissa(), sign=-1, **QUICK)
    assert result.goals[0].worst == pytest.approx(pole)
    with pytest.raises(InputError, match="depends on k"):
        certune.analyze(plant, Parameter("k", 1, 2) / x, **QUICK)


def test_h2_with_a_true_delay_is_infinite_only_with_a_direct_path():
    def h2(system):
        loop = connect([Block(system, "w", "z")], "w")
        return certune.analyze(loop, {}, certune.H2(outputs="z"), **QUICK)

    assert h2(exp(-s) / (s + 1) + 1 / (s + 1)).goals[0].worst == pytest.approx(
        np.sqrt(1 + np.exp(-1)), rel=1e-4
    )
    assert h2(exp(-s) * s / (s + 1)).status == "violated"
