"""A stable rational system that has a given response at one frequency, and no higher gain."""

import math

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.systems.system import System

_REAL = 1e-7  # radians within which a number counts as real


def interpolate(value: ComplexMatrix, frequency: float, discrete: bool) -> System:
    """For a matrix of rank one: a real gain between two banks of first-order all-pass filters.

    A real system is real at the ends of the frequency axis, so there each phase is rounded.
    """
    left, sizes, right = np.linalg.svd(value)
    turn = np.exp(1j * np.angle(right[0, np.abs(right[0]).argmax()]))  # saves one filter
    at_end = frequency in (0, math.pi if discrete else math.inf)
    speed = None if at_end else math.tan(frequency / 2) if discrete else frequency
    A1, B1, C1, D1, spread = _bank(right[0] / turn, speed, discrete)
    A2, B2, C2, D2, gather = _bank(left[:, 0] * turn, speed, discrete)
    gain = sizes[0] * np.outer(gather, spread)
    A = np.block([[A1, np.zeros((len(A1), len(A2)))], [B2 @ gain @ C1, A2]])
    B, C = np.vstack([B1, B2 @ gain @ D1]), np.hstack([D2 @ gain @ C1, C2])
    return System.of(A, B, C, D2 @ gain @ D1, discrete)


def _bank(
    entries: ComplexMatrix, speed: float | None, discrete: bool
) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
    """A, B, C, D of filters ``(p − s)/(p + s)``, and real numbers that they turn into the entries.

    In discrete time s is (z − 1)/(z + 1), and `speed` its size.
    """
    lags = -np.angle(entries) % math.pi
    needed = (np.minimum(lags, math.pi - lags) > _REAL) & (np.abs(entries) > 1e-12) & bool(speed)
    p = (speed or 0) / np.tan(lags[needed] / 2)
    numbers = np.abs(entries) * np.where((entries * np.exp(1j * lags * needed)).real < 0, -1, 1)
    direct = np.ones(len(entries))
    if discrete:
        direct[needed] = (p - 1) / (p + 1)
        poles, ports = -direct[needed], 2 * np.sqrt(p) / (p + 1)
    else:
        direct[needed], poles, ports = -1, -p, np.sqrt(2 * p)
    B = ports[:, None] * np.eye(len(entries))[needed]
    return np.diag(poles), B, B.T, np.diag(direct), numbers
