"""What a command sets up around a run: progress, Ctrl-C and a cluster."""

import logging
import os
import signal
import stat
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING

from certune.cli.terminal import live_progress
from certune.errors import InputError
from certune.runtime import Clock, Run
from certune.workflows.settings import start_run

if TYPE_CHECKING:
    from distributed import Client

_DASK_LOGGERS = ("distributed", "distributed.client", "tornado.application", "asyncio")
_HANG_UP = getattr(signal, "SIGHUP", None)  # Windows has none


@contextmanager
def command_run(arguments: Namespace, time_limit: float | None) -> Iterator[Run]:
    with ExitStack() as stack:
        executor = arguments.scheduler and stack.enter_context(_dask_client(arguments.scheduler))
        run = stack.enter_context(
            start_run(
                seed=arguments.seed,
                jobs=arguments.jobs,
                time_limit=time_limit,
                gap=arguments.gap,
                solver=arguments.solver,
                executor=executor,
                progress=stack.enter_context(live_progress()),
            )
        )
        stack.enter_context(_winding_up_on_signals(run.clock))
        yield run


@contextmanager
def _winding_up_on_signals(clock: Clock) -> Iterator[None]:
    """The first Ctrl-C, SIGTERM or SIGHUP ends the run with the best result so far.

    A later Ctrl-C or SIGTERM aborts it.
    """
    first = None

    def wind_up(number: int, _: object) -> None:
        nonlocal first
        if number == _HANG_UP:
            _leave_the_terminal()
            clock.interrupt()
            return
        first = first or time.monotonic()
        if time.monotonic() - first > 0.3:  # not the same signal again, forwarded by a wrapper
            raise KeyboardInterrupt
        clock.interrupt()

    in_main_thread = threading.current_thread() is threading.main_thread()
    signals = [signal.SIGINT, signal.SIGTERM] if in_main_thread else []
    if signals and _HANG_UP and signal.getsignal(_HANG_UP) != signal.SIG_IGN:  # as under nohup
        signals.append(_HANG_UP)
    previous = {number: signal.signal(number, wind_up) for number in signals}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _leave_the_terminal() -> None:
    """Writing to a terminal that has hung up would fail before the result is saved."""
    for descriptor in (1, 2):
        if stat.S_ISCHR(os.fstat(descriptor).st_mode):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


@contextmanager
def _dask_client(address: str) -> Iterator["Client"]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install certune with the extra "dask".') from None
    with ExitStack() as stack:
        # Dask logs a traceback for each broken connection. The run says what went wrong, once.
        for logger in map(logging.getLogger, _DASK_LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler: no Dask scheduler answers at {address} ({error})."
            ) from None
        try:
            yield client
        finally:
            with suppress(OSError):  # a timeout, if the scheduler is lost
                client.close(timeout=2)
