"""Check and prove the loop under the controller as it is written, and say which was done."""

import math
from decimal import ROUND_CEILING

from certune.analysis.proof.sampled import sampled_bound
from certune.errors import InputError
from certune.io.export.sampled_loop import Comparison, SampledLoop
from certune.model.blocks.digital import DigitalController
from certune.results.figures import counted, figure
from certune.runtime import Run
from certune.verify.rejection import Rejection
from certune.workflows.settings import start_run

Bound = float | Rejection  # or why there is none


def judge(
    loop: SampledLoop, controller: DigitalController, seconds: float
) -> tuple[bool, list[str]]:
    """Whether stability and every requirement are proved, and the notes. An unstable loop raises.

    With no `seconds` no proof is tried.
    """
    period, plants = controller.period, counted(len(loop.points), "plant")
    if unstable := loop.count_unstable(period):
        raise InputError(
            f"As it would be written, the loop is unstable on {counted(unstable, 'plant')} of "
            f"{len(loop.points)} tried, so nothing was written. {advice(loop, period)}"
        )
    comparisons = loop.compare(period)
    bounds: list[Bound] = [Rejection("the result itself is not proved")] * len(comparisons)
    if loop.has_delays:
        bounds = [Rejection("the plant has a delay")] * len(comparisons)
    elif seconds:
        with start_run(jobs=1, time_limit=seconds, gap=0.01) as run:
            bounds = _bounds(comparisons, controller, run)
    stability, goals = bounds[0], list(zip(comparisons, bounds, strict=True))[1:]
    if isinstance(stability, Rejection):
        notes = [
            f"A check, not a proof: the sampled loop is stable on the {plants} tried. It is not "
            f"proved, since {stability}."
        ]
    else:
        notes = [
            "Proved: the sampled loop is stable on the whole set, with the coefficients as they "
            "are written and exact arithmetic."
        ]
    if goals:
        notes.append(f"At the sampling instants, the worst of {plants}, as designed -> as written:")
        notes += [_line(*goal, explained=not isinstance(stability, Rejection)) for goal in goals]
    if any(each.sampled > each.limit for each, _ in goals):
        notes.append("WARNING: as written, it breaks a requirement. Design with some room.")
        notes[-1] += " Or sample faster." * (not loop.is_discrete)
    if loop.omits_tolerance:
        notes.append("These figures leave out the tolerance on the controller.")
    required = (_is_met(each, bound) for each, bound in goals if each.limit < math.inf)
    return not isinstance(stability, Rejection) and all(required), notes


def _bounds(comparisons: list[Comparison], controller: DigitalController, run: Run) -> list[Bound]:
    """Stability comes first, and without it nothing else is tried."""
    bounds: list[Bound] = []
    for index, each in enumerate(comparisons):
        share = run.portion(min(1.0, 1.5 / (len(comparisons) - index)))
        try:
            bounds.append(sampled_bound(each.plant, controller, each.limit, [each.worst], share))
        except Rejection as reason:
            if not bounds:
                return [reason] * len(comparisons)
            bounds.append(reason)
    return bounds


def _is_met(comparison: Comparison, bound: Bound) -> bool:
    return not isinstance(bound, Rejection) and bound <= comparison.limit


def _line(comparison: Comparison, bound: Bound, explained: bool) -> str:
    line = f"  {comparison.name}: {comparison.continuous:.6g} -> {comparison.sampled:.6g}"
    if comparison.sampled > comparison.limit:
        line += f", ABOVE the limit of {figure(comparison.limit)}"
    if isinstance(bound, Rejection):
        return f"{line}; only checked{f', since {bound}' * explained}"
    line += f"; proved at most {figure(bound, ROUND_CEILING)} on the whole set"
    if comparison.sampled <= comparison.limit < bound:
        line += f", so the limit of {figure(comparison.limit)} is only checked"
    return line


def advice(loop: SampledLoop, below: float) -> str:
    """What to do about a loop that is unstable, or has no sample time yet."""
    if loop.is_unstable_unsampled():
        return "The loop is unstable as designed too, so no sample time helps."
    if loop.is_discrete:
        return "Use double precision, or put the computing delay into the plant and design again."
    if period := loop.suggested_period(below):
        return f"Try {period:g} s: there the check keeps the limits and loses under 10% of a goal."
    return "No sample time was found that keeps the goals. Design with more room, or less gain."
