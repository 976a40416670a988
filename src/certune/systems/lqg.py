"""An H2-optimal controller, and its reduction to a lower order."""

import numpy as np

from certune.numerics.arrays import Matrix
from certune.systems.lyapunov import SchurForm, riccati
from certune.systems.system import System


def h2_controller(plant: System, controls: int, measurements: int) -> System:
    """From the last outputs of a continuous plant to its last inputs.

    The other outputs must weigh every control, and the other inputs disturb every measurement.
    Raises LinAlgError if no controller stabilizes the plant.
    """
    A, (Bw, Bu), (Cz, Cy) = (
        plant.A,
        np.hsplit(plant.B, [-controls]),
        np.vsplit(plant.C, [-measurements]),
    )
    (_, Dzu), (Dyw, Dyu) = (np.hsplit(D, [-controls]) for D in np.vsplit(plant.D, [-measurements]))
    F, L = _regulator(A, Bu, Cz, Dzu), _regulator(A.T, Cy.T, Bw.T, Dyw.T).T
    direct = np.zeros((controls, measurements))
    return System.of(A + Bu @ F + L @ (Cy + Dyu @ F), -L, F, direct, False)


def _regulator(A: Matrix, B: Matrix, C: Matrix, D: Matrix) -> Matrix:
    """The state feedback that minimizes the energy of ``C x + D u``."""
    inverse = np.linalg.inv(D.T @ D)
    offset = -inverse @ D.T @ C
    rest = C + D @ offset
    P = riccati(A + B @ offset, -B @ inverse @ B.T, rest.T @ rest)
    return np.asarray(offset - inverse @ B.T @ P)


def reduced(controller: System, plant: System, order: int) -> System:
    """At most `order` states: those that matter most in the closed loop, by balancing the
    controller's part of its Gramians. The result need not stabilize the plant."""
    loop, own = plant.closed_by(controller), slice(plant.order, None)
    schur = SchurForm(loop.A)
    reached = _root(schur.controllability(loop.B @ loop.B.T)[own, own])
    seen = _root(schur.observability(loop.C.T @ loop.C)[own, own])
    left, sizes, right = np.linalg.svd(seen.T @ reached)
    kept = min(order, int(np.count_nonzero(sizes > 1e-9 * sizes[0])))
    into = (seen @ left[:, :kept] / np.sqrt(sizes[:kept])).T
    back = reached @ right[:kept].T / np.sqrt(sizes[:kept])
    A, B, C = into @ controller.A @ back, into @ controller.B, controller.C @ back
    return System.of(A, B, C, controller.D, False)


def _root(gramian: Matrix) -> Matrix:
    sizes, vectors = np.linalg.eigh(gramian)
    return np.asarray(vectors * np.sqrt(np.maximum(sizes, 0)))
