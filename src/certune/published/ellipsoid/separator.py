"""The paper's inequalities on the separator ``[[X, Y], [Y', Z]]``, whose centre is ``−Z⁻¹Y'``."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import block_diag, null_space

from certune.lmi import STAR, Expression, Program, Solution, block, kron, sym
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.numerics.arrays import Matrix, root
from certune.published.ellipsoid.requirements import PoleConstraint, Requirements
from certune.published.toolkit.polytope import SAFETY
from certune.published.toolkit.vertex import Affine
from certune.systems.scaling import floored
from certune.systems.system import System

_STRICTNESS = 1e-6


@dataclass(frozen=True, eq=False)
class Centering:
    """Coordinates about a gain: the separator acts on ``V y`` and on ``U⁻¹(u − gain y)``.

    Every inequality keeps its form under this change, so the iterations recentre at each step.
    `states` holds, for each constraint, the matrix that takes x to its own states.
    """

    gain: Matrix
    U: Matrix
    V: Matrix
    states: tuple[Matrix, ...]

    @classmethod
    def about(cls, gain: Matrix, requirements: Requirements) -> Self:
        states = (np.eye(requirements.order),) * len(requirements.constraints)
        return cls(
            gain, np.diag(requirements.controls), np.diag(1 / requirements.measurements), states
        )

    @property
    def signals(self) -> Matrix:
        """The matrix that takes the centering's two signals to y and u."""
        y = np.linalg.inv(self.V)
        return np.asarray(block([[y, 0], [self.gain @ y, self.U]]))

    def ellipsoid(self, share: float = 1.0) -> Ellipsoid:
        """The centering's unit ball, with this share of its R."""
        inverse = np.linalg.inv(self.U)
        return Ellipsoid(self.gain, inverse.T @ inverse, share * self.V.T @ self.V)


