"""Local worker processes that stay quiet on Ctrl-C and end with the main process."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection

from loky import ProcessPoolExecutor
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

# Each BLAS would start a thread for every core on loading, and those spin while workers start.
_NO_THREADS = {"OPENBLAS_NUM_THREADS": "1"}


class _Process(LokyProcess):  # type: ignore[misc]
    kill = LokyProcess.terminate  # loky calls this without psutil and pgrep, but 3.7 lacks it


class _Context(LokyContext):  # type: ignore[misc]
    Process = _Process


class Pool:
    """Starts `size` processes, each of which calls `prepare` first."""

    def __init__(self, size: int, prepare: Callable[[], object]) -> None:
        # Without psutil and pgrep, loky says that it cannot find a worker's children. It has none.
        warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="loky")
        self._pipe = multiprocessing.Pipe(duplex=False)  # never written to; see `_exit_with_parent`
        self.executor: Executor = ProcessPoolExecutor(
            size,
            context=_Context(),
            initializer=_start_worker,
            initargs=(self._pipe[0], prepare),
            env=_NO_THREADS,
        )
        with _interrupts_held_back():
            self.started = self.executor.submit(os.getpid)

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
        for end in self._pipe:
            end.close()


@contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """A process inherits the blocked signal, so Ctrl-C cannot reach it in its first imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: Connection, prepare: Callable[[], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process decides what Ctrl-C means
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()
    prepare()


def _exit_with_parent(parent: Connection) -> None:
    """The system closes the other end of the pipe when the main process ends, however it does."""
    with suppress(EOFError, OSError):
        parent.recv_bytes()
    os._exit(1)
