"""Solve the checker's own inequalities on one cell."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from certune.analysis.proof.conditioning import Coordinates, equilibrated
from certune.analysis.proof.multipliers import Reader, Slack, symmetric
from certune.lmi import Expression, Program, trace
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Region
from certune.results.certificate import Leaf
from certune.runtime import Run
from certune.verify.corners import group_of_corners
from certune.verify.inequalities import Inequality, inequalities

MultiplierKind = Callable[[Program, Inequality, Slack, list[int]], Reader]


class CellSolution(NamedTuple):
    """A solution for the checker. It has no leaf if poles could not be confined to their region."""

    leaf: Leaf | None
    level: float
    slacks: list[Matrix]  # for each inequality, how far it is from failing at each corner


def solve_lmi(
    coordinates: Coordinates,
    multiplier: MultiplierKind,
    region: Region,
    aim: float,
    precision: float,
    run: Run,
    *,
    common: bool = False,
    strictness: float = 1e-9,
) -> CellSolution | None:
    """The solution of one cell's LMI, or None if the solver finds none.

    A norm or cost is lowered until it reaches `aim` or, within `precision`, its least value.
    `common` asks for one Lyapunov matrix for all corners. `strictness` is the least room, in
    equilibrated variables; an interior point usually has much more. It raises `TimeoutError` if
    time runs out before the LMI is written down.
    """
    loop, signals, program = coordinates.loop, coordinates.signals, Program()
    groups = group_of_corners(loop, coordinates.cell, coordinates.groups)
    inputs, starts = len(signals.inputs), coordinates.starts
    # For poles the forms' largest eigenvalue; else the squared norm, or the cost, over the aim's.
    excess = program.scalar()
    homogeneous = loop.goal.measure == "poles"
    if homogeneous:
        program.positive(excess + 1.0)

    forms, lyapunov, energies = inequalities(loop, signals, region), [], []
    for _ in range(1 if common else len(groups)):
        run.clock.check()
        lyapunov.append(P := program.symmetric(forms[0].order))
        program.positive(P, 1.0 if homogeneous else strictness)
        if starts is not None:
            program.positive(excess - trace(starts.T @ P @ starts) / aim)
        elif loop.goal.measure == "energy":
            energies.append(aim**2 * program.symmetric(inputs))
            program.positive(excess - trace(energies[-1]) / aim**2)
    supplies = energies or [excess * (aim**2 * np.eye(inputs))]

    def slack(inequality: Inequality, weights: list[Expression], corner: int) -> Expression:
        run.clock.check()
        P, W = lyapunov[corner % len(lyapunov)], supplies[corner % len(supplies)]
        residual = inequality.residuals[corner]
        ceiling = (excess if homogeneous else -strictness) * np.eye(residual.shape[1])
        form: Expression = inequality.form(P, W, np.zeros(residual.T.shape), weights, residual)
        return ceiling - form

    readers, scalings, scales = [], [], []
    for given in forms:
        inequality, scale, typical = equilibrated(given, aim)
        weights = [program.scalar() for _ in typical]
        for weight in weights:
            program.positive(weight)
        readers.append(multiplier(program, inequality, partial(slack, inequality, weights), groups))
        scalings.append([size * weight for size, weight in zip(typical, weights, strict=True)])
        scales.append(scale[:, None])

    solution = program.minimize(
        excess, run.solver, precision, run.clock, enough=-0.01 if homogeneous else 1.0
    )
    if not solution.ok:
        return None
    found = [read(solution) for read in readers]
    slacks = [each.slacks for each in found]
    if homogeneous and solution.objective >= 0:
        return CellSolution(None, math.inf, slacks)
    scaled = list(zip(found, scales, strict=True))
    leaf = Leaf(
        coordinates.states,
        coordinates.residuals,
        symmetric(solution, lyapunov),
        tuple(each.F / scale for each, scale in scaled),
        np.array([[max(solution.scalar(weight), 0) for weight in row] for row in scalings]),
        symmetric(solution, energies),
        coordinates.groups,
        tuple(each.offsets / (scale * scale.T) for each, scale in scaled if coordinates.groups),
    )
    if homogeneous:
        return CellSolution(leaf, aim, slacks)
    share = max(solution.objective, 0) * (1 + precision / 100)
    return CellSolution(leaf, aim * (share if starts is not None else math.sqrt(share)), slacks)
