"""The poles and the peak gain of one rational system."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from certune.numerics.arrays import Matrix
from certune.numerics.regions import Poles
from certune.systems import peaks
from certune.systems.loops import OpenLoops
from certune.systems.lyapunov import as_continuous, bounded_real_terms
from certune.systems.system import System

_MOST_LEVELS = 20


class Gain(NamedTuple):
    value: float
    frequency: float | None = None  # per sample in discrete time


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


def gain_at(system: System, frequency: float) -> Gain:
    """The largest singular value at one frequency."""
    try:
        response = system.response(system.point_at(frequency) if frequency < math.inf else math.inf)
        return Gain(float(np.linalg.norm(response, 2)), frequency)
    except np.linalg.LinAlgError:
        return Gain(math.inf)


def peak_gain(system: System, tolerance: float = 1e-9) -> Gain:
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
        return Gain(math.inf)
    if system.discrete:
        return gain_at(system, 2 * math.atan(frequency))
    return gain_at(system, frequency if frequency < peaks.HIGHEST else math.inf)


def _highest_peak(system: System, tolerance: float) -> float:
    loops = OpenLoops.of(system.matrix[None], system.order, system.discrete).closed_by()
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
