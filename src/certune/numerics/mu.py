"""Bounds on the structured singular value μ for complex full blocks, and on the worst gain.

Every function takes a stack of matrices M, one for each frequency, and returns stacks. `blocks`
lists the (outputs, inputs) of each block of Δ, so M has a row for each input of Δ and a column for
each output. This is plain floating point: it finds scalings and perturbations, and proves nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from certune.numerics.arrays import ComplexMatrix, Matrix

Blocks = Sequence[tuple[int, int]]

_TINY = 1e-300
_LONGEST_STEP, _WIDEST_SCALING = 4.0, 60.0  # in the logarithm of a scaling
_NEWTON_STEPS, _LEVEL_STEPS, _POWER_STEPS, _RANDOM_STARTS = 120, 40, 30, 3


class UpperBound(NamedTuple):
    """``value = σ̄(d M / d)``, where each block's rows and columns share one scaling d."""

    value: Matrix
    scalings: Matrix  # by matrix and block; the first block's is 1
    gradient: ComplexMatrix  # G such that the value changes by Re tr(G* dM)


class LowerBound(NamedTuple):
    value: Matrix
    perturbation: ComplexMatrix  # the block-diagonal Δ that attains the value; blocks of rank one


def with_performance(shape: tuple[int, ...], blocks: Blocks, diagonal: bool = False) -> Blocks:
    """`blocks`, after one full block or scalars that close the first rows and columns of M."""
    rows, columns = owners(blocks)
    z, w = shape[-2] - len(rows), shape[-1] - len(columns)
    return [*([(1, 1)] * w if diagonal else [(w, z)]), *blocks]


def scaled(M: ComplexMatrix, blocks: Blocks, scalings: Matrix) -> ComplexMatrix:
    """``d M / d``."""
    rows, columns = owners(blocks)
    return np.asarray(scalings[..., rows, None] * M / scalings[..., None, columns])


def largest_singular_value(M: ComplexMatrix | Matrix) -> Matrix:
    if min(M.shape[-2:]) <= 1:
        return np.asarray(np.linalg.norm(M, axis=(-2, -1)))
    return np.asarray(np.linalg.svd(M, compute_uv=False)[..., 0])


def mu_upper(
    M: ComplexMatrix, blocks: Blocks, tolerance: float = 1e-7, start: Matrix | None = None
) -> UpperBound:
    """The least ``σ̄(d M / d)``, to a relative `tolerance`. It is μ for up to three blocks.

    Newton's method minimizes the logarithm of a Schatten norm, which is convex and smooth in
    log d, while the norm's order grows until only the largest singular values count.
    `start` holds scalings to begin from.
    """
    logs = frobenius_scalings(M, blocks) if start is None else np.log(start)
    order = np.full(len(M), 16.0)
    active = np.flatnonzero(M.any(axis=(1, 2)) & (len(blocks) > 1))
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        here, p = logs[active], order[active]
        value, gap, step, decrease = _newton_step(
            scaled(M[active], blocks, np.exp(here)), blocks, p
        )
        pending = np.flatnonzero(decrease > 1e-3 * tolerance)
        moved = np.zeros(len(active), dtype=bool)
        for length in 0.25 ** np.arange(8):
            if not len(pending):
                break
            trial = here[pending] + length * step[pending]
            trial = np.clip(trial, -_WIDEST_SCALING, _WIDEST_SCALING)
            sizes = np.linalg.svd(
                scaled(M[active[pending]], blocks, np.exp(trial)), compute_uv=False
            )
            fall = value[pending] - _log_norm(sizes, p[pending])[0]
            better = fall > 0.1 * length * decrease[pending]
            logs[active[pending[better]]], moved[pending[better]] = trial[better], True
            pending = pending[~better]
        centred = ~moved | (decrease * p < 0.05)
        order[active[centred & (gap > tolerance / 2)]] *= 8
        active = active[(gap > tolerance / 2) | (moved & (decrease > tolerance / 4))]
    scalings = np.exp(logs - logs[:, :1])
    left, sizes, right = np.linalg.svd(scaled(M, blocks, scalings), full_matrices=False)
    slope = left * _log_norm(sizes, order)[1][:, None] @ right
    return UpperBound(sizes[:, 0].astype(float), scalings, scaled(slope, blocks, scalings))


def owners(blocks: Blocks) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
    """The block of each row of M, and of each column."""
    outputs, inputs = np.array(blocks, dtype=int).reshape(-1, 2).T
    return np.repeat(np.arange(len(blocks)), inputs), np.repeat(np.arange(len(blocks)), outputs)


