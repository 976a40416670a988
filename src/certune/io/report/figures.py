"""The report's plots, as inline SVG."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from decimal import ROUND_FLOOR
from functools import partial

from matplotlib import style
from matplotlib.figure import Figure

from certune.errors import InputError
from certune.io.plots.convergence import convergence_panels
from certune.io.plots.ellipsoid import ellipsoid_panels
from certune.io.plots.identified import identified_panels
from certune.io.plots.loop_gain import LoopGain, bode_panels, nichols_panels, nyquist_panels
from certune.io.plots.panel import SIZE, Panel
from certune.io.plots.poles import pole_panels
from certune.io.plots.possible import region_panels
from certune.io.plots.schedule import schedule_panels
from certune.io.plots.singular_values import singular_value_panels
from certune.io.plots.step import step_panels
from certune.io.report.markup import NOTHING, Html, note, section, tag
from certune.results import figures
from certune.results.result import Result
from certune.results.verdict import Verdict

# Text stays text, so that it can be searched and the browser finds a font for any script.
_STYLE = {"svg.fonttype": "none", "font.size": 10, "axes.edgecolor": "#8c959f"}
_AXES = 0.16, 0.29, 0.81, 0.63  # fixed, since a fitted layout draws each plot twice


def plot_sections(result: Result, verdict: Verdict, loops: list[LoopGain]) -> Iterator[Html]:
    plots: list[tuple[str, str, Callable[[Result], list[Panel]]]] = []
    if result.gains is not None:
        bounds = (
            "The bounds are proved for the whole set."
            if verdict
            else "The bounds drawn are the file's claims, and are not proved."
        )
        sampled = f"The plots show sampled plants: they illustrate, and prove nothing. {bounds}"
        plots += [
            ("Poles", sampled, pole_panels),
            ("Over frequency", "", partial(singular_value_panels, proved=bool(verdict), bands=8)),
            ("Step responses", "", partial(step_panels, proved=bool(verdict))),
        ]
    if result.gains is not None and result.problem.bases:
        plots.append(("Over the operating points", "", schedule_panels))
    if loops:
        kinds = bode_panels, nyquist_panels, nichols_panels
        plots.append(("Loop gain", "", lambda _: [p for e in loops for k in kinds for p in k([e])]))
    if result.gains is not None and result.optimum and len(result.optimum.box) == 2:
        plots.append(("Region of gains", "", region_panels))
    if identified := result.problem.diagram.identified.values():
        about = " ".join(sentence for each in identified for sentence in each.assumptions)
        plots.append(("Data and the set", about, identified_panels))
    if result.ellipsoid:
        claim = "Every gain in it is proved" if verdict else "It is not proved"
        volume = figures.figure(result.ellipsoid.volume, ROUND_FLOOR)
        about = f"{claim} to meet the requirements. Its volume is {volume} times the unit ball's."
        plots.append(("Ellipsoid of gains", about, ellipsoid_panels))
    if result.history:
        plots.append(("Search", "", convergence_panels))
    for title, about, panels_of in plots:
        try:
            panels = panels_of(result)
        except InputError as reason:
            yield section(title, note(f"Not drawn. {reason}"))
            continue
        yield section(title, note(about), tag("div", *_figures(panels, title), class_="plots"))


def _figures(panels: list[Panel], key: str) -> Iterator[Html]:
    """A caption that several panels in a row share stands under the last of them."""
    following = [*(panel.caption for panel in panels[1:]), ""]
    for index, (panel, later) in enumerate(zip(panels, following, strict=True)):
        drawing = tag("div", _svg(panel, f"{key} {index}"), role="img", aria_label=panel.title)
        shown = panel.caption not in ("", later)
        yield tag("figure", drawing, tag("figcaption", panel.caption) if shown else NOTHING)


def _svg(panel: Panel, key: str) -> Html:
    """Drawn without pyplot or the user's settings. `key` keeps its ids apart from other plots'."""
    buffer = io.StringIO()
    with style.context(["default", _STYLE, {"svg.hashsalt": key}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=SIZE)
        panel.render(figure.add_axes(_AXES))
        figure.savefig(buffer, format="svg")
    drawing = buffer.getvalue().partition("</metadata>")[2]
    drawing = re.sub(r'<g id="[^"]*"', "<g", drawing)
    drawing = re.sub(r"\s*\n\s*", " ", drawing)
    width, height = (72 * inches for inches in SIZE)
    return Html(f'<svg viewBox="0 0 {width:g} {height:g}">{drawing}\n')
