"""One plant of a polytope, its closed loop, and its changes of units."""

from typing import Generic, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from certune.equations.sets import Point
from certune.lmi import Expression
from certune.lmi.expression import Array
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix

Affine: TypeAlias = Expression | Array  # a matrix that may hold the unknowns of an LMI
Entry = TypeVar("Entry", Expression, Matrix)


class ClosedLoop(NamedTuple, Generic[Entry]):
    """The loop from w to z. Its matrices are arrays, or expressions in an unknown gain."""

    A: Entry
    B: Entry
    C: Entry
    D: Entry


class Vertex(NamedTuple):
    """One plant, augmented with the controller's fixed dynamics and any weight; ``u = K y``.

    Under an ideal derivative the last measurements are ``Cd ẋ``, so `C` and `D` end in ``Cd A``
    and ``Cd B``.
    """

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    Bw: Matrix
    Cz: Matrix
    Dzw: Matrix
    Dzu: Matrix
    Dyw: Matrix

    @classmethod
    def at(cls, loop: Loop, point: Point) -> Self:
        system = loop.at(point)
        inputs = system.matrix.shape[1] - loop.size("controls")
        outputs = system.matrix.shape[0] - loop.size("measurements")
        (A, Bw, B), (Cz, Dzw, Dzu), (C, Dyw, D) = (
            np.hsplit(rows, [loop.order, inputs])
            for rows in np.vsplit(system.matrix, [loop.order, outputs])
        )
        return cls(A, B, C, D, Bw, Cz, Dzw, Dzu, Dyw)

    @property
    def left_of_gain(self) -> Matrix:
        """The closed loop is the open one plus ``left_of_gain @ K @ right_of_gain``."""
        return np.vstack([self.B, self.Dzu])

    @property
    def right_of_gain(self) -> Matrix:
        return np.hstack([self.C, self.Dyw])

    def closed(self, K: Entry) -> ClosedLoop[Entry]:
        """The loop under the gain `K`, where D = 0."""
        return ClosedLoop(
            self.A + self.B @ K @ self.C,
            self.Bw + self.B @ K @ self.Dyw,
            self.Cz + self.Dzu @ K @ self.C,
            self.Dzw + self.Dzu @ K @ self.Dyw,
        )

    def in_states(self, T: Matrix, inverse: Matrix) -> Self:
        """The plant in the states ``T x``."""
        return self._replace(
            A=T @ self.A @ inverse,
            B=T @ self.B,
            Bw=T @ self.Bw,
            C=self.C @ inverse,
            Cz=self.Cz @ inverse,
        )

    def weighted(self, factor: float) -> Self:
        """The plant with its norm from w to z multiplied by `factor`, half of it on each side."""
        side = factor**0.5
        return self._replace(
            Bw=side * self.Bw,
            Dyw=side * self.Dyw,
            Cz=side * self.Cz,
            Dzu=side * self.Dzu,
            Dzw=factor * self.Dzw,
        )
