"""Envelopes of step responses."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import tf2ss

from certune.algebra.factored import Factored, expanded
from certune.errors import InputError
from certune.io.plots.family import Family, family_of, goals_of, leading
from certune.io.plots.panel import GREEN, GREY, NothingToPlot, Panel, short
from certune.io.plots.simulation import step_responses
from certune.io.plots.transients import transient_panels
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import Goal
from certune.model.goals.loop_goals import (
    ComplementarySensitivity,
    ControlEffort,
    LoadDisturbance,
    LoopGoal,
    Tracking,
)
from certune.model.goals.norms import Hinf, Norm
from certune.model.goals.step_tracking import StepTracking
from certune.model.inputs import SignalList
from certune.model.plant.plant import Plant
from certune.numerics.arrays import Matrix
from certune.results.data import GoalResult
from certune.results.result import Result
from certune.systems.delays import DelaySystem
from certune.systems.system import System

_MOST_PAIRS = 6  # of an input and an output, for one kind of step
_SETTLED = 0.02
_MOST_CYCLES = 40  # more could not be resolved

Pairs = list[tuple[int, int]]


class Experiment(NamedTuple):
    """Steps into the loop of `goal`. A reference acts as minus a disturbance on y, hence `sign`."""

    goal: Goal
    sign: int
    inputs: list[str]
    outputs: list[str]
    marked: GoalResult | None
    tracks: bool = False  # whether each output should follow its own input
    model: Factored | None = None  # whose step response it should have


def step_panels(result: Result, proved: bool = False) -> list[Panel]:
    """Those of the goals in time, if there are any. `proved` is the verifier's verdict."""
    if panels := transient_panels(result, proved):
        return panels
    plant, asked = result.problem.plant, list(_asked_experiments(result))
    if isinstance(plant, Plant):
        panels = [p for each in asked if each.model for p in _panels(result, each)]
        panels += _plant_panels(result, plant, with_reference=not panels)
    else:
        experiments = asked or list(_diagram_experiments(result, plant))
        distinct = {
            (*each.inputs, *each.outputs, bool(each.model)): each for each in experiments[::-1]
        }
        panels = [p for each in list(distinct.values())[::-1] for p in _panels(result, each)]
    if not panels:
        raise NothingToPlot("This loop has no proper transfer function. Filter the derivative.")
    return panels


def _asked_experiments(result: Result) -> Iterator[Experiment]:
    """Steps between the signals that goals name."""
    for spec, found in goals_of(result):
        goal = spec.goal
        if isinstance(goal, StepTracking) or (isinstance(goal, Tracking | Norm) and goal.outputs):
            channel = goal.channel(result.problem.diagram)
            names = list(channel.inputs), list(channel.outputs)
            model = channel.reference if isinstance(goal, StepTracking) else None
            if channel.upstream and isinstance(goal, StepTracking):
                loop = ComplementarySensitivity(at=goal.at, open=goal.open)
                yield Experiment(loop, -1, _references(names[0]), names[1], found, True, model)
            else:
                direct = Hinf(inputs=goal.inputs, outputs=goal.outputs, open=goal.open)
                yield Experiment(direct, 1, *names, found, not isinstance(goal, Norm), model)


def _diagram_experiments(result: Result, diagram: Diagram) -> Iterator[Experiment]:
    """From the external inputs to what the controller reads and makes; else around each loop."""
    tuned, marked = diagram.tuned_blocks, leading(result, LoopGoal)
    read = [name for block in tuned for each in block.inputs for name in each]
    read += [name for each in read for name in diagram.sums.get(each, ())]
    made = [name for block in tuned for name in block.outputs]
    shown = [
        name for name in dict.fromkeys(read + made) if name not in (*diagram.inputs, *diagram.sums)
    ]
    if diagram.inputs and shown:
        yield Experiment(Hinf(outputs=shown), 1, list(diagram.inputs), shown, marked)
        return
    cuts: list[tuple[tuple[str, ...], SignalList | None, GoalResult | None]] = [
        (diagram.cut(spec.goal.at), spec.goal.open, found)
        for spec, found in goals_of(result)
        if isinstance(spec.goal, LoopGoal)
    ]
    for at, opened, found in cuts or [((tuned or diagram.blocks)[-1].outputs, None, marked)]:
        loop = ComplementarySensitivity(at=at, open=opened)
        yield Experiment(loop, -1, _references(list(at)), list(at), found, True)


def _references(names: list[str]) -> list[str]:
    return [f"{name} reference" for name in names]


