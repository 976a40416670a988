"""What several test files need."""

import json
from functools import cache
from pathlib import Path

import oracle

import certune
from certune.io.formats.result_file import write_result

PROBLEMS = Path(__file__).parent / "problems"
QUICK = {"jobs": 1, "options": {"effort": 0.1}}


def problem(name):
    return certune.load_problem(PROBLEMS / f"{name}.toml")


@cache
def designed(name):
    return certune.design(problem(name), jobs=1)


def document(result):
    """A result as its file holds it."""
    return json.loads(json.dumps(write_result(result), allow_nan=False))


def assert_proved(result, gap=0.01):
    """Proved, within the gap, and confirmed by the independent oracle."""
    assert result.status == "proved", result.message
    assert oracle.broken_claims(document(result)) == []
    for spec, goal in zip(result.subject.goals, result.goals, strict=True):
        if spec.minimized:
            assert goal.worst <= goal.bound <= goal.worst + gap * abs(goal.worst)
