"""Prove a bound on one goal by determinants, halving all loose cells at once."""

import math
from dataclasses import dataclass

import numpy as np

from certune.analysis.proof.prove import Bound, Prover
from certune.numerics.arrays import Matrix
from certune.results.certificate import Proof
from certune.verify.determinant.cells import enclosed
from certune.verify.determinant.claims import (
    LEAF,
    MOST_CELLS,
    Claim,
    check_claim,
    determinant_claims,
    halves,
)
from certune.verify.rejection import Rejection, checking, demand

_MOST_WORK = 6e7  # coefficients over all cells: about what cells over frequency would cost
_MOST_LEVELS = 100


@dataclass
class DeterminantProver(Prover):
    """It gives up at once on a loop that is beyond it, or where the worst case has been missed."""

    def prove(self) -> Bound:
        level = self.level(self.gap / 4)
        try:
            with checking():
                claims = determinant_claims(self.loop, level)
                trees = tuple(map(self._tree, claims))
                for claim, tree in zip(claims, trees, strict=True):
                    if claim.is_stability:  # its cells do not tell on which side the roots are
                        check_claim(claim, tree)
        except Rejection:
            return Bound(math.inf, None, self.worst)
        return Bound(level, Proof((), determinants=trees), self.worst)

    def _tree(self, claim: Claim) -> str:
        ends, tree = claim.ends[None], ""
        most = min(
            self.effort.patience * _MOST_WORK / claim.functions.coefficients.size, MOST_CELLS
        )
        for _ in range(_MOST_LEVELS):
            if not len(ends):
                return tree
            demand(len(tree) + len(ends) < most and not self.run.clock.expired(), "it takes long")
            axes = np.concatenate([_cuts(claim, ends[part]) for part in claim.parts(len(ends))])
            tree += "".join(LEAF if axis < 0 else str(axis) for axis in axes.tolist())
            ends = halves(ends[axes >= 0], axes[axes >= 0])
        raise Rejection("its cells are too small")


def _cuts(claim: Claim, ends: Matrix) -> np.ndarray:
    """For each cell the axis along which it changes most, or −1 if it is proved."""
    found = enclosed(claim.functions, ends)
    loose = ~found.directions(claim.level)[1]
    axes, shape = np.full(len(ends), -1), claim.functions.coefficients.shape[:-1]
    if not loose.any():
        return axes
    values, radii, terms, phases = (np.asarray(each[loose]) for each in found)
    scale = np.append(1, [1 / claim.level] * (len(claim.functions.members) - 1))[:, None]
    values, radii = scale * values, scale * radii
    sizes = np.abs(values)
    excess = np.hypot.reduce(np.maximum(sizes - radii, 0)[:, 1:], axis=1, initial=0)
    demand(not (excess > (sizes + radii)[:, 0]).all(axis=1).any(), "a cell is above the level")
    # A change of phase costs its square: that of d, of n, and of each term's delay in its share.
    reference = (sizes + radii).max(axis=1, keepdims=True)
    shares = np.abs(terms) / reference * (claim.functions.members.T @ scale)
    shares[ends[loose, 1, -1] == math.inf] = 0
    moving = np.concatenate([values / reference, np.sqrt(radii / reference), phases], axis=1)
    weights = np.concatenate([np.ones((len(sizes), 2 * len(scale), sizes.shape[2])), shares], 1)
    moving, weights = (each.reshape(*each.shape[:2], *shape) for each in (moving, weights))
    scores = np.zeros((len(sizes), len(shape)))
    for axis in (axis for axis, size in enumerate(shape) if size > 1):
        # A parameter is cut only where it matters at both ends of the frequencies.
        kept = slice(None, None, 1 if axis == len(shape) - 1 else max(shape[-1] - 1, 1))
        steps = np.abs(np.diff(moving[..., kept], axis=2 + axis)).sum(axis=2 + axis)
        costs = weights[..., kept].max(axis=2 + axis) * np.minimum(steps**2, 3 + np.log1p(steps))
        ends_apart = costs.shape[-1] if kept.step > 1 else 1
        costs = costs.sum(axis=1).reshape(len(sizes), -1, ends_apart)
        scores[:, axis] = costs.max(axis=1).min(axis=1)
    scores[np.isinf(ends[loose, 1, -1]) & (ends[loose, 0, -1] == 0), -1] = math.inf
    axes[loose] = np.nan_to_num(scores).argmax(axis=1)
    return axes
