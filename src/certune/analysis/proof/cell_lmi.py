"""Solve the checker's own inequalities on one cell."""

import math
from typing import NamedTuple

import numpy as np

from certune.analysis.proof.conditioning import Coordinates, equilibrated
from certune.lmi import Expression, Program, sym, trace
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Region
from certune.results.certificate import Leaf
from certune.runtime import Run
from certune.verify.corners import group_of_corners
from certune.verify.inequalities import Inequality, inequalities


class Candidate(NamedTuple):
    """A solution for the checker. It has no leaf if poles could not be confined to their region."""

    leaf: Leaf | None
    level: float
    slacks: list[Matrix]  # for each inequality, by how much it holds at each corner


def solve_lmi(
    coordinates: Coordinates,
    region: Region,
    aim: float,
    precision: float,
    run: Run,
    *,
    common: bool = False,
    lean: bool = False,
    strictness: float = 1e-9,
) -> Candidate | None:
    """The solution of one cell's LMI, or None if the solver finds none in time.

    A norm or cost is lowered until it reaches `aim` or, within `precision`, its least value.
    `common` asks for one Lyapunov matrix for all corners, and `lean` for multipliers with far fewer
    unknowns. `strictness` is the least room, in equilibrated variables; an interior point usually
    has much more.
    """
    loop, signals, program = coordinates.loop, coordinates.signals, Program()
    groups = group_of_corners(loop, coordinates.cell, coordinates.groups)
    inputs, starts = len(signals.inputs), coordinates.starts
    # For poles the forms' largest eigenvalue; else the squared norm, or the cost, over the aim's.
    excess = program.scalar()
    homogeneous = loop.goal.measure == "poles"
    if homogeneous:
        program.positive(excess + 1.0)

    lyapunov, energies = [], []
    for _ in range(1 if common else len(groups)):
        if run.clock.expired():
            return None
        lyapunov.append(P := program.symmetric(loop.order))
        program.positive(P, 1.0 if homogeneous else strictness)
        if starts is not None:
            program.positive(excess - trace(starts.T @ P @ starts) / aim)
        elif loop.goal.measure == "energy":
            energies.append(aim**2 * program.symmetric(inputs))
            program.positive(excess - trace(energies[-1]) / aim**2)
    supplies = energies or [excess * (aim**2 * np.eye(inputs))]

    multipliers, scalings, offsets, slacks, scales = [], [], [], [], []
    for given in inequalities(loop, signals, region):
        inequality, scale, typical = equilibrated(given, aim)
        if lean:
            F = _lean_multiplier(program, inequality)
        else:
            F = program.matrix(len(scale), inequality.residuals.shape[1])
        weights = [program.scalar() for _ in typical]
        for weight in weights:
            program.positive(weight)
        shifts = [program.symmetric(len(scale)) for _ in set(groups) if coordinates.groups]
        if shifts:
            program.positive(sum(shifts[1:], shifts[0]), strictness)
        ceiling = (excess if homogeneous else -strictness) * np.eye(len(scale))
        own = []
        for corner, residual in enumerate(inequality.residuals):
            if run.clock.expired():
                return None
            P, W = lyapunov[corner % len(lyapunov)], supplies[corner % len(supplies)]
            slack = ceiling - inequality.form(P, W, F, weights, residual)
            own.append(slack - shifts[groups[corner]] if shifts else slack)
            program.positive(own[-1])
        multipliers.append(F)
        scalings.append([size * weight for size, weight in zip(typical, weights, strict=True)])
        offsets.append(shifts)
        slacks.append(own)
        scales.append(scale[:, None])

    solution = program.minimize(
        excess, run.solver, precision, run.clock.expired, enough=-0.01 if homogeneous else 1.0
    )
    if not solution.ok:
        return None

    def symmetric(matrices: list[Expression]) -> Matrix:
        stack = np.array([solution[matrix] for matrix in matrices] or np.zeros((0, 0, 0)))
        return np.asarray(stack / 2 + stack.mT / 2)

    room = list(map(symmetric, slacks))
    if homogeneous and solution.objective >= 0:
        return Candidate(None, math.inf, room)
    leaf = Leaf(
        coordinates.states,
        coordinates.residuals,
        symmetric(lyapunov),
        tuple(solution[F] / scale for F, scale in zip(multipliers, scales, strict=True)),
        np.array([[max(solution.scalar(weight), 0) for weight in row] for row in scalings]),
        symmetric(energies),
        coordinates.groups,
        tuple(symmetric(X) / (s * s.T) for X, s in zip(offsets, scales, strict=True) if X),
    )
    if homogeneous:
        return Candidate(leaf, aim, room)
    share = max(solution.objective, 0) * (1 + precision / 100)
    return Candidate(leaf, aim * (share if starts is not None else math.sqrt(share)), room)


def _lean_multiplier(program: Program, inequality: Inequality) -> Expression:
    """The F that removes the residuals from the form for one middle P, plus a diagonal weight.

    It is exact where every corner takes that P, so little is lost where they differ little.
    """
    middle = program.symmetric(len(inequality.pairs[0][0]))
    change: Expression = sym(inequality.half_change(middle)) + inequality.constant
    lift: Matrix = np.linalg.pinv(inequality.residuals.mean(axis=0))
    rows = lift.shape[1]
    weights = program.matrix(rows, rows, mask=np.eye(rows, dtype=bool))
    return -change @ lift + lift @ weights
