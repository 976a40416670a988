"""Refute, prove and check a controller: the steps that every method's answer goes through."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from certune.analysis.prove import Bound, Prover
from certune.analysis.refute import Finding, evaluate, worst_case
from certune.analysis.stability_tests import passes_henrion
from certune.model import limits
from certune.model.certificate import Certificate
from certune.model.controller import Controller
from certune.model.goals import H2, Stability
from certune.model.loop import Loop, closed_loop, corner_count
from certune.model.problem import Problem, Stated
from certune.model.result import GoalResult, Result, Status
from certune.model.summary import figure, place
from certune.model.uncertainty import Point
from certune.runtime import Run
from certune.verify.checker import check_structure
from certune.verify.proofs import has_feedthrough
from certune.verify.rejection import Rejection
from certune.verify.witness import attained

Place = dict[str, Any]  # a point as results name it, which means the same in every loop
_FEW_CORNERS = 64


class Case(NamedTuple):
    """The worst that was found for one goal."""

    stated: Stated
    loop: Loop
    finding: Finding

    @property
    def at(self) -> Place:
        return self.loop.set.describe(self.finding.point)

    @property
    def frequency(self) -> float | None:
        frequency = self.finding.frequency
        return None if frequency in (None, math.inf) else (frequency or 0) / (self.loop.period or 1)

    def value(self) -> float:
        """The value in the goal's own terms, computed as `verify` will."""
        if self.finding.value == math.inf:
            return math.inf
        return attained(self.loop, self.finding.point, self.frequency)[0]

    def fails(self) -> bool:
        return self.finding.value >= self.stated.limit and self.value() >= self.stated.limit

    def report(self, bound: float = math.inf) -> GoalResult:
        worst, proved = (value if math.isfinite(value) else None for value in (self.value(), bound))
        return GoalResult(self.stated.goal.name, proved, worst, self.at, self.frequency)


@dataclass(frozen=True)
class Refutation:
    problem: Problem
    controller: Controller
    stability: Case
    cases: tuple[Case, ...]

    @property
    def failure(self) -> Case | None:
        return next((case for case in (self.stability, *self.cases) if case.fails()), None)

    @property
    def places(self) -> list[Place]:
        return [case.at for case in (self.stability, *self.cases)]


def refute(
    problem: Problem, controller: Controller, run: Run, hints: Sequence[Place] = ()
) -> Refutation:
    """The worst plant for stability, and then for each goal."""

    def hunt(stated: Stated, places: Sequence[Place], thorough: bool) -> Case:
        loop = closed_loop(problem, stated.goal, controller)
        points = [loop.set.locate(at) for at in places]
        if not thorough:
            return Case(stated, loop, evaluate(loop, points[0]))
        finding = worst_case(loop, run, points)
        if isinstance(stated.goal, H2) and not loop.discrete and has_feedthrough(loop):
            finding = _with_feedthrough(loop, finding)
        return Case(stated, loop, finding)

    edge = float(problem.plant.period > 0)
    stability = hunt(Stated(Stability(), "stability", False, edge), hints, True)
    stable = not stability.fails()
    cases = (
        stability._replace(stated=stated)
        if isinstance(stated.goal, Stability)
        else hunt(stated, [stability.at, *hints], stable or stated.goal.measure == "poles")
        for stated in problem.goals
    )
    return Refutation(problem, controller, stability, tuple(cases))


def _with_feedthrough(loop: Loop, finding: Finding) -> Finding:
    """In continuous time, any feedthrough makes H2 infinite."""
    if finding.value < math.inf and loop.at(finding.point).D.any():
        return finding._replace(value=math.inf)
    return finding


def prove(
    found: Refutation, run: Run, test: str = "auto", *, tighten: bool = True, patience: float = 1.0
) -> tuple[Result, Refutation]:
    """A result for the verifier, and the worst cases with what the proof turned up."""
    problem, controller = found.problem, found.controller
    try:
        check_structure(problem, controller)
    except Rejection as rejection:
        return _result(found, "violated", f"The goals were not tried, since {rejection}."), found
    cases, bounds = list(found.cases), []
    for index, case in enumerate(found.cases):
        if failure := found.failure:
            return _result(found, "violated", describe_failure(failure)), found
        run.say(f"proving {case.stated.goal.name}")
        share = 1 if index == len(cases) - 1 else 1.5 / (len(cases) - index)
        effort = {"tighten": tighten, "patience": patience}
        bounds.append(_prove_case(found, case, run.portion(share), test, effort))
        cases[index] = case._replace(finding=bounds[-1].worst)
        found = replace(found, cases=tuple(cases))
    if failure := found.failure:
        return _result(found, "violated", describe_failure(failure)), found
    result = Result(
        "unproved",
        _describe_gaps(cases, bounds, run, test),
        problem,
        controller,
        tuple(case.report(bound.level) for case, bound in zip(cases, bounds, strict=True)),
        Certificate(tuple(bound.proof for bound in bounds)),
    )
    return result, found


