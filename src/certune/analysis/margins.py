"""How far the uncertainty can be scaled before a controller fails its requirements."""

import math
from collections.abc import Mapping
from dataclasses import replace
from decimal import ROUND_CEILING

from certune.analysis.proof.assess import prove
from certune.analysis.proof.prove import Effort
from certune.analysis.worst_case.explain import describe_failure
from certune.analysis.worst_case.ray import Failure, Ray
from certune.analysis.worst_case.refute import Case, refute
from certune.equations.controllers import Controller
from certune.equations.diagram import ROUNDING
from certune.errors import InputError
from certune.model.problem import Problem
from certune.results.data import Margin
from certune.results.figures import figure
from certune.results.result import Result
from certune.runtime import Run

LARGEST_SCALE = 1024.0
DEFAULT_GAP = 1e-4
_RETREAT_IF_LATE = 0.1


def is_defined(problem: Problem, scale: float, vary: tuple[str, ...]) -> bool:
    """Whether no denominator vanishes in the scaled set."""
    try:
        problem.scaled(scale, vary).uncertainty().refuse_zeros(problem.plant.denominators())
    except InputError:
        return False
    return True


def largest_scale(problem: Problem, vary: tuple[str, ...]) -> float:
    """The factor beyond which no margin is sought: a fixed one, or just short of a zero divisor."""
    if vary == (ROUNDING,):
        return 0.99  # no number changes its sign
    defined, undefined = 1.0, LARGEST_SCALE
    if is_defined(problem, undefined, vary):
        return undefined
    while undefined > defined * 1.001:
        middle = math.sqrt(defined * undefined)
        defined, undefined = (
            (middle, undefined) if is_defined(problem, middle, vary) else (defined, middle)
        )
    return max(1.0, 0.99 * defined)


def first_failure(
    problem: Problem, controller: Controller, vary: tuple[str, ...], run: Run
) -> Failure:
    """Find a failing plant, move it towards the nominal one, and look again just inside that."""
    problem, gap = problem.requirements(), run.gap or DEFAULT_GAP
    if case := refute(problem.scaled(0.0, vary), controller, run).failure:
        return Failure(0.0, case)
    ceiling, ray = largest_scale(problem, vary), Ray(problem, controller, vary, run.clock)
    best, scale = Failure(ceiling, None), min(1.0, ceiling)
    while not run.clock.expired():
        if case := refute(problem.scaled(scale, vary), controller, run).failure:
            best = ray.nearest_failure(case, scale, gap / 20)
            scale = best.scale * (1 - gap / 2)
        elif best.case or scale == ceiling:
            break
        else:
            scale = min(2 * scale, ceiling)
    return best


def _describe_limit(sensitivity: Mapping[str, float]) -> str:
    shares = [f"{name} ({share:.0%})" for name, share in sensitivity.items() if share >= 0.05]
    if len(sensitivity) < 2 or not shares:
        return ""
    return f" The margin is limited most by {', then '.join(shares[:3])}."


def _failing(margin: Margin, case: Case, factor: float) -> Margin:
    _, frequency, perturbation, pole, _ = case.witness()
    return replace(
        margin,
        fails=factor,
        at=case.at,
        frequency=frequency,
        perturbation=dict(perturbation),
        pole=pole,
    )


def bracket(
    problem: Problem, controller: Controller, vary: tuple[str, ...], run: Run, test: str = "auto"
) -> Result:
    """A result for the verifier, with the margin between a proved and a failing factor."""
    requirements, gap = problem.requirements(), run.gap or DEFAULT_GAP
    run.say("looking for the nearest failure")
    failure = first_failure(problem, controller, vary, run.portion(0.4, searching=True))
    blends = requirements.scaled(1.0, vary).uncertainty().rays
    if blends and failure.case and failure.scale == 0:
        return _listed_models_alone(problem, controller, run)
    ray = Ray(requirements, controller, vary, run.clock)
    effort, best = Effort(test, tighten=False, patience=0.1), None
    proved, unproved, retreat = 0.0, failure.scale, 0.8 * gap * bool(failure.case)
    while unproved > max(proved / (1 - gap), 1e-9) and not run.clock.expired():
        scale = max(unproved * (1 - retreat), (proved + unproved) / 2)
        run.say(f"proving a margin of {scale:.6g}")
        attempt = run.portion(0.5)
        found = refute(requirements.scaled(scale, vary), controller, attempt)
        result, found = prove(found, attempt, effort)
        if case := found.failure:
            failure = ray.nearest_failure(case, scale, gap / 20)
            unproved, retreat = failure.scale, 0.8 * gap
        elif result.status == "violated":  # by its structure, at any scale
            return replace(result, problem=problem, margin=Margin(None, None, vary=vary))
        elif result.has_every_bound:
            best, proved = result, scale
        else:
            # An attempt that is cut short halves the time, so few are left to find an easy factor.
            least = _RETREAT_IF_LATE if attempt.clock.expired() else gap
            unproved, retreat = scale, max(5 * retreat, least) if failure.case else 1.0
        if test == "auto" and failure.case and unproved - proved < (failure.scale - unproved) / 10:
            break  # the proof falls short of the failure by much more than is left to gain
    margin, message = Margin(proved or None, None, vary=vary), "No failure was found beyond that."
    if vary != (ROUNDING,) and 0.99 * failure.scale < proved < 0.99 * LARGEST_SCALE:
        message = "No failure was found. A larger factor takes a delay or a denominator to zero."
    if case := failure.case:
        sensitivity = ray.sensitivity(case) if failure.scale else {}
        margin = replace(_failing(margin, case, failure.scale), sensitivity=sensitivity)
        factor = figure(failure.scale, ROUND_CEILING)
        message = f"The nearest failure is at {factor}. {describe_failure(case)}"
        message += _describe_limit(sensitivity)
        if blends and failure.scale < 1 and not refute(requirements, controller, run).failure:
            message += " That plant lies between the listed models, none of which was seen to fail."
    if best is None:
        return _without_proof(problem, controller, margin, failure, run)
    return replace(best, problem=problem, margin=margin, message=message)


def _listed_models_alone(problem: Problem, controller: Controller, run: Run) -> Result:
    """The mean of listed models fails. It is not one of them, so it decides no verdict."""
    found = refute(problem.requirements(), controller, run)
    if case := found.failure:
        goals = found.rows()
        message = f"There is no margin. {describe_failure(case)}"
        margin = _failing(Margin(None, None), case, 1.0)
        return Result("violated", message, problem, controller, goals, margin=margin)
    message = (
        "No listed model was seen to fail, but their mean does, and a margin scales them about it. "
        "Use `analyze` to prove the models themselves, or describe their spread by parameters."
    )
    return Result("unproved", message, problem, controller, margin=Margin(None, None))


def _without_proof(
    problem: Problem, controller: Controller, margin: Margin, failure: Failure, run: Run
) -> Result:
    found = refute(problem.requirements().scaled(0.0, margin.vary), controller, run)
    goals = found.rows()
    if failure.case and failure.scale == 0:
        message = f"There is no margin. {describe_failure(failure.case)}"
        return Result("violated", message, problem, controller, goals, margin=margin)
    cause = "Time ran out." if run.clock.expired() else "Try the default test, or more room."
    return Result(
        "unproved", f"No margin was proved. {cause}", problem, controller, goals, margin=margin
    )
