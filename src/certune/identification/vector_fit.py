"""Poles for measured responses, by relaxed vector fitting (Gustavsen, 2006)."""

import numpy as np
from scipy.linalg import block_diag

from certune.identification.process_model import regress
from certune.numerics.arrays import ComplexMatrix, Matrix

_ITERATIONS = 8


def real_parts(values: ComplexMatrix) -> Matrix:
    """The real and then the imaginary parts, along the last axis."""
    return np.concatenate([values.real, values.imag], axis=-1)


def modal_form(poles: ComplexMatrix) -> tuple[Matrix, Matrix]:
    """A and b, for poles that list each complex pair once."""
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    return block_diag(*blocks), np.concatenate([[2.0, 0.0] if p.imag else [1.0] for p in poles])


def partial_fractions(poles: ComplexMatrix, s: ComplexMatrix) -> ComplexMatrix:
    """The rows of ``(s I − A)⁻¹ b`` for that form."""
    rows = []
    for pole in poles:
        one, other = 1 / (s - pole), 1 / (s - pole.conjugate())
        rows += [one + other, 1j * (one - other)] if pole.imag else [one]
    return np.array(rows).reshape(-1, len(s))


def fitted_poles(
    s: ComplexMatrix,
    values: ComplexMatrix,
    weights: Matrix,
    order: int,
    *,
    direct: bool = True,
    stable: bool = True,
) -> tuple[ComplexMatrix, float]:
    """Poles that all rows of `values` share, and the weighted root-mean-square error with them.

    Each complex pair is listed once. `direct` allows a feedthrough.
    """
    frequencies, ones = np.sort(s.imag), np.ones((1, len(s)))
    places = np.quantile(frequencies, (np.arange(order // 2) + 0.5) / max(order // 2, 1))
    poles = np.r_[places * (1j - 0.05), [-np.median(frequencies)] * (order % 2)] + 0j

    def numerators(poles: ComplexMatrix) -> ComplexMatrix:
        return np.vstack([partial_fractions(poles, s), *[ones] * direct])

    for _ in range(_ITERATIONS if order else 0):
        above, below = numerators(poles), np.vstack([partial_fractions(poles, s), ones])
        rows = np.vstack([
            np.linalg.qr(real_parts(np.vstack([above, -row * below]) * weight).T, "r")[len(above) :]
            for row, weight in zip(values, weights, strict=True)
        ])[:, len(above) :]  # fmt: skip
        size = np.linalg.norm(values * weights)  # the denominator's mean real part is held to 1
        rows = np.vstack([rows, size * below.real.mean(axis=1)])
        *residues, constant = regress(rows.T, np.r_[np.zeros(len(rows) - 1), size])
        A, b = modal_form(poles)
        poles = np.linalg.eigvals(A - np.outer(b, residues) / (constant or 1e-8)) + 0j
        poles = poles[poles.imag >= 0]
        poles *= np.clip(np.abs(poles), frequencies[0] / 1e3, 5 * frequencies[-1]) / np.abs(poles)
        if stable:
            poles = 1j * poles.imag - np.maximum(np.abs(poles.real), 1e-4 * np.abs(poles))
    errors = [
        weighted_fit(numerators(poles), row, weight)[1]
        for row, weight in zip(values, weights, strict=True)
    ]
    return poles, float(np.sqrt(2 * np.mean(np.square(errors))))


def weighted_fit(
    rows: ComplexMatrix, target: ComplexMatrix, weights: Matrix
) -> tuple[Matrix, Matrix]:
    """The real combination of `rows` that is nearest to `target`, and its weighted errors."""
    design, wanted = real_parts(rows * weights), real_parts(target * weights)
    coefficients = regress(design, wanted)
    return coefficients, wanted - coefficients @ design
