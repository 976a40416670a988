"""Keep an eye on a Dask cluster, whose tasks would wait forever for a worker or the scheduler."""

import math
import os
import time
from concurrent.futures import BrokenExecutor, Executor
from typing import TYPE_CHECKING

from certune.notices import notify

if TYPE_CHECKING:
    from distributed import Client

_LOOK_EVERY = 1.0  # seconds
_PATIENCE = 5.0  # seconds that the scheduler may take to answer


class Cluster:
    def __init__(self, client: "Client") -> None:
        self.executor: Executor = client.get_executor(pure=False)  # equal tasks must each be run
        self._client = client
        self._size: int | None = None
        self._looked = -math.inf
        self._request: object = None

    def size(self) -> int:
        """How many tasks it can run at once. Raises BrokenExecutor if the scheduler is lost."""
        if self._size is None or time.monotonic() - self._looked > _LOOK_EVERY:
            size = self._ask()
            if size == 0 and self._size != 0:
                notify("The Dask cluster has no workers. Working on this machine until it has.")
                # An adaptive cluster starts workers only while a task is waiting.
                self._request = self._client.submit(os.getpid, pure=False)
            self._size, self._looked = size, time.monotonic()
        return self._size

    def _ask(self) -> int:
        try:
            if self._client.status == "running":
                return int(sum(self._client.nthreads(callback_timeout=_PATIENCE).values()))
        except Exception as error:  # Dask's errors for a closed connection share no other base
            raise BrokenExecutor("the Dask scheduler does not answer") from error
        raise BrokenExecutor("the connection to the Dask scheduler is lost")
