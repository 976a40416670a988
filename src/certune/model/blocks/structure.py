"""Controller structures: which controllers a design may choose from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from certune.equations.blocks.wiring import Wiring
from certune.equations.controllers import LinearController
from certune.equations.structure import ExactStructure
from certune.errors import InputError
from certune.model.blocks.controller import feedback_sign
from certune.model.blocks.schedules import basis_of
from certune.model.inputs import (
    Checked,
    flag,
    interval,
    listed,
    positive,
    signal_indices,
    table,
)
from certune.model.matrices import numeric
from certune.model.plant.plant import Ports
from certune.model.uncertainty.schedule import Scheduling, read_scheduling
from certune.numerics.arrays import Mask, Matrix

TOLERANCES = ("relative", "absolute", "coefficients")


class Template(NamedTuple):
    """A structure on a given plant: a gain on the augmented plant, and its free entries."""

    wiring: Wiring
    mask: Mask


@dataclass(frozen=True, kw_only=True, eq=False)
class Structure(Checked):
    """What every structure takes. `Gain` describes these arguments."""

    kind: ClassVar[str]
    blocks: Sequence[Mapping[str, Any]] | None = None
    max_gain: float | None = None
    tolerance: Mapping[str, float] | None = None
    sign: int | None = None
    bounds: Mapping[str, Sequence[float]] | None = None
    schedule: Scheduling | None = None
    sample_time: float | None = None
    computing_delay: bool | None = None

    def __post_init__(self) -> None:
        self._set(schedule=read_scheduling(self.schedule, "controller.schedule"))
        if self.sample_time is not None:
            self._set(sample_time=positive(self.sample_time, "controller.sample_time"))
        if self.computing_delay is not None:
            self._set(computing_delay=flag(self.computing_delay, "controller.computing_delay"))
        if self.computing_delay and not self.sample_time:
            raise InputError("controller.computing_delay is one sample. Give sample_time too.")
        if self.blocks is not None:
            blocks = [table(b, "controller.blocks", "uy", needed="uy") for b in listed(self.blocks)]
            self._set(blocks=tuple({s: tuple(listed(b[s])) for s in "uy"} for b in blocks))
        if self.max_gain is not None:
            self._set(max_gain=positive(self.max_gain, "controller.max_gain"))
        if self.tolerance is not None:
            given = table(self.tolerance, "controller.tolerance", TOLERANCES)
            if len(given) != 1:
                raise InputError(f"controller.tolerance needs one of {', '.join(TOLERANCES)}.")
            ((kind, size),) = given.items()
            size = positive(size, f"controller.tolerance.{kind}", zero=True)
            self._set(tolerance={kind: size} if size else None)
        if self.sign is not None:
            self._set(sign=feedback_sign(self.sign, "controller.sign"))
        if self.bounds is not None:
            given = table(self.bounds, "controller.bounds", self.tuned())
            self._set(bounds={n: interval(given[n], f"controller.bounds.{n}") for n in given})
            if any(
                max(low, -high) > (self.max_gain or math.inf)
                for n, (low, high) in (self.bounds or {}).items()
                if n != "filter"
            ):
                raise InputError("controller.bounds lie beyond controller.max_gain. Widen one.")

    def tuned(self) -> list[str]:
        """The names of the coefficients that are tuned."""
        return []

    def on(self, plant: Ports) -> ExactStructure:
        """The controllers that it allows for a plant."""
        free = self.patterns(plant)
        ranges = {name: self.limits(name) for name in free}
        basis = basis_of(self.schedule, plant.parameters, "controller.schedule")
        return ExactStructure(self.kind, free, ranges, self.max_gain or math.inf, basis=basis)

    def ports(self, plant: Ports) -> Ports:
        """What it is connected to, on its own clock if it is sampled."""
        if self.sample_time and plant.dt and plant.dt != self.sample_time:
            raise InputError(
                "controller.sample_time is for a continuous plant, and this one has a dt of its "
                "own. Remove it."
            )
        return plant._replace(dt=self.sample_time or plant.dt)

    def patterns(self, plant: Ports) -> dict[str, Mask]:
        """The free entries of each coefficient."""
        wiring, mask = self.template(plant, 1)
        free = wiring.controller(mask.astype(float))
        return {name: getattr(free, name) != 0 for name in "ABCD"}

    def limits(self, name: str) -> tuple[float, float]:
        """The range of a coefficient's free entries."""
        lower, upper = (self.bounds or {}).get(name, (-math.inf, math.inf))
        return max(lower, -(self.max_gain or math.inf)), min(upper, self.max_gain or math.inf)

    def gain_limits(self, plant: Ports) -> tuple[Matrix, Matrix]:
        """The same for each entry of the template's gain."""
        wiring, free = self.template(plant, 1).wiring, self.patterns(plant)

        def at_end(end: int) -> Matrix:
            A, B, C, D = (np.full(free[name].shape, self.limits(name)[end]) for name in "ABCD")
            return wiring.gain(LinearController(A, B, C, D))

        return at_end(0), at_end(1)

    def template(self, plant: Ports, sign: int) -> Template:
        raise NotImplementedError

    def _groups(self, plant: Ports) -> list[tuple[list[int], list[int]]]:
        """The controls and the measurements of each separate controller."""
        blocks = ({"u": None, "y": None},) if self.blocks is None else self.blocks
        if not blocks:
            raise InputError("controller.blocks is empty. List the blocks, or remove the key.")
        return [
            (
                list(signal_indices(block["u"], plant.names["u"], "controller.blocks.u")),
                list(signal_indices(block["y"], plant.names["y"], "controller.blocks.y")),
            )
            for block in blocks
        ]

    def _pattern(self, plant: Ports, mask: object = None) -> Mask:
        shape = plant.sizes["u"], plant.sizes["y"]
        pattern = np.zeros(shape, dtype=bool)
        for controls, measurements in self._groups(plant):
            pattern[np.ix_(controls, measurements)] = True
        return pattern if mask is None else pattern & (numeric(mask, "controller.mask", shape) != 0)


def read_mask(mask: object) -> Matrix | None:
    if mask is None:
        return None
    entries = np.array(mask, dtype=object)
    if all(isinstance(entry, bool | np.bool_) for entry in entries.ravel()):
        mask = entries.astype(float)
    values = numeric(mask, "controller.mask")
    if not np.isin(values, (0, 1)).all():
        raise InputError(
            "controller.mask needs 1 for each free entry and 0 for each one held at 0."
        )
    return values


@dataclass(frozen=True, kw_only=True, eq=False)
class WholeDiagram(Structure):
    """What a diagram has in place of one structure: a `tolerance` for all that is tuned."""

    kind: ClassVar[str] = "diagram"
