"""Try to prove one claim on one cell. Only what the checker accepts is returned."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from certune.analysis.cell_lmi import solve_lmi
from certune.analysis.conditioning import Coordinates, widest_cut
from certune.analysis.single_plant import solve_directly
from certune.model.certificate import Leaf
from certune.model.loop import Loop
from certune.model.regions import Region
from certune.model.uncertainty import Cell
from certune.runtime import Run
from certune.verify.proofs import check_leaf
from certune.verify.rejection import Rejection

_SMALL = 30  # states up to which an LMI is worth a try where the direct solution fails
_MANY_UNKNOWNS = 700  # in a multiplier, from which a lean one is tried first


@dataclass(frozen=True)
class Claim:
    """A region and a level. For a norm, `aim` is a lower level that is not worth passing."""

    loop: Loop
    region: Region
    level: float
    aim: float
    common: bool = False  # one Lyapunov matrix for all corners

    @property
    def precision(self) -> float:
        return min(max(abs(self.level / self.aim - 1) / 20, 1e-7), 1e-3) if self.aim else 1e-3


@dataclass(frozen=True)
class Attempt:
    level: float = math.inf  # what `leaf` proves
    leaf: Leaf | None = None
    cut: tuple[int, ...] | None = None  # where to split for a better level


def attempt_cell(task: tuple[Claim, Cell, Run]) -> Attempt:
    claim, cell, run = task
    try:
        coordinates = Coordinates.given(claim.loop, cell).diagonally_balanced()
    except (np.linalg.LinAlgError, Rejection):  # the middle of the cell is ill-posed
        return Attempt()
    best = Attempt()
    for leaf, level in _candidates(claim, coordinates, run):
        if level < best.level and _holds(claim, cell, leaf, level):
            best = Attempt(level, leaf)
            if level <= claim.level:
                return best
    with suppress(np.linalg.LinAlgError):
        coordinates = coordinates.balanced(claim.region, claim.aim, 1e-4)
    try:
        coordinates = coordinates.with_balanced_residuals(claim.region, claim.aim)
        return Attempt(best.level, best.leaf, widest_cut(coordinates, cell, claim.aim))
    except np.linalg.LinAlgError:
        return best


def _holds(claim: Claim, cell: Cell, leaf: Leaf, level: float) -> bool:
    try:
        check_leaf(claim.loop, cell, claim.region, level, leaf)
    except (np.linalg.LinAlgError, Rejection):
        return False
    return True


def _candidates(claim: Claim, scaled: Coordinates, run: Run) -> Iterator[tuple[Leaf, float]]:
    loop, region = claim.loop, claim.region
    single = not len(scaled.residuals) and not loop.size("error")
    if single:
        for floor in (1e-6, 1e-12, None):
            with suppress(np.linalg.LinAlgError):
                coordinates = scaled if floor is None else scaled.balanced(region, claim.aim, floor)
                yield solve_directly(coordinates, region, claim.level), claim.level
            if run.clock.expired():
                return
        if loop.order > _SMALL:
            return
    with suppress(np.linalg.LinAlgError):
        coordinates = scaled.balanced(region, claim.aim, 1e-4).with_balanced_residuals(
            region, claim.aim
        )
        large = (loop.free + len(scaled.residuals)) * len(scaled.residuals) > _MANY_UNKNOWNS
        for lean in (True, False) if large else (False,):
            options = {"common": claim.common, "lean": lean}
            if found := solve_lmi(coordinates, region, claim.aim, claim.precision, run, **options):
                yield found
