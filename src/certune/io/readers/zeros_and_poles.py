"""State-space forms of zeros, poles and gains. Multiplying them out would move the poles."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from certune import limits
from certune.errors import InputError
from certune.numerics.arrays import Matrix

_ROUNDING = 1e-12
Matrices = tuple[Matrix, Matrix, Matrix, Matrix]


class Roots(NamedTuple):
    zeros: NDArray[np.complex128]
    poles: NDArray[np.complex128]
    gain: float


def conjugate_pairs(roots: NDArray[np.number]) -> NDArray[np.complex128]:
    """The roots of a real polynomial, with any asymmetry from rounding taken out."""
    given = np.array(roots, dtype=complex)
    if not np.all(np.abs(given) < limits.LARGEST):
        raise InputError("a zero or a pole is not finite. Save a model with finite ones.")
    is_real = np.abs(given.imag) <= _ROUNDING * np.abs(given)
    upper, lower = (np.sort(side[~is_real & (side.imag > 0)]) for side in (given, given.conj()))
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=_ROUNDING, atol=0):
        raise InputError("its zeros and poles are not in conjugate pairs. Save a real model.")
    return np.concatenate([given[is_real].real, upper, upper.conj()])


def realize_roots(grid: Sequence[Sequence[Roots]], discrete: bool) -> Matrices:
    """A, B, C and D. Equal poles share states along columns or rows, whichever is smaller."""
    for entry in (entry for row in grid for entry in row if entry.gain):
        if len(entry.zeros) > len(entry.poles):
            raise InputError("it has more zeros than poles. Add a fast pole to make it proper.")
    columns = list(zip(*grid, strict=True))
    by_rows, by_columns = (
        sum(_all_poles(line).total() for line in lines) for lines in (grid, columns)
    )
    limits.within_limit(min(by_rows, by_columns), limits.STATES, "states", "Reduce the model.")
    lines = columns if by_columns <= by_rows else grid
    A, B, C, D = zip(*(_column(line, discrete) for line in lines), strict=True)
    a, b, c, d = block_diag(*A), block_diag(*B), np.hstack(C), np.hstack(D)
    return (a, b, c, d) if by_columns <= by_rows else (a.T, c.T, b.T, d.T)


def _all_poles(entries: Sequence[Roots]) -> Counter[complex]:
    return reduce(or_, (Counter(each.poles.tolist()) for each in entries if each.gain), Counter())


def _column(entries: Sequence[Roots], discrete: bool) -> Matrices:
    """One chain of lags from the fastest pole to the slowest, and a row of C for each entry."""
    poles = _all_poles(entries)
    A, scales = _chain(sorted(poles.elements(), key=lambda pole: -abs(pole - discrete)), discrete)
    states = len(scales)
    rows = np.zeros((len(entries), states + 1))
    for row, entry in zip(rows, entries, strict=True):
        if not entry.gain:
            continue
        cancelled = poles - Counter(entry.poles.tolist())
        zeros = [*entry.zeros, *cancelled.elements()]
        # The chain's end is ∏ scales / ∏ (s − pole). Each zero differentiates it once more.
        output = entry.gain * np.eye(states + 1, dtype=complex)[-1]
        for zero, scale in zip(sorted(zeros, key=abs), scales[::-1], strict=False):
            output = (output @ A - zero * output) / scale
        row[:] = output.real / np.prod(scales[: states - len(zeros)])
    return A[1:, 1:], A[1:, :1], rows[:, 1:], rows[:, :1]


def _chain(poles: Sequence[complex], discrete: bool) -> tuple[Matrix, list[float]]:
    """The matrix of the input and the states, each driven by the one before, and those gains."""
    A, scales = np.zeros((len(poles) + 1,) * 2), []
    for pole in (pole for pole in poles if pole.imag >= 0):
        scale = 2.0 ** np.round(np.log2(abs(pole - discrete) or 1.0))
        for _ in range(2 if pole.imag else 1):
            scales.append(float(scale))
            state = len(scales)
            A[state, state - 1 : state + 1] = scale, pole.real
        if pole.imag:
            A[state - 1, state] = -(pole.imag**2) / scale
    return A, scales
