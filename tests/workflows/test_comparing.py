import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

import certune
from certune.search.base import Method, Proposal
from certune.workflows import compare as comparing
from certune.workflows.methods import METHODS, covering
from certune.workflows.settings import start_run


def scalar(a=None, **goals):
    a = certune.Parameter("a", 0.5, 1.0) if a is None else a
    return certune.Problem(certune.Plant([[a]], [[1]], [[1]]), **goals)


@pytest.fixture
def register(monkeypatch):
    def add(name, propose, objection=None):
        members = {"name": name, "propose": staticmethod(propose)}
        members["objection"] = staticmethod(lambda problem: objection)
        monkeypatch.setitem(METHODS, name, type(name, (Method,), members))

    return add


def proposing(gain):
    return lambda problem, run: Proposal(problem.read_controller([[gain]]))


def test_the_margin_is_for_stability_alone_and_a_failure_has_none(register):
    register("good", proposing(-2.0))
    register("bad", proposing(-0.9))
    problem = scalar(minimize=certune.LQ(Q=1, R=1, weight=2), require=certune.Poles(decay=0.5))
    good, bad = certune.compare(problem, ["good", "bad"], jobs=1).rows
    assert 5 * (1 - 1e-3) < good.margin < 5  # 0.75 + 0.25 × 5 = 2
    assert 5 <= good.bound < 5.06  # 2 × (1 + 2²) / (2 × 1)
    assert (bad.status, bad.bound, bad.margin) == ("violated", None, 0)


def test_every_covering_method_runs_and_a_single_plant_has_no_margin():
    problem = scalar(1.0, minimize=certune.LQ(Q=1, R=1))
    comparison = certune.compare(problem, jobs=1, time_limit=3)
    methods = [row.method for row in comparison.rows]
    assert ["auto", *methods[1::2]] == covering(problem)
    assert methods[2::2] == [f"{name}:printed" for name in methods[1::2]]
    assert {row.margin for row in comparison.rows} == {None}
    assert not comparison.notes


def test_a_method_asked_for_in_vain_says_why(register):
    register("picky", None, "it needs discrete time")
    comparison = certune.compare({"mine": scalar()}, "picky")
    assert str(comparison) == "picky is left out of mine: it needs discrete time."
    assert not comparison.proved


def test_each_run_has_its_own_time_limit(register):
    allowed = []

    def propose(problem, run):
        allowed.append(run.clock.deadline)
        time.sleep(0.01)
        return Proposal(None, "No.")

    register("slow", propose)
    certune.compare([scalar()] * 2, "slow", jobs=1, time_limit=100)
    assert allowed[0] + 0.01 < allowed[1] < time.time() + 100


def test_an_interrupt_keeps_the_finished_rows(register):
    register("good", proposing(-2.0))
    register("cut", lambda problem, run: run.clock.interrupt() or Proposal(None, "Cut."))
    with start_run(jobs=1) as run:
        comparison = comparing.compare({"a": scalar(), "b": scalar()}, ["good", "cut"], run)
    assert [row[:2] for row in comparison.rows] == [("a", "good")]
    assert "interrupted after 1 of 4" in str(comparison)


def test_rows_are_the_same_in_another_process():
    problems = [scalar(minimize=certune.LQ(Q=1, R=weight)) for weight in (1, 2)]
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        away = certune.compare(problems, "auto", executor=executor)
    here = certune.compare(problems, "auto", jobs=1)
    assert len(here.rows) == 2
    assert [row[:-1] for row in away.rows] == [row[:-1] for row in here.rows]


@pytest.mark.parametrize(
    ("problems", "methods", "message"),
    [
        ([], None, "at least one"),
        ("plant.toml", None, "load_problem"),
        (scalar(), [], "methods is empty"),
        (scalar(), "henrio", "henrion"),
        ({"fine": scalar(), "no w": scalar(minimize=certune.Hinf())}, None, r"no w: minimize\[0\]"),
    ],
)
def test_bad_input(problems, methods, message):
    with pytest.raises(certune.InputError, match=message):
        certune.compare(problems, methods, progress=pytest.fail)
