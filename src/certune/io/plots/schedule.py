"""A scheduled controller's gains, and its goals, against the operating point."""

from functools import partial
from itertools import product

import numpy as np
from matplotlib.axes import Axes

from certune.analysis.samples import sample_points
from certune.analysis.worst_case.values import scan
from certune.equations.schedule import Schedule
from certune.equations.sets import UncertainSet
from certune.io.plots.family import goals_of
from certune.io.plots.panel import GREEN, Panel, short
from certune.model.blocks.schedules import schedules_of
from certune.model.diagram.loop import closed_loop
from certune.numerics.arrays import Matrix
from certune.results.result import Result
from certune.runtime import Clock

_MOST_CURVES, _MOST_PLANTS = 6, 9


def schedule_panels(result: Result) -> list[Panel]:
    assert result.gains is not None
    schedules, panels = schedules_of(result.problem.diagram.tuning(result.gains)), []
    for owner, schedule in schedules.items():
        for name, key in product(schedule.basis.set.names, schedule.terms):
            if schedule.terms[key].any():
                caption = "Any other measured parameter is nominal."
                panels.append(
                    Panel(f"{key} of {short(owner)}", caption, partial(_gain, schedule, name, key))
                )
    for spec, _ in goals_of(result):
        loop = closed_loop(result.subject, spec.goal.parts()[0], result.gains)
        plants = [loop.set.describe(point) for point in sample_points(loop)[:_MOST_PLANTS]]
        for name in sorted({name for each in schedules.values() for name in each.basis.set.names}):
            across = _across(loop.set, name, 13)
            points = [loop.set.locate(at | {name: x}) for x in across for at in plants]
            found = [each.value for each in scan(loop, points, Clock())]
            values = np.reshape(found, (len(across), -1)).max(axis=1)
            draw = partial(_goal, name, across, values, spec.limit)
            panels.append(Panel(spec.goal.name, "The worst of sampled, frozen plants.", draw))
    return panels


def _across(uncertain: UncertainSet, name: str, count: int) -> Matrix:
    lower, upper = uncertain.ends[:, uncertain.names.index(name)].tolist()
    return np.linspace(lower, upper, count)


def _gain(schedule: Schedule, name: str, key: str, ax: Axes) -> None:
    basis = schedule.basis
    across = _across(basis.set, name, 200)
    values = np.array([schedule.at(basis.nominal | {name: x})[key] for x in across])
    for row, column in np.argwhere(values.any(axis=0))[:_MOST_CURVES]:
        label = key + f"[{row}, {column}]" * (values[0].size > 1)
        ax.plot(across, values[:, row, column], lw=1.4, label=label)
    ax.set(xlabel=short(name))


def _goal(name: str, across: Matrix, values: Matrix, limit: float, ax: Axes) -> None:
    ax.plot(across, values, ".-", lw=1.4, label="worst found")
    if np.isfinite(limit):
        ax.axhline(limit, color=GREEN, lw=1, label="asked")
    ax.set(xlabel=short(name))
