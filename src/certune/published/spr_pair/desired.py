"""A central matrix from desired poles, or from a desired eigenstructure."""

from collections import Counter

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from certune.errors import InputError
from certune.model.inputs import listed, number, shown
from certune.numerics.arrays import Matrix
from certune.published.spr_pair.channel import Channel, ScaledChannel, speed_of
from certune.published.spr_pair.iteration import floor_under
from certune.published.spr_pair.steps import CentralMatrices, GainStep, find_gain
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.lyapunov import balanced
from certune.runtime import Run
from certune.systems.lyapunov import SchurForm

Complex = NDArray[np.complex128]


def read_poles(given: object) -> Complex:
    poles = [_complex(pole, "poles") for pole in listed(given)]
    if not poles or max(pole.real for pole in poles) >= 0:
        raise InputError(f"poles is {shown(given)}. List poles with negative real parts.")
    if Counter(poles) != Counter(pole.conjugate() for pole in poles):
        raise InputError("poles has a complex pole without its conjugate. List both.")
    return np.array(poles)


def read_eigenvectors(given: object, poles: Complex) -> Complex:
    rows = [[_complex(entry, "eigenvectors") for entry in listed(row)] for row in listed(given)]
    size = len(poles)
    if [len(row) for row in rows] != [size] * size:
        raise InputError(f"eigenvectors is not {size}×{size}. Give one column for each pole.")
    V = np.array(rows)
    sizes = np.abs(V).max(axis=1, keepdims=True)  # the units of the states must not matter
    unitless = V / np.where(sizes > 0, sizes, 1)
    if np.linalg.matrix_rank(unitless) < size:
        raise InputError("eigenvectors is singular. Give independent columns.")
    M = unitless * poles @ np.linalg.inv(unitless)
    if np.abs(M.imag).max() > 1e-6 * np.abs(M).max():
        raise InputError("eigenvectors gives a complex M. Give conjugate poles conjugate columns.")
    return V


def _complex(value: object, key: str) -> complex:
    """A number, or text like "-1+2j", since a problem file has no complex numbers."""
    if isinstance(value, str) and value.strip().endswith(("j", "i")):
        try:
            value = complex(value.replace(" ", "")[:-1] + "j")
        except ValueError:
            raise InputError(f'{key} holds {shown(value)}. Write it like "-1+2j".') from None
    if isinstance(value, complex | np.complexfloating):
        return complex(number(value.real, key), number(value.imag, key))
    return complex(number(value, key))


def pair_with_desired(
    channels: list[Channel], poles: Complex, V: Complex | None, allowed: GainSet, run: Run
) -> GainStep | None:
    """Theorem 1 for ``M = V diag(poles) V⁻¹``. It holds if the value is below 0."""
    no_gain = allowed.zero()
    scale = balanced(channels[0].plants[0], no_gain, discrete=False)[1]
    M = central_matrix(poles, None if V is None else scale[:, None] * V)
    lyapunov = SchurForm(M).observability(np.eye(len(M))) * np.outer(scale, scale)
    try:
        scaled = [ScaledChannel.of(channel, lyapunov, speed_of(M), 0.0) for channel in channels]
    except np.linalg.LinAlgError:
        return None
    T = scaled[0].root / scale
    M = T @ M @ np.linalg.inv(T) / scaled[0].unit
    centres = [CentralMatrices(each, [M], [np.eye(len(M))], [M]) for each in scaled]
    return find_gain(centres, [], no_gain, floor_under(scaled[0], 0.0), allowed, run)


def central_matrix(poles: Complex, V: Complex | None) -> Matrix:
    """``V diag(poles) V⁻¹`` or, without V, the real form of ``diag(poles)``."""
    if V is not None:
        return np.asarray((V * poles @ np.linalg.inv(V)).real)
    blocks = [
        [[pole.real, pole.imag], [-pole.imag, pole.real]] if pole.imag else [[pole.real]]
        for pole in poles
        if pole.imag >= 0
    ]
    return np.asarray(scipy.linalg.block_diag(*blocks))
