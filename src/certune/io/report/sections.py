"""The report's words and tables."""

from dataclasses import fields
from decimal import ROUND_CEILING, ROUND_FLOOR
from typing import Any

import numpy as np

from certune.io.report.markup import NOTHING, Html, facts, note, section, table, tag
from certune.model.blocks.controller import PID_TERMS, LinearController, PIDController
from certune.model.goals.goals import Goal, Poles, Stability
from certune.model.goals.loop_goals import DiskMargin, Tracking
from certune.model.plant.plant import Plant
from certune.results import summary
from certune.results.data import Margin
from certune.results.figures import counted, figure
from certune.results.result import Result
from certune.verify import Verdict
from certune.version import __version__

_MOST_ENTRIES = 400  # of a controller that is printed
_MEANINGS: dict[type[Goal], str] = {
    Poles: "For poles, the value is the distance outside the region, so below 0 is inside.",
    Stability: "For stability, it is the largest real part of a pole, or the spectral radius.",
    Tracking: "For tracking, it is the peak of the sensitivity over what is allowed.",
    DiskMargin: "For a disk margin, it is one over the margin.",
}


def headline(result: Result, verdict: Verdict) -> str:
    if verdict and result.margin:
        return f"Proved up to a margin of {figure(result.margin.proved, ROUND_FLOOR)}"
    if verdict:
        return "Proved"
    return "Rejected" if result.status == "proved" else "Not proved"


def verdict_section(result: Result, verdict: Verdict) -> Html:
    if verdict:
        lines = [verdict.message]
        if not verdict.time_varying and not result.subject.uncertainty().is_single:
            lines.append("The parameters are taken as unknown but constant.")
        source = "The verifier checked the proof when this page was written."
    elif result.status == "proved":
        lines = [verdict.message]
        source = "The file claims a proof that the verifier does not accept. Trust no figure here."
    else:
        lines = [f"The run ended as “{result.status}”: {result.message}"]
        source = "The verifier has confirmed no figure on this page."
    return tag(
        "section",
        tag("h2", headline(result, verdict)),
        *(tag("p", line) for line in lines if line),
        note(source),
        class_="verdict " + ("good" if verdict else "bad"),
    )


def goals_section(result: Result, verdict: Verdict) -> Html:
    if not result.goals:
        return NOTHING
    rows = [
        (tag("span", name, tag("small", _settings(spec.goal))), *rest)
        for spec, (name, *rest) in zip(
            result.subject.goals, summary.goal_rows(result), strict=False
        )
    ]
    bound = "proved bound" if verdict else "claimed bound"
    goals = table(("goal", "asked", "worst found", bound, "worst at"), rows, "goals")
    if not verdict:
        return section("Goals", goals)
    meaning = (
        "The worst value is attained on the plant named, and the bound holds for every plant in "
        "the set. The true worst case lies between them."
    )
    for kind, sentence in _MEANINGS.items():
        if any(isinstance(spec.goal, kind) for spec in result.subject.goals):
            meaning += f" {sentence}"
    margins = (line for line in summary.detail_lines(result) if line.startswith("disk margin"))
    return section("Goals", goals, *(tag("p", line) for line in margins), note(meaning))


def _settings(goal: Goal) -> str:
    """What was set on a goal, besides the limit that has its own column."""
    given = ((field, getattr(goal, field.name)) for field in fields(goal) if field.name != "max")
    words = {field.name: _setting(value) for field, value in given if value is not None}
    return "; ".join(
        f"{name} {text}" for name, text in words.items() if (name, text) != ("weight", "1")
    )


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        top, bottom = (_setting(value[side]) for side in ("num", "den"))
        return top if value["den"] == (1,) else f"[{top}] / [{bottom}]"
    if isinstance(value, tuple):
        return ", ".join(map(_setting, value))
    if isinstance(value, np.ndarray):
        return f"{value.item():g}" if value.size == 1 else " × ".join(map(str, value.shape))
    return f"{value:g}" if isinstance(value, float) else str(value)


def margin_section(result: Result, verdict: Verdict) -> Html:
    if (margin := result.margin) is None:
        return NOTHING
    failure = "no failure was found"
    if margin.fails is not None:
        failure = f"{figure(margin.fails, ROUND_CEILING)}, at {summary.place(margin.at or {})}"
    entries = [
        ("proved up to" if verdict else "claimed up to", figure(margin.proved, ROUND_FLOOR)),
        ("fails at", failure),
        ("what is scaled", ", ".join(margin.vary) or "the whole set"),
    ]
    return section(
        "Margin",
        _margin_bar(margin) if verdict else NOTHING,
        facts(entries),
        note("The factor on the uncertainty, about its nominal values; 1 is the stated set."),
    )


def _margin_bar(margin: Margin) -> Html:
    proved = margin.proved or 0.0
    end = 1.25 * max(1.0, proved, margin.fails or 0.0)

    def part(text: str, kind: str, start: float, stop: float) -> Html:
        place = f"left:{100 * start / end:.2f}%;width:{100 * (stop - start) / end:.2f}%"
        return tag("span", text, class_=kind, style=place)

    failing = NOTHING if margin.fails is None else part("fails", "fails", margin.fails, end)
    spec = tag("span", "1", class_="tick", style=f"left:{100 / end:.2f}%")
    return tag("div", part("proved", "holds", 0, proved), failing, spec, class_="bar")


