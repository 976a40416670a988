"""Disk margins, each loop's own margins, and the worst Δ."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR

import numpy as np

from certune.analysis.loop_margins import LoopMargins, loop_margins
from certune.io.report.controller import matrix_tables
from certune.io.report.markup import NOTHING, Html, note, section, table, tag
from certune.model.diagram.loop import closed_loop
from certune.model.goals.loop_goals import DiskMargin
from certune.model.plant.plant import Plant
from certune.results import summary
from certune.results.figures import figure
from certune.results.result import Result
from certune.results.verdict import Verdict
from certune.results.witness import VARIATION, Perturbation, Realization
from certune.workflows.settings import start_run

_SECONDS = 20.0  # for the worst cases of one goal's loops


def margins_section(result: Result, verdict: Verdict) -> Html:
    parts = []
    for spec, found in zip(result.subject.goals, result.goals, strict=False):
        if not (isinstance(spec.goal, DiskMargin) and result.gains and found.worst):
            continue
        names = _cut_names(result, spec.goal)
        if verdict and found.bound:
            together = ", all varying at once" * (len(names) > 1)
            line = summary.disk_margin_line(found.bound, found.worst, spec.goal.band is not None)
            parts.append(tag("p", f"At {', '.join(names)}{together}, {line}."))
        if result.problem.exact.is_sampled:
            continue
        with start_run(jobs=1, time_limit=_SECONDS) as run:
            margins = loop_margins(
                closed_loop(result.subject, spec.goal, result.gains, pade=False), run
            )
        unit = result.problem.plant.time_symbol
        titles = "loop", "least disk margin", "gain margin", "phase margin", "delay margin"
        rows = ([name, *_cells(each, unit)] for name, each in zip(names, margins, strict=True))
        parts.append(table(titles, rows, "numbers"))
    about = (
        "The table cuts one loop at a time, with the others closed, and is not proved. Its disk "
        "margin is the least that was found in the set. The others are those of the nominal plant."
    )
    return section("Stability margins", *parts, note(about)) if parts else NOTHING


def _cut_names(result: Result, goal: DiskMargin) -> list[str]:
    names, plant = goal.channel(result.problem.diagram).inputs, result.problem.plant
    if not isinstance(plant, Plant):
        return list(names)
    return [plant.names[name[0]][int(name[2:-1])] for name in names]


def _cells(margins: LoopMargins, unit: str) -> list[str]:
    """Rounded so that no margin looks larger than it is."""
    disk = figure(margins.disk, ROUND_FLOOR, 3)
    if margins.gain is None or margins.phase is None or margins.delay is None:
        return [disk, *["unstable"] * 3]
    with np.errstate(divide="ignore"):
        down, up = 20 * np.log10(margins.gain)
    gain = f"{figure(down, ROUND_CEILING, 3)} to +{figure(up, ROUND_FLOOR, 3)} dB"
    phase = f"{figure(margins.phase, ROUND_FLOOR, 3)}°"
    if margins.crossover:
        phase += f" at {margins.crossover:.3g} rad/{unit}"
    cells = disk, gain, phase, f"{figure(margins.delay, ROUND_FLOOR, 3)} {unit}"
    return [cell.replace("inf", "∞").replace("-∞", "−∞") for cell in cells]


def perturbation_section(result: Result) -> Html:
    cases = [(f"“{found.goal}” is worst", found.perturbation) for found in result.goals]
    if result.margin:
        cases = [("The requirements fail", result.margin.perturbation)]
    parts = [part for title, each in cases if each for part in _perturbation(title, each)]
    about = (
        "Each is stable, and stands between the block's weight and its output. The result file has "
        "them in full, and result.worst_delta() gives them as python-control systems."
    )
    return section("The worst Δ", *parts, note(about)) if parts else NOTHING


def _perturbation(title: str, perturbation: Perturbation) -> Iterator[Html]:
    yield tag("h3", f"{title} with")
    for name, delta in perturbation.items():
        label = "the change of gain and phase at the cuts" if name == VARIATION else f"Δ of {name}"
        system = delta.system
        outputs, inputs = system.D.shape
        if outputs == inputs == 1:
            yield tag("p", f"{label} = {_ratio(delta)}")
        else:
            yield tag("p", f"{label}:")
            rounded = system._replace(
                matrix=np.vectorize(lambda x: float(figure(x)))(system.matrix)
            )
            names = ([f"{s}[{i}]" for i in range(n)] for s, n in (("in", inputs), ("out", outputs)))
            yield tag("div", *matrix_tables(rounded, *names), class_="matrices")


def _ratio(delta: Realization) -> str:
    """By the determinant lemma, C (sI − A)⁻¹ B = det(sI − A + B C)/det(sI − A) − 1."""
    system, variable = delta.system, "z" if delta.dt else "s"
    if not system.order:
        return figure(system.D.item())
    den = np.poly(system.A)
    num = np.poly(system.A - system.B @ system.C) + (system.D.item() - 1) * den

    def polynomial(coefficients: np.ndarray) -> str:
        powers = [f" {variable}^{k}" for k in range(system.order, 1, -1)] + [f" {variable}", ""]
        terms = (
            f"{'−' if value < 0 else '+'} {figure(abs(value))}{power}".replace(" 1 ", " ")
            for value, power in zip(coefficients, powers, strict=True)
            if math.fabs(value) > 0
        )
        return " ".join(terms).removeprefix("+ ")

    return f"({polynomial(num)}) / ({polynomial(den)})"