def frobenius_scalings(M: ComplexMatrix, blocks: Blocks) -> Matrix:
    """Logarithms of scalings that roughly minimize the Frobenius norm, by Osborne's balancing."""
    rows, columns = (np.eye(len(blocks))[owner] for owner in owners(blocks))
    squares = rows.T @ np.abs(M) ** 2 @ columns
    own = np.einsum("fkk->fk", squares).max(axis=1) * 1e-8 + _TINY
    squares *= 1 - np.eye(len(blocks))
    logs = np.zeros((len(M), len(blocks)))
    for block in [*range(len(blocks))] * 3:
        outgoing, incoming = squares[:, block].sum(axis=1), squares[:, :, block].sum(axis=1)
        change = np.clip((np.log(incoming + own) - np.log(outgoing + own)) / 2, -30, 30)
        squares[:, block] *= np.exp(change)[:, None]
        squares[:, :, block] /= np.exp(change)[:, None]
        logs[:, block] += change / 2
    return logs


def _log_norm(sizes: NDArray[np.floating], order: Matrix) -> tuple[Matrix, Matrix]:
    """The logarithm of a Schatten norm, and each singular value's share in it."""
    largest = sizes[:, :1] + _TINY
    powers = ((sizes + _TINY) / largest) ** order[:, None]
    total = powers.sum(axis=1)
    return np.log(largest[:, 0]) + np.log(total) / order, powers / total[:, None]


def _projections(vectors: ComplexMatrix, owner: NDArray[np.int_], count: int) -> ComplexMatrix:
    """The projection on each block, in the basis of the columns of `vectors`."""
    members = np.arange(count)[:, None] == owner
    return np.asarray((vectors.conj().mT[:, None] * members[:, None]) @ vectors[:, None])


def _padded_svd(M: ComplexMatrix, blocks: Blocks) -> tuple[Matrix, ComplexMatrix, ComplexMatrix]:
    """Singular values, and the blocks' projections in the left and right singular vectors."""
    rows, columns = owners(blocks)
    square = np.zeros((len(M), *[max(M.shape[1:])] * 2), dtype=complex)
    square[:, : len(rows), : len(columns)] = M
    left, sizes, right = np.linalg.svd(square)
    return (
        sizes,
        _projections(left[:, : len(rows)], rows, len(blocks)),
        _projections(right.conj().mT[:, : len(columns)], columns, len(blocks)),
    )