def _plant_panels(result: Result, plant: Plant, *, with_reference: bool) -> list[Panel]:
    u, y, w, z = (list(plant.names[signal]) for signal in "uywz")
    single, marked = len(y) == len(u) == 1, leading(result, LoopGoal)
    references = ["reference"] if single else _references(y)
    loads = ["load"] if single else [f"load on {name}" for name in u]
    panels = _panels(result, Experiment(Hinf(), 1, w, z, leading(result, Norm)))
    if not panels or any(isinstance(spec.goal, LoopGoal) for spec in result.subject.goals):
        if with_reference:
            tracking = Experiment(ComplementarySensitivity(), -1, references, y, marked, True)
            panels += _panels(result, tracking)
        if single:
            panels += _panels(result, Experiment(ControlEffort(), -1, references, u, marked))
        if single or not panels:
            panels += _panels(result, Experiment(LoadDisturbance(), 1, loads, y, marked))
    return panels


def _panels(result: Result, experiment: Experiment) -> list[Panel]:
    """Empty where the loop has no such channel, or an ideal derivative would meet the step."""
    goal, sign, inputs, outputs, marked, tracks, model = experiment
    try:
        family = family_of(result, goal, marked)
    except NothingToPlot:
        raise
    except InputError:
        return []
    pairs = list(product(range(len(inputs)), range(len(outputs))))
    caption, period = family.caption, family.loop.period
    if len(pairs) > _MOST_PAIRS:
        caption += f" Only {_MOST_PAIRS} of {len(pairs)} pairs of signals are shown."
        pairs = sorted(sorted(pairs, key=lambda pair: abs(pair[0] - pair[1]))[:_MOST_PAIRS])
    horizon = _horizon(family, pairs)
    times, curves = step_responses(family.systems, horizon, period)
    wanted = None
    if model is not None:
        wanted = sign * step_responses([_system(model, period)], horizon, period)[1].ravel()
    unit = result.problem.plant.time_symbol
    return [
        Panel(
            f"Step in {short(inputs[source])}",
            caption.strip(),
            partial(
                _draw, family, times, sign * curves[..., target, source], short(outputs[target]),
                unit, float(tracks and source == target), wanted if source == target else None,
            ),
        )
        for source, target in pairs
    ]  # fmt: skip


def _system(model: Factored, period: float) -> DelaySystem:
    num, den = (
        [float(c.numerator({})) for c in expanded(s)[::-1]] for s in (model.zeros, model.poles)
    )
    A, B, C, D = tf2ss(float(model.gain.numerator({})) * np.array(num), den)
    return DelaySystem(System.of(A, B, C, D, period > 0), np.zeros(0))


def _draw(
    family: Family,
    times: Matrix,
    curves: Matrix,
    name: str,
    unit: str,
    aim: float,
    wanted: Matrix | None,
    ax: Axes,
) -> None:
    ax.axhline(aim, color=GREY, linewidth=0.8, linestyle=":")
    family.draw(ax, times, curves, stairs=family.loop.discrete)
    if wanted is not None:
        ax.plot(times, wanted, color=GREEN, linewidth=1.2, linestyle="--", label="asked")
    ax.set(xlim=(0, times[-1]), xlabel=f"time ({unit})", ylabel=name)


def _horizon(family: Family, pairs: Pairs) -> float:
    """Long enough to see the marked responses settle, or an unstable one grow."""
    rates = [each if len(each) else -np.ones(1, complex) for each in family.rates]
    every = np.concatenate(rates)
    still = 1e-9 * np.abs(every).max() or 1.0
    lag = 2 * max(each.delays.sum() for each in family.systems)
    if every.real.max() > still:
        return float(4 / every.real.max() + lag)
    horizons = [lag]
    for index in {family.nominal or 0, family.worst or 0}:
        slowest = rates[index][rates[index].real.argmax()]
        moving = np.abs(rates[index])[np.abs(rates[index]) > still]
        horizon = 7 / (-slowest.real if -slowest.real > still else min(moving, default=1.0) / 5)
        horizon = _shortened(family.systems[index], pairs, horizon + lag, family.loop.period)
        if slowest.imag:
            horizon = min(horizon, _MOST_CYCLES * math.tau / abs(slowest.imag))
        horizons.append(horizon)
    return float(max(horizons))


def _shortened(system: DelaySystem, pairs: Pairs, horizon: float, period: float) -> float:
    """The slowest pole often hardly shows, so cut the horizon to where the response has settled."""
    sources, targets = map(list, zip(*pairs, strict=True))
    for _ in range(6):
        times, responses = step_responses([system], horizon, period)
        values = responses[0][:, targets, sources]
        moving = np.abs(values - values[-1]) > _SETTLED * np.ptp(values, axis=0)
        if not moving.any():
            break
        settled = 1.5 * times[np.flatnonzero(moving.any(axis=1))[-1] + 1]
        if settled > horizon / 10:
            return float(min(settled, horizon))
        horizon = settled
    return horizon
