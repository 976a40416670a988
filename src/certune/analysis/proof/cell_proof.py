"""Try to prove one claim on one cell. Only what the checker accepts is returned."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from certune.analysis.proof import multipliers
from certune.analysis.proof.cell_lmi import MultiplierKind, solve_lmi
from certune.analysis.proof.conditioning import Coordinates
from certune.analysis.proof.cuts import Cut, longest_cut, steepest_cut
from certune.analysis.proof.grouping import groupings, is_by_term
from certune.analysis.proof.single_plant import solve_directly
from certune.equations.sets import Cell
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Region
from certune.results.certificate import Leaf
from certune.runtime import Run
from certune.runtime.clock import eigenvalue_seconds
from certune.verify.corners import Groups, corner_grids
from certune.verify.elimination import uncertain_rows
from certune.verify.proofs import check_leaf
from certune.verify.rejection import Rejection

_SMALL = 30  # states up to which an LMI is worth a try where the direct solution fails
_ATTEMPT = 45  # eigenvalue problems that take as long as a direct solution and its two checks
_MANY_UNKNOWNS = 700  # in a multiplier, from which a lean one is tried first


@dataclass(frozen=True)
class LyapunovClaim:
    """What to prove: poles in `region` and a value below `level`. A solver stops at `aim`."""

    loop: Loop
    region: Region
    level: float
    aim: float
    common: bool = False  # one Lyapunov matrix for all corners
    splits: bool = True  # whether a cell that misses the level will be halved
    brief: bool = False  # whether to leave out an LMI over very many corners, if groups can serve

    @property
    def precision(self) -> float:
        return min(max(abs(self.level / self.aim - 1) / 20, 1e-7), 1e-3) if self.aim else 1e-3


@dataclass(frozen=True)
class Attempt:
    """The outcome on one cell."""

    level: float = math.inf  # what `leaf` proves
    leaf: Leaf | None = None
    cut: Cut | None = None  # where to split for a better level


def attempt_cell(task: tuple[LyapunovClaim, Cell, Run]) -> Attempt:
    """The lowest level that was proved on the cell and, if it misses the claim, where to split."""
    claim, cell, run = task
    best = Attempt()
    for groups in groupings(claim.loop, cell, claim.brief):
        if best.level <= claim.level or is_too_late(claim.loop, run):
            break
        # The first two are raised if the middle of the cell is ill-posed, or not stable.
        with suppress(np.linalg.LinAlgError, Rejection, TimeoutError):
            best = _better(best, _with_groups(claim, cell, groups, run))
    if best.level > claim.level and best.cut is None and uncertain_rows(claim.loop, cell):
        return replace(best, cut=longest_cut(claim.loop, cell))
    return best


def is_too_late(loop: Loop, run: Run) -> bool:
    """Whether the time left is too short to begin an attempt."""
    needed = _ATTEMPT * eigenvalue_seconds(loop.order)
    return run.clock.expired() or not run.clock.has_time_for(needed)


def _better(earlier: Attempt, later: Attempt) -> Attempt:
    best = later if later.level < earlier.level else earlier
    return replace(best, cut=later.cut or earlier.cut)


def _with_groups(claim: LyapunovClaim, cell: Cell, groups: Groups, run: Run) -> Attempt:
    scaled = Coordinates.given(claim.loop, cell, groups).normalized()
    if not len(scaled.residuals) and not claim.loop.size("error"):
        direct = _directly(claim, cell, scaled, run)
        if direct.leaf or claim.loop.order > _SMALL:
            return direct
    scaled = scaled.balanced(claim.region, claim.aim, 1e-4)
    return _by_lmi(claim, scaled.with_balanced_residuals(claim.region, claim.aim), run)


def _holds(claim: LyapunovClaim, cell: Cell, leaf: Leaf, level: float) -> bool:
    try:
        check_leaf(claim.loop, cell, claim.region, level, leaf)
    except (np.linalg.LinAlgError, Rejection):
        return False
    return True


def _directly(claim: LyapunovClaim, cell: Cell, scaled: Coordinates, run: Run) -> Attempt:
    """Prove a single plant without an LMI, in the first of a few coordinates that is accepted."""
    for floor in (1e-6, 1e-12, None):
        with suppress(np.linalg.LinAlgError):
            coordinates = scaled.balanced(claim.region, claim.aim, floor) if floor else scaled
            leaf = solve_directly(coordinates, claim.region, claim.level)
            if _holds(claim, cell, leaf, claim.level):
                return Attempt(claim.level, leaf)
        if is_too_late(claim.loop, run):
            break
    return Attempt()


def _multiplier_kinds(coordinates: Coordinates) -> list[MultiplierKind]:
    if is_by_term(coordinates.groups):
        return [multipliers.scaled]
    rows = len(coordinates.residuals)
    large = (coordinates.loop.free + rows) * rows > _MANY_UNKNOWNS and not coordinates.groups
    return [multipliers.lean, multipliers.full] if large else [multipliers.full]


def _by_lmi(claim: LyapunovClaim, coordinates: Coordinates, run: Run) -> Attempt:
    loop, cell, rows = claim.loop, coordinates.cell, len(coordinates.residuals)
    solve = partial(
        solve_lmi, region=claim.region, aim=claim.aim, precision=claim.precision, run=run,
        common=claim.common or is_by_term(coordinates.groups),
    )  # fmt: skip
    kinds = _multiplier_kinds(coordinates)
    best = Attempt()
    slacks: list[Matrix] = []
    for kind in kinds:
        for strictness in (1e-9, 1e-4):  # the second only if rounding spoils the first
            found = solve(coordinates, kind, strictness=strictness)
            slacks = found.slacks if found else slacks
            if found is None or found.leaf is None or found.level >= best.level:
                break
            if _holds(claim, cell, found.leaf, found.level):
                best = Attempt(found.level, found.leaf)
                break
        if best.level <= claim.level or run.clock.expired():
            return best
    if not rows or not claim.splits:
        return best
    if not slacks and loop.goal.measure != "poles":  # not even stability was shown: see why not
        found = solve(coordinates.unforced(), kinds[0])
        slacks = found.slacks if found else []
    return replace(best, cut=steepest_cut(slacks, corner_grids(loop, cell, coordinates.groups)))
