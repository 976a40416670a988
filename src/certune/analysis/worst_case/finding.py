"""A plant, and a goal's value there."""

from types import MappingProxyType
from typing import NamedTuple

from certune.equations.sets import Point
from certune.results.witness import Perturbation


class Finding(NamedTuple):
    """A value that is attained. It is infinite for an ill-posed loop or an unstable one's norm.

    For stability under uncertain blocks it is μ, shifted so that μ = 1 is at the goal's limit.
    """

    value: float
    point: Point
    frequency: float | None = None  # per sample in discrete time
    pole: complex | None = None  # the rightmost one, in a loop with delays
    time: float | None = None  # for a goal in time
    perturbation: Perturbation = MappingProxyType({})  # for the same; others follow from frequency
    is_partial: bool = False  # whether time ran out before the corners and the centre were seen
