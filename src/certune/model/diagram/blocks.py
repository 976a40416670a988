"""The blocks of a diagram, each with what the user gave for it."""

from collections.abc import Mapping
from dataclasses import dataclass

from certune.algebra.polynomial import Rational
from certune.equations.blocks.controller import ControllerBlock
from certune.equations.blocks.delta import DeltaBlock
from certune.equations.blocks.model import ModelBlock
from certune.equations.controllers import BlockController
from certune.equations.interconnection import Sum
from certune.equations.weighting import is_stable
from certune.errors import InputError
from certune.model.blocks.structure import Structure, Template
from certune.model.plant.plant import Plant, Ports
from certune.model.uncertainty.dynamic import Uncertain
from certune.model.weights import transfers


@dataclass(eq=False)
class FixedBlock(ModelBlock):
    plant: Plant


@dataclass(eq=False)
class TunableBlock(ControllerBlock):
    structure: Structure
    ports: Ports
    sign: int = 1
    initial: BlockController | None = None

    def template(self) -> Template:
        return self.structure.template(self.ports, self.sign)


@dataclass(eq=False)
class UncertainBlock(DeltaBlock):
    uncertain: Uncertain

    @classmethod
    def of(
        cls,
        name: str,
        uncertain: Uncertain,
        inputs: tuple[Sum, ...],
        outputs: tuple[str, ...],
        dt: float | bool,
        symbols: Mapping[str, Rational],
    ) -> "UncertainBlock":
        weights = transfers(uncertain.weight, "weight", len(inputs), dt, symbols)
        if any(weight.excess > 0 for weight in weights):
            raise InputError("the weight is improper. Add a pole at which it levels off.")
        if not all(is_stable(weight, bool(dt)) for weight in weights):
            raise InputError("the weight is not stable. Give a stable one with the same gain.")
        is_diagonal = uncertain.structure == "diagonal"
        if is_diagonal and len(inputs) != len(outputs):
            raise InputError(
                f"a diagonal block has {len(inputs)} inputs and {len(outputs)} outputs. Give it as "
                "many of each, or make it full."
            )
        return cls(name, inputs, outputs, weights, is_diagonal, uncertain)
