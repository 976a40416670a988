"""Grow an ellipsoid's volume. This goes beyond the paper, which stops at the first one found."""

from collections.abc import Iterator

import numpy as np

from certune.lmi import STAR, block, trace
from certune.methods.published.ellipsoid.demands import Demands
from certune.methods.published.ellipsoid.separator import Frame, Separator
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.runtime import Run

_REACH = 10.0
_LEAST_GROWTH = 1e-3  # of the volume, for each entry of the gain


def ceiling(demands: Demands, frame: Frame) -> Ellipsoid:
    """A ball to grow in, since the gains that meet the demands are often unbounded.

    In scaled signals, its radius is ten times the larger of 1 and the first centre.
    """
    units = Frame.about(frame.gain, demands)
    rows, columns = np.linalg.inv(units.U), np.linalg.inv(units.V)
    center = np.linalg.norm(rows @ frame.gain @ columns, 2)
    longest_axis = np.linalg.norm(rows @ frame.U, 2) * np.linalg.norm(frame.V @ columns, 2)
    return units.ellipsoid(float(max(_REACH, _REACH * center, 2 * longest_axis)) ** 2)


def grow(demands: Demands, frame: Frame, outer: Ellipsoid | None, run: Run) -> Iterator[Frame]:
    """Ever larger ellipsoids, until a step adds next to nothing."""
    while larger := _larger(demands, frame, outer, run):
        growth = _log_volume(larger) - _log_volume(frame)
        if growth > 0:
            yield (frame := larger)
        if not growth > _LEAST_GROWTH * demands.mask.size:
            return


def _larger(demands: Demands, frame: Frame, outer: Ellipsoid | None, run: Run) -> Frame | None:
    """Maximize a lower bound on ``m log det R − p log det Z`` that is exact at the last ellipsoid.

    There R and Z are 1. The bound follows from ``R ≥ −X`` and ``log det M ≤ trace(M − 1)``.
    """
    separator = Separator(demands, frame, least_P=1e-3)
    program, X, Z = separator.program, separator.X, separator.Z
    m, p = demands.mask.shape
    inverse_R = program.symmetric(p)
    program.positive(block([[inverse_R, np.eye(p)], [STAR, -X]]))
    program.negative(separator.shortfall(np.zeros((p, p))))
    program.positive(Z, 1e-3)
    if outer:
        separator.keep_inside(outer)
    solution = program.minimize(
        m * trace(inverse_R) + p * trace(Z), run.solver, 1e-4, run.clock.expired
    )
    return separator.fitted(solution) if solution.ok else None


def _log_volume(frame: Frame) -> float:
    U, V = frame.U, frame.V
    return float(len(V) * np.linalg.slogdet(U).logabsdet + len(U) * np.linalg.slogdet(V).logabsdet)
