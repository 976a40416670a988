"""A whole diagram as one static gain on an open loop, which is how a search wants it.

The gain is block diagonal: each tunable block's gain; then each tunable number, which acts on
nothing; then a monomial in those numbers for each equation that holds one.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from math import prod

import numpy as np

from certune.algebra.polynomial import Monomial
from certune.equations.assembly import Assembled
from certune.equations.blocks.wiring import Wiring
from certune.equations.controllers import Controller, Tuning
from certune.numerics.arrays import Matrix


@dataclass(frozen=True, eq=False)
class DiagramWiring:
    """`origins` has, for each monomial, the value that stays in the open loop's equations."""

    blocks: Mapping[str, Wiring]
    tunables: tuple[str, ...] = ()
    monomials: tuple[Monomial, ...] = ()
    origins: tuple[float, ...] = ()

    @cached_property
    def places(self) -> dict[str, tuple[slice, slice]]:
        """Where each block's gain lies in the whole."""
        shapes = [wiring.shape for wiring in self.blocks.values()]
        rows, columns = (list(accumulate((s[side] for s in shapes), initial=0)) for side in (0, 1))
        return {
            name: (slice(*rows[at : at + 2]), slice(*columns[at : at + 2]))
            for at, name in enumerate(self.blocks)
        }

    @cached_property
    def shape(self) -> tuple[int, int]:
        extra, shapes = len(self.tunables + self.monomials), [w.shape for w in self.blocks.values()]
        return sum(s[0] for s in shapes) + extra, sum(s[1] for s in shapes) + extra

    @cached_property
    def numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries that are the tunable numbers."""
        back = np.arange(-len(self.tunables), 0) - len(self.monomials)
        return self.shape[0] + back, self.shape[1] + back

    @cached_property
    def derived(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries that follow from those."""
        back = np.arange(-len(self.monomials), 0)
        return self.shape[0] + back, self.shape[1] + back

    @cached_property
    def powers(self) -> np.ndarray:
        counts = [[each.count(name) for name in self.tunables] for each in self.monomials]
        return np.array(counts, dtype=int).reshape(len(self.monomials), len(self.tunables))

    def complete(self, gain: Matrix) -> Matrix:
        """Fill in the derived entries of a gain or a stack of them, in place."""
        numbers = gain[..., *self.numbers][..., None, :]
        gain[..., *self.derived] = np.prod(numbers**self.powers, axis=-1) - self.origins
        return gain

    def slopes(self, numbers: Matrix) -> Matrix:
        """The derivative of each derived entry (row) in each tunable number (column)."""
        lowered = np.maximum(self.powers[:, None] - np.eye(len(self.tunables), dtype=int), 0)
        return np.asarray(self.powers * np.prod(numbers[..., None, None, :] ** lowered, axis=-1))

    def gain(self, controller: Controller) -> Matrix:
        if not isinstance(controller, Tuning):
            raise TypeError("A diagram's wiring needs the tuning of all its blocks.")
        gain = np.zeros(self.shape)
        for name, wiring in self.blocks.items():
            gain[self.places[name]] = wiring.gain(controller.blocks[name])
        gain[self.numbers] = [controller.tunable[name] for name in self.tunables]
        return self.complete(gain)

    def controller(self, gain: Matrix) -> Tuning:
        blocks = {n: wiring.controller(gain[self.places[n]]) for n, wiring in self.blocks.items()}
        return Tuning(blocks, dict(zip(self.tunables, gain[self.numbers].tolist(), strict=True)))

    def with_room_for(
        self, loops: Sequence[Assembled], values: Mapping[str, float]
    ) -> "DiagramWiring":
        """With a gain for each equation and monomial of any of these loops.

        A monomial that multiplies the signal that its equation defines keeps its size at `values`
        in the open loop, which would else be ill posed.
        """
        needed: Counter[Monomial] = Counter()
        leading = set()
        for loop in loops:
            rows = self._tuned_rows(loop)
            needed |= Counter(monomial for monomial, _ in rows)
            leading |= {
                m
                for (m, row), terms in rows.items()
                if loop.coefficients[:, terms, row, loop.free + row].any()
            }
        monomials = tuple(needed.elements())
        origins = (prod(values[name] for name in m) if m in leading else 0.0 for m in monomials)
        return replace(self, monomials=monomials, origins=tuple(origins))

    def _tuned_rows(self, loop: Assembled) -> dict[tuple[Monomial, int], list[int]]:
        """The terms of N that hold each monomial in the tunable numbers, for each row."""
        found: dict[tuple[Monomial, int], list[int]] = {}
        for term, monomial in enumerate(loop.monomials):
            if tuned := tuple(name for name in monomial if name in self.tunables):
                for row in np.flatnonzero(loop.coefficients[:, term].any(axis=(0, 2))).tolist():
                    found.setdefault((tuned, row), []).append(term)
        return found

    def opened(self, loop: Assembled) -> Assembled:
        """With the tunable numbers taken out of the equations, and onto the channel "controls"."""
        extra, free = len(self.tunables + self.monomials), loop.free
        if not extra:
            return loop
        models, _, rows, columns = loop.coefficients.shape
        rests = [tuple(n for n in each if n not in self.tunables) for each in loop.monomials]
        monomials = tuple(dict.fromkeys(rests))
        given = np.insert(loop.coefficients, [free] * extra + [columns] * extra, 0, axis=3)
        N = np.zeros((models, len(monomials), rows + extra, columns + 2 * extra))
        N[:, 0, rows:, -extra:] = -np.eye(extra)
        for term, monomial in enumerate(loop.monomials):
            if monomial == rests[term]:
                N[:, monomials.index(monomial), :rows] = given[:, term]
        unused = dict(enumerate(self.monomials))
        for (tuned, row), terms in self._tuned_rows(loop).items():
            index = next(at for at, monomial in unused.items() if monomial == tuned)
            del unused[index]
            channel = len(self.tunables) + index
            N[:, 0, row, free + channel] = 1
            for term in terms:
                N[:, monomials.index(rests[term]), rows + channel] += given[:, term, row]
                N[:, monomials.index(rests[term]), row] += self.origins[index] * given[:, term, row]
        signals = {
            name: at if at.start < free else slice(at.start + extra, at.stop + extra)
            for name, at in loop.signals.items()
        }
        signals["controls"] = slice(free + extra - self.shape[0], free + extra)
        signals["measurements"] = slice(N.shape[3] - self.shape[1], N.shape[3])
        zeros = np.zeros(N.shape)
        return replace(loop, monomials=monomials, coefficients=N, remainders=zeros, signals=signals)
