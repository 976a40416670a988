"""Try to prove one claim on one cell. Only what the checker accepts is returned."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from certune.analysis.proof.cell_lmi import solve_lmi
from certune.analysis.proof.conditioning import Coordinates, widest_cut
from certune.analysis.proof.single_plant import solve_directly
from certune.model.diagram.loop import Loop
from certune.model.uncertainty.sets import Cell
from certune.numerics.regions import Region
from certune.results.certificate import Leaf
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
        scaled = Coordinates.given(claim.loop, cell).diagonally_balanced()
    except (np.linalg.LinAlgError, Rejection):  # the middle of the cell is ill-posed
        return Attempt()
    single = not len(scaled.residuals) and not claim.loop.size("error")
    best = _directly(claim, cell, scaled, run) if single else Attempt()
    if best.leaf or (single and claim.loop.order > _SMALL):
        return best
    with suppress(np.linalg.LinAlgError):  # raised if the middle has a pole outside the region
        scaled = scaled.balanced(claim.region, claim.aim, 1e-4)
        scaled = scaled.with_balanced_residuals(claim.region, claim.aim)
        best = _by_lmi(claim, cell, scaled, run)
    if best.level > claim.level:
        with suppress(np.linalg.LinAlgError):
            return replace(best, cut=widest_cut(scaled, cell, claim.aim))
    return best


def _holds(claim: Claim, cell: Cell, leaf: Leaf, level: float) -> bool:
    try:
        check_leaf(claim.loop, cell, claim.region, level, leaf)
    except (np.linalg.LinAlgError, Rejection):
        return False
    return True


def _directly(claim: Claim, cell: Cell, scaled: Coordinates, run: Run) -> Attempt:
    """Which coordinates leave the least rounding error depends on the loop, so a few are tried."""
    for floor in (1e-6, 1e-12, None):
        with suppress(np.linalg.LinAlgError):
            coordinates = scaled.balanced(claim.region, claim.aim, floor) if floor else scaled
            leaf = solve_directly(coordinates, claim.region, claim.level)
            if _holds(claim, cell, leaf, claim.level):
                return Attempt(claim.level, leaf)
        if run.clock.expired():
            break
    return Attempt()


def _by_lmi(claim: Claim, cell: Cell, coordinates: Coordinates, run: Run) -> Attempt:
    rows = len(coordinates.residuals)
    large = (claim.loop.free + rows) * rows > _MANY_UNKNOWNS
    best = Attempt()
    for lean in (True, False) if large else (False,):
        for strictness in (1e-9, 1e-4):  # the second only if rounding spoils the first
            found = solve_lmi(
                coordinates, claim.region, claim.aim, claim.precision, run,
                common=claim.common, lean=lean, strictness=strictness,
            )  # fmt: skip
            if found is None or found[1] >= best.level:
                break
            if _holds(claim, cell, *found):
                best = Attempt(found[1], found[0])
                break
        if best.level <= claim.level:
            break
    return best
