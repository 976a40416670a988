"""The search with true delays, bands and uncertain blocks."""

import math
from dataclasses import replace

import numpy as np
import pytest
import support
from scipy.optimize import minimize
from scipy.special import lambertw

import certune
from certune.analysis.worst_case.refute import refute
from certune.io.formats.problem_file import read_problem
from certune.measures import peak
from certune.numerics import smooth_mu
from certune.search.merit import Merit, Stage
from certune.search.scenarios import Scenarios
from certune.search.space import Space
from certune.search.starts import start
from certune.search.terms import Trial
from certune.workflows.settings import start_run

COUPLED = [["1/(s + 1)", "0.4/(s^2 + 0.5*s + 2)"], ["-0.5/(2*s + 1)", "2/(s + 3)"]]
DELAYED = [[f"exp(-{1 + i + 2 * j}*s)*{COUPLED[i][j]}" for j in (0, 1)] for i in (0, 1)]
SAMPLED = [["0.3/(z - 0.7)", "0.1/(z^2 - z + 0.5)"], ["-0.1/(z - 0.8)", "0.4/(z - 0.4)"]]
DIAGONAL = [{"at": "input", "weight": 0.3, "structure": "diagonal"}]
S, MARGIN = {"goal": "sensitivity"}, {"goal": "disk-margin"}
CASES = {
    "delays": ({"transfer": DELAYED}, S),
    "band": ({"transfer": COUPLED}, S | {"band": [0.1, 0.5]}),
    "discrete band": ({"transfer": SAMPLED, "dt": 0.1}, S | {"band": [0, 4]}),
    "disk margin": ({"transfer": COUPLED}, MARGIN),
    "disk margin under Δ": ({"transfer": DELAYED, "uncertainty": DIAGONAL}, MARGIN),
    "mu": ({"transfer": COUPLED, "uncertainty": DIAGONAL}, S | {"mu": True}),
    "worst gain": ({"transfer": COUPLED, "uncertainty": DIAGONAL}, S),
    "discrete worst gain": ({"transfer": SAMPLED, "dt": 0.1, "uncertainty": DIAGONAL}, S),
    "decay": ({"transfer": DELAYED}, {"goal": "abscissa"}),
}
PI = {"type": "pid", "terms": "pi"}


def stated(plant, controller, goal=None, require=()):
    document = {"plant": plant, "controller": controller, "require": list(require)}
    return read_problem(document | {"minimize": [goal] * bool(goal)}, None)


def sampled(problem):
    return replace(Scenarios.of(problem, Space.of(problem), [{}]), gain_limit=1e6)


@pytest.mark.parametrize("case", CASES)
def test_values_and_derivatives(case, monkeypatch):
    monkeypatch.setattr(peak, "_TOLERANCE", 1e-10)  # as differences need
    monkeypatch.setattr(smooth_mu, "_TOLERANCE", 1e-9)
    plant, goal = CASES[case]
    problem = stated(plant, PI, goal)
    Kp, Ki = np.array([[0.3, 0.1], [-0.05, 0.2]]), np.array([[0.2, 0.02], [0.03, 0.1]])
    controller = problem.read_controller({"Kp": Kp, "Ki": Ki / plant.get("dt", 1)})
    search = sampled(problem)
    [term], gain = search.objectives, search.space.wiring.gain(controller)
    direction = search.space.mask * gain * np.random.default_rng(0).normal(size=gain.shape)

    def at(step):
        trial, frequencies = Trial(gain + step * direction), []
        return [term.value(trial, math.inf, frequencies) for _ in range(2)][-1]

    with start_run(jobs=1) as run:
        worst = refute(problem, controller, run).cases[0].finding.value
    assert term.unscaled(at(0).value) == pytest.approx(worst, rel=2e-4)
    pieces, step = at(0).pieces(), 0.01
    # A peak may also be listed at its fixed frequency. The piece that follows it comes last.
    top = np.flatnonzero(pieces.values > pieces.values.max() - 1e-9)[-1]
    entries = direction[search.space.mask]
    below, here, above = (at(each).value for each in (-step, 0, step))
    slope = pieces.gradients[top] @ entries
    assert slope == pytest.approx((above - below) / (2 * step), rel=2e-3)
    if case != "decay":
        hessian = pieces.curvature(np.eye(len(pieces.values))[top], 1e-6)
        bend = (above - 2 * here + below) / step**2 + slope**2  # of the norm, not its logarithm
        assert entries @ hessian @ entries == pytest.approx(bend, rel=0.05)


@pytest.mark.parametrize("ceiling", [math.inf, -0.05, -0.5])
def test_a_required_worst_gain_is_judged_alike_under_any_ceiling(ceiling):
    """S = T = 1/2 at all frequencies, so μ with the limit as a weight is S/0.8 + 0.3 T."""
    plant = {"transfer": "(s + 1)/(s + 1.000001)", "uncertainty": DIAGONAL}
    search = sampled(stated(plant, {"sign": -1}, require=[S | {"max": 0.8}]))
    value = search.constraints[0].value(Trial(np.eye(1)), ceiling, []).value
    assert math.exp(value) == pytest.approx(1.002 * (0.5 / 0.8 + 0.15), rel=0.01)


