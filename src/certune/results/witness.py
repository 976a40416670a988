"""What it takes to measure a worst case again."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from certune.equations.sets import Point
from certune.systems.system import System

VARIATION = "disk-margin"  # the name of the variations that attain a multiloop disk margin

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Realization:
    """A state-space system in plain numbers. `dt` is 0 in continuous time."""

    A: Rows
    B: Rows
    C: Rows
    D: Rows
    dt: float

    @classmethod
    def of(cls, system: System, period: float) -> "Realization":
        matrices = system.A, system.B, system.C, system.D
        A, B, C, D = (tuple(map(tuple, each.tolist())) if each.size else () for each in matrices)
        return cls(A, B, C, D, period)

    @property
    def system(self) -> System:
        order, (outputs, inputs) = len(self.A), np.shape(self.D)
        A, B = np.reshape(self.A, (order, order)), np.reshape(self.B, (order, inputs))
        return System.of(A, B, np.reshape(self.C, (outputs, order)), np.array(self.D), self.dt > 0)


Perturbation = Mapping[str, Realization]
"""The Δ of each uncertain block, by its name. An empty one stands for Δ = 0."""


class Witness(NamedTuple):
    point: Point
    frequency: float | None = None  # in rad/s; None at infinity, or where there is no peak
    perturbation: Perturbation = MappingProxyType({})
    pole: complex | None = None  # the one that counts; with delays the others cannot be listed
    time: float | None = None  # for a goal in time
