"""The tuned blocks and numbers, with the digits that were proved."""

from collections.abc import Iterator, Sequence

import numpy as np

from certune.equations.controllers import (
    PID_TERMS,
    BlockController,
    LinearController,
    PIDController,
    Tuning,
)
from certune.io.report.markup import Html, facts, note, section, table, tag
from certune.model.plant.plant import Ports
from certune.results.figures import exact, figure
from certune.results.result import Result
from certune.results.summary import schedule_lines
from certune.systems.system import System

_MOST_ENTRIES = 400  # of a system that is printed


def controller_section(result: Result) -> Html:
    if result.gains is None:
        return section("Controller", tag("p", "There is none."))
    diagram, parts = result.problem.diagram, []
    tuning = diagram.tuning(result.gains)
    for block in diagram.tunable_blocks:
        controller = tuning.blocks[block.name]
        law = "feedback", "u = K y" if controller.sign > 0 else "u = −K y, or u = K (r − y)"
        if isinstance(result.gains, Tuning):
            parts.append(tag("h3", block.name))
            law = "signals", f"{', '.join(diagram.texts[block.name])} → {', '.join(block.outputs)}"
        form, tables = _form(controller, block.ports)
        if controller.schedule:
            form += ", scheduled"
            tables = [
                tag(
                    "pre",
                    Html("\n".join(tag("code", e) for e in schedule_lines(controller.schedule))),
                )
            ]
        if block.structure.sample_time:
            form += f", with dt = {block.structure.sample_time:g}"
            form += ", applied one sample late" * bool(block.structure.computing_delay)
        parts += [facts([law, ("form", form)]), tag("div", *tables, class_="matrices")]
    if tuning.tunable:
        rows = (
            [each.name, exact(tuning.tunable[each.name]), figure(each.lower), figure(each.upper)]
            for each in diagram.tunables
        )
        parts += [
            tag("h3", "Tunable numbers"),
            table(["name", "value", "from", "to"], rows, "numbers"),
        ]
    if not parts:
        return section(
            "Controller", tag("p", "Nothing is tuned: the diagram is analyzed as it is.")
        )
    digits = "The coefficients have every digit that counts. Only Ti and Td are rounded."
    return section("Controller", *parts, note(digits))


def _form(controller: BlockController, ports: Ports) -> tuple[str, list[Html]]:
    if isinstance(controller, PIDController):
        return _pid(controller, ports)
    return _state_space(controller, ports)


def _pid(controller: PIDController, ports: Ports) -> tuple[str, list[Html]]:
    terms = [term for term in PID_TERMS if term == "Kp" or getattr(controller, term).any()]
    lag = exact(controller.filter)
    if ports.period:
        formulas = {"Ki": "Ki dt/(z − 1)", "Kd": f"Kd (z − 1)/(({lag} + dt) z − {lag})"}
    else:
        formulas = {"Ki": "Ki/s", "Kd": f"Kd s/({lag} s + 1)" if controller.filter else "Kd s"}
    times = {"Ki": "Ti = Kp/Ki", "Kd": "Td = Kd/Kp"}
    rows = []
    for row, column in np.argwhere(np.any([getattr(controller, t) for t in terms], axis=0)):
        Kp, Ki, Kd = (getattr(controller, term)[row, column] for term in PID_TERMS)
        ratios = {"Ki": Kp / Ki if Kp and Ki else None, "Kd": Kd / Kp if Kp else None}
        rows.append(
            [f"{ports.names['y'][column]} → {ports.names['u'][row]}"]
            + [exact(getattr(controller, term)[row, column]) for term in terms]
            + [figure(ratios[term]) for term in terms[1:]]
        )
    titles = ["loop", *terms, *(times[term] for term in terms[1:])]
    form = "K = " + " + ".join(formulas.get(term, term) for term in terms)
    return form, [table(titles, rows, "numbers")]


def _state_space(controller: LinearController, ports: Ports) -> tuple[str, list[Html]]:
    form = "a static gain"
    if controller.order:
        form = f"K = C ({'z' if ports.period else 's'}I − A)⁻¹ B + D, of order {controller.order}"
    system = controller.system(ports.period)
    return form, list(matrix_tables(system, ports.names["y"], ports.names["u"]))


def matrix_tables(system: System, inputs: Sequence[str], outputs: Sequence[str]) -> Iterator[Html]:
    if system.matrix.size > _MOST_ENTRIES:
        yield tag("p", "It has too many entries to print here.")
        return
    states = [f"x[{index}]" for index in range(system.order)]
    for name, matrix, rows, columns in (
        ("A", system.A, states, states),
        ("B", system.B, states, inputs),
        ("C", system.C, outputs, states),
        ("D" if states else "K", system.D, outputs, inputs),
    ):
        if matrix.size:
            lines = ([label, *map(exact, row)] for label, row in zip(rows, matrix, strict=True))
            yield table([name, *columns], lines, "numbers matrix")
