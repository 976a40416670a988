"""Spread independent tasks over local processes or a cluster. Results never depend on where."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import AbstractContextManager
from functools import cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from certune.errors import InputError
from certune.notices import notify
from certune.runtime.clock import Clock
from certune.runtime.cluster import Cluster

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

    from certune.runtime.pool import Pool

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_WORTH_A_POOL = 1.0  # seconds of work after which starting processes is likely to pay
_EXTERNAL_WIDTH = 8  # a guess, since an executor does not tell its size
_LATENESS = 0.7  # seconds that a task may run past its deadline


def one_thread() -> AbstractContextManager[object]:
    """Small matrices are faster on one thread, and a fixed count keeps rounding repeatable."""
    return _thread_pools().limit(limits=1)  # type: ignore[no-any-return]


@cache
def _thread_pools() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  # its BLAS must be loaded to be limited
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _perform(function: Callable[[Task], Answer], task: Task) -> Answer:
    with one_thread(), np.errstate(all="ignore"):
        return function(task)


class Workers:
    """Runs tasks here until enough work has come by, and from then on in `jobs` processes.

    With an `executor`, a Dask client or anything that has the `submit` of `concurrent.futures`, it
    runs them there. Tasks have no side effects, so whatever is lost there is done again here.
    """

    def __init__(self, jobs: int | None = 1, executor: Executor | None = None) -> None:
        self._jobs = jobs
        self._cluster = Cluster(executor) if hasattr(executor, "get_executor") else None
        self._external = self._cluster.executor if self._cluster else executor
        self._pool: Pool | None = None
        self._busy = 0.0
        self._thread = threading.get_ident()

    def __reduce__(self) -> tuple[type["Workers"], tuple[()]]:
        return Workers, ()  # a task that was sent away does its own tasks where it is

    @property
    def width(self) -> int:
        """How many tasks would run at once now."""
        if (executor := self._executor()) is None:
            return 1
        return _EXTERNAL_WIDTH if executor is self._external else self._jobs or 1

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
            self._pool.close()
        self._pool = None

    def _executor(self) -> Executor | None:
        if threading.get_ident() != self._thread:
            return None  # a task in a pool of threads must not wait for that same pool
        if self._external_can_work():
            return self._external
        if self._jobs == 1 or self._busy < _WORTH_A_POOL:
            return None
        if self._pool is None:
            import loky

            from certune.runtime.pool import Pool

            self._jobs = self._jobs or loky.cpu_count()
            if self._jobs == 1:
                return None
            self._pool = Pool(self._jobs, _thread_pools)
        is_ready = self._pool.started.done() or self._busy > 3 * _WORTH_A_POOL
        return self._pool.executor if is_ready else None

    def _external_can_work(self) -> bool:
        try:
            return self._cluster.size() > 0 if self._cluster else self._external is not None
        except BrokenExecutor as error:
            self._give_up_external(error)
            return False

    def _give_up_external(self, error: BaseException) -> None:
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        failed = "cluster" if self._cluster else "executor"
        notify(f"The {failed} failed: {cause}. Finishing on this machine.")
        self._external = self._cluster = None

    def _spread(
        self,
        executor: Executor,
        function: Callable[[Task], Answer],
        tasks: Sequence[Task],
        clock: Clock,
    ) -> list[Answer | None]:
        is_external = executor is self._external
        futures: list[Future[Answer]] = []
        try:
            futures.extend(executor.submit(_perform, function, task) for task in tasks)
            while wait(futures, timeout=0.05).not_done:
                if clock.remaining < (0 if clock.interrupted else -_LATENESS):
                    break
                if is_external and not self._external_can_work():
                    return self._redo(function, tasks, futures, clock)
            answers = [future.result() if future.done() else None for future in futures]
        except InputError:
            raise
        except Exception as error:  # if the task itself raised it, it will do so again here
            if not is_external:
                self.close()
                self._jobs = 1
            elif self._external_can_work():
                self._give_up_external(error)
            return self._redo(function, tasks, futures, clock)
        if is_external:
            for future in futures:
                future.cancel()
        elif not all(future.done() for future in futures):
            self.close()
            self._busy = 0.0
        return answers

    def _redo(
        self,
        function: Callable[[Task], Answer],
        tasks: Sequence[Task],
        futures: Sequence[Future[Answer]],
        clock: Clock,
    ) -> list[Answer | None]:
        """Keep the answers that came back, and work out the others."""
        answers: dict[int, Answer | None] = {
            index: future.result()
            for index, future in enumerate(futures)
            if not future.cancel() and future.done() and future.exception() is None
        }
        missing = [index for index in range(len(tasks)) if index not in answers]
        redone = self.map(function, [tasks[index] for index in missing], clock)
        answers.update(zip(missing, redone, strict=True))
        return [answers[index] for index in range(len(tasks))]
