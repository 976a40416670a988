"""Find scalings d and a multiplier F that make ``Σ d_ik Q_k + F R_i + R_i* F*`` positive definite.

A proof solves hundreds of these small complex problems, so this is a primal-dual interior-point
method (Helmberg, Rendl, Vanderbei and Wolkowicz, 1996) that knows their structure. It maximizes the
least eigenvalue t at a fixed trace, and stops as soon as the sign of the optimum is known.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Matrix

_MOST_STEPS = 30
_LEAST_ROOM = 1e-9  # in t, where the mean eigenvalue is 1
_NEGLIGIBLE = 1e-13  # an eigenvalue of a block, relative to its largest
_MOST_CORNERS, _ADDED_CORNERS, _MOST_ROUNDS = 32, 6, 10
_MOST_SCALINGS = 160  # up to which every corner has its own


@dataclass(frozen=True)
class MultiplierProblem:
    """The matrices Q by block, and R by corner. F is zero below its first `rows`.

    `rest`, by corner, is one more ``F R_i`` that enters with a single factor. The last `signed`
    blocks take scalings of either sign.
    """

    Q: ComplexMatrix
    R: ComplexMatrix
    rows: int
    rest: ComplexMatrix | None = None
    shared: bool = False  # whether even a few corners must have the same scalings
    signed: int = 0

    def solve(self) -> tuple[Matrix, ComplexMatrix, float] | None:
        """The scalings, by corner or once for all, F's first rows, and the factor on `rest`."""
        try:
            many = len(self.R) > _MOST_CORNERS or (self._shared and len(self.R) > 8)
            x = self._solve_on_few_corners() if many else _maximize_least_eigenvalue(self, 1e-3)
        except np.linalg.LinAlgError:
            return None
        if x is None:
            return None
        weights, F = self.unpack(x)
        return weights[: 1 if self._shared else None, : len(self.Q)], F, float(x[-2])

    def _solve_on_few_corners(self) -> Matrix | None:
        """Few corners decide the solution, so those that it fails are added until none is left."""
        count = len(self.R)
        added = min(_ADDED_CORNERS, count // 8)
        chosen = np.random.default_rng(0).choice(count, added, replace=False)
        chosen = np.union1d(chosen, count - 1 - chosen)
        for _ in range(_MOST_ROUNDS):
            rest = None if self.rest is None else self.rest[chosen]
            few = replace(self, R=self.R[chosen], rest=rest, shared=True)
            if (x := _maximize_least_eigenvalue(few, 1.0)) is None:
                return None
            least = np.linalg.eigvalsh(self.apply(np.append(x[:-1], 0)))[:, 0]
            if least.min() > _LEAST_ROOM:
                return x
            chosen = np.union1d(chosen, least.argsort()[:added])
        return None

    @property
    def _shared(self) -> bool:
        corners = len(self.R)
        return self.shared or corners > _MOST_CORNERS or corners * len(self.Q) > _MOST_SCALINGS

    @cached_property
    def _blocks(self) -> ComplexMatrix:
        """The matrix of each scaling, with one more diagonal entry if it must stay positive."""
        size, positive = self.Q.shape[1], np.arange(len(self.Q) - self.signed)
        blocks = np.pad(self.Q, ((0, 0), (0, len(positive)), (0, len(positive)))).astype(complex)
        blocks[positive, size + positive, size + positive] = 1
        return blocks

    @cached_property
    def _block_factors(self) -> tuple[ComplexMatrix, Matrix]:
        """U and Λ, with ``U diag(Λ[k]) U*`` for block k. Each has a low rank."""
        values, vectors = np.linalg.eigh(self._blocks)
        kept = np.abs(values) > _NEGLIGIBLE * np.abs(values).max(axis=1, keepdims=True, initial=0)
        block_of_column = np.nonzero(kept)[0]
        return vectors.mT[kept].T, np.eye(len(values))[:, block_of_column] * values[kept]

    @cached_property
    def others(self) -> ComplexMatrix:
        """By corner, the matrices of the unknowns that all share: `rest`'s factor, and t."""
        size, padded = self.Q.shape[1], self._blocks.shape[1]
        others = np.zeros((len(self.R), 1 + (self.rest is not None), padded, padded), dtype=complex)
        if self.rest is not None:
            others[:, 0, :size, :size] = self.rest + _adjoint(self.rest)
        others[:, -1] = -np.eye(padded)
        return others

    @cached_property
    def _residuals(self) -> ComplexMatrix:
        return np.pad(self.R, ((0, 0), (0, 0), (0, len(self.Q) - self.signed)))

    @cached_property
    def _owners(self) -> Matrix:
        """Which unknown each corner's term takes: a row for each term, with a single 1."""
        corners, blocks = len(self.R), len(self.Q)
        count = blocks * (1 if self._shared else corners)
        index = np.arange(corners * blocks).reshape(corners, blocks) % max(count, 1)
        shared = np.tile(count + np.arange(self.others.shape[1]), (corners, 1))
        return np.asarray(np.eye(shared.max() + 1)[np.hstack([index, shared]).ravel()])

    def unpack(self, x: Matrix) -> tuple[Matrix, ComplexMatrix]:
        """The unknowns are F's real and imaginary parts, the scalings, and t."""
        count = self.rows * self.R.shape[1]
        F = (x[:count] + 1j * x[count : 2 * count]).reshape(self.rows, self.R.shape[1])
        return (self._owners @ x[2 * count :]).reshape(len(self.R), -1), F

    def apply(self, x: Matrix) -> ComplexMatrix:
        """The form at each corner, less t I."""
        weights, F = self.unpack(x)
        own, shared = np.hsplit(weights, [len(self.Q)])
        half = np.zeros_like(self.others[:, 0])
        half[:, : self.rows] = F @ self._residuals
        scaled = own @ _flat(self._blocks) + shared[0] @ _flat(self.others)
        return np.asarray(scaled.reshape(half.shape) + half + _adjoint(half))

    def adjoint(self, Y: ComplexMatrix) -> Matrix:
        """The gradient of ``Σ Re tr(Y_i apply(x)_i)``, for Hermitian Y."""
        slope = 2 * (Y[:, : self.rows] @ _adjoint(self._residuals)).sum(axis=0).ravel()
        traces = self._traces(Y[:, None]).ravel()
        return np.concatenate([slope.real, slope.imag, traces @ self._owners])

    def _traces(self, Y: ComplexMatrix) -> Matrix:
        """``Re tr(Y term)``, by corner, by each of its matrices Y, and by term."""
        flat = _flat(Y).conj()
        products = flat @ _flat(self._blocks).T, flat @ _flat(self.others).mT
        return np.concatenate(products, axis=2).real

    def schur(self, X: ComplexMatrix, G: ComplexMatrix) -> Matrix:
        """The matrix of ``Σ Re tr(apply(x)_i X_i apply(y)_i G_i)``, from Kronecker products."""
        R, rows, count = self._residuals, self.rows, self.rows * self.R.shape[1]
        corners, columns = R.shape[:2]
        both, swapped = np.stack([X, G]), np.stack([G, X])
        left, right = (R @ both)[..., :rows], R @ swapped
        plain = _outer_sum(both[..., :rows, :rows], right @ _adjoint(R))
        plain = plain.reshape(rows, rows, columns, columns).transpose(0, 3, 1, 2)
        crossed = _outer_sum(left, right[..., :rows])
        crossed = crossed.reshape(columns, rows, columns, rows).transpose(1, 2, 3, 0)
        plus, minus = ((plain + sign * crossed).reshape(count, count) for sign in (1, -1))

        mixed, traces = self._schur_of_terms(X, G)
        mixed = self._owners.T @ mixed.reshape(len(self._owners), count)
        scalars = traces @ self._owners.reshape(corners, traces.shape[1], -1)
        return np.block(
            [
                [plus.real, -plus.imag, mixed.real.T],
                [minus.imag, minus.real, mixed.imag.T],
                [mixed.real, mixed.imag, self._owners.T @ np.concatenate(scalars)],
            ]
        )

    def _schur_of_terms(self, X: ComplexMatrix, G: ComplexMatrix) -> tuple[ComplexMatrix, Matrix]:
        """By corner and term, its products with the entries of F, and with every term."""
        R, rows, (U, values) = self._residuals, self.rows, self._block_factors
        XU, GU = X @ U, G @ U
        by_column = XU.mT[..., :rows, None] * _adjoint(R @ GU)[:, :, None]
        by_column += GU.mT[..., :rows, None] * _adjoint(R @ XU)[:, :, None]
        among_blocks = values @ ((_adjoint(U) @ XU) * (_adjoint(U) @ GU).mT).real @ values.T

        T = X[:, None] @ self.others @ G[:, None]
        by_other = (T + _adjoint(T))[:, :, :rows] @ _adjoint(R)[:, None]
        below = self._traces(T)
        above = np.concatenate([among_blocks, below[..., : len(values)].mT], axis=2)
        return np.hstack([values @ _flat(by_column), _flat(by_other)]), np.hstack([above, below])


def _maximize_least_eigenvalue(problem: MultiplierProblem, share: float) -> Matrix | None:
    """Unknowns whose least eigenvalue is above `share` of what it may still gain, if any exist."""
    identity = -problem.others[:, -1]
    count = identity.shape[0] * identity.shape[1]
    trace = problem.adjoint(identity)
    trace[-1] = 0
    # Start from the form that is nearest to the identity.
    x = np.append(_factor(problem.schur(identity, identity)[:-1, :-1])(trace[:-1]), 0)
    if not trace @ x > 0:
        return None
    x *= count / (trace @ x)
    least = np.linalg.eigvalsh(problem.apply(x)).min()
    if least > share / 4:
        return x
    x[-1] = least - max(0.2, -least / 2)
    X, S = identity / count, problem.apply(x)
    for _ in range(_MOST_STEPS):
        gap = np.vdot(X, S).real
        if x[-1] + gap < _LEAST_ROOM:
            return None
        whiteners: np.ndarray = np.linalg.inv(np.linalg.cholesky(np.stack([X, S])))
        G = _adjoint(whiteners[1]) @ whiteners[1]
        solve = _factor(problem.schur(X, G))
        across, target = solve(trace), np.zeros_like(X)
        for predicting in (True, False):
            slope = problem.adjoint(target)
            slope[-1] += 1
            dx = solve(slope)
            dx -= across * (trace @ dx) / (trace @ across)
            dS = problem.apply(dx)
            dX = target - X - _hermitian(X @ dS @ G)
            lowest = np.linalg.eigvalsh(whiteners @ np.stack([dX, dS]) @ _adjoint(whiteners))
            dual, primal = 0.95 / np.maximum(-lowest.min(axis=(1, 2)), 0.95)
            if predicting:
                centring = (np.vdot(X + dual * dX, S + primal * dS).real / gap) ** 2
            if x[-1] + primal * dx[-1] > max(share * gap, _LEAST_ROOM):
                return np.asarray(x + primal * dx)
            target = centring * gap / count * G - _hermitian(dX @ dS @ G)
        x, X, S = x + primal * dx, X + dual * dX, S + primal * dS
    return None


def _factor(H: Matrix) -> Callable[[Matrix], Matrix]:
    """A solver for H, which is singular where a part of F has no effect."""
    from scipy.linalg import cho_factor, cho_solve  # late, to keep the command's start quick

    H[np.diag_indices_from(H)] += 1e-11 * (H.diagonal() + 1e-3 * H.diagonal().mean())
    factor = cho_factor(H.T, overwrite_a=True, check_finite=False)
    return partial(cho_solve, factor, check_finite=False)


def _outer_sum(left: ComplexMatrix, right: ComplexMatrix) -> ComplexMatrix:
    """The sum over two stacks of every entry of one matrix times every entry of the other."""
    return np.concatenate(_flat(left)).T @ np.concatenate(_flat(right))


def _flat(stack: ComplexMatrix) -> ComplexMatrix:
    return stack.reshape(*stack.shape[:-2], stack.shape[-2] * stack.shape[-1])


def _adjoint(stack: ComplexMatrix) -> ComplexMatrix:
    return stack.conj().mT


def _hermitian(stack: ComplexMatrix) -> ComplexMatrix:
    return (stack + _adjoint(stack)) / 2
