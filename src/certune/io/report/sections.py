"""The report's words and tables."""

import math
from dataclasses import fields
from decimal import ROUND_CEILING, ROUND_FLOOR

import numpy as np

from certune.io.report.markup import NOTHING, Html, facts, note, section, table, tag
from certune.io.wording import formula
from certune.model.goals.goals import Goal, Stability
from certune.model.goals.loop_goals import DiskMargin, Tracking
from certune.model.goals.loop_shape import LoopShape
from certune.model.goals.poles import Poles, SoftPoles
from certune.model.goals.step_tracking import StepTracking
from certune.model.plant.plant import Plant
from certune.model.problem import Specification
from certune.results import summary
from certune.results.data import GoalResult, Margin
from certune.results.figures import counted, figure
from certune.results.result import Result
from certune.results.verdict import Verdict
from certune.version import __version__

_MEANINGS: dict[type[Goal], str] = {
    Poles: "For required poles, the value is the distance outside the region: below 0 is inside.",
    SoftPoles: "For minimized poles, it is the factor by which the region must be relaxed.",
    Stability: "For stability, it is the largest real part of a pole, or the spectral radius.",
    Tracking: "For tracking, it is the peak of the error over what is allowed.",
    LoopShape: "For a loop shape, below 1 means that the loop gain follows it.",
    StepTracking: "For step tracking, it is the distance from the model over the model's error.",
    DiskMargin: "For a disk margin, it is one over the margin.",
}


def headline(result: Result, verdict: Verdict) -> str:
    if verdict and result.status == "infeasible":
        return "Proved infeasible"
    if verdict and result.margin:
        return f"Proved up to a margin of {figure(result.margin.proved, ROUND_FLOOR)}"
    if verdict:
        return "Proved"
    return "Rejected" if result.status == "proved" else "Not proved"


def verdict_section(result: Result, verdict: Verdict) -> Html:
    if verdict:
        lines = [verdict.message]
        uncertain = result.subject.uncertainty()
        if not (verdict.time_varying or uncertain.is_single or uncertain.moving):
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
    specs = result.subject.goals
    rows = [
        (tag("span", name, tag("small", _settings(spec.goal))), *figures, _gauge(spec, found), at)
        for spec, found, (name, *figures, at) in zip(
            specs, result.goals, summary.goal_rows(result), strict=False
        )
    ]
    bound = "proved bound" if verdict else "claimed bound"
    titles = "goal", "asked", "worst found", bound, "against its limit", "worst at"
    goals = table(titles, rows, "goals")
    if not verdict:
        return section("Goals", goals)
    meaning = (
        "The worst value is attained on the plant named, and the bound holds for every plant in "
        "the set. The true worst case lies between them. A bar is dark up to the worst value and "
        "pale up to the bound; its mark is the limit, or 1 where that is the aim."
    )
    kinds = {type(spec.goal) for spec in specs}
    meanings = (sentence for kind, sentence in _MEANINGS.items() if kind in kinds)
    return section("Goals", goals, note(" ".join([meaning, *meanings])))


def _gauge(spec: Specification, found: GoalResult) -> Html:
    """A bar from 0. Poles that must lie in a region have none: they have their own plot."""
    is_soft = isinstance(spec.goal, SoftPoles)
    mark = (1.0 if is_soft else spec.goal.default_limit) if spec.minimized else spec.limit
    if (spec.goal.measure == "poles" and not is_soft) or found.worst is None:
        return NOTHING
    end = 1.1 * max(found.worst, found.bound or 0, mark if mark < math.inf else 0) or 1.0
    tone = "aim" if spec.minimized else "met" if found.worst <= mark else "missed"
    parts = ("bound", "width", found.bound), ("worst", "width", found.worst), ("mark", "left", mark)
    bars = (
        tag("i", class_=kind, style=f"{side}:{100 * value / end:.1f}%")
        for kind, side, value in parts
        if value is not None and value < math.inf
    )
    return tag("span", *bars, class_=f"gauge {tone}")


def _settings(goal: Goal) -> str:
    """What was set on a goal, besides the limit that has its own column."""
    given = ((f, getattr(goal, f.name)) for f in fields(goal) if f.init and f.name != "max")
    words = {field.name: _setting(value) for field, value in given if value is not None}
    return "; ".join(
        f"{name} {text}" for name, text in words.items() if (name, text) != ("weight", "1")
    )


def _setting(value: object) -> str:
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
        failure = figure(margin.fails, ROUND_CEILING)
        failure += f", at {summary.place(margin.at)}" if margin.at else ""
    entries = [
        ("proved up to" if verdict else "claimed up to", figure(margin.proved, ROUND_FLOOR)),
        ("fails at", failure),
        ("what is scaled", ", ".join(margin.vary) or "the whole set"),
    ]
    if shares := [f"{name} {share:.0%}" for name, share in margin.sensitivity.items()]:
        entries.append(("what limits it", ", ".join(shares)))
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


def plant_section(result: Result) -> Html:
    problem, plant, diagram = result.problem, result.problem.plant, result.problem.diagram
    time = "discrete" if plant.dt is True else f"discrete, dt = {plant.dt:g}"
    states = counted(sum(each.sizes["x"] for each in diagram.plants), "state")
    entries = [("model", f"{states}; {time if plant.dt else 'continuous'}")]
    if isinstance(plant, Plant):
        roles = {"u": "controls", "y": "measurements", "w": "disturbances", "z": "performance"}
        entries += [(f"{roles[s]} {s}", ", ".join(plant.names[s])) for s in roles if plant.names[s]]
    for block in diagram.fixed_blocks:
        if isinstance(text := block.plant.sources[0].get("transfer"), str):
            entries.append((block.name, text))
    if (models := diagram.uncertainty().models) > 1:
        between = "and all between them" if plant.hull else "but not those between them"
        entries.append(("set", f"{models} models, {between}"))
    if delays := [formula(delay) for delay in diagram.delays if delay]:
        entries.append(("delays", ", ".join(delays)))
    for each in diagram.uncertain_blocks:
        weight = _setting(each.uncertain.weight)
        entries.append(
            (f"Δ of {each.name}", f"{each.uncertain.structure}, with the weight {weight}")
        )
    for name, (kind, size) in problem.tolerances.items():
        entries.append((f"{name} error", f"{kind}, up to {float(size):g}"))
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
