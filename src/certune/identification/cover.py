"""Fit a weight whose uncertain block covers a set of models or of measured responses."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from functools import reduce

import numpy as np
from scipy.linalg import eigvals

from certune.errors import InputError
from certune.identification.magnitude_fit import Factor, fit_above, magnitude
from certune.model.plant.python_control import common_sample_time
from certune.model.plant.responses import FrequencyResponse, Member, Model
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu import largest_singular_value
from certune.results.cover import Cover
from certune.results.figures import counted
from certune.systems.delay_poles import rightmost_poles
from certune.systems.sweep import Curve, grid_around, polished

PLACES = ("input", "output", "additive")
_SLACK = 1.001
_LARGEST_RELATIVE_ERROR = 1e6


def cover(members: Sequence[Member], nominal: Member, at: str, order: int) -> Cover:
    """A weight w of the given order with ``|w| ≥ σ̄(error)`` for each member."""
    dt = reduce(
        lambda dt, each: common_sample_time(dt, each.dt, "The models"), members, nominal.dt
    ) or 0  # fmt: skip
    _check_alike(members, nominal)
    period = float(dt)
    measured = any(isinstance(each, FrequencyResponse) for each in (nominal, *members))
    models = [each for each in members if isinstance(each, Model)]
    samples = [
        Curve(each.frequencies, _errors([each], nominal, at, each.frequencies))
        for each in members
        if isinstance(each, FrequencyResponse)
    ]

    def model_errors(frequencies: Matrix) -> Matrix:
        return _errors(models, nominal, at, frequencies)

    swept = focus = None
    if isinstance(nominal, FrequencyResponse):
        samples += [Curve(nominal.frequencies, model_errors(nominal.frequencies))] * bool(models)
    elif models:
        grid, focus = _grid(models, nominal, period)
        swept = Curve(grid, model_errors(grid))
        _refuse_growth(swept, at, period)
        samples += [swept, polished(model_errors, swept, share=0)]
        if not period:  # the error has levelled off, and further out rounding may swamp it
            beyond, level = grid[-1] * np.array([3, 10, 100]), swept.values[-40:].max()
            samples.append(Curve(beyond, np.minimum(model_errors(beyond), 1.01 * level)))
    errors = _merged(samples)
    _refuse_extremes(errors, at)
    zeros, poles = _shape(errors, order, period, None if measured else focus)

    def shape(frequencies: Matrix) -> Matrix:
        points = np.exp(1j * frequencies * period) if period else 1j * frequencies
        return magnitude(zeros, poles, points)

    if swept:
        ratios = Curve(swept.frequencies, swept.values / shape(swept.frequencies))
        closest = polished(lambda each: model_errors(each) / shape(each), ratios, 0.9).frequencies
        errors = _merged([errors, Curve(closest, model_errors(closest))])
    needed = float((errors.values / shape(errors.frequencies)).max())
    gain = float(Context(4, ROUND_CEILING).create_decimal(needed * _SLACK))
    magnitudes = gain * shape(errors.frequencies)
    message = _describe(len(members), errors, magnitudes, measured)
    return Cover(at, gain, zeros, poles, dt, *errors, magnitudes, message)


def _check_alike(members: Sequence[Member], nominal: Member) -> None:
    """A stable Δ moves no pole across the edge of stability, so their number must agree."""
    for each in members:
        if each.shape != nominal.shape:
            raise InputError(
                f"{each.label} has {each.shape} outputs and inputs, but the nominal model has "
                f"{nominal.shape}. Give models of one size."
            )
        if isinstance(each, Model) and isinstance(nominal, Model):
            own, wanted = _unstable_poles(each), _unstable_poles(nominal)
            if own != wanted:
                raise InputError(
                    f"{each.label} has {counted(own, 'unstable pole')}, but the nominal model has "
                    f"{wanted}. No weight covers that: use an uncertain parameter."
                )


def _unstable_poles(model: Model) -> int:
    poles = rightmost_poles(model.system)
    excess = np.abs(poles) - 1 if model.dt else poles.real
    return int((1 + (poles.imag > 0))[excess > 1e-7 * np.abs(poles).max(initial=0)].sum())


def _grid(models: list[Model], nominal: Model, period: float) -> tuple[Matrix, tuple[float, float]]:
    """Frequencies that resolve every pole and the nominal zeros, and the range that those span."""
    system = nominal.system.cut.system
    features = [np.linalg.eigvals(each.system.system.A) for each in (nominal, *models)]
    if system.D.shape[0] == system.D.shape[1]:
        zeros = eigvals(system.matrix, np.diag(np.arange(len(system.matrix)) < system.order))
        features.append(
            zeros[np.abs(zeros) < 1e6 * np.abs(np.concatenate(features)).max(initial=1)]
        )
    delays = np.concatenate([each.system.delays for each in (nominal, *models)])
    coarse = grid_around(np.concatenate(features), delays, period > 0) / (period or 1)
    coarse = coarse[coarse <= coarse[-1] / (1 if period else 10)]
    grid = np.interp(np.arange(4 * len(coarse) - 3) / 4, np.arange(len(coarse)), coarse)
    return np.r_[0, grid[4:]], (10 * coarse[1], coarse[-1] / (1 if period else 10))


def _errors(members: Sequence[Member], nominal: Member, at: str, frequencies: Matrix) -> Matrix:
    """The largest error of any member at each frequency; 0 at a pole, whose neighbours tell."""
    center, largest = nominal.response(frequencies), np.zeros(len(frequencies))
    for member in members:
        difference = member.response(frequencies) - center
        known = np.isfinite(difference).all(axis=(1, 2))
        error: ComplexMatrix = difference[known]
        if at != "additive":
            error = _relative(error, center[known], at, member.label, frequencies[known])
        largest[known] = np.maximum(largest[known], largest_singular_value(error))
    return largest


def _relative(
    difference: ComplexMatrix, center: ComplexMatrix, at: str, label: str, frequencies: Matrix
) -> ComplexMatrix:
    """The least E with ``G₀ E = G − G₀``, or at the output its transpose with ``E G₀``."""
    if at == "output":
        difference, center = difference.mT, center.mT
    error = np.linalg.pinv(center) @ difference
    missed = largest_singular_value(center @ error - difference)
    beyond = missed > 1e-6 * largest_singular_value(difference) + 1e-12 * largest_singular_value(
        center
    )
    if beyond.any():
        raise InputError(
            f"No relative error at the {at} turns the nominal model into {label} at "
            f"{frequencies[beyond][0]:.4g} rad/s, where the nominal response lacks the rank. "
            'Try the other side, or "additive".'
        )
    return np.asarray(error)


def _refuse_growth(errors: Curve, at: str, period: float) -> None:
    """A stable, proper weight levels off at both ends."""
    frequencies, values = errors.frequencies[1:], errors.values[1:]
    slow = (
        "the models' integrators differ in number or gain. Try a relative error"
        if at == "additive"
        else "a model has more integrators or fewer zeros at 0 than the nominal one. Change that"
    )
    fast = "a model rolls off more slowly than the nominal one. Change that one"
    ends = [(frequencies / frequencies[0], "low", slow)]
    ends += [(frequencies[-1] / frequencies, "high", fast)] * (not period)
    for distance, end, cause in ends:
        last, before = values[distance <= 4].max(), values[(distance > 4) & (distance < 16)]
        if last > max(3 * before.max(initial=0), 1e-6 * values.max()):
            raise InputError(f"The {at} error grows without bound at {end} frequency: {cause}.")


def _refuse_extremes(errors: Curve, at: str) -> None:
    highest = errors.values.argmax()
    if errors.values[highest] == 0:
        raise InputError("There is nothing to cover: no model differs from the nominal one.")
    if at != "additive" and errors.values[highest] > _LARGEST_RELATIVE_ERROR:
        raise InputError(
            f"The relative error is unbounded near {errors.frequencies[highest]:.4g} rad/s, at a "
            'zero of the nominal model or an undamped pole of another. Try "additive".'
        )


def _merged(curves: Sequence[Curve]) -> Curve:
    frequencies, values = map(np.concatenate, zip(*curves, strict=True))
    distinct, places = np.unique(frequencies, return_inverse=True)
    largest = np.zeros(len(distinct))
    np.maximum.at(largest, places, values)
    return Curve(distinct, largest)


def _shape(
    errors: Curve, order: int, period: float, focus: tuple[float, float] | None
) -> tuple[tuple[Factor, ...], tuple[Factor, ...]]:
    """The weight's monic factors. In discrete time the fit is in Tustin's frequency."""

    def warped(frequencies: Matrix) -> Matrix:
        return np.tan(np.minimum(frequencies * period, 3.13) / 2) if period else frequencies

    frequencies = warped(errors.frequencies)
    lowest = frequencies[frequencies > 0].min(initial=math.inf)
    frequencies = np.maximum(frequencies, lowest / 10 if lowest < math.inf else 1)
    low, high = warped(np.array(focus or (0, math.inf)))
    importance = np.where((low <= frequencies) & (frequencies <= high), 1, 0.05)
    sides = fit_above(frequencies, errors.values, order, importance)
    zeros, poles = (tuple(map(_in_z, side)) if period else side for side in sides)
    return zeros, poles


def _in_z(factor: Factor) -> Factor:
    """The monic numerator that is left when s is (z − 1)/(z + 1)."""
    table = [[1, -1], [1, 1]] if len(factor) == 2 else [[1, -2, 1], [1, 0, -1], [1, 2, 1]]
    coefficients = np.array(factor) @ table
    return tuple((coefficients / coefficients[0]).tolist())


def _describe(count: int, errors: Curve, magnitudes: Matrix, measured: bool) -> str:
    frequencies = errors.frequencies
    closest = (errors.values / magnitudes).argmax()
    scope = (
        "Nothing is known between and beyond the measured frequencies, nor about unstable poles."
        if measured
        else "The peaks between them were sought too."
    )
    return (
        f"The weight covers {counted(count, 'response')} at {len(frequencies)} frequencies from "
        f"{frequencies[0]:.4g} to {frequencies[-1]:.4g} rad/s, most closely at "
        f"{frequencies[closest]:.4g}. {scope}"
    )
