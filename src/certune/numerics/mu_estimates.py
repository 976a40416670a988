"""Quick lower bounds on μ and on the worst gain, for sweeps over many frequencies and plants.

They are a few steps of the power iteration, and usually within a thousandth of `mu.mu_lower` and
`mu.worst_gain_lower`, which take ten times as long.
"""

import numpy as np

from certune.numerics import mu
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu import Blocks

_STEPS, _LEVELS, _STEPS_PER_LEVEL = 12, 6, 3


def mu_estimate(M: ComplexMatrix, blocks: Blocks) -> Matrix:
    if len(blocks) == 1:
        return mu.largest_singular_value(M)
    if M.shape[1:] == (2, 2):  # scaling leaves the determinant, and can balance the corners
        (a, b), (c, d) = M.transpose(1, 2, 0)
        squares, determinant = abs(a) ** 2 + abs(d) ** 2 + 2 * abs(b * c), 2 * abs(a * d - b * c)
        return np.asarray(
            (np.sqrt(squares + determinant) + np.sqrt(abs(squares - determinant))) / 2
        )
    direction, _ = mu.power_steps(M, blocks, _start(M, blocks), _STEPS)
    return np.abs(mu.dominant_eigenvalue(M @ direction)).astype(float)


def worst_gain_estimate(M: ComplexMatrix, blocks: Blocks, diagonal: bool = False) -> Matrix:
    """As `mu.worst_gain_lower`, for matrices that no Δ makes singular.

    The Δ that is worst for μ, with the gain so far as the level, gives the next gain.
    """
    whole = mu.with_performance(M.shape, blocks, diagonal)
    performance, (w, z) = whole[: len(whole) - len(blocks)], mu.with_performance(M.shape, blocks)[0]
    if not blocks:
        return mu_estimate(M, performance)
    if M.shape[1:] == (2, 2):  # Δ's disc maps to a disc
        (a, b), (c, d) = M.transpose(1, 2, 0)
        room = np.maximum(1 - abs(d) ** 2, 1e-12)
        return np.asarray(abs(a + b * c * d.conj() / room) + abs(b * c) / room)
    best = mu_estimate(M[:, :z, :w], performance)
    through = np.linalg.norm(M[:, :z, w:] @ np.ones((M.shape[2] - w, 1)), axis=(1, 2))
    level, vectors = best + 1e-3 * through * np.linalg.norm(M[:, z:, :w], axis=(1, 2)), None
    for _ in range(_LEVELS):
        weighted = np.concatenate([M[:, :z] / (level[:, None, None] + 1e-100), M[:, z:]], axis=1)
        vectors = vectors or _start(weighted, whole)
        direction, vectors = mu.power_steps(weighted, whole, vectors, _STEPS_PER_LEVEL)
        turn = np.exp(-1j * np.angle(mu.dominant_eigenvalue(weighted @ direction)))
        closed = mu.closed_by(M, direction[:, w:, z:] * turn[:, None, None])
        level = best = np.maximum(best, mu_estimate(closed, performance))
    return best


def _start(M: ComplexMatrix, blocks: Blocks) -> tuple[ComplexMatrix, ComplexMatrix]:
    """The first right singular vector of the balanced matrix, as a right and as a left vector."""
    scalings = np.exp(mu.frobenius_scalings(M, blocks))
    vector = np.linalg.svd(mu.scaled(M, blocks, scalings))[2][:, 0].conj()
    stretch = np.repeat(scalings, [outputs for outputs, _ in blocks], axis=1)
    return vector / stretch, vector * stretch
