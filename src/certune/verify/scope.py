"""Say what an accepted proof covers."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR
from fractions import Fraction

import numpy as np

from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.problem import ROUNDING, TOLERANCE, Problem
from certune.results.data import ResultData
from certune.results.figures import counted, figure
from certune.verify.ball import Ball, is_positive_definite


def scope_of_proof(result: ResultData, time_varying: bool) -> str:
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
    if not (uncertain := result.subject.uncertainty()).hull and uncertain.spread == 1:
        sentences.append("The set is the listed models, and not the plants between them.")
    if result.ellipsoid:
        sentences += _scope_of_ellipsoid(result.subject, result.ellipsoid)
    if time_varying:
        sentences.append(
            "One Lyapunov matrix covers it, so the loop also stays stable if the parameters vary "
            "in time."
        )
    if (varying := result.certificate.time_varying) and varying.cost is not None:
        sentences.append(f"The lq cost is then at most {figure(varying.cost, ROUND_CEILING)}.")
    return " ".join(sentences + _scope_of_delays(result))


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


def _scope_of_ellipsoid(problem: Problem, ellipsoid: Ellipsoid) -> list[str]:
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
    limits = [(side, end) for side, end in enumerate(structure.limits("D")) if math.isfinite(end)]
    free = np.argwhere(mask).tolist()
    if not all(_keeps_to(ellipsoid, i, j, *limit) for i, j in free for limit in limits):
        key = "bounds" if structure.bounds else "max_gain"
        sentences.append(f"Some of its gains may exceed {key}.")
    return sentences


def _keeps_to(ellipsoid: Ellipsoid, row: int, column: int, is_upper: int, end: float) -> bool:
    """An entry moves by up to ``√(R_jj (Z⁻¹)_ii)``, which a Schur complement bounds."""
    room = (Ball.of(end) - ellipsoid.center[row, column]) * (1.0 if is_upper else -1.0)
    pick = np.diag(np.arange(len(ellipsoid.Z)) == row).astype(float)
    form = room * room * ellipsoid.Z - ellipsoid.R[column, column] * pick
    return (-room).is_negative() and is_positive_definite(form)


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
