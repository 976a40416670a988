"""Put a result into words and table rows, for the terminal, notebooks and reports alike."""

import math
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from typing import TYPE_CHECKING, Any

import numpy as np

from certune.model.controller import PID_TERMS, Controller, PIDController
from certune.model.loop_goals import DiskMargin
from certune.model.matrices import Matrix
from certune.model.problem import TOLERANCE

if TYPE_CHECKING:
    from certune.model.result import Result

GOAL_COLUMNS = ("goal", "asked", "worst", "bound", "worst at")


def figure(value: float | None, rounding: str = ROUND_HALF_EVEN) -> str:
    """Six digits. Bounds are rounded away from the truth, so that what is printed holds too."""
    if value is None:
        return "none"
    return f"{float(Context(6, rounding).create_decimal(repr(float(value)))):.6g}"


def place(at: Mapping[str, Any]) -> str:
    """A point of the uncertain set."""

    def show(value: Any) -> str:
        if isinstance(value, list | tuple):
            return "(" + ", ".join(f"{weight:.3g}" for weight in value) + ")"
        return f"{value:.6g}"

    errors = {name: abs(value) for name, value in at.items() if name.startswith("error[")}
    if len(errors) <= 2:
        return ", ".join(f"{name} = {show(value)}" for name, value in at.items())
    plant = place({name: value for name, value in at.items() if name not in errors})
    return f"{plant}{', ' * bool(plant)}controller errors of up to {max(errors.values()):.6g}"


def scope_of_proof(result: "Result", time_varying: bool) -> str:
    """What an accepted proof covers, taken from the problem and not from the result's message."""
    cells = max(proof.cells for proof in result.certificate.goals if proof)
    sentences = [f"Every goal holds on the whole set, shown on {counted(cells, 'cell')}."]
    if result.margin and (factor := result.margin.proved):
        scaled = f"the set scaled by {figure(factor, ROUND_FLOOR)}"
        sentences = [f"Every requirement holds on {scaled}, shown on {counted(cells, 'cell')}."]
        sentences += ["Part of the stated set is NOT covered."] * (factor < 1)
        if result.margin.vary == (TOLERANCE,) and (tolerance := result.subject.tolerance):
            sentences = [_allowed_error(tolerance[0], float(tolerance[1]))]
    if result.ellipsoid:
        sentences.append("So does every requirement, for each gain in the ellipsoid.")
    if time_varying:
        sentences.append(
            "One Lyapunov matrix covers it, so the loop also stays stable if the parameters vary "
            "in time."
        )
    if result.problem.plant.delays:
        sentences.append(
            f"The proof is for the delay's Padé approximation of order {result.problem.plant.pade},"
            " not for the delay itself."
        )
    return " ".join(sentences)


def _allowed_error(kind: str, size: float) -> str:
    holds = "Every requirement holds on the whole set with"
    if kind != "coefficients":
        return f"{holds} any {kind} error in the controller of up to {figure(size, ROUND_FLOOR)}."
    digits = max(math.ceil(math.log10(5 / size)), 1)  # rounding changes a number by 5/10^digits
    return (
        f"{holds} an error of up to {figure(100 * size, ROUND_FLOOR)}% in each coefficient, so "
        f"they may be rounded to {counted(digits, 'significant digit')}."
    )


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def goal_rows(result: "Result") -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for stated, found in zip(result.subject.goals, result.goals, strict=False):
        where = [place(found.at)] if found.at else []
        if found.frequency is not None:
            where.append(
                f"{found.frequency:.4g} rad/{'sample' if result.problem.plant.dt is True else 's'}"
            )
        asked = "minimize" if stated.minimized else f"≤ {figure(stated.limit)}"
        worst = "infinite" if found.worst is None else figure(found.worst)
        rows.append(
            (found.goal, asked, worst, figure(found.bound, ROUND_CEILING), "; ".join(where))
        )
    return rows


def detail_lines(result: "Result") -> list[str]:
    """The controller, and whatever margins and ellipsoid the result has."""
    lines = (
        [] if result.gains is None else controller_lines(result.gains, result.problem.plant.names)
    )
    for stated, found in zip(result.subject.goals, result.goals, strict=False):
        if isinstance(stated.goal, DiskMargin) and found.bound:
            lines.append(_disk_margin(1 / found.bound))
    if margin := result.margin:
        failing = "no failure found"
        if margin.fails is not None:
            failing = f"fails at {figure(margin.fails, ROUND_CEILING)} ({place(margin.at or {})})"
        lines.append(f"margin: proved to {figure(margin.proved, ROUND_FLOOR)}, {failing}")
    if result.ellipsoid:
        lines.append(f"ellipsoid of gains: volume {figure(result.ellipsoid.volume, ROUND_FLOOR)}")
        lines += _matrix("Z", result.ellipsoid.Z) + _matrix("R", result.ellipsoid.R)
    if result.method_bound is not None:
        lines.append(f"{result.method}'s own claim: {figure(result.method_bound)}")
    return lines


def controller_lines(controller: Controller, signals: Mapping[str, Sequence[str]]) -> list[str]:
    law = "u = K y" if controller.sign > 0 else "u = -K y, or u = K (r - y)"
    if not isinstance(controller, PIDController):
        names = "ABCD" if controller.order else "D"
        kind = f"order {controller.order}" if controller.order else "static gain"
        matrices = (_matrix(name, getattr(controller, name)) for name in names)
        return [f"controller ({kind}): {law}", *(line for lines in matrices for line in lines)]
    lines = [f"controller (PID): {law}"]
    for term in PID_TERMS:
        if term == "Kp" or getattr(controller, term).any():
            lines += _matrix(term, getattr(controller, term))
    if controller.Kd.any():
        lines.append(f"  filter = {controller.filter:.6g}")
    return lines + _standard_form(controller, signals)


def _standard_form(controller: PIDController, signals: Mapping[str, Sequence[str]]) -> list[str]:
    """``Kp (1 + 1/(Ti s) + Td s)`` for each loop, where the loops are separate."""
    used = controller.Kp != 0
    if max(used.sum(axis=0).max(), used.sum(axis=1).max()) > 1:
        return []
    lines = []
    for row, column in np.argwhere(used):
        Kp, Ki, Kd = (getattr(controller, term)[row, column] for term in PID_TERMS)
        parts = [f"Ti = {Kp / Ki:.6g}"] if Ki else []
        parts += [f"Td = {Kd / Kp:.6g}"] if Kd else []
        which = f" of {signals['y'][column]} → {signals['u'][row]}" if used.size > 1 else ""
        lines += [f"  standard form{which}: Kp = {Kp:.6g}, {', '.join(parts)}"] if parts else []
    return lines


def _disk_margin(size: float) -> str:
    gain = "any" if size >= 2 else f"±{20 * math.log10((2 + size) / (2 - size)):.3g} dB"
    phase = math.degrees(2 * math.atan(size / 2))
    return f"disk margin: at least {figure(size, ROUND_FLOOR)} (gain {gain}, phase ±{phase:.3g}°)"


def _matrix(name: str, matrix: Matrix) -> list[str]:
    cells = [[f"{entry + 0:.6g}" for entry in row] for row in matrix]
    width = max(len(cell) for row in cells for cell in row)
    rows = ["  ".join(cell.rjust(width) for cell in row) for row in cells]
    lead = f"  {name} = "
    return [(" " * len(lead) if index else lead) + row for index, row in enumerate(rows)]


def as_text(result: "Result") -> str:
    rows = [GOAL_COLUMNS, *goal_rows(result)] if result.goals else []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([f"{result.status}: {result.message}", *table, *detail_lines(result)])
