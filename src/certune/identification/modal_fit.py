"""Fit a state-space model in modal form to a measured matrix of responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from certune.identification.transfer_fit import Points, criterion, excess_delay
from certune.identification.vector_fit import fitted_poles, partial_fractions, weighted_fit
from certune.identification.weight import rounded
from certune.numerics.arrays import ComplexMatrix, Matrix

_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 22, 30)  # of the common denominator
_MOST_STATES = 32  # more make a proof slow, and the weight covers what is left out


@dataclass(frozen=True, eq=False)
class ModalFit:
    """``C (s I − A)⁻¹ B exp(−delay s)``, and its weighted error."""

    A: Matrix
    B: Matrix
    C: Matrix
    delay: float
    error: float

    def response(self, frequencies: Matrix) -> ComplexMatrix:
        s = 1j * frequencies[:, None, None]
        states = np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B[None] + 0j)
        return np.asarray(self.C @ states * np.exp(-s * self.delay))


class _Mode(NamedTuple):
    """One direction of a pole's residue. `share` is how much of the weighted response it is."""

    share: float
    A: Matrix
    B: Matrix


def fit_modes(points: Points, integrators: Sequence[int], states: int | None) -> ModalFit:
    """`integrators` counts those of each output. `states` is their most, beside the integrators.

    The values and the weights have the axes frequency, output and input.
    """
    frequencies, values, weights = points
    s, (_, outputs, inputs) = 1j * frequencies, values.shape
    lifted = s[:, None, None] ** np.array(integrators)[:, None]
    values, weights = values * lifted, weights / np.abs(lifted)
    rows, row_weights = (each.reshape(len(s), -1).T for each in (values, weights))
    strongest = np.argsort(-np.median(np.abs(rows) * row_weights, axis=1))[: min(outputs, inputs)]
    estimate = min(excess_delay(Points(frequencies, rows[k], row_weights[k])) for k in strongest)
    fits: list[tuple[float, ModalFit]] = []
    delays = {0.0, rounded(estimate / 2), rounded(estimate)}
    for order in (n for n in _ORDERS if n <= min(states or n, max(len(s) / 2, 1))):
        found = {
            delay: fitted_poles(s, rows * np.exp(s * delay), row_weights, order, direct=False)
            for delay in sorted(delays)
        }
        delay = min(found, key=lambda each: found[each][1])
        advanced = Points(frequencies, values * np.exp(s * delay)[:, None, None], weights)
        modes = _modes(advanced, found[delay][0])
        sizes = np.cumsum([len(mode.A) for mode in modes])
        counts = np.flatnonzero(sizes <= max(states or _MOST_STATES, sizes[0])) + 1
        for count in counts[-1:] if states else counts[counts >= min(order // 2, counts[-1])]:
            fit = _with_modes(advanced, modes[:count], delay)
            fits.append((criterion(fit.error, 2 * len(fit.A), len(s)), fit))
    return _integrated(min(fits, key=lambda pair: pair[0])[1], integrators)


def _modes(points: Points, poles: ComplexMatrix) -> list[_Mode]:
    """The singular directions of each pole's residue, the largest share first."""
    frequencies, values, weights = points
    s, shape = 1j * frequencies, values.shape[1:]
    fractions = partial_fractions(poles, s)
    entries = [
        weighted_fit(fractions, values[:, i, j], weights[:, i, j])[0] for i, j in np.ndindex(shape)
    ]
    parts = iter(np.array(entries).T.reshape(-1, *shape))
    rows, columns = scales(1 / weights)
    modes = []
    for pole in poles:
        residue = next(parts) + 1j * next(parts) if pole.imag else next(parts)
        left, sizes, right = np.linalg.svd(residue / np.outer(rows, columns), full_matrices=False)
        for y, size, u in zip(left.T * rows, sizes, right * columns, strict=True):
            part = size * np.outer(y, u) / (s - pole)[:, None, None]
            A, B = (
                np.array([[pole.real, -pole.imag], [pole.imag, pole.real]]),
                np.array([u.real, u.imag]),
            )
            order = 2 if pole.imag else 1
            B = B[:order] * abs(pole) / np.abs(u).max()
            modes.append(_Mode(float(np.linalg.norm(part * weights)), A[:order, :order], B))
    return sorted(modes, key=lambda mode: -mode.share)


def scales(sizes: Matrix) -> tuple[Matrix, Matrix]:
    """Units for the outputs and the inputs, in which these magnitudes are alike."""
    typical = np.median(sizes, axis=0)
    rows = typical.max(axis=1)
    return rows, (typical / rows[:, None]).max(axis=0)


def _with_modes(points: Points, modes: Sequence[_Mode], delay: float) -> ModalFit:
    """With the C that fits best. The points are without the delay."""
    frequencies, values, weights = points
    digits = np.vectorize(lambda value: rounded(value, digits=6))
    A, B = digits(block_diag(*(m.A for m in modes))), digits(np.vstack([m.B for m in modes]))
    s = 1j * frequencies[:, None, None]
    blocks = [np.linalg.solve(s * np.eye(len(m.A)) - m.A, m.B[None] + 0j) for m in modes]
    states = np.concatenate(blocks, axis=1).transpose(1, 0, 2).reshape(len(A), -1)
    fits = [
        weighted_fit(states, values[:, output].ravel(), weights[:, output].ravel())
        for output in range(values.shape[1])
    ]
    error = float(np.sqrt(2 * np.mean([errors**2 for _, errors in fits])))
    return ModalFit(A, B, digits([row for row, _ in fits]), delay, error)


def _integrated(fit: ModalFit, integrators: Sequence[int]) -> ModalFit:
    A, B, C = fit.A, fit.B, fit.C
    for output in np.repeat(np.arange(len(C)), integrators):
        A, B, C = (
            np.pad(np.vstack([A, C[output]]), ((0, 0), (0, 1))),
            np.pad(B, ((0, 1), (0, 0))),
            np.pad(C, ((0, 0), (0, 1))),
        )
        C[output] = np.eye(len(A))[-1]
    return ModalFit(A, B, C, fit.delay, fit.error)
