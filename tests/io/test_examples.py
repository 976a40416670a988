from dataclasses import replace
from importlib import resources
from pathlib import Path

import pytest

import certune
from certune.cli import main
from certune.examples import example_names, example_text


def problem(name):
    with resources.as_file(resources.files("certune.examples") / f"{name}.toml") as path:
        return certune.load_problem(path)


@pytest.mark.parametrize("name", example_names())
def test_every_example_is_listed_documented_copied_and_loaded(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["example"]) == 0
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith(name + " "))
    assert line.endswith(".")
    assert f"`{name}`" in (Path(__file__).parents[2] / "docs/reports-and-export.md").read_text(
        "utf-8"
    )
    assert main(["example", name]) == 0
    assert certune.load_problem(f"{name}.toml").plant.sizes["x"] > 0


def test_a_copy_never_overwrites(tmp_path, capsys):
    mine, link = tmp_path / "mine.toml", tmp_path / "link.toml"
    mine.write_text("my work")
    link.symlink_to(tmp_path / "elsewhere.toml")
    for path in (mine, link):
        assert main(["example", "dc-motor", "-o", str(path)]) == 2
        assert "exists already" in capsys.readouterr().err
    assert mine.read_text() == "my work"
    assert not link.exists()


def test_a_wrong_name_gets_the_nearest(capsys):
    assert main(["example", "../dc-moter"]) == 2
    assert "Did you mean 'dc-motor'?" in capsys.readouterr().err


def test_the_pi_fits_in_twenty_lines_and_is_proved():
    assert len(example_text("pi-dead-time").splitlines()) <= 20
    result = certune.design(problem("pi-dead-time"), jobs=1)
    assert certune.verify(result)
    assert result.goals[1].bound <= 1.6


def test_the_two_statements_of_the_two_disk_design_agree():
    weighted = certune.design(problem("two-disk-sensitivity"), jobs=1)
    # The generalized plant measures the error, so the same K acts with the other sign.
    augmented = certune.analyze(problem("two-disk-hinf"), replace(weighted.gains, sign=1), jobs=1)
    assert weighted.proved
    assert augmented.proved
    assert weighted.goals[0].bound == pytest.approx(augmented.goals[0].bound, rel=0.01)
    assert weighted.goals[0].bound <= 1.01 * 0.2663  # the best known for two-disk-hinf
