"""Blocks joined by named signals: the one model of every problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import cast

from certune.algebra.enclosure import functions_in
from certune.algebra.polynomial import Polynomial, Rational
from certune.equations.blocks.controller import ControllerBlock
from certune.equations.controllers import BlockController, Controller, Tuning, as_tuning
from certune.equations.interconnection import Channel, DiagramBlock, Sum
from certune.equations.sets import UncertainSet
from certune.errors import InputError, suggest
from certune.model.diagram.blocks import FixedBlock, TunableBlock, UncertainBlock
from certune.model.inputs import listed, shown
from certune.model.plant.identified import Identified
from certune.model.plant.plant import DEFAULT_PADE, Plant
from certune.model.plant.time_units import time_symbol
from certune.model.uncertainty.parameter import Parameter, Tunable
from certune.model.uncertainty.ranges import set_of, symbols_of


@dataclass(eq=False, repr=False)
class Diagram:
    """Blocks joined by named signals. `certune.connect` makes one, and checks it.

    `texts` holds each block's inputs, and under "" the sums, as they were written.
    """

    blocks: tuple[DiagramBlock, ...]
    inputs: tuple[str, ...]
    sums: Mapping[str, Sum]
    dt: float | bool
    parameters: tuple[Parameter, ...]
    tunables: tuple[Tunable, ...] = ()
    texts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    time_unit: str | None = None
    files: dict[Path, str] = field(default_factory=dict)  # that it was read from, with digests
    stand_ins: Mapping[str, Rational] = field(default_factory=dict)  # for names, in a search

    @property
    def time_symbol(self) -> str:
        return time_symbol(self.time_unit, self.dt)

    @property
    def period(self) -> float:
        """The sample time as a number: 0 in continuous time, and 1 where none is given."""
        return float(self.dt)

    @property
    def fixed_blocks(self) -> list[FixedBlock]:
        return [block for block in self.blocks if isinstance(block, FixedBlock)]

    @property
    def tunable_blocks(self) -> list[TunableBlock]:
        return [block for block in self.blocks if isinstance(block, TunableBlock)]

    @property
    def uncertain_blocks(self) -> list[UncertainBlock]:
        return [block for block in self.blocks if isinstance(block, UncertainBlock)]

    @property
    def only_gain(self) -> TunableBlock | None:
        """The tunable block, if one static gain is all that is tuned. It may have an ellipsoid."""
        blocks = [] if self.tunables else self.tunable_blocks
        return blocks[0] if len(blocks) == 1 and blocks[0].structure.kind == "gain" else None

    @property
    def controller_blocks(self) -> list[TunableBlock | FixedBlock]:
        """What makes up the controller: tunable blocks, and certain ones with tunable numbers."""
        tuned = {each.name for each in self.tunables}
        return [
            cast(TunableBlock | FixedBlock, block)
            for block in self.blocks
            if isinstance(block, ControllerBlock)
            or (
                isinstance(block, FixedBlock)
                and set() < block.plant.used <= tuned
                and len(block.plant.models) == 1
            )
        ]

    @property
    def tuned_blocks(self) -> list[TunableBlock | FixedBlock]:
        """Those of them that have no delay, and so a state-space form."""
        blocks = self.controller_blocks
        return [b for b in blocks if not (isinstance(b, FixedBlock) and b.plant.delays)]

    @property
    def plants(self) -> list[Plant]:
        return [block.plant for block in self.fixed_blocks]

    @property
    def identified(self) -> dict[str, Identified]:
        """By name, how the blocks that were made from data came about."""
        return {b.name: b.plant.identified for b in self.fixed_blocks if b.plant.identified}

    @property
    def delays(self) -> tuple[Rational, ...]:
        return tuple(delay for plant in self.plants for delay in plant.delays)

    @property
    def pade(self) -> int:
        """One order serves all delays, so that a model of a delay still matches the plant's."""
        return max((plant.pade for plant in self.plants if plant.delays), default=DEFAULT_PADE)

    @property
    def has_functions(self) -> bool:
        """Whether a block or a sum holds a function of the parameters that is not rational."""
        return bool(functions_in(self.used))

    @property
    def used(self) -> set[str]:
        """The names in its blocks and sums."""
        sums = [*self.sums.values(), *(each for block in self.blocks for each in block.inputs)]
        names = (factor.names for each in sums for factor in each.values())
        return set().union(*names, *(plant.used for plant in self.plants))

    @property
    def hull(self) -> bool:
        return all(plant.hull for plant in self.plants)

    @property
    def padded(self) -> bool:
        return any(plant.padded for plant in self.plants)

    @cached_property
    def symbols(self) -> dict[str, Rational]:
        return symbols_of(self.parameters + self.tunables)

    @property
    def known(self) -> set[str]:
        """The names that a goal may depend on: tunable numbers and measured parameters."""
        return {each.name for each in self.tunables} | self.uncertainty().measured

    @cached_property
    def signals(self) -> list[str]:
        made = (name for block in self.blocks for name in block.outputs)
        return [*self.inputs, *made, *self.sums]

    def uncertainty(self) -> UncertainSet:
        models = max((len(plant.models) for plant in self.plants), default=1)
        return set_of(self.parameters, models, self.hull)

    def denominators(self) -> set[Polynomial]:
        """What the equations divide by, unless it is tuned."""
        sums = [*self.sums.values(), *(each for block in self.blocks for each in block.inputs)]
        factors = {f for each in sums for entry in each.values() for f in entry.denominator}
        tuned = {each.name for each in self.tunables}
        own = {factor for factor in factors if not factor.names & tuned}
        return own.union(*(plant.denominators() for plant in self.plants))

    def tuning(self, controller: Controller) -> Tuning:
        """A controller by block, whichever way it is given."""
        return as_tuning(controller, (block.name for block in self.tunable_blocks))

    def equivalent_cut(self, channel: Channel) -> tuple[str, ...]:
        """Other signals at which a loop goal has the same value, if any are known."""
        return ()

    def initial(self) -> Tuning | None:
        """The blocks' own starts and those of the tunable numbers, if none is missing."""
        blocks: dict[str, BlockController] = {
            block.name: block.initial for block in self.tunable_blocks if block.initial
        }
        numbers = {each.name: each.start for each in self.tunables if each.start is not None}
        missing = len(self.tunable_blocks) - len(blocks) + len(self.tunables) - len(numbers)
        return None if missing else Tuning(blocks, numbers)

    def named(self, given: object, key: str) -> tuple[str, ...]:
        """Signals by name, where "y" also stands for y[0], y[1] and so on."""
        names: list[str] = []
        for name in listed(given):
            if not isinstance(name, str) or not (found := entries_named(name, self.signals)):
                raise InputError(
                    f"{key}: no signal is named {shown(name)}. {suggest(str(name), self.signals)}"
                )
            names += found
        if not names or len(set(names)) < len(names):
            raise InputError(
                f"{key} is {shown(given)}. List at least one signal, and each only once."
            )
        return tuple(names)

    def norm_inputs(self, given: object) -> tuple[str, ...]:
        if given is None and not self.inputs:
            raise InputError("it needs inputs, since the diagram has no external ones. Name them.")
        return self.inputs if given is None else self.named(given, "inputs")

    def norm_outputs(self, given: object) -> tuple[str, ...]:
        if given is None:
            raise InputError("it needs outputs. Name the signals that should stay small.")
        return self.named(given, "outputs")

    def cut(self, at: object) -> tuple[str, ...]:
        """The signals at which a loop goal cuts the loop."""
        if at is None:
            raise InputError("it needs at, to say where the loop is cut. Name the signals.")
        names = self.named(at, "at")
        for name in set(names) & set(self.inputs):
            raise InputError(f"at: {name} is an external input, which is in no loop. Name another.")
        return names

    def loop_at(self, at: object, opened: tuple[str, ...]) -> tuple[str, ...]:
        """The same, where each must lie in a feedback loop. Elsewhere S is 1 for any controller."""
        names = self.cut(at)
        for name in names:
            if name in opened:
                raise InputError(
                    f"{name} is in both at and open. The goal cuts the loop there by itself, so "
                    "leave it out of open."
                )
            if name not in self.downstream(name, opened):
                rest = f" while {', '.join(opened)} is open" * bool(opened)
                raise InputError(
                    f"at: {name} is in no feedback loop{rest}. Name a signal that the blocks of "
                    "the loop read."
                )
        return names

    def opened(self, given: object) -> tuple[str, ...]:
        """The signals that a goal holds at zero."""
        names = self.named(given, "open")
        for name in names:
            if not self.next_signals(name):
                raise InputError(f"open: no block or sum reads {name}. Name a signal that is read.")
        return names

    def downstream(self, signal: str, opened: tuple[str, ...]) -> set[str]:
        """All that a signal can reach without passing an opened one."""
        reached = latest = self.next_signals(signal)
        while latest := {n for s in latest - {*opened} for n in self.next_signals(s)} - reached:
            reached = reached | latest
        return reached

    def next_signals(self, signal: str) -> set[str]:
        """Those made by the blocks and sums that read a signal."""
        readers = (block for block in self.blocks if any(signal in each for each in block.inputs))
        sums = {name for name, terms in self.sums.items() if signal in terms}
        return sums.union(*(block.outputs for block in readers))

    def effort(self, at: object, outputs: object) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The inputs and outputs of K S."""
        made = [name for block in self.tuned_blocks for name in block.outputs]
        return self.loop_at(at, ()), self.norm_outputs(
            (made or None) if outputs is None else outputs
        )

    def load(self, at: object, outputs: object) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The inputs and outputs of S G."""
        return self.cut(at), self.norm_outputs(outputs)

    def __repr__(self) -> str:
        words = ["discrete" if self.dt else "continuous"]
        words.append("blocks " + " ".join(block.name for block in self.blocks))
        words += [f"{p.name} in [{p.lower:g}, {p.upper:g}]" for p in self.parameters]
        return f"Diagram({', '.join(words)})"


def entries_named(name: str, signals: Sequence[str]) -> list[str]:
    """The signal of that name, or else name[0], name[1] and so on."""
    if name in signals:
        return [name]
    found: list[str] = []
    while (entry := f"{name}[{len(found)}]") in signals:
        found.append(entry)
    return found
