"""A first Lyapunov matrix, from one loop, for the methods that go on to improve it."""

import numpy as np

from certune.numerics.arrays import Matrix
from certune.published.toolkit.vertex import Vertex
from certune.systems.lyapunov import SchurForm, as_continuous, bounded_real
from certune.systems.norms import peak_gain
from certune.systems.scaling import diagonal_balance
from certune.systems.system import System


def balanced(plant: Vertex, gain: Matrix, discrete: bool) -> tuple[Vertex, Matrix]:
    """The plant in states ``scale · x`` that undo a poor choice of units, and that scale."""
    A, B, C, _ = plant.closed(gain)
    inputs, outputs = _unit_rows(np.hstack([B, plant.B]).T).T, _unit_rows(np.vstack([C, plant.C]))
    no_feedthrough = np.zeros((len(outputs), inputs.shape[1]))
    scale = diagonal_balance(System.of(A, inputs, outputs, no_feedthrough, discrete))
    return plant.in_states(np.diag(scale), np.diag(1 / scale)), scale


def _unit_rows(matrix: Matrix) -> Matrix:
    sizes = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(sizes > 0, sizes, 1))


def lyapunov_matrix(loop: System) -> Matrix:
    """P > 0 for a stable loop. With a channel, ``d(x'P x) + z'z/γ < γ w'w`` near the best γ."""
    order = loop.order
    if not (loop.B.any() and loop.C.any()):
        return SchurForm(loop.A, loop.discrete).observability(np.eye(order))
    # An output that sees every state a little makes P definite.
    C = np.vstack([loop.C, 0.01 * np.abs(loop.C).max() * np.eye(order)])
    D = np.vstack([loop.D, np.zeros((order, loop.B.shape[1]))])
    watched = System.of(loop.A, loop.B, C, D, loop.discrete)
    level = 1.2 * peak_gain(watched).value
    return bounded_real(as_continuous(watched), level, np.zeros((order, order))) / level
