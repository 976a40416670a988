"""Bode, Nyquist and Nichols plots of each loop, cut by itself with the others closed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import ROUND_CEILING
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes

from certune.analysis.loop_margins import ClassicalMargins, classical_margins
from certune.errors import InputError
from certune.io.plots.family import Family, family_of, goals_of
from certune.io.plots.panel import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE_BLUE,
    NothingToPlot,
    Panel,
    label_decades,
    short,
)
from certune.model.goals.loop_goals import LoopGoal, Sensitivity
from certune.model.inputs import SignalList
from certune.model.plant.plant import Plant
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.results.data import GoalResult
from certune.results.figures import figure
from certune.results.result import Result

_MOST_LOOPS, _GRID = 4, 500


@dataclass(frozen=True)
class LoopGain:
    """One loop on sampled plants. `peak` is a proved bound on its sensitivity, if there is one."""

    name: str
    goal: Sensitivity
    family: Family
    peak: float | None
    unit: str

    @cached_property
    def margins(self) -> ClassicalMargins:
        """Of the nominal plant."""
        return classical_margins(self.family.systems[0], self.family.loop.period)

    @cached_property
    def frequencies(self) -> Matrix:
        rates, period = np.concatenate([*self.family.rates, [0]]), self.family.loop.period
        middle = self.margins.crossover or float(np.abs(rates).max()) or 1.0
        resonant = rates.imag[(rates.imag > 5 * np.abs(rates.real)) & (rates.imag < 300 * middle)]
        high = max(30 * middle, 2 * resonant.max(initial=0))
        high = min(high, 0.999 * math.pi / period) if period else high
        return np.union1d(np.geomspace(middle / 100, high, _GRID), resonant[resonant < high][::4])

    @cached_property
    def responses(self) -> ComplexMatrix:
        """By plant and frequency."""
        angles = self.frequencies * (self.family.loop.period or 1)
        with np.errstate(all="ignore"):
            return 1 / np.array([s.response(angles)[:, 0, 0] for s in self.family.systems]) - 1

    @cached_property
    def phases(self) -> Matrix:
        """In degrees, and between −360 and 0 where the gain is nearest to 1."""
        phases = np.unwrap(np.angle(np.nan_to_num(self.responses), deg=True), period=360)
        middle = int(np.searchsorted(self.frequencies, self.margins.crossover or 0))
        return np.asarray(phases - 360 * np.ceil(phases[:, [min(middle, _GRID - 1)]] / 360))

    @property
    def decibels(self) -> Matrix:
        return np.asarray(20 * np.log10(np.abs(self.responses) + 1e-30))

    @property
    def circle(self) -> tuple[ComplexMatrix, str]:
        """Of the largest sensitivity, with its label."""
        peak = self.peak or float(np.nanmax(1 / np.abs(1 + self.responses)))
        label = f"Ms {figure(peak, ROUND_CEILING, 3)}, {'proved' if self.peak else 'sampled'}"
        return np.exp(1j * np.linspace(0, math.tau, 200)) / peak - 1, label

    @property
    def caption(self) -> str:
        gain, phase, crossover, _ = self.margins
        words = f"a gain margin of {gain[1]:.3g}" if gain[1] < math.inf else "no upper gain limit"
        if crossover:
            words += f" and a phase margin of {phase:.3g}° at {crossover:.3g} rad/{self.unit}"
        return f"The nominal loop has {words}. {self.family.caption}".strip()


def loop_gains(result: Result, proved: bool, at: SignalList | None = None) -> list[LoopGain]:
    """The loops at `at`, or else those that the goals cut, or else those of the tuned blocks."""
    diagram, plant = result.problem.diagram, result.problem.plant
    cuts: dict[tuple[str, tuple[str, ...]], GoalResult | None] = {}
    for spec, found in goals_of(result) if at is None else ():
        if isinstance(spec.goal, LoopGoal) and (spec.goal.at or isinstance(plant, Plant)):
            for name in diagram.cut(spec.goal.at):
                cuts.setdefault((name, spec.goal.opened(diagram)), found)
    made = [name for block in diagram.controller_blocks for name in block.outputs]
    names = diagram.loop_at(at, ()) if at is not None else () if cuts else made
    cuts |= {(name, ()): None for name in names}
    loops = []
    for (name, opened), marked in list(cuts.items())[:_MOST_LOOPS]:
        own = _own_name(result, name)
        goal = Sensitivity(at=[own], open=[_own_name(result, n) for n in opened] or None)
        proofs = list(_bounds_on(result, goal))
        marked = proofs[0] if proofs else marked
        if result.gains is None:
            raise NothingToPlot(f"There is no controller to plot: the result is '{result.status}'.")
        with suppress(InputError):  # the signal is in no loop
            peak = min((row.bound for row in proofs if proved and row.bound), default=None)
            family = family_of(result, goal, marked)
            loops.append(LoopGain(own, goal, family, peak, plant.time_symbol))
    if not loops:
        raise NothingToPlot("No feedback loop was found to cut. Name its signal with at.")
    return loops


def _own_name(result: Result, signal: str) -> str:
    plant = result.problem.plant
    return plant.names[signal[0]][int(signal[2:-1])] if isinstance(plant, Plant) else signal


def _bounds_on(result: Result, plain: Sensitivity) -> Iterator[GoalResult]:
    """The goals that are this very sensitivity: with no weight, band or part of the set."""
    diagram = result.problem.diagram
    for spec, found in goals_of(result):
        goal = spec.goal
        if type(goal) is Sensitivity and goal.weight == plain.weight and not result.margin:
            same = (diagram.cut(goal.at), goal.opened(diagram)) == (
                diagram.cut(plain.at),
                plain.opened(diagram),
            )
            if same and not (goal.band or goal.where or goal.mu or found.pade):
                yield found


def bode_panels(loops: list[LoopGain]) -> list[Panel]:
    return [
        Panel(f"Loop {part} at {short(loop.name)}", loop.caption, partial(_bode, loop, part))
        for loop in loops
        for part in ("gain", "phase")
    ]


def nyquist_panels(loops: list[LoopGain]) -> list[Panel]:
    return [Panel(f"Nyquist at {short(e.name)}", e.caption, partial(_nyquist, e)) for e in loops]


def nichols_panels(loops: list[LoopGain]) -> list[Panel]:
    return [Panel(f"Nichols at {short(e.name)}", e.caption, partial(_nichols, e)) for e in loops]


def _bode(loop: LoopGain, part: str, ax: Axes) -> None:
    frequencies, (gain, phase, crossover, _) = loop.frequencies, loop.margins
    curves, level = (loop.decibels, 0) if part == "gain" else (loop.phases, -180)
    ax.axhline(level, color=GREY, linewidth=0.8, linestyle=":")
    loop.family.draw(ax, frequencies, curves)
    if part == "phase" and crossover:
        there = np.interp(crossover, frequencies, curves[0])
        ax.plot([crossover] * 2, [level, there], color=GREEN, lw=2, label=f"margin {phase:.3g}°")
    if part == "gain" and gain[1] < math.inf:
        room = 20 * math.log10(gain[1])
        at = frequencies[np.nanargmin(np.abs(loop.responses[0] * gain[1] + 1))]
        ax.plot([at] * 2, [level, -room], color=GREEN, lw=2, label=f"margin {room:.3g} dB")
    low, high = (-60, 80) if part == "gain" else (-450, 180)
    shown = np.clip([np.nanmin(curves) - 5, np.nanmax(curves) + 5], low, high)
    ax.set(xscale="log", xlim=frequencies[[0, -1]], xlabel=f"frequency (rad/{loop.unit})")
    ax.set(ylim=(min(shown[0], level - 10), max(shown[1], level + 10)))
    ax.set_ylabel("gain (dB)" if part == "gain" else "phase (°)")
    label_decades(ax.xaxis, frequencies[0], frequencies[-1])


def _nyquist(loop: LoopGain, ax: Axes) -> None:
    circle, label = loop.circle
    _spread(loop.family, loop.responses.real.clip(-50, 50), loop.responses.imag.clip(-50, 50), ax)
    ax.plot((circle + 1).real / abs(circle[0] + 1), circle.imag / abs(circle[0] + 1), ":", c=GREY)
    ax.plot(circle.real, circle.imag, color=GREEN, lw=1.2, label=label)
    ax.plot(-1, 0, "k+")
    ax.set(xlim=(-2.6, 1.4), ylim=(-1.6, 1.1), aspect="equal", xlabel="real", ylabel="imaginary")


def _nichols(loop: LoopGain, ax: Axes) -> None:
    circle, label = loop.circle
    _spread(loop.family, loop.phases, loop.decibels, ax)
    phases = np.angle(-circle, deg=True) - 180
    ax.plot(phases, 20 * np.log10(np.abs(circle) + 1e-30), color=GREEN, lw=1.2, label=label)
    ax.plot(-180, 0, "k+")
    ax.set(xlim=(-360, 0), xticks=range(-360, 1, 90), ylim=(-40, 40))
    ax.set(xlabel="phase (°)", ylabel="gain (dB)")


def _spread(family: Family, across: Matrix, up: Matrix, ax: Axes) -> None:
    if len(across) > 1:  # as one line with gaps, which is drawn much faster than many
        gaps = np.full((len(across), 1), np.nan)
        lines = (np.hstack([each, gaps]).ravel() for each in (across, up))
        ax.plot(*lines, color=PALE_BLUE, lw=0.8, label="sampled plants")
    marked = (family.nominal, BLUE, "nominal"), (family.worst, ORANGE, "worst case")
    for index, color, label in marked:
        if index is not None:
            ax.plot(across[index], up[index], color=color, lw=1.4, label=label)
