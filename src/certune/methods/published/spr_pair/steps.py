"""The two LMI problems: central matrices for given gains, and a gain for given central matrices.

Whether two matrices are an SPR pair depends on the states and on the unit of time. A change of both
replaces the paper's identity by some X > 0, and its (17) is linear in X and ``X M``. So the best
coordinates are found together with the central matrix.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from certune.lmi import STAR, Program, block, sym, trace
from certune.lmi.expression import Array
from certune.methods.published.affine_loops import Freedom
from certune.methods.published.spr_pair.channel import Frame
from certune.numerics.arrays import Matrix
from certune.runtime import Run

_GROWTH = 10  # of a Lyapunov matrix, relative to the last one


class Centre(NamedTuple):
    """A channel's central matrices M, each with its X, and the mean matrix paired with it."""

    frame: Frame
    M: Sequence[Array]
    X: Sequence[Array]
    means: Sequence[Matrix]


class Step(NamedTuple):
    gain: Matrix
    value: float
    lyapunov: list[Matrix]  # for each centre


def pair_for_gain(A: Any, M: Array, P: Any, X: Array) -> Any:
    """The paper's (13), (23) and (24): linear in P and A."""
    return block([[sym(M.T @ P), P.T + (A - M).T @ X], [STAR, -2 * X]])


def pair_for_centre(A: Matrix, XM: Any, P: Any, X: Any) -> Any:
    """The paper's (17), (32) and (33), which are congruent to those: linear in P, X and X M."""
    return block([[sym(A.T @ P), P.T - A.T @ X + XM.T], [STAR, -2 * X]])


def find_centre(
    frame: Frame, gains: Sequence[Matrix], value: float, lag: float, run: Run
) -> tuple[Centre, Matrix] | None:
    """Central matrices that show `value` with room to spare, and their Lyapunov matrix.

    X is at most `lag` times the frame's Lyapunov matrix. In the next step a small X lets the gain
    move far, and a large one the Lyapunov matrices.
    """
    vertices = [frame.matrices(*pair, value) for pair in zip(frame.plants, gains, strict=True)]
    means = np.mean(vertices, axis=0)
    size, order = means.shape[1], len(frame.root)
    program = Program()
    room = program.scalar()
    X = [program.symmetric(size) for _ in means]
    XM = [weight @ mean + program.matrix(size, size) for weight, mean in zip(X, means, strict=True)]
    # Room is measured in the direction in which the value acts.
    acted_on = np.arange(2 * size) == order if size > order else np.arange(2 * size) < order
    lyapunov = []
    for matrices in vertices:
        lyapunov += (own := frame.lyapunov(program))
        for each in zip(matrices, XM, own, X, strict=True):
            program.negative(pair_for_centre(*each) + room * np.diag(acted_on))
    program.positive(1 - frame.size_of(lyapunov))
    program.positive(_GROWTH - sum(map(trace, lyapunov)) / (size * len(lyapunov)))
    for weight in X:
        program.positive(lag * np.eye(size) - weight)
    # Stopping well short of the optimum leaves the gain room to move in every direction.
    solution = program.minimize(-room, run.solver, 0.5, run.clock.expired)
    if not solution.ok or solution.objective >= 0:
        return None
    weights = [solution[weight] for weight in X]
    M = [np.linalg.solve(weight, solution[each]) for weight, each in zip(weights, XM, strict=True)]
    return Centre(frame, M, weights, list(means)), frame.restored([solution[P] for P in lyapunov])


def find_gain(
    lowered: Sequence[Centre],
    held: Sequence[Centre],
    gain: Matrix,
    floor: float,
    freedom: Freedom,
    run: Run,
) -> Step | None:
    """Theorems 1 and 2: the gain with the least value above `floor`. `held` keep their limits."""
    program, unit, centres = Program(), lowered[0].frame.unit, [*lowered, *held]
    level = program.scalar()
    program.positive(level - floor / unit)
    K = freedom.variable(program, gain, [plant for c in centres for plant in c.frame.plants])
    values = [unit * level] * len(lowered) + [centre.frame.channel.limit for centre in held]
    lyapunov = [_pair_up(program, c, K, value) for c, value in zip(centres, values, strict=True)]
    solution = program.minimize(level, run.solver, 1e-4, run.clock.expired)
    if not solution.ok:
        return None
    restored = [
        centre.frame.restored([solution[P] for P in own])
        for centre, own in zip(centres, lyapunov, strict=True)
    ]
    return Step(freedom.clip(solution[K]), unit * solution.objective, restored)


def _pair_up(program: Program, centre: Centre, K: Any, value: Any) -> list[Any]:
    frame, lyapunov = centre.frame, []
    congruences = [
        _congruence(*each) for each in zip(centre.M, centre.X, centre.means, strict=True)
    ]
    for plant in frame.plants:
        lyapunov += (own := frame.lyapunov(program))
        matrices = frame.matrices(plant, K, value)
        for U, A, M, P, X in zip(congruences, matrices, centre.M, own, centre.X, strict=True):
            program.negative(U.T @ pair_for_gain(A, M, P, X) @ U)
    return lyapunov


def _congruence(M: Array, X: Array, mean: Matrix) -> Array:
    """Turns (13) into (17) at the mean loop, and X into I, so that no large terms cancel."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(X)).T
    return np.block([[np.eye(len(M)), np.zeros(M.shape)], [mean - M, inverse_root]])
