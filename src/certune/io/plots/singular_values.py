"""A goal's value over frequency: on sampled plants, and as it is proved for all."""

import math
from dataclasses import replace
from decimal import ROUND_CEILING
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from certune.analysis.proof.frequency.curve import bounds_by_band
from certune.analysis.worst_case.over_frequency import performance
from certune.errors import InputError
from certune.io.plots.family import Family, family_of, goals_of, leading
from certune.io.plots.panel import GREEN, GREY, ORANGE, NothingToPlot, Panel, label_decades, short
from certune.measures.mu import has_scalar_channels
from certune.model.diagram.loop import Loop
from certune.model.goals.expression import Expression
from certune.model.goals.goals import Goal, Peak
from certune.model.goals.loop_goals import LoadDisturbance, Sensitivity
from certune.model.goals.norms import H2, Hinf
from certune.model.plant.plant import Plant
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu import largest_singular_value
from certune.results import figures
from certune.results.data import GoalResult
from certune.results.figures import counted
from certune.results.result import Result
from certune.runtime import Clock
from certune.systems.norms import instability

_GRID, _MOST_RESONANCES = 240, 120
_DEPTH = 1e-3  # of the plot, below the peak
_SECONDS = 20.0  # for the proved curves of all goals
_QUANTITIES = {
    "hinf": "w → z", "h2": "w → z", "sensitivity": "W S", "complementary-sensitivity": "W T",
    "control-effort": "W K S", "load-disturbance": "W S G", "disk-margin": "S − I/2",
    "tracking": "W S", "min-loop-gain": "S · shape", "max-loop-gain": "T / shape",
}  # fmt: skip


class _Levels(NamedTuple):
    """What is drawn besides the sampled plants."""

    limit: float = math.inf
    bound: float | None = None
    peak: float | None = None  # the frequency of the worst case
    seconds: float = 0.0  # for proving the curve; none unless the bound is proved
    bands: int = 0  # on each of which it has one value


def singular_value_panels(result: Result, proved: bool, bands: int = 48) -> list[Panel]:
    """`proved` is the verifier's verdict. Only then is a proved curve drawn."""
    parts = [
        (spec, part, found)
        for spec, found in goals_of(result)
        for part in spec.goal.parts()
        if isinstance(part, Peak | H2) and not isinstance(part, Expression)
    ]
    panels = []
    for spec, part, found in parts:
        seconds = _SECONDS / len(parts) * (proved and not found.pade)
        levels = _Levels(spec.limit, found.bound, found.frequency, seconds, bands)
        panels.append(_panel(result, part, found, levels if isinstance(part, Peak) else _Levels()))
    return panels or [_panel_without_goal(result)]


def _panel_without_goal(result: Result) -> Panel:
    """The first of these loops that exists: an ideal derivative cannot take a jump in y."""
    diagram = result.problem.diagram
    goals: list[Goal] = [Hinf(), Sensitivity(), LoadDisturbance()]
    if not isinstance(result.problem.plant, Plant):
        blocks = diagram.tuned_blocks[::-1] or diagram.blocks
        goals = [Sensitivity(at=block.outputs) for block in blocks]
    for goal in goals:
        try:
            return _panel(result, goal, None, _Levels())
        except NothingToPlot:
            raise
        except InputError:
            continue
    raise NothingToPlot("This loop has no proper transfer function. Filter the derivative.")


def _panel(result: Result, goal: Goal, found: GoalResult | None, levels: _Levels) -> Panel:
    family = family_of(result, goal, found or leading(result, Goal), closed=False)
    loop, caption = family.loop, family.caption
    quantity = _QUANTITIES.get(goal.name, goal.name).removeprefix("W " * (not found))
    is_mu = loop.performance == "mu" or has_scalar_channels(loop)
    gain = "gain" if loop.size("w") == loop.size("z") == 1 else "largest singular value"
    quantity = f"{'μ' if is_mu else gain} of {quantity}"
    if loop.uncertain_blocks:
        caption += " Each has the worst Δ at every frequency, but the nominal one has none."
    if unstable := sum(instability(p, loop.discrete) >= 0 for p in family.poles if len(p)):
        caption += f" The norm is infinite for {counted(unstable, 'unstable loop')}, whatever the"
        caption += " curves show."
    if found is None:
        caption += " No goal bounds this gain."
    elif goal.measure != "peak":
        caption += " An H2 norm is an area under the squared gain, so its bound is not a line here."
    title = found.goal if found else goal.name
    if not isinstance(result.problem.plant, Plant):
        title += f" at {short(', '.join(goal.channel(result.problem.diagram).outputs))}"
    unit = result.problem.plant.time_symbol
    return Panel(title, caption.strip(), partial(_draw, family, levels, quantity, unit))


