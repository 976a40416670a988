"""Peaks over frequency that are no H∞ norm of one rational system: with true delays, over a band,
or of μ."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from certune.numerics import mu
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.search import derivatives
from certune.search.closed_loop import Trial
from certune.search.delays import TrueDelays
from certune.search.derivatives import LOWEST, Entries
from certune.search.loop_response import LoopResponse
from certune.search.pieces import Pieces, Responses, Value, rejected
from certune.search.terms import Term
from certune.systems import measures, peaks
from certune.systems.sweep import Band

_PEAK_TOLERANCE = 4e-5
_SPACING = 1.15  # the least ratio of neighbouring frequencies that are pieces, besides the peaks
_SHARP = 20.0  # times its width: a resonance this sharp moves off any fixed frequency at once
_ACTIVE = 0.02  # how close to its limit a requirement counts as reached
_MOST_PEAKS = 12


class Gains:
    """The largest singular value of one closed loop, at the frequencies asked for so far."""

    def __init__(self, response: Callable[[list[float]], ComplexMatrix]) -> None:
        self.response = response
        self.known: dict[float, float] = {}

    @property
    def top(self) -> float:
        return max(self.known.values())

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
        lowest = LOWEST * self.top
        return [at for at, value in self.known.items() if value >= lowest]

    def estimate(self, responses: ComplexMatrix) -> Matrix:
        """A quick value for any responses. It need only be fair near the top."""
        return mu.largest_singular_value(responses)

    def scaled(self, responses: Responses) -> Responses:
        """The responses whose largest singular value is the value."""
        return responses

    def pieces(
        self, frequencies: list[float], responses: Responses, entries: Entries, flanked: int
    ) -> Pieces:
        """In multiples of the top value. See `derivatives.singular_value_pieces`."""
        return derivatives.singular_value_pieces(responses, entries, self.top, flanked)


@dataclass(frozen=True, eq=False)
class FrequencyTerm(Term):
    """A peak gain over a band. With `true` delays, the scenario's Padé filters only tell where
    resonances are. Frequencies are in the sense of `systems.peaks`."""

    band: Band
    true: TrueDelays | None

    @property
    def cost(self) -> float:
        order = self.scenario.order
        return 600 + 3 * order**2 + 0.01 * order**3 + (1500 + 8 * order**2) * bool(self.true)

    def gains(self, loop: LoopResponse, limit: float) -> Gains:
        """Values above `limit` need not be exact."""
        return Gains(loop.at)

    def value(self, trial: Trial, ceiling: float, frequencies: list[float]) -> Value:
        rational = trial.close(self.scenario)
        if measures.instability(rational.modes.poles, self.scenario.discrete) >= 0:
            return rejected()
        limit = math.exp(min(ceiling - self.scaled(1.0)[0], 300)) * (1 + self.unit)
        loop = LoopResponse(trial, self.scenario, self.true, self.band)
        gains = self.gains(loop, limit)
        grid = loop.grid()
        likely = [*frequencies, *trial.suspects, *gains.likely_peaks(loop.in_band(grid))]
        samples = loop.in_band(grid.union(*map(loop.flanked, likely)))
        top = math.sqrt(gains.squared(sorted(samples)).max())
        if top <= limit:
            # A requirement that is far from its limit need not be known closely.
            room = 0.0 if self.spec.minimized else max(1 - top / self.spec.limit - _ACTIVE, 0)
            samples |= loop.in_band(loop.ripple(gains.estimate, top / (1 - room / 2)))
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
            return self.on_scale(
                loop.closed.with_errors(own._replace(responses=across_frequencies)), top, top
            )

        def across_frequencies() -> Responses:
            return gains.scaled(loop.responses(peaks.off_resonance(grid, sharp)))

        return Value(self.scaled(top)[0], pieces)


def _thinned(frequencies: list[float]) -> list[float]:
    kept: list[float] = []
    for each in sorted(frequencies):
        if not kept or each > _SPACING * kept[-1]:
            kept.append(each)
    return kept
