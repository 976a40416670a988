"""Models of low order with dead time, and their least-squares fit to a log."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import toeplitz
from scipy.optimize import least_squares

from certune.model.plant.responses import Log
from certune.numerics.arrays import ComplexMatrix, Matrix

_MOST_GRID_POINTS = 40_000
_LEAST_NOISE = 0.002  # of the output's span, so that a simulated log claims no more than a good one
_LONGEST_NOISE_MEMORY = 256  # rows


class Form(NamedTuple):
    """``numerator(s) exp(−L s) / (s^integrators · denominator(s))``, by its degrees."""

    poles: int
    zeros: int = 0
    integrators: int = 0

    def __str__(self) -> str:
        order = {0: "", 1: "first order", 2: "second order"}.get(self.poles, f"order {self.poles}")
        if self.integrators:
            order = "an integrator" + " and a lag" * self.poles
        return f"{order} with {'a zero and ' * (self.zeros == 1)}dead time"


class Experiment:
    """A log whose input is laid on an even grid, on which responses are convolutions."""

    def __init__(self, log: Log) -> None:
        self.log, self.time = log, log.time - log.time[0]
        intervals = np.diff(self.time)
        self.period = max(float(np.median(intervals[intervals > 0])), self.span / _MOST_GRID_POINTS)
        self.grid = self.period * np.arange(math.ceil(self.span / self.period) + 1)
        self.rest = float(log.u[0] if log.before is None else log.before)
        self.first_move = float(self.time[np.argmax(log.u != self.rest)])
        self.moves = self.moves_of(log.u - self.rest)
        self._length = fft.next_fast_len(2 * len(self.grid), real=True)
        self._spectrum = fft.rfft(self.moves, self._length)

    @property
    def span(self) -> float:
        return float(self.time[-1])

    def moves_of(self, u: Matrix) -> Matrix:
        """The steps, at the points of the grid, of an input that starts from zero."""
        time = np.r_[self.time, self.grid[-1] + 2 * self.period]
        integral = np.r_[0, np.cumsum(u * np.diff(time))]
        edges = np.r_[self.grid, self.grid[-1] + self.period]
        return np.diff(np.diff(np.interp(edges, time, integral)) / self.period, prepend=0)

    def on_grid(self, steps: Matrix, moves: Matrix | None = None) -> Matrix:
        """The output of each system whose step response on the grid is a row of `steps`."""
        spectrum = self._spectrum if moves is None else fft.rfft(moves, self._length)
        outputs = fft.irfft(fft.rfft(steps, self._length) * spectrum, self._length)
        return np.asarray(outputs[:, : len(self.grid)])

    def outputs(self, steps: Matrix, moves: Matrix | None = None) -> Matrix:
        """The same at the log's own times."""
        return np.array([np.interp(self.time, self.grid, y) for y in self.on_grid(steps, moves)])


