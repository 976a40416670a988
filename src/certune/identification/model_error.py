"""Bound the error of a fitted model at each frequency, from what it leaves of its log.

A second, flexible model is fitted to the residuals (Ljung's model error model). Its size and its
standard error together bound what the first one misses.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d, median_filter

from certune.identification.process_model import ProcessFit
from certune.numerics.arrays import ComplexMatrix, Matrix

STANDARD_ERRORS = 2.0
_PRIOR = 0.3  # of each piece of the error's step response, as a share of the model's
_GROWTH = 0.25  # of a piece's length, as a share of the time since the dead time ended


class ModelError(NamedTuple):
    """Relative to the model: what the error can be at most, and what it surely is at least."""

    most: Matrix
    least: Matrix


def model_error(fit: ProcessFit, frequencies: Matrix) -> ModelError:
    """`frequencies` rise by even ratios. Above what the log resolves, `most` is infinite."""
    experiment, s = fit.experiment, 1j * frequencies
    knots = _knots(fit)
    starts, widths = knots[:-1, None], np.diff(knots)[:, None]
    # The error's impulse response is constant between the knots.
    steps = np.clip((experiment.grid - starts) / widths, 0, 1)
    pieces = np.exp(-s * starts) * -np.expm1(-s * widths) / (s * widths)
    settled = fit.delay + (1 / np.abs(fit.poles)).sum() + widths[0, 0]
    size = np.abs(fit.numerator @ fit.steps(np.linspace(0, 3 * settled, 30))).max()
    prior = _PRIOR * size * np.minimum(1, settled / knots[1:]) ** (1 - fit.form.integrators)
    rows = np.vstack([experiment.outputs(steps), fit.forced[:1]])
    pieces = np.vstack([pieces, fit.powers(frequencies)[:1]])
    prior = np.r_[prior, _PRIOR * abs(fit.numerator[0])]
    mean, deviation = estimate(fit, rows, pieces, prior)
    # Only the model's own parameters say anything about times beyond the end of the log.
    _, extrapolated = estimate(fit, *sensitivities(fit, frequencies))
    gain = np.abs(fit.response(frequencies))
    most = np.abs(mean) + STANDARD_ERRORS * np.maximum(deviation, extrapolated)
    resolved = frequencies * widths[0, 0] < 2
    least = np.where(resolved, np.abs(mean) - 2 * STANDARD_ERRORS * deviation, 0)
    least = np.maximum(least, _ringing(fit, frequencies))
    return ModelError(np.where(resolved, np.maximum(most, least), np.inf) / gain, least / gain)


def _knots(fit: ProcessFit) -> Matrix:
    """Close together up to the end of the dead time, and ever further apart after it."""
    experiment = fit.experiment
    lags = np.sort(1 / np.abs(fit.poles))[: fit.form.poles + fit.form.integrators - 1]
    spacing = max(experiment.period, (fit.delay + lags.sum() / 2) / 6)
    knots = [0.0, spacing]
    while knots[-1] < 0.6 * (experiment.span - experiment.first_move):
        knots.append(knots[-1] + max(spacing, _GROWTH * (knots[-1] - fit.delay)))
    return np.array(knots)


def sensitivities(fit: ProcessFit, frequencies: Matrix) -> tuple[Matrix, ComplexMatrix]:
    """The slopes of the output and of the response, in the numerator and then in the shape."""
    rows, responses = [*fit.forced], [*fit.powers(frequencies)]
    for step in 1e-4 * np.eye(len(fit.shape)):
        moved = fit.at(fit.shape + step)
        rows.append(fit.numerator @ (moved.forced - fit.forced) / 1e-4)
        responses.append(
            fit.numerator @ (moved.powers(frequencies) - fit.powers(frequencies)) / 1e-4
        )
    return np.array(rows), np.array(responses)


def estimate(
    fit: ProcessFit, rows: Matrix, effects: ComplexMatrix | Matrix, prior: Matrix | None = None
) -> tuple[ComplexMatrix, Matrix]:
    """Regress the residuals on `rows`, beside the baseline.

    Each row's coefficient multiplies that row of `effects`, and has the standard deviation `prior`
    beforehand. Returns the sum of the effects and its standard error.
    """
    design = fit.noise.whitened(np.vstack([rows, fit.baselines]))
    sizes = np.linalg.norm(design, axis=1) + 1e-100
    design, precision = design / sizes[:, None], np.full(len(design), 1e-10)
    if prior is not None:
        precision[: len(rows)] += (prior * sizes[: len(rows)]) ** -2.0
    covariance = np.linalg.inv(design @ design.T + np.diag(precision))[: len(rows)]
    effects = effects / sizes[: len(rows), None]
    variance = (effects.conj() * (covariance[:, : len(rows)] @ effects)).real.sum(axis=0)
    return covariance @ design @ fit.innovations @ effects + 0j, np.sqrt(np.abs(variance))


def _ringing(fit: ProcessFit, frequencies: Matrix) -> Matrix:
    """The error at narrow peaks of the residuals' spectrum, which the long late pieces miss."""
    experiment = fit.experiment
    changes = np.diff(np.interp(experiment.grid, experiment.time, fit.residuals), prepend=0)
    taper = np.minimum(1, 10 * (1 - experiment.grid / experiment.grid[-1]))
    length = 2 * len(changes)
    errors, moves = (np.abs(fft.rfft(each, length)) for each in (changes * taper, experiment.moves))
    lines = 2 * np.pi * fft.rfftfreq(length, experiment.period)
    width = max(length // 20, 60)
    excited = (moves > 0.4 * maximum_filter1d(moves, width)) & (moves > 0.01 * moves.max())
    peaks = excited & (errors > 5 * median_filter(errors, width, mode="mirror"))
    peaks &= lines * (experiment.span - experiment.first_move) > 30
    found = np.zeros(len(frequencies))
    places = np.searchsorted(frequencies, lines[peaks]).clip(1, len(frequencies) - 1)
    for side in (0, 1):  # a log that ends before the ringing does understates the peak
        np.maximum.at(found, places - side, 1.5 * errors[peaks] / moves[peaks])
    return found
