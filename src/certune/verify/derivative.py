"""An ideal derivative stands for one behind a filter that is fast enough, so that must be stable.

Behind a filter ε, the derivative d obeys ``ε d' = M d − d`` while the other states stand still,
where M leads from d through the loop back to what it differentiates. So the filters add poles near
the eigenvalues of ``(M − I)/ε``, and those of ``R = (I − M)⁻¹`` must lie in the right half-plane.
"""

from dataclasses import replace

import numpy as np

from certune import limits
from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Matrix, reachable
from certune.verify.ball import Ball, is_positive_definite, solve
from certune.verify.elimination import corners
from certune.verify.rejection import demand

_MOST_CELLS = 2000


def check_derivatives(loop: ExactLoop) -> None:
    """Raise a `Rejection` unless fast filters keep this stable loop stable on its whole set."""
    if not loop.derivatives:
        return
    links = np.asarray(loop.coefficients.any(axis=(0, 1)))
    defined, start = links[:, loop.free :], np.isin(np.arange(len(links)), loop.derivatives)
    downstream, upstream = reachable(defined, start), reachable(defined.T, start)
    inside = downstream & upstream
    if (defined[np.ix_(start, inside)].sum(axis=1) <= 1).all():
        return  # M is zero
    # With one derivative, the small gain that a neutral loop or a Δ is proved with covers filters.
    channels = links[upstream, loop.order :][:, : loop.free - loop.order].any()
    demand(
        start.sum() == 1 or not channels,
        "several ideal derivatives feel a delay or an uncertain block at once",
    )
    N = loop.coefficients[:, :, inside][..., loop.free :][..., inside]
    used = N.any(axis=(0, 2, 3))
    remainders = loop.remainders[:, used][:, :, inside][..., loop.free :][..., inside]
    part = replace(loop, coefficients=N[:, used], remainders=remainders, powers=loop.powers[used])
    pick, axes = np.eye(inside.sum())[:, start[inside]], np.flatnonzero(part.degrees).tolist()
    pending = [(cell, 0) for cell in loop.set.cells()]
    for _ in range(_MOST_CELLS + len(pending)):
        cell, depth = pending.pop()
        if not _is_positive(corners(part, cell), pick):
            cuts = [(axis,) for axis in axes] + _longest_edge(cell, loop.set.models)
            demand(bool(cuts) and depth < limits.CELL_DEPTH, _UNSTABLE)
            pending += [(half, depth + 1) for half in cell.halves(cuts[depth % len(cuts)])]
        if not pending:
            return
    demand(False, _UNSTABLE)


_UNSTABLE = "the loop is not shown to be stable with a fast filter on the ideal derivative"


def _is_positive(stack: Ball, pick: Matrix) -> bool:
    """Whether one Lyapunov matrix puts the eigenvalues of every R between the corners there."""
    from scipy.linalg import solve_continuous_lyapunov  # late, to keep the command's start quick

    mean = stack.mid.mean(axis=0)
    try:
        R = -(pick.T @ solve(Ball(mean, (stack - mean).magnitude.max(axis=0)), Ball.of(pick)))
        P = solve_continuous_lyapunov(R.mid.T, np.eye(len(R.mid)))
    except (np.linalg.LinAlgError, ValueError):
        return False
    P = Ball.of((P + P.T) / 2)
    return is_positive_definite(P) and is_positive_definite(P @ R + R.T @ P)


def _longest_edge(cell: Cell, models: int) -> list[tuple[int, ...]]:
    weights = cell.weights(models)
    lengths = np.linalg.norm(weights[:, None] - weights, axis=2)
    return [tuple(np.argwhere(lengths == lengths.max())[0].tolist())] * (len(weights) > 1)
