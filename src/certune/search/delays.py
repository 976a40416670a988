"""True delays in the search: where to sample their ripple, and the poles that Padé filters miss."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from certune.numerics import regions
from certune.numerics.arrays import Matrix
from certune.numerics.mu import mu_upper
from certune.search.closed_loop import Trial
from certune.search.pieces import Pieces, Value, maximum
from certune.search.scenario import Scenario
from certune.search.terms import PoleTerm, pole_distances
from certune.systems import peaks, sweep
from certune.systems.delay_poles import neutral_radius, rightmost_poles
from certune.systems.delays import DelaySystem
from certune.systems.system import System

_LOWEST_ORDER, _HIGHEST_ORDER = 5, 20
_LAG_STEP = 0.7  # radians of the longest delay between neighbouring samples
_FIRST_PERIODS = 20  # samples that are always taken, from frequency zero on
_WINDOWS, _WIDEST_WINDOW = 3, 120
_MOST_POLES = 6


@dataclass(frozen=True, eq=False)
class TrueDelays:
    """A scenario whose delays are a channel, which comes after `before` outputs and inputs."""

    scenario: Scenario
    delays: Matrix
    before: tuple[int, int]

    def around(self, system: System) -> DelaySystem:
        return DelaySystem(system, self.delays, self.before)

    def open_poles(self, trial: Trial) -> list[complex]:
        """Those that are left when the delays are cut out: the plant's and the weights'."""
        return trial.close(self.scenario).upper_poles if self.scenario.order else []


def pade_reach(order: int) -> float:
    """The phase lag up to which a Padé filter is off by less than 0.02 radians."""
    return 1.75 * order - 2.8


def pade_order(plants: Iterable[TrueDelays]) -> int:
    """An order that follows the delays past the plants' resonances, where a loop's gain may be
    above 1 and only its phase keeps it stable."""
    lag = 0.0
    for plant in plants:
        order = plant.scenario.order
        poles = np.linalg.eigvals(plant.scenario.direct[:order, :order])
        resonances = np.abs(poles[poles.real > -0.3 * np.abs(poles)])
        lags = 1.2 * plant.delays.max() * resonances
        lag = max(lag, lags[lags < pade_reach(_HIGHEST_ORDER)].max(initial=0))
    return next(
        order for order in range(_LOWEST_ORDER, _HIGHEST_ORDER + 1) if pade_reach(order) > lag
    )


def first_periods(longest: float) -> list[float]:
    return [_LAG_STEP / longest * index for index in range(_FIRST_PERIODS)]


def high_frequencies(system: DelaySystem, poles: list[complex], lowest: float) -> Matrix:
    """A grid from `lowest` to far beyond the poles, on which the delay-free parts are smooth."""
    near = np.array([*peaks.frequencies_near(poles) - {peaks.HIGHEST}])
    last = 30 * max(lowest, near.max(), 1 / system.delays[system.delays > 0].min())
    spaced = lowest * np.exp(np.arange(0, math.log(last / lowest), 0.35))
    return np.union1d(spaced, near[near > lowest])


def ripple_frequencies(
    system: DelaySystem, grid: Matrix, measure: sweep.Measure, lowest: float
) -> list[float]:
    """Some periods of the ripple around each peak of its envelope, where that is above `lowest`.

    The envelope is the measure at the worst phases of the delays. It is smooth on the `grid`.
    """
    envelope = partial(sweep.envelope, system, measure)
    heights = envelope(grid)
    if not heights.max() > lowest:
        return []
    delays = system.delays[system.delays > 0]
    step = _LAG_STEP / delays.max()
    count = int(min(14 * delays.max() / delays.min(), _WIDEST_WINDOW))
    curve = sweep.Curve(grid, np.minimum(heights, 1e3 * lowest))
    share = lowest / curve.values.max()
    near_enough = grid[heights.argmax()] < 2 * count * step
    centres, tops = sweep.polished(envelope, curve, share, 0 if near_enough else 2)
    centres = centres[tops > lowest][np.argsort(-tops[tops > lowest])[:_WINDOWS]]
    # Several delays seldom have their worst phases at once, so a loose envelope may hide a peak.
    starts = np.r_[grid[0] / step + count * np.arange(2), centres / step]
    samples = step * np.unique(starts.round()[:, None] + np.arange(-count, count + 1))
    samples = samples[(samples > grid[0]) & (samples < grid[-1] + count * step)]
    cells = np.searchsorted(grid, samples).clip(1, len(grid) - 1)
    return list(samples[np.maximum(heights[cells - 1], heights[cells]) > lowest].tolist())


@dataclass(frozen=True, eq=False)
class DelayPoleTerm(PoleTerm):
    """A goal on the poles' real parts. Its scenario has Padé filters, which give the poles up to
    `reach` radians of lag. The others are sought only if the loop's gain is high enough for one."""

    true: TrueDelays
    reach: float

    @property
    def cost(self) -> float:
        return super().cost + 500

    def value(self, trial: Trial, ceiling: float, frequencies: list[float]) -> Value:
        loop = trial.close(self.scenario)
        near = pole_distances(loop, self.regions)
        far = self.missed(trial, float(loop.modes.poles.real.max()), self.regions)
        top, pieces = maximum([near, *far], math.inf)
        return Value(self.scaled(top)[0], lambda: self.on_scale(pieces(), top))

    def missed(self, trial: Trial, edge: float, gauges: Sequence[regions.Gauge]) -> list[Value]:
        """The distances of the poles beyond the filters' reach, if any may be right of `edge`."""
        loop = trial.close(self.true.scenario)
        system, longest = self.true.around(loop.system), self.true.delays.max()
        if not longest or self._gain_beyond_reach(trial, system, edge) < 0.9:
            return []
        poles = rightmost_poles(system)
        poles = poles[poles.imag * longest > 0.8 * self.reach][:_MOST_POLES]
        found = self._at_infinity(trial, system, gauges)
        if not len(poles):
            return found
        distances = np.array([gauge.distance(poles) for gauge in gauges])

        def pieces() -> Pieces:
            slopes = [
                system.pole_slope(pole, gauges[index].normal(pole)).matrix
                for pole, index in zip(poles.tolist(), distances.argmax(axis=0), strict=True)
            ]
            return Pieces(distances.max(axis=0), self._in_entries(trial, slopes))

        return [Value(float(distances.max()), pieces), *found]

    def _at_infinity(
        self, trial: Trial, system: DelaySystem, gauges: Sequence[regions.Gauge]
    ) -> list[Value]:
        """The line that the poles of a loop of neutral type approach: exactly so for one delay."""
        radius, longest = neutral_radius(system), system.delays.max()
        if not radius:
            return []
        edge = np.array([math.log(radius) / longest + 0j])
        distance, gauge = max(((g.distance(edge)[0], g) for g in gauges), key=lambda pair: pair[0])

        def pieces() -> Pieces:
            order, slope = system.system.order, np.zeros(system.system.matrix.shape)
            rows, columns = (side[order:] for side in system.inner)
            D = system.parts[0][order:, order:]
            bound = mu_upper(D[None].astype(complex), [(1, 1)] * len(D))
            factor = gauge.normal(edge[0]).real / (bound.value[0] * longest)
            slope[np.ix_(rows, columns)] = factor * bound.gradient[0].real
            return Pieces(np.array([distance]), self._in_entries(trial, [slope]))

        return [Value(float(distance), pieces)]

    def _in_entries(self, trial: Trial, slopes: list[Matrix]) -> Matrix:
        pull_back = self.true.scenario.pull_back
        return np.array([pull_back(trial.gain, slope)[trial.entries] for slope in slopes])

    def _gain_beyond_reach(self, trial: Trial, system: DelaySystem, edge: float) -> float:
        """Along Re s = edge, the gain around those delays whose phase the filters have lost."""
        delays, lowest = system.delays, self.reach / system.delays.max()
        poles = [pole - edge for pole in self.true.open_poles(trial)]
        if any(pole.real >= 0 and pole.imag > lowest for pole in poles):
            return math.inf
        grid = high_frequencies(system, poles, lowest)
        lost, points = grid[:, None] * delays >= self.reach * (1 - 1e-9), edge + 1j * grid
        lags = np.exp(-np.maximum(edge, -30 / delays.max()) * delays - 1j * grid[:, None] * delays)
        gains = system.cut.transfer(points)[:, -len(delays) :, -len(delays) :] * lags[:, None]
        if not np.isfinite(gains).all():
            return math.inf
        if len(delays) == 1:
            return float(np.abs(gains).max())
        gains = np.linalg.solve(np.eye(len(delays)) - gains * ~lost[:, None], gains * lost[:, None])
        return float(np.abs(np.linalg.eigvals(np.abs(gains))).max())
