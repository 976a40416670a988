"""A block that stands for unmodelled dynamics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from certune.algebra.factored import Factored
from certune.algebra.polynomial import Rational
from certune.errors import InputError
from certune.model.diagram.equations import FullBlock
from certune.model.diagram.interconnection import Interconnection, Sum
from certune.model.uncertainty.dynamic import Uncertain
from certune.model.weights import is_stable, transfers


@dataclass(eq=False)
class UncertainBlock:
    """``outputs = Δ · weights · inputs``."""

    name: str
    uncertain: Uncertain
    inputs: tuple[Sum, ...]
    outputs: tuple[str, ...]
    weights: tuple[Factored, ...]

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
        if uncertain.structure == "diagonal" and len(inputs) != len(outputs):
            raise InputError(
                f"a diagonal block has {len(inputs)} inputs and {len(outputs)} outputs. Give it as "
                "many of each, or make it full."
            )
        return cls(name, uncertain, inputs, outputs, weights)

    def vectors(self, used: Sequence[str]) -> dict[str, Sequence[str]]:
        return {f"{self.name}: output": self.outputs}

    def write(self, loop: Interconnection) -> None:
        equations, name = loop.equations, self.name
        factor = Rational.term(loop.setting.factors.get(name, 1))
        weights = [Factored(factor * each.gain, each.zeros, each.poles) for each in self.weights]
        source = loop.feed(f"{name}: input", self.inputs)
        weighted = equations.stacked(
            equations.diagonal_filter(f"{name}: weighted", weights, source)
        )
        equations.channel("perturbation", f"{name}: output", len(self.outputs), *weighted)
        if self.uncertain.structure == "diagonal":
            equations.uncertain_blocks += [FullBlock(name, 1, 1)] * len(weights)
        else:
            equations.uncertain_blocks.append(FullBlock(name, len(self.outputs), len(weights)))
