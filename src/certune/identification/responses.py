"""From measured frequency responses to a set of plants."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from certune.errors import InputError
from certune.identification.modal_fit import fit_modes, scales
from certune.identification.transfer_fit import ORDERS, Points, TransferFit, fit_transfer
from certune.identification.vector_fit import fitted_poles
from certune.identification.weight import (
    LEAST_ERROR,
    IdentifiedSet,
    curve,
    outward,
    unmeasured,
    weight_above,
)
from certune.model.inputs import Table
from certune.model.plant.identified import Identified
from certune.model.plant.responses import FrequencyResponse
from certune.numerics.arrays import ComplexMatrix, Mask, Matrix
from certune.numerics.mu import largest_singular_value
from certune.results.cover import Cover

_FEWEST_POINTS, _MOST_POINTS = 6, 800  # the most that are fitted; all are covered
_WINDOW = 15  # points, over which noise is judged
_LEAST_GAIN_RANGE = 1.2  # responses that differ by less are left to the weight
_NAMED = {"fopdt": 1, "sopdt": 2, "integrating": 2}


class _Model(NamedTuple):
    keys: Table
    response: Callable[[Matrix], ComplexMatrix]
    words: str


def identify_responses(
    responses: Sequence[FrequencyResponse], model: str | int | None, prefix: str, source: str
) -> IdentifiedSet:
    """One model for all the responses, and a weight that covers each of their points."""
    if len({each.shape for each in responses}) > 1:
        raise InputError("The responses differ in their numbers of inputs or outputs.")
    notes: list[str] = []
    responses = [_usable(each, notes) for each in responses]
    is_single = responses[0].shape == (1, 1)
    gains = _gains(responses) if is_single else np.ones(len(responses))
    scaled = [
        replace(each, values=each.values / g) for each, g in zip(responses, gains, strict=True)
    ]
    points = _points(scaled)
    fit = _single(points, model) if is_single else _matrix(points, model)
    frequencies = np.concatenate([each.frequencies for each in scaled])
    measured, fitted = np.concatenate([each.values for each in scaled]), fit.response(frequencies)
    order = np.argsort(frequencies, kind="stable")
    frequencies, measured, fitted = frequencies[order], measured[order], fitted[order]
    if not is_single and (start := _noisy_start(frequencies, measured, fitted)):
        notes.append(
            f"Below {frequencies[start]:.4g} rad/s the noise hides the weakest direction, and "
            "those points are left out."
        )
        frequencies, measured, fitted = frequencies[start:], measured[start:], fitted[start:]
    weight, errors = _cover(frequencies, measured, fitted, fit)
    at, grid, band = weight.at, weight.frequencies, (float(frequencies[0]), float(frequencies[-1]))
    beyond = f"its gain up to {1 + weight.magnitudes[-1]:.2g} times the model's"
    if at == "additive":
        beyond = f"it may differ from the model by {weight.magnitudes[-1]:.2g}"
    assumptions = (
        "The plant is taken to be linear, to have no unstable pole, and to hide no resonance "
        "between the measured frequencies.",
        f"Above that band its phase may be anything, and {beyond}. Below it, it is taken to follow "
        "the model as closely as at the lowest points.",
        *notes,
    )
    ranges, keys = {}, fit.keys
    if np.ptp(gains):
        ranges[f"{prefix}K"] = outward(gains.min(), gains.max())
        keys = {"transfer": f"{prefix}K*{keys['transfer']}"}
    misses = largest_singular_value(measured - fitted) / largest_singular_value(fitted)
    curves = _curves(responses, fit, at, grid, weight.magnitudes, gains)
    curves["error"] = (curve(frequencies, errors),)
    quality = max(1 - math.sqrt(np.mean(misses**2)), 0.0)
    identified = Identified(source, fit.words, quality, band, assumptions, curves)
    return IdentifiedSet(keys, ranges, weight, identified)


def _usable(response: FrequencyResponse, notes: list[str]) -> FrequencyResponse:
    """At rising frequencies above zero, without wild points and a start that is mere noise."""
    frequencies, first = np.unique(response.frequencies, return_index=True)
    if len(frequencies) < len(response.frequencies):
        raise InputError(f"{response.label} repeats a frequency. Give each sweep by itself.")
    frequencies, values = frequencies[frequencies > 0], response.values[first][frequencies > 0]
    if len(frequencies) < _FEWEST_POINTS or not np.abs(values).max(axis=0).any(axis=1).all():
        raise InputError(
            f"{response.label} needs {_FEWEST_POINTS} frequencies above zero, and an answer at "
            "each output. Measure more."
        )
    if (wild := _wild(frequencies, values)).any():
        places = ", ".join(
            f"{w:.4g} rad/s ({w / (2 * math.pi):.4g} Hz)" for w in frequencies[wild][:5]
        )
        notes.append(
            f"Left out of {response.label} as wild, since the neighbours show no sign of it: the "
            f"point at {places}{' and others' * int(wild.sum() > 5)}. If that is a resonance, "
            "measure more closely there."
        )
        frequencies, values = frequencies[~wild], values[~wild]
    size = median_filter(largest_singular_value(values), _WINDOW, mode="mirror")
    noisy = largest_singular_value(_noise(frequencies, values)) > 0.3 * size
    if noisy.all():
        raise InputError(f"{response.label} is mere noise. Excite harder, or average longer.")
    if (start := int(noisy.argmin())) and len(frequencies) - start >= _FEWEST_POINTS:
        notes.append(
            f"Below {frequencies[start]:.4g} rad/s, {response.label} is noise and left out."
        )
        frequencies, values = frequencies[start:], values[start:]
    if response.dt:
        notes.append("The response is of a sampled system, and the model is continuous.")
    return FrequencyResponse(response.label, frequencies, values)


def _off_line(
    frequencies: Matrix, values: ComplexMatrix, offsets: tuple[int, int]
) -> ComplexMatrix:
    """How far each value is from the line through the two at these offsets.

    An offset beyond an end is counted on from the other one.
    """
    here, last = np.arange(len(values)), len(values) - 1
    below, above = here + offsets[0], here + offsets[1]
    below, above = np.where(below < 0, above + 1, below), np.where(above > last, below - 1, above)
    logs = np.log(frequencies)
    share = ((logs - logs[below]) / (logs[above] - logs[below]))[:, None, None]
    return np.asarray(values - (1 - share) * values[below] - share * values[above])


def _noise(frequencies: Matrix, values: ComplexMatrix) -> Matrix:
    """Of each entry. Differences of differences leave out the response's own curvature."""
    bends = np.abs(np.gradient(_off_line(frequencies, values, (-1, 1)), axis=0))
    return np.asarray(median_filter(bends, (_WINDOW, 1, 1), mode="mirror"))


