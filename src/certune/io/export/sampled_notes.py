"""Check and prove the loop under the controller as it is written, and say which was done."""

import math
from decimal import ROUND_CEILING

from certune.analysis.proof.sampled import prove_sampled
from certune.analysis.sampled_loop import Comparison, SampledLoop
from certune.errors import InputError
from certune.results.figures import counted, figure
from certune.runtime import Run
from certune.verify.rejection import Rejection
from certune.workflows.settings import start_run

Bound = float | Rejection  # or why there is none


def judge(loop: SampledLoop, period: float, seconds: float) -> tuple[bool, list[str]]:
    """Whether stability and every requirement are proved, and the notes. An unstable loop raises.

    With no `seconds` no proof is tried.
    """
    plants = counted(len(loop.points), "plant")
    if unstable := loop.count_unstable(period):
        raise InputError(
            f"As it would be written, the loop is unstable on {counted(unstable, 'plant')} of "
            f"{len(loop.points)} tried, so nothing was written. {advice(loop, period)}"
        )
    comparisons = loop.compare(period)
    bounds: list[Bound] = [Rejection("the result itself is not proved")] * len(comparisons)
    if seconds:
        with start_run(jobs=1, time_limit=seconds) as run:
            bounds = _bounds(comparisons, run)
    stable, goals = isinstance(bounds[0], float), list(zip(comparisons, bounds, strict=True))[1:]
    notes = [
        "Proved: the sampled loop is stable on the whole set, with the coefficients as they are "
        "written and exact arithmetic."
        if stable
        else f"A check, not a proof: the sampled loop is stable on the {plants} tried. It is not "
        f"proved, since {bounds[0]}."
    ]
    if goals or loop.untouched:
        among = f" the worst of {plants}," * (len(loop.points) > 1)
        notes.append(f"At the sampling instants,{among} as designed -> as written:")
        notes += [
            f"  {loop.name(each.case.goal)}{_figures(each, bound, stable)}" for each, bound in goals
        ]
    notes += [
        f"  {loop.name(spec.goal)}: as designed, since none of this code is in its loop"
        for spec in loop.untouched
    ]
    left_out = {spec: why for spec, why in loop.cases.items() if isinstance(why, str)}
    notes += [
        f"  {loop.name(spec.goal)}: not measured, since {why}" for spec, why in left_out.items()
    ]
    if any(each.value > each.case.limit for each, _ in goals):
        remedy = "Design" if loop.is_discrete else "Sample faster, or design"
        notes.append(f"WARNING: as written, it breaks a requirement. {remedy} with some room.")
    if loop.cut.omits_tolerance:
        notes.append("These figures leave out the tolerance on the controller.")
    met = all(_is_met(*goal) for goal in goals) and all(spec.minimized for spec in left_out)
    return stable and met, notes


def _bounds(comparisons: list[Comparison], run: Run) -> list[Bound]:
    """Stability comes first, and without it nothing else is tried."""
    bounds: list[Bound] = []
    for index, (case, sampled, _, worst) in enumerate(comparisons):
        share = run.portion(min(1.0, 1.5 / (len(comparisons) - index)))
        try:
            if case.is_pade:
                raise Rejection("the loop has a delay")
            bounds.append(prove_sampled(sampled, case.limit, [worst], share)[0])
        except Rejection as reason:
            if not bounds:
                return [reason] * len(comparisons)
            bounds.append(reason)
    return bounds


def _is_met(comparison: Comparison, bound: Bound) -> bool:
    case = comparison.case
    is_proved = isinstance(bound, float) and bound <= case.limit and not case.caveat
    return is_proved or case.limit == math.inf


def _figures(comparison: Comparison, bound: Bound, explained: bool) -> str:
    case, sampled = comparison.case, comparison.value
    line = f"{case.caveat}: {case.designed:.6g} -> {sampled:.6g}"
    if sampled > case.limit:
        line += f", ABOVE the limit of {figure(case.limit)}"
    if isinstance(bound, Rejection):
        return f"{line}; only checked{f', since {bound}' * explained}"
    line += f"; proved at most {figure(bound, ROUND_CEILING)} on the whole set"
    if sampled <= case.limit < bound:
        line += f", so the limit of {figure(case.limit)} is only checked"
    return line


def advice(loop: SampledLoop, below: float) -> str:
    """What to do about a loop that is unstable, or has no sample time yet."""
    if loop.is_unstable_as_designed():
        return "The loop is unstable as designed too, so no sample time helps."
    if loop.is_discrete:
        return "Use double precision, or put the computing delay into the plant and design again."
    if period := loop.suggested_period(below):
        return (
            f"Try {period:g} {loop.cut.diagram.time_symbol}: there the check keeps the limits and "
            "loses under 10% of a goal."
        )
    return "No sample time was found that keeps the goals. Design with more room, or less gain."
