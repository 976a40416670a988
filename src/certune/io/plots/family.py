"""The closed loops of sampled plants, with the worst case among them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from certune.io.plots.panel import BLUE, ORANGE, PALE_BLUE, NothingToPlot
from certune.io.samples import named_point, sample_points, system_at
from certune.model.diagram.loop import closed_loop
from certune.model.goals.goals import Goal, StableController
from certune.model.problem import Specification
from certune.numerics.arrays import Matrix
from certune.numerics.measures import poles_of
from certune.numerics.regions import Poles
from certune.numerics.system import System
from certune.results import summary
from certune.results.data import GoalResult
from certune.results.figures import counted
from certune.results.result import Result


class Family(NamedTuple):
    """`nominal` and `worst` are positions in `systems`, or None where there is none to mark."""

    systems: list[System]
    poles: list[Poles]
    nominal: int | None
    worst: int | None
    caption: str

    def rates(self, period: float) -> list[Poles]:
        """The poles as rates per unit of time, in discrete time too."""
        return [np.asarray(np.log(p + 1e-30) / period) if period else p for p in self.poles]

    def draw(self, ax: Axes, across: Matrix, curves: Matrix, *, stairs: bool = False) -> None:
        """The envelope of one curve for each system, and the marked curves."""
        style = "steps-post" if stairs else "default"
        if len(curves) > 1:
            ax.fill_between(
                across, np.fmin.reduce(curves), np.fmax.reduce(curves), color=PALE_BLUE,
                linewidth=0, step="post" if stairs else None, label="sampled plants",
            )  # fmt: skip
        marked = (self.nominal, BLUE, "nominal"), (self.worst, ORANGE, "worst case")
        for index, color, label in marked:
            if index is not None:
                ax.plot(across, curves[index], color=color, lw=1.4, drawstyle=style, label=label)


def goals_of(result: Result) -> Iterator[tuple[Specification, GoalResult]]:
    """Each goal on the plant's loop, with what was found about it."""
    for spec, found in zip(result.subject.goals, result.goals, strict=False):
        if not isinstance(spec.goal, StableController):
            yield spec, found


def leading(result: Result, kind: type[Goal]) -> GoalResult | None:
    """The first goal of this kind, or else the first goal."""
    ranked = sorted(goals_of(result), key=lambda entry: not isinstance(entry[0].goal, kind))
    return ranked[0][1] if ranked else None


def family_of(result: Result, goal: Goal, marked: GoalResult | None) -> Family:
    """The loops of `goal`. The worst case is the plant that `marked` names."""
    if result.gains is None:
        raise NothingToPlot(f"There is no controller to plot: the result is '{result.status}'.")
    loop = closed_loop(result.subject, goal, result.gains)
    systems = [system_at(loop, point) for point in sample_points(loop)]
    point = None if marked is None or loop.set.is_single else named_point(loop, marked.at)
    worst = None if point is None else system_at(loop, point)
    posed = [system for system in (*systems, worst) if system is not None]
    if not posed:
        raise NothingToPlot("The loop is ill-posed on every sampled plant. Change the controller.")
    caption = "" if loop.set.is_single else f"{counted(len(posed), 'sampled plant')}."
    if marked and worst:
        caption += f" Marked is the worst case of “{marked.goal}”, at {summary.place(marked.at)}."
    if ill_posed := sum(system is None for system in systems):
        caption += f" Left out: {counted(ill_posed, 'ill-posed loop')}."
    return Family(
        posed,
        [poles_of(system.A) for system in posed],
        0 if systems[0] else None,
        len(posed) - 1 if worst else None,
        caption.strip(),
    )
