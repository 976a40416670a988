"""A block whose coefficients are tuned."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from certune.algebra.polynomial import ONE
from certune.algebra.symbolic import Symbolic
from certune.equations.blocks.tolerance import define_gain, define_output, error_of
from certune.equations.blocks.wiring import PIDWiring, Terminals, Wiring
from certune.equations.interconnection import Interconnection, Sum
from certune.errors import InputError
from certune.numerics.arrays import Matrix


@dataclass(eq=False)
class ControllerBlock:
    """A controller, as one static gain on the fixed dynamics of its wiring.

    `inputs` are what the controller reads. A PID may have three times as many: what its
    proportional, its integral and its derivative term read.
    """

    name: str
    inputs: tuple[Sum, ...]
    outputs: tuple[str, ...]
    # Whether the derivative's inputs are a plant's ``Cd x``.
    ideal_only: bool = field(default=False, kw_only=True)

    def vectors(self, used: Sequence[str]) -> dict[str, Sequence[str]]:
        return {f"{self.name}: output": self.outputs}

    def write(self, loop: Interconnection) -> None:
        wirings, gains = loop.setting.wirings, loop.setting.gains
        self.write_with(loop, wirings[self.name], None if gains is None else gains[self.name])

    def write_with(
        self, loop: Interconnection, wiring: Wiring, gain: Matrix | Symbolic | None
    ) -> None:
        """Without a gain, it is left open."""
        equations, setting, name = loop.equations, loop.setting, self.name
        size = wiring.measurements
        groups = [self.inputs[first : first + size] for first in range(0, len(self.inputs), size)]
        sources = [loop.feed(f"{name}: input {at}", group) for at, group in enumerate(groups)]
        actuator = error_of(setting.errors, name, "relative", "absolute")
        lag = error_of(setting.errors, name, "filter")
        proportional, integral, derivative = (sources * 3)[:3]
        command = f"{name}: {'command' if actuator else 'output'}"
        terminals = Terminals(
            name, proportional, integral, derivative, command, f"{name}: controls",
            lag.factor if lag else ONE,
        )  # fmt: skip
        if isinstance(wiring, PIDWiring) and wiring.is_ideal:
            loop.differentiate(
                name, terminals.own("derivative"), terminals.derivative, wiring.differentiated
            )
        elif self.ideal_only and isinstance(wiring, PIDWiring) and wiring.differentiated:
            raise InputError("plant.Cd needs the ideal derivative. Set controller.filter = 0.")
        measurements = wiring.attach(equations, terminals)
        if actuator:
            output = f"{name}: output"
            define_output(equations, output, terminals.command, sources[0], wiring.sign, actuator)
        if gain is None:
            equations.channel("controls", terminals.controls, wiring.shape[0], *measurements)
        else:
            source = equations.define(terminals.own("measurements"), *measurements)
            error = error_of(setting.errors, name, "coefficients")
            define_gain(equations, terminals.controls, gain, source, error)
