"""The paper's inequalities on the separator ``[[X, Y], [Y', Z]]``, whose centre is ``−Z⁻¹Y'``."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag, null_space

from certune.lmi import STAR, Expression, Program, Solution, block, kron, sym
from certune.methods.published.ellipsoid.demands import Confinement, Demands
from certune.model.blocks.ellipsoid import Ellipsoid, root
from certune.numerics.arrays import Matrix
from certune.numerics.scaling import floored
from certune.numerics.system import System

#: The share of R that is given up at each inclusion, so that the proof can be strict.
ROOM = 1e-3
_STRICTNESS = 1e-6


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates about a gain: the separator acts on ``V y`` and on ``U⁻¹(u − gain y)``.

    Every inequality keeps its form under this change, so the iterations recentre at each step.
    `states` holds, for each confinement, the matrix that takes x to its own states.
    """

    gain: Matrix
    U: Matrix
    V: Matrix
    states: tuple[Matrix, ...]

    @classmethod
    def about(cls, gain: Matrix, demands: Demands) -> Self:
        states = (np.eye(demands.order),) * len(demands.confinements)
        return cls(gain, np.diag(demands.controls), np.diag(1 / demands.measurements), states)

    @property
    def signals(self) -> Matrix:
        """The matrix that takes the frame's two signals to y and u."""
        y = np.linalg.inv(self.V)
        return np.asarray(block([[y, 0], [self.gain @ y, self.U]]))

    def ellipsoid(self, share: float = 1.0) -> Ellipsoid:
        """The frame's unit ball, with this share of its R."""
        inverse = np.linalg.inv(self.U)
        return Ellipsoid(self.gain, inverse.T @ inverse, share * self.V.T @ self.V)


