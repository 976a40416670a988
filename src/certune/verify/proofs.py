"""Check the proof of one goal: every claim, on every cell."""

import numpy as np

from certune import limits
from certune.equations.loop import ExactLoop, refuse_too_many_corners
from certune.equations.sets import Cell
from certune.numerics.regions import Disk, Region
from certune.results.certificate import Leaf, Proof, Split, Tree
from certune.verify.ball import Ball, is_positive_definite
from certune.verify.corners import group_of_corners
from certune.verify.determinant.claims import check_determinants
from certune.verify.elimination import eliminate, uncertain_rows
from certune.verify.frequency.restatement import restated
from certune.verify.frequency.sweeps import check_sweeps
from certune.verify.inequalities import claims, inequalities, padded_cost, trace
from certune.verify.rejection import demand
from certune.verify.trees import halves, is_outside


def check_goal(loop: ExactLoop, level: float, proof: Proof) -> None:
    """Raise a `Rejection` unless the loop is stable and below `level` on its whole set."""
    demand(not loop.transient, "a goal in time has a proof of another kind")
    demand(not loop.functions, "its functions of the parameters are not enclosed")
    refuse_too_many_corners(loop)
    if not proof.determinants:  # whose cells cost next to nothing
        limits.within_limit(proof.cells, limits.CELLS, "cells", "Prove it with a wider gap.")
    if loop.measure != "poles" or loop.region.is_stated:
        demand(level >= 0, "its bound is negative")
    kinds = proof.claims, proof.sweeps, proof.determinants
    demand(sum(map(bool, kinds)) <= 1, "it has two kinds of proof")
    if proof.determinants:
        check_determinants(loop, level, proof.determinants)
        return
    if proof.sweeps:
        check_sweeps(restated(loop, proof.restatement), level, proof.sweeps)
        return
    demand(not needs_frequency(loop), "Lyapunov matrices do not cover it")
    if loop.cost is not None:
        demand(is_positive_definite(Ball.of(padded_cost(loop))), "the weights are not positive")
    if loop.measure == "energy" and not loop.discrete:
        demand(not has_feedthrough(loop), "w may reach z directly, which makes H2 infinite")
    regions, cells = claims(loop, level), loop.set.cells()
    demand(len(proof.claims) == len(regions), "a region has no proof")
    for region, trees in zip(regions, proof.claims, strict=False):
        demand(not isinstance(region, Disk) or region.radius > 0, "its disk is empty")
        demand(len(trees) == len(cells), "a model has no proof")
        for cell, tree in zip(cells, trees, strict=False):
            _check_tree(loop, cell, region, level, tree)


def needs_frequency(loop: ExactLoop) -> bool:
    """Whether the loop or its goal is beyond a Lyapunov matrix of fixed size."""
    channels = loop.size("delayed") + loop.size("perturbation")
    return bool(channels or loop.band or loop.performance != "gain")


def has_feedthrough(loop: ExactLoop) -> bool:
    through_error = loop.size("error") and (
        loop.reaches("w", "error cause").any() and loop.reaches("error", "z").any()
    )
    return bool(loop.reaches("w", "z").any() or through_error)


def _check_tree(loop: ExactLoop, cell: Cell, region: Region, level: float, tree: Tree) -> None:
    if isinstance(tree, Leaf):
        check_leaf(loop, cell, region, level, tree)
    elif isinstance(tree, Split):
        for half, subtree in halves(cell, tree):
            _check_tree(loop, half, region, level, subtree)
    else:
        demand(tree is None and is_outside(loop, cell), "a cell has no proof")


def check_leaf(loop: ExactLoop, cell: Cell, region: Region, level: float, leaf: Leaf) -> None:
    """Raise a `Rejection` unless the inequalities hold at every corner of one cell."""
    order, inputs = loop.order, loop.size("w")
    shapes = (order, order), (len(uncertain_rows(loop, cell)),) * 2
    demand((leaf.states.shape, leaf.residuals.shape) == shapes, "its coordinates do not fit")
    demand(len(leaf.groups) in (0, len(loop.powers)), "its groups do not fit")
    local = eliminate(loop, cell, leaf.states, leaf.residuals, leaf.groups)
    corners = local.residuals.shape[0]

    def by_corner(stack: np.ndarray, size: int) -> Ball:
        demand(stack.shape in ((1, size, size), (corners, size, size)), "a corner has no matrix")
        demand(np.array_equal(stack, stack.mT), "a matrix is not symmetric")
        return Ball.of(stack)

    forms = inequalities(loop, local, region)
    P = by_corner(leaf.lyapunov, forms[0].order)
    demand(is_positive_definite(P), "a Lyapunov matrix is not positive definite")
    squared = Ball.of(level) * level
    W = squared * np.eye(inputs)
    if loop.initial is not None:
        starts = leaf.states @ Ball.of(loop.initial)
        demand((trace(starts.T @ P @ starts) - level).is_negative(), "the cost exceeds its bound")
    elif loop.measure == "energy":
        W = by_corner(leaf.energies, inputs)
        demand((trace(W) - squared).is_negative(), "the energy exceeds its bound")

    shapes_needed = [form.residuals.shape[:0:-1] for form in forms]
    demand([F.shape for F in leaf.multipliers] == shapes_needed, "its multipliers do not fit")
    demand(
        leaf.scalings.shape == (len(forms), len(forms[0].error_bounds)), "its scalings do not fit"
    )
    demand(np.all(leaf.scalings >= 0), "a scaling is negative")
    count = len(set(leaf.groups))
    shapes_needed = [(count, *form.constant.shape) for form in forms if count]
    demand([X.shape for X in leaf.offsets] == shapes_needed, "its offsets do not fit")
    for index, inequality in enumerate(forms):
        F, scalings = leaf.multipliers[index], leaf.scalings[index]
        form = inequality.form(P, W, F, scalings, inequality.residuals)
        if count:
            offsets = leaf.offsets[index]
            total = Ball.sum(np.moveaxis(offsets, 0, -1))
            demand(is_positive_definite(total), "its offsets do not add up")
            form += offsets[group_of_corners(loop, cell, leaf.groups)]
        demand(is_positive_definite(-form), "an inequality does not hold")