def _wild(frequencies: Matrix, values: ComplexMatrix) -> Mask:
    """Points far off the line through their neighbours, which lie smoothly without them."""
    off, skipping_next, skipping_last = (
        largest_singular_value(_off_line(frequencies, values, offsets))
        for offsets in ((-1, 1), (-1, 2), (-2, 1))
    )
    neighbours = np.maximum(np.r_[0, skipping_next[:-1]], np.r_[skipping_last[1:], 0])
    usual = median_filter(off, _WINDOW, mode="mirror")
    size = median_filter(largest_singular_value(values), 5, mode="mirror")
    return np.asarray((off > 8 * np.maximum(neighbours, usual)) & (off > 0.2 * size))


def _gains(responses: Sequence[FrequencyResponse]) -> Matrix:
    """Of each response against the others, where they differ enough to make that a parameter."""
    low = max(each.frequencies[0] for each in responses)
    high = min(each.frequencies[-1] for each in responses)
    shared = np.linspace(math.log(low), math.log(high), 50)
    logs = np.array([
        np.interp(shared, np.log(each.frequencies), np.log(np.abs(each.values[:, 0, 0]) + 1e-300))
        for each in responses
    ])  # fmt: skip
    gains = np.exp(np.median(logs - logs.mean(axis=0), axis=1))
    differ = low < high and gains.max() > _LEAST_GAIN_RANGE * gains.min()
    return np.asarray(gains if differ else np.ones(len(gains)))


