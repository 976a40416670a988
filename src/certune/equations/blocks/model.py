"""A block that is a given model, which may hold parameters, delays and tunable numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from certune.algebra.symbolic import Symbolic
from certune.equations.builder import Coefficient, Term
from certune.equations.interconnection import Interconnection, Sum
from certune.equations.plant import SIGNALS, ExactPlant

# The matrix from one group of signals to another.
_MATRICES = {signals: name for name, signals in SIGNALS.items() if name not in ("E", "Cd")}


@dataclass(eq=False)
class ModelBlock:
    """The inputs are the plant's w and then its u, and the outputs its z and then its y.

    The signals in `slopes` are ``Cd x``, which only an ideal derivative may read.
    """

    name: str
    plant: ExactPlant
    inputs: tuple[Sum, ...]
    outputs: tuple[str, ...]
    slopes: tuple[str, ...] = ()

    @property
    def state(self) -> str:
        return f"{self.name}: x"

    def vectors(self, used: Sequence[str]) -> dict[str, Sequence[str]]:
        """An output that nothing reads is left out, with any parameters that only it holds."""
        z, y = self.outputs[: self.plant.sizes["z"]], self.outputs[self.plant.sizes["z"] :]
        return {
            f"{self.name}: z": [name for name in used if name in z],
            f"{self.name}: y": [name for name in y if name in used],
            f"{self.name}: slopes": self.slopes,
        }

    def write(self, loop: Interconnection) -> None:
        plant, equations, split = self.plant, loop.equations, self.plant.sizes["w"]
        driven = [index for index in range(split) if not loop.is_zero(self.inputs[index])]
        sources = {
            "x": self.state,
            "u": loop.feed(f"{self.name}: u", self.inputs[split:]),
            "w": loop.feed(f"{self.name}: w", [self.inputs[index] for index in driven]),
            "v": f"{self.name}: v",
        }

        def terms(group: str, rows: Sequence[int] | None = None) -> list[Term]:
            return [
                (self._matrix(_MATRICES[group + s], rows, driven if s == "w" else None), source)
                for s, source in sources.items()
                if s == "x" or equations.sizes[source]
            ]

        equations.sizes[sources["v"]] = plant.sizes["v"]
        drive = equations.stacked(sources["u"])
        if plant.input_delays:
            sources["u"] = f"{self.name}: drive"
            equations.sizes[sources["u"]] = plant.sizes["u"]
        lead = self._matrix("E") if "E" in plant.models[0] else None
        (A, _), *inputs = terms("x")
        if plant.padded and not plant.dt:
            A = tuple(
                map(
                    _with_faster_padding,
                    self._matrix("A"),
                    plant.orders,
                    repeat(loop.setting.decay),
                )
            )
        equations.state(self.state, (A, self.state), *inputs, lead=lead)
        for group, first in (("z", 0), ("y", plant.sizes["z"])):
            vector = f"{self.name}: {group}"
            rows = [self.outputs.index(name) - first for name in loop.members[vector]]
            equations.define(vector, *terms(group, rows))
        if plant.input_delays:
            loop.delay(sources["u"], plant.input_delays, plant, *drive)
        if plant.internal:
            loop.delay(sources["v"], plant.internal, plant, *terms("v"))
        if self.slopes:
            slopes = equations.define(f"{self.name}: slopes", (self._matrix("Cd"), self.state))
            equations.unused.add(slopes)

    def _matrix(
        self, name: str, rows: Sequence[int] | None = None, columns: Sequence[int] | None = None
    ) -> Coefficient:
        matrices = (model[name] for model in self.plant.models)
        return tuple(m if rows is columns is None else m.take(rows, columns) for m in matrices)


def _with_faster_padding(A: Symbolic, order: int, decay: float) -> Symbolic:
    """The idle states after the first `order` are ours, so they must never break a goal."""
    numbers, idle = A.numbers.copy(), range(order, A.shape[0])
    numbers[idle, idle] = np.where(numbers[idle, idle] < -decay, numbers[idle, idle], -10 * decay)
    return Symbolic(numbers, A.formulas)
