"""Lyapunov and Riccati equations."""

import math

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from certune.numerics.arrays import Matrix
from certune.numerics.regions import Poles
from certune.systems.system import System

_BLOCK = 48  # states above which a Sylvester equation is split, so that products do the work


class SchurForm:
    """Solves Lyapunov equations of one matrix (Bartels and Stewart, 1972), factoring it once."""

    def __init__(self, A: Matrix, discrete: bool = False) -> None:
        if not math.isfinite(A.sum()):
            raise np.linalg.LinAlgError("The matrix is not finite.")
        self._triangle, _, real, imaginary, self._basis, _, info = lapack.dgees(lambda *_: 0, A)
        if info:
            raise np.linalg.LinAlgError("The Schur form did not converge.")
        self.poles: Poles = real + 1j * imaginary
        self._right = self._left = self._basis
        if discrete:  # the bilinear transform keeps the solution and the triangular form
            identity = np.eye(len(A))
            inverse = np.linalg.inv(self._triangle + identity)
            self._triangle = inverse.dot(self._triangle - identity)
            self._right, self._left = (2**0.5 * self._basis.dot(m) for m in (inverse, inverse.T))

    def observability(self, weight: Matrix) -> Matrix:
        """X with ``A'X + X A + weight = 0``, or ``A'X A − X + weight = 0``."""
        weight = self._right.T.dot(weight).dot(self._right)
        return self._restored(_sylvester(self._triangle, self._triangle, weight))

    def controllability(self, weight: Matrix) -> Matrix:
        """The same for the transpose of A."""
        weight = self._left.T.dot(weight).dot(self._left)
        triangle = self._triangle.T[::-1, ::-1]  # in reverse order, this is a Schur form too
        return self._restored(_sylvester(triangle, triangle, weight[::-1, ::-1])[::-1, ::-1])

    def _restored(self, negated: Matrix) -> Matrix:
        X = self._basis.dot(negated).dot(self._basis.T)
        return np.asarray((X + X.T) * -0.5)


def _sylvester(S: Matrix, T: Matrix, C: Matrix) -> Matrix:
    """X with ``S'X + X T = C``, for real Schur forms S and T (Jonsson and Kågström, 2002)."""
    if len(S) < len(T) > _BLOCK:
        return _sylvester(T, S, C.T).T
    if len(S) <= _BLOCK:
        X, scale, _ = lapack.dtrsyl(S, T, C, "T")
        return np.asarray(X if scale == 1 else X / scale)
    half = len(S) // 2
    half += S[half, half - 1] != 0  # keeps a complex pair together
    upper = _sylvester(S[:half, :half], T, C[:half])
    lower = _sylvester(S[half:, half:], T, C[half:] - S[:half, half:].T @ upper)
    return np.vstack([upper, lower])


def as_continuous(system: System) -> System:
    """The bilinear transform that keeps Gramians, the peak gain and every Lyapunov matrix."""
    if not system.discrete:
        return system
    A, B, C, D = system.A, system.B, system.C, system.D
    inverse = np.linalg.inv(A + np.eye(len(A)))
    rate = inverse @ (A - np.eye(len(A)))
    return System.of(rate, 2**0.5 * inverse @ B, 2**0.5 * C @ inverse, D - C @ inverse @ B, False)


def as_discrete(system: System) -> System:
    """The inverse of `as_continuous`."""
    A, B, C, D = system.A, system.B, system.C, system.D
    inverse = np.linalg.inv(np.eye(len(A)) - A)
    step = inverse @ (np.eye(len(A)) + A)
    return System.of(step, 2**0.5 * inverse @ B, 2**0.5 * C @ inverse, D + C @ inverse @ B, True)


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
