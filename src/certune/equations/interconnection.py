"""Join the equations of a diagram's blocks by their signals' names, for one goal."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from certune.algebra.factored import Factored
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.blocks.tolerance import GainError
from certune.equations.blocks.wiring import Wiring
from certune.equations.builder import Equations, Term
from certune.equations.calculus import differentiate
from certune.equations.cascade import pade_filters
from certune.equations.plant import ExactPlant
from certune.equations.weighting import Focus, weigh
from certune.errors import InputError
from certune.numerics.arrays import Matrix

Sum = Mapping[str, Rational]  # the coefficient of each signal

_TUNED_PADE = 10  # a delay that is being tuned is this filter, as a search tunes only gains


class Channel(NamedTuple):
    """A goal's way through a diagram: ``z = weights · (outputs − reference · w)``.

    w is the `inputs`. One that is not external is added to that signal, and an output of the same
    name is read after the sum or, with `upstream`, before it. An `open` signal is held at zero for
    the blocks that read it. With `feedback`, the inputs are w less the outputs.
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    weights: tuple[Factored, ...] = ()
    reference: Factored | None = None
    upstream: bool = False
    open: tuple[str, ...] = ()
    feedback: bool = False
    lag: Rational = ZERO  # a delay of the reference


@dataclass(frozen=True)
class Setting:
    """What the blocks need to know besides their own data."""

    wirings: Mapping[str, Wiring]  # by tunable block
    gains: Mapping[str, Matrix | Symbolic] | None  # None leaves them open, on "controls"
    values: Mapping[str, Rational] = field(default_factory=dict)  # of the tunable numbers
    tuned: frozenset[str] = frozenset()  # the tunable numbers that are left as names
    errors: tuple[GainError, ...] = ()
    pade: bool | int = True  # the diagram's order, true delays, or this order
    factors: Mapping[str, Fraction] = field(default_factory=dict)  # on uncertain blocks' weights
    decay: float = 0.0  # asked of the poles, so also of the idle states that pad listed models


class DiagramBlock(Protocol):
    """A block has one duty: to write its equations."""

    name: str
    inputs: tuple[Sum, ...]
    outputs: tuple[str, ...]

    def vectors(self, used: Sequence[str]) -> dict[str, Sequence[str]]:
        """The vectors that `write` will define, with the outputs in each: all `used` ones."""

    def write(self, loop: "Interconnection") -> None: ...


