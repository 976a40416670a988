"""Check a stored result, and hold one that was proved for Padé filters to the true delay."""

from contextlib import suppress
from dataclasses import replace

from certune.analysis.worst_case.witness import broken_by
from certune.errors import InputError
from certune.results.data import ResultData
from certune.results.figures import figure
from certune.results.verdict import Verdict
from certune.workflows.certification import verdict_on

_SEARCH_SECONDS = 60.0
_SLACK = 0.02  # a bound that the true delay exceeds by less is named, but the result stands


def verify(result: ResultData) -> Verdict:
    """Check every claim of a result, with no solver and with rigorous bounds on rounding.

    A result whose status is not "proved" claims no proof, and is rejected; the counterexample of a
    "violated" one is measured again. One from format 1 with a delay was proved for Padé filters:
    it is also rejected if a search finds the true loop unstable, beyond a requirement, or more than
    2% above a bound.

    Parameters
    ----------
    result : Result
        From a run, or from `load_result`.

    Returns
    -------
    Verdict
        True in a condition if the result is proved. Its `message` says what was shown, or the
        first claim that was not.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant.from_transfer_function([1], [5, 1], delay=1)
    >>> result = certune.analyze(plant, {"Kp": 2, "Ki": 0.4})
    >>> certune.verify(result).message
    'Every goal holds on the whole set, shown on ... cells. That is for the true delay.'
    """
    verdict = verdict_on(result)
    if result.status == "violated" and result.margin is None:
        return replace(verdict, message=verdict.message + _counterexample(result))
    if not (verdict and result.certificate.pade_only):
        return verdict
    refuted, findings = _on_the_true_delay(result)
    if not refuted:
        return replace(verdict, message=" ".join([verdict.message, *findings]))
    reason = (
        "Not proved: its proof was for the delay's Padé approximation of order "
        f"{result.problem.plant.pade}, and the true delay refutes it."
    )
    return Verdict(False, " ".join([reason, *findings]))


def _counterexample(result: ResultData) -> str:
    """What the stored worst cases break, if that can be measured again."""
    for row in result.goals:
        with suppress(InputError):
            if result.gains is not None and (spec := broken_by(result.problem, result.gains, row)):
                return f" Measured again, its worst case breaks {spec.label}."
    return ""


def _on_the_true_delay(result: ResultData) -> tuple[bool, list[str]]:
    """Whether the true loop refutes the result, and a sentence for each claim that it breaks."""
    # Late, so that checking any other result loads no search.
    from certune.analysis.worst_case.explain import describe_failure, where
    from certune.analysis.worst_case.refute import refute
    from certune.runtime import Clock, Run

    assert result.gains is not None
    problem, hints = result.subject, [dict(row.at) for row in result.goals]
    bounds = {spec.key: row.bound for spec, row in zip(problem.goals, result.goals, strict=True)}
    parts = tuple(spec.goal.exact_part for spec in problem.goals if problem.pade_order(spec.goal))
    problem = problem.with_goals(problem.minimize, problem.require + parts)
    found = refute(problem, result.gains, Run(clock=Clock.after(_SEARCH_SECONDS)), hints)
    if found.failure:
        return True, [describe_failure(found.failure)]
    refuted, findings = False, []
    for case in found.cases:
        bound = bounds.get(case.spec.key)
        if bound is not None and case.spec.goal.has_exact_form and (value := case.value()) > bound:
            refuted |= value > bound + _SLACK * abs(bound)
            findings.append(
                f"With the true delay {case.spec.label} is {figure(value)}"
                f"{where(case.loop, case.finding.point)}, above its bound of {figure(bound)}."
            )
    return refuted, findings
