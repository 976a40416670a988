"""Poles, the H∞ norm and the H2 energy of a system, each with its exact gradient.

A gradient has the layout of `System.matrix`. Where a measure has a kink it is the gradient of one
active piece, which is what BFGS needs. It is computed only when asked for.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import ctrlsys
import numpy as np
from scipy.linalg import lapack

from certune.numerics.arrays import Matrix
from certune.numerics.lyapunov import SchurForm, as_continuous, bounded_real_terms
from certune.numerics.regions import Poles, Region
from certune.numerics.system import System

# In ctrlsys 1.1.1, AB13DD overruns its workspace from about 128 inputs and as many outputs.
_WIDEST_FOR_SLICOT = 40


class Measured(NamedTuple):
    value: float
    gradient: Callable[[], Matrix]
    frequency: float | None = None  # of a peak; per sample in discrete time


def _no_gradient() -> Matrix:
    raise np.linalg.LinAlgError("An infinite value has no gradient.")


INFINITE = Measured(math.inf, _no_gradient)


def poles_of(A: Matrix) -> Poles:
    """`numpy.linalg.eigvals` without its overhead, which dominates at small sizes."""
    if not len(A):
        return np.zeros(0, dtype=complex)
    if not math.isfinite(A.sum()):
        raise np.linalg.LinAlgError("The matrix is not finite.")
    real, imaginary, _, _, info = lapack.dgeev(A, compute_vl=0, compute_vr=0)
    if info:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return np.asarray(real + 1j * imaginary)


def instability(poles: Poles, discrete: bool) -> float:
    """How far the worst pole is beyond the edge of stability."""
    return float(np.abs(poles).max() - 1 if discrete else poles.real.max())


def pole_excess(system: System, regions: Sequence[Region], softness: float = 0.0) -> Measured:
    """The largest distance of a pole outside the regions.

    A positive `softness` blends all poles within about that distance of the worst (log-sum-exp).
    The blend is smooth where poles meet, while the maximum has an infinite slope there.
    """
    poles = poles_of(system.A)
    distances = np.array([region.distance(poles) for region in regions])
    value = _blend(distances, softness)[0] if softness else float(distances.max())

    def gradient() -> Matrix:
        real, imaginary, left, right, _ = lapack.dgeev(system.A)
        poles = real + 1j * imaginary
        shares = _blend(np.array([region.distance(poles) for region in regions]), softness)[1]
        result = np.zeros_like(system.matrix)
        for which, index in zip(*np.nonzero(shares > 1e-9), strict=True):
            first = index - (imaginary[index] < 0)  # a conjugate pole has the same gradient
            u, v = left[:, first], right[:, first]
            if imaginary[index]:
                u, v = u + 1j * left[:, first + 1], v + 1j * right[:, first + 1]
            factor = np.conj(regions[which].normal(poles[first])) / np.vdot(u, v)
            slope = np.outer(shares[which, index] * factor * u.conj(), v).real
            result[: system.order, : system.order] += slope
        return result

    return Measured(value, gradient)


def _blend(distances: Matrix, softness: float) -> tuple[float, Matrix]:
    """The soft maximum, and its derivative in each distance."""
    worst = distances.argmax()
    largest = float(distances.flat[worst])
    if not softness:
        shares = np.zeros(distances.shape)
        shares.flat[worst] = 1
        return largest, shares
    shares = np.exp((distances - largest) / softness)
    return largest + softness * math.log(shares.sum()), shares / shares.sum()


def gain_at(system: System, frequency: float) -> Measured:
    """The largest singular value at one frequency."""
    order, B, C = system.order, system.B, system.C
    if math.isinf(frequency):
        factors, pivots, states = None, None, np.zeros(B.shape, dtype=complex)
    else:
        shifted = np.negative(system.A, dtype=complex)
        shifted.flat[:: order + 1] += system.point_at(frequency)
        factors, pivots, states, info = lapack.zgesv(shifted, B)
        if info:
            return INFINITE
    left, values, right, info = lapack.zgesdd(C @ states + system.D, full_matrices=0)
    if info or not math.isfinite(values[0]):
        return INFINITE

    def gradient() -> Matrix:
        u, v = left[:, 0].conj(), right[0].conj()
        costate = (
            np.zeros(order) if factors is None else lapack.zgetrs(factors, pivots, u @ C, 1)[0]
        )
        return np.asarray(
            (np.concatenate([costate, u])[:, None] * np.concatenate([states @ v, v])).real
        )

    return Measured(float(values[0]), gradient, frequency)


def peak_gain(system: System, hint: float = 0.0, tolerance: float = 1e-9) -> Measured:
    """The H∞ norm of a system that is known to be stable: SLICOT's AB13DD gives the L∞ norm.

    `hint` is a frequency near which the peak may be.
    """
    outputs, inputs = system.D.shape
    if min(outputs, inputs) > _WIDEST_FOR_SLICOT:
        return _peak_by_level_sets(system, hint, tolerance)
    start = np.array([1.0, 0.0] if math.isinf(hint) else [hint, 1.0])
    A, B, C, D = (part.copy("F") for part in (system.A, system.B, system.C, system.D))
    (gain, finite), (frequency, scale), info = ctrlsys.ab13dd(
        "D" if system.discrete else "C", "I", "S", "D" if D.any() else "Z",
        system.order, inputs, outputs, start, A, A, B, C, D, tolerance,
    )  # fmt: skip
    if info or not finite or math.isnan(gain + frequency):
        return INFINITE
    peak = abs(float(frequency / scale)) if scale else math.inf
    return Measured(float(gain / finite), lambda: gain_at(system, peak).gradient(), peak)


def _peak_by_level_sets(system: System, hint: float, tolerance: float) -> Measured:
    """AB13DD's own method (Bruinsma and Steinbuch, 1990), with an unstructured eigensolver."""
    continuous = as_continuous(system)
    poles = poles_of(continuous.A)
    resonance = abs(max(poles, key=lambda pole: abs(pole.imag / pole.real / pole)))
    trials = [0.0, resonance, math.inf]
    best = gain_at(system, hint)
    while trials:
        frequencies = 2 * np.arctan(trials) if system.discrete else trials
        found = max((gain_at(system, each) for each in frequencies), key=lambda gain: gain.value)
        if found.value <= best.value and trials[-1] < math.inf:
            break
        best = max(best, found, key=lambda gain: gain.value)
        if not 0 < best.value < math.inf:
            break
        # Singular values cross the level where the Hamiltonian has imaginary eigenvalues.
        A, G, Q = bounded_real_terms(continuous, best.value * (1 + tolerance))
        roots = poles_of(np.block([[A, G], [-Q, -A.T]]))
        crossings = np.sort(roots.imag[(roots.imag > 0) & (np.abs(roots.real) < 1e-4 * roots.imag)])
        trials = list(np.sqrt(crossings[:-1] * crossings[1:]))
    return best


def energy(system: System) -> Measured:
    """The squared H2 norm, infinite if the system is unstable. Continuous time ignores D."""
    A, B, C, D = system.A, system.B, system.C, system.D
    schur = SchurForm(A, system.discrete)
    if instability(schur.poles, system.discrete) >= 0:
        return INFINITE
    observability = schur.observability(C.T @ C)
    value = float(np.vdot(B, observability @ B) + system.discrete * np.vdot(D, D))

    def gradient() -> Matrix:
        controllability = schur.controllability(B @ B.T)
        in_A = observability @ A if system.discrete else observability
        rows = (
            [in_A @ controllability, observability @ B],
            [C @ controllability, system.discrete * D],
        )
        return 2 * np.vstack([np.hstack(row) for row in rows])

    return Measured(value, gradient) if value >= 0 else INFINITE


def h2_norm(system: System) -> Measured:
    squared = energy(system)
    norm = math.sqrt(squared.value)
    return Measured(norm, lambda: squared.gradient() / (2 * norm or 1))