class Separator:
    """A program with the unknowns X, Y, Z and P, and every requirement on them that is convex."""

    def __init__(
        self,
        requirements: Requirements,
        centering: Centering,
        least_P: float,
        scalar_Z: bool = False,
    ) -> None:
        """`scalar_Z` makes Z a multiple of I in the user's units, as Corollary 2 has it."""
        self.requirements, self.centering, self.program = requirements, centering, Program()
        controls, measurements = requirements.mask.shape
        self.X = self.program.symmetric(measurements)
        if scalar_Z:
            shape = centering.U.T @ centering.U
            self.Z = self.program.scalar() * (shape / np.linalg.norm(shape, 2))
        else:
            self.Z = sym(self.program.matrix(controls, controls, np.tril(requirements.coupled)))
        # The mask is on the user's measurements, which V mixes.
        unmixed = np.linalg.inv(centering.V / np.linalg.norm(centering.V, axis=0))
        self.Y = (self.program.matrix(controls, measurements, requirements.mask) @ unmixed).T
        self.delta_squared = requirements.relative**2 / (1 - 2 * SAFETY)
        self.matrix = block([[self.X, self.Y], [STAR, self.Z]])
        self.lyapunov = [
            self._confine(constraint, states, least_P)
            for constraint, states in zip(requirements.constraints, centering.states, strict=True)
        ]
        if requirements.within:
            self.keep_inside(requirements.within)
        if requirements.gains.is_limited:
            self._limit_center()
        if requirements.gains.is_limited and requirements.is_static:
            self._limit_members()

    def keep_inside(self, outer: Ellipsoid) -> None:
        """Theorem 2."""
        y, u = np.vsplit(self.centering.signals, [len(outer.R)])
        offset = u - outer.center @ y
        given = offset.T @ outer.Z @ offset - (1 - SAFETY) * y.T @ outer.R @ y
        nu = self.program.scalar()
        self.program.positive(nu)
        self.program.positive(self.matrix - nu * (sym(given) / np.abs(given).max()))

    def keep_center_inside(self, outer: Ellipsoid) -> None:
        """Theorem 2 says nothing while the ellipsoid is empty, so its centre could stray."""
        U, V, Z = self.centering.U, self.centering.V, self.Z
        weight = U.T @ outer.Z @ U
        size = float(np.linalg.norm(weight, 2))
        offset = Z @ np.linalg.solve(U, self.centering.gain - outer.center) - self.Y.T @ V
        offset = offset @ root(outer.R / size, -0.5)
        nu = self.program.scalar()
        self.program.positive(Z - nu * (weight / size))
        self.program.positive(block([[nu * np.eye(len(V)), STAR], [offset, Z]]))

    def error_inequality(self, X_hat: Affine) -> Expression:
        """Negative when the ellipsoid holds the errors in its centre, if ``X̂ ≤ Y Z⁻¹Y'``.

        This is (9), (19) or (21). In (19), ``Z = 1`` is widened to ``Z ≤ z 1``.
        """
        U, V, Y, Z = self.centering.U, self.centering.V, self.Y, self.Z
        excess, y = self.X - X_hat, np.linalg.inv(V)
        if self.delta_squared:
            K = np.linalg.solve(U, self.centering.gain) @ y  # δ multiplies the whole gain
            excess += self.delta_squared * (X_hat - sym(Y @ K) + K.T @ Z @ K)
        if radius := self.requirements.absolute:
            z = self.program.scalar()
            left, sizes, _ = np.linalg.svd(U.T)
            axes = left * (sizes.min() / sizes)  # keeps this LMI scaled when the controls are not
            self.program.positive(z * np.eye(len(U)) - axes.T @ Z @ axes)
            excess += z * ((radius / sizes.min()) ** 2 / (1 - 2 * SAFETY) * y.T @ y)
        return excess

    def center(self, solution: Solution) -> Matrix:
        step = -np.linalg.solve(solution[self.Z], solution[self.Y].T)
        return np.where(
            self.requirements.mask,
            self.centering.gain + self.centering.U @ step @ self.centering.V,
            0,
        )

    def tight_X(self, solution: Solution) -> Matrix:
        """``Y Z⁻¹Y'``: the ellipsoid's R is what X leaves of it."""
        Y = solution[self.Y]
        return np.asarray(Y @ np.linalg.solve(solution[self.Z], Y.T))

    def fitted(self, solution: Solution) -> Centering:
        """The centering whose unit ball is the solved ellipsoid, and in which each P is near 1."""
        Z, R = np.asarray(solution[self.Z], float), self.tight_X(solution) - solution[self.X]
        U = self.centering.U @ root(Z, -0.5) * self.requirements.coupled
        states = tuple(
            root(floored(states.T @ solution[P] @ states, 1e-10))
            for states, P in zip(self.centering.states, self.lyapunov, strict=True)
        )
        return Centering(self.center(solution), U, root(R) @ self.centering.V, states)

    def _confine(self, constraint: PoleConstraint, states: Matrix, least_P: float) -> Expression:
        """Theorem 3, of which Theorem 1 is the left half-plane. Returns the mean of the P's.

        The form is in (x, ẋ, y, u), where the plant says ``N (x, ẋ, y, u) = 0``. For one plant it
        is restricted to those signals, which gives (28). For a polytope a multiplier F adds the
        equations instead, which keeps it affine in A, B, C, D and in a P for each vertex.
        """
        program, order, one = self.program, len(states), constraint.region.identity
        equations = self._equations(constraint.vertices, states)
        is_single = len(equations) == 1
        basis = null_space(equations[0]) if is_single else np.eye(equations[0].shape[1])
        x, rate, signals = (np.kron(one, rows) for rows in np.vsplit(basis, [order, 2 * order]))
        motion, supply = np.vstack([x, rate]), signals.T @ kron(one, self.matrix) @ signals
        F = None if is_single else program.matrix(x.shape[1], len(one) * len(equations[0]))
        lyapunov = [program.symmetric(order) for _ in equations]
        for P, N in zip(lyapunov, equations, strict=True):
            slack = 0 if F is None else sym(F @ np.kron(one, N))
            program.positive(P, least_P)
            program.negative(
                motion.T @ constraint.region.form(P) @ motion - supply + slack, _STRICTNESS
            )
        return sum(lyapunov[1:], lyapunov[0]) / len(lyapunov)

    def _equations(self, vertices: tuple[System, ...], states: Matrix) -> list[Matrix]:
        """Each vertex's N in the centering, with rows that are orthonormal on average."""
        x, rate, y = np.linalg.inv(states), np.eye(len(states)), np.eye(len(self.centering.V))
        columns = block_diag(x, x, self.centering.signals)
        rows = block_diag(states, self.centering.V)
        equations = [
            rows @ block([[plant.A, -rate, 0, plant.B], [plant.C, 0, -y, plant.D]]) @ columns
            for plant in vertices
        ]
        triangle = np.linalg.qr(np.hstack(equations).T, mode="r") / np.sqrt(len(equations))
        return [np.linalg.solve(triangle.T, N) for N in equations]

    def _limit_center(self) -> None:
        """Z and U are diagonal here, so each entry of ``Z K`` is bounded by one of Z."""
        weighted = self.Z @ self.centering.gain - self.centering.U @ self.Y.T @ self.centering.V
        mask, lower, upper = self.requirements.gains
        for sign, ends in ((1, lower), (-1, upper)):
            for row, column in np.argwhere(mask & np.isfinite(ends)).tolist():
                end = float(ends[row, column])
                room = weighted[row, column] - end * self.Z[row, row]
                self.program.positive(room * (sign / (abs(end) or 1.0)))

    def _limit_members(self) -> None:
        """Theorem 2 for each entry k and ``(k − lower)(k − upper) ≤ 0``, less any infinite factor.

        Where y is a unit vector, u is a column of the gain.
        """
        gain, U, V = self.centering.gain, self.centering.U, self.centering.V
        mask, lower, upper = self.requirements.gains
        for row, column in np.argwhere(mask & (np.isfinite(lower) | np.isfinite(upper))).tolist():
            one = np.eye(1, 1 + len(U)) / np.linalg.norm(V[:, column])
            signals = block_diag(one[0, 0] * V[:, [column]], np.eye(len(U)))
            k = gain[row, column] * one + np.append(0, U[row])
            above, below = (
                k - end * one if np.isfinite(end) else -np.sign(end) * one
                for end in (lower[row, column], upper[row, column])
            )
            given, nu = sym(above.T @ below), self.program.scalar()
            self.program.positive(nu)
            self.program.positive(
                signals.T @ self.matrix @ signals - nu * (given / np.abs(given).max())
            )
