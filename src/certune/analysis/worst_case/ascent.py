"""Hunt for the plant on which a controller does worst: corners, samples, then local ascent."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from operator import attrgetter

import numpy as np

from certune.analysis.worst_case.finding import Finding
from certune.analysis.worst_case.values import evaluate, scan, seconds_for_each
from certune.equations.sets import Point, UncertainSet
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix
from certune.runtime import Clock, Run

_MOST_CORNERS = 512
_MOST_MODELS = 16  # whose weights one step of a climb changes
_ASCENT_STEPS = 30
_STRIDES = 4.0, 1.0, 1 / 4, 1 / 16  # times the last one that served
_VALUE = attrgetter("value")


def worst_case(loop: Loop, run: Run, hints: Sequence[Point] = ()) -> Finding:
    """The highest value found. `hints` are points that were bad before."""
    uncertain, random = loop.set, run.random(1)
    if uncertain.is_single:
        return evaluate(loop, uncertain.nominal())
    first = [*hints, *_outline(loop, random)]
    # These are seen even a little after the deadline, as a worst value would else mislead.
    is_brief = run.clock.has_time_for(len(first) * seconds_for_each(loop))
    findings = scan(loop, first, Clock() if is_brief else run.clock)
    is_partial = len(findings) < len(first)
    if not run.clock.expired() and max(map(_VALUE, findings)) < math.inf:
        findings += scan(loop, list(_inside(loop, random)), run.clock)
        if uncertain.hull and (loop.measure == "poles" or not loop.goal.implies_stability):
            findings += _beside_singularity(loop, [finding.point for finding in findings], run)
    findings.sort(key=_VALUE, reverse=True)
    starts = _far_apart(uncertain, findings, 6 if seconds_for_each(loop) < 4e-3 else 2)
    return _closely(loop, _climbed(loop, starts, run))._replace(is_partial=is_partial)


def ascend(loop: Loop, points: Sequence[Point], run: Run) -> Finding:
    """A local worst case, from the worst of these points."""
    return _closely(loop, _climbed(loop, [max(scan(loop, points, run.clock), key=_VALUE)], run))


def _closely(loop: Loop, findings: Sequence[Finding]) -> Finding:
    """The highest of the quick values when they are found closely. They may have been too high."""
    best = None
    for finding in sorted(findings, key=_VALUE, reverse=True):
        if best is None or finding.value > best.value + 1e-3 * abs(best.value):
            best = max(filter(None, (best, evaluate(loop, finding.point))), key=_VALUE)
    assert best is not None
    return best


def _beside_singularity(loop: Loop, points: list[Point], run: Run) -> list[Finding]:
    """If the algebraic loop's determinant changes sign, a pole passes through infinity between."""

    def sign(point: Point) -> float:
        return float(np.linalg.slogdet(loop.equations_at(point)[:, loop.free :]).sign)

    return scan(loop, sign_change(sign, points[:_MOST_CORNERS], 30), run.clock)


def sign_change(sign: Callable[[Point], float], points: list[Point], halvings: int) -> list[Point]:
    """Two close points of different sign, on a line between two of `points`; or none."""
    inner, first = points[0], sign(points[0])
    outer = next((point for point in points if sign(point) != first), None)
    if outer is None:
        return []
    for _ in range(halvings):
        middle = Point((inner.weights + outer.weights) / 2, (inner.values + outer.values) / 2)
        inner, outer = (middle, outer) if sign(middle) == first else (inner, middle)
    return [inner, outer]


def corner_points(uncertain: UncertainSet, most: int, random: np.random.Generator) -> list[Point]:
    """All corners of the set, or `most` of them at random."""
    cells = uncertain.cells()
    weights = np.vstack([cell.weights(uncertain.models) for cell in cells])
    ends = [sorted({lower, upper}) for lower, upper in cells[0].ends.T]
    if len(weights) * math.prod(map(len, ends)) <= most:
        corners = [Point(row, np.array(values)) for row in weights for values in product(*ends)]
    else:
        corners = [
            Point(random.choice(weights), np.array([random.choice(pair) for pair in ends]))
            for _ in range(most)
        ]
    return [Point(weights, _within_ball(uncertain, values)) for weights, values in corners]


