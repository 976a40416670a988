"""Solve the checker's own inequalities on one cell."""

import math
from typing import Any

import numpy as np

from certune.analysis.proof.conditioning import Coordinates, equilibrated
from certune.lmi import Expression, Program, sym, trace
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Region
from certune.results.certificate import Leaf
from certune.runtime import Run
from certune.verify.inequalities import Inequality, inequalities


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
) -> tuple[Leaf, float] | None:
    """A candidate for the checker and its level, or None.

    A norm or cost is lowered until it reaches `aim` or, within `precision`, its least value.
    `common` asks for one Lyapunov matrix for all corners, and `lean` for multipliers with far fewer
    unknowns. `strictness` is the least room, in equilibrated variables; an interior point usually
    has much more.
    """
    loop, program = coordinates.loop, Program()
    corners, inputs = len(coordinates.signals.residuals), loop.size("w")
    lyapunov = [program.symmetric(loop.order) for _ in range(1 if common else corners)]
    # For poles the forms' largest eigenvalue; else the squared norm, or the cost, over the aim's.
    excess = program.scalar()
    homogeneous = loop.goal.measure == "poles"
    for P in lyapunov:
        program.positive(P, 1.0 if homogeneous else strictness)

    energies: list[Any] = []
    if (starts := coordinates.starts) is not None:
        for P in lyapunov:
            program.positive(excess - trace(starts.T @ P @ starts) / aim)
    elif loop.goal.measure == "energy":
        energies = [aim**2 * program.symmetric(inputs) for _ in lyapunov]
        for W in energies:
            program.positive(excess - trace(W) / aim**2)
    elif homogeneous:
        program.positive(excess + 1.0)
    supplies = energies or [excess * (aim**2 * np.eye(inputs))]

    multipliers, scalings = [], []
    for given in inequalities(loop, coordinates.signals, region):
        inequality, scale, typical = equilibrated(given, aim)
        if lean:
            F = _lean_multiplier(program, inequality)
        else:
            F = program.matrix(len(scale), inequality.residuals.shape[1])
        weights = [program.scalar() for _ in typical]
        for weight in weights:
            program.positive(weight)
        ceiling = (excess if homogeneous else -strictness) * np.eye(len(scale))
        for corner, residual in enumerate(inequality.residuals):
            if run.clock.expired():
                return None
            P, W = lyapunov[corner % len(lyapunov)], supplies[corner % len(supplies)]
            program.negative(inequality.form(P, W, F, weights, residual) - ceiling)
        multipliers.append((F, scale))
        scalings.append([size * weight for size, weight in zip(typical, weights, strict=True)])

    solution = program.minimize(
        excess, run.solver, precision, run.clock.expired, enough=-0.01 if homogeneous else 1.0
    )
    if not solution.ok or (homogeneous and solution.objective >= 0):
        return None
    leaf = Leaf(
        coordinates.states,
        coordinates.residuals,
        np.array([solution[P] / 2 + solution[P].T / 2 for P in lyapunov]),
        tuple(solution[F] / scale[:, None] for F, scale in multipliers),
        np.array([[max(solution.scalar(weight), 0) for weight in row] for row in scalings]),
        np.array([solution[W] / 2 + solution[W].T / 2 for W in energies] or np.zeros((0, 0, 0))),
    )
    if homogeneous:
        return leaf, aim
    share = max(solution.objective, 0) * (1 + precision / 100)
    return leaf, aim * (share if starts is not None else math.sqrt(share))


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