def _points(responses: Sequence[FrequencyResponse]) -> Points:
    """Those to fit. Responses at the same frequencies are averaged."""
    if all(np.array_equal(each.frequencies, responses[0].frequencies) for each in responses):
        responses = [replace(responses[0], values=np.mean([r.values for r in responses], axis=0))]
    frequencies = np.concatenate([each.frequencies for each in responses])
    values = np.concatenate([each.values for each in responses])
    noise = np.concatenate([_noise(each.frequencies, each.values) for each in responses])
    units = np.outer(*scales(np.abs(values) + 1e-9 * np.abs(values).max()))
    size = largest_singular_value(values / units)[:, None, None] * units
    # Evenly spaced frequencies are few where a controller needs them most, so those all stay.
    places = np.arange(len(values))
    if len(values) > _MOST_POINTS:
        spread = (space(1, len(values), _MOST_POINTS // 2) for space in (np.linspace, np.geomspace))
        places = np.unique(np.concatenate([*spread]).astype(int)) - 1
    kept = np.argsort(frequencies, kind="stable")[places]
    return Points(frequencies[kept], values[kept], 1 / np.hypot(noise, 0.02 * size + 1e-300)[kept])


def _entry(points: Points, output: int, input: int) -> Points:
    frequencies, values, weights = points
    return Points(frequencies, values[:, output, input], weights[:, output, input])


def _single(points: Points, model: str | int | None) -> _Model:
    entry, order = _entry(points, 0, 0), _NAMED.get(str(model), model)
    fit = fit_transfer(entry, (order,) if isinstance(order, int) else ORDERS)
    if model == "integrating":
        fit = TransferFit(entry, fit.delay, ((entry.frequencies[-1] / 10,),), 0, 1).refined()
    elif model in _NAMED:
        fit = replace(fit, zeros=0, delay=fit.delay or 0.01 / entry.frequencies[-1]).refined()
    if model is None:
        _refuse_unstable(entry, fit)
    words = f"a model of order {fit.order}" + " with a delay" * bool(fit.delay)
    return _Model({"transfer": fit.expression}, lambda w: fit.response(w)[:, None, None], words)


def _refuse_unstable(points: Points, fit: TransferFit) -> None:
    s = 1j * points.frequencies
    for delay in (0, fit.delay) if fit.error > 2 else ():
        advanced = (points.values * np.exp(s * delay))[None]
        poles, error = fitted_poles(
            s, advanced, points.weights[None], min(8, len(s) // 2), stable=False
        )
        if error < fit.error / 3 and (poles.real > 0).any():
            raise InputError(
                "Only an unstable model fits the response. If its phase is a lag, head that column "
                "'Phase lag'. If the plant is unstable, write its model and use certune cover."
            )


def _matrix(points: Points, model: str | int | None) -> _Model:
    """Each entry by itself with its own delay where low orders serve, or else shared modes."""
    if isinstance(model, str):
        raise InputError(f"model '{model}' is for one input and one output. Give an order.")
    _, outputs, inputs = points.values.shape
    first = points.frequencies <= max(2 * points.frequencies[0], points.frequencies[3])
    sizes = np.log(np.linalg.norm(points.values[first], axis=2))
    slopes = np.polyfit(np.log(points.frequencies[first]), sizes, 1)[0]
    integrators = np.floor(0.15 - slopes).clip(0, 2).astype(int).tolist()
    fits = []
    for place in np.ndindex(outputs, inputs) if model is None and not any(integrators) else ():
        fits.append(fit_transfer(_entry(points, *place), ORDERS[:3]))
        if fits[-1].error > 1.5 or fits[-1].integrators:
            break
    else:
        if fits:
            texts = np.reshape([fit.expression for fit in fits], (outputs, inputs)).tolist()
            return _Model(
                {"transfer": texts},
                lambda w: np.array([f.response(w) for f in fits]).T.reshape(-1, outputs, inputs),
                "a transfer function for each entry",
            )
    modal = fit_modes(points, integrators, model)
    keys: Table = {name: getattr(modal, name).tolist() for name in "ABC"}
    words = f"a model of order {len(modal.A)}" + " with a delay" * bool(modal.delay)
    return _Model(keys | ({"delay": modal.delay} if modal.delay else {}), modal.response, words)


def _noisy_start(frequencies: Matrix, measured: ComplexMatrix, fitted: ComplexMatrix) -> int:
    """How many of the very first points would forbid the integral action that the next allow."""
    first = np.searchsorted(frequencies, np.unique(frequencies)[: _WINDOW + 1])
    weakest = np.linalg.svd(fitted[: first[-1]], compute_uv=False)[:, -1]
    large = largest_singular_value((measured - fitted)[: first[-1]]) > 0.5 * weakest
    start = first[np.searchsorted(first, np.flatnonzero(large).max(initial=-1), "right")]
    return int(start) if start <= first[len(first) // 5] else 0


def _cover(
    frequencies: Matrix, measured: ComplexMatrix, fitted: ComplexMatrix, fit: _Model
) -> tuple[Cover, Matrix]:
    """The uncertain block, and the size that it needs at each point.

    For a matrix, its place is that which hinders an integrator with the inverse gain the least.
    """
    error, (outputs, inputs) = measured - fitted, fitted.shape[1:]
    inverse = np.linalg.pinv(fitted)
    sizes = {"input": inverse @ error} if inputs >= outputs else {}
    sizes |= {"output": error @ inverse} if outputs >= inputs > 1 or outputs > inputs else {}
    sizes |= {"additive": error} if inputs * outputs > 1 else {}
    slow = inverse[len(inverse) // 50]
    around = {"input": slow @ fitted, "output": fitted @ slow, "additive": slow[None]}
    found = []
    for at, size in sizes.items():
        grid, wanted, importance = _wanted(
            frequencies, errors := largest_singular_value(size), fit, at
        )
        weight = weight_above(grid, wanted, at, 4, importance)
        felt = np.interp(frequencies, grid, weight.magnitudes) * largest_singular_value(around[at])
        found.append((_hindrance(frequencies, felt), weight, errors))
    return min(found, key=lambda each: each[0])[1:]


def _hindrance(frequencies: Matrix, errors: Matrix) -> float:
    """The error at low frequency, times one over the bandwidth that the large errors allow."""
    typical = float(np.median(errors[: max(len(errors) // 20, 3)]))
    large = (errors > 0.5) & (frequencies > frequencies[len(errors) // 20] * (typical < 0.5))
    return (1 + 3 * typical) * float(
        np.max(errors[large] / frequencies[large], initial=1 / frequencies[-1])
    )


def _wanted(
    frequencies: Matrix, errors: Matrix, fit: _Model, at: str
) -> tuple[Matrix, Matrix, Matrix]:
    """Frequencies, what the weight must exceed at them, and how much each matters."""
    below = frequencies[0] * np.array([0.01, 0.1, 0.3])
    above = frequencies[-1] * np.array([2, 4, 10, 30, 100])
    gains = largest_singular_value(fit.response(np.r_[frequencies, above]))
    degree = round(math.log(gains[-2] / gains[-1]) / math.log(100 / 30))
    # Another measurement would have other noise, so the weight stays above what is usual too.
    inside = np.maximum(errors, 1.5 * median_filter(errors, _WINDOW, mode="mirror"))
    outside, least = unmeasured(above, above[0], degree), np.full(len(inside), LEAST_ERROR)
    if at == "additive":
        outside, least = (
            np.full(len(above), 2 * gains[len(inside) - 1]),
            least * gains[: len(inside)],
        )
    inside = np.maximum(inside, least)
    wanted = np.r_[[inside[:3].max()] * len(below), inside, np.maximum(outside, inside[-3:].max())]
    grid, places = np.unique(np.r_[below, frequencies, above], return_inverse=True)
    highest = np.zeros(len(grid))
    np.maximum.at(highest, places, wanted)
    return grid, highest, np.where((grid < frequencies[0]) | (grid > frequencies[-1]), 0.05, 1)


def _curves(
    responses: Sequence[FrequencyResponse],
    fit: _Model,
    at: str,
    grid: Matrix,
    weight: Matrix,
    gains: Matrix,
) -> dict[str, tuple[Matrix, ...]]:
    """For a matrix, the gain is the largest singular value, and there is no phase."""
    shown = np.union1d(grid[3:-4], np.geomspace(grid[2], grid[-4], 200))
    weight = np.exp(np.interp(np.log(shown), np.log(grid), np.log(weight)))
    fitted = fit.response(shown)
    gain = largest_singular_value(fitted)
    reach = weight if at == "additive" else weight * gain
    curves: dict[str, tuple[Matrix, ...]] = {
        "measured gain": tuple(
            curve(r.frequencies, largest_singular_value(r.values)) for r in responses
        ),
        "gain": (curve(shown, gain),),
        "highest gain": (curve(shown, gains.max() * (gain + reach)),),
        "lowest gain": (curve(shown, gains.min() * (gain - reach).clip(0)),),
        "weight": (curve(shown, weight),),
    }
    if fitted.shape[1:] == (1, 1):
        phase = np.unwrap(np.angle(fitted[:, 0, 0]))
        phase -= 2 * np.pi * (phase[0] > 2)  # a double integrator starts at −180°
        curves["phase"] = (curve(shown, np.degrees(phase)),)
        turns = (
            (w, np.interp(w, shown, phase) + np.angle(values / fit.response(w))[:, 0, 0])
            for w, values in ((each.frequencies, each.values) for each in responses)
        )
        curves["measured phase"] = tuple(curve(w, np.degrees(angles)) for w, angles in turns)
    return curves
