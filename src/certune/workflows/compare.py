"""Run every method that applies on every problem."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from certune.analysis.margins import DEFAULT_GAP
from certune.model.inputs import located
from certune.model.problem import Problem
from certune.results.comparison import Comparison, Row
from certune.results.result import Result
from certune.runtime import Run
from certune.workflows.checks import check_goals
from certune.workflows.design import design
from certune.workflows.margin import margin as bracket_margin
from certune.workflows.methods import every_variant, method_named

_DESIGN_SHARE = 0.8  # of a task's time; the rest is for the margin
_BATCH = 64  # tasks between two reports of progress


class _Task(NamedTuple):
    name: str
    problem: Problem
    method: str
    seconds: float
    run: Run


def compare(problems: Mapping[str, Problem], methods: Sequence[str], run: Run) -> Comparison:
    """Each method gets, on each problem, the time that `run` has left.

    No `methods` means all, and the published ones in both variants.
    """
    seconds = run.clock.remaining
    run = replace(run, clock=replace(run.clock, deadline=math.inf, grace=0.0))
    pairs, notes = _plan(problems, methods)
    tasks = [_Task(name, problems[name], method, seconds, run.detached()) for name, method in pairs]
    rows: list[Row] = []
    for first in range(0, len(tasks), _BATCH):
        batch = tasks[first : first + _BATCH]
        run.say(f"comparing: runs {first + 1} to {first + len(batch)} of {len(tasks)}")
        rows += filter(None, run.workers.map(_perform, batch, run.clock))
        if run.clock.interrupted:
            notes.append(f"The comparison was interrupted after {len(rows)} of {len(tasks)} runs.")
            break
    return Comparison(tuple(problems), tuple(rows), run.gap or DEFAULT_GAP, tuple(notes))


def _plan(
    problems: Mapping[str, Problem], asked: Sequence[str]
) -> tuple[list[tuple[str, str]], list[str]]:
    """The problems and methods to run, and why any that were asked for are not."""
    methods = {method.label: method for method in map(method_named, asked or every_variant())}
    pairs, notes = [], []
    for name, problem in problems.items():
        with located(name):
            check_goals(problem)  # now, and not after hours on the other problems
        for method in methods.values():
            if (reason := method.objection(problem)) is None:
                pairs.append((name, method.label))
            elif asked:
                notes.append(f"{method.label} is left out of {name}: {reason}.")
    return pairs, notes


def _perform(task: _Task) -> Row | None:
    """None if it was interrupted, since half a run says nothing about a method."""
    run = replace(task.run, clock=replace(task.run.clock, deadline=time.time() + task.seconds))
    is_uncertain = not task.problem.uncertainty().is_single or task.problem.diagram.uncertain_blocks
    with located(task.name):
        designing = run.portion(_DESIGN_SHARE) if is_uncertain else run
        result = design(task.problem, method_named(task.method), designing, advise=False)
        margin = _stability_margin(result, run) if is_uncertain else None
    if run.clock.interrupted:
        return None
    return Row(
        task.name, task.method, result.status, result.method_bound, _proved_bound(result), margin,
        len(result.history), result.seconds,
    )  # fmt: skip


def _stability_margin(result: Result, run: Run) -> float:
    if result.gains is None or result.status not in ("proved", "unproved"):
        return 0.0
    problem = result.problem.with_goals().with_controller(result.gains)
    found = bracket_margin(problem, method_named("auto"), (), False, run)
    margin = found.margin.proved if found.proved and found.margin else None
    # A proved design is stable on the stated set, however little time the margin had.
    return max(margin or 0.0, float(result.proved))


def _proved_bound(result: Result) -> float | None:
    bounds = [
        goal.importance * found.bound
        for goal, found in zip(result.problem.minimize, result.goals, strict=False)
        if result.proved and found.bound is not None
    ]
    return max(bounds, default=None)
