"""Put a result into words and table rows, for the terminal, notebooks and reports alike."""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR
from itertools import product
from typing import Any

import numpy as np

from certune.equations.controllers import (
    PID_TERMS,
    BlockController,
    Controller,
    PIDController,
    Tuning,
)
from certune.equations.schedule import Schedule, ScheduledNumber
from certune.model.blocks.pid_forms import other_forms
from certune.model.blocks.transfer_function import TransferFunction
from certune.model.diagram.blocks import TunableBlock
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import Goal, Peak, Response
from certune.model.goals.loop_goals import DiskMargin
from certune.model.goals.poles import Poles
from certune.model.inputs import listed
from certune.numerics.arrays import Matrix
from certune.results.data import Implementation, ResultData
from certune.results.figures import exact, figure
from certune.results.plain_text import plain_text

GOAL_COLUMNS = ("goal", "asked", "worst", "bound", "worst at")
NO_WORST = "No worst value is given for"  # in a message, before the goals that ran out of time
_LISTED_WEIGHTS = 16


def place(at: Mapping[str, Any]) -> str:
    """A point of the uncertain set."""

    def show(value: object) -> str:
        if isinstance(value, list | tuple) and len(value) > _LISTED_WEIGHTS:
            largest = sorted((at for at, w in enumerate(value) if w), key=lambda at: -value[at])
            shown = [f"{value[at]:.3g} of model {at}" for at in largest[:3]]
            return "(" + ", ".join(shown + ["…"] * (len(largest) > 3)) + ")"
        if isinstance(value, list | tuple):
            return "(" + ", ".join(f"{weight:.3g}" for weight in value) + ")"
        return f"{value:.6g}"

    errors = {name: abs(value) for name, value in at.items() if name.startswith("error[")}
    if len(errors) <= 2:
        return ", ".join(f"{name} = {show(value)}" for name, value in at.items())
    plant = place({name: value for name, value in at.items() if name not in errors})
    return f"{plant}{', ' * bool(plant)}controller errors of up to {max(errors.values()):.6g}"


def goal_rows(result: ResultData) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for spec, found in zip(result.subject.goals, result.goals, strict=False):
        where = [place(found.at)] if found.at else []
        if found.frequency is not None:
            where.append(f"{found.frequency:.4g} rad/{result.problem.plant.time_symbol}")
        where += ["with the stored Δ"] * bool(found.perturbation)
        where += _conditions(spec.goal, result.problem.diagram)
        where += [f"for the Padé loop of order {found.pade}"] * bool(found.pade)
        where += [f"binds: 1% on its limit buys {found.price:g}%"] if found.price else []
        asked = "minimize" if spec.minimized else f"≤ {figure(spec.limit)}"
        worst = figure(found.worst) if found.worst is not None else _no_worst(result, spec.label)
        rows.append(
            (found.goal, asked, worst, figure(found.bound, ROUND_CEILING), "; ".join(where))
        )
    return rows


def _no_worst(result: ResultData, label: str) -> str:
    unseen = result.message.partition(NO_WORST)[2].partition(":")[0]
    return "unknown" if label in unseen else "infinite"


def _conditions(goal: Goal, diagram: Diagram) -> list[str]:
    """Whatever makes a value mean something else than its goal's name says."""
    found = [f"only where {place(goal.where)}"] if goal.where else []
    if isinstance(goal, Peak):
        found += ["as μ"] * (goal.performance(diagram) == "mu")
    if isinstance(goal, Peak | Poles) and goal.band:
        found.append(f"from {goal.band[0]:g} to {goal.band[1]:g} rad/{diagram.time_symbol} only")
    if isinstance(goal, Response) and goal.open:
        found.append(f"with {', '.join(listed(goal.open))} open")
    return found


def detail_lines(result: ResultData) -> list[str]:
    """The controller, and whatever margins and ellipsoid the result has."""
    lines = [] if result.gains is None else controller_lines(result.gains, result.problem.diagram)
    if result.implementation:
        lines.append(_implementation_line(result.implementation, result.problem.plant.time_symbol))
    for spec, found in zip(result.subject.goals, result.goals, strict=False):
        if isinstance(spec.goal, DiskMargin) and found.bound:
            conditions = "".join(f"; {c}" for c in _conditions(spec.goal, result.problem.diagram))
            line = disk_margin_line(found.bound, found.worst, spec.goal.band is not None)
            lines.append(line + conditions)
    if margin := result.margin:
        failing = "no failure found"
        if margin.fails is not None:
            failing = f"fails at {figure(margin.fails, ROUND_CEILING)}"
            failing += f" ({place(margin.at)})" if margin.at else ""
        lines.append(f"margin: proved to {figure(margin.proved, ROUND_FLOOR)}, {failing}")
    if result.ellipsoid:
        lines.append(f"ellipsoid of gains: volume {figure(result.ellipsoid.volume, ROUND_FLOOR)}")
        lines += _matrix("Z", result.ellipsoid.Z) + _matrix("R", result.ellipsoid.R)
    if result.start:
        lines.append(f"start: {result.start}")
    if result.method_bound is not None:
        lines.append(f"{result.method}'s own claim: {figure(result.method_bound)}")
    return lines


def _implementation_line(figures: Implementation, unit: str) -> str:
    gain, pole, error = figures.high_frequency_gain, figures.fastest_pole, figures.coefficient_error
    line = f"to implement: high-frequency gain {'infinite' if gain is None else f'{gain:.3g}'}, "
    line += f"fastest pole {pole:.3g} rad/{unit}"
    if error:
        line += f", stable for coefficient errors up to about {float(f'{100 * error:.2g}'):g}%"
    return line


