"""A goal with `where` is measured and proved on a part of the set, and stability on all of it."""

from dataclasses import replace

import pytest
from support import document

import certune
from certune import InputError, Parameter, s
from certune.io.formats.result_file import read_result

K = Parameter("k", 1, 4)


def load(**keys):
    """Under Kp = 1 on k/(s + 1), its peak is k/(1 + k)."""
    return certune.LoadDisturbance(**keys)


@pytest.mark.parametrize(
    ("where", "worst"), [(None, 4 / 5), ({"k": 1}, 1 / 2), ({K: [1.5, 3]}, 3 / 4)]
)
def test_the_worst_case_is_that_of_the_part(where, worst):
    result = certune.analyze(K / (s + 1), {"Kp": 1}, load(where=where))
    assert result.proved
    assert result.goals[0].worst == pytest.approx(worst)
    assert worst <= result.goals[0].bound <= 1.011 * worst
    assert certune.verify(read_result(document(result)))


@pytest.mark.parametrize("hull", [True, False])
def test_some_of_the_listed_models(hull):
    plant = certune.Plant.from_vertices([(-1, gain, 1) for gain in (1, 4, 2)], hull=hull)
    result = certune.analyze(plant, [[1]], load(where={"model": [0, 2]}), sign=-1)
    assert result.proved
    assert result.goals[0].worst == pytest.approx(2 / 3)
    assert result.goals[0].bound < 0.68


def test_stability_is_still_asked_of_the_whole_set():
    result = certune.analyze(K / (s + 1) ** 3, {"Kp": 3}, load(where={"k": 1}))
    assert (result.status, result.goals[-1].at) == ("violated", {"k": 4})


def test_a_design_uses_the_room():
    """The gain must exceed 1 for the load at k = 1, and would have to exceed 1.75 at k = 4."""
    gain = certune.Gain(bounds={"D": [0, 1.2]}, sign=-1)
    assert certune.design(K / (s + 1), gain, require=load(max=0.5, where={"k": 1})).proved


def test_a_proof_for_a_part_is_none_for_more():
    result = certune.analyze(K / (s + 1), {"Kp": 1}, load(where={"k": [1, 2]}))
    wider = result.problem.with_goals((load(where={"k": [1, 3]}),))
    assert not certune.verify(replace(result, problem=wider))
    elsewhere = replace(result.goals[0], at={"k": 3.0})
    assert not certune.verify(replace(result, goals=(elsewhere, *result.goals[1:])))


def test_a_margin_scales_the_part_about_its_nominal_value():
    found = certune.margin(K / (s + 1), {"Kp": 1}, load(max=0.8, where={"k": [2, 3]})).margin
    assert found.proved == pytest.approx(3.5 / 1.5, rel=1e-2)  # where k = −1 is unstable
    found = certune.margin(K / (s + 1), {"Kp": 1}, load(max=7 / 9, where={"k": [2, 3]})).margin
    assert found.proved == pytest.approx(2, rel=1e-2)  # where k = 3.5


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ({"K": 1}, "not an uncertain parameter"),
        ({"k": [0, 2]}, "beyond the parameter's range"),
        ({"k": [3, 2]}, "empty"),
        ({"model": 0}, "not an uncertain parameter"),
        ("k = 1", "Give a table"),
    ],
)
def test_a_wrong_part_is_refused(where, cause):
    with pytest.raises(InputError, match=cause):
        certune.analyze(K / (s + 1), {"Kp": 1}, load(where=where))
