"""Peaks over frequency that are no H∞ norm of one rational system: with true delays, over a band,
or of μ."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certune.methods.auto import delays, derivatives
from certune.methods.auto.closed_loop import Trial
from certune.methods.auto.delays import TrueDelays
from certune.methods.auto.derivatives import LOWEST, Entries, Responses
from certune.methods.auto.pieces import Pieces, Value, rejected
from certune.methods.auto.terms import Term
from certune.numerics import measures, mu, peaks
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.modes import response_of
from certune.numerics.sweep import Band
from certune.numerics.system import System

_PEAK_TOLERANCE = 4e-5
_SPACING = 1.15  # the least ratio of neighbouring frequencies that are pieces, besides the peaks
_SHARP = 20.0  # a resonance that is less damped moves away from any frequency at once
_ACTIVE = 0.02  # how close to its limit a requirement counts as reached
_MOST_PEAKS = 12


class Gains:
    """The largest singular value of one closed loop, at the frequencies asked for so far."""

    def __init__(self, response: Callable[[list[float]], ComplexMatrix]) -> None:
        self.response = response
        self.known: dict[float, float] = {}

    def squared(self, frequencies: list[float]) -> Matrix:
        if new := [each for each in frequencies if each not in self.known]:
            self.known.update(zip(new, self._measured(new).tolist(), strict=True))
        return np.array([self.known[each] ** 2 for each in frequencies])

    def _measured(self, frequencies: list[float]) -> Matrix:
        return np.sqrt(peaks.squared_gains(np.asarray(self.response(frequencies), complex)))

    def likely_peaks(self, grid: set[float]) -> list[float]:
        """Where the value may have a peak that is too sharp for the `grid`."""
        return []

    def high(self) -> list[float]:
        """The frequencies so far at which a step might put the top."""
        lowest = LOWEST * max(self.known.values())
        return [at for at, value in self.known.items() if value >= lowest]

    def estimate(self, responses: ComplexMatrix) -> Matrix:
        """A quick value for any responses. It need only be fair near the top."""
        return mu.largest_singular_value(responses)

    def scaled(self, frequencies: list[float], responses: Responses) -> Responses:
        """The responses whose largest singular value is the value."""
        return responses

    def pieces(
        self, frequencies: list[float], responses: Responses, entries: Entries, flanked: int
    ) -> Pieces:
        """In multiples of the top value. See `derivatives.singular_value_pieces`."""
        top = max(self.known.values())
        return derivatives.singular_value_pieces(responses, entries, top, flanked)


@dataclass(frozen=True, eq=False)
class FrequencyTerm(Term):
    """A peak gain over a band. With `true` delays, the scenario's Padé filters only tell where
    resonances are. Frequencies are in the sense of `numerics.peaks`."""

    band: Band
    true: TrueDelays | None

    @property
    def cost(self) -> float:
        order = self.scenario.order
        return 600 + 3 * order**2 + 0.01 * order**3 + (1500 + 8 * order**2) * bool(self.true)

    def gains(self, loop: "Sweep", limit: float) -> Gains:
        """Values above `limit` need not be exact."""
        return Gains(loop.response)

    def value(self, trial: Trial, ceiling: float, frequencies: list[float]) -> Value:
        rational = trial.close(self.scenario)
        if measures.instability(rational.modes.poles, self.scenario.discrete) >= 0:
            return rejected()
        limit = math.exp(min(ceiling - self.scaled(1.0)[0], 300)) * (1 + self.unit)
        loop = Sweep(self, trial)
        gains = self.gains(loop, limit)
        grid = loop.grid()
        likely = [*frequencies, *trial.suspects, *gains.likely_peaks(loop.in_band(grid))]
        samples = loop.in_band(grid.union(*map(loop.flanked, likely)))
        top = math.sqrt(gains.squared(sorted(samples)).max())
        if top <= limit:
            # A requirement that is far from its limit need not be known closely.
            room = 0.0 if self.spec.minimized else max(1 - top / self.spec.limit - _ACTIVE, 0)
            samples |= loop.in_band(loop.ripple(gains, top / (1 - room / 2)))
            found = peaks.local_peaks(
                gains.squared, samples, LOWEST**2, _PEAK_TOLERANCE + 0.03 * room, limit**2
            )
            top = math.sqrt(found[0][1])
        if not top <= limit or top == math.inf:
            return rejected(self.scaled(top)[0])
        low, high = self.band
        inner = frequencies[:] = [at for at, _ in found[:_MOST_PEAKS] if low < at < high]
        sharp = [pole for pole in loop.poles if pole.imag > _SHARP * abs(pole.real)]

        def pieces() -> Pieces:
            listed = _thinned(peaks.off_resonance(gains.high(), sharp))
            listed += [at for at, _ in found if at in self.band and at not in listed]
            listed += [each for at in inner for each in loop.flanked(at)]
            own = gains.pieces(listed, loop.responses(listed), trial.entries, len(inner))
            return self.on_scale(loop.closed.with_errors(own._replace(metric=metric)), top, top)

        def metric() -> Matrix:
            spread = peaks.off_resonance(grid, sharp)
            responses = gains.scaled(spread, loop.responses(spread))
            return derivatives.loop_metric(responses, trial.entries)

        return Value(self.scaled(top)[0], pieces)


def _thinned(frequencies: list[float]) -> list[float]:
    kept: list[float] = []
    for each in sorted(frequencies):
        if not kept or each > _SPACING * kept[-1]:
            kept.append(each)
    return kept


class Sweep:
    """The frequency response of a term's loop under one gain, and where to sample it."""

    def __init__(self, term: FrequencyTerm, trial: Trial) -> None:
        self.band, self.true = term.band, term.true
        self.closed = trial.close(term.true.scenario if term.true else term.scenario)
        self.poles = trial.close(term.scenario).upper_poles
        self.open_poles = term.true.open_poles(trial) if term.true else []
        self.lag = float(term.true.delays.max()) if term.true else 0.0
        self._delayed = term.true.around(self.closed.system) if term.true else None

    def response(self, frequencies: list[float]) -> ComplexMatrix:
        return self._own(frequencies)

    def responses(self, frequencies: list[float]) -> Responses:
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

    def ripple(self, gains: Gains, top: float) -> list[float]:
        if not (system := self._delayed) or not self.lag:
            return []
        lowest, high = max(delays.first_periods(self.lag)[-1], self.band[0]), self.band[1]
        if high <= lowest:
            return []
        grid = delays.high_frequencies(system, self.poles + self.open_poles, lowest)
        grid = grid if high > grid[-1] else np.r_[grid[grid < high], high]
        return delays.ripple_frequencies(system, grid, gains.estimate, 0.9 * top)

    def flanked(self, peak: float) -> tuple[float, float, float]:
        """A frequency between two that are close to it, beside the width of a peak there."""
        widths = [peak, *(abs(pole - 1j * peak) for pole in self.poles), 1 / (self.lag or 1e-300)]
        offset = 0.05 * min(widths)
        return peak - offset, peak, peak + offset
