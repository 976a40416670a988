"""What several test files need."""

import json
import time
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


def group_members(group):
    stats = (entry / "stat" for entry in Path("/proc").glob("[0-9]*"))
    members = []
    for stat in stats:
        try:
            state, _, owner = stat.read_text().rpartition(")")[2].split()[:3]
        except OSError:
            continue
        members += [stat] if int(owner) == group and state != "Z" else []
    return members


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False