def _draw(family: Family, levels: _Levels, quantity: str, unit: str, ax: Axes) -> None:
    loop, frequencies = family.loop, _frequencies(family, levels.peak)
    responses = np.array(
        [each.response(frequencies * (loop.period or 1)) for each in family.systems]
    )
    curves = np.array([_values(loop, each) for each in responses])
    if loop.uncertain_blocks and family.nominal is not None:
        without = np.zeros_like(responses[0])
        without[:, : loop.size("z"), : loop.size("w")] = responses[
            0, :, : loop.size("z"), : loop.size("w")
        ]
        curves = np.vstack([_values(loop, without), curves])
        family = replace(family, worst=family.worst and family.worst + 1)
    family.draw(ax, frequencies, curves)
    is_norm = not loop.uncertain_blocks and not has_scalar_channels(loop)
    if is_norm and min(responses.shape[2:]) > 1 and family.worst is not None:
        values = np.linalg.svd(np.nan_to_num(responses[family.worst]), compute_uv=False)
        lines = ax.plot(frequencies, values[:, 1:4], color=ORANGE, lw=0.8, ls=":")
        lines[0].set_label("its smaller values")

    first, last = np.clip(loop.band or (0, math.inf), *frequencies[[0, -1]])
    inside = curves[:, (frequencies >= first) & (frequencies <= last)]
    heights = [float(np.max(inside, where=np.isfinite(inside), initial=0)) or 1.0]
    if levels.bound and levels.seconds and first < last:
        edges = np.geomspace(first, last, levels.bands + 1)
        shown = frequencies[np.fmax.reduce(curves) > _DEPTH * heights[0] / 2]
        if len(shown):  # below the plot, a proof would be spent in vain
            start = max(int(np.searchsorted(edges, shown[0])) - 1, 0)
            edges = edges[
                min(start, levels.bands - 1) : max(np.searchsorted(edges, shown[-1]), 1) + 1
            ]
        steps = bounds_by_band(loop, levels.bound, edges, Clock.after(levels.seconds))
        ax.stairs(steps, edges, baseline=None, color="black", lw=0.8, label="proved", zorder=3)
    if levels.bound:
        heights.append(levels.bound)
        label = f"bound {figures.figure(levels.bound, ROUND_CEILING)}"
        ax.plot([first, last], [levels.bound] * 2, "k--", linewidth=1, label=label)
    if levels.limit < math.inf:
        heights.append(levels.limit)
        label = f"asked {figures.figure(levels.limit)}"
        ax.plot([first, last], [levels.limit] * 2, color=GREEN, lw=1, zorder=1, label=label)
    if loop.band:
        ax.axvspan(first, last, color=GREY, alpha=0.08, linewidth=0, label="band")
    low = max(np.nanmin(curves, initial=heights[0]), _DEPTH * heights[0]) / 1.5
    high = 1.5 * max(heights)
    ax.set(xlim=frequencies[[0, -1]], ylim=(low, high))  # first: a gain of 0 cannot be autoscaled
    ax.set(xscale="log", yscale="log", xlabel=f"frequency (rad/{unit})", ylabel=quantity)
    label_decades(ax.xaxis, frequencies[0], frequencies[-1])
    label_decades(ax.yaxis, low, high)


def _values(loop: Loop, responses: ComplexMatrix) -> Matrix:
    """NaN on a pole. An infinite gain is drawn as a very high one."""
    finite, values = np.isfinite(responses).all(axis=(1, 2)), np.full(len(responses), np.nan)
    is_norm = not loop.uncertain_blocks and not has_scalar_channels(loop)
    measure = largest_singular_value if is_norm else partial(performance, loop)
    with np.errstate(all="ignore"):
        values[finite] = np.minimum(measure(responses[finite]), 1e100)
    return values


def _frequencies(family: Family, peak: float | None) -> Matrix:
    """A grid over the poles, with the resonances and the known peak, which a grid would miss."""
    loop, rates = family.loop, np.concatenate(family.rates)
    edges = [edge for edge in loop.band or () if 0 < edge < math.inf]
    speeds = np.r_[np.abs(rates), [peak or 0], edges]
    speeds = speeds[speeds > 1e-12 * speeds.max()] if speeds.any() else np.ones(1)
    high = math.pi / loop.period if loop.period else (3 if loop.delays else 10) * speeds.max()
    low = min(speeds.min() / 10, high / 100)
    resonant = rates[rates.imag > 5 * np.abs(rates.real)]
    sharpest = resonant[np.argsort(np.abs(resonant.real) / resonant.imag)][:_MOST_RESONANCES]
    special = np.clip(np.r_[sharpest.imag, [peak] if peak else [], edges], low, high)
    return np.union1d(np.geomspace(low, high, _GRID * (1 + bool(loop.delays))), special)