def controller_section(result: Result) -> Html:
    controller, plant = result.gains, result.problem.plant
    if controller is None:
        return section("Controller", tag("p", "There is none."))
    law = "u = K y" if controller.sign > 0 else "u = −K y, or u = K (r − y)"
    form, parts = (
        _pid(controller, plant)
        if isinstance(controller, PIDController)
        else _state_space(controller, plant)
    )
    return section(
        "Controller",
        facts([("feedback", law), ("form", form)]),
        tag("div", *parts, class_="matrices"),
        note("These figures are rounded. To use the controller, take it from certune export."),
    )


def _pid(controller: PIDController, plant: Plant) -> tuple[str, list[Html]]:
    terms = [term for term in PID_TERMS if term == "Kp" or getattr(controller, term).any()]
    lag = figure(controller.filter)
    if plant.period:
        formulas = {"Ki": "Ki dt/(z − 1)", "Kd": f"Kd (z − 1)/(({lag} + dt) z − {lag})"}
    else:
        formulas = {"Ki": "Ki/s", "Kd": f"Kd s/({lag} s + 1)" if controller.filter else "Kd s"}
    times = {"Ki": "Ti = Kp/Ki", "Kd": "Td = Kd/Kp"}
    rows = []
    for row, column in np.argwhere(np.any([getattr(controller, t) for t in terms], axis=0)):
        Kp, Ki, Kd = (getattr(controller, term)[row, column] for term in PID_TERMS)
        ratios = {"Ki": Kp / Ki if Kp and Ki else None, "Kd": Kd / Kp if Kp else None}
        rows.append(
            [f"{plant.names['y'][column]} → {plant.names['u'][row]}"]
            + [figure(getattr(controller, term)[row, column] + 0) for term in terms]
            + [figure(ratios[term]) for term in terms[1:]]
        )
    titles = ["loop", *terms, *(times[term] for term in terms[1:])]
    form = "K = " + " + ".join(formulas.get(term, term) for term in terms)
    return form, [table(titles, rows, "numbers")]


def _state_space(controller: LinearController, plant: Plant) -> tuple[str, list[Html]]:
    form = "a static gain"
    if controller.order:
        form = f"K = C ({'z' if plant.period else 's'}I − A)⁻¹ B + D, of order {controller.order}"
    if controller.system(plant.period).matrix.size > _MOST_ENTRIES:
        return form, [tag("p", "It has too many entries to print here.")]
    states = [f"x[{index}]" for index in range(controller.order)]
    inputs, outputs = plant.names["y"], plant.names["u"]
    blocks = (
        ("A", controller.A, states, states),
        ("B", controller.B, states, inputs),
        ("C", controller.C, outputs, states),
        ("D" if states else "K", controller.D, outputs, inputs),
    )
    return form, [
        table(
            [name, *columns],
            ([label, *map(figure, row + 0)] for label, row in zip(rows, matrix, strict=True)),
            "numbers matrix",
        )
        for name, matrix, rows, columns in blocks
        if matrix.size
    ]


def plant_section(result: Result) -> Html:
    problem, plant = result.problem, result.problem.plant
    time = "discrete" if plant.dt is True else f"discrete, dt = {plant.dt:g}"
    entries = [
        ("model", f"{counted(plant.sizes['x'], 'state')}; {time if plant.dt else 'continuous'}")
    ]
    roles = {"u": "controls", "y": "measurements", "w": "disturbances", "z": "performance"}
    entries += [(f"{roles[s]} {s}", ", ".join(plant.names[s])) for s in roles if plant.names[s]]
    if len(plant.models) > 1:
        between = "and all between them" if plant.hull else "but not those between them"
        entries.append(("set", f"{len(plant.models)} models, {between}"))
    if plant.delays:
        delays = ", ".join(map(str, plant.delay))
        entries.append(("input delay", delays))
    for kind, size in (problem.structure.tolerance or {}).items():
        entries.append(("controller error", f"{kind}, up to {size:g}"))
    titles = ["parameter", "from", "nominal", "to"]
    rows = [
        [spec.name, *(figure(float(end)) for end in (spec.lower, spec.nominal, spec.upper))]
        for spec in problem.uncertainty().ranges
    ]
    if result.margin:
        titles += ["scaled, from", "scaled, to"]
        for row, scaled in zip(rows, result.subject.uncertainty().ranges, strict=True):
            row += (
                figure(float(scaled.lower), ROUND_CEILING),
                figure(float(scaled.upper), ROUND_FLOOR),
            )
    return section("Plant", facts(entries), table(titles, rows, "numbers") if rows else NOTHING)


def run_section(result: Result) -> Html:
    entries = [("method", f"{result.method}, seed {result.seed}, {result.seconds:.1f} s")]
    if result.start:
        entries.append(("its start", result.start))
    if result.method_bound is not None:
        entries.append(("its own claim", figure(result.method_bound)))
    if result.status == "proved":  # otherwise the message is at the top
        entries.append(("its message", result.message))
    source = f"As the result records it, unchecked. This page was written by certune {__version__}."
    return section("Run", facts(entries), note(source))
