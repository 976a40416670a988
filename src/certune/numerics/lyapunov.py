"""Lyapunov and Riccati equations."""

import ctrlsys
import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from certune.numerics.arrays import Matrix
from certune.numerics.regions import Poles
from certune.numerics.system import System


class SchurForm:
    """Solves Lyapunov equations of one matrix by SLICOT's SB03MD, factoring it only once."""

    def __init__(self, A: Matrix, discrete: bool = False) -> None:
        if not np.isfinite(A).all():
            raise np.linalg.LinAlgError("The matrix is not finite.")
        self._triangle, _, real, imaginary, self._basis, _, info = lapack.dgees(lambda *_: 0, A)
        if info:
            raise np.linalg.LinAlgError("The Schur form did not converge.")
        self.poles: Poles = real + 1j * imaginary
        self._domain = "D" if discrete else "C"

    def observability(self, weight: Matrix) -> Matrix:
        """X with ``A'X + X A + weight = 0``, or ``A'X A − X + weight = 0``."""
        return self._solve(self._triangle, self._basis, weight)

    def controllability(self, weight: Matrix) -> Matrix:
        """The same for the transpose of A."""
        # SB03MD's own transposed mode is wrong in discrete time in ctrlsys 1.1.1. In reverse order,
        # the transpose of a Schur form is one too.
        return self._solve(self._triangle.T[::-1, ::-1], self._basis[:, ::-1], weight)

    def _solve(self, triangle: Matrix, basis: Matrix, weight: Matrix) -> Matrix:
        matrices = (matrix.copy("F") for matrix in (triangle, -weight, basis))
        X, _, _, _, _, scale, *_ = ctrlsys.sb03md(
            self._domain, "X", "F", "N", len(weight), *matrices
        )
        return np.asarray((X + X.T) / (2 * scale))


def as_continuous(system: System) -> System:
    """The bilinear transform that keeps Gramians, the peak gain and every Lyapunov matrix."""
    if not system.discrete:
        return system
    A, B, C, D = system.A, system.B, system.C, system.D
    inverse = np.linalg.inv(A + np.eye(len(A)))
    rate = inverse @ (A - np.eye(len(A)))
    return System.of(rate, 2**0.5 * inverse @ B, 2**0.5 * C @ inverse, D - C @ inverse @ B, False)


def bounded_real_terms(system: System, level: float) -> tuple[Matrix, Matrix, Matrix]:
    """The `riccati` equation of the least P with ``d(x'P x)/dt + z'z ≤ level² w'w``."""
    A, B, C, D = system.A, system.B, system.C, system.D
    room = level**2 * np.eye(B.shape[1]) - D.T @ D
    coupling = np.linalg.solve(room, D.T @ C)
    return A + B @ coupling, B @ np.linalg.solve(room, B.T), C.T @ C + C.T @ D @ coupling


def bounded_real(system: System, level: float, extra: Matrix) -> Matrix:
    """That P, with ``x' extra x`` added to the left side."""
    A, G, Q = bounded_real_terms(system, level)
    return riccati(A, G, Q + extra)


def riccati(A: Matrix, G: Matrix, Q: Matrix) -> Matrix:
    """The stabilizing P with ``A'P + P A + P G P + Q = 0``, by Laub's method and Newton's."""
    size = len(A)
    hamiltonian = np.block([[A, G], [-Q, -A.T]])
    if not np.isfinite(hamiltonian).all():
        raise np.linalg.LinAlgError("The Hamiltonian is not finite.")
    balanced, (scale, _) = scipy.linalg.matrix_balance(hamiltonian, permute=False, separate=True)
    _, basis, stable = scipy.linalg.schur(balanced, sort="lhp")
    if stable != size:
        raise np.linalg.LinAlgError("The Hamiltonian has eigenvalues on the imaginary axis.")
    basis = scale[:, None] * basis[:, :size]
    P = np.linalg.solve(basis[:size].T, basis[size:].T)
    P = (P + P.T) / 2
    for _ in range(2):
        half = P @ (A + G @ P / 2)
        P = P + SchurForm(A + G @ P).observability(half + half.T + Q)
    return np.asarray(P)
