"""Worker processes on machines that lack tools, and under signals."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support import group_members, wait_until

pytestmark = pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs /proc")

START = """
import os, signal, sys, time
from certune.runtime.pool import Pool
signal.signal(signal.SIGINT, lambda *_: None)
pool = Pool(2, int)
"""


@contextmanager
def running(code, **environment):
    with subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | environment,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_stopping_needs_neither_psutil_nor_pgrep():
    code = f"import sys; sys.modules['psutil'] = None{START}pool.started.result(); pool.close()"
    with running(code, PATH="") as process:
        assert process.communicate(timeout=120) == (b"", b"")
        assert process.returncode == 0


def test_ctrl_c_does_not_reach_workers_that_are_starting():
    code = f"""{START}
while not pool.started.done():
    os.killpg(0, signal.SIGINT)
    time.sleep(0.01)
print(pool.started.result() != os.getpid())
pool.close()
"""
    with running(code) as process:
        assert process.communicate(timeout=120) == (b"True\n", b"")


def test_busy_workers_end_with_a_killed_parent():
    code = f"""{START}
pool.started.result()
tasks = [pool.executor.submit(os.write, 1, b"busy\\n"), pool.executor.submit(time.sleep, 600)]
time.sleep(600)
"""
    with running(code) as process:
        assert process.stdout.readline() == b"busy\n"
        assert len(group_members(process.pid)) > 2
        process.kill()
        assert wait_until(lambda: not group_members(process.pid))
