"""Real Dask clusters on loopback that lose their scheduler or have no workers."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster
from support import PROBLEMS, wait_until

from certune.cli import main
from certune.runtime import Clock, Workers

LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "processes": False}
# A scheduler and a worker in one process, which ends abruptly once a task has been done.
SHORT_LIVED = f"""
import os, time
from distributed import LocalCluster
cluster = LocalCluster(n_workers=1, threads_per_worker=1, protocol="tcp", **{LOCAL})
print(cluster.scheduler_address, flush=True)
while not cluster.workers[0].state.executed_count:
    time.sleep(0.005)
os._exit(0)
"""
DESIGN = ["design", str(PROBLEMS / "three-state-gain.toml"), "--jobs", "1", "--scheduler"]


def test_a_run_that_loses_its_scheduler_is_finished_here():
    with subprocess.Popen([sys.executable, "-c", SHORT_LIVED], stdout=subprocess.PIPE) as cluster:
        try:
            address = cluster.stdout.readline().decode().strip()
            command = [sys.executable, "-m", "certune", *DESIGN, address]
            run = subprocess.run(command, capture_output=True, text=True, timeout=300)
        finally:
            cluster.kill()
    assert run.stdout.count("Finishing on this machine") == 1
    assert "0.86067" in run.stdout
    assert [line for line in run.stderr.splitlines() if not line.startswith("[")] == []
    assert run.returncode == 0


def test_a_cluster_is_used_only_while_it_has_workers(capsys):
    def where(_):
        import distributed

        return "cluster" if hasattr(distributed.worker.thread_state, "key") else "here"

    with LocalCluster(n_workers=0, protocol="tcp", **LOCAL) as cluster, Client(cluster) as client:
        assert main([*DESIGN, cluster.scheduler_address]) == 0
        assert capsys.readouterr().out.count("The Dask cluster has no workers") == 1
        workers = Workers(1, client)
        assert workers.map(where, [1, 2], Clock()) == ["here"] * 2
        cluster.scale(1)
        assert wait_until(lambda: workers.map(where, [1, 2], Clock()) == ["cluster"] * 2)

        def slow_on_the_cluster(task):
            time.sleep(where(task) == "cluster")
            return where(task)

        with ThreadPoolExecutor(1) as thread:
            thread.submit(lambda: wait_until(lambda: cluster.scheduler.tasks) and cluster.scale(0))
            assert workers.map(slow_on_the_cluster, range(400), Clock())[-1] == "here"


def test_a_fault_in_a_task_is_raised_as_it_would_be_here():
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError):
        Workers(1, pool).map(lambda task: 1 / task, [1, 0], Clock())


def test_an_executor_that_was_shut_down_loses_nothing(caplog):
    with ThreadPoolExecutor(1) as pool:
        pass
    assert Workers(1, pool).map(abs, [-1, -2], Clock()) == [1, 2]
    assert "Finishing on this machine" in caplog.text
