"""Poles, the H∞ norm and the H2 energy of a system, each with its exact gradient.

A gradient has the layout of `System.matrix`. Where a measure has a kink it is the gradient of one
active piece, which is what BFGS needs. It is computed only when asked for.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from certune.numerics.arrays import Matrix
from certune.numerics.regions import Gauge, Poles
from certune.systems import peaks
from certune.systems.loops import OpenLoops
from certune.systems.lyapunov import SchurForm, as_continuous, bounded_real_terms
from certune.systems.system import System

_MOST_LEVELS = 20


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


def pole_excess(system: System, regions: Sequence[Gauge], softness: float = 0.0) -> Measured:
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


def peak_gain(system: System, tolerance: float = 1e-9) -> Measured:
    """The L∞ norm, which is the H∞ norm if the system is stable. The value is attained.

    Two methods cover each other's blind spots. Samples near the poles do not suffer from a stiff
    or nearly singular Hamiltonian. Its level sets (Bruinsma and Steinbuch, 1990) then show any
    higher peak between the samples.
    """
    if not system.order:
        return gain_at(system, 0.0)
    try:
        frequency = _highest_peak(system, tolerance)
    except np.linalg.LinAlgError:
        return INFINITE
    if system.discrete:
        return gain_at(system, 2 * math.atan(frequency))
    return gain_at(system, frequency if frequency < peaks.HIGHEST else math.inf)


def _highest_peak(system: System, tolerance: float) -> float:
    opened = OpenLoops(
        system.matrix[None], system.order, system.discrete, np.zeros((1, 0)), np.zeros((0, 0), bool)
    )
    loops = opened.closed_by()
    # Sums over modes lose digits where the modes' speeds are far apart.
    speeds = np.abs(loops.poles - system.discrete)
    stiff = speeds.max() > 1e4 * speeds.min() and system.order <= 100

    def squared_gain(samples: peaks.Samples) -> Matrix:
        points = samples.points(system.discrete)
        G = loops.system(0).transfer(points) if stiff else loops.transfer(samples.loops, points)
        if not np.isfinite(G).all():
            raise np.linalg.LinAlgError("The frequency response is not finite.")
        return peaks.squared_gains(G)

    near = peaks.frequencies_near(peaks.continuous_poles(loops.poles, system.discrete))
    samples = peaks.Samples.of(near, np.array([[0.0, peaks.HIGHEST]]))
    found = peaks.local_peaks(squared_gain, samples, squared_gain(samples), tolerance)
    for _ in range(_MOST_LEVELS if found.values.any() else 0):
        level = found.values.max() * (1 + 2 * tolerance)
        crossings = _crossings(system, math.sqrt(level))[None]
        new = peaks.Samples.of(crossings, np.sqrt(crossings[:, :-1] * crossings[:, 1:]))
        if not len(new.loops) or not (values := squared_gain(new)).max() > level:
            break
        found = peaks.local_peaks(squared_gain, *peaks.merged(*found[:2], new, values), tolerance)
    return float(found.samples.frequencies[found.values.argmax()])


def _crossings(system: System, level: float) -> Matrix:
    """Sorted frequencies among which are those where a singular value crosses the level."""
    try:
        continuous = as_continuous(system)
        if np.linalg.norm(continuous.D, 2) < 0.9999 * level:
            A, G, Q = bounded_real_terms(continuous, level)
            roots = poles_of(np.block([[A, G], [-Q, -A.T]]))
        else:
            roots = _pencil_roots(continuous, level)
    except np.linalg.LinAlgError:
        return np.zeros(0)
    # Rounding moves roots off the axis, so all that are anywhere near it count.
    return np.sort(
        roots.imag[(np.abs(roots.real) < 0.1 * roots.imag) & (roots.imag < peaks.HIGHEST)]
    )


def _pencil_roots(system: System, level: float) -> Poles:
    """The Hamiltonian's eigenvalues, without the inverse that fails as the level nears ‖D‖."""
    A, B, C, D = system.A, system.B / level**0.5, system.C / level**0.5, system.D / level
    diagonal, (outputs, inputs) = scipy.linalg.block_diag, D.shape
    signals = np.block([[D, -np.eye(outputs)], [-np.eye(inputs), D.T]])
    pencil = np.block([[diagonal(A, -A.T), diagonal(B, -C.T)], [diagonal(C, B.T), signals]])
    return np.asarray(scipy.linalg.eigvals(pencil, diagonal(np.eye(2 * len(A)), 0 * signals)))


def energy(system: System) -> Measured:
    """The squared H2 norm, infinite if the system is unstable. Continuous time ignores D."""
    order, discrete = system.order, system.discrete
    A, B, C, D = system.A, system.B, system.C, system.D
    schur = SchurForm(A, discrete)
    if instability(schur.poles, discrete) >= 0:
        return INFINITE
    observability = schur.observability(C.T.dot(C))
    in_B = observability.dot(B)
    value = float(np.vdot(B, in_B) + np.vdot(D, D) if discrete else np.vdot(B, in_B))

    def gradient() -> Matrix:
        controllability = schur.controllability(B.dot(B.T))
        half = np.empty(system.matrix.shape)
        in_A = observability.dot(A) if discrete else observability
        half[:order, :order], half[:order, order:] = in_A.dot(controllability), in_B
        half[order:, :order], half[order:, order:] = C.dot(controllability), D if discrete else 0
        return 2 * half

    noise = 1e-9 * float(np.vdot(np.abs(B), np.abs(observability).dot(np.abs(B))))
    return Measured(max(value, 0.0), gradient) if value >= -noise else INFINITE


def h2_norm(system: System) -> Measured:
    squared = energy(system)
    norm = math.sqrt(squared.value)
    return Measured(norm, lambda: squared.gradient() / (2 * norm or 1))
