"""A result is a method's only if that method's own condition holds, and says where it started."""

import numpy as np
import pytest
import support

import certune
from certune import LQ, Parameter, Plant, Problem
from certune.io.formats.result_file import read_result
from certune.search.base import Proposal
from certune.search.method import Auto

# Stable for each constant t, by its triangular form, but not when it switches between the ends.
SWITCHED = [[[-1, 10], [0, -1]], [[-1, 0], [10, -1]]]
NOT_QUADRATIC = Plant.from_vertices(
    [{"A": A, "B": [[0], [0]], "C": [[1, 0]]} for A in SWITCHED], hull=False
)
SCALAR = Plant([[Parameter("a", 0.5, 1.0)]], [[1]], [[1]])


def test_a_good_start_is_not_credited_to_a_condition_that_it_fails():
    problem = Problem(NOT_QUADRATIC, initial=[[0]])
    assert certune.analyze(problem, jobs=1).proved
    result = certune.design(problem, method="vf-iteration", jobs=1)
    assert (result.status, result.method_bound) == ("not-found", None)
    assert "no result of this method" in result.message
    assert not certune.verify(result)


def test_a_margin_counts_only_the_runs_in_which_the_condition_held():
    # P ≤ 3 needs a ≤ (3² − 1)/(2·3), which is 7/3 times the range. The gain holds much further.
    problem = Problem(SCALAR, minimize=LQ(), initial=[[-3]])
    options = {"rho": 3, "iterations": 20}
    result = certune.margin(
        problem, design=True, method="vf-iteration", options=options, gap=0.01, jobs=1
    )
    assert result.proved
    assert result.method_bound == pytest.approx(7 / 3, rel=0.015)
    assert result.gains.D.item() == pytest.approx(-3, abs=0.1)
    assert result.start == "controller.initial"


def test_a_margin_is_not_found_if_the_condition_never_held():
    problem = Problem(SCALAR, minimize=LQ(), initial=[[-3]])
    result = certune.margin(problem, design=True, method="two-step", options={"gamma": 9}, jobs=1)
    assert (result.status, result.method_bound, result.gains) == ("not-found", None, None)


@pytest.mark.parametrize("method", ["spr-pair", "spr-pair:printed"])
def test_spr_pair_takes_its_own_step_from_the_default_searchs_gains(method, monkeypatch):
    monkeypatch.setattr(
        Auto, "propose", lambda _, problem, run: Proposal(problem.read_controller([[-7]]))
    )
    result = certune.design(Plant([[1]], [[1]], [[1]]), method=method, jobs=1)
    assert result.proved
    assert abs(result.gains.D.item() + 7) > 1e-3
    assert "'auto'" in result.start


@pytest.mark.parametrize(
    ("method", "initial", "start"),
    [
        ("auto", None, "random controllers"),
        ("linearization", None, "the Riccati matrix (28)"),
        ("henrion:printed", None, "X = A"),
        ("descriptor-pid", [[-2]], "controller.initial"),
        ("two-step", [[-2]], "none is needed, so controller.initial is not used"),
    ],
)
def test_the_start_is_named_in_print_and_in_the_file(method, initial, start):
    result = certune.design(SCALAR, minimize=LQ(), initial=initial, method=method, jobs=1)
    assert (result.method, result.start) == (method, start)
    assert f"start: {start}" in str(result)
    assert read_result(support.document(result)).start == start
    assert np.isfinite(result.goals[0].bound)