def test_a_delay_can_be_tuned():
    """The tuned delay matches the true one, which leaves no error."""
    blocks = {
        name: {"transfer": f"exp(-{lag}*s)/(s + 1)^3", "inputs": ["r"], "outputs": [name]}
        for name, lag in (("y", 1.5), ("model", "tau"))
    }
    document = {
        "tunable": {"tau": {"range": [1, 3]}},
        "diagram": {"inputs": ["r"], "signals": {"e": "y - model"}},
        "blocks": blocks,
        "require": [{"goal": "hinf", "inputs": ["r"], "outputs": ["e"], "max": 0.005}],
    }
    result = certune.design(read_problem(document, None), **support.QUICK)
    assert result.proved
    assert result.tunable["tau"] == pytest.approx(1.5, abs=0.014)


@pytest.mark.parametrize(("lag", "gain"), [(20, 0.012), (20, -0.012), (60, -0.012), (60, 0.0015)])
def test_a_resonance_behind_a_long_delay_is_judged_by_its_true_phase(lag, gain):
    """s² + 0.002 s + 1 + k exp(−s lag) = 0 moves the pole at j by about ``j k exp(−j lag)/2``."""
    problem = stated({"transfer": f"exp(-{lag}*s)/(s^2 + 0.002*s + 1)"}, {"sign": -1}, S)
    search, unstable = sampled(problem), gain * math.sin(lag) / 2 > 0.001
    assert (Merit(search, Stage.STABILIZE).value(np.array([gain])) > 0) == unstable
    assert (Merit(search, Stage.MINIMIZE).value(np.array([gain])) == math.inf) == unstable


def test_the_fastest_decay_of_a_delayed_integrator():
    """s + k exp(−s) has its double root at −1 for k = 1/e."""
    problem = stated({"transfer": "exp(-s)/s"}, {"sign": -1}, {"goal": "abscissa"})
    result = certune.design(problem, **support.QUICK)
    gain = result.controller.D.item()
    assert gain == pytest.approx(1 / math.e, rel=2e-3)
    assert result.proved
    assert lambertw(-gain).real <= result.goals[0].bound < -0.97


@pytest.mark.parametrize("is_mu", [True, False])
def test_a_pi_reaches_the_optimum_of_the_textbook_formula(is_mu):
    """For one loop, μ is |W S| + |V T|, and the worst gain is |W S|/(1 − |V T|)."""
    s = 1j * np.geomspace(1e-3, 1e2, 3000)

    def value(gains):
        loop = (gains[0] + gains[1] / s) * np.exp(-2 * s) / (3 * s + 1)
        nominal, robust = (
            abs((0.5 + 0.1 / s) / (1 + loop)),
            abs((s + 0.2) / (s / 2 + 1) / (1 + 1 / loop)),
        )
        return (nominal + robust if is_mu else nominal / np.maximum(1 - robust, 1e-9)).max()

    uncertainty = [{"at": "input", "weight": "(s + 0.2)/(s/2 + 1)"}]
    plant = {"transfer": "exp(-2*s)/(3*s + 1)", "uncertainty": uncertainty}
    goal = S | {"weight": "0.5 + 0.1/s", "mu": is_mu}
    result = certune.design(stated(plant, PI, goal), **support.QUICK)
    best = minimize(value, [0.5, 0.15], method="Nelder-Mead").fun
    reached = value([result.gains.Kp.item(), result.gains.Ki.item()])
    assert result.proved
    assert best * 0.999 < reached <= result.goals[0].bound < 1.01 * best


def test_a_design_does_not_exploit_the_pade_filter():
    result = certune.design(support.problem("claims/delayed-resonance"), **support.QUICK)
    K, s = result.gains, 1j * np.linspace(1e-4, 60, 200_000)
    pid = K.Kp.item() + K.Ki.item() / s + K.Kd.item() * s / (K.filter * s + 1)
    difference = 1 + pid * 25 * np.exp(-4 * s) / (s**2 + 0.5 * s + 25)
    assert result.proved
    assert 1.79 < (1 / abs(difference)).max() <= 1.8
    assert np.unwrap(np.angle(difference))[-1] == pytest.approx(0, abs=0.1)  # no encirclement
    assert result.goals[0].bound < 0.95


def test_the_widest_design_reaches_the_known_margin():
    """On 1/(s − 1), a gain k stands an additive Δ up to 1/‖K S‖, which is min(1, k − 1)/k."""
    plant = {"transfer": "1/(s - 1)", "uncertainty": [{"at": "additive", "weight": 0.25}]}
    result = certune.margin(stated(plant, {"sign": -1}), design=True, jobs=1, gap=0.01)
    assert result.controller.D.item() == pytest.approx(2, rel=0.03)
    assert 1.96 < result.margin.proved <= 2


@pytest.mark.parametrize("dt", [0, 0.1])
def test_an_lqg_start_has_the_integrator_that_a_slow_weight_asks_for(dt):
    transfer, weight = (
        ("0.1/(z - 0.9)", "0.01/(z - 0.999999)") if dt else ("1/(s + 1)", "0.1/(s + 1e-5)")
    )
    plant = {"transfer": transfer, "dt": dt, "uncertainty": [{"at": "input", "weight": 0.3}]}
    problem = stated(plant, {"type": "state-space", "order": 3}, S | {"weight": weight})
    search = sampled(problem)
    point = start(problem, search, 0, np.random.default_rng(0)).point
    assert Merit(search, Stage.MINIMIZE).value(point) < 0  # without feedback it is log 1e4
