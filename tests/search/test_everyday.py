"""Positioning axes, on which random starts end at the wrong gains."""

import re

import pytest
from support import PROBLEMS, problem

import certune


@pytest.mark.parametrize(("name", "seed"), [("stage-si", 0), ("gantry", 1), ("belt-axis", 2)])
def test_an_ordinary_pid_is_found(name, seed):
    header = (PROBLEMS / "everyday" / f"{name}.toml").read_text(encoding="utf-8")
    attainable = float(re.search(r"Attainable: ([\d.e-]*\d)", header)[1])
    result = certune.design(problem(f"everyday/{name}"), seed=seed, jobs=1)
    assert result.proved
    assert result.goals[0].bound <= attainable
