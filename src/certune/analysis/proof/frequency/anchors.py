"""Find the basis that shows an anchor's poles to lie in a region."""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from certune.equations.sets import Cell
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.regions import Disk, SimpleRegion
from certune.results.certificate import Anchor
from certune.verify.frequency.anchor import anchor_dynamics, check_anchor
from certune.verify.rejection import Rejection


def find_anchor(
    loop: Loop, cell: Cell, region: SimpleRegion, pade: tuple[int, ...]
) -> Anchor | None:
    """An anchor that the checker accepts, or None."""
    with suppress(np.linalg.LinAlgError, Rejection), warnings.catch_warnings(action="ignore"):
        for basis in _bases(anchor_dynamics(loop, cell, region, pade).mid, region):
            with suppress(np.linalg.LinAlgError, Rejection):
                check_anchor(loop, cell, region, anchor := Anchor(pade, basis))
                return anchor
    return None


def _bases(A: Matrix, region: SimpleRegion) -> Iterator[ComplexMatrix]:
    """Eigenvectors suit a stiff loop, and a Lyapunov equation one with repeated poles."""
    import scipy.linalg  # late, to keep the command's start quick

    poles, vectors = np.linalg.eig(A)
    if np.any(region.distance(poles.astype(complex)) >= 0):
        return
    yield vectors.astype(complex)
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    T, U = scipy.linalg.schur(A, output="complex")
    identity = np.eye(len(A))
    for weights in (np.diag(-region.distance(T.diagonal())), identity):
        if isinstance(region, Disk):
            moved = (T - region.center * identity) / region.radius
            W = scipy.linalg.solve_discrete_lyapunov(moved, weights)
        else:
            moved = complex(region.across, -region.up) * T - region.edge * identity
            W = scipy.linalg.solve_continuous_lyapunov(moved, -weights)
        with suppress(np.linalg.LinAlgError):
            yield scale[:, None] * U @ np.linalg.cholesky(W)