class Interconnection:
    """The equations of some blocks and sums, with a goal's w and z."""

    def __init__(
        self,
        blocks: Sequence[DiagramBlock],
        sums: Mapping[str, Sum],
        channel: Channel,
        setting: Setting,
        *,
        models: int,
        dt: float | bool,
    ) -> None:
        self.setting, self.channel, self.dt = setting, channel, dt
        self.equations = equations = Equations(models, bool(dt), setting.values)
        self._derivatives: list[tuple[str, str, str, Sequence[int]]] = []
        read = [*sums.values(), *(each for block in blocks for each in block.inputs)]
        used = list(dict.fromkeys([*channel.outputs, *(name for each in read for name in each)]))
        self.members = {v: names for block in blocks for v, names in block.vectors(used).items()}
        #: Where each signal is made, and where the blocks read it: as a vector and an entry.
        self.made = self._located(self.members | {"sums": list(sums)})
        added = [name for name in channel.inputs if name in self.made]
        self._read = {name: at for name, at in self.made.items() if name not in channel.open}
        upstream = self._terms([{name: ONE} for name in added])
        given = "fed back" if channel.feedback else "w"
        self._read |= self._located({"w": channel.inputs, given: channel.inputs, "cut": added})
        w = np.eye(len(channel.inputs))[[channel.inputs.index(name) for name in added]]
        for block in blocks:
            block.write(self)
        equations.define("sums", *self._terms(list(sums.values())))
        equations.define("cut", *upstream, (w, given))
        for block_name, name, source, entries in self._derivatives:
            if not differentiate(equations, name, source, entries):
                raise InputError(
                    f"the ideal derivative would differentiate a signal that enters {block_name} "
                    "directly (through D, Dyw, an uncertain block or a goal's input). Give its "
                    "filter a value above zero."
                )

    def _located(self, vectors: Mapping[str, Sequence[str]]) -> dict[str, tuple[str, int]]:
        self.equations.sizes |= {vector: len(names) for vector, names in vectors.items()}
        return {n: (vector, i) for vector, names in vectors.items() for i, n in enumerate(names)}

    def _terms(
        self, sums: Sequence[Sum], places: Mapping[str, tuple[str, int]] | None = None
    ) -> list[Term]:
        places = self._read if places is None else places
        entries: defaultdict[str, dict[tuple[int, int], Rational]] = defaultdict(dict)
        for row, each in enumerate(sums):
            for name in (name for name in each if name in places):
                entries[places[name][0]][row, places[name][1]] = each[name]
        shapes = {vector: (len(sums), self.equations.sizes[vector]) for vector in entries}
        terms: list[Term] = [(Symbolic.of(shapes[v], entries[v]), v) for v in entries]
        return terms or [(np.zeros((len(sums), 0)), "w")]

    def is_zero(self, signal: Sum) -> bool:
        """Whether it holds only external inputs that this goal does not drive."""
        return not signal.keys() & self._read.keys()

    def feed(
        self, name: str, sums: Sequence[Sum], places: Mapping[str, tuple[str, int]] | None = None
    ) -> str:
        """A vector of these sums: one that is there already, or else a new one called `name`."""
        places = self._read if places is None else places
        found = [places.get(n) for each in sums for n in each if list(each.values()) == [ONE]]
        vector = found[0][0] if found and found[0] else ""
        whole = [(vector, index) for index in range(self.equations.sizes.get(vector, 0))]
        if vector and found == whole and len(sums) == len(whole):
            return vector
        return self.equations.define(name, *self._terms(sums, places))

    def delay(
        self, name: str, delays: Sequence[Rational], plant: ExactPlant | None, *source: Term
    ) -> str:
        """Define `name` as `source` with each entry delayed, truly or by a Padé filter."""
        equations = self.equations
        filtered = [
            equations.delay_value(plant.for_pade(delay) if plant else delay) for delay in delays
        ]
        delays = [equations.delay_value(delay) for delay in delays]
        late = [index for index, delay in enumerate(delays) if delay]
        if not late:
            return equations.define(name, *source)
        early = equations.define(f"{name} early", *source)
        tuned = any(delay.names & self.setting.tuned for delay in delays)
        if self.setting.pade is not False or tuned:
            order = _TUNED_PADE if tuned else self.setting.pade
            return equations.filter(name, pade_filters(filtered, order), early)
        identity = np.eye(len(delays))
        free = equations.delay(
            f"{name} delayed", [delays[i] for i in late], (identity[late], early)
        )
        passed = np.diag([float(not delay) for delay in delays])
        return equations.define(name, (identity[:, late], free), (passed, early))

    def differentiate(self, block: str, name: str, source: str, entries: Sequence[int]) -> None:
        """Define `name` as a derivative, once every block has written its equations."""
        self.equations.sizes[name] = len(entries)
        self.equations.ideal_derivatives.append(name)
        self._derivatives.append((block, name, source, entries))

    def with_output(self, focus: Focus, hull: bool = True) -> Equations:
        """The equations, with z defined. The arguments are those of `weigh`."""
        equations, channel = self.equations, self.channel
        before = channel.outputs if channel.upstream else channel.open
        places = self._read | {name: self.made[name] for name in before if name in self.made}
        output = self.feed("outputs", [{name: ONE} for name in channel.outputs], places)
        if channel.feedback:
            identity = np.eye(len(channel.inputs))
            equations.define("fed back", (identity, "w"), (-identity, output))
        if channel.reference is not None:
            size = equations.sizes["w"]
            wanted = equations.diagonal_filter("reference", [channel.reference] * size, "w")
            if channel.lag:
                wanted = self.delay(
                    "late reference", [channel.lag] * size, None, (np.eye(size), wanted)
                )
            output = equations.define("deviation", (np.eye(size), output), (-np.eye(size), wanted))
        if output not in equations.rows:
            output = equations.stack("outputs", output)
        if any(weight != Factored(ONE) for weight in channel.weights):
            output = weigh(equations, output, channel.weights, focus, hull)
        equations.output = output
        return equations
