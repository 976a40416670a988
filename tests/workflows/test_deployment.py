"""Gains that someone can deploy, and the figures that say whether they can."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import designed, problem

import certune
from certune.measures import peak
from certune.runtime import Run
from certune.search.merit import Merit, Stage
from certune.search.search import Search
from certune.search.starts import start
from certune.systems import peaks

CHAIN = [[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0], [0], [1]], np.eye(3)


@pytest.mark.parametrize(
    ("name", "level"),
    [("boost-converter", 0.51), ("fast-sampling", 0.834), ("motor-slow-weight", 4.468)],
)
def test_problems_from_public_reports(name, level):
    result = designed(f"reports/{name}")
    assert result.proved
    assert result.goals[0].bound <= level


def test_a_peak_that_slicot_misses():
    goal = certune.analyze(problem("reports/boost-converter-peak"), jobs=1).goals[0]
    assert (goal.worst, goal.frequency) == pytest.approx((0.766776, 1.026e6), rel=1e-3)
    assert goal.bound < 0.767


def test_gains_have_few_digits_and_a_filter_is_no_faster_than_it_pays():
    gains = designed("reports/boost-converter").gains
    numbers = [gains.Kp.item(), gains.Ki.item(), gains.Kd.item(), gains.filter]
    assert numbers == [float(f"{number:.6g}") for number in numbers]
    assert gains.filter > 1e-7


def test_a_gain_is_tamed_where_the_optimum_is_at_infinity():
    """The norm is 1 + 1/(1 + k), so 0.1% of it is worth k = 1000."""
    plant = certune.Plant(-1, 1, 1, Bw=1, Cz=1, Dzw=1)
    result = certune.design(plant, minimize=certune.Hinf(), jobs=1)
    assert result.goals[0].worst < 1.001
    assert result.implementation.high_frequency_gain < 1400
    assert "Set max_gain" in result.message


def test_the_survived_error_against_routh():
    """s³ + a s² + b s + c is stable while a b > c."""
    a, b, c = 2.0, 2.0, 3.9
    result = certune.analyze(CHAIN, [[-c, -b, -a]], jobs=1)
    exact = min(np.roots([a * b, -2 * a * b - c, a * b - c]))
    assert 0.9 * exact < result.implementation.coefficient_error <= exact
    assert "fragile" not in result.message
    assert "tolerance = { coefficients" in certune.analyze(CHAIN, [[-3.999, -b, -a]]).message


def test_a_pid_with_a_needlessly_fast_filter_and_mixed_signs(tmp_path):
    gains = {"Kp": 2, "Ki": 1, "Kd": -0.1, "filter": 1e-6}
    result = certune.analyze(1 / (certune.s + 1) ** 2, gains, jobs=1)
    figures = result.implementation
    assert (figures.high_frequency_gain, figures.fastest_pole) == pytest.approx((1e5 - 2, 1e6))
    assert "bounds = { filter" in result.message
    assert "mixed signs" in result.message
    assert "fastest pole 1e+06 rad/s" in str(result)
    certune.save_result(result, tmp_path / "result.json")
    assert certune.load_result(tmp_path / "result.json").implementation == figures


def test_a_feasible_start_is_kept_when_the_search_does_worse(monkeypatch):
    plant = certune.Plant(-1, 1, 1, Bw=1, Cz=[[1], [0]], Dzu=[[0], [1]])
    given = certune.Problem(plant, minimize=certune.Hinf(), initial=-0.9)
    poor = given.read_controller(-0.1)
    monkeypatch.setattr(Search, "answer", lambda *_: poor)
    result = certune.design(given, jobs=1)
    assert (result.status, result.gains.D.item()) == ("proved", -0.9)
    assert "nothing better than controller.initial" in result.message


def test_a_peak_that_the_search_misses_comes_back_from_the_refutation(monkeypatch):
    """The search is left with its lowest and highest frequency alone."""

    def no_frequencies(poles):
        return np.zeros((len(poles), 1))

    plant = certune.Plant([[0, 1], [-1, -0.02]], [[0], [1]], [[0, 1]], Bw=[[0], [1]], Cz=[[1, 0]])
    blind = SimpleNamespace(**vars(peaks) | {"frequencies_near": no_frequencies})
    monkeypatch.setattr(peak, "peaks", blind)
    result = certune.design(plant, certune.Gain(max_gain=1), certune.Hinf(), jobs=1)
    damping = 1.02 / 2
    assert result.goals[0].worst == pytest.approx(0.5 / damping / (1 - damping**2) ** 0.5, rel=5e-3)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_lqg_start_is_near_the_full_order_optimum(dt):
    A = np.array([[0, 1], [1, -0.5]])
    matrices = {
        "Bw": [[0, 0], [1, 0]],
        "Cz": [[1, 0], [0, 0]],
        "Dzu": [[0], [1]],
        "Dyw": [[0, 0.5]],
    }
    plant = certune.Plant(np.eye(2) + dt * A if dt else A, [[0], [1]], [[1, 0]], dt=dt, **matrices)
    given = certune.Problem(plant, certune.StateSpace(2, sign=-1), certune.H2())
    sampled = Search.of(given, 1.0, Run()).scenarios()
    first = Merit(sampled, Stage.MINIMIZE).value(start(given, sampled, 2, Run().random()).point)
    best = certune.design(given, jobs=1, options={"effort": 0.1}).goals[0].worst
    assert 0.999 * best < np.exp(first) < 1.35 * best
