"""Run the code blocks of each tutorial in order, and check the figures that its text gives."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from matplotlib import pyplot

import certune
from certune.cli import main

TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"


def blocks(name):
    """Each block's language and code, and the file that the line before it names."""
    text = (TUTORIALS / name).read_text(encoding="utf-8")
    found = re.findall(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", text, flags=re.DOTALL)
    return [(language, code, file) for file, language, code in found]


@pytest.fixture
def follow(tmp_path, monkeypatch):
    def run(name):
        variables = {}
        for language, code, file in blocks(name):
            if language == "python":
                exec(code, variables)
            elif language == "toml":
                Path(file).write_text(code, encoding="utf-8")
            elif language == "sh":
                for line in code.splitlines():
                    assert main(shlex.split(line.removeprefix("certune "))) == 0, line
            elif shutil.which("cc"):
                flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only"]
                subprocess.run(["cc", *flags, "-x", language, "-"], input=code.encode(), check=True)
        return variables

    monkeypatch.chdir(tmp_path)
    yield run
    pyplot.close("all")


def test_pi_with_dead_time(follow):
    python = (code for language, code, _ in blocks("pi-with-dead-time.md") if language == "python")
    assert sum(bool(line) for code in python for line in code.splitlines()) <= 10
    result = follow("pi-with-dead-time.md")["result"]
    assert certune.verify(result)
    assert 1.59 < result.goals[1].worst <= result.goals[1].bound <= 1.6
    Kp, Ki = result.gains.Kp.item(), result.gains.Ki.item()
    assert (Kp, Kp / Ki) == pytest.approx((1.23, 5.8), rel=0.03)
    assert "<h2>Proved</h2>" in Path("pi.html").read_text(encoding="utf-8")
    assert "WARNING" not in Path("pi.c").read_text()


def test_decentralized_process(follow):
    variables = follow("decentralized-process.md")
    result = variables["result"]
    assert result.goals[0].bound == pytest.approx(1.40, rel=0.01)
    assert result.gains.Kp[0, 1] == result.gains.Kp[1, 0] == 0
    assert variables["margin"].proved


@pytest.mark.filterwarnings("ignore:connect.. is deprecated")  # inside control.augw
def test_mixed_sensitivity(follow):
    variables = follow("mixed-sensitivity.md")
    assert variables["result"].proved
    assert variables["norm"] < variables["result"].goals[0].bound < 0.71
    assert variables["shaped"].proved


def test_neglected_resonance(follow):
    found = follow("neglected-resonance.md")
    check, result, margin = found["check"], found["result"], found["room"].margin
    assert (check.status, found["delta"].nstates) == ("violated", 1)
    assert check.goals[0].pole == pytest.approx(0.82 + 4.7j, abs=0.05)
    assert certune.verify(result)
    assert (result.gains.Kp.item(), result.gains.Ki.item()) == pytest.approx((0.82, 0.27), rel=0.02)
    figures = [value for goal in result.goals for value in (goal.worst, goal.bound)]
    assert figures == pytest.approx([3.79, 3.80, 1.796, 1.8], rel=0.005)
    assert 1.9 < margin.proved < margin.fails < 1.96
    assert margin.sensitivity == pytest.approx({"input": 0.78, "gain": 0.22}, abs=0.01)
    assert found["actual"].proved
    assert found["actual"].goals[0].worst == pytest.approx(1.66, abs=0.01)
    assert "<h2>Proved</h2>" in Path("pid.html").read_text(encoding="utf-8")


def test_cascade(follow):
    ((_, code, _),) = blocks("cascade.md")
    assert len(code.splitlines()) <= 20
    variables = follow("cascade.md")
    assert variables["result"].proved
    assert max(goal.bound for goal in variables["result"].goals) < 0.76
    assert variables["response"].dcgain() == pytest.approx(1)


def test_specifications_in_time(follow):
    result = follow("specifications-in-time.md")["result"]
    assert certune.verify(result)
    settling, overshoot, voltage = result.goals[:3]
    assert settling.worst <= settling.bound < 1.08
    assert (overshoot.bound <= 0.1, voltage.bound <= 6) == (True, True)


def test_from_a_log(follow):
    result = follow("from-a-log.md")["result"]
    Kp, Ki = result.gains.Kp.item(), result.gains.Ki.item()
    assert result.proved
    assert (Kp, Kp / Ki) == pytest.approx((0.59, 50), rel=0.02)
    assert "void loop_step(" in Path("loop.c").read_text()


def test_sampled(follow):
    result = follow("sampled.md")["result"]
    assert (result.proved, result.controller.dt) == (True, 1e-4)
    assert result.goals[0].bound < 1.29


def test_scheduled(follow):
    variables = follow("scheduled.md")
    assert variables["result"].proved
    assert variables["result"].goals[0].bound == pytest.approx(4.4, rel=0.02)
    assert variables["half_full"].nstates == 1
