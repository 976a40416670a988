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
        with _signals_held_back():
            self.executor: Executor = ProcessPoolExecutor(
                size,
                context=_Context(),
                initializer=_start_worker,
                initargs=(self._pipe[0], prepare),
                env=_NO_THREADS,
            )
            self.started = self.executor.submit(os.getpid)

    def close(self) -> None:
        self.executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
        for end in self._pipe:
            end.close()


@contextmanager
def _signals_held_back() -> Iterator[None]:
    """A process inherits blocked signals, so Ctrl-C and a hang-up reach the main one alone."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as loky_tracker

    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    try:
        for tracker in (resource_tracker, loky_tracker):  # starting one unblocks SIGINT
            tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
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
