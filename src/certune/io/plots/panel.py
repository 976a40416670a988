"""One set of axes with its caption, and the look that all plots share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from certune.errors import InputError
from certune.io.wording import printable

SIZE = (4.5, 3.4)  # inches
BLUE, PALE_BLUE, ORANGE = "#1f5fa8", "#b9d2ee", "#d9590a"
GREEN, PALE_GREEN, GREY = "#1a7f4b", "#e6f4ea", "#57606a"
_LONGEST_NAME = 20


class NothingToPlot(InputError):
    """The result lacks what a plot is about."""


class Panel(NamedTuple):
    title: str
    caption: str
    draw: Callable[[Axes], None]

    def render(self, ax: Axes) -> None:
        self.draw(ax)
        ax.set_title(self.title, loc="left", fontsize="medium", fontweight="bold")
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#000000", alpha=0.08, linewidth=0.6)
        legend = ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, frameon=False,
            fontsize="small", columnspacing=1.2, handlelength=1.6,
        )  # fmt: skip
        # These can hold the user's names, in which $ and \ mean nothing.
        titles = (child for child in ax.get_children() if hasattr(child, "set_parse_math"))
        for text in (*titles, ax.xaxis.label, ax.yaxis.label, *legend.get_texts()):
            text.set(parse_math=False, usetex=False)


def draw_panels(panels: Sequence[Panel], ax: object) -> Figure:
    axes = _new_axes(len(panels)) if ax is None else list(np.asarray(ax, dtype=object).flat)
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError("ax must be a Matplotlib Axes, or a list of them.")
    for panel, each in zip(panels, axes, strict=False):
        panel.render(each)
    figure: Figure = axes[0].figure.figure  # through a subfigure, if there is one
    return figure


def _new_axes(count: int) -> list[Axes]:
    from matplotlib import pyplot  # only here, since pyplot chooses a back end

    columns, rows = min(count, 2), (count + 1) // 2
    figure = pyplot.figure(figsize=(SIZE[0] * columns, SIZE[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def short(name: str) -> str:
    """A user's name, cut to fit in a plot."""
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def label_decades(axis: Axis, low: float, high: float) -> None:
    """Plain numbers on a logarithmic axis, with 2 and 5 too where it is short."""
    if high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
