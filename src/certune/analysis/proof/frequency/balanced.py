"""One cell's inequality in well-scaled coordinates, where it is solved.

Between its inputs and its causes a cell is a small system: the residuals are ``r = A_i r + B_i u``
at corner i, and the causes are ``C r + D u``. Balancing that system's Gramians sorts the residuals
by how much they matter, so that only the first few need a full multiplier.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from certune.analysis.proof.frequency.multipliers import MultiplierProblem
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu import mu_upper
from certune.verify.frequency.cell import Forms

_LEADING = 6  # residuals with a full multiplier; one for each direction if a cell has more
_GAIN_TOLERANCE, _NO_CAUSE = 2e-5, 1e-100
_GRAMIAN_TERMS = 4
_GRAMIAN_FLOOR = 1e-5


@dataclass(frozen=True)
class BalancedCell:
    """The parts of `Forms` at one level, for the new coordinates ``η = basis · η'``."""

    causes: ComplexMatrix
    effects: ComplexMatrix
    residuals: ComplexMatrix
    basis: ComplexMatrix
    scalings: Matrix  # the factor on each block's two forms
    skews: ComplexMatrix

    @classmethod
    def of(cls, forms: Forms, level: float) -> Self:
        factors = np.where(forms.leveled, level**2, 1.0)[:, None, None]
        residuals = forms.residuals.mid.astype(complex)
        identity = np.eye(residuals.shape[2], dtype=complex)
        given = cls(
            forms.causes.mid,
            factors * forms.effects.mid,
            residuals,
            identity,
            np.ones(len(factors)),
            forms.skews.mid,
        )
        return given._diagonally_scaled()._balanced()

    @property
    def inputs(self) -> int:
        return int(self.residuals.shape[2] - self.residuals.shape[1])

    def solve(self) -> tuple[ComplexMatrix, Matrix] | None:
        """The multiplier and the scalings, in the checker's coordinates; None if there are none."""
        inputs, R = self.inputs, self.residuals
        corners, rows, size = R.shape
        leading = min(rows, max(_LEADING, corners.bit_length()))
        Q = self._terms()
        rest = np.eye(size, rows, -inputs) * (np.arange(rows) >= leading)
        problem = MultiplierProblem(
            Q,
            R[:, :leading],
            inputs + leading,
            rest @ R if rows > leading else None,
            signed=len(self.skews),
        )
        if (found := problem.solve()) is None:
            return None
        scalings, first, weight = found
        F = (weight * rest).astype(complex)
        F[: len(first), :leading] = first
        inverse = np.linalg.inv(self.basis)
        factors = np.concatenate([self.scalings, self._skew_factors])
        return -inverse.conj().T @ F @ inverse[inputs:, inputs:], scalings * factors

    def _terms(self, room: float = 0.0) -> ComplexMatrix:
        """What each scaling multiplies, with causes that are larger by `room`."""
        skews = self.skews * self._skew_factors[:, None, None]
        return np.concatenate([self.effects - (1 + room) ** 2 * self.causes, -skews])

    @cached_property
    def _skew_factors(self) -> Matrix:
        sizes = np.linalg.norm(self.skews, axis=(1, 2))
        return np.asarray(1 / np.where(sizes**2 > _NO_CAUSE, sizes, 1))

    @cached_property
    def worst_corner(self) -> int:
        """The corner with the highest gain from effects to causes."""
        gains = np.linalg.eigvalsh(self._causes_by_corner.sum(axis=1))
        return int(gains.max(axis=1, initial=0).argmax())

    @cached_property
    def _causes_by_corner(self) -> ComplexMatrix:
        """|cause|² by corner and block, in the inputs alone."""
        return np.asarray(self._signals.conj().mT[:, None] @ self.causes @ self._signals[:, None])

    @cached_property
    def _signals(self) -> ComplexMatrix:
        """By corner, η from the inputs."""
        inputs, R = self.inputs, self.residuals
        identity = np.broadcast_to(np.eye(inputs), (len(R), inputs, inputs))
        return np.hstack([identity, -np.linalg.solve(R[..., inputs:], R[..., :inputs])])

    def holds_at_worst_corner(self, room: float = 0.0) -> bool:
        """Whether scalings exist for that corner alone, with causes that are larger by `room`."""
        M = self._worst_response[0]
        as_scaled = np.linalg.norm(M, 2) if M.size else 0.0
        if as_scaled * (1 + room) < 1:
            return True
        if len(self.skews):
            return self._holds_for_real_errors(room)
        return self.least_gain * (1 + room) < 1

    def _holds_for_real_errors(self, room: float) -> bool:
        signals = self._signals[self.worst_corner]
        Q = signals.conj().T @ self._terms(room) @ signals
        no_residuals = np.zeros((1, 0, self.inputs), dtype=complex)
        return MultiplierProblem(Q, no_residuals, 0, signed=len(self.skews)).solve() is not None

    @cached_property
    def least_gain(self) -> float:
        """The worst corner's gain from effects to causes, under the best scalings."""
        M, blocks = self._worst_response
        if len(blocks) > 1:
            return float(mu_upper(M[None], blocks, _GAIN_TOLERANCE).value[0])
        return float(np.linalg.norm(M, 2)) if M.size else 0.0

    @cached_property
    def _worst_response(self) -> tuple[ComplexMatrix, list[tuple[int, int]]]:
        """A matrix from effects to causes, and its blocks. Those without a cause are left out."""
        inputs, causes = self.inputs, self._causes_by_corner[self.worst_corner]
        kept = np.einsum("kii->k", causes).real > _NO_CAUSE
        own = [np.flatnonzero(effect.diagonal().real > 0) for effect in self.effects[kept]]
        columns = np.concatenate([np.zeros(0, dtype=int), *own])
        unit = np.linalg.inv(np.linalg.cholesky(self.effects.sum(axis=0)[:inputs, :inputs]))[
            columns
        ]
        squares, vectors = np.linalg.eigh(unit @ causes[kept] @ unit.conj().T)
        rows = np.sqrt(np.maximum(squares, 0))[..., None] * vectors.conj().mT
        spanning = squares > 1e-13 * squares[:, -1:]
        return rows[spanning], list(zip(map(len, own), spanning.sum(axis=1).tolist(), strict=True))

    def _transformed(self, basis: ComplexMatrix, scalings: Matrix) -> Self:
        """`basis` must not mix the inputs with the residuals."""
        factors, inputs = scalings[:, None, None], self.inputs
        return type(self)(
            factors * (basis.conj().T @ self.causes @ basis),
            factors * (basis.conj().T @ self.effects @ basis),
            np.linalg.inv(basis[inputs:, inputs:]) @ self.residuals @ basis,
            self.basis @ basis,
            self.scalings * scalings,
            basis.conj().T @ self.skews @ basis,
        )

    def _diagonally_scaled(self) -> Self:
        """Scale each block and each residual so that no gain between them is needlessly large."""
        inputs, blocks, (rows, size) = self.inputs, len(self.scalings), self.residuals.shape[1:]
        own = np.einsum("kii->ki", self.effects).real
        units = np.concatenate([own.sum(axis=0)[:inputs] ** -0.5, np.ones(rows)])
        members = np.vstack([own > 0, np.eye(rows, size, inputs)])  # by node, its entries of η
        deviation = np.abs(self.residuals - np.eye(rows, size, inputs)).max(axis=0) ** 2
        squares = np.vstack([np.abs(np.einsum("kii->ki", self.causes)), deviation]) * units**2
        gains = np.sqrt(squares @ members.T)
        # Near the Perron vectors, which make the scaled norm as small as the spectral radius.
        radius = max(1.05 * np.abs(np.linalg.eigvals(gains)).max(initial=0), 0.3)
        resolvent = np.abs(np.linalg.inv(radius * np.eye(len(gains)) - gains))
        scales = np.sqrt(resolvent.sum(axis=1) / resolvent.sum(axis=0))
        return self._transformed(np.diag(units * (scales @ members)) + 0j, scales[:blocks] ** -2)

    def _balanced(self) -> Self:
        inputs, (rows, size) = self.inputs, self.residuals.shape[1:]
        if not rows:
            return self
        deviation = self.residuals - np.eye(rows, size, inputs)
        A, B = deviation[..., inputs:], deviation[..., :inputs]
        reached = _gramian_root(A, (B @ B.conj().mT).mean(axis=0))
        observed = _gramian_root(A.conj().mT, self.causes.sum(axis=0)[inputs:, inputs:])
        _, sizes, right = np.linalg.svd(observed.conj().T @ reached)
        basis = np.eye(size, dtype=complex)
        basis[inputs:, inputs:] = reached @ right.conj().T / np.sqrt(sizes)
        return self._transformed(basis, np.ones_like(self.scalings))


def _gramian_root(A: ComplexMatrix, start: ComplexMatrix) -> ComplexMatrix:
    """A factor of the first terms of ``W = start + mean(A_i W A_i*)``, each held to the first."""
    size = np.trace(start).real
    term = total = start + (_GRAMIAN_FLOOR * size + 1e-8) * np.eye(len(start))
    size = np.trace(term).real
    for _ in range(_GRAMIAN_TERMS):
        term = (A @ term @ A.conj().mT).mean(axis=0)
        term *= size / max(np.trace(term).real, size)
        total = total + term
    return np.linalg.cholesky(total)