def _newton_step(
    M: ComplexMatrix, blocks: Blocks, order: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """The smooth value, what smoothing may cost, a step in log d and the decrease it predicts."""
    sizes, P, Q = _padded_svd(M, blocks)
    value, shares = _log_norm(sizes, order)
    P, Q, sizes = P[:, 1:], Q[:, 1:], sizes / (sizes[:, :1] + _TINY)
    gradient = np.einsum("fkii,fi->fk", P - Q, shares).real
    # Second-order perturbation of singular values needs the shares' divided differences in σ².
    a, b, p = sizes[:, :, None], sizes[:, None], order[:, None, None]
    close = np.abs(a - b) * p <= 1e-4 * a + 1e-12
    divided = np.where(
        close,
        p * shares[:, :, None] / (2 * a**2 + _TINY),
        (shares[:, :, None] - shares[:, None]) / np.where(close, 1, a**2 - b**2),
    )
    hessian = -p * gradient[:, :, None] * gradient[:, None]
    for part, weight in ((P, (a - b) ** 2), (Q, (a - b) ** 2), (P - Q, 2 * a * b)):
        flat = part.reshape(*gradient.shape, -1)
        hessian += ((flat * (divided * weight).reshape(len(M), 1, -1)) @ flat.conj().mT).real
    damping = np.abs(gradient).max(axis=1) / _LONGEST_STEP + 1e-14 * order
    hessian += damping[:, None, None] * np.eye(len(blocks) - 1)
    step = -np.linalg.solve(hessian, gradient[..., None])[..., 0]
    gap = -(shares * np.log(sizes + _TINY)).sum(axis=1)
    return value, gap, np.insert(step, 0, 0, axis=1), -(gradient * step).sum(axis=1)


def mu_lower(M: ComplexMatrix, blocks: Blocks, scalings: Matrix | None = None) -> LowerBound:
    """A value and a Δ of norm 1/value that makes I − M Δ singular; Δ is 0 where the value is.

    This is the standard power iteration for μ, started from the singular vectors under
    the upper bound's `scalings`, which are computed if they are not given.
    """
    M = scaled(M, blocks, mu_upper(M, blocks).scalings if scalings is None else scalings)
    start = _starting_vectors(M, blocks)
    first, vectors = power_steps(M[:, None], blocks, (start, start), 1)
    last, _ = power_steps(M[:, None], blocks, vectors, _POWER_STEPS)
    directions = np.concatenate([first, last], axis=1)
    roots = dominant_eigenvalue(M[:, None] @ directions)
    each, best = np.arange(len(M)), np.abs(roots).argmax(axis=1)
    root = roots[each, best]
    inverse = np.divide(1, root, out=np.zeros_like(root), where=np.abs(root) > _TINY)
    return LowerBound(np.abs(root), directions[each, best] * inverse[:, None, None])


def dominant_eigenvalue(M: ComplexMatrix) -> ComplexMatrix:
    roots = np.linalg.eigvals(M).astype(complex)
    return np.take_along_axis(roots, np.abs(roots).argmax(axis=-1)[..., None], axis=-1)[..., 0]


def power_steps(
    M: ComplexMatrix, blocks: Blocks, vectors: tuple[ComplexMatrix, ComplexMatrix], steps: int
) -> tuple[ComplexMatrix, tuple[ComplexMatrix, ComplexMatrix]]:
    """A Δ of unit blocks, and the right and left vectors to go on from."""
    rows, columns = owners(blocks)
    (b, w), adjoint = vectors, M.conj().mT
    directions, lengths = _unit(w, columns)
    for _ in range(steps):
        outputs, (inputs, sizes) = directions, _unit((M @ b[..., None])[..., 0], rows)
        w = (adjoint @ (inputs * _relative(lengths)[..., rows])[..., None])[..., 0]
        directions, lengths = _unit(w, columns)
        b = directions * _relative(sizes)[..., columns]
    return _aligned(outputs, inputs, blocks), (b, w)


def _relative(lengths: Matrix) -> Matrix:
    return np.asarray(lengths / (lengths.sum(axis=-1, keepdims=True) + _TINY))


def _unit(vectors: ComplexMatrix, owner: NDArray[np.int_]) -> tuple[ComplexMatrix, Matrix]:
    """The vectors with each block's part scaled to length 1, and those parts' lengths."""
    lengths = np.sqrt(np.abs(vectors) ** 2 @ (owner[:, None] == np.arange(owner[-1] + 1)))
    return vectors / (lengths[..., owner] + _TINY) * (lengths[..., owner] > 1e-140), lengths


def _aligned(outputs: ComplexMatrix, inputs: ComplexMatrix, blocks: Blocks) -> ComplexMatrix:
    """The Δ of unit blocks that turns each part of `inputs` towards that of `outputs`."""
    rows, columns = owners(blocks)
    outer = _unit(outputs, columns)[0][..., None] * _unit(inputs, rows)[0].conj()[..., None, :]
    return np.asarray(outer * (columns[:, None] == rows))


def _starting_vectors(M: ComplexMatrix, blocks: Blocks) -> ComplexMatrix:
    """Inputs of an optimally scaled M that it may amplify equally in every block."""
    right = np.linalg.svd(M)[2].conj()
    if min(M.shape[1:]) == 1 or len(blocks) == 1:
        return np.asarray(right[:, :1])
    # Where σ̄ is double, the input is a mix η of two singular vectors with η*(P − Q)η = 0 for each
    # block. These equations are linear in the point of the sphere that stands for η.
    left = np.linalg.svd(M)[0]
    rows, columns = owners(blocks)
    H = _projections(left[..., :2], rows, len(blocks))
    H = H - _projections(right[:, :2].mT, columns, len(blocks))
    first, second, cross = H[..., 0, 0].real, H[..., 1, 1].real, H[..., 0, 1]
    normals = np.stack([2 * cross.real, -2 * cross.imag, first - second], axis=-1)
    nearest = -(np.linalg.pinv(normals, rcond=1e-6) @ (first + second)[..., None])[..., 0]
    reach = np.sqrt(np.maximum(1 - (nearest**2).sum(axis=1, keepdims=True), 0))
    along = np.linalg.svd(normals)[2][:, -1] * reach
    x, y, z = np.moveaxis(np.stack([nearest + along, nearest - along], axis=1), -1, 0)
    half = np.arctan2(np.hypot(x, y), z) / 2
    mixes = np.stack([np.cos(half), np.sin(half) * np.exp(1j * np.arctan2(y, x))], axis=-1)
    random = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, M.shape[2], 2)) @ [1, 1j]
    return np.concatenate([right[:, :1], mixes @ right[:, :2], random @ right], axis=1)


def closed_by(M: ComplexMatrix, perturbation: ComplexMatrix) -> ComplexMatrix:
    """What is left of M when Δ closes its last rows and columns."""
    w, z = M.shape[-1] - perturbation.shape[-2], M.shape[-2] - perturbation.shape[-1]
    loop = np.eye(M.shape[-2] - z) - M[..., z:, w:] @ perturbation
    inputs = np.linalg.solve(loop, M[..., z:, :w])
    return np.asarray(M[..., :z, :w] + M[..., :z, w:] @ perturbation @ inputs)


