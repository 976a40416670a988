"""One plant of the set with one goal's channel, ready to be closed by many gains."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from certune.equations.sets import NamedPoint
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System


@dataclass(frozen=True, eq=False)
class Scenario:
    """The closed loop is ``direct + acted @ K @ inv(I − through @ K) @ sensed``."""

    direct: Matrix
    acted: Matrix
    sensed: Matrix
    through: Matrix | None
    factors: Matrix | None  # an error in each coefficient of K
    order: int
    discrete: bool
    ideal: bool = False  # whether an ideal derivative feeds back on itself at once

    @classmethod
    def at(cls, loop: Loop, at: NamedPoint) -> Self:
        system = loop.at(loop.set.locate(at))
        if system.order:
            system = transformed(system, diagonal_balance(system))
        rows = len(system.matrix) - loop.size("measurements")
        columns = system.matrix.shape[1] - loop.size("controls")
        (direct, acted), (sensed, through) = (
            [part.copy() for part in np.hsplit(half, [columns])]
            for half in np.vsplit(system.matrix, [rows])
        )
        factors = None
        for error in (each for each in loop.errors if each.kind == "coefficients"):
            factors = np.ones(through.T.shape) if factors is None else factors
            own = f"{error.block}: controls"
            top = loop.signals[own].start - loop.signals["controls"].start
            left = loop.signals[f"{own} source"].start - loop.signals["measurements"].start
            for (row, column), name in zip(error.entries, error.names, strict=True):
                factors[top + row, left + column] += at.get(name, 0.0)
        return cls(
            direct,
            acted,
            sensed,
            through if through.any() else None,
            factors,
            loop.order,
            loop.discrete,
            bool(loop.derivatives and through.any()),
        )

    def fails_with_a_filter(self, gain: Matrix) -> bool:
        """Whether any real derivative, however fast, would make the loop unstable."""
        if not self.ideal or self.through is None:
            return False
        return bool(np.linalg.eigvals(gain @ self.through).real.max() >= 1)

    def close(self, gain: Matrix) -> System:
        gain = gain if self.factors is None else gain * self.factors
        if self.through is not None:
            gain = np.asarray(np.linalg.solve(np.eye(len(gain)) - gain @ self.through, gain), float)
        return System(self.direct + self.acted @ gain @ self.sensed, self.order, self.discrete)

    def pull_back(self, gain: Matrix, gradient: Matrix) -> Matrix:
        """From a gradient in the closed loop to one in the gain."""
        gradient = self.acted.T @ gradient @ self.sensed.T
        if self.through is not None:
            gain = gain if self.factors is None else gain * self.factors
            left = np.linalg.inv(np.eye(len(gain)) - gain @ self.through)
            gradient = (
                left.T @ gradient @ (np.eye(len(self.through)) + self.through @ left @ gain).T
            )
        return gradient if self.factors is None else gradient * self.factors
