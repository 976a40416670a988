"""The gain over frequency against a goal's bound."""

import math
from decimal import ROUND_CEILING
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.linalg import lapack, schur

from certune.errors import InputError
from certune.io.plots.family import Family, family_of, goals_of, leading
from certune.io.plots.panel import GREEN, ORANGE, NothingToPlot, Panel, label_decades
from certune.io.wording import time_unit
from certune.model.goals.goals import Goal, Hinf, Norm
from certune.model.goals.loop_goals import LoadDisturbance, LoopGoal, Sensitivity
from certune.numerics.arrays import Matrix
from certune.numerics.measures import instability
from certune.numerics.system import System
from certune.results import figures
from certune.results.data import GoalResult
from certune.results.figures import counted
from certune.results.result import Result

_GRID, _MOST_RESONANCES = 240, 120
_DEPTH = 1e-3  # of the plot, below the peak
_QUANTITIES = {
    "hinf": "w → z", "h2": "w → z", "sensitivity": "W S", "complementary-sensitivity": "W T",
    "control-effort": "W K S", "load-disturbance": "W S G", "disk-margin": "S − I/2",
    "tracking": "W S",
}  # fmt: skip


def singular_value_panels(result: Result) -> list[Panel]:
    panels = [
        _panel(result, spec.goal, found, spec.limit)
        for spec, found in goals_of(result)
        if isinstance(spec.goal, Norm | LoopGoal)
    ]
    return panels or [_panel_without_goal(result)]


def _panel_without_goal(result: Result) -> Panel:
    """The first of these loops that exists: an ideal derivative cannot take a jump in y."""
    for goal in (Hinf(), Sensitivity(), LoadDisturbance()):
        try:
            return _panel(result, goal, None, math.inf)
        except NothingToPlot:
            raise
        except InputError:
            continue
    raise NothingToPlot("This loop has no proper transfer function. Filter the derivative.")


def _panel(result: Result, goal: Goal, found: GoalResult | None, limit: float) -> Panel:
    family = family_of(result, goal, found or leading(result, Goal))
    period = result.problem.plant.period
    quantity = _QUANTITIES[goal.name] if found else _QUANTITIES[goal.name].removeprefix("W ")
    caption = family.caption
    if unstable := sum(instability(poles, period > 0) >= 0 for poles in family.poles):
        caption += f" The norm is infinite for {counted(unstable, 'unstable loop')}, whatever the"
        caption += " curves show."
    if found is None:
        caption += " No goal bounds this gain."
    elif goal.measure != "peak":
        caption += " An H2 norm is an area under the squared gain, so its bound is not a line here."
        found, limit = None, math.inf
    draw = partial(_draw, result, family, found, limit, quantity)
    return Panel(goal.name, caption.strip(), draw)


def _draw(
    result: Result, family: Family, found: GoalResult | None, limit: float, quantity: str, ax: Axes
) -> None:
    plant = result.problem.plant
    frequencies = _frequencies(family, plant.period, found.frequency if found else None)
    values = np.array(
        [singular_values(system, frequencies * (plant.period or 1)) for system in family.systems]
    )
    family.draw(ax, frequencies, values[:, :, 0])
    if values.shape[2] > 1 and family.worst is not None:
        lines = ax.plot(frequencies, values[family.worst, :, 1:4], color=ORANGE, lw=0.8, ls=":")
        lines[0].set_label("its smaller values")
    levels = [float(np.nanmax(values, initial=0))]
    if found and found.bound:
        levels.append(found.bound)
        label = f"bound {figures.figure(found.bound, ROUND_CEILING)}"
        ax.axhline(found.bound, color="black", linestyle="--", linewidth=1, label=label)
    if limit < math.inf:
        levels.append(limit)
        ax.axhline(limit, color=GREEN, lw=1, zorder=1, label=f"asked {figures.figure(limit)}")
    peak = levels[0] or 1.0
    low = max(np.nanmin(values[:, :, 0], initial=peak), _DEPTH * peak) / 1.5
    high = 1.5 * max(peak, *levels)
    ax.set(xlim=frequencies[[0, -1]], ylim=(low, high))  # first: a gain of 0 cannot be autoscaled
    ax.set(xscale="log", yscale="log")
    ax.set_xlabel(f"frequency (rad/{time_unit(plant)})")
    ax.set_ylabel(f"largest singular value of {quantity}")
    label_decades(ax.xaxis, frequencies[0], frequencies[-1])
    label_decades(ax.yaxis, low, high)


def _frequencies(family: Family, period: float, peak: float | None) -> Matrix:
    """A grid over the poles, with the resonances and the known peak, which a grid would miss."""
    rates = np.concatenate(family.rates(period))
    speeds = np.append(np.abs(rates), peak or [])
    speeds = speeds[speeds > 1e-12 * speeds.max()] if speeds.any() else np.ones(1)
    high = math.pi / period if period else 10 * speeds.max()
    low = min(speeds.min() / 10, high / 100)
    resonant = rates[rates.imag > 5 * np.abs(rates.real)]
    sharpest = resonant[np.argsort(np.abs(resonant.real) / resonant.imag)][:_MOST_RESONANCES]
    special = np.clip(np.append(sharpest.imag, peak or []), low, high)
    return np.union1d(np.geomspace(low, high, _GRID), special)


def singular_values(system: System, frequencies: Matrix) -> Matrix:
    """One row for each frequency, which is per sample in discrete time; NaN on a pole."""
    triangle, basis = schur(system.A, output="complex")
    B, C, poles = basis.conj().T @ system.B, system.C @ basis, triangle.diagonal()
    shifted = np.asfortranarray(-triangle)
    responses = np.full((len(frequencies), *system.D.shape), np.nan, dtype=complex)
    for index, frequency in enumerate(frequencies):
        np.fill_diagonal(shifted, system.point_at(frequency) - poles)
        states, singular = lapack.ztrtrs(shifted, B)
        if not singular:
            responses[index] = C @ states + system.D
    finite = np.isfinite(responses).all(axis=(1, 2))
    values = np.full((len(frequencies), min(system.D.shape)), np.nan)
    values[finite] = np.linalg.svd(responses[finite], compute_uv=False)
    return values
