"""The gains that a method may choose from, as numbers and as the unknown of an LMI."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from certune.lmi import Expression, Program
from certune.lmi.expression import Array
from certune.numerics.arrays import Mask, Matrix
from certune.published.toolkit.vertex import Vertex


class GainSet(NamedTuple):
    """The entries of the gain that are free, and the range of each."""

    mask: Mask
    lower: Matrix
    upper: Matrix

    @property
    def is_limited(self) -> bool:
        return bool(np.isfinite([self.lower[self.mask], self.upper[self.mask]]).any())

    def zero(self) -> Matrix:
        """The zero gain, or the nearest to it that is allowed."""
        return self.clip(np.zeros(self.mask.shape))

    def in_units(self, units: Matrix) -> "GainSet":
        return GainSet(self.mask, self.lower / units, self.upper / units)

    def clip(self, gain: Array) -> Matrix:
        """The gain with its free entries brought within their limits."""
        return np.where(self.mask, np.clip(gain, self.lower, self.upper), gain)

    def random(self, plant: Vertex, generator: np.random.Generator) -> Matrix:
        """A gain each of whose entries changes the plant's A by about 1."""
        effects = np.outer(np.linalg.norm(plant.B, axis=0), np.linalg.norm(plant.C, axis=1))
        sizes = self.mask / np.where(effects > 0, effects, np.inf)
        return np.asarray(sizes * generator.normal(size=sizes.shape))

    def variable(self, program: Program) -> Expression:
        """Add the gain to a program."""
        rows, columns = self.mask.shape
        return self._limited(program, program.matrix(rows, columns, self.mask))

    def variable_about(
        self, program: Program, gain: Matrix, plants: Sequence[Vertex]
    ) -> Expression:
        """Add `gain` plus a step, in units in which a step of 1 changes `plants` by about 1."""
        left = np.max([np.linalg.norm(plant.left_of_gain, axis=0) for plant in plants], axis=0)
        right = np.max([np.linalg.norm(plant.right_of_gain, axis=1) for plant in plants], axis=0)
        effective = self._replace(mask=self.mask & np.outer(left > 0, right > 0))
        rows, columns = (np.diag(1 / np.where(sizes > 0, sizes, 1)) for sizes in (left, right))
        step = program.matrix(len(left), len(right), effective.mask)
        return effective._limited(program, gain + rows @ step @ columns)

    def _limited(self, program: Program, K: Expression) -> Expression:
        for sign, ends in ((1, self.lower), (-1, self.upper)):
            for row, column in np.argwhere(self.mask & np.isfinite(ends)).tolist():
                end = float(ends[row, column])
                program.positive((K[row, column] - end) * (sign / (abs(end) or 1.0)))
        return K
