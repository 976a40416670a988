import os
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import pytest

import certune
from certune.cli import main
from certune.io.plots import singular_values
from certune.io.report import report

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def page_of(tmp_path, monkeypatch):
    # The proved curve has its own test, so two bands will do.
    monkeypatch.setattr(singular_values.singular_value_panels, "__defaults__", (2,))

    def write(result):
        report(result, tmp_path / "page.html")
        return Page(tmp_path / "page.html")

    return write


def test_a_proved_result_has_its_figures_and_needs_nothing_else(pi, page_of):
    page = page_of(pi)
    assert {"Proved", "proved bound", "≤ 1.3", f"{pi.goals[0].worst:.6g}", "0.25"} <= {*page.texts}
    assert "sampled plants: they illustrate, and prove nothing" in page.text
    assert page.tags.count("svg") >= 5
    assert not {"script", "link", "img", "image", "iframe"} & {*page.tags}
    assert "http" not in page.text
    ids = [value for name, value in page.attributes if name == "id"]
    links = {value for name, value in page.attributes if name.endswith(("href", "src"))}
    assert len(ids) == len({*ids})
    assert links <= {f"#{name}" for name in ids}


def test_the_verdict_is_the_verifiers_and_not_the_files(forged, page_of):
    page = page_of(forged)
    assert {"Rejected", "claimed bound", certune.verify(forged).message} <= {*page.texts}
    assert not {"Proved", "proved bound"} & {*page.texts}
    assert "bounds are proved" not in page.text


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("unstable", ["Not proved", "violated", "unstable loop"]),
        ("infeasible", ["Not proved", "infeasible", "There is none."]),
        ("ideal", ["Proved", "K = Kp + Ki/s + Kd s", "Step in load"]),
        ("discrete", ["Proved", "dt = 0.1", "Ki dt/(z − 1)", "asked region"]),
        ("channel", ["Proved", "Step in w[0]", "of order 1", "An H2 norm"]),
        ("cascade", ["Proved", "low pass", "Tunable numbers", "all varying at once", "T / shape"]),
        ("delayed", ["The worst Δ", "Δ of input = (", "these are the rightmost"]),
        ("margin", ["Proved up to a margin of 0.49", "NOT covered", "fails at"]),
        ("resilient", ["Every gain in it is proved", "Ellipse of gains", "Convergence"]),
    ],
)
def test_every_kind_of_result_has_a_page(kind, phrases, page_of, request):
    text = page_of(request.getfixturevalue(kind)).text
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert "Not drawn" not in text


def test_an_ill_posed_loop_has_a_page_without_plots(page_of):
    result = certune.analyze(certune.Plant([[-1]], [[1]], [[1]], [[1]]), [[1]], jobs=1)
    page = page_of(result)
    assert "ill-posed on every sampled plant" in page.text
    assert page.tags.count("svg") == 1  # the diagram


def test_a_gain_of_zero_is_drawn_without_a_warning(page_of):
    plant = certune.Plant([[-1]], [[1]], [[1]], Bw=[[1]], Cz=[[0]])
    assert "w → z" in page_of(certune.analyze(plant, [[-1]], certune.Hinf(), jobs=1)).text


def test_names_and_messages_stay_text(odd_names, page_of):
    markup = "</dd><img src=x>"
    page = page_of(replace(odd_names, message=markup, method=markup, history=({"value": 1.0},)))
    assert not {"script", "img"} & {*page.tags}
    names = odd_names.problem.plant.names
    assert {markup, names["u"][0], names["y"][0], "??/\\n#error θ 温\\ud800\\"} <= {*page.texts}


def test_the_users_matplotlib_is_left_alone(margin, tmp_path):
    certune.save_result(margin, tmp_path / "result.json")
    script = """
import sys, certune, matplotlib
from certune.io.plots import singular_values
from certune.io.report import report
matplotlib.rcParams["text.usetex"] = True
report(certune.load_result("result.json"), "page.html")
assert "matplotlib.pyplot" not in sys.modules
assert matplotlib.rcParams["text.usetex"] and matplotlib.get_backend() == "tkagg"
"""
    environment = os.environ | {"MPLBACKEND": "tkagg", "DISPLAY": ""}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)


def test_the_command_exits_by_the_verdict_and_keeps_the_result(margin, infeasible, tmp_path):
    source, page = tmp_path / "result.json", tmp_path / "page.html"
    for result, status in ((margin, 0), (infeasible, 1)):
        certune.save_result(result, source)
        assert main(["report", str(source), "-o", str(page)]) == status
        assert ("Not proved" in Page(page).texts) == bool(status)
    assert main(["report", str(source), "-o", str(source)]) == 2
    assert certune.load_result(source).status == "infeasible"

    source.write_text(source.read_text().replace('"seed"', '"weed"'))
    assert main(["report", str(source), "-o", str(tmp_path / "damaged.html")]) == 1
    assert not (tmp_path / "damaged.html").exists()