def spread_out(loop: Loop, random: np.random.Generator) -> list[Point]:
    return [*_outline(loop, random), *_inside(loop, random)]


def _outline(loop: Loop, random: np.random.Generator) -> list[Point]:
    """The centre, and the corners."""
    most = max(int(_MOST_CORNERS / (1 + (loop.order / 30) ** 2)), loop.set.models)
    return [loop.set.nominal(), *corner_points(loop.set, most, random)]


def _inside(loop: Loop, random: np.random.Generator) -> Iterator[Point]:
    uncertain, thrift = loop.set, 1 + (loop.order / 30) ** 2 + 2 * bool(loop.transient)
    cells = uncertain.cells()
    lower, upper = cells[0].ends
    dimensions = len(lower) + len(cells[0].simplex) - 1
    thrift *= 2 if loop.uncertain_blocks else 1
    count = int(min(24 * dimensions, 150) / thrift)
    # A Latin hypercube, with some coordinates pushed to an end: worst cases favour edges and faces.
    shares = random.permuted(
        np.tile((np.arange(count) + 0.5) / max(count, 1), (len(lower), 1)), axis=1
    ).T
    simplices = [cell.weights(uncertain.models) for cell in cells[:count]]
    for index, share in enumerate(shares):
        if index % 2:
            share = np.where(
                random.random(len(share)) < 1 / max(len(share), 1), share, share.round()
            )
        simplex = simplices[index % len(cells)]
        mix = random.dirichlet(np.full(len(simplex), min(1.0, 2 / len(simplex))))
        yield Point(mix @ simplex, _within_ball(uncertain, lower + share * (upper - lower)))


def _far_apart(uncertain: UncertainSet, findings: list[Finding], count: int) -> list[Finding]:
    """The best findings, leaving out those next to a better one."""
    lower, upper = uncertain.ends
    chosen: list[Finding] = []
    for finding in findings:
        offsets = (
            np.append(
                (finding.point.values - other.point.values) / (upper - lower + 1e-300),
                finding.point.weights - other.point.weights,
            )
            for other in chosen
        )
        if all(np.abs(offset).max() > 0.15 for offset in offsets):
            chosen.append(finding)
        if len(chosen) == count:
            break
    return chosen


def _climbed(loop: Loop, starts: Sequence[Finding], run: Run) -> list[Finding]:
    """Where projected gradient steps lead from each start. All take their steps in one stack."""
    best, strides = list(starts), dict.fromkeys(range(len(starts)), 0.25)
    for _ in range(_ASCENT_STEPS):
        if not strides or run.clock.expired() or max(map(_VALUE, best)) == math.inf:
            break
        slopes = _uphill(loop, [(best[at].point, stride) for at, stride in strides.items()], run)
        trials = [
            (at, stride * factor, _moved(loop.set, best[at].point, slope, stride * factor))
            for (at, stride), slope in zip(strides.items(), slopes, strict=False)
            if slope is not None
            for factor in _STRIDES
        ]
        found, before = scan(loop, [point for *_, point in trials], run.clock), list(best)
        strides = {at: stride / 4 for at, stride, _ in trials}  # if none of them gains
        for (at, stride, _), finding in zip(trials, found, strict=False):
            if finding.value > best[at].value:
                best[at], strides[at] = finding, min(stride, 0.25)
        for at, stride in list(strides.items()):
            gain, top = best[at].value - before[at].value, max(map(_VALUE, best))
            # One that is far behind would not catch up at this pace.
            least = 1e-7 * abs(top) + (top - best[at].value) / 30
            if stride < 1e-6 or 0 < gain < least or (not gain and best[at].value < top):
                del strides[at]
    return best