def _result(found: Refutation, status: Status, message: str) -> Result:
    goals = tuple(case.report() for case in found.cases)
    return Result(status, message, found.problem, found.controller, goals)


def _prove_case(
    found: Refutation, case: Case, run: Run, test: str, effort: dict[str, Any]
) -> Bound:
    """An error in the controller is exact as parameters, and cheap as an enclosed input."""
    best = Bound(math.inf, None, case.finding)
    if test == "henrion" and not passes_henrion(case.loop, case.stated.limit, run):
        return best
    corners = corner_count(case.loop)
    loops = [case.loop] if corners <= limits.VERTICES else []
    if case.loop.error and case.loop.error.kind != "relative":
        enclosed = closed_loop(found.problem, case.stated.goal, found.controller, enclosed=True)
        loops = [enclosed, *loops] if corners <= _FEW_CORNERS else [enclosed]
    for loop in loops:
        last = loop is loops[-1]
        bound = Prover(
            loop,
            case.loop,
            case.stated.limit,
            best.worst,
            run.portion(1 if last else 0.3),
            split=test == "auto" and last,
            common=test == "quadratic",
            **effort,
        ).prove()
        best = bound if bound.level < best.level else best._replace(worst=bound.worst)
        if (best.proof and not best.loose) or best.worst.value >= case.stated.limit:
            break
    return best


def describe_failure(case: Case) -> str:
    where = f" at {place(case.at)}" if case.at else ""
    goal, value = case.stated.goal, case.value()
    if _is_ill_posed(case.loop, case.finding.point):
        return (
            f"The loop is ill-posed{where}{' or nearby' if case.at else ''}: its algebraic part (I − D K, or the ideal derivative's "
            "I − B Kd C, or E) is singular. Lower the direct or derivative gain."
        )
    poles = np.linalg.eigvals(case.loop.at(case.finding.point).A)
    pole = poles[np.argmax(np.abs(poles) if case.loop.discrete else poles.real)]
    if abs(pole) >= 1 if case.loop.discrete else pole.real >= 0:
        subject = "controller" if goal.name == "stable-controller" else "loop"
        return f"The {subject} is not stable{where}: it has a pole at {describe_pole(pole)}."
    if value == math.inf:
        return (
            f"The H2 norm is infinite{where}: w reaches z directly, through Dzw + Dzu K Dyw. "
            "Use a strictly proper controller and Dzw = 0, or 'hinf'."
        )
    excess = f"{figure(value - case.stated.limit)}"
    if goal.measure == "poles":
        return f"{case.stated.key} ({goal.name}) is missed{where}: a pole lies {excess} outside."
    return (
        f"{case.stated.key} ({goal.name}) is missed by {excess}{where}: "
        f"{figure(value)} against a limit of {figure(case.stated.limit)}."
    )


def _is_ill_posed(loop: Loop, point: Point) -> bool:
    """Next to a singular algebraic loop a pole runs off to infinity, and refutation follows it."""
    here, nominal = (
        np.linalg.slogdet(loop.equations_at(p)[:, loop.free :]) for p in (point, loop.set.nominal())
    )
    try:
        loop.at(point)
    except np.linalg.LinAlgError:
        return True
    return bool(loop.set.hull and here.logabsdet < nominal.logabsdet - 12)


def describe_pole(pole: complex) -> str:
    real = 0.0 if abs(pole.real) < 1e-12 * abs(pole) else pole.real + 0.0
    return f"{real:.6g} ± {abs(pole.imag):.6g}j" if pole.imag else f"{real:.6g}"


def _describe_gaps(cases: list[Case], bounds: list[Bound], run: Run, test: str) -> str:
    """Why a proof is missing, or looser than asked. Empty if neither is so."""
    if run.clock.interrupted:
        cause = "The run was interrupted."
    elif run.clock.expired():
        cause = "Time ran out: raise the time limit."
    elif test != "auto":
        cause = f"The {test} test is conservative here; the default test splits the set."
    else:
        cause = (
            "The loop is very stiff or close to the limit, or the set needs too many cells: leave "
            "more room, or set max_gain."
        )
    missing = [
        f"{case.stated.key} ({case.stated.goal.name})"
        for case, bound in zip(cases, bounds, strict=True)
        if not bound.level <= case.stated.limit or bound.proof is None
    ]
    if missing:
        return f"No counterexample was found, but no proof either for {', '.join(missing)}. {cause}"
    loose = [
        case.stated.goal.name for case, bound in zip(cases, bounds, strict=True) if bound.loose
    ]
    return f"The bound on {', '.join(loose)} is looser than the gap asks. {cause}" if loose else ""
