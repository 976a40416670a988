"""Spread independent tasks over local processes or a cluster. Results never depend on where."""

import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import numpy as np

from certune.runtime.clock import Clock

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_WORTH_A_POOL = 1.0  # seconds of work after which starting processes is likely to pay
_CLUSTER_WIDTH = 8  # a guess, since an executor does not tell its size
_LATENESS = 0.7  # seconds that a task may run past its deadline
# Each BLAS would start a thread for every core on loading, and those spin while workers start.
_NO_THREADS = {"OPENBLAS_NUM_THREADS": "1"}


def one_thread() -> AbstractContextManager[Any]:
    """Small matrices are faster on one thread, and a fixed count keeps rounding repeatable."""
    return _thread_pools().limit(limits=1)  # type: ignore[no-any-return]


@cache
def _thread_pools() -> Any:
    import ctrlsys  # noqa: F401  # each brings its own BLAS, which must be loaded to be limited
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _perform(function: Callable[[Task], Answer], task: Task) -> Answer:
    with one_thread(), np.errstate(all="ignore"):
        return function(task)


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the main process decides what Ctrl-C means
    _thread_pools()


class Workers:
    """Runs tasks here until enough work has come by, and from then on in `jobs` processes.

    With an `executor`, anything that has the `submit` of `concurrent.futures`, it runs them there.
    """

    def __init__(self, jobs: int | None = 1, executor: Any = None) -> None:
        self._jobs = jobs
        self._external = executor
        self._pool: Any = None
        self._started: Future[int] | None = None
        self._busy = 0.0
        self._thread = threading.get_ident()

    def __reduce__(self) -> tuple[type["Workers"], tuple[()]]:
        return Workers, ()  # a task that was sent away does its own tasks where it is

    @property
    def width(self) -> int:
        """How many tasks would run at once now."""
        executor = self._executor()
        return 1 if not executor else (self._jobs or 1) if self._pool else _CLUSTER_WIDTH

    def map(
        self, function: Callable[[Task], Answer], tasks: Sequence[Task], clock: Clock
    ) -> list[Answer | None]:
        """The answers in order. Tasks watch the clock themselves; one that overruns gives None."""
        answers: list[Answer | None] = []
        for index, task in enumerate(tasks):
            if len(tasks) - index > 1 and (executor := self._executor()):
                return answers + self._spread(executor, function, tasks[index:], clock)
            start = time.perf_counter() - self._busy  # the task may add to `_busy` too
            answers.append(None if answers and clock.expired() else function(task))
            self._busy = time.perf_counter() - start
        return answers

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool = self._started = None

    def _executor(self) -> Any:
        if threading.get_ident() != self._thread:
            return None  # a task in a pool of threads must not wait for that same pool
        if self._external is not None or self._jobs == 1 or self._busy < _WORTH_A_POOL:
            return self._external
        if self._started is None:
            import loky

            self._jobs = self._jobs or loky.cpu_count()
            if self._jobs == 1:
                return None
            # Idle workers leave by themselves, so none outlives a main process that was killed.
            self._pool = loky.ProcessPoolExecutor(
                self._jobs, initializer=_prepare_worker, timeout=30, env=_NO_THREADS
            )
            self._started = self._pool.submit(os.getpid)
        return self._pool if self._started.done() or self._busy > 3 * _WORTH_A_POOL else None

    def _spread(
        self, executor: Any, function: Callable[[Task], Answer], tasks: Sequence[Task], clock: Clock
    ) -> list[Answer | None]:
        try:
            futures = [executor.submit(_perform, function, task) for task in tasks]
            while wait(futures, timeout=0.05).not_done:
                if clock.remaining < (0 if clock.interrupted else -_LATENESS):
                    break
            answers = [future.result() if future.done() else None for future in futures]
        except BrokenExecutor:  # a process died; nothing is lost, since tasks have no side effects
            self.close()
            self._jobs, self._external = 1, None
            return self.map(function, tasks, clock)
        if not all(future.done() for future in futures):
            if self._external is None:
                self.close()
                self._busy = 0.0
            else:
                for future in futures:
                    future.cancel()
        return answers
