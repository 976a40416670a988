import csv
from pathlib import Path

import pytest

import certune
from certune.cli import main
from certune.results.comparison import Comparison, Row

PROBLEM = '[parameters]\na = [0.5, 1]\n[plant]\nA = [["a"]]\nB = [[{B}]]\nC = [[1]]\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("other").mkdir()
    for name, B in (("p.toml", 1), ("other/p.toml", 0), ("=[red]$^$.toml", 1)):
        Path(name).write_text(PROBLEM.format(B=B))


def compare(*arguments):
    return main(["compare", *arguments, "--method", "auto", "--jobs", "1"])


def test_names_stay_text_in_the_table_the_csv_and_the_chart(capsys):
    assert compare("=[red]$^$.toml", "--csv", "t.csv", "--chart", "t.svg") == 0
    assert "=[red]$^$  auto    proved" in capsys.readouterr().out
    (row,) = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert (row["problem"], row["bound"]) == ("'=[red]$^$", "")
    assert float(row["margin"]) >= 1
    assert "=[red]$^$" in Path("t.svg").read_text()


def test_one_unproved_problem_sets_the_exit_status(capsys):
    assert compare("p.toml", "other/p.toml", "--chart", "t.png") == 1
    out = capsys.readouterr().out
    assert str(Path("other/p.toml")) in out
    assert "1 of 2" in out
    assert Path("t.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--csv", "missing/t.csv"], "cannot be written"),
        (["--chart", "missing/t.png"], "cannot be written"),
        (["--chart", "t.bmp"], "format is unknown"),
        (["--csv", "p.toml"], "overwrite a problem"),
        (["--csv", "t.png", "--chart", "t.png"], "overwrite the file of --csv"),
    ],
)
def test_bad_outputs_are_reported_before_the_work(flags, message, capsys, monkeypatch):
    monkeypatch.setattr("certune.workflows.compare.compare", None)
    assert compare("p.toml", *flags) == 2
    assert message in capsys.readouterr().err


def test_saving_and_plotting_from_python():
    from matplotlib import pyplot

    comparison = Comparison(("p",), (Row("p", "auto", "proved", None, -2.0, None, 1, 0.5),), 5e-4)
    figure = certune.plot_comparison(comparison)
    assert [ax.patches[0].get_width() for ax in figure.axes] == [-2.0, 0.5]
    pyplot.close(figure)
    certune.save_comparison(comparison, "t.csv")
    assert Path("t.csv").read_text().splitlines()[1] == "p,auto,proved,,-2.0,,1,0.5"
    certune.save_comparison(Comparison(("p",), (), 5e-4), "empty.pdf")
    assert Path("empty.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(certune.InputError, match="format is unknown"):
        certune.save_comparison(comparison, "t.xlsx")
