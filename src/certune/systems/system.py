"""One linear system in doubles."""

from collections.abc import Sequence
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

    def closed_by(self, other: "System") -> "System":
        """What is left when `other` leads from the last outputs back to the last inputs."""
        (outputs, inputs), own, added = other.D.shape, self.order, other.order
        rows, columns = len(self.matrix) - inputs, self.matrix.shape[1] - outputs
        kept = np.insert(self.matrix, [own] * added, 0, axis=0)
        kept = np.insert(kept, [own] * added, 0, axis=1)
        kept, fed = np.hsplit(kept, [columns + added])
        states = np.eye(columns + added)[own : own + added]
        loop = np.eye(outputs) - other.D @ fed[rows + added :]
        whole = kept + fed @ np.linalg.solve(
            loop, other.C @ states + other.D @ kept[rows + added :]
        )
        whole[own : own + added] = other.A @ states + other.B @ whole[rows + added :]
        return System(whole[: rows + added], own + added, self.discrete)

    def point_at(self, frequency: float) -> complex:
        """Where a frequency lies on the edge of stability; in discrete time, it is per sample."""
        return complex(np.exp(1j * frequency)) if self.discrete else 1j * frequency

    def response(self, point: complex) -> np.ndarray:
        """The transfer matrix at a point of the complex plane."""
        if not np.isfinite(point):
            return self.D.astype(complex)
        states = np.linalg.solve(point * np.eye(self.order) - self.A, self.B)
        return np.asarray(self.C @ states + self.D)


def side_by_side(systems: Sequence[System]) -> System:
    """The block-diagonal system."""
    from scipy.linalg import block_diag  # late, to keep the command's start quick

    A, B, C, D = (block_diag(*(getattr(each, part) for each in systems)) for part in "ABCD")
    return System.of(A, B, C, D, systems[0].discrete)
