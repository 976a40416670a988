"""Measured data, laid over the model and the set that were made from them."""

from functools import partial

from matplotlib.axes import Axes

from certune.io.plots.panel import BLUE, GREY, ORANGE, PALE_BLUE, Panel
from certune.model.plant.identified import Curves
from certune.results.result import Result

# Each panel's title and unit, and its curves by their names: the data, and then the model.
_PANELS = (
    ("Logged output", "", "output", "fitted output"),
    ("Logged input", "", "input", ""),
    ("Gain of the set", "gain", "measured gain", "gain"),
    ("Phase", "phase (°)", "measured phase", "phase"),
    ("What the fit leaves out", "error", "error", "weight"),
)


def identified_panels(result: Result) -> list[Panel]:
    return [
        Panel(title, each.summary, partial(_draw, each.curves, quantity, data, model))
        for each in result.problem.diagram.identified.values()
        for title, quantity, data, model in _PANELS
        if each.curves.keys() & {data, model}
    ]


def _draw(curves: Curves, quantity: str, data: str, model: str, ax: Axes) -> None:
    for index, curve in enumerate(curves.get(data, ())):
        style = {"marker": ".", "ms": 2, "ls": ""} if model else {"drawstyle": "steps-post"}
        (line,) = ax.plot(*curve, color=ORANGE if model else GREY, label="data" * (not index))
        line.set(**style)
    for index, curve in enumerate(curves.get(model, ())):
        label = "weight" if model == "weight" else "model"
        ax.plot(*curve, color=BLUE, lw=1.2, label=label * (not index))
    ax.set(xlabel="frequency (rad/s)" if quantity else "time (s)", ylabel=quantity)
    ax.set(xscale="log" if quantity else "linear")
    ax.set(yscale="log" if quantity in ("gain", "error") else "linear")
    if quantity == "gain":
        (lowest,), (highest,), floor = (
            curves["lowest gain"],
            curves["highest gain"],
            ax.get_ylim()[0],
        )
        ax.fill_between(
            highest[0], highest[1], floor, color=PALE_BLUE, lw=0, label="the set", zorder=0
        )
        ax.fill_between(lowest[0], lowest[1].clip(floor), floor, color="white", lw=0, zorder=0)
        ax.set_ylim(bottom=floor)