class Separator:
    """A program with the unknowns X, Y, Z and P, and every demand on them that is convex."""

    def __init__(self, demands: Demands, frame: Frame, least_P: float) -> None:
        self.demands, self.frame, self.program = demands, frame, Program()
        controls, measurements = demands.mask.shape
        self.X = self.program.symmetric(measurements)
        self.Z = sym(self.program.matrix(controls, controls, np.tril(demands.coupled)))
        # The mask is on the user's measurements, which V mixes.
        unmixed = np.linalg.inv(frame.V / np.linalg.norm(frame.V, axis=0))
        self.Y = (self.program.matrix(controls, measurements, demands.mask) @ unmixed).T
        self.delta_squared = demands.relative**2 / (1 - 2 * ROOM)
        self.matrix = block([[self.X, self.Y], [STAR, self.Z]])
        self.lyapunov = [
            self._confine(confinement, states, least_P)
            for confinement, states in zip(demands.confinements, frame.states, strict=True)
        ]
        if demands.within:
            self.keep_inside(demands.within)
        if demands.max_gain:
            self._limit_center(demands.max_gain * (1 - ROOM))

    def keep_inside(self, outer: Ellipsoid) -> None:
        """Theorem 2."""
        y, u = np.vsplit(self.frame.signals, [len(outer.R)])
        offset = u - outer.center @ y
        given = offset.T @ outer.Z @ offset - (1 - ROOM) * y.T @ outer.R @ y
        nu = self.program.scalar()
        self.program.positive(nu)
        self.program.positive(self.matrix - nu * (sym(given) / np.abs(given).max()))

    def keep_center_inside(self, outer: Ellipsoid) -> None:
        """Theorem 2 says nothing while the ellipsoid is empty, so its centre could stray."""
        U, V, Z = self.frame.U, self.frame.V, self.Z
        weight = U.T @ outer.Z @ U
        size = float(np.linalg.norm(weight, 2))
        offset = Z @ np.linalg.solve(U, self.frame.gain - outer.center) - self.Y.T @ V
        offset = offset @ root(outer.R / size, -0.5)
        nu = self.program.scalar()
        self.program.positive(Z - nu * (weight / size))
        self.program.positive(block([[nu * np.eye(len(V)), STAR], [offset, Z]]))

    def shortfall(self, X_hat: Any) -> Any:
        """Negative when the ellipsoid holds the errors in its centre, if ``X̂ ≤ Y Z⁻¹Y'``.

        This is (9), (19) or (21). In (19), ``Z = 1`` is widened to ``Z ≤ z 1``.
        """
        U, V, Y, Z = self.frame.U, self.frame.V, self.Y, self.Z
        shortfall, y = self.X - X_hat, np.linalg.inv(V)
        if self.delta_squared:
            K = np.linalg.solve(U, self.frame.gain) @ y  # δ multiplies the whole gain
            shortfall += self.delta_squared * (X_hat - sym(Y @ K) + K.T @ Z @ K)
        if radius := self.demands.absolute:
            z = self.program.scalar()
            left, sizes, _ = np.linalg.svd(U.T)
            axes = left * (sizes.min() / sizes)  # keeps this LMI scaled when the controls are not
            self.program.positive(z * np.eye(len(U)) - axes.T @ Z @ axes)
            shortfall += z * ((radius / sizes.min()) ** 2 / (1 - 2 * ROOM) * y.T @ y)
        return shortfall

    def center(self, solution: Solution) -> Matrix:
        step = -np.linalg.solve(solution[self.Z], solution[self.Y].T)
        return np.where(self.demands.mask, self.frame.gain + self.frame.U @ step @ self.frame.V, 0)

    def tight_X(self, solution: Solution) -> Matrix:
        """``Y Z⁻¹Y'``: the ellipsoid's R is what X leaves of it."""
        Y = solution[self.Y]
        return np.asarray(Y @ np.linalg.solve(solution[self.Z], Y.T))

    def fitted(self, solution: Solution) -> Frame:
        """The frame whose unit ball is the solved ellipsoid, and in which each P is near 1."""
        Z, R = np.asarray(solution[self.Z], float), self.tight_X(solution) - solution[self.X]
        U = self.frame.U @ root(Z, -0.5) * self.demands.coupled
        states = tuple(
            root(floored(states.T @ solution[P] @ states, 1e-10))
            for states, P in zip(self.frame.states, self.lyapunov, strict=True)
        )
        return Frame(self.center(solution), U, root(R) @ self.frame.V, states)

    def _confine(self, confinement: Confinement, states: Matrix, least_P: float) -> Expression:
        """Theorem 3, of which Theorem 1 is the left half-plane. Returns the mean of the P's.

        The form is in (x, ẋ, y, u), where the plant says ``N (x, ẋ, y, u) = 0``. For one plant it
        is restricted to those signals, which gives (28). For a polytope a multiplier F adds the
        equations instead, which keeps it affine in A, B, C, D and in a P for each vertex.
        """
        program, (X_R, Y_R, Z_R) = self.program, confinement.region
        order, one = len(states), np.eye(len(X_R))
        equations = self._equations(confinement.vertices, states)
        is_single = len(equations) == 1
        basis = null_space(equations[0]) if is_single else np.eye(equations[0].shape[1])
        x, rate, signals = (np.kron(one, rows) for rows in np.vsplit(basis, [order, 2 * order]))
        motion, supply = np.vstack([x, rate]), signals.T @ kron(one, self.matrix) @ signals
        F = None if is_single else program.matrix(x.shape[1], len(one) * len(equations[0]))
        lyapunov = [program.symmetric(order) for _ in equations]
        for P, N in zip(lyapunov, equations, strict=True):
            region = block([[kron(X_R, P), kron(Y_R, P)], [STAR, kron(Z_R, P)]])
            slack = 0 if F is None else sym(F @ np.kron(one, N))
            program.positive(P, least_P)
            program.negative(motion.T @ region @ motion - supply + slack, _STRICTNESS)
        return sum(lyapunov[1:], lyapunov[0]) / len(lyapunov)

    def _equations(self, vertices: tuple[System, ...], states: Matrix) -> list[Matrix]:
        """Each vertex's N in the frame, with rows that are orthonormal on average."""
        x, rate, y = np.linalg.inv(states), np.eye(len(states)), np.eye(len(self.frame.V))
        columns = block_diag(x, x, self.frame.signals)
        rows = block_diag(states, self.frame.V)
        equations = [
            rows @ block([[plant.A, -rate, 0, plant.B], [plant.C, 0, -y, plant.D]]) @ columns
            for plant in vertices
        ]
        triangle = np.linalg.qr(np.hstack(equations).T, mode="r") / np.sqrt(len(equations))
        return [np.linalg.solve(triangle.T, N) for N in equations]

    def _limit_center(self, limit: float) -> None:
        """Z and U are diagonal here, so each entry of ``Z K`` is bounded by one of Z."""
        weighted = self.Z @ self.frame.gain - self.frame.U @ self.Y.T @ self.frame.V
        for row, column in np.argwhere(self.demands.mask).tolist():
            for sign in (1, -1):
                self.program.positive(self.Z[row, row] + sign / limit * weighted[row, column])
