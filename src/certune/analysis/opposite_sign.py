"""The commonest reason for an unstable loop is the other convention for its sign."""

from collections.abc import Iterator
from dataclasses import replace

from certune.analysis.worst_case.refute import refute
from certune.equations.controllers import Controller, Tuning
from certune.model.problem import Problem
from certune.runtime import Run


def sign_hint(problem: Problem, controller: Controller, run: Run) -> list[str]:
    """For an unstable loop, a sentence if no instability is found with the opposite sign."""
    for change, flipped, gains in _flipped(problem.with_goals(), controller):
        if not refute(flipped, gains, run).stability.fails() and not run.clock.expired():
            return [f"With {change} it appears to be stable: check the sign of the feedback."]
        if run.clock.expired():
            break
    return []


def _flipped(problem: Problem, controller: Controller) -> Iterator[tuple[str, Problem, Controller]]:
    if not isinstance(controller, Tuning):
        gains = replace(controller, sign=-controller.sign)
        yield f"sign = {gains.sign}", problem.with_controller(gains), gains
        return
    diagram = problem.diagram
    tuned = [block.name for block in diagram.tuned_blocks]
    for names in [[name] for name in tuned] + [tuned] * (len(tuned) > 1):
        blocks = [
            replace(block, inputs=tuple({n: -k for n, k in each.items()} for each in block.inputs))  # type: ignore[type-var]
            if block.name in names
            else block
            for block in diagram.blocks
        ]
        negated = problem.with_plant(replace(diagram, blocks=tuple(blocks)))
        yield f"the inputs of {' and '.join(names)} negated", negated, controller