def worst_gain_upper(
    M: ComplexMatrix, blocks: Blocks, tolerance: float = 1e-7, diagonal: bool = False
) -> UpperBound:
    """A bound γ on the gain from the first columns of M to its first rows, for all ‖Δ‖ ≤ 1.

    Δ closes the last rows and columns. With the first rows divided by γ, ``σ̄(d M / d) ≤ 1`` for
    the scalings returned, of which the first is the performance channel's. The value is infinite
    where no scalings show that I − M₂₂ Δ is regular. With `diagonal`, the gain is measured by μ
    for one scalar on each channel, which makes this a bound on skewed μ.
    """
    whole = with_performance(M.shape, blocks, diagonal)
    w, z = with_performance(M.shape, blocks)[0]
    if not blocks:
        return mu_upper(M, whole, tolerance)
    value, scalings = np.full(len(M), np.inf), np.ones((len(M), len(whole)))
    gradient = np.zeros(M.shape, dtype=complex)
    through = largest_singular_value(M[:, :z, w:]) * largest_singular_value(M[:, z:, :w])
    level = np.maximum(
        mu_upper(M[:, :z, :w], whole[: -len(blocks)]).value, 1e-14 * through + 1e-100
    )
    active = np.flatnonzero(mu_upper(M[:, z:, w:], blocks, tolerance).value < 1 - 2 * tolerance)
    # log μ is convex and falls in log γ, so Newton's method climbs to the root from below.
    for index in range(_LEVEL_STEPS):
        if not len(active):
            break
        weights = np.where(np.arange(M.shape[1]) < z, 1 / level[active, None], 1)[..., None]
        weighted = weights * M[active]
        bound = mu_upper(weighted, whole, tolerance / 2, scalings[active] if index else None)
        slope = np.maximum((bound.gradient.conj() * weighted)[:, :z].real.sum(axis=(1, 2)), 1e-9)
        scalings[active], done = bound.scalings, bound.value <= 1
        value[active[done]] = level[active[done]]
        gradient[active] = bound.gradient * weights * (level[active] / slope)[:, None, None]
        excess = np.log(bound.value + _TINY) + tolerance
        level[active] *= np.exp(np.minimum(excess * bound.value / slope, 40))
        active = active[~done]
    return UpperBound(value, scalings, gradient)


def worst_gain_lower(M: ComplexMatrix, blocks: Blocks, diagonal: bool = False) -> LowerBound:
    """A gain from the first columns of M to its first rows, and the Δ of norm ≤ 1 that gives it.

    The value is infinite where that Δ makes I − M₂₂ Δ singular. `diagonal` is as above.
    """
    whole = with_performance(M.shape, blocks, diagonal)
    w, z = with_performance(M.shape, blocks)[0]
    if not blocks:
        return LowerBound(mu_lower(M, whole).value, np.zeros((len(M), 0, 0), dtype=complex))
    radius, perturbation = mu_lower(M[:, z:, w:], blocks)
    value, regular = np.full(len(M), np.inf), radius < 1 - 1e-12
    if regular.any():
        M = M[regular]
        upper = worst_gain_upper(M, blocks, diagonal=diagonal).value
        level = np.where(upper < np.inf, upper, 1e6 * largest_singular_value(M))
        weighted = np.concatenate([M[:, :z] / level[:, None, None], M[:, z:]], axis=1)
        start = mu_lower(weighted, whole)
        first = start.perturbation[:, w:, z:] * start.value[:, None, None]
        value[regular], perturbation[regular] = (
            (mu_lower(closed_by(M, first), whole[:w]).value, first)
            if diagonal
            else _climbed(M, blocks, first)
        )
    return LowerBound(value, perturbation)


def _climbed(M: ComplexMatrix, blocks: Blocks, perturbation: ComplexMatrix) -> LowerBound:
    """The best of some steps that each turn Δ towards the gradient of the gain."""
    w, z = with_performance(M.shape, blocks)[0]
    value, best = np.full(len(M), -1.0), perturbation.copy()
    M12, M21, M22 = M[:, :z, w:], M[:, z:, :w], M[:, z:, w:]
    for _ in range(_POWER_STEPS):
        left, sizes, right = np.linalg.svd(closed_by(M, perturbation))
        rising = (sizes[:, 0] > value * (1 + 1e-10)).any()
        better = sizes[:, 0] > value
        value[better], best[better] = sizes[better, 0], perturbation[better]
        if not rising:
            break
        forward = np.eye(M22.shape[1]) - M22 @ perturbation
        backward = np.eye(M22.shape[2]) - perturbation @ M22
        inputs = np.linalg.solve(forward, M21 @ right[:, :1].conj().mT)[..., 0]
        outputs = np.linalg.solve(backward.conj().mT, M12.conj().mT @ left[..., :1])[..., 0]
        perturbation = _aligned(outputs, inputs, blocks)
    return LowerBound(value, best)
