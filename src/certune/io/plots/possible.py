"""What is possible: a trade-off, and the region of two gains that meets the requirements."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from certune.io.plots.panel import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE_GREEN,
    SIZE,
    NothingToPlot,
    Panel,
    short,
)
from certune.numerics.arrays import Matrix
from certune.results.result import Result
from certune.results.tradeoff import Tradeoff
from certune.search.region import Region, region_of


def tradeoff_panel(found: Tradeoff) -> Panel:
    def draw(ax: Axes) -> None:
        bounds = np.array(found.objectives, float)
        ax.plot(found.values, bounds, "o-", color=BLUE, label="proved bound")
        for index, value in enumerate(np.array(found.values)[np.isnan(bounds)]):
            ax.axvline(value, color=ORANGE, lw=0.8, ls=":", label="no proof" * (not index))
        ax.set(xlabel=found.vary, ylabel="objective")

    return Panel("Trade-off", "", draw)


def tradeoff_figure(found: Tradeoff) -> Figure:
    figure = Figure(figsize=SIZE, layout="constrained")
    tradeoff_panel(found).render(figure.add_subplot())
    return figure


def region_panels(result: Result) -> list[Panel]:
    if (
        result.gains is None
        or (
            region := region_of(
                result.problem, result.gains, [dict(row.at) for row in result.goals]
            )
        )
        is None
    ):
        raise NothingToPlot("The region of gains needs a fixed controller with two tuned numbers.")
    caption = "On a grid of gains, for the corners and the worst plants found. It is no proof."
    return [Panel("Gains that meet the requirements", caption, partial(_draw, region))]


def _draw(region: Region, ax: Axes) -> None:
    def shade(values: Matrix, color: str, label: str) -> None:
        values = np.nan_to_num(values, nan=1.0, posinf=1.0).clip(-1, 1)
        if values.min() < 0:
            ax.contourf(*region.axes, values, [-2, 0], colors=[color])
            ax.fill([], [], color=color, label=label)

    shade(np.where(region.is_stable, -1.0, 1.0), "#eaeef2", "stable")
    shade(region.shortfall, PALE_GREEN, "meets them")
    known = np.nan_to_num(region.shortfall, nan=1.0, posinf=1.0)
    if known.min() < 0 < known.max():
        ax.contour(*region.axes, known, [0], colors=[GREEN], linewidths=1.2)
    ax.plot(*region.design, "o", color=ORANGE, markeredgecolor=GREY, label="the design")
    ax.set(xlabel=short(region.names[0]), ylabel=short(region.names[1]))
