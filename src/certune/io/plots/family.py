"""The closed loops of sampled plants, with the worst case among them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from certune.analysis.samples import named_point, sample_points
from certune.analysis.worst_case.witness import perturbed
from certune.equations.sets import Point
from certune.io.plots.panel import BLUE, ORANGE, PALE_BLUE, NothingToPlot
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.goals.goals import Goal
from certune.model.goals.poles import StableController
from certune.model.problem import Specification
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Poles
from certune.results import summary
from certune.results.data import GoalResult
from certune.results.figures import counted
from certune.results.result import Result
from certune.systems.delay_poles import rightmost_poles
from certune.systems.delays import DelaySystem
from certune.systems.interpolation import interpolate
from certune.systems.norms import poles_of
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System, side_by_side

_MOST_DELAY_POLES = 5  # of the upper half-plane; with a delay there is no end to them
_FEWEST_WITH_BLOCKS = 24


@dataclass(frozen=True)
class Family:
    """`nominal` and `worst` are positions in `systems`, or None where there is none to mark."""

    loop: Loop
    systems: list[DelaySystem]
    nominal: int | None
    worst: int | None
    caption: str

    @cached_property
    def poles(self) -> list[Poles]:
        """With delays, the rightmost ones."""
        if not self.loop.delays:
            return [poles_of(each.system.A) for each in self.systems]
        upper = (rightmost_poles(each)[:_MOST_DELAY_POLES] for each in self.systems)
        return [np.r_[poles, poles[poles.imag > 0].conj()] for poles in upper]

    @property
    def rates(self) -> list[Poles]:
        """The poles as rates per unit of time, in discrete time too."""
        period = self.loop.period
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


def family_of(
    result: Result, goal: Goal, marked: GoalResult | None, *, closed: bool = True
) -> Family:
    """The loops of `goal`, with true delays. The worst case is the one that `marked` names.

    Unless `closed`, uncertain blocks stay open as the last inputs and outputs.
    """
    if result.gains is None:
        raise NothingToPlot(f"There is no controller to plot: the result is '{result.status}'.")
    loop = closed_loop(result.subject, goal, result.gains, pade=False)
    points, has_blocks = sample_points(loop), bool(loop.uncertain_blocks)
    if closed and has_blocks:
        points *= -(-_FEWEST_WITH_BLOCKS // len(points))
    systems = [_at(loop, point) for point in points]
    point = named_point(loop, marked.at) if marked and (len(points) > 1 or has_blocks) else None
    worst = None if point is None else _at(loop, point)
    if closed and has_blocks:
        deltas = _perturbations(loop, marked)
        systems = [
            each and _closed(each, delta) for each, delta in zip(systems, deltas, strict=False)
        ]
        has_delta = marked and all(
            name in marked.perturbation for name, _, _ in loop.uncertain_blocks
        )
        worst = (
            perturbed(loop, point, marked.perturbation)
            if marked and point and worst and has_delta
            else None
        )
    posed = [system for system in (*systems, worst) if system is not None]
    if not posed:
        raise NothingToPlot("The loop is ill-posed on every sampled plant. Change the controller.")
    caption = f"{counted(len(posed), 'sampled plant')}." if len(points) > 1 else ""
    caption += " The uncertain blocks are drawn at random, with a gain of 1." * (
        closed and has_blocks
    )
    if marked and worst:
        where = f", at {summary.place(marked.at)}" * bool(marked.at)
        caption += f" Marked is the worst case of “{marked.goal}”{where}."
    if ill_posed := sum(system is None for system in systems):
        caption += f" Left out: {counted(ill_posed, 'ill-posed loop')}."
    nominal, last = 0 if systems[0] else None, len(posed) - 1 if worst else None
    return Family(loop, posed, nominal, last, caption.strip())


def _at(loop: Loop, point: Point) -> DelaySystem | None:
    """In well-scaled states, or None where the loop is ill-posed."""
    with suppress(np.linalg.LinAlgError):
        given = loop.delay_system(point)
        return replace(given, system=transformed(given.system, diagonal_balance(given.system)))
    return None


def _closed(given: DelaySystem, delta: System) -> DelaySystem | None:
    with suppress(np.linalg.LinAlgError):
        return replace(given, system=given.system.closed_by(delta))
    return None


def _perturbations(loop: Loop, marked: GoalResult | None) -> Iterator[System]:
    """First Δ = 0. Then Δ of gain 1, with any direction and phase near the critical frequency."""
    random, sizes = np.random.default_rng(0), [block[1:] for block in loop.uncertain_blocks]
    yield System(np.zeros(np.sum(sizes, axis=0)), 0, loop.discrete)
    middle = ((marked and marked.frequency) or 1.0) * (loop.period or 1)
    while True:
        frequency = min(middle * 10 ** random.uniform(-1, 1), 3 if loop.discrete else np.inf)
        parts = []
        for size in sizes:
            u, v = (random.normal(size=(count, 2)) @ [1, 1j] for count in size)
            value = np.outer(u / np.linalg.norm(u), v / np.linalg.norm(v))
            parts.append(interpolate(value, frequency, loop.discrete))
        yield side_by_side(parts)
