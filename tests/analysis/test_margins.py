"""Margins, and how conservative each published test is."""

import pytest
from support import assert_proved, problem

import certune
from certune import Parameter, Plant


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
