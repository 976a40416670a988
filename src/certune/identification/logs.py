"""From logs of an input and an output to a set of plants."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from certune.errors import InputError
from certune.identification.log_checks import checked, gain_factors, resolution
from certune.identification.model_error import model_error
from certune.identification.process_model import Experiment, Form, Noise, ProcessFit, first_fit
from certune.identification.weight import (
    LEAST_ERROR,
    IdentifiedSet,
    curve,
    outward,
    rounded,
    unmeasured,
    weight_above,
)
from certune.model.inputs import located
from certune.model.plant.identified import Identified
from certune.model.plant.responses import Log
from certune.numerics.arrays import ComplexMatrix, Matrix

FORMS = {
    "fopdt": [Form(1)],
    "sopdt": [Form(2), Form(2, zeros=1)],
    "integrating": [Form(0, integrators=1), Form(1, integrators=1)],
}
_REPEATABILITY = 0.02  # of the gain
_LEAST_RANGE = 0.1  # of a parameter other than the gain and the dead time; the weight takes less
_SLOW_ERROR = 0.7  # the most that is assumed below the band: the sign of the gain is known
_BASELINES = {
    "drift": "A steady drift of {} is taken out.",
    "transient": "{} was not at rest when the log began, and that transient is taken out.",
}


def identify_logs(logs: Sequence[Log], model: str | int | None, prefix: str) -> IdentifiedSet:
    """One form is fitted to each log. The parameters, named with `prefix`, span those fits."""
    fits, notes = _best_fits(logs, model)
    own = _parameters(fits)
    ranges = _ranges(fits, own)
    middle = {name: rounded(sum(each[name] for each in own) / len(own)) for name in own[0]}
    slowest = 1 / max(fit.experiment.span for fit in fits)
    fastest = 100 / min(fit.experiment.period for fit in fits)
    frequencies = np.geomspace(slowest / 10, fastest, round(25 * math.log10(fastest / slowest)))
    form, bounds = fits[0].form, []
    for fit, values in zip(fits, own, strict=True):
        member = _response(middle | {n: values[n] for n in ranges}, form, frequencies)
        with located(fit.experiment.log.label):
            bounds.append(_error_bound(fit, frequencies, fit.response(frequencies) / member))
    band = max(each.band[0] for each in bounds), min(each.band[1] for each in bounds)
    errors = np.max([each.errors for each in bounds], axis=0)
    importance = np.where((band[1] / 30 < frequencies) & (frequencies < 3 * band[1]), 1, 0.15)
    weight = weight_above(
        frequencies, errors, "input", 5 if errors.max() > 1.5 * errors[-1] else 3, importance
    )
    assumptions = (
        "The plant is taken to be linear near the tested operating point.",
        f"Above that band its phase may be anything, and its gain up to "
        f"{1 + weight.magnitudes[-1]:.2g} times the model's. Below it, it is taken to follow the "
        f"model within {weight.magnitudes[0]:.0%}.",
        *dict.fromkeys(notes),
    )
    nominal = middle | {name: sum(ends) / 2 for name, ends in ranges.items()}
    source = ", ".join(log.label for log in logs)
    quality = min(1 - np.std(fit.residuals) / np.std(fit.experiment.log.y) for fit in fits)
    curves = _curves(fits, nominal, ranges, frequencies, errors, weight.magnitudes)
    texts = {name: prefix + name if name in ranges else repr(middle[name]) for name in middle}
    return IdentifiedSet(
        {"transfer": _expression(texts, form)},
        {prefix + name: ends for name, ends in ranges.items()},
        weight,
        Identified(source, str(form), float(quality), band, assumptions, curves),
    )


def _best_fits(logs: Sequence[Log], model: str | int | None) -> tuple[list[ProcessFit], list[str]]:
    """Of the form that serves all the logs best, and what was assumed on the way."""
    forms = [form for name in FORMS for form in FORMS[name] if model in (None, name)]
    if isinstance(model, int):
        forms = [Form(model, zeros) for zeros in range(model)]
    table, notes = [], []
    for log in logs:
        with located(log.label):
            clean, found = checked(log)
        table.append(_fits(Experiment(clean), forms))
        notes += found
    fits = list(min(zip(*table, strict=True), key=lambda each: sum(f.criterion for f in each)))
    for fit in fits:
        if fit.baseline in _BASELINES:
            notes.append(_BASELINES[fit.baseline].format(fit.experiment.log.names[1]))
    return [fit.refined(_noise(fit)) for fit in fits], notes


def _fits(experiment: Experiment, forms: Sequence[Form]) -> list[ProcessFit]:
    """Each form with its best baseline, all under one noise model so that they compare."""
    log, baselines = experiment.log, ["offset"]
    # With one step at the very start, nothing tells a drift from the answer to that step.
    if experiment.first_move > 0.03 * experiment.span or np.count_nonzero(np.diff(log.u)) > 1:
        baselines += ["drift", "transient"] if log.before is None else ["drift"]
    rough = [
        [first_fit(experiment, form, b) for b in baselines[: 2 if form.integrators else 3]]
        for form in forms
    ]
    noise = _noise(min((fit for row in rough for fit in row), key=lambda fit: fit.criterion))
    return [min((f.refined(noise) for f in row), key=lambda fit: fit.criterion) for row in rough]


def _noise(fit: ProcessFit) -> Noise:
    return Noise.of(fit.residuals, float(np.ptp(fit.experiment.log.y)))


def _parameters(fits: Sequence[ProcessFit]) -> list[dict[str, float]]:
    """Each fit's numbers by name: K, L, the numerator's b1, b2, …, and T1, T2, … with any zeta."""
    found = []
    for fit in fits:
        gain, *others = fit.numerator.tolist()
        values = {"K": gain, "L": fit.delay}
        values |= {f"b{power}": each / gain for power, each in enumerate(others, 1)}
        count = 1
        for index, (lag, *damping) in enumerate(fit.factors):
            lags = [lag]
            if damping and all(each.factors[index][1] >= 1 for each in fits):
                spread = damping[0] + math.sqrt(damping[0] ** 2 - 1)
                lags = [lag * spread, lag / spread]
            elif damping:
                values[f"zeta{count}"] = damping[0]
            values |= {f"T{place}": each for place, each in enumerate(lags, count)}
            count += len(lags)
        found.append(values)
    return found


def _expression(texts: Mapping[str, str], form: Form) -> str:
    terms = [f"{texts[f'b{k}']}*s{f'^{k}' * (k > 1)}" for k in range(form.zeros, 0, -1)]
    above = f"*({' + '.join(terms)} + 1)".replace("+ -", "- ") if terms else ""
    below = ["s"] * form.integrators
    for name, lag in texts.items():
        if name[0] == "T":
            damping = texts.get(f"zeta{name[1:]}")
            below.append(
                f"(({lag}*s)^2 + 2*{damping}*{lag}*s + 1)" if damping else f"({lag}*s + 1)"
            )
    product = below[0] if len(below) == 1 else f"({'*'.join(below)})"
    return f"{texts['K']}{above}*exp(-{texts['L']}*s)/{product}"


def _response(values: Mapping[str, float], form: Form, frequencies: Matrix) -> ComplexMatrix:
    s = 1j * frequencies
    response = values["K"] * np.exp(-values["L"] * s) / s**form.integrators
    response *= 1 + sum(values[f"b{k}"] * s**k for k in range(1, form.zeros + 1))
    for name, lag in values.items():
        if name[0] == "T":
            damping = values.get(f"zeta{name[1:]}")
            response /= (lag * s) ** 2 + 2 * damping * lag * s + 1 if damping else lag * s + 1
    return np.asarray(response)


def _ranges(
    fits: Sequence[ProcessFit], own: Sequence[Mapping[str, float]]
) -> dict[str, tuple[float, float]]:
    spans = {name: [each[name] for each in own] for name in own[0]}
    if min(spans["K"]) < 0 < max(spans["K"]):
        raise InputError("The gain is positive in one log and negative in another. Check them.")
    for fit, values in zip(fits, own, strict=True):
        log = fit.experiment.log
        with located(log.label):
            least, most = gain_factors(fit)
        spread = _REPEATABILITY + min(resolution(log.y) / np.ptp(log.y), 0.5)
        spans["K"] += [values["K"] * least / (1 + spread), values["K"] * most * (1 + spread)]
        # A move is logged up to one row late, which makes the dead time look that much shorter.
        moves = np.diff(log.u) ** 2
        late = moves @ np.diff(log.time) / moves.sum() if moves.any() else 0
        spans["L"].append(values["L"] + max(late, fit.experiment.period))
    # A range that starts at zero would rule out goals that need Padé filters.
    spans["L"] = [max(each, max(spans["L"]) / 20) for each in spans["L"]]
    return {
        name: outward(min(each), max(each))
        for name, each in spans.items()
        if name in "KL" or np.ptp(each) > _LEAST_RANGE * np.abs(each).max()
    }


class _Bound(NamedTuple):
    errors: Matrix
    band: tuple[float, float]


def _error_bound(fit: ProcessFit, frequencies: Matrix, ratio: ComplexMatrix) -> _Bound:
    """On the error of a member of the set, of which the fit is `ratio` times."""
    most, least = model_error(fit, frequencies)
    best = int(most.argmin())
    if most[best] > 0.4:
        u, y = fit.experiment.log.names
        raise InputError(
            f"too little excitation: the answer of {y} to {u} is lost in noise or disturbances of "
            f"about {np.std(fit.residuals):.2g}. Make a larger step, and check the columns."
        )
    edge = best + int(np.argmax(most[best:] >= 1))
    start = best - int(np.argmax(np.r_[most[best::-1], math.inf] > _SLOW_ERROR)) + 1
    form = fit.form
    assumed = unmeasured(frequencies, frequencies[edge], form.poles + form.integrators - form.zeros)
    errors = most.copy()
    errors[:start] = _SLOW_ERROR
    rising = np.maximum(np.maximum.accumulate(most[edge:]), frequencies[edge:] / frequencies[edge])
    errors[edge:] = np.maximum(np.minimum(rising, assumed[edge:]), 1.5 * least[edge:])
    errors = np.maximum(errors, LEAST_ERROR) * np.abs(ratio) + np.abs(ratio - 1)
    low = max(float(frequencies[start]), 1 / fit.experiment.span)
    return _Bound(errors, (min(low, float(frequencies[edge - 1])), float(frequencies[edge])))


def _curves(
    fits: Sequence[ProcessFit],
    nominal: Mapping[str, float],
    ranges: Mapping[str, tuple[float, float]],
    frequencies: Matrix,
    errors: Matrix,
    weight: Matrix,
) -> dict[str, tuple[Matrix, ...]]:
    corners = [dict(nominal)]
    for name, ends in ranges.items():
        corners = [corner | {name: end} for corner in corners for end in ends]
    gain, *gains = (np.abs(_response(at, fits[0].form, frequencies)) for at in (nominal, *corners))
    shown = frequencies < frequencies[-1] / 20
    over_frequency = {
        "gain": gain,
        "highest gain": np.max(gains, axis=0) * (1 + weight),
        "lowest gain": np.min(gains, axis=0) * (1 - weight).clip(0),
        "error": errors,
        "weight": weight,
    }
    experiments = [fit.experiment for fit in fits]
    return {
        "input": tuple(curve(np.r_[0, e.time], np.r_[e.rest, e.log.u]) for e in experiments),
        "output": tuple(curve(each.time, each.log.y) for each in experiments),
        "fitted output": tuple(curve(fit.experiment.time, fit.fitted) for fit in fits),
    } | {name: (curve(frequencies[shown], y[shown]),) for name, y in over_frequency.items()}
