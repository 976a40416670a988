"""A block that stands for unmodelled dynamics."""

from collections.abc import Sequence
from dataclasses import dataclass

from certune.algebra.factored import Factored
from certune.algebra.polynomial import Rational
from certune.equations.builder import FullBlock
from certune.equations.interconnection import Interconnection, Sum


@dataclass(eq=False)
class DeltaBlock:
    """``outputs = Δ · weights · inputs``."""

    name: str
    inputs: tuple[Sum, ...]
    outputs: tuple[str, ...]
    weights: tuple[Factored, ...]
    is_diagonal: bool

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
        if self.is_diagonal:
            equations.uncertain_blocks += [FullBlock(name, 1, 1)] * len(weights)
        else:
            equations.uncertain_blocks.append(FullBlock(name, len(self.outputs), len(weights)))
