"""Coordinates in which a system's numbers are of comparable size."""

import numpy as np
from scipy.linalg import lapack, schur

from certune.numerics.arrays import Matrix
from certune.systems.lyapunov import SchurForm
from certune.systems.system import System

_TINY = 1e-280
_NOISE = 1e-16  # of a Schur form, relative to its largest entry


def diagonal_balance(system: System) -> Matrix:
    """Powers of two s such that the states ``s · x`` have rows and columns of like size."""
    order = system.order
    sizes = np.zeros((order + 1, order + 1))
    sizes[:order, :order] = np.abs(system.A - system.discrete * np.eye(order))
    scale = _balance(sizes[:order, :order])
    # Inputs and outputs, as one more node, tie down the states that A alone leaves free.
    speed = (scale[:, None] * sizes[:order, :order] / scale).max(initial=0) or 1.0
    pushed, seen = np.abs(system.B).sum(axis=1), np.abs(system.C).sum(axis=0)
    through = (pushed * scale).max(initial=0) * (seen / scale).max(initial=0)
    if not through > 0:
        return scale
    sizes[:order, order], sizes[order, :order] = pushed * speed**2 / through, seen
    return _balance(sizes)[:order]


def schur_balance(system: System, factor: float) -> Matrix | None:
    """States in which A is smaller by `factor` than diagonal scaling makes it, or None.

    A dense, ill-conditioned change of states inflates A. In its Schur form the excess is all above
    the diagonal, where scaling removes it. The system should be diagonally balanced already.
    """
    shifted = system.A - system.discrete * np.eye(system.order)
    triangle, basis = schur(shifted)
    scale = _balance(np.abs(triangle) + _NOISE * np.abs(triangle).max(initial=0))
    if factor * np.abs(scale[:, None] * triangle / scale).sum() >= np.abs(triangle).sum():
        return None
    return np.asarray(scale[:, None] * basis.T)


def _balance(matrix: Matrix) -> Matrix:
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("The matrix is not finite.")
    return np.asarray(1 / lapack.dgebal(matrix, scale=1, permute=0)[3])


def transformed(system: System, states: Matrix) -> System:
    """The system in the states ``states @ x``; a vector stands for its diagonal matrix."""
    matrix, order = system.matrix.copy(), system.order
    if states.ndim == 1:
        matrix[:order] *= states[:, None]
        matrix[:, :order] /= states
    else:
        matrix[:order] = states @ matrix[:order]
        matrix[:, :order] = matrix[:, :order] @ np.linalg.inv(states)
    return system._replace(matrix=matrix)


def floored(square: Matrix, floor: float) -> Matrix:
    """A positive semidefinite matrix made definite by a share of its largest entry."""
    return square + (floor * square.diagonal().max(initial=0) or 1.0) * np.eye(len(square))


def gramian_balance(system: System, floor: float) -> tuple[Matrix, float]:
    """States in which both Gramians are one diagonal matrix, and its largest entry.

    The system is stable and continuous. `floor` lets inputs and outputs reach every state a little,
    which keeps the change of coordinates well conditioned when the model is not minimal.
    """
    schur, B, C = SchurForm(system.A), system.B, system.C
    if schur.poles.real.max() >= 0:
        raise np.linalg.LinAlgError("The system is not stable.")
    controllability = schur.controllability(floored(B @ B.T, floor))
    return balance_pair(controllability, schur.observability(floored(C.T @ C, floor)))


def balance_pair(controllability: Matrix, observability: Matrix) -> tuple[Matrix, float]:
    """The balancing transformation of two Gramians, and their largest Hankel singular value."""
    left, right = _factor(observability), _factor(controllability)
    basis, values, _ = np.linalg.svd(left.T @ right)
    values = np.maximum(values, 1e-14 * values[0] + _TINY)
    return (basis / np.sqrt(values)).T @ left.T, float(values[0])


def _factor(square: Matrix) -> Matrix:
    """L with ``L L'`` close to a matrix that rounding may have left indefinite."""
    scale = np.sqrt(np.abs(square.diagonal()) + _TINY)
    values, vectors = np.linalg.eigh(square / scale[:, None] / scale)
    return np.asarray(scale[:, None] * vectors * np.sqrt(np.maximum(values, 1e-14)))


def equilibrate(symmetric: Matrix) -> Matrix:
    """d such that each row of ``d[:, None] * symmetric * d`` has a largest entry near 1 (Ruiz)."""
    sizes = np.abs(symmetric)
    diagonal = sizes.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, sizes.max(initial=0) or 1))
    for _ in range(8):
        largest = scale * (sizes * scale).max(axis=1, initial=0)
        scale /= np.sqrt(np.where(largest > 0, largest, 1))
    return np.asarray(scale)
