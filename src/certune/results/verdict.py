"""Say what the verifier found, and what an accepted proof covers."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from fractions import Fraction

from certune.equations.diagram import ROUNDING, TOLERANCE
from certune.model.problem import Problem
from certune.results.data import ResultData
from certune.results.figures import counted, figure
from certune.results.statement import Coverage


@dataclass(frozen=True)
class Verdict:
    """True in a condition if, and only if, the result is proved.

    Attributes
    ----------
    proved : bool
    message : str
        What was shown, or the first claim that was not.
    time_varying : bool
        One Lyapunov matrix covers the whole set, so the loop also stays stable when the parameters
        vary in time, however fast.
    """

    proved: bool
    message: str
    time_varying: bool = False

    def __bool__(self) -> bool:
        return self.proved


def scope_of_proof(result: ResultData, coverage: Coverage) -> str:
    """What an accepted proof covers, taken from the problem and not from the result's message."""
    cells = max(proof.cells for proof in result.certificate.goals if proof)
    sentences = [f"Every goal holds on the whole set, shown on {counted(cells, 'cell')}."]
    if result.margin and (factor := result.margin.proved):
        part = f" with only {', '.join(result.margin.vary)}" * bool(result.margin.vary)
        scaled = f"the set{part} scaled by {figure(factor, ROUND_FLOOR)}"
        sentences = [f"Every requirement holds on {scaled}, shown on {counted(cells, 'cell')}."]
        if not (result.margin.nested or result.margin.vary or result.problem.uncertainty().hull):
            sentences.append("Smaller factors are NOT covered: find this margin again.")
        sentences += ["Part of the stated set is NOT covered."] * (factor < 1)
        if result.margin.vary == (TOLERANCE,) and result.subject.tolerance:
            sentences = [_allowed_errors(result.subject)]
        if result.margin.vary == (ROUNDING,):
            sentences = [_allowed_rounding(factor, result.problem)]
    if parts := [spec.label for spec in result.subject.goals if spec.goal.where]:
        sentences.append(f"For {', '.join(parts)} that is the part of the set which where names.")
    if not (uncertain := result.subject.uncertainty()).hull and uncertain.spread == 1:
        sentences.append("The set is the listed models, and not the plants between them.")
    if result.ellipsoid:
        sentences += _scope_of_ellipsoid(result.subject, coverage)
    if coverage.time_varying:
        sentences.append(
            "One Lyapunov matrix covers it, so the loop also stays stable if the parameters vary "
            "in time."
        )
    if (varying := result.certificate.time_varying) and varying.cost is not None:
        sentences.append(f"The lq cost is then at most {figure(varying.cost, ROUND_CEILING)}.")
    sentences += _scope_of_motion(result) + _scope_of_delays(result)
    if optimum := result.optimum:
        sentences.append(
            f"No controller with {optimum.ranges} meets the requirements with an objective below "
            f"{figure(optimum.lower, ROUND_FLOOR)}."
        )
    if result.problem.exact.is_sampled:
        sentences.append("It is about the sampled loop, with its peak gains at the samples.")
    if identified := result.problem.diagram.identified.values():
        sentences += ["The proof is about a set that was made from data.", *map(str, identified)]
    return " ".join(sentences)


def _scope_of_motion(result: ResultData) -> list[str]:
    problem, sentences = result.subject, []
    uncertain = problem.uncertainty()
    if rates := [
        f"{name} at any speed"
        if rate == math.inf
        else f"{name} at a rate of up to {figure(rate, ROUND_FLOOR)}"
        for name, rate in uncertain.moving.items()
    ]:
        sentences.append(
            f"Stability and peak gains hold for every trajectory of {' and '.join(rates)}."
        )
        parts = zip(problem.parts, result.certificate.goals, strict=True)
        if frozen := {spec.label: None for spec, proof in parts if not (proof and proof.lyapunov)}:
            sentences.append(f"Only for constant parameters: {', '.join(frozen)}.")
    for name in sorted(uncertain.measured - uncertain.moving.keys()):
        sentences.append(f"{name} is taken as constant, since it has no rate.")
    return sentences


def _scope_of_delays(result: ResultData) -> list[str]:
    plant = result.problem.plant
    if result.certificate.pade_only:
        return [
            f"The proof is for the delay's Padé approximation of order {plant.pade}, not for the "
            "delay itself. Analyze this controller again to prove it for the true delay."
        ]
    if names := [*dict.fromkeys(found.goal for found in result.goals if found.pade)]:
        return [
            f"That is for the true delay, except that {' and '.join(names)} "
            f"{'are' if names[1:] else 'is'} for its Padé approximation of order {plant.pade}."
        ]
    return ["That is for the true delay."] * any(plant.delays)


def _scope_of_ellipsoid(problem: Problem, coverage: Coverage) -> list[str]:
    """Its gains meet the requirements, but need not all be ones that the structure allows."""
    sentences = ["So does every requirement, for each gain in the ellipsoid."]
    if problem.tolerance:
        sentences.append(
            "The tolerance is proved about its centre only; other gains in it must be exact."
        )
    (block,) = problem.diagram.tunable_blocks
    mask, structure = block.template().mask, block.structure
    if not mask.all():
        sentences.append("Only those with the structure's zeros are of the asked structure.")
    if not coverage.ellipsoid_in_range:
        key = "bounds" if structure.bounds else "max_gain"
        sentences.append(f"Some of its gains may exceed {key}.")
    return sentences


def _allowed_errors(problem: Problem) -> str:
    """Each block of a diagram may have its own tolerance, or none."""
    owners: dict[tuple[str, Fraction], list[str]] = {}
    for name, tolerance in problem.tolerances.items():
        owners.setdefault(tolerance, []).append(name)
    errors = []
    for (kind, size), names in owners.items():
        place = ", ".join(names) if problem.diagram is problem.plant else ""
        if kind == "coefficients":
            errors.append(
                f"an error of up to {figure(float(100 * size), ROUND_FLOOR)}% in each coefficient"
                f"{place and f' of {place}'} other than a PID's filter"
            )
        else:
            largest = figure(float(size), ROUND_FLOOR)
            errors.append(f"any {kind} error in {place or 'the controller'} of up to {largest}")
    return f"Every requirement holds on the whole set with {', and '.join(errors)}."


def _allowed_rounding(size: float, problem: Problem) -> str:
    digits = max(math.ceil(math.log10(5 / size)), 1)  # rounding changes a number by 5/10^digits
    besides = ", besides the problem's own tolerance" * bool(problem.tolerance)
    diagram = problem.diagram
    as_ratio = any(block.structure.kind == "transfer-function" for block in diagram.tunable_blocks)
    meant = " For a transfer function those are num and den." * as_ratio
    meant += " For a block with tunable numbers they are those numbers." * bool(diagram.tunables)
    return (
        "Every requirement holds on the whole set with an error of up to "
        f"{figure(100 * size, ROUND_FLOOR)}% in each coefficient, filters included{besides}, "
        f"so they may be rounded to {counted(digits, 'significant digit')}.{meant}"
    )
