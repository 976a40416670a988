"""Bound a peak goal band by band, for a plot of what is proved over frequency."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from certune.analysis.proof.frequency.sweep import Sweeper, Unproved
from certune.equations.sets import Cell
from certune.model.diagram.loop import Loop
from certune.numerics import regions
from certune.numerics.arrays import Matrix
from certune.runtime import Clock
from certune.verify.frequency.cell import Claim
from certune.verify.frequency.contour import band_segment
from certune.verify.frequency.sweeps import fits_in_cells

_LOWEST = 1e-6  # of the overall bound; a plot shows nothing below it
_TIGHT_CELLS = 8  # attempts in one band, after each of which its bound gives way


def bounds_by_band(loop: Loop, bound: float, edges: Matrix, clock: Clock) -> Matrix:
    """A proved bound on the goal's value between each two neighbours of `edges`, in rad/s.

    `bound` must be proved for the whole goal, which also shows that the loop is stable. It stands
    in where time runs out. A band that is not inside the goal's own has the bound infinity if
    nothing is proved there.
    """
    low, high = loop.band or (0, np.inf)
    bounds = np.where((edges[:-1] >= low) & (edges[1:] <= high), bound, np.inf)
    for index, band in enumerate(
        pairwise(edges) if fits_in_cells(loop) and not loop.functions else ()
    ):
        claim = Claim(regions.stable(loop.discrete), band_segment(band, loop.period), True)
        share = min(4 / (len(bounds) - index), 1)
        target = _Target(_LOWEST * bound, bounds[index], clock.portion(share))
        with suppress(Unproved), np.errstate(all="ignore"):
            for cell in loop.set.cells():
                Sweeper(loop, claim, target).sweep(cell)
            bounds[index] = target.level
    return bounds


@dataclass
class _Target:
    """A level that starts low, and rises to a little above every point that is met."""

    level: float
    ceiling: float
    clock: Clock
    room: float = 0.01
    _attempts: int = 0

    def spend(self, attempts: int = 1) -> None:
        self._attempts += attempts
        if self._attempts > _TIGHT_CELLS:
            self._attempts, self.room = 0, min(2 * self.room, 1)
            self.admit(self.level, 0)
        if self.clock.expired():
            raise Unproved

    def search(self, plant: Cell) -> None:
        """No counterexample is wanted."""

    def admit(self, bound: float, frequency: float) -> None:
        self.level = max(self.level, bound * (1 + 3 * self.room))
        if not self.level < self.ceiling:
            raise Unproved
