"""The search's value at each iteration."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from certune.io.plots.panel import BLUE, GREY, NothingToPlot, Panel, label_decades, short
from certune.numerics.arrays import Matrix
from certune.results.result import Result


def convergence_panels(result: Result) -> list[Panel]:
    values = np.array([record.get("value") for record in result.history], dtype=float)
    values[~np.isfinite(values)] = math.nan
    if np.isnan(values).all():
        raise NothingToPlot("The result has no history of a search. Plot that of a design.")
    caption = "The method's own measure of progress, which is not a proved bound."
    plants = np.array([record.get("plants") for record in result.history], dtype=float)
    additions = np.flatnonzero(np.diff(plants) > 0).astype(float) + 1.5
    if len(additions):
        caption += " It jumps where a worse plant was found and added to those searched on."
    return [Panel("Convergence", caption, partial(_draw, values, additions, short(result.method)))]


def _draw(values: Matrix, additions: Matrix, method: str, ax: Axes) -> None:
    for index, iteration in enumerate(additions):
        label = None if index else "plants added"
        ax.axvline(iteration, color=GREY, linewidth=0.8, linestyle=":", label=label)
    marker = "o" if len(values) <= 60 else ""
    iterations = np.arange(1, len(values) + 1)
    ax.plot(iterations, values, color=BLUE, lw=1.4, marker=marker, ms=4, label=f"method {method}")
    ax.set(xlabel="iteration", ylabel="value")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    low, high = np.nanmin(values), np.nanmax(values)
    if 0 < 20 * low < high:
        ax.set_yscale("log")
        label_decades(ax.yaxis, low, high)
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
