"""Three ways to find an inequality's multiplier F, from the tightest to the cheapest.

Each adds constraints to a program, given the slack of the inequality without its term in F. It
returns a function that reads the checker's matrices from the solution.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from certune.lmi import Expression, Program, Solution, sym
from certune.numerics.arrays import Matrix
from certune.verify.inequalities import Inequality

_NEGLIGIBLE = 1e-11  # a singular value of a term, relative to its largest
_FULL_SCALING = 6  # the rank up to which a term's scaling is a full matrix
_MOST_CHANNELS = 150  # of all terms together, above which they share one scaling


class Multiplier(NamedTuple):
    F: Matrix
    offsets: Matrix  # by group; none if there is only one
    slacks: Matrix  # by corner, how far the inequality is from failing


Slack = Callable[[int], Expression]  # at a corner
Reader = Callable[[Solution], Multiplier]


def full(program: Program, inequality: Inequality, slack: Slack, groups: list[int]) -> Reader:
    """Every entry of F is an unknown."""
    F = program.matrix(*inequality.residuals.shape[:0:-1])
    return _at_corners(program, inequality, slack, groups, F)


def lean(program: Program, inequality: Inequality, slack: Slack, groups: list[int]) -> Reader:
    """The F that removes the residuals from the form for one middle P, plus a diagonal weight.

    It is exact where every corner takes that P, so little is lost where they differ little.
    """
    middle = program.symmetric(len(inequality.pairs[0][0]))
    change: Expression = sym(inequality.half_change(middle)) + inequality.constant
    lift: Matrix = np.linalg.pinv(inequality.residuals.mean(axis=0))
    rows = lift.shape[1]
    weights = program.matrix(rows, rows, mask=np.eye(rows, dtype=bool))
    return _at_corners(program, inequality, slack, groups, -change @ lift + lift @ weights)


def _at_corners(
    program: Program, inequality: Inequality, slack: Slack, groups: list[int], F: Expression
) -> Reader:
    size = inequality.residuals.shape[2]
    offsets = [program.symmetric(size) for _ in set(groups) if max(groups)]
    if offsets:
        program.positive(sum(offsets[1:], offsets[0]), 1e-9)
    slacks = []
    for corner, residual in enumerate(inequality.residuals):
        own = slack(corner) - sym(F @ residual)
        slacks.append(own - offsets[groups[corner]] if offsets else own)
        program.positive(slacks[-1])
    return lambda solution: Multiplier(
        np.asarray(solution[F], float), symmetric(solution, offsets), symmetric(solution, slacks)
    )


def scaled(program: Program, inequality: Inequality, slack: Slack, groups: list[int]) -> Reader:
    """One LMI with a scaling for each term, for one Lyapunov matrix and a group for each term.

    A term changes the residuals by ``δ U V η`` with ``|δ| ≤ 1``. So ``p = δ V η`` obeys
    ``p'D p ≤ η'V'D V η`` for every D > 0, and the S-procedure needs neither F nor the corners.
    """
    labels, count = np.array(groups), max(groups) + 1
    by_group = [inequality.residuals[labels == group] for group in range(count)]
    center = by_group[0].mean(axis=0)
    terms = [_factors((corners - center) / count) for corners in by_group]
    shared = sum(len(V) for _, V in terms) > _MOST_CHANNELS
    blocks = [_merged(terms)] if shared else terms
    scalings = [_scaling(program, len(V), full=not shared) for _, V in blocks]

    # The unknown vector is η's free part, and then each block's p.
    free, pushed = null_space(center), np.hstack([U for U, _ in blocks])
    signals = np.hstack([free, -np.linalg.pinv(center) @ pushed])
    ends = free.shape[1] + np.cumsum([0, *(len(V) for _, V in blocks)])
    effects = np.split(np.eye(signals.shape[1]), ends)[1:-1]
    bare = slack(0)
    total = signals.T @ bare @ signals
    for (_, V), D, p in zip(blocks, scalings, effects, strict=True):
        total = total + p.T @ D @ p - (V @ signals).T @ D @ (V @ signals)
    program.positive(total)

    def read(solution: Solution) -> Multiplier:
        found = [np.asarray(solution[D], float) for D in scalings]
        if shared:
            found = [found[0][0, 0] * np.eye(len(V)) for _, V in terms]
        room = np.asarray(solution[bare], float)
        F, offsets = _from_scalings(room, center, terms, found)
        half = F @ inequality.residuals
        return Multiplier(F, offsets, room - half - half.mT - offsets[labels])

    return read


def _factors(deviations: Matrix) -> tuple[Matrix, Matrix]:
    """U and V of equal size whose product is the largest of the deviations, which are parallel."""
    largest = deviations[np.abs(deviations).sum(axis=(1, 2)).argmax()]
    left, values, right = np.linalg.svd(largest, full_matrices=False)
    kept = values > _NEGLIGIBLE * max(values[0], 1e-3)
    roots = np.sqrt(values[kept])
    return left[:, kept] * roots, roots[:, None] * right[kept]


def _merged(terms: list[tuple[Matrix, Matrix]]) -> tuple[Matrix, Matrix]:
    """Square U and V with the same ``Σ U U'`` and ``Σ V'V`` as the terms."""
    U, V = np.hstack([U for U, _ in terms]), np.vstack([V for _, V in terms])
    V = np.linalg.qr(V).R
    U = np.linalg.qr(U.T).R.T
    return np.pad(U, ((0, 0), (0, len(V) - U.shape[1]))), V


def _scaling(program: Program, size: int, full: bool) -> Expression:
    is_matrix = full and size <= _FULL_SCALING and size != 1
    D = program.symmetric(size) if is_matrix else program.scalar()
    program.positive(D)
    return D if is_matrix else D * np.eye(size)


def _from_scalings(
    slack: Matrix, center: Matrix, terms: list[tuple[Matrix, Matrix]], scalings: list[Matrix]
) -> tuple[Matrix, Matrix]:
    """F and the offsets, from ``±2 η'F U V η ≤ η'(F U inv(D) U'F' + V'D V) η``."""
    pairs = list(zip(terms, scalings, strict=True))
    effects = np.array([U @ np.linalg.solve(D, U.T) for (U, _), D in pairs])
    causes = np.array([V.T @ D @ V for (_, V), D in pairs])
    reach = effects.sum(axis=0)
    # Residuals that no term reaches need a weight too, and rounding favours a moderate one.
    for floor in (np.trace(reach) or 1.0) * 10.0 ** np.arange(-2, -15, -1):
        F = -np.linalg.solve(reach + floor * np.eye(len(reach)), center).T
        slacks = slack - F @ center - (F @ center).T - len(terms) * (F @ effects @ F.T + causes)
        if np.linalg.eigvalsh(slacks.mean(axis=0))[0] > 0:
            break
    offsets = slacks - slacks.mean(axis=0) / 2
    return F, offsets / 2 + offsets.mT / 2


def symmetric(solution: Solution, matrices: list[Expression]) -> Matrix:
    """The values of symmetric expressions, stacked and symmetric to the last bit."""
    stack = np.array([solution[matrix] for matrix in matrices] or np.zeros((0, 0, 0)))
    return np.asarray(stack / 2 + stack.mT / 2)
