"""Check the settings of a run, and start it."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

import numpy as np

from certune.errors import InputError
from certune.lmi import SOLVERS
from certune.model.inputs import positive, shown, whole
from certune.runtime import Clock, Run
from certune.runtime.workers import Workers, one_thread

DEFAULT_TIME_LIMIT = 600.0


@contextmanager
def start_run(
    *,
    seed: int = 0,
    jobs: int | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
    solver: str = "auto",
    executor: Executor | None = None,
    progress: Callable[[str], None] | None = None,
) -> Iterator[Run]:
    """Check the options and start the clock. Leaving the block ends every worker process."""
    seconds = DEFAULT_TIME_LIMIT if time_limit is None else positive(time_limit, "time_limit")
    clock = Clock.after(seconds)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor needs a Dask client or a concurrent.futures executor.")
    workers = Workers(None if jobs is None else whole(jobs, "jobs", 1, 1024), executor)
    if not isinstance(solver, str) or solver.partition(":")[0] not in SOLVERS:
        raise InputError(f"solver is {shown(solver)}. Use {', '.join(SOLVERS)} or cvxpy:NAME.")
    gap = None if gap is None else positive(gap, "gap", below=1)
    try:
        with one_thread(), np.errstate(all="ignore"):
            yield Run(whole(seed, "seed"), clock, workers, gap, solver, progress)
    finally:
        workers.close()
