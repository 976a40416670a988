"""The figures that engineers ask of each loop, each marked as proved or sampled."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR

import numpy as np

from certune.analysis.loop_margins import classical_margins
from certune.analysis.worst_case.in_time import step_response
from certune.equations.transient import Transient, TransientKind
from certune.io.plots.family import goals_of
from certune.io.plots.loop_gain import LoopGain
from certune.io.report.markup import NOTHING, Html, note, section, table, tag
from certune.measures.time_figures import figures
from certune.model.goals.time import TimeGoal
from certune.model.plant.plant import Plant
from certune.results.figures import figure
from certune.results.result import Result
from certune.systems.simulation import COARSE

_MOST_PLANTS = 12
_STEP_FIGURES: dict[TransientKind, str] = {
    "overshoot": "overshoot",
    "rise-time": "rise time, 10 to 90%",
    "settling-time": "settling time, to 2%",
}


def loop_figures_section(result: Result, loops: list[LoopGain], proved: bool) -> Html:
    titles = "figure", "nominal, sampled", "worst, sampled", "every plant, proved"
    parts = []
    for loop in loops:
        rows = [*_step_rows(result, loop, proved), *_margin_rows(loop)]
        parts += [tag("h3", f"At {loop.name}"), table(titles, rows, "numbers")]
    about = (
        "Each loop is cut by itself, with the others closed. The step figures are of its "
        "complementary sensitivity. Sampled figures are of a few plants, and prove nothing. Proved "
        "margins follow from a proved sensitivity; require a goal to have another figure proved."
    )
    return section("Loop figures", *parts, note(about)) if parts else NOTHING


def _step_rows(result: Result, loop: LoopGain, proved: bool) -> Iterator[list[str]]:
    family = loop.family
    systems = family.systems[:_MOST_PLANTS] + family.systems[-1:]
    steps = [step_response(family.loop, each, COARSE) for each in systems]
    for kind, label in _STEP_FIGURES.items():
        values = [
            figures(Transient(kind), (each[0, 0] - np.ones(())) * -1.0).worst[0]
            if each
            else math.inf
            for each in steps
        ]
        scale, unit = (100, "%") if kind == "overshoot" else (1, f" {loop.unit}")
        cells = [
            f"{scale * x:.3g}{unit}" if x < math.inf else "none" for x in (values[0], max(values))
        ]
        bound = _proved_bound(result, kind) if proved else None
        yield [
            label,
            *cells,
            "" if bound is None else f"≤ {figure(scale * bound, ROUND_CEILING, 3)}{unit}",
        ]


def _proved_bound(result: Result, kind: TransientKind) -> float | None:
    """Of a goal that is this very figure: from the setpoint of a single loop to its output."""
    plant = result.problem.plant
    if not isinstance(plant, Plant) or plant.sizes["y"] > 1 or result.margin:
        return None
    bounds = (
        found.bound
        for spec, found in goals_of(result)
        if isinstance(goal := spec.goal, TimeGoal) and goal.transient == Transient(kind)
        if not (goal.inputs or goal.outputs or goal.open or goal.where)
    )
    return next(bounds, None)


def _margin_rows(loop: LoopGain) -> Iterator[list[str]]:
    systems, unit = loop.family.systems, loop.unit
    others = systems[1:_MOST_PLANTS] + systems[-1:]
    found = [loop.margins, *(classical_margins(s, loop.family.loop.period) for s in others)]
    speeds = [each.crossover for each in found if each.crossover]
    if loop.margins.crossover:
        spread = f"{min(speeds):.3g} to {max(speeds):.3g} rad/{unit}"
        yield ["crossover", f"{loop.margins.crossover:.3g} rad/{unit}", spread, ""]
    distance = min(1 / loop.peak, 1) if loop.peak else 0  # of the Nyquist curve from −1

    def decibels(factor: float) -> float:
        return 20 * math.log10(factor) if 0 < factor < math.inf else math.inf

    rows = (
        ("gain margin, up", " dB", [decibels(each.gain[1]) for each in found],
         abs(decibels(1 - distance))),
        ("gain margin, down", " dB", [abs(decibels(each.gain[0])) for each in found],
         decibels(1 + distance)),
        ("phase margin", "°", [each.phase for each in found],
         math.degrees(2 * math.asin(distance / 2))),
        ("delay margin", f" {unit}", [each.delay for each in found], 0),
    )  # fmt: skip
    for label, symbol, values, least in rows:
        cells = [f"{x:.3g}{symbol}" if x < math.inf else "∞" for x in (values[0], min(values))]
        yield [
            label,
            *cells,
            f"≥ {figure(least * (1 - 1e-9), ROUND_FLOOR, 3)}{symbol}" * bool(least),
        ]
