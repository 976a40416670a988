"""A comparison as CSV and as a chart. Matplotlib is imported only for the chart."""

import csv
import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from certune.errors import InputError
from certune.io.atomic import write_atomically
from certune.io.wording import printable
from certune.results.comparison import MARGIN_CAP, Comparison, Row
from certune.results.figures import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

CHART_SUFFIXES = (".png", ".svg", ".pdf")


class _Bars(NamedTuple):
    """One panel: a bar for each method, from the top down."""

    title: str
    values: list[float | None]
    deviations: list[float | None] | None = None


def save_comparison(comparison: Comparison, path: str | os.PathLike[str]) -> None:
    """Write a comparison's rows or its chart.

    Parameters
    ----------
    comparison : Comparison
        From `compare`.
    path : str or path
        It ends in .csv for the rows, and in .png, .svg or .pdf for the chart.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[certune.Parameter("a", 0.5, 1.0)]], [[1]], [[1]])
    >>> comparison = certune.compare(certune.Problem(plant), "henrion")
    >>> certune.save_comparison(comparison, "methods.csv")
    """
    path = Path(path)
    if path.suffix.lower() == ".csv":
        write_csv(_checked(comparison), path)
    elif path.suffix.lower() in CHART_SUFFIXES:
        write_chart(_checked(comparison), path)
    else:
        raise InputError(f"{path}: the format is unknown. End it in .csv, .png, .svg or .pdf.")


def plot_comparison(comparison: Comparison) -> "Figure":
    """Draw a new pyplot figure with a bar for each method.

    It shows the bound, margin and time on one problem, and the ranking over several.

    Parameters
    ----------
    comparison : Comparison
        From `compare`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[certune.Parameter("a", 0.5, 1.0)]], [[1]], [[1]])
    >>> comparison = certune.compare(certune.Problem(plant), "henrion")
    >>> figure = certune.plot_comparison(comparison)
    """
    from matplotlib import pyplot

    _checked(comparison)
    return _draw(comparison, pyplot.figure())


def write_csv(comparison: Comparison, path: Path) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(Row._fields)
    writer.writerows(row._replace(problem=_inert(row.problem)) for row in comparison.rows)
    write_atomically(path, text.getvalue())


def write_chart(comparison: Comparison, path: Path) -> None:
    from matplotlib.figure import Figure

    write_figure(_draw(comparison, Figure()), path)


def write_figure(figure: "Figure", path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=150)
    write_atomically(path, image.getvalue())


def _checked(comparison: object) -> Comparison:
    if not isinstance(comparison, Comparison):
        raise InputError("This needs a Comparison. Pass what certune.compare returns.")
    return comparison


def _inert(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    text = printable(name)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _draw(comparison: Comparison, figure: "Figure") -> "Figure":
    from certune.io.plots.panel import short

    if comparison.is_study:
        title, (methods, panels) = counted(len(comparison.problems), "problem"), _study(comparison)
    else:
        title, (methods, panels) = short(comparison.problems[0]), _single(comparison)
    panels = [bars for bars in panels if any(value is not None for value in bars.values)]
    figure.set_layout_engine("constrained")
    figure.set_size_inches(1.6 + 2.8 * max(len(panels), 1), 1.2 + 0.36 * len(methods))
    figure.suptitle(title if panels else f"{title}: no runs", parse_math=False, usetex=False)
    for index, bars in enumerate(panels):
        ax = figure.add_subplot(1, len(panels), index + 1)
        _draw_bars(ax, bars)
        ax.set_yticks(range(len(methods)), [""] * len(methods) if index else methods)
    return figure


def _single(comparison: Comparison) -> tuple[list[str], list[_Bars]]:
    rows = comparison.rows
    methods = [row.method + f" ({row.status})" * (row.status != "proved") for row in rows]
    return methods, [
        _Bars("proved bound (lower is better)", [row.bound for row in rows]),
        _Bars("proved stability margin", [row.margin for row in rows]),
        _Bars("seconds", [row.seconds for row in rows]),
    ]


def _study(comparison: Comparison) -> tuple[list[str], list[_Bars]]:
    ranking = comparison.ranking
    return [entry.method for entry in ranking], [
        _Bars("rating (1 is best)", [entry.rating for entry in ranking]),
        _Bars(
            f"mean margin ± deviation (cap {MARGIN_CAP:g})",
            [entry.mean_margin for entry in ranking],
            [entry.deviation for entry in ranking],
        ),
        _Bars("problems proved", [entry.solved for entry in ranking]),
    ]


def _draw_bars(ax: "Axes", bars: _Bars) -> None:
    from certune.io.plots.panel import BLUE, GREY

    values = [value or 0.0 for value in bars.values]
    deviations = bars.deviations and [deviation or 0.0 for deviation in bars.deviations]
    drawn = ax.barh(range(len(values)), values, 0.6, color=BLUE, xerr=deviations, ecolor=GREY)
    labels = ["none" if value is None else f"{value:.4g}" for value in bars.values]
    ax.bar_label(drawn, labels, padding=3, fontsize="small")
    ax.set_title(bars.title, loc="left", fontsize="small", fontweight="bold")
    ax.spines[["top", "right", "bottom"]].set_visible(False)
    ax.tick_params(length=0)
    ax.margins(x=0.25)
    ax.set(xticks=[], ylim=(len(values) - 0.5, -0.5))
    if min(values) >= 0:
        ax.set_xlim(left=0)
