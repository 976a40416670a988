"""Linear equations between named vectors of signals."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from certune.algebra.factored import Factored
from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.cascade import Realization, diagonal
from certune.errors import InputError
from certune.numerics.arrays import Mask, Matrix

Coefficient = tuple[Symbolic, ...]  # one matrix for all of the listed models, or one for each
Term = tuple[Coefficient | Symbolic | Matrix, str]  # a matrix, and the vector that it multiplies

# Each channel leaves the equations as a defined signal, and comes back as a free one.
CHANNELS = {
    "delayed": "to delay",
    "perturbation": "to perturbation",
    "error": "error cause",
    "controls": "measurements",
}


class FullBlock(NamedTuple):
    """One full Δ on the channel "perturbation", with its numbers of outputs and inputs."""

    name: str
    outputs: int
    inputs: int


def rate(state: str) -> str:
    """The name of a state's derivative, or of its next value in discrete time."""
    return state + "'"


def pattern(coefficient: Coefficient) -> Mask:
    """Which entries are not identically zero in some model."""
    return np.asarray(np.any([matrix.pattern for matrix in coefficient], axis=0))


class Equations:
    """Each equation defines one vector. Vectors may be used before they are defined.

    `values` are put in place of the tunable numbers.
    """

    def __init__(
        self, models: int = 1, discrete: bool = False, values: Mapping[str, Rational] | None = None
    ) -> None:
        self.models, self.discrete, self.values = models, discrete, values or {}
        self.sizes: dict[str, int] = {}
        self.states: list[str] = []
        self.rows: dict[str, dict[str, Coefficient]] = {}  # in the order in which they are stacked
        self.channels: dict[str, dict[str, str]] = {kind: {} for kind in CHANNELS}
        self.delays: dict[str, tuple[Rational, ...]] = {}
        self.uncertain_blocks: list[FullBlock] = []
        self.error_sizes: list[tuple[int, int]] = []  # of each enclosed error, and of its cause
        self.real_errors: list[int] = []
        self.ideal_derivatives: list[str] = []
        self.output = "z"  # the vector that is z
        self.unused: set[str] = set()  # defined only to be differentiated

    def add_rows(self, name: str, size: int, terms: Sequence[Term]) -> None:
        """``0 = Σ matrix · vector``, as the equation that defines `name`."""
        row: dict[str, Coefficient] = {}
        for given, vector in terms:
            matrices = given if isinstance(given, tuple) else (given,)
            if not matrices[0].shape[1]:
                continue
            exact = tuple(m if isinstance(m, Symbolic) else Symbolic(m) for m in matrices)
            exact = tuple(m.substituted(self.values) for m in exact) if self.values else exact
            if vector in row:
                count = max(len(exact), len(row[vector]))
                first, second = (side * (count // len(side)) for side in (exact, row[vector]))
                exact = tuple(map(Symbolic.__add__, first, second))
            row[vector] = exact
        self.sizes[name], self.rows[name] = size, row

    def define(self, name: str, *terms: Term, lead: Coefficient | None = None) -> str:
        """``lead · name = Σ matrix · vector``. A first term gives the size. Returns `name`."""
        first = terms[0][0]
        size = (first[0] if isinstance(first, tuple) else first).shape[0]
        own = -np.eye(size) if lead is None else tuple(-matrix for matrix in lead)
        self.add_rows(name, size, [(own, name), *terms])
        return name

    def state(self, name: str, *terms: Term, lead: Coefficient | None = None) -> None:
        """``lead · rate(name) = Σ matrix · vector``."""
        self.define(rate(name), *terms, lead=lead)
        self.states.append(name)
        self.sizes[name] = self.sizes[rate(name)]

    def filter(self, name: str, system: Realization, source: str) -> str:
        """Define `name` as the output of `system`, driven by `source`."""
        state = f"{name} state"
        self.state(state, (system.A, state), (system.B, source))
        return self.define(name, (system.C, state), (system.D, source))

    def diagonal_filter(self, name: str, weights: Sequence[Factored], source: str) -> str:
        """Define `name` as each entry of `source` through its own fixed, proper weight."""
        return self.filter(name, diagonal(weights), source)

    def stack(self, name: str, *parts: str) -> str:
        """Define `name` as vectors whose sizes are known, one after another."""
        return self.define(name, *self.stacked(*parts))

    def stacked(self, *parts: str) -> list[Term]:
        ends = list(accumulate((self.sizes[part] for part in parts), initial=0))
        identity = np.eye(ends[-1])
        return [(identity[:, ends[i] : ends[i + 1]], part) for i, part in enumerate(parts)]

    def channel(self, kind: str, name: str, size: int, *source: Term) -> str:
        """Make `name` a free vector: what comes back when `source` is sent into a channel."""
        self.channels[kind][name] = self.define(f"{name} source", *source)
        self.sizes[name] = size
        return name

    def delay(self, name: str, delays: Sequence[Rational], *source: Term) -> str:
        self.delays[name] = tuple(delays)
        return self.channel("delayed", name, len(delays), *source)

    def enclose(self, name: str, size: int, cause: Term, *, separate: bool) -> str:
        """A free vector no larger than `cause`; if `separate`, a real share of each entry."""
        self.channel("error", name, size, cause)
        whole = size, self.sizes[self.channels["error"][name]]
        if separate:
            self.real_errors += range(len(self.error_sizes), len(self.error_sizes) + size)
        self.error_sizes += [(1, 1)] * size if separate else [whole]
        return name

    def delay_value(self, delay: Rational) -> Rational:
        """With the tunable numbers put in, which may have made it negative."""
        value = delay.substituted(self.values)
        if value != delay and (value.constant or 0) < 0:
            raise InputError("a delay that is tuned is negative. Give it a range of zero or more.")
        return value

    def place_after(self, name: str, anchor: str) -> None:
        """Stack the equation of `name` right after that of `anchor`."""
        names = [each for each in self.rows if each != name]
        names.insert(names.index(anchor) + 1, name)
        self.rows = {each: self.rows[each] for each in names}
