"""A closed loop's frequency response, and where to sample it.

Frequencies are in the sense of `systems.peaks`.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from certune.numerics.arrays import ComplexMatrix
from certune.search import delays
from certune.search.closed_loop import Trial
from certune.search.delays import TrueDelays
from certune.search.pieces import Responses
from certune.search.scenario import Scenario
from certune.systems import peaks
from certune.systems.modes import response_of
from certune.systems.sweep import Band, Measure
from certune.systems.system import System


class LoopResponse:
    """The frequency response of a scenario under one gain, with its `true` delays if it has any."""

    def __init__(
        self, trial: Trial, scenario: Scenario, true: TrueDelays | None, band: Band
    ) -> None:
        self.band, self.true = band, true
        self.closed = trial.close(true.scenario if true else scenario)
        self.poles = trial.close(scenario).upper_poles
        self.open_poles = true.open_poles(trial) if true else []
        self.lag = float(true.delays.max()) if true else 0.0
        self._delayed = true.around(self.closed.system) if true else None

    def at(self, frequencies: list[float]) -> ComplexMatrix:
        return self._own(frequencies)

    def responses(self, frequencies: list[float]) -> Responses:
        """With the gain's ports."""
        lags = len(self.true.delays) if self.true else 0
        outputs, inputs = self.closed.system.D.shape
        responses = np.asarray(self._ported(frequencies), complex)
        return Responses.split(responses, outputs - lags, inputs - lags)

    @cached_property
    def _own(self) -> Callable[[list[float]], ComplexMatrix]:
        return self._delayed.response if self._delayed else self._modal(self.closed.system)

    @cached_property
    def _ported(self) -> Callable[[list[float]], ComplexMatrix]:
        ported = self.closed.ported
        return self.true.around(ported).response if self.true else self._modal(ported)

    def _modal(self, system: System) -> Callable[[list[float]], ComplexMatrix]:
        response = response_of(system, self.closed.modes)
        return lambda frequencies: response.at(peaks.points_at(frequencies, system.discrete))

    def grid(self) -> set[float]:
        """Frequencies that bracket every peak but those of the delays' ripple far out."""
        grid = peaks.frequencies_near(self.poles + self.open_poles)
        if self.true and self.lag:
            grid.remove(peaks.HIGHEST)
            grid.update(delays.first_periods(self.lag))
        low, high = self.band
        middle = math.sqrt(low * high) if low else high / 2
        if high < peaks.HIGHEST:
            grid.update((middle, high))
        elif low:
            grid.update((1.5 * low, 2 * low))
        return grid | {low}

    def in_band(self, frequencies: Iterable[float]) -> set[float]:
        low, high = self.band
        return {each for each in frequencies if low <= each <= high}

    def ripple(self, measure: Measure, top: float) -> list[float]:
        """Samples of that ripple, wherever it may come near `top`."""
        if not (system := self._delayed) or not self.lag:
            return []
        lowest, high = max(delays.first_periods(self.lag)[-1], self.band[0]), self.band[1]
        if high <= lowest:
            return []
        grid = delays.high_frequencies(system, self.poles + self.open_poles, lowest)
        grid = grid if high > grid[-1] else np.r_[grid[grid < high], high]
        return delays.ripple_frequencies(system, grid, measure, 0.9 * top)

    def flanked(self, peak: float) -> tuple[float, float, float]:
        """A frequency between two that are close to it, beside the width of a peak there."""
        widths = [peak, *(abs(pole - 1j * peak) for pole in self.poles), 1 / (self.lag or 1e-300)]
        offset = 0.05 * min(widths)
        return peak - offset, peak, peak + offset
