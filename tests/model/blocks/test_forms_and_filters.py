"""A PID's other forms, and filters in their natural numbers."""

import re

import pytest

import certune
from certune import Block, s

POINT = 0.7j


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (
            {"Kc": 2, "Ti": 4, "Td": 1, "N": 10},
            2 * (1 + 1 / (4 * POINT) + POINT / (POINT / 10 + 1)),
        ),
        ({"band": 50, "Ti": 4}, 2 * (1 + 1 / (4 * POINT))),
        (
            {"Kc": 2, "Ti": 4, "Td": 1, "N": 10, "form": "series"},
            2 * (1 + 1 / (4 * POINT)) * (POINT + 1) / (POINT / 10 + 1),
        ),
    ],
)
def test_each_form_is_taken_and_printed(given, expected):
    result = certune.analyze(1 / (s + 1) ** 2, given, jobs=1)
    assert result.controller(POINT) == pytest.approx(expected)
    line = re.search(rf"{given.get('form', 'standard')} form: (.*)", str(result))[1]
    printed = {key: float(value) for key, value in re.findall(r"(\w+) = ([\d.]+)", line)}
    assert all(printed[key] == given[key] for key in given.keys() - {"form"})


def test_forms_cannot_be_mixed():
    with pytest.raises(certune.InputError, match="mixes the forms"):
        certune.analyze(1 / (s + 1), {"Kc": 1, "Ki": 2})


def test_a_notch_finds_the_resonance_and_allows_a_faster_loop():
    def design(between):
        blocks = {
            "shaft": Block(100 / ((s + 1) * (s**2 + 0.2 * s + 100)), "u", "y"),
            "notch": Block(between, "v", "u"),
            "control": Block(certune.PID("pi"), "-y", "v"),
        }
        load = certune.LoadDisturbance(at="u", outputs="y", weight=1 / s)
        return certune.design(
            certune.connect(blocks), None, load, certune.Sensitivity(at="y", max=1.5), jobs=1
        )

    notched = design(certune.Notch(damping=0.7))
    assert 7 < notched.tunable["notch_frequency"] < 11
    assert notched.goals[0].bound < design(1).goals[0].worst / 2.1
