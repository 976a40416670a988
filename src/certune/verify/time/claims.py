"""Check the proof of a goal in time.

The cells show that no member of the set has a pole on the contour. They also hold a path from the
anchor to any member, as in `verify.frequency.sweeps`. So all poles lie within the contour, along
which a response is then the integral of its transform. On each cell, every response lies in a blend
of tubes about those of the corners, and the goal's value is bounded on every such blend.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from certune import limits
from certune.algebra.polynomial import product as product_of
from certune.equations.calculus import AVERAGED
from certune.equations.loop import ExactLoop
from certune.equations.sets import Cell
from certune.numerics.arrays import Mask, Matrix
from certune.numerics.regions import SimpleRegion, slower_than
from certune.results.certificate import Proof, Split, TimeLeaf, Tree
from certune.results.statement import Simulator
from certune.verify.ball import Ball
from certune.verify.frequency.anchor import check_anchor
from certune.verify.rejection import Rejection, demand
from certune.verify.time.blend import Derivatives, dead_time, perturbation_distance
from certune.verify.time.figures import Tube, bound_on
from certune.verify.time.inverses import ROOM
from certune.verify.time.responses import Response, response_at
from certune.verify.trees import halves

MOST_CORNERS = 256


def check_transient(loop: ExactLoop, level: float, proof: Proof, simulate: Simulator) -> None:
    """Raise a `Rejection` unless the loop is stable, and its figure at most `level`, on its set."""
    limits.within_limit(proof.cells, limits.CELLS, "cells", "Prove it with a wider gap.")
    cells = loop.set.cells()
    demand(len(proof.transients) == len(cells), "a model has no proof")
    for cell, sweep in zip(cells, proof.transients, strict=False):
        if sweep.anchor is None:
            raise Rejection("an anchor is missing")
        tubes = tubes_of(loop, proof.decay, sweep.anchor.pade, simulate)
        check_anchor(loop, cell, tubes.region, sweep.anchor)
        for found in cells_of(cell, sweep.tree):
            demand(tubes.bound(*found) <= level, "a tube is not within its bound")


def cells_of(root: Cell, tree: Tree) -> Iterator[tuple[Cell, Cell, Mask]]:
    """The arguments of `Tubes.on` for each leaf."""
    for leaf, path in _leaves([root], tree):
        fits = 0 <= leaf.above < len(path) and len(leaf.cornered) == len(root.box)
        demand(fits, "a cell's bounds are of no cell that holds it")
        yield path[-1], path[-1 - leaf.above], np.array(leaf.cornered, bool)


def _leaves(path: list[Cell], tree: Tree) -> Iterator[tuple[TimeLeaf, list[Cell]]]:
    """Each with the cells from the root down to its own."""
    if isinstance(tree, Split):
        for half, subtree in halves(path[-1], tree):
            yield from _leaves([*path, half], subtree)
    elif isinstance(tree, TimeLeaf):
        yield tree, path
    else:
        raise Rejection("a cell has no proof")


@dataclass(eq=False)
class Tubes:
    """The tubes of one loop. What neighbouring cells share is computed once."""

    loop: ExactLoop
    decay: float  # per sample in discrete time
    pade: tuple[int, ...]
    simulate: Simulator
    _known: dict[object, Response]
    _swept: dict[object, tuple[Derivatives, Matrix | float]]

    def __post_init__(self) -> None:
        loop = self.loop
        demand(loop.transient and loop.transient.signal == "step", "it is no goal on a step")
        demand(0 < self.decay < (1 if loop.discrete else math.inf), "its decay is out of range")
        inputs = sum(map(loop.size, ("w", "delayed", "perturbation")))
        demand(loop.free == loop.order + inputs, "it has an input that nothing bounds")
        demand(AVERAGED not in loop.signals, "it integrates through a delay")
        demand(len(self.pade) == len(loop.delays), "a delay has no filter")

    @property
    def region(self) -> SimpleRegion:
        return slower_than(self.loop.discrete - self.decay, self.loop.discrete)

    def derivatives(self, cell: Cell) -> tuple[Derivatives, Matrix | float]:
        """Those on a cell, and how far its uncertain blocks move each response."""
        if (key := _key(cell)) not in self._swept:
            found = Derivatives.on(self.loop, cell, self.decay, self.pade)
            is_perturbed = self.loop.uncertain_blocks and found.is_finite
            moved = perturbation_distance(self.loop, cell, self.pade) if is_perturbed else 0.0
            self._swept[key] = found, moved
        return self._swept[key]

    def responses(self, cell: Cell, cornered: Mask) -> list[Response]:
        """At both ends of the `cornered` axes, and in the middle of the others."""
        sides = zip(cell.box, cornered, strict=True)
        values = [sorted({*ends}) if both else [(ends[0] + ends[1]) / 2] for ends, both in sides]
        count = len(cell.simplex) * math.prod(map(len, values))
        limits.within_limit(count, MOST_CORNERS, "corners of a cell", "Fix some parameters.")
        found = []
        for corner, box in product(cell.simplex, product(*values)):
            plant = Cell((corner,), tuple((each, each) for each in box))
            if (key := _key(plant)) not in self._known:
                self._known[key] = response_at(self.loop, plant, self.decay, self.simulate)
            found.append(self._known[key])
        return found

    def on(self, cell: Cell, swept: Cell, cornered: Mask) -> Iterator[list[Tube]]:
        """For each output and input, a tube about each corner. `swept` is a cell that holds it."""
        demand(cell.simplex == swept.simplex, "a cell's bounds are for other models")
        derivatives, moved = self.derivatives(swept)
        demand(derivatives.is_finite and np.all(np.isfinite(moved)), "a pole may be on its contour")
        errors = derivatives.errors(cell, cornered).sum(axis=0)
        distance, gains = derivatives.distance(errors, self.loop), derivatives.gains()
        times, early = derivatives.early(errors, self.loop, self.decay)
        times = times + dead_time(self.loop, cell)
        early = np.concatenate([early, early[:1] + math.inf])
        parts, unsure = [], Ball(0 * distance.final, distance.final)
        for each in self.responses(cell, cornered):
            # A point's radius serves the lines on both of its sides.
            ahead = early[times.searchsorted(np.append(each.times[1:] * ROOM, math.inf))]
            behind = np.append(each.decays[0], each.decays[:-1])[:, None, None]
            own = each.slack + (gains[0] @ each.residuals + each.direct) * behind + moved
            radii = np.minimum(ahead + distance.final, distance.largest * behind)
            spread = (
                np.minimum(ahead, distance.largest * behind + distance.final) + each.final.radius
            )
            norm = distance.norm + gains[1] @ each.residuals + each.direct_norm
            norm += math.inf if self.loop.uncertain_blocks else 0
            parts.append((each, (own + radii) * ROOM, (own + spread) * ROOM, norm * ROOM))
        for z, w in np.ndindex(distance.final.shape):
            at = slice(None), z, w
            yield [
                Tube(
                    each.times,
                    each.values[at],
                    radii[at],
                    spread[at],
                    (each.final + unsure)[z, w],
                    each.slack[at],
                    float(norm[z, w]),
                )
                for each, radii, spread, norm in parts
            ]

    def bound(self, cell: Cell, swept: Cell, cornered: Mask) -> float:
        """On the goal's value for every plant of a cell."""
        transient, period = self.loop.transient, self.loop.period
        assert transient is not None
        tubes = self.on(cell, swept, cornered)
        found = [bound_on(transient, each, period, self.decay) for each in tubes]
        return math.hypot(*found) * ROOM if transient.kind == "l2" else max(found)


def tubes_of(loop: ExactLoop, decay: float, pade: tuple[int, ...], simulate: Simulator) -> Tubes:
    """What was lately computed for the very same equations is not computed again."""
    arrays = loop.coefficients, loop.remainders, loop.powers, loop.radii
    contents = tuple(each is not None and (each.shape, each.tobytes()) for each in arrays)
    places = tuple((name, at.start, at.stop) for name, at in loop.signals.items())
    delays = tuple((each.numerator, product_of(each.denominator)) for each in loop.delays)
    others = loop.order, loop.discrete, tuple(loop.set.names), delays, loop.uncertain_blocks
    return Tubes(loop, decay, pade, simulate, *_computed((contents, places, others, decay, pade)))


@lru_cache(maxsize=4)
def _computed(key: object) -> tuple[dict[object, Any], dict[object, Any]]:
    return {}, {}


def _key(cell: Cell) -> object:
    return tuple(tuple(corner.items()) for corner in cell.simplex), cell.box
