"""Closed-loop poles against the asked region."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from certune.io.plots.family import Family, family_of, goals_of, leading
from certune.io.plots.panel import BLUE, GREEN, GREY, ORANGE, PALE_GREEN, NothingToPlot, Panel
from certune.model.goals.goals import PoleGoal, Stability
from certune.model.goals.poles import Abscissa, SoftPoles, StableController
from certune.numerics import regions
from certune.numerics.regions import Poles, Region
from certune.results.result import Result

Window = tuple[tuple[float, float], tuple[float, float]]

_SLOW = 3  # poles up to this many times as deep in the stable region as the slowest
_WORTH_ENLARGING = 4


def pole_panels(result: Result) -> list[Panel]:
    family = family_of(result, Stability(), leading(result, PoleGoal))
    discrete = result.problem.plant.period > 0
    draw = partial(_draw, result, family)
    poles = np.concatenate(family.poles)
    if not len(poles):
        raise NothingToPlot("The loop has no poles.")
    # A Δ has poles of its own, at any speed.
    fastest = 2 * np.quantile(np.abs(poles), 0.95) if family.loop.uncertain_blocks else np.inf
    whole = _window(np.append(poles[np.abs(poles) <= fastest], [-1, 1j, 1] if discrete else [0]))
    caption = family.caption
    if family.loop.delays:
        caption += " With a delay there is no end to the poles; these are the rightmost."
    if discrete and len(_asked_region(result)) > 1:
        caption += " A region that is not convex is shaded only in the part that proofs use."
    panels = [Panel("Closed-loop poles", caption, partial(draw, whole))]

    depth = [-regions.stable(discrete).distance(each) for each in family.poles]
    slow = poles[
        np.concatenate(depth) <= _SLOW * max(abs(each.min()) for each in depth if len(each))
    ]
    near = _window(np.append(slow, float(discrete)))
    if np.ptp(whole[0]) > _WORTH_ENLARGING * np.ptp(near[0]):
        caption = "The same poles, enlarged at the edge of stability."
        panels.append(Panel("The slowest poles", caption, partial(draw, near)))
    return panels


def _asked_region(result: Result) -> list[Region]:
    """A region that is minimized is drawn as it is stated, for the value 1."""
    period = result.problem.plant.period
    pieces: list[regions.Region] = [regions.stable(period > 0)]
    for goal, _, _, limit in result.subject.goals:
        if isinstance(goal, PoleGoal) and not isinstance(goal, StableController):
            pieces += goal.pieces(1.0 if isinstance(goal, SoftPoles) else limit, period)
    return list(dict.fromkeys(pieces))


def _window(points: Poles) -> Window:
    left, right, top = points.real.min(), points.real.max(), np.abs(points.imag).max()
    width = right - left or top or 1.0
    top = 1.15 * max(top, width / 10)
    return (left - 0.08 * width, right + 0.08 * width), (-top, top)


def _draw(result: Result, family: Family, window: Window, ax: Axes) -> None:
    discrete = result.problem.plant.period > 0
    across, up = np.meshgrid(*(np.linspace(*ends, 201) for ends in window))

    def outline(pieces: list[Region], color: str, style: str) -> np.ndarray:
        distance = np.max([piece.distance(across + 1j * up) for piece in pieces], axis=0)
        if distance.min() < 0 < distance.max():
            ax.contour(across, up, distance, [0], colors=color, linewidths=1, linestyles=style)
        return np.asarray(distance)

    outline([regions.stable(discrete)], GREY, "solid")
    asked = _asked_region(result)
    distance = outline(asked, GREEN, "solid")
    if distance.min() < 0:
        ax.contourf(across, up, distance, [2 * distance.min(), 0], colors=PALE_GREEN, zorder=0)
    label = "asked region" if len(asked) > 1 else "stable region"
    ax.fill([], [], facecolor=PALE_GREEN, edgecolor=GREEN, label=label)
    for spec, found in goals_of(result):
        if isinstance(spec.goal, Abscissa | SoftPoles) and found.bound is not None:
            outline(spec.goal.pieces(found.bound, family.loop.period), "black", "dashed")
            ax.plot([], [], "k--", linewidth=1, label="bound")
    _draw_poles(family, ax)
    ax.set(xlim=window[0], ylim=window[1], xlabel="real part", ylabel="imaginary part")
    ax.locator_params(nbins=6)
    if discrete and window[0][0] < -1:
        ax.set_box_aspect(np.clip(np.ptp(window[1]) / np.ptp(window[0]), 0.5, 1))


def _draw_poles(family: Family, ax: Axes) -> None:
    if len(family.poles) > 1:
        poles = np.concatenate(family.poles)
        ax.plot(poles.real, poles.imag, ".", color=BLUE, alpha=0.4, mew=0, label="sampled plants")
    marked = (family.nominal, "+", "black", "nominal"), (family.worst, "x", ORANGE, "worst case")
    for index, marker, color, label in marked:
        if index is not None:
            poles = family.poles[index]
            ax.plot(poles.real, poles.imag, marker, color=color, ms=7, mew=1.4, label=label)
