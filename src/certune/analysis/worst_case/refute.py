"""The worst that can be found for each goal of a problem under one controller."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from certune.analysis.worst_case.ascent import worst_case
from certune.analysis.worst_case.finding import Finding
from certune.analysis.worst_case.perturbation import witness_of
from certune.analysis.worst_case.values import evaluate
from certune.analysis.worst_case.witness import attained
from certune.equations.controllers import Controller
from certune.equations.sets import NamedPoint
from certune.model.diagram.loop import Loop, closed_loop
from certune.model.goals.goals import Stability
from certune.model.goals.norms import H2
from certune.model.goals.time import TIME
from certune.model.problem import Problem, Specification
from certune.results.data import GoalResult
from certune.results.witness import Witness
from certune.runtime import Run
from certune.verify.proofs import has_feedthrough


class Case(NamedTuple):
    """The worst that was found for one goal."""

    spec: Specification
    loop: Loop
    finding: Finding

    @property
    def at(self) -> NamedPoint:
        named = self.loop.set.describe(self.finding.point)
        return named if self.finding.time is None else named | {TIME: self.finding.time}

    def witness(self) -> Witness:
        return witness_of(self.loop, self.finding)

    def value(self) -> float:
        """The value in the goal's own terms, computed as `verify` will."""
        return self._value(self.witness())

    def _value(self, witness: Witness) -> float:
        return math.inf if self.finding.value == math.inf else attained(self.loop, witness)[0]

    def fails(self) -> bool:
        if self.finding.value < self.spec.limit:
            return False
        if self.loop.transient and self.finding.value < math.inf:  # it may be on its limit
            value, noise = attained(self.loop, self.witness())
            return value - noise > self.spec.limit
        return self.value() >= self.spec.limit

    def report(self, bound: float = math.inf) -> GoalResult:
        witness = self.witness()
        worst, proved = (x if math.isfinite(x) else None for x in (self._value(witness), bound))
        worst = None if self.finding.is_partial and proved is None else worst
        _, frequency, perturbation, pole, _ = witness
        name = self.spec.goal.name
        return GoalResult(name, proved, worst, self.at, frequency, dict(perturbation), pole)


@dataclass(frozen=True)
class Refutation:
    problem: Problem
    controller: Controller
    stability: Case
    cases: tuple[Case, ...]

    @property
    def failure(self) -> Case | None:
        return next((case for case in (self.stability, *self.cases) if case.fails()), None)

    def rows(self, bounds: Sequence[float] = ()) -> tuple[GoalResult, ...]:
        """For each goal the worst of its parts, with the largest of their bounds."""
        rows = []
        for spec in self.problem.goals:
            own = [at for at, case in enumerate(self.cases) if case.spec.key == spec.key]
            worst = max((self.cases[at] for at in own), key=lambda case: case.finding.value)
            bound = max(bounds[at] for at in own) if bounds else math.inf
            row = worst._replace(spec=spec).report(bound)
            rows.append(replace(row, pade=self.problem.pade_order(spec.goal)))
        return tuple(rows)


def refute(
    problem: Problem, controller: Controller, run: Run, hints: Sequence[NamedPoint] = ()
) -> Refutation:
    """The worst plant for stability, and then for each goal."""

    def hunt(spec: Specification, places: Sequence[NamedPoint], thorough: bool) -> Case:
        loop = closed_loop(problem, spec.goal, controller)
        points = [loop.set.locate(at) for at in places]
        if not thorough:
            return Case(spec, loop, evaluate(loop, points[0]))
        finding = worst_case(loop, run, points)
        if isinstance(spec.goal, H2) and not loop.discrete:
            # A loop with true delays is written for steps, so its D is not the goal's.
            plain = (
                closed_loop(problem, spec.goal, controller, pade=True) if loop.transient else loop
            )
            finding = _with_feedthrough(plain, finding) if has_feedthrough(plain) else finding
        return Case(spec, loop, finding)

    edge = float(problem.plant.period > 0)
    stability = hunt(Specification(Stability(), "stability", False, edge), hints, True)
    stable = not stability.fails()
    cases = (
        stability._replace(spec=spec)
        if isinstance(spec.goal, Stability)
        else hunt(spec, [stability.at, *hints], stable or spec.goal.measure == "poles")
        for spec in problem.parts
    )
    return Refutation(problem, controller, stability, tuple(cases))


def _with_feedthrough(loop: Loop, finding: Finding) -> Finding:
    """In continuous time, any feedthrough makes H2 infinite."""
    if finding.value < math.inf and loop.at(finding.point).D.any():
        return finding._replace(value=math.inf)
    return finding