def controller_lines(controller: Controller, diagram: Diagram) -> list[str]:
    tuning, lines = diagram.tuning(controller), []
    for block in diagram.tunable_blocks:
        own = tuning.blocks[block.name]
        law = "u = K y" if own.sign > 0 else "u = -K y, or u = K (r - y)"
        if isinstance(controller, Tuning):
            law = f"{', '.join(block.outputs)} from {', '.join(diagram.texts[block.name])}"
        kind, values = _block_lines(own, block)
        if own.schedule:
            kind, values = f"{kind}, scheduled", schedule_lines(own.schedule)
            if isinstance(own, PIDController) and own.envelope.Kd.any():
                values.append(f"  filter = {exact(own.filter)}")
        if block.structure.sample_time:
            kind += f", every {block.structure.sample_time:g} {diagram.time_symbol}"
            kind += ", one sample late" * bool(block.structure.computing_delay)
        lines += [f"{block.name} ({kind}): {law}", *values]
    lines += ["tunable numbers:"] * bool(tuning.tunable)
    for name, value in tuning.tunable.items():
        if isinstance(value, ScheduledNumber):
            lines += [f"  {name}:", *schedule_lines(value.schedule)]
        else:
            lines.append(f"  {name} = {exact(value)}")
    return lines


def schedule_lines(schedule: Schedule) -> list[str]:
    basis, lines = schedule.basis, []
    for index, (*point, text) in enumerate(product(*basis.breakpoints.values(), basis.expressions)):
        at = f"at {place(dict(zip(basis.breakpoints, point, strict=True)))}" * bool(point)
        lines.append(
            f"  {at}{' ' * bool(at)}{f'times {text}' * (text != '1' or not at)}".rstrip() + ":"
        )
        for name, stack in schedule.terms.items():
            lines += ["  " + line for line in _matrix(name, stack[index])] if stack.any() else []
    return lines


def _block_lines(controller: BlockController, block: TunableBlock) -> tuple[str, list[str]]:
    if isinstance(controller, PIDController):
        terms = [t for t in PID_TERMS if t == "Kp" or getattr(controller, t).any()]
        lines = [line for term in terms for line in _matrix(term, getattr(controller, term))]
        lines += [f"  filter = {exact(controller.filter)}"] * bool(controller.Kd.any())
        return "PID", lines + _standard_form(controller, block.ports.names)
    names = "ABCD" if controller.order else "D"
    lines = [line for name in names for line in _matrix(name, getattr(controller, name))]
    if isinstance(block.structure, TransferFunction):
        num, den = block.structure.on(block.ports).coefficients(controller).values()
        lines.append(
            f"  about: num = {' '.join(map(figure, num))}, den = 1 {' '.join(map(figure, den))}"
        )
    return f"order {controller.order}" if controller.order else "static gain", lines


def _standard_form(controller: PIDController, signals: Mapping[str, Sequence[str]]) -> list[str]:
    """The standard and series forms of each loop, where the loops are separate."""
    used = controller.Kp != 0
    if max(used.sum(axis=0).max(), used.sum(axis=1).max()) > 1:
        return []
    lines = []
    for row, column in np.argwhere(used):
        Kp, Ki, Kd = (getattr(controller, term)[row, column] for term in PID_TERMS)
        which = f" of {signals['y'][column]} → {signals['u'][row]}" if used.size > 1 else ""
        for name, form in other_forms(Kp, Ki, Kd, controller.filter).items() if Ki or Kd else ():
            numbers = (f"{key} = {x:.6g}{'%' * (key == 'band')}" for key, x in form.items())
            lines.append(f"  {name} form{which}: {', '.join(numbers)}")
    return lines


def disk_margin_line(bound: float, worst: float | None, in_band: bool = False) -> str:
    """The proved margin, rounded down, and the one that some plant has, rounded up."""
    if in_band:
        least = figure(1 / bound, ROUND_FLOOR)
        return f"disk margin in a band: at least {least}, which promises no gain or phase margin"
    line = f"disk margin: at least {_disk(1 / bound, ROUND_FLOOR)}"
    return f"{line}; at most {_disk(1 / worst, ROUND_CEILING)}" if worst else line


def _disk(size: float, rounding: str) -> str:
    gain = "any"
    if size < 2:
        gain = f"±{figure(20 * math.log10((2 + size) / (2 - size)), rounding, 3)} dB"
    phase = figure(math.degrees(2 * math.atan(size / 2)), rounding, 3)
    return f"{figure(size, rounding)} (gain {gain}, phase ±{phase}°)"


def _matrix(name: str, matrix: Matrix) -> list[str]:
    cells = [[exact(entry) for entry in row] for row in matrix]
    width = max(len(cell) for row in cells for cell in row)
    rows = ["  ".join(cell.rjust(width) for cell in row) for row in cells]
    lead = f"  {name} = "
    return [(" " * len(lead) if index else lead) + row for index, row in enumerate(rows)]


def as_text(result: ResultData) -> str:
    rows = [GOAL_COLUMNS, *goal_rows(result)] if result.goals else []
    rows = [tuple(map(plain_text, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines = [f"{result.status}: {result.message}", *table, *detail_lines(result)]
    return plain_text("\n".join(lines))
