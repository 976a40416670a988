"""Margins, and how conservative each published test is."""

from dataclasses import replace

import pytest
from support import assert_proved, problem

import certune
from certune import Parameter, Plant
from certune.results.data import Margin
from certune.runtime import Run
from certune.workflows.analyze import analyze


def test_the_margin_is_bracketed():
    result = certune.margin(problem("four-state-open-loop"))
    assert_proved(result)
    assert 0.4615 <= result.margin.proved < result.margin.fails <= 0.4625
    assert result.margin.at["alpha"] == pytest.approx(result.margin.fails)


def test_the_published_tests_in_their_order_of_conservatism():
    quadratic, henrion, slack = (
        certune.margin(problem("four-state-open-loop"), test=test).margin.proved
        for test in ("quadratic", "henrion", "slack")
    )
    assert quadratic == pytest.approx(0.4279, abs=1e-4)
    assert slack == pytest.approx(0.4619, abs=2e-4)
    assert 0 < henrion <= slack


def test_a_test_that_cannot_prove_says_so():
    plant = Plant([[0, 1], [-Parameter("k", 0.2, 9), -0.2]], [0, 1], [1, 0])
    result = certune.analyze(plant, 0, test="quadratic")
    assert result.status == "unproved"
    assert "quadratic test is conservative" in result.message


def test_only_the_named_parameters_are_scaled_about_their_nominal_values():
    plant = Plant(Parameter("a", -4, -2, nominal=-2.5) + Parameter("b", 0, 1), 1, 1)
    assert certune.margin(plant, 0).margin.fails == pytest.approx(2, rel=1e-4)
    assert certune.margin(plant, 0, vary="a").margin.fails == pytest.approx(3, rel=1e-4)
    assert certune.margin(
        plant, 0, certune.Poles(decay=0.5), vary="a"
    ).margin.fails == pytest.approx(2, rel=1e-4)
    with pytest.raises(certune.InputError, match="not an uncertain parameter"):
        certune.margin(plant, 0, vary="c")


def test_vertices_are_scaled_about_their_mean():
    result = certune.margin(Plant.from_vertices([(-3, 1, 1), (-1, 1, 1)]), 0)
    assert_proved(result)
    assert (result.margin.proved, result.margin.fails) == pytest.approx((2, 2), rel=1e-3)


def test_a_margin_stops_short_of_a_vanishing_denominator():
    result = certune.margin(Plant(-1 / Parameter("m", 0.9, 1.1), 1, 1), 0)
    assert_proved(result)
    assert (round(result.margin.proved), result.margin.fails) == (10, None)


def test_an_unstable_nominal_loop_has_no_margin():
    result = certune.margin(Plant(Parameter("a", -1, 3), 1, 1), 0)
    assert (result.status, result.margin.proved, result.margin.fails) == ("violated", None, 0)


def test_redesign_reaches_the_best_known_margin():
    result = certune.margin(problem("four-state-full-feedback"), design=True, vary="alpha", jobs=1)
    assert_proved(result)
    assert 1.24 * result.margin.proved == pytest.approx(1.2459, abs=0.003)


def test_a_margin_for_listed_models_covers_every_smaller_factor():
    result = certune.margin(problem("claims/listed-models-margin"))
    assert_proved(result)
    # The determinant is w² − 0.128, where w = 1.4 − factor.
    assert result.margin.proved < 1.4 - 0.128**0.5 <= result.margin.fails
    assert result.margin.proved == pytest.approx(result.margin.fails, rel=1e-4)


def test_a_format_1_margin_is_rejected_if_a_smaller_factor_fails():
    listed = problem("claims/listed-models-margin")
    verdicts = []
    for factor in 1.01, 1024:
        result = analyze(listed.scaled(factor, nested=False), Run())
        stored = replace(result, problem=listed, margin=Margin(factor, None, nested=False))
        verdicts.append(certune.verify(stored))
    assert verdicts[0] and "Smaller factors are NOT covered" in verdicts[0].message
    assert not verdicts[1] and "smaller factor 1.0" in verdicts[1].message


def spinning(*speeds):
    """Models that are stable for w² > 0.128."""
    models = [([[-1, -w], [w, 0.128]], [[1], [0]], [[1, 0]]) for w in speeds]
    return Plant.from_vertices(models, hull=False)


def test_the_mean_of_listed_models_decides_no_verdict():
    assert certune.analyze(spinning(1, -1), 0).proved
    result = certune.margin(spinning(1, -1), 0)
    assert result.status == "unproved"
    assert "their mean does" in result.message
    result = certune.margin(spinning(0.5, -0.2), 0)
    assert (result.status, result.margin.at) == ("violated", {"model": 1})
    assert "between the listed models" in certune.margin(spinning(3, -1), 0).message
