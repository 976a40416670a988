"""Check a goal's proof over frequency: every claim, on every cell, at every frequency.

For poles, the cells show that no member of the set has one on the region's edge. They also hold a
path from the anchor to any member: blend each filter into its delay, move the parameters, and
grow Δ from zero. So no pole crosses the edge on the way. None comes from infinity either, as the
last cell holds the loop's feedthrough with every delay at any phase. Hence every member has its
poles where the anchor has. For a stable loop, the peak gain is then the peak on the edge.
"""

from certune import limits
from certune.equations.loop import ExactLoop, corner_count
from certune.numerics import regions
from certune.results.certificate import FrequencyLeaf, FrequencySplit, Split, Sweep, Tree
from certune.verify.frequency.anchor import check_anchor
from certune.verify.frequency.cell import Claim, Plants, forms
from certune.verify.frequency.contour import Segment, band_segment
from certune.verify.frequency.delays import with_degrees_of_delays
from certune.verify.rejection import Rejection, demand
from certune.verify.trees import halves, is_outside


def frequency_claims(loop: ExactLoop, level: float) -> list[Claim]:
    """What shows that the loop is stable and its goal's value is below `level`."""
    stable = regions.stable(loop.discrete)
    if loop.measure == "poles":
        pieces = loop.region.pieces(level, loop.period)
        demand(pieces == [stable] or not loop.uncertain_blocks, "an uncertain block has any poles")
        edges = [region for region in pieces if regions.has_contour(region)]
        demand(edges == pieces, "its region has no proof over frequency")
        return [Claim(region) for region in edges]
    demand(loop.measure == "peak", "it has no proof over frequency")
    return [Claim(stable), Claim(stable, band_segment(loop.band, loop.period), for_gain=True)]


def fits_in_cells(loop: ExactLoop) -> bool:
    """Whether a cell's corners, all of which are listed, are within the limits on size."""
    corners = corner_count(with_degrees_of_delays(loop))
    entries = 2 * corners * loop.coefficients[0, 0].size
    return corners <= limits.VERTICES and entries <= limits.MODEL_ENTRIES


def check_sweeps(loop: ExactLoop, level: float, sweeps: tuple[tuple[Sweep, ...], ...]) -> None:
    """Raise a `Rejection` unless the loop is stable and below `level` on its whole set."""
    demand(fits_in_cells(loop), "its cells have too many corners")
    inputs = sum(map(loop.size, ("w", "perturbation", "error"))) + len(loop.delays)
    demand(loop.free == loop.order + inputs, "it has an input that nothing bounds")
    claims, cells = frequency_claims(loop, level), loop.set.cells()
    demand(len(sweeps) == len(claims), "a claim has no proof")
    for claim, by_cell in zip(claims, sweeps, strict=False):
        demand(len(by_cell) == len(cells), "a model has no proof")
        for cell, sweep in zip(cells, by_cell, strict=False):
            demand((sweep.anchor is None) == claim.for_gain, "an anchor is missing or misplaced")
            if sweep.anchor:
                check_anchor(loop, cell, claim.region, sweep.anchor)
            pade = sweep.anchor.pade if sweep.anchor else None
            check_tree(Plants.on(loop, cell), claim, claim.segment, level, pade, sweep.tree)


def check_tree(
    plants: Plants,
    claim: Claim,
    segment: Segment,
    level: float,
    pade: tuple[int, ...] | None,
    tree: Tree,
) -> None:
    """Raise a `Rejection` unless the leaves of a tree prove a claim on `plants` and `segment`."""
    if isinstance(tree, FrequencyLeaf):
        forms(plants, claim, segment, tree.phased, pade).check(tree, level)
    elif isinstance(tree, FrequencySplit):
        inside = segment.low < tree.at < segment.high and len(tree.halves) == 2
        demand(inside, "a cut does not divide its frequencies in two")
        parts = Segment(segment.low, tree.at), Segment(tree.at, segment.high)
        for part, subtree in zip(parts, tree.halves, strict=False):
            check_tree(plants, claim, part, level, pade, subtree)
    elif isinstance(tree, Split):
        for half, subtree in halves(plants.cell, tree):
            check_tree(Plants.on(plants.loop, half), claim, segment, level, pade, subtree)
    elif tree is not None or not is_outside(plants.loop, plants.cell):
        raise Rejection("a cell has no proof")
