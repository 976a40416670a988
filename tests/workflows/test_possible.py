"""Prices, conflicts, trade-offs and global bounds."""

from functools import cache

import pytest
from support import PROBLEMS, document, problem

import certune
from certune import s
from certune.cli import main
from certune.io.formats.result_file import read_result


@cache
def optimal(name):
    return certune.design(problem(f"best/{name}"), optimal=True, jobs=1)


def test_the_bound_is_just_below_the_known_optimum(tmp_path):
    result = read_result(document(optimal("lag-pi")))
    assert 0.985 * 3.074 < result.optimum.lower < 3.074
    assert "Kp in [0, 5], Ki in [0.01, 5]" in certune.report(result, tmp_path / "a.html").message
    assert "Gains that meet" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert [row.price for row in result.goals] == [None, pytest.approx(3.1, abs=0.1)]


def test_a_clash_is_named_and_certified(tmp_path):
    result = optimal("dead-time-clash")
    assert result.status == "infeasible"
    assert [tuple(each) for each in result.conflict] == [
        (1, pytest.approx(1.588, rel=0.012)),
        (3, pytest.approx(6.867, rel=0.012)),
    ]
    certune.save_result(result, tmp_path / "clash.json")
    assert main(["verify", str(tmp_path / "clash.json")]) == 0


@pytest.mark.parametrize(
    ("name", "edit", "reason"),
    [
        ("lag-pi", lambda d: d["optimum"].update(lower=3.08), "below what is claimed"),
        ("lag-pi", lambda d: d["optimum"]["cells"].pop(), "a cell has no proof"),
        ("lag-pi", lambda d: d["optimum"]["box"].update(Kp=[0, 9]), "its box is not"),
        ("lag-pi", lambda d: d.update(status="infeasible"), "it excludes too little"),
        (
            "lag-pi",
            lambda d: [p.__setitem__(1, 1.1 * p[1]) for p in d["optimum"]["probes"]],
            "not excluded",
        ),
        ("dead-time-clash", lambda d: d["problem"]["require"][0].update(max=1.6), "below what is"),
        (
            "dead-time-clash",
            lambda d: d["problem"]["parameters"]["L"].update(range=[1.9, 2.1]),
            "not in the set",
        ),
    ],
)
def test_an_edited_bound_is_rejected(name, edit, reason):
    edit(stored := document(optimal(name)))
    assert reason in certune.verify(read_result(stored)).message


@pytest.mark.parametrize(
    ("structure", "cause"), [(certune.PID("pi"), "finite bounds"), (certune.StateSpace(2), "not 9")]
)
def test_a_bound_that_is_out_of_reach_is_refused_at_once(structure, cause):
    with pytest.raises(certune.InputError, match=cause):
        certune.design(1 / (s + 1) ** 3, structure, certune.Sensitivity(), optimal=True)


def test_a_tradeoff_saves_each_proved_point(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = ["--vary", "sensitivity", "--values", "1.4:2:3", "-o", "pi", "--chart", "pi.png"]
    assert main(["tradeoff", str(PROBLEMS / "best" / "lag-pi.toml"), *flags]) == 0
    results = [certune.load_result(f"pi-{value}.json") for value in ("1.4", "1.7", "2")]
    assert all(map(certune.verify, results))
    assert results[1].start == "a nearby design"
    alone = certune.design(results[2].problem, jobs=1)
    assert results[2].goals[0].bound == pytest.approx(alone.goals[0].bound, rel=2e-3)
    assert "sensitivity 3.0" in capsys.readouterr().out


def test_the_highest_bandwidth():
    """With K = k, S is s/(s + k), and its weight s/2 + wb over s allows wb up to k."""
    wb = certune.Tunable("wb", 0.1, 100)
    blocks = [certune.Block(1 / s, "u", "y"), certune.Block(certune.Gain(max_gain=7), "-y", "u")]
    fast = certune.Sensitivity(at="y", weight=(s / 2 + wb) / s, max=1)
    loop = certune.connect(blocks, parameters=[wb])
    result = certune.design(loop, None, certune.Expression(value=1 / wb), fast, jobs=1)
    assert 6.96 < result.tunable["wb"] <= 7
    assert certune.verify(read_result(document(result)))
    with pytest.raises(certune.InputError, match='minimize "1/wb"'):
        certune.design(loop, None, certune.Expression(value=-wb), fast)


def test_a_clash_with_a_goal_in_time_and_nothing_to_minimize():
    require = [certune.Sensitivity(max=1.2), certune.SettlingTime(max=4)]
    plant = certune.exp(-2 * s) / (s + 1)
    result = certune.design(plant, certune.PID("pi"), require=require, jobs=1, time_limit=15)
    assert result.status == "not-found"
