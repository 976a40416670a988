"""A plant and its controller as a diagram."""

from collections.abc import Sequence

from certune.algebra.polynomial import ONE
from certune.equations.blocks.tolerance import CONTROLLER
from certune.equations.interconnection import Channel, Sum
from certune.errors import InputError, suggest
from certune.model.blocks.pid import PID2
from certune.model.blocks.structure import Structure
from certune.model.diagram.blocks import FixedBlock, TunableBlock, UncertainBlock
from certune.model.diagram.diagram import Diagram
from certune.model.inputs import listed, located, shown, signal_indices
from certune.model.plant.plant import Plant
from certune.model.uncertainty.ranges import symbols_of

Names = tuple[str, ...]


class TwoBlocks(Diagram):
    """The signals are w[i], u[i], z[i] and y[i]. Goals may use the plant's own names for them."""

    def __init__(self, plant: Plant, structure: Structure, sign: int) -> None:
        if plant.tunables:
            raise InputError(
                f"tunable.{plant.tunables[0].name}: a problem with a plant tunes its controller "
                "alone. Write the loop as a diagram, or remove it."
            )
        if not plant.sizes["x"] and not plant.delays:
            raise InputError("The plant has no states. Give it at least one pole or a delay.")
        if isinstance(structure, PID2):
            raise InputError("type 'pid2' reads a setpoint. Make it a block of a diagram.")
        self.plant = plant
        self.groups = {s: _entries(s, plant.sizes[s]) for s in "wuzy"}
        w, u, z, y = self.groups.values()
        slopes = _entries("Cd x", len(y)) if "Cd" in plant.models[0] else ()
        if slopes and any(each.at != "input" for each in plant.dynamic):
            raise InputError('plant.Cd is not covered by uncertainty on y. Use at = "input".')
        exact = (
            y if all(each.at == "input" for each in plant.dynamic) else _entries("model", len(y))
        )
        uncertain = _uncertain_blocks(plant, u, exact)
        drive = _added(u, [block for block in uncertain if block.uncertain.at == "input"])
        measured = _added(exact, [block for block in uncertain if block.uncertain.at != "input"])
        model = FixedBlock("plant", plant, _each(w) + drive, z + exact, slopes)
        reads = _each(y + y + slopes if slopes else y)
        controller = TunableBlock(
            CONTROLLER,
            reads,
            u,
            structure,
            structure.ports(plant.ports),
            sign,
            ideal_only=bool(slopes),
        )
        sums = {} if exact is y else dict(zip(y, measured, strict=True))
        super().__init__((model, *uncertain, controller), w, sums, plant.dt, plant.parameters)
        self.time_unit = plant.time_unit

    def named(self, given: object, key: str) -> Names:
        """A name that the plant gives to several signals means the first of w or z, y and u."""
        order = {"inputs": "wyu", "outputs": "zyu"}.get(key, "yu")
        labels = {
            label: name
            for s in order[::-1]
            for label, name in zip(self.plant.names[s], self.groups[s], strict=True)
        }
        wholes = {s: self.groups[s] for s in order} | {
            "input": self.groups["u"],
            "output": self.groups["y"],
        }
        names: list[str] = []
        for name in listed(given):
            if isinstance(name, str) and (name in labels or name.strip().lower() in wholes):
                names += [labels[name]] if name in labels else wholes[name.strip().lower()]
            elif key in ("inputs", "outputs") and (
                not isinstance(name, str) or name.strip().isdigit()
            ):
                own = order[0] if self.groups[order[0]] else "y"
                names += [self.groups[own][i] for i in signal_indices(name, self.groups[own], key)]
            else:
                advice = suggest(str(name), [*labels, *["input", "output"] * (key == "at")])
                raise InputError(f"{key}: no signal is named {shown(name)}. {advice}")
        if not names or len(set(names)) < len(names):
            raise InputError(
                f"{key} is {shown(given)}. List at least one signal, and each only once."
            )
        if key == "open" and "Cd" in self.plant.models[0]:
            raise InputError(
                "open cannot cut the path through plant.Cd. Write the loop as a diagram."
            )
        return tuple(names)

    def norm_inputs(self, given: object) -> Names:
        return self._performance("w") if given is None else self.named(given, "inputs")

    def norm_outputs(self, given: object) -> Names:
        return self._performance("z") if given is None else self.named(given, "outputs")

    def _performance(self, group: str) -> Names:
        if not self.groups[group]:
            raise InputError(
                "it needs a disturbance and a performance output. Give plant.Bw and plant.Cz (in "
                "Python, nmeas and ncon), or use a loop goal such as 'sensitivity'."
            )
        return self.groups[group]

    def cut(self, at: object) -> Names:
        return self.named("output" if at is None else at, "at")

    def equivalent_cut(self, channel: Channel) -> Names:
        """An ideal derivative cannot take a step in y. One loop has the same S and T at u.

        With Cd there are two loops, and no step reaches the derivative.
        """
        u, y = self.groups["u"], self.groups["y"]
        single = len(u) == len(y) == 1 and "Cd" not in self.plant.models[0] and not channel.open
        return u if single and channel.inputs == channel.outputs == y else ()

    def effort(self, at: object, outputs: object) -> tuple[Names, Names]:
        """K S is the same with S at the output and at the input, and so is S G."""
        return self._side(at, "y"), self.named("u" if outputs is None else outputs, "outputs")

    def load(self, at: object, outputs: object) -> tuple[Names, Names]:
        return self._side(at, "u"), self.named("y" if outputs is None else outputs, "outputs")

    def _side(self, at: object, group: str) -> Names:
        names = self.cut(at)
        return self.groups[group] if names in (self.groups["u"], self.groups["y"]) else names


def _entries(name: str, size: int) -> Names:
    return tuple(f"{name}[{index}]" for index in range(size))


def _each(names: Names) -> tuple[Sum, ...]:
    return tuple({name: ONE} for name in names)


def _added(names: Names, blocks: Sequence[UncertainBlock]) -> tuple[Sum, ...]:
    return tuple(
        dict.fromkeys(each, ONE) for each in zip(names, *(b.outputs for b in blocks), strict=True)
    )


def _uncertain_blocks(plant: Plant, u: Names, y: Names) -> list[UncertainBlock]:
    """Each is named after its place, such as "input". A second one there is "input 2"."""
    blocks: list[UncertainBlock] = []
    for index, each in enumerate(plant.dynamic):
        count = sum(block.uncertain.at == each.at for block in blocks)
        name = f"{each.at} {count + 1}" if count else str(each.at)
        inputs = _each(y if each.at == "output" else u)
        outputs = _entries(f"{name} error", len(u if each.at == "input" else y))
        with located(f"plant.uncertainty[{index}]"):
            symbols = symbols_of(plant.parameters)
            blocks.append(UncertainBlock.of(name, each, inputs, outputs, plant.dt, symbols))
    return blocks
