"""Design, and prove, a controller that is sampled against a continuous plant."""

import math
from dataclasses import replace

from certune.analysis.proof.sampled import prove_sampled
from certune.analysis.samples import sample_points
from certune.analysis.worst_case.sampled import sampled_value
from certune.equations.controllers import Controller
from certune.model.diagram.template import generic_controller
from certune.model.inputs import located
from certune.model.problem import Problem, Specification
from certune.results.certificate import Certificate, Proof
from certune.results.data import GoalResult
from certune.results.figures import figure
from certune.results.result import Result
from certune.results.sampled import sampled_goal
from certune.results.summary import place
from certune.runtime import Run
from certune.search.sampled import sampled_design
from certune.verify.rejection import Rejection
from certune.workflows.steps import PROOF_SHARE, SEARCH_SHARE, conclude, with_prices

_ROOMS = 0.003, 0.015, 0.05  # on the requirements; the next is tried if there is no proof


def design_sampled(problem: Problem, effort: float, run: Run) -> Result:
    _check(problem, generic_controller(problem))
    for room in _ROOMS:
        controller, search = sampled_design(problem, effort, room, run.portion(SEARCH_SHARE / 2))
        result = analyze_sampled(problem, controller, run.portion(0.6))
        if result.proved or not (search.succeeded and problem.require) or run.clock.expired():
            break
    if result.status == "violated":
        message = f"No sampled controller of this structure was found. {result.message}"
        result = replace(result, status="not-found", message=message)
    return replace(
        with_prices(result, search.prices()), start="continuous controllers behind a delay"
    )


def analyze_sampled(problem: Problem, controller: Controller, run: Run) -> Result:
    _check(problem, controller)
    rows: dict[str, GoalResult] = {}
    proofs, sentences, is_violated = list[Proof | None](), [], False
    for index, spec in enumerate(problem.parts):
        run.say(f"proving {spec.goal.name} on the sampled loop")
        share = PROOF_SHARE / (len(problem.parts) - index)
        row, proof, reason = _judged(problem, controller, spec, run.portion(share))
        if other := rows.get(spec.key):
            bound = (
                None if None in (row.bound, other.bound) else max(row.bound or 0, other.bound or 0)
            )
            row = replace(max(row, other, key=_height), bound=bound)
        rows[spec.key] = row
        proofs.append(proof)
        # Under a Δ the value leaves out its aliases, so it refutes nothing.
        if _height(row) >= spec.limit and not problem.diagram.uncertain_blocks:
            value = "is not stable" if row.worst is None else f"reaches {figure(row.worst)}"
            where = f" at {place(row.at)}" * bool(row.at)
            sentences, is_violated = [f"The sampled loop {value}{where}: {spec.label} fails."], True
        elif reason and not is_violated:
            sentences.append(
                f"{spec.label} has no proof: {reason}. Leave more room, or sample faster."
            )
    goals = tuple(replace(rows[spec.key], goal=spec.goal.name) for spec in problem.goals)
    result = Result("unproved", " ".join(sentences), problem, controller, goals)
    if is_violated:
        return replace(
            result, status="violated", goals=tuple(replace(g, bound=None) for g in goals)
        )
    return conclude(replace(result, certificate=Certificate(tuple(proofs))), [])


def _check(problem: Problem, controller: Controller) -> None:
    for spec in problem.parts:
        with located(spec.key):
            sampled_goal(problem, controller, spec.goal)


def _height(row: GoalResult) -> float:
    return math.inf if row.worst is None else row.worst


def _judged(
    problem: Problem, controller: Controller, spec: Specification, run: Run
) -> tuple[GoalResult, Proof | None, str]:
    """The worst of some plants, and a proof or why there is none."""
    sampled = sampled_goal(problem, controller, spec.goal)
    found = [(sampled_value(sampled, point), point) for point in sample_points(sampled.plant)]
    value, point = max(found, key=lambda each: each[0])
    bound, proof, reason = None, None, "it is beyond its limit"
    if value < spec.limit:
        try:
            bound, proof, suspect = prove_sampled(sampled, spec.limit, [point], run)
            there = sampled_value(sampled, suspect), suspect
            (value, point), reason = max((value, point), there, key=lambda each: each[0]), ""
        except Rejection as rejection:
            reason = str(rejection)
    worst, at = value if value < math.inf else None, sampled.plant.set.describe(point)
    return GoalResult(spec.goal.name, bound, worst, at), proof, reason
