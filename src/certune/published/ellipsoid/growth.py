"""Grow an ellipsoid's volume. This goes beyond the paper, which stops at the first one found."""

from collections.abc import Iterator

import numpy as np

from certune.lmi import STAR, block, trace
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.published.ellipsoid.requirements import Requirements
from certune.published.ellipsoid.separator import Centering, Separator
from certune.runtime import Run

_REACH = 10.0
_LEAST_GROWTH = 1e-3  # of the volume, for each entry of the gain


def bounding_ball(requirements: Requirements, centering: Centering) -> Ellipsoid:
    """A ball to grow in, since the gains that meet the requirements are often unbounded.

    In scaled signals, its radius is ten times the larger of 1 and the first centre.
    """
    units = Centering.about(centering.gain, requirements)
    rows, columns = np.linalg.inv(units.U), np.linalg.inv(units.V)
    center = np.linalg.norm(rows @ centering.gain @ columns, 2)
    longest_axis = np.linalg.norm(rows @ centering.U, 2) * np.linalg.norm(centering.V @ columns, 2)
    return units.ellipsoid(float(max(_REACH, _REACH * center, 2 * longest_axis)) ** 2)


def grow(
    requirements: Requirements, centering: Centering, outer: Ellipsoid | None, run: Run
) -> Iterator[Centering]:
    """Ever larger ellipsoids, until a step adds next to nothing."""
    while larger := _larger(requirements, centering, outer, run):
        growth = _log_volume(larger) - _log_volume(centering)
        if growth > 0:
            yield (centering := larger)
        if not growth > _LEAST_GROWTH * requirements.mask.size:
            return


def _larger(
    requirements: Requirements, centering: Centering, outer: Ellipsoid | None, run: Run
) -> Centering | None:
    """Maximize a lower bound on ``m log det R − p log det Z`` that is exact at the last ellipsoid.

    There R and Z are 1. The bound follows from ``R ≥ −X`` and ``log det M ≤ trace(M − 1)``.
    """
    separator = Separator(requirements, centering, least_P=1e-3)
    program, X, Z = separator.program, separator.X, separator.Z
    m, p = requirements.mask.shape
    inverse_R = program.symmetric(p)
    program.positive(block([[inverse_R, np.eye(p)], [STAR, -X]]))
    program.negative(separator.error_inequality(np.zeros((p, p))))
    program.positive(Z, 1e-3)
    if outer:
        separator.keep_inside(outer)
    solution = program.minimize(m * trace(inverse_R) + p * trace(Z), run.solver, 1e-4, run.clock)
    return separator.fitted(solution) if solution.ok else None


def _log_volume(centering: Centering) -> float:
    U, V = centering.U, centering.V
    return float(len(V) * np.linalg.slogdet(U).logabsdet + len(U) * np.linalg.slogdet(V).logabsdet)
