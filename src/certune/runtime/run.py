"""The settings and services that every step of a run is handed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from certune.runtime.clock import Clock
from certune.runtime.workers import Workers


@dataclass(frozen=True)
class Run:
    seed: int = 0
    clock: Clock = field(default_factory=Clock)
    workers: Workers = field(default_factory=Workers)
    gap: float | None = None  # the aim for (bound − worst)/worst; None for the default
    solver: str = "auto"
    progress: Callable[[str], None] | None = None

    def say(self, news: str) -> None:
        if self.progress:
            self.progress(news)

    def random(self, *stream: int) -> np.random.Generator:
        """A generator that depends on the seed and `stream` alone, not on what ran before."""
        return np.random.default_rng([self.seed, *stream])

    def portion(self, share: float, *, searching: bool = False) -> Self:
        return replace(self, clock=self.clock.portion(share, searching=searching))

    def detached(self) -> Self:
        """What a task takes with it. One that runs here can still spread its own tasks."""
        return replace(self, progress=None)
