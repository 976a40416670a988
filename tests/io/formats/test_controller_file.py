"""Controllers from .mat and .npz files, in problem files and on the command line."""

import numpy as np
import pytest
import scipy.io
from matlab_files import cell, save, ss, tf, zpk

import certune
from certune import InputError, load_controller
from certune.cli import main

LAG = '[plant]\nnum = [1]\nden = [1, 1]\n[[require]]\ngoal = "sensitivity"\nmax = 2\n'
DIAGRAM = """
[parameters]
k = [1, 2]
[tunable]
a = { range = [5, 50], start = 10 }
[diagram]
inputs = ["r"]
[blocks.process]
file = "models.mat"
variable = "G"
inputs = ["k*u"]
outputs = ["y"]
[blocks.sensor]
transfer = "a/(s + a)"
inputs = ["y"]
outputs = ["measured"]
[blocks.control]
type = "state-space"
initial = { file = "models.mat", variable = "K" }
inputs = ["r - measured"]
outputs = ["u"]
[[require]]
goal = "sensitivity"
at = "y"
max = 3
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("models.mat", G=tf([[[0, 1]]], [[[1, 1]]]), K=zpk([[[-2]]], [[[0]]], 0.5), gain=3.0)
    return tmp_path


def test_from_the_problem_file_and_from_the_command_line(folder, capsys):
    start = '[controller.initial]\nfile = "models.mat"\nvariable = "K"\nsign = -1\n'
    (folder / "own.toml").write_text(LAG + start)
    (folder / "other.toml").write_text(LAG + "[controller]\nsign = -1\n")
    given = ["other.toml", "--controller", "models.mat", "--variable", "K"]
    for arguments in (["own.toml"], given):
        assert main(["analyze", *arguments, "-o", "result.json", "--jobs", "1"]) == 0
        assert "Read the controller K from models.mat: zpk in" in capsys.readouterr().out
        K = certune.load_result("result.json").feedback_controller
        assert K(1j) == pytest.approx(0.5 * (1j + 2) / 1j)
    assert main(["analyze", *given[:3]]) == 2
    assert "2 possible controllers: G (tf), K (zpk)" in capsys.readouterr().err
    assert main(["analyze", "own.toml", "--variable", "K"]) == 2


def test_the_commands_on_a_diagram_of_saved_blocks(folder, capsys):
    (folder / "loop.toml").write_text(DIAGRAM)
    assert main(["analyze", "loop.toml", "-o", "first.json", "--jobs", "1"]) == 0
    (folder / "loop.toml").write_text(DIAGRAM.replace("initial = {", "order = 1 # {"))
    assert main(["analyze", "loop.toml", "--jobs", "1"]) == 2
    again = ["loop.toml", "--controller", "first.json", "-o", "second.json", "--jobs", "1"]
    assert main(["analyze", *again]) == 0
    first, second = map(certune.load_result, ("first.json", "second.json"))
    assert second.goals[0].worst == first.goals[0].worst
    assert main(["export", "first.json", "-o", "tuned.mat"]) == 0
    assert main(["analyze", "loop.toml", "--controller", "tuned.mat", *again[3:]]) == 0
    assert certune.load_result("second.json").goals[0].worst == first.goals[0].worst
    assert main(["margin", *again, "--gap", "0.2"]) == 0
    assert main(["verify", "second.json"]) == 0
    assert "control" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["k.mat", "k.npz"])
@pytest.mark.parametrize("which", ["pi", "channel", "ideal", "discrete"])
def test_what_export_writes_is_read_back(which, name, request):
    result = request.getfixturevalue(which)
    certune.export(result, name)
    read = result.problem.read_controller(load_controller(name))
    np.testing.assert_equal(vars(read), vars(result.gains))


def test_a_sampled_export_is_not_taken_for_its_continuous_gains(pi):
    certune.export(pi, "k.mat", 0.1)
    assert "Kp" not in load_controller("k.mat")
    with pytest.raises(InputError, match="different sample times"):
        certune.analyze(pi.problem, load_controller("k.mat"))


def test_gains_in_a_workspace():
    scipy.io.savemat("k.mat", {"A": -1, "B": 1, "C": 1, "D": 0, "Kp": 2, "Ki": 3})
    assert load_controller("k.mat") == {"Kp": 2, "Ki": 3}
    assert load_controller("models.mat", "gain") == {"D": 3}


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (ss(-1, 1, 1, 0, on_inputs=1), "Move the delay"),
        (ss(-1, 1, 1, 0, e=2), "explicit"),
        (cell(ss(-1, 1, 1, 0)), "Pick one model"),
    ],
)
def test_refusals(value, cause):
    with pytest.raises(InputError, match=cause):
        load_controller(save("k.mat", K=value), "K")