def _moved(uncertain: UncertainSet, point: Point, slope: Point, stride: float) -> Point:
    moved = Point(point.weights + stride * slope.weights, point.values + stride * slope.values)
    return _projected(uncertain, moved, point)


def _uphill(loop: Loop, climbers: Sequence[tuple[Point, float]], run: Run) -> list[Point | None]:
    """For each point and stride, the gradient by differences in units of the ranges, without the
    parts that push against their ends. None where nothing is left of it."""
    uncertain, (lower, upper) = loop.set, loop.set.ends
    spread = float(uncertain.spread) * (uncertain.hull or uncertain.rays) * (uncertain.models > 1)
    axes, moves, probes = np.flatnonzero(upper > lower), [], []
    for (weights, values), stride in climbers:
        heavy = np.argsort(-weights - 1e-9 * run.random(8).random(len(weights)))[:_MOST_MODELS]
        models = heavy[np.isin(heavy, uncertain.members)][: _MOST_MODELS * bool(spread)]
        inwards = np.where(2 * values > lower + upper, -1, 1) * (upper - lower)
        step = min(1e-4, stride / 100)
        moves.append((models, np.sign(inwards[axes])))
        probes.append(Point(weights, values))
        probes += [
            Point(weights + step * spread * (np.arange(len(weights)) == at), values)
            for at in models
        ]
        probes += [Point(weights, values + step * row) for row in np.diag(inwards)[axes]]
    found, slopes = [each.value for each in scan(loop, probes, run.clock)], list[Point | None]()
    for (point, _), (models, signs) in zip(
        climbers if len(found) == len(probes) else (), moves, strict=False
    ):
        here, *near = found[: (count := 1 + len(models) + len(axes))]
        (by_model, by_axis), found = np.split(np.subtract(near, here), [len(models)]), found[count:]
        weights, values = np.zeros(uncertain.models), np.zeros(len(lower))
        weights[models], values[axes] = (
            by_model - by_model.sum() / (len(models) or 1),
            by_axis * signs,
        )
        values[
            ((point.values >= upper) & (values > 0)) | ((point.values <= lower) & (values < 0))
        ] = 0
        size = np.abs(np.append(weights, values)).max()
        moving = 0 < size < math.inf
        slopes.append(
            Point(spread * weights / size, values * (upper - lower) / size) if moving else None
        )
    return slopes


def _projected(uncertain: UncertainSet, point: Point, previous: Point) -> Point:
    values = _within_ball(uncertain, np.clip(point.values, *uncertain.ends))
    if uncertain.rays:
        count = uncertain.models
        ray = np.eye(count)[previous.weights.argmax()] - 1 / count
        factor = np.clip(point.weights @ ray / (ray @ ray), 0, float(uncertain.spread))
        return Point(1 / count + factor * ray, values)
    if uncertain.models == 1 or not uncertain.hull or not uncertain.spread:
        return Point(previous.weights, values)
    spread = float(uncertain.spread)
    share = (1 - spread) / uncertain.models
    own = np.where(
        np.isin(range(uncertain.models), uncertain.members), point.weights - share, -np.inf
    )
    thresholds = (np.cumsum(np.sort(own)[::-1]) - spread) / np.arange(1, len(own) + 1)
    return Point(share + np.maximum(own - thresholds.max(), 0), values)


def _within_ball(uncertain: UncertainSet, values: Matrix) -> Matrix:
    if uncertain.ball is None:
        return values
    ball, values = uncertain.ball, values.copy()
    left, sizes, right = np.linalg.svd(values[ball.axes].reshape(ball.shape), full_matrices=False)
    if sizes[0] > ball.radius:
        values[ball.axes] = (left * np.minimum(sizes, ball.radius) @ right).ravel()
    return values


def center_of(uncertain: UncertainSet, weights: Matrix, ends: Matrix) -> Point:
    """The middle of a cell, moved into the set."""
    return Point(weights.mean(axis=0), _within_ball(uncertain, ends.mean(axis=0)))
