"""The command, time limits, interrupts and parallel work."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import PROBLEMS, document, group_members, problem, wait_until

import certune
from certune.cli import main
from certune.runtime import Clock, Workers, workers
from certune.workflows import design as designing
from certune.workflows.methods import METHODS, covering, method_named
from certune.workflows.settings import start_run


def path(name):
    return str(PROBLEMS / f"{name}.toml")


def test_design_then_verify_then_analyze(tmp_path, capsys):
    output = str(tmp_path / "result.json")
    assert main(["design", path("three-state-gain"), "-o", output, "--seed", "3"]) == 0
    assert "0.86067" in capsys.readouterr().out
    saved = json.loads(Path(output).read_text())
    assert (saved["format"], saved["status"], saved["seed"], saved["controller"]["A"]) == (
        3,
        "proved",
        3,
        [],
    )
    assert main(["verify", output]) == 0
    assert main(["analyze", path("three-state-pd"), "--controller", output]) == 0
    assert main(["margin", path("three-state-gain"), "--controller", output, "--vary", "e1"]) == 0
    assert "margin: proved to" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "name", "status"),
    [
        ("analyze", "two-nilpotent-vertices", "violated"),
        ("design", "awkward/fixed-mode", "infeasible"),
    ],
)
def test_a_result_that_is_not_proved_is_still_written(command, name, status, tmp_path):
    output = tmp_path / "result.json"
    assert main([command, path(name), "-o", str(output)]) == 1
    assert certune.load_result(output).status == status
    assert main(["verify", str(output)]) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["design", "--method", "henrio"], "Did you mean 'henrion'"),
        (["design", "--method", "convexify"], "These do: auto"),
        (["design", "--option", "efort=2"], "Did you mean 'effort'"),
        (["design", "--jobs", "0"], "jobs is 0"),
        (["design", "--time-limit", "nan"], "time_limit"),
        (["design", "--solver", "mosek"], "solver"),
        (["design", "-o", "no/such/folder/result.json"], "no/such/folder"),
        (["analyze"], "No controller was given"),
        (["verify"], "not a result file"),
    ],
)
def test_bad_arguments_are_refused_before_the_work(arguments, words, capsys, monkeypatch):
    monkeypatch.setattr(designing, "_judge", None)
    assert main([arguments[0], path("three-state-gain"), *arguments[1:]]) == 2
    assert words in capsys.readouterr().err


def test_a_full_disk_keeps_the_old_result_and_shows_the_new(tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(28, "No space left on device")

    output = tmp_path / "result.json"
    output.write_text("old")
    run = designing.design
    monkeypatch.setattr(
        designing, "design", lambda *a: (monkeypatch.setattr(os, "fsync", full), run(*a))[1]
    )
    assert main(["design", path("three-state-gain"), "-o", str(output)]) == 2
    assert output.read_text() == "old"
    assert "0.86067" in capsys.readouterr().out


FOR_EVERY_METHOD = [
    "three-state-gain",
    "four-state-full-feedback",
    "helicopter-resilient",
    "two-disk-stabilize",
]


class CountedClock(Clock):
    """Expires after so many looks, so that running out of time is repeatable."""

    looks = 0

    def expired(self):
        CountedClock.looks -= 1
        return CountedClock.looks < 0


@pytest.mark.parametrize("looks", [0, 7, 60, 400])
@pytest.mark.parametrize("name", FOR_EVERY_METHOD)
def test_every_method_ends_honestly_when_time_runs_out(name, looks):
    for method in covering(problem(name)):
        CountedClock.looks = looks
        with start_run(jobs=1) as run:
            result = designing.design(
                problem(name), method_named(method), type(run)(clock=CountedClock())
            )
        assert CountedClock.looks > -200, method
        assert result.proved == certune.verify(result).proved
        if CountedClock.looks < 0 and not result.proved:
            assert "time" in result.message.lower(), (method, result.message)


def test_those_problems_reach_every_method():
    assert {method for name in FOR_EVERY_METHOD for method in covering(problem(name))} == set(
        METHODS
    )


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs /proc")
@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP"])
def test_a_signal_saves_the_best_so_far_and_leaves_no_worker(tmp_path, name):
    output = tmp_path / "result.json"
    command = [
        sys.executable,
        "-m",
        "certune",
        "design",
        path("two-disk-hinf"),
        "-o",
        output,
        "--jobs",
        "2",
        "--option",
        "effort=1000",
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        assert b"searching" in process.stderr.readline()
        assert wait_until(lambda: len(group_members(process.pid)) > 2)
        os.killpg(process.pid, getattr(signal, name))
        errors = process.communicate(timeout=120)[1]
    result = certune.load_result(output)
    assert "interrupted" in result.message
    assert result.goals[0].worst < 1
    assert process.returncode == (not result.proved) == (not certune.verify(result))
    assert b"Traceback" not in errors
    assert wait_until(lambda: not group_members(process.pid))


@pytest.mark.parametrize("module", ["numpy", "scipy", "rich"])
def test_ctrl_c_while_the_command_starts_leaves_no_traceback(module):
    code = f"""
import sys
def interrupt(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        raise KeyboardInterrupt
sys.addaudithook(interrupt)
from certune.cli import main
sys.exit(main(["design", {path("three-state-gain")!r}]))
"""
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "certune: interrupted.\n")


def designed_with(**settings):
    result = certune.design(problem("three-state-pd"), seed=5, **settings)
    assert result.proved
    return document(result) | {"seconds": None}


def test_the_result_does_not_depend_on_the_jobs(monkeypatch):
    alone = designed_with(jobs=1)
    monkeypatch.setattr(workers, "_WORTH_A_POOL", 0)
    assert designed_with(jobs=2) == alone
    with ThreadPoolExecutor(1) as pool:
        assert designed_with(executor=pool) == alone


class RecordingPool(ThreadPoolExecutor):
    def __init__(self):
        super().__init__(1)
        self.functions = set()

    def submit(self, perform, function, task):
        self.functions.add(function.__name__)
        return super().submit(perform, function, task)


def test_rounds_that_run_ahead_do_not_change_the_result():
    longer = {"method": "auto", "options": {"effort": 4}}
    with RecordingPool() as pool:
        assert designed_with(executor=pool, **longer) == designed_with(jobs=1, **longer)
    assert {"round", "advance"} <= pool.functions


def test_a_task_in_a_pool_of_threads_does_its_own_tasks():
    with RecordingPool() as pool:
        table = certune.compare(problem("three-state-gain"), ["auto", "henrion"], executor=pool)
    assert [row.status for row in table.rows] == ["proved", "proved"]
    assert pool.functions == {"_perform"}


def exit_in_a_worker(main_process):
    if os.getpid() != main_process:
        os._exit(1)
    return "done"


def test_a_worker_that_dies_loses_nothing(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_A_POOL", -1)
    assert Workers(2).map(exit_in_a_worker, [os.getpid()] * 3, Clock()) == ["done"] * 3


def test_a_dask_cluster_gives_the_same_result_even_if_it_loses_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "threads_per_worker": 1,
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victims = [min(client.run(os.getpid).values())]

        def kill_one(news):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        assert designed_with(executor=client, progress=kill_one) == designed_with(jobs=1)
        assert not victims
        output = tmp_path / "result.json"
        arguments = ["design", path("three-state-pd"), "--seed", "5", "-o", str(output)]
        before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        assert main([*arguments, "--scheduler", cluster.scheduler_address]) == 0
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
        written = json.loads(output.read_text()) | {"seconds": None}
        assert written.pop("files")
        assert written == designed_with(jobs=1)
