"""The two LMI problems: central matrices for given gains, and a gain for given central matrices.

Whether two matrices are an SPR pair depends on the states and on the unit of time. A change of both
replaces the paper's identity by some X > 0, and its (17) is linear in X and ``X M``. So the best
coordinates are found together with the central matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certune.lmi import STAR, Expression, Program, block, sym, trace
from certune.lmi.expression import Array
from certune.numerics.arrays import Matrix
from certune.published.spr_pair.channel import ScaledChannel
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.vertex import Affine
from certune.runtime import Run

_GROWTH = 10  # of a Lyapunov matrix, relative to the last one


class CentralMatrices(NamedTuple):
    """A channel's central matrices M, each with its X, and the mean matrix paired with it."""

    scaled: ScaledChannel
    M: Sequence[Array]
    X: Sequence[Array]
    means: Sequence[Matrix]


class GainStep(NamedTuple):
    gain: Matrix
    value: float
    lyapunov: list[Matrix]  # for each centre


def pair_for_gain(A: Affine, M: Array, P: Affine, X: Array) -> Affine:
    """The paper's (13), (23) and (24): linear in P and A."""
    inequality: Affine = block([
        [sym(M.T @ P), P.T + (A - M).T @ X],
        [STAR,         -2 * X],
    ])  # fmt: skip
    return inequality


def pair_for_centre(A: Array, XM: Affine, P: Affine, X: Affine) -> Affine:
    """The paper's (17), (32) and (33), which are congruent to those: linear in P, X and X M."""
    inequality: Affine = block([
        [sym(A.T @ P), P.T - A.T @ X + XM.T],
        [STAR,         -2 * X],
    ])  # fmt: skip
    return inequality


def find_centre(
    scaled: ScaledChannel, gains: Sequence[Matrix], value: float, X_limit: float, run: Run
) -> tuple[CentralMatrices, Matrix] | None:
    """Central matrices that show `value` with a margin, and their Lyapunov matrix.

    X is at most `X_limit` times the last Lyapunov matrix. In the next step a small X lets the gain
    move far, and a large one the Lyapunov matrices.
    """
    pairs = zip(scaled.plants, gains, strict=True)
    vertices = np.array([scaled.matrices(plant, gain, value) for plant, gain in pairs])
    means = np.mean(vertices, axis=0)
    size, order = means.shape[1], len(scaled.root)
    program = Program()
    margin = program.scalar()
    X = [program.symmetric(size) for _ in means]
    XM = [weight @ mean + program.matrix(size, size) for weight, mean in zip(X, means, strict=True)]
    # The margin is measured in the direction in which the value acts.
    acted_on = np.arange(2 * size) == order if size > order else np.arange(2 * size) < order
    lyapunov = []
    for matrices in vertices:
        lyapunov += (own := scaled.lyapunov(program))
        for each in zip(matrices, XM, own, X, strict=True):
            program.negative(pair_for_centre(*each) + margin * np.diag(acted_on))
    program.positive(1 - scaled.size_of(lyapunov))
    program.positive(_GROWTH - sum(map(trace, lyapunov)) / (size * len(lyapunov)))
    for weight in X:
        program.positive(X_limit * np.eye(size) - weight)
    # Stopping well short of the optimum leaves the gain free to move in every direction.
    solution = program.minimize(-margin, run.solver, 0.5, run.clock)
    if not solution.ok or solution.objective >= 0:
        return None
    weights = [solution[weight] for weight in X]
    M = [np.linalg.solve(weight, solution[each]) for weight, each in zip(weights, XM, strict=True)]
    return CentralMatrices(scaled, M, weights, list(means)), scaled.restored(
        [solution[P] for P in lyapunov]
    )


def find_gain(
    lowered: Sequence[CentralMatrices],
    held: Sequence[CentralMatrices],
    gain: Matrix,
    floor: float,
    allowed: GainSet,
    run: Run,
) -> GainStep | None:
    """Theorems 1 and 2: the gain with the least value above `floor`. `held` keep their limits."""
    program, unit, centres = Program(), lowered[0].scaled.unit, [*lowered, *held]
    level = program.scalar()
    program.positive(level - floor / unit)
    K = allowed.variable_about(program, gain, [plant for c in centres for plant in c.scaled.plants])
    values: list[Expression | float] = [unit * level] * len(lowered)
    values += [centre.scaled.channel.limit for centre in held]
    lyapunov = [_pair_up(program, c, K, value) for c, value in zip(centres, values, strict=True)]
    solution = program.minimize(level, run.solver, 1e-4, run.clock)
    if not solution.ok:
        return None
    restored = [
        centre.scaled.restored([solution[P] for P in own])
        for centre, own in zip(centres, lyapunov, strict=True)
    ]
    return GainStep(allowed.clip(solution[K]), unit * solution.objective, restored)


def _pair_up(
    program: Program, centre: CentralMatrices, K: Expression, value: Expression | float
) -> list[Expression]:
    scaled, lyapunov = centre.scaled, []
    congruences = [congruence(*each) for each in zip(centre.M, centre.X, centre.means, strict=True)]
    for plant in scaled.plants:
        lyapunov += (own := scaled.lyapunov(program))
        matrices = scaled.matrices(plant, K, value)
        for U, A, M, P, X in zip(congruences, matrices, centre.M, own, centre.X, strict=True):
            program.negative(U.T @ pair_for_gain(A, M, P, X) @ U)
    return lyapunov


def congruence(M: Array, X: Array, mean: Array) -> Array:
    """Turns (13) into (17) at the mean loop, and X into I, so that no large terms cancel."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(X)).T
    return np.block([[np.eye(len(M)), np.zeros(M.shape)], [mean - M, inverse_root]])
