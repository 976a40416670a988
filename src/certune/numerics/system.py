"""One linear system in doubles."""

from typing import NamedTuple

import numpy as np

from certune.numerics.arrays import Matrix


class System(NamedTuple):
    """`matrix` is ``[[A, B], [C, D]]``. Gradients with respect to a system have the same layout."""

    matrix: Matrix
    order: int
    discrete: bool

    @classmethod
    def of(cls, A: Matrix, B: Matrix, C: Matrix, D: Matrix, discrete: bool) -> "System":
        return cls(np.block([[A, B], [C, D]]), len(A), discrete)

    @property
    def A(self) -> Matrix:
        return self.matrix[: self.order, : self.order]

    @property
    def B(self) -> Matrix:
        return self.matrix[: self.order, self.order :]

    @property
    def C(self) -> Matrix:
        return self.matrix[self.order :, : self.order]

    @property
    def D(self) -> Matrix:
        return self.matrix[self.order :, self.order :]

    def point_at(self, frequency: float) -> complex:
        """Where a frequency lies on the edge of stability; in discrete time, it is per sample."""
        return complex(np.exp(1j * frequency)) if self.discrete else 1j * frequency

    def response(self, point: complex) -> np.ndarray:
        """The transfer matrix at a point of the complex plane."""
        if not np.isfinite(point):
            return self.D.astype(complex)
        states = np.linalg.solve(point * np.eye(self.order) - self.A, self.B)
        return np.asarray(self.C @ states + self.D)
