"""What the exported code computes: blocks in turn, each on sums of signals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from certune.errors import InputError
from certune.numerics.arrays import Matrix
from certune.numerics.system import System


class Stage(NamedTuple):
    """One block. Its input is ``sums · (r, y, u)``, with only the u of earlier stages."""

    name: str
    system: System
    sums: Matrix


@dataclass(frozen=True)
class ControlLaw:
    """The controls u from references r and measurements y. Each stage gives the next few u."""

    stages: tuple[Stage, ...]
    references: tuple[str, ...]
    measurements: tuple[str, ...]
    controls: tuple[str, ...]

    @property
    def system(self) -> System:
        return side_by_side([stage.system for stage in self.stages])

    @property
    def sums(self) -> Matrix:
        return np.vstack([stage.sums for stage in self.stages])

    def places(self) -> Iterator[tuple[Stage, int, int, int]]:
        """Each stage, with where its states, its inputs and its outputs begin."""
        states = inputs = outputs = 0
        for stage in self.stages:
            yield stage, states, inputs, outputs
            states, inputs = states + stage.system.order, inputs + len(stage.sums)
            outputs += len(stage.system.D)

    def in_single_precision(self) -> Self:
        stages = (
            Stage(name, system._replace(matrix=to_single(system.matrix)), to_single(sums))
            for name, system, sums in self.stages
        )
        return replace(self, stages=tuple(stages))


def side_by_side(systems: list[System]) -> System:
    A, B, C, D = (block_diag(*(getattr(each, name) for each in systems)) for name in "ABCD")
    return System.of(A, B, C, D, systems[0].discrete)


def to_single(matrix: Matrix) -> Matrix:
    """The nearest floats, as doubles. Tiny ones become zero, as many processors make them."""
    sizes = np.finfo(np.float32)
    if np.any(np.isfinite(matrix) & (np.abs(matrix) > float(sizes.max))):
        raise InputError("A number is too large for single precision. Use double, or other units.")
    return np.where(np.abs(matrix) < float(sizes.tiny), 0, matrix).astype(np.float32).astype(float)
