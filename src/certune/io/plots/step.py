"""Envelopes of step responses."""

import math
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.linalg import expm

from certune.errors import InputError
from certune.io.plots.family import Family, family_of, leading
from certune.io.plots.panel import GREY, NothingToPlot, Panel, short
from certune.io.wording import time_unit
from certune.model.goals.goals import Goal, Hinf, Norm
from certune.model.goals.loop_goals import (
    ComplementarySensitivity,
    ControlEffort,
    LoadDisturbance,
    LoopGoal,
)
from certune.numerics.arrays import Matrix
from certune.numerics.system import System
from certune.results.result import Result

_STEPS, _FEWEST_SAMPLES = 500, 12
_MOST_PAIRS = 6  # of an input and an output, for one kind of step
_SETTLED = 0.02
_MOST_CYCLES = 40  # more could not be resolved


class Experiment(NamedTuple):
    """Steps into the loop of `goal`. A reference acts as minus a disturbance on y, hence `sign`."""

    goal: Goal
    sign: int
    inputs: list[str]
    outputs: list[str]


def step_panels(result: Result) -> list[Panel]:
    plant = result.problem.plant
    names = {signal: [short(name) for name in plant.names[signal]] for signal in "uywz"}
    single = len(names["y"]) == len(names["u"]) == 1
    references = ["reference"] if single else [f"{name} reference" for name in names["y"]]
    loads = ["load"] if single else [f"load on {name}" for name in names["u"]]
    load = Experiment(LoadDisturbance(), 1, loads, names["y"])

    panels = _panels(result, Experiment(Hinf(), 1, names["w"], names["z"]))
    if not panels or any(isinstance(spec.goal, LoopGoal) for spec in result.subject.goals):
        panels += _panels(
            result, Experiment(ComplementarySensitivity(), -1, references, names["y"])
        )
        if single:
            panels += _panels(result, Experiment(ControlEffort(), -1, references, names["u"]))
        if single or not panels:
            panels += _panels(result, load)
    if not panels:
        raise NothingToPlot("This loop has no proper transfer function. Filter the derivative.")
    return panels


def _panels(result: Result, experiment: Experiment) -> list[Panel]:
    """Empty where the loop has no such channel, or an ideal derivative would meet the step."""
    goal, sign, inputs, outputs = experiment
    try:
        family = family_of(result, goal, leading(result, Norm if goal.name == "hinf" else LoopGoal))
    except NothingToPlot:
        raise
    except InputError:
        return []
    pairs = list(product(range(len(inputs)), range(len(outputs))))
    caption = family.caption
    if len(pairs) > _MOST_PAIRS:
        caption += f" Only {_MOST_PAIRS} of {len(pairs)} pairs of signals are shown."
        pairs = sorted(sorted(pairs, key=lambda pair: abs(pair[0] - pair[1]))[:_MOST_PAIRS])
    period = result.problem.plant.period
    horizon = _horizon(family, pairs, period)
    responses = [step_response(system, pairs, horizon, period) for system in family.systems]
    times, curves = responses[0][0], sign * np.array([values for _, values in responses])
    tracks = isinstance(goal, ComplementarySensitivity)
    return [
        Panel(
            f"Step in {inputs[source]}",
            caption.strip(),
            partial(
                _draw, result, family, times, curves[:, :, index], outputs[target],
                float(tracks and source == target),
            ),
        )
        for index, (source, target) in enumerate(pairs)
    ]  # fmt: skip


def _draw(
    result: Result, family: Family, times: Matrix, curves: Matrix, name: str, aim: float, ax: Axes
) -> None:
    plant = result.problem.plant
    ax.axhline(aim, color=GREY, linewidth=0.8, linestyle=":")
    family.draw(ax, times, curves, stairs=plant.period > 0)
    ax.set(xlim=(0, times[-1]), xlabel=f"time ({time_unit(plant)})", ylabel=name)


def step_response(
    system: System, pairs: list[tuple[int, int]], horizon: float, period: float
) -> tuple[Matrix, Matrix]:
    """Times, and the exact response at each for each (input, output); NaN once it overflows."""
    order, (sources, targets) = system.order, map(list, zip(*pairs, strict=True))
    # The steps are constant states, so that one matrix advances everything.
    motion = np.zeros((order + len(pairs),) * 2)
    motion[:order] = np.hstack([system.A, system.B[:, sources]])
    reader = np.hstack([system.C[targets], np.diag(system.D[targets, sources])])
    with np.errstate(all="ignore"):
        if period:
            motion[order:, order:] = np.eye(len(pairs))
            samples = max(math.ceil(horizon / period), _FEWEST_SAMPLES)
            stride = math.ceil(samples / _STEPS)
            times = period * stride * np.arange(samples // stride + 1.0)
            advance = np.linalg.matrix_power(motion, stride)
        else:
            times = np.linspace(0, horizon, _STEPS + 1)
            advance = expm(motion * times[1])
        states = [np.eye(len(motion))[:, order:]]
        for _ in times[1:]:
            states.append(advance @ states[-1])
        values = np.einsum("pn,tnp->tp", reader, np.array(states))
    return times, np.where(np.abs(values) < 1e100, values, np.nan)


def _horizon(family: Family, pairs: list[tuple[int, int]], period: float) -> float:
    """Long enough to see the marked responses settle, or an unstable one grow."""
    rates = family.rates(period)
    every = np.concatenate(rates)
    still = 1e-9 * np.abs(every).max() or 1.0
    if every.real.max() > still:
        return float(4 / every.real.max())
    horizons = []
    for index in {family.nominal or 0, family.worst or 0}:
        slowest = rates[index][rates[index].real.argmax()]
        moving = np.abs(rates[index])[np.abs(rates[index]) > still]
        horizon = 7 / (-slowest.real if -slowest.real > still else min(moving, default=1.0) / 5)
        horizon = _shortened(family.systems[index], pairs, horizon, period)
        if slowest.imag:
            horizon = min(horizon, _MOST_CYCLES * math.tau / abs(slowest.imag))
        horizons.append(horizon)
    return float(max(horizons))


def _shortened(
    system: System, pairs: list[tuple[int, int]], horizon: float, period: float
) -> float:
    """The slowest pole often hardly shows, so cut the horizon to where the response has settled."""
    for _ in range(6):
        times, values = step_response(system, pairs, horizon, period)
        moving = np.abs(values - values[-1]) > _SETTLED * np.ptp(values, axis=0)
        if not moving.any():
            break
        settled = 1.5 * times[np.flatnonzero(moving.any(axis=1))[-1] + 1]
        if settled > horizon / 10:
            return float(min(settled, horizon))
        horizon = settled
    return horizon
