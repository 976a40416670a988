"""Design for each value of one limit, the sample time or the order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from certune.errors import InputError, suggest
from certune.model.blocks.structure import Structure
from certune.model.diagram.blocks import TunableBlock
from certune.model.diagram.diagram import Diagram
from certune.model.inputs import number, shown, whole
from certune.model.problem import Problem
from certune.results.result import Result
from certune.results.tradeoff import Tradeoff
from certune.runtime import Run
from certune.search.method import Auto, Continued
from certune.workflows.design import design

_OF_STRUCTURES = "sample_time", "order"


def tradeoff(problem: Problem, vary: str | int, values: Sequence[float], run: Run) -> Tradeoff:
    """A design for a limit starts from that for the one before, if that was proved."""
    points = tuple(number(each, "values") for each in values)
    if not points or not problem.minimize:
        raise InputError("A trade-off needs a goal to minimize, and at least one value.")
    key = str(vary).strip().replace("sample-time", "sample_time")
    if key in _OF_STRUCTURES:
        label, problems = key, [_with_structure(problem, key, each) for each in points]
    else:
        at = _requirement(problem, key)
        label = problem.goals[len(problem.minimize) + at].label
        problems = [_with_limit(problem, at, each) for each in points]
    results: list[Result] = []
    for index, each in enumerate(problems):
        run.say(f"designing for {label} = {points[index]:g}")
        own = run.portion(min(1.0, 2 / (len(problems) - index)))
        before = next((r for r in results[::-1] if r.proved), None)
        result = None
        if before and before.gains and key not in _OF_STRUCTURES and not each.exact.is_sampled:
            places = tuple({k: v for k, v in row.at.items() if k != "time"} for row in before.goals)
            result = design(each, Continued(start=before.gains, places=places), own, advise=False)
        results.append(
            result if result and result.proved else design(each, Auto(), own, advise=False)
        )
    return Tradeoff(label, points, tuple(results))


def _requirement(problem: Problem, key: str) -> int:
    """Its place in `require`, from its key, its place in `goals`, or a name that only it has."""
    first, specs = len(problem.minimize), problem.goals[len(problem.minimize) :]
    found = [
        at
        for at, spec in enumerate(specs[: len(problem.require)])
        if key in (spec.key, spec.goal.name, str(first + at))
    ]
    if len(found) != 1:
        known = [spec.key for spec in specs[: len(problem.require)]] + [*_OF_STRUCTURES]
        raise InputError(f"vary is {shown(key)}, which names no one limit. {suggest(key, known)}")
    return found[0]


def _with_limit(problem: Problem, at: int, value: float) -> Problem:
    """The value is as the goal states it: a `max`, or for a disk margin its `min`."""
    goal = problem.require[at]
    changed = goal.with_limit(
        1 / value if hasattr(goal, "min") and value else value / goal.importance
    )
    if changed is None:
        raise InputError(f"vary: '{goal.name}' has no max to vary. Name another requirement.")
    require = (*problem.require[:at], changed, *problem.require[at + 1 :])
    return problem.with_goals(problem.minimize, require)


def _with_structure(problem: Problem, key: str, value: float) -> Problem:
    def changed(structure: Structure) -> Structure:
        keys: dict[str, Any] = {key: value if key == "sample_time" else whole(value, key)}
        if key == "order" and structure.kind == "transfer-function":
            spare = vars(structure)["poles"] - vars(structure)["zeros"]
            keys = {"poles": keys[key], "zeros": max(keys[key] - spare, 0)}
        return replace(structure, **keys) if keys.keys() <= vars(structure).keys() else structure

    blocks = problem.diagram.tunable_blocks
    if all(changed(block.structure) is block.structure for block in blocks):
        raise InputError(f'vary: no tunable block has an {key}. Use type = "state-space".')
    if not isinstance(problem.plant, Diagram):
        structure = replace(changed(problem.structure), sign=problem.sign)
        return Problem(problem.plant, structure, problem.minimize, problem.require)

    def retuned(block: TunableBlock) -> TunableBlock:
        structure = changed(block.structure)
        ports = structure.ports(block.ports._replace(dt=problem.plant.dt))
        return replace(block, structure=structure, ports=ports, initial=None)

    parts = (
        retuned(each) if isinstance(each, TunableBlock) else each for each in problem.plant.blocks
    )
    diagram = replace(problem.plant, blocks=tuple(parts))
    return Problem(diagram, problem.structure, problem.minimize, problem.require)
