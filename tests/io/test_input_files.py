"""No output replaces a file that its problem was read from."""

import shutil

import numpy as np
import pytest
import scipy.io

import certune
from certune.cli import main

PROBLEM = """
plant = { file = "rig.mat", C = "sensor.csv" }
controller.initial.D = [[-1]]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    folder = tmp_path / "work"
    folder.mkdir()
    monkeypatch.chdir(folder)
    scipy.io.savemat("rig.mat", {"A": [[-1.0]], "B": [[1.0]]})
    np.savez("gain.npz", D=[[-2.0]])
    (folder / "sensor.csv").write_text("1\n")
    (folder / "rig.toml").write_text(PROBLEM)
    (folder / "link.mat").symlink_to("rig.mat")
    assert main(["analyze", "rig.toml", "-o", "rig.json", "--jobs", "1"]) == 0
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    "command",
    [
        "export rig.json -o rig.mat",
        "export rig.json -o link.mat",
        "report rig.json -o rig.toml",
        "design rig.toml -o sensor.csv",
        "margin rig.json -o sensor.csv",
        "analyze rig.toml --controller gain.npz -o gain.npz",
        "compare rig.toml --csv sensor.csv",
    ],
)
def test_a_command_refuses(folder, command, capsys):
    before = contents(folder)
    assert main(command.split()) == 2
    assert "would overwrite the problem" in capsys.readouterr().err
    assert contents(folder) == before


def test_a_result_remembers_after_an_edit_and_after_a_move(folder, tmp_path):
    shutil.copy("rig.json", tmp_path / "alone.json")
    assert main(["export", "../alone.json", "-o", "rig.mat"]) == 2
    copy = shutil.copytree(folder, tmp_path / "copy")
    scipy.io.savemat(copy / "rig.mat", {"A": [[-3.0]], "B": [[1.0]]})
    assert main(["export", "../copy/rig.json", "-o", "../copy/rig.mat"]) == 2
    assert main(["export", "rig.json", "-o", "controller.mat"]) == 0
    assert main(["export", "rig.json", "-o", "controller.mat"]) == 0


def test_python_refuses_too(folder):
    scipy.io.savemat("whole.mat", {"A": [[-1.0]], "B": [[1.0]], "C": [[1.0]]})
    blocks = [
        certune.Block(certune.load_plant("whole.mat"), "u", "y"),
        certune.Block(certune.Gain(), "-y", "u", initial=[[1]]),
    ]
    result = certune.analyze(certune.connect(blocks), jobs=1)
    for write in (certune.export, certune.save_result, certune.report):
        with pytest.raises(certune.InputError, match="would overwrite"):
            write(result, "whole.mat")
