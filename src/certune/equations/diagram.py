"""A diagram with its uncertain set, and with what may be tuned in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from certune.algebra.polynomial import Polynomial, Rational
from certune.equations.blocks.delta import DeltaBlock
from certune.equations.blocks.model import ModelBlock
from certune.equations.blocks.tolerance import GainError
from certune.equations.blocks.wiring import PIDWiring, Wiring
from certune.equations.interconnection import DiagramBlock, Sum
from certune.equations.plant import ExactPlant
from certune.equations.schedule import Basis
from certune.equations.sets import RATE, Subset, UncertainSet
from certune.equations.structure import ExactStructure
from certune.errors import InputError, suggest
from certune.numerics.arrays import Mask

TOLERANCE = "tolerance"  # what `vary` calls the error in the controller
ROUNDING = "rounding"  # and a further one, of the factor's size, in each of its numbers

Tolerance = tuple[str, Fraction]  # the kind and the size of an error in the controller


class TunedBlock(NamedTuple):
    structure: ExactStructure
    sign: int
    tolerance: Tolerance | None
    is_sampled: bool = False


class TunedNumber(NamedTuple):
    lower: float
    upper: float
    tolerance: Tolerance | None  # only the kind "coefficients" moves it
    basis: Basis | None = None  # on which it may be scheduled


@dataclass(frozen=True, eq=False)
class ExactDiagram:
    """Every loop that a problem is about, before a controller and a goal are chosen."""

    blocks: tuple[DiagramBlock, ...]
    sums: Mapping[str, Sum]
    dt: float | bool
    pade: int  # the order of the filters, where those stand in for delays
    stated: UncertainSet
    denominators: frozenset[Polynomial]  # of the blocks and sums, whether a goal uses them or not
    tuned_blocks: Mapping[str, TunedBlock]
    tuned_numbers: Mapping[str, TunedNumber]
    decay: float = 0.0  # the fastest that a goal names: see `Setting`
    #: The ranges of the parameters named in `vary`, or of all, are scaled by this factor.
    scale: float = 1.0
    vary: tuple[str, ...] = ()
    #: Whether the set holds every smaller factor too, which listed models do not by themselves.
    nested: bool = False
    piece: UncertainSet | None = None  # takes the place of the set, after any scaling
    stand_ins: Mapping[str, Rational] = field(default_factory=dict)  # for names, in a search

    @property
    def period(self) -> float:
        """The sample time as a number: 0 in continuous time, and 1 where none is given."""
        return float(self.dt)

    @property
    def plants(self) -> list[ExactPlant]:
        return [block.plant for block in self.blocks if isinstance(block, ModelBlock)]

    @property
    def is_sampled(self) -> bool:
        return any(block.is_sampled for block in self.tuned_blocks.values())

    @property
    def has_delays(self) -> bool:
        return any(plant.delays for plant in self.plants)

    @property
    def uncertain_blocks(self) -> list[str]:
        return [block.name for block in self.blocks if isinstance(block, DeltaBlock)]

    def scaled(self, scale: float, vary: tuple[str, ...], nested: bool) -> Self:
        """The same diagram with the uncertainty scaled about its nominal values."""
        known = self.stated.names + self.uncertain_blocks + [RATE] * bool(self.stated.moving)
        known += [TOLERANCE] * any(
            each.tolerance
            for tuned in (self.tuned_blocks, self.tuned_numbers)
            for each in tuned.values()
        )
        for name in vary:
            if known.count(name) + (name == ROUNDING) > 1:
                raise InputError(f"vary: {name!r} has two meanings. Rename the parameter.")
            if name not in known and vary != (ROUNDING,):
                advice = suggest(name, known) if known else "This problem has no parameters."
                raise InputError(f"vary: {name!r} is not an uncertain parameter. {advice}")
        return replace(self, scale=scale, vary=vary, nested=nested)

    def restricted(self, subset: Subset | None) -> Self:
        """The same diagram on a part of its stated set. A margin then scales that part."""
        return replace(self, stated=self.stated.restricted(subset)) if subset else self

    def uncertainty(self) -> UncertainSet:
        """The set of plants."""
        rays = self.nested and not (self.stated.hull or self.vary) and self.scale > 0
        return self.piece or replace(self.stated.scaled(self.scale, self.vary), rays=rays)

    @property
    def factors(self) -> dict[str, Fraction]:
        """The factor on each uncertain block."""
        names = self.uncertain_blocks
        return {name: Fraction(self.scale) for name in names if not self.vary or name in self.vary}

    def in_force(self, stated: Tolerance | None) -> Tolerance | None:
        """A stated tolerance, with the factor on it."""
        kind, size = stated or ("", Fraction())
        size *= Fraction(self.scale) if TOLERANCE in self.vary else 1
        return (kind, size) if size else None

    @property
    def _rounding(self) -> Fraction:
        return Fraction(self.scale) * (ROUNDING in self.vary)

    def error_in_each_number(self, stated: Tolerance | None) -> Fraction:
        """The relative error that each coefficient has of its own, under a stated tolerance."""
        kind, size = self.in_force(stated) or ("", Fraction())
        return (1 + size * (kind == "coefficients")) * (1 + self._rounding) - 1

    def errors(
        self, wirings: Mapping[str, Wiring], nonzero: Mapping[str, Mask], enclosed: bool
    ) -> tuple[GainError, ...]:
        """The errors in a controller with these wirings, and these entries in their gains."""
        found = []
        for name, block in self.tuned_blocks.items():
            wiring, (kind, size) = wirings[name], self.in_force(block.tolerance) or ("", Fraction())
            if kind == "relative":
                found.append(GainError(kind, size, block=name))
            elif kind == "absolute":
                entries = tuple(product(range(wiring.controls), range(wiring.measurements)))
                found.append(GainError(kind, size, entries, enclosed, name))
            if entries := tuple(
                (row, column) for row, column in np.argwhere(nonzero[name]).tolist()
            ):
                size = self.error_in_each_number(block.tolerance)
                found.append(GainError("coefficients", size, entries, enclosed, name))
            if isinstance(wiring, PIDWiring) and wiring.filter:
                found.append(GainError("filter", self._rounding, block=name))
        for name, number in self.tuned_numbers.items():
            size = self.error_in_each_number(number.tolerance)
            found.append(GainError("tunable", size, block=name))
        return tuple(each for each in found if each.size)
