"""Time limits, interruption, parallel work and progress: what one run shares."""

from certune.runtime.clock import Clock
from certune.runtime.run import Run
from certune.runtime.workers import Workers

__all__ = ["Clock", "Run", "Workers"]
