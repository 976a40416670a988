"""One plant with its quadratic cost, and the changes of units that it goes through."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

from certune.equations.sets import Point
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Poles


class LQVertex(NamedTuple):
    """``δx = A x + B u`` and ``u = F (C x + Cd δx)``, at a cost ``x'Qx + 2x'Nu + u'Ru + δx'Sδx``.

    The plant is augmented with the controller's fixed dynamics, which can give rise to `N`.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    Cd: Matrix
    Q: Matrix
    N: Matrix
    R: Matrix
    S: Matrix

    @classmethod
    def at(cls, loop: Loop, point: Point) -> Self:
        dynamics, signals = _solved(loop, point)
        x, u, rate = slice(loop.order), loop.signals["controls"], slice(loop.free, None)
        AB = -np.linalg.inv(dynamics @ signals[:, rate]) @ dynamics @ signals
        y, z = signals[loop.signals["measurements"]], signals[loop.signals["z"]]
        weight = z.T @ (z if loop.cost is None else loop.cost @ z)
        Q, N, R, S = weight[x, x], weight[x, u], weight[u, u], weight[rate, rate]
        return cls(AB[:, x], AB[:, u], y[:, x], y[:, rate], Q, N, R, S)

    @classmethod
    def mean(cls, vertices: Sequence[Self]) -> Self:
        return cls(*(np.mean(matrices, axis=0) for matrices in zip(*vertices, strict=True)))

    @property
    def left_of_gain(self) -> Matrix:
        return self.B

    @property
    def right_of_gain(self) -> Matrix:
        return np.hstack([self.C, self.Cd])

    def poles(self, F: Matrix) -> Poles:
        """The closed loop's poles. They are infinite where it is ill-posed."""
        A, B, C, Cd, *_ = self
        return np.asarray(scipy.linalg.eigvals(A + B @ F @ C, np.eye(len(A)) - B @ F @ Cd))

    def without_rate(self) -> Self:
        """The same cost with ``A x + B u`` in place of δx."""
        A, B, _, _, Q, N, R, S = self
        return self._replace(Q=Q + A.T @ S @ A, N=N + A.T @ S @ B, R=R + B.T @ S @ B, S=0 * S)

    def in_increments(self) -> Self:
        """A discrete plant with ``x(k+1) − x(k)`` for δx, which keeps fast sampling well scaled."""
        A, B, _, _, Q, N, _, S = self.shifted(1.0)
        return self._replace(A=A, Q=Q + S + S @ A + A.T @ S, N=N + S @ B)

    def shifted(self, shift: float) -> Self:
        """The plant with every pole moved left by `shift`."""
        return self._replace(A=self.A - shift * np.eye(len(self.A)))

    def in_basis(self, V: Matrix) -> Self:
        """The plant in the states ξ with ``x = V ξ``."""
        A, B, C, Cd, Q, N, R, S = self
        inverse = np.linalg.inv(V)
        A, B = inverse @ A @ V, inverse @ B
        return type(self)(A, B, C @ V, Cd @ V, V.T @ Q @ V, V.T @ N, R, V.T @ S @ V)

    def in_time(self, speed: float) -> Self:
        """The plant in the time ``speed · t``. A Lyapunov matrix still bounds the same cost."""
        A, B, C, Cd, Q, N, R, S = self
        return type(self)(
            A / speed, B / speed, C, Cd * speed, Q / speed, N / speed, R / speed, S * speed
        )

    def in_signals(self, inputs: Matrix, outputs: Matrix) -> Self:
        """The plant with these units for each entry of u and of y."""
        A, B, C, Cd, Q, N, R, S = self
        C, Cd = C / outputs[:, None], Cd / outputs[:, None]
        return type(self)(A, B * inputs, C, Cd, Q, N * inputs, R * np.outer(inputs, inputs), S)


def feedthrough(loop: Loop, point: Point) -> Matrix:
    """The D of ``y = C x + Cd δx + D u``, which an `LQVertex` leaves out."""
    return _solved(loop, point)[1][loop.signals["measurements"], loop.signals["controls"]]


def _solved(loop: Loop, point: Point) -> tuple[Matrix, Matrix]:
    """The state equations, and every signal in terms of the free ones and δx."""
    known = loop.free + loop.order
    dynamics, others = np.vsplit(loop.equations_at(point), [loop.order])
    defined = -np.linalg.solve(others[:, known:], others[:, :known])
    return dynamics, np.vstack([np.eye(known), defined])