@dataclass(frozen=True, eq=False)
class Noise:
    """A filter that makes a log's residuals white, and their standard deviation after it."""

    taps: Matrix
    deviation: float

    @classmethod
    def of(cls, residuals: Matrix, span: float) -> "Noise":
        """Predict each residual from the means of the last 1, 2, 4, … of them.

        That follows slow wander with few coefficients.
        """
        count = len(residuals)
        memory = 2 ** int(math.log2(min(max(count // 8, 1), _LONGEST_NOISE_MEMORY)))
        power = np.abs(fft.rfft(residuals, 2 * count)) ** 2
        covariance = fft.irfft(power)[: memory + 1] / count
        covariance[0] += (_LEAST_NOISE * span) ** 2
        widths = 2 ** np.arange(int(math.log2(memory)) + 1)
        means = (np.arange(memory)[:, None] < widths) / widths
        gram = means.T @ toeplitz(covariance[:-1]) @ means
        predictor = means @ np.linalg.solve(gram, means.T @ covariance[1:])
        return cls(np.r_[1, -predictor], math.sqrt(covariance[0] - predictor @ covariance[1:]))

    def whitened(self, rows: Matrix) -> Matrix:
        if len(self.taps) == 1:
            return rows / self.deviation
        return np.array([np.convolve(row, self.taps)[: len(row)] for row in rows]) / self.deviation


WHITE = Noise(np.ones(1), 1.0)


@dataclass(frozen=True, eq=False)
class ProcessFit:
    """A form's least-squares fit to one log, for given poles and dead time.

    `shape` holds the dead time in periods, and then logarithms: of the time constant of a
    first-order factor if the order is odd, and of the time constant and the damping of each
    second-order factor. The numerator and the `baseline` follow by linear regression. The baseline
    is what the input does not explain: an "offset", a "drift" too, or a "transient" too.
    """

    experiment: Experiment
    form: Form
    baseline: str
    shape: Matrix
    noise: Noise = WHITE

    @property
    def delay(self) -> float:
        return float(self.shape[0] * self.experiment.period)

    @cached_property
    def factors(self) -> list[tuple[float, ...]]:
        """(T,) for ``T s + 1``, and (T, ζ) for ``T² s² + 2 ζ T s + 1``."""
        values, odd = np.exp(self.shape[1:]).tolist(), self.form.poles % 2
        pairs = zip(values[odd::2], values[odd + 1 :: 2], strict=True)
        return [*zip(values[:odd]), *pairs]

    @cached_property
    def poles(self) -> ComplexMatrix:
        found: list[complex] = []
        for lag, *damping in self.factors:
            roots = [-1 + 0j]
            if damping:
                fast = -damping[0] - np.sqrt(damping[0] ** 2 - 1 + 0j)
                roots = [fast, 1 / fast]
            found += [root / lag for root in roots]
        # The residues need the poles apart.
        return np.asarray(np.array(found, dtype=complex) * (1 + 1e-6 * np.arange(len(found))))

    def steps(self, time: Matrix) -> Matrix:
        """The step response without the dead time, for each power of s in the numerator."""
        poles, time = self.poles, np.maximum(time, 0)
        others = 1 - poles[:, None] / poles + np.eye(len(poles))
        modes = np.exp(poles[:, None] * time) * (-poles / others.prod(axis=1))[:, None]
        excess = self.form.integrators + 1 - np.arange(self.form.zeros + 1)[:, None]
        rest = (excess == 1) + (excess == 2) * (time + (1 / poles).sum().real)
        return np.asarray(rest + (poles**-excess @ modes).real)

    @cached_property
    def forced(self) -> Matrix:
        return self.experiment.outputs(self.steps(self.experiment.grid - self.delay))

    @cached_property
    def baselines(self) -> Matrix:
        time = self.experiment.time
        rows = [np.ones(len(time)), *[time / time[-1]] * (self.baseline == "drift")]
        if self.baseline == "transient":
            modes = np.exp(self.poles[:, None] * time)
            rows += [*np.where(self.poles.imag[:, None] < 0, modes.imag, modes.real)]
            rows.append(self.steps(time - self.delay)[0])
        return np.array(rows)

    @cached_property
    def _regression(self) -> tuple[Matrix, Matrix]:
        y = self.experiment.log.y
        rows = self.noise.whitened(np.vstack([self.forced, self.baselines, y - y[0]]))
        coefficients = regress(rows[:-1], rows[-1])
        return coefficients, rows[-1] - coefficients @ rows[:-1]

    @property
    def numerator(self) -> Matrix:
        """By ascending powers."""
        return self._regression[0][: self.form.zeros + 1]

    @property
    def innovations(self) -> Matrix:
        return self._regression[1]

    @cached_property
    def fitted(self) -> Matrix:
        rows = np.vstack([self.forced, self.baselines])
        return np.asarray(self.experiment.log.y[0] + self._regression[0] @ rows)

    @property
    def residuals(self) -> Matrix:
        return self.experiment.log.y - self.fitted

    @property
    def criterion(self) -> float:
        """Schwarz's information criterion, with twice the usual price for a parameter."""
        count, used = len(self.innovations), len(self.shape) + len(self._regression[0])
        least = (_LEAST_NOISE * np.ptp(self.experiment.log.y) / self.noise.deviation) ** 2 / 10
        return count * math.log(np.mean(self.innovations**2) + least) + 2 * used * math.log(count)

    def powers(self, frequencies: Matrix) -> ComplexMatrix:
        """The frequency response for each power of s in the numerator."""
        s = 1j * frequencies
        below = s**self.form.integrators * (1 - s / self.poles[:, None]).prod(axis=0)
        above = s ** np.arange(self.form.zeros + 1)[:, None] * np.exp(-s * self.delay)
        return np.asarray(above / below)

    def response(self, frequencies: Matrix) -> ComplexMatrix:
        return np.asarray(self.numerator @ self.powers(frequencies))

    def at(self, shape: Matrix, noise: Noise | None = None) -> "ProcessFit":
        return ProcessFit(self.experiment, self.form, self.baseline, shape, noise or self.noise)

    def refined(self, noise: Noise) -> "ProcessFit":
        """The nearest local optimum under this noise."""
        period, seen = self.experiment.period, self.experiment.span - self.experiment.first_move
        lags, damping = np.log([period / 20, 3 * seen]), np.log([0.005, 100])
        odd, pairs = self.form.poles % 2, self.form.poles // 2
        lower, upper = np.array(
            [[0, 0.9 * seen / period], *[lags] * odd, *[lags, damping] * pairs]
        ).T
        start = np.clip(self.shape, lower + 1e-2, upper - 1e-2)
        found = least_squares(
            lambda shape: self.at(shape, noise).innovations, start, bounds=(lower, upper),
            x_scale="jac", diff_step=1e-5, ftol=1e-5, gtol=None, max_nfev=25,
        )  # fmt: skip
        return self.at(found.x, noise)


def regress(rows: Matrix, target: Matrix) -> Matrix:
    """The coefficients of the combination of `rows` that is nearest to `target`."""
    sizes = np.linalg.norm(rows, axis=1) + 1e-300
    return np.asarray(np.linalg.lstsq(rows.T / sizes, target, rcond=1e-9)[0] / sizes)


def first_fit(experiment: Experiment, form: Form, baseline: str) -> ProcessFit:
    """Refine the best of a grid of poles, each with its best dead time."""
    grid, log = experiment.grid, experiment.log
    count, longest = len(grid), int(0.8 * (grid[-1] - experiment.first_move) / experiment.period)
    trends = np.linalg.qr(np.vander(grid / grid[-1], 1 if baseline == "offset" else 2))[0].T
    y = np.interp(grid, experiment.time, log.y)
    length = fft.next_fast_len(2 * count, real=True)
    spectra = fft.rfft(np.vstack([y - (trends @ y) @ trends, trends]), length)

    def with_best_delay(logs: list[float]) -> tuple[float, Matrix]:
        """By correlation, which tries every whole number of periods at once."""
        model = ProcessFit(experiment, form, baseline, np.r_[0, logs])
        (x,) = experiment.on_grid(model.steps(np.asarray(grid, float))[:1])
        shared, *along = fft.irfft(spectra * fft.rfft(x, length).conj(), length)[:, : longest + 1]
        energy = np.cumsum(x**2)[::-1][: longest + 1]
        explained = shared**2 / (energy - np.square(along).sum(axis=0) + 1e-9 * energy[0] + 1e-300)
        return float(explained.max()), np.r_[explained.argmax(), logs]

    odd, pairs = form.poles % 2, form.poles // 2
    lags = np.log(np.geomspace(experiment.period, grid[-1], 12 if form.poles else 1))
    starts = [
        [lag] * odd + [x for k in range(pairs) for x in (lag - k - odd, math.log(damping))]
        for lag in lags
        for damping in (0.2, 0.6, 1.3)[: 3 if pairs else 1]
    ]
    _, shape = max(map(with_best_delay, starts), key=lambda pair: pair[0])
    if form.zeros:  # an inverse response looks like dead time to the grid
        shape[0] /= 2
    return ProcessFit(experiment, form, baseline, shape).refined(WHITE)
