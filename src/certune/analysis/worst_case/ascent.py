"""Hunt for the plant on which a controller does worst: corners, samples, then local ascent."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np

from certune.analysis.worst_case import over_frequency
from certune.analysis.worst_case.values import Finding, goal_value
from certune.equations.sets import Point, UncertainSet
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix
from certune.runtime import Run
from certune.systems import measures
from certune.systems.scaling import diagonal_balance, transformed

__all__ = [
    "Finding",
    "ascend",
    "center_of",
    "corner_points",
    "evaluate",
    "sign_change",
    "spread_out",
    "worst_case",
]

_MOST_CORNERS = 512
_ASCENT_STEPS = 40


def evaluate(loop: Loop, point: Point, thorough: bool = False) -> Finding:
    """The goal's value at one point. Where it involves μ it may be low, unless `thorough`."""
    try:
        if over_frequency.applies_to(loop):
            return over_frequency.evaluate(loop, point, thorough)
        system = loop.at(point)
        if not system.order:
            return Finding(-math.inf, point)
        system = transformed(system, diagonal_balance(system))
        found = goal_value(loop.goal, system, loop.period)
    except np.linalg.LinAlgError:
        return Finding(math.inf, point)
    return Finding(found.value, point, found.frequency)


def worst_case(loop: Loop, run: Run, hints: Sequence[Point] = ()) -> Finding:
    """The highest value found. `hints` are points that were bad before."""
    uncertain = loop.set
    if uncertain.is_single:
        return evaluate(loop, uncertain.nominal(), thorough=True)
    findings: list[Finding] = []
    for point in [*hints, *spread_out(loop, run.random(1))]:
        findings.append(evaluate(loop, point))
        if findings[-1].value == math.inf or run.clock.expired():
            break
    if findings[-1].value < math.inf and uncertain.hull:
        findings += _beside_singularity(loop, [finding.point for finding in findings])
    findings.sort(key=lambda finding: -finding.value)
    climbs = 6 if loop.order < 40 else 2
    peaks = [_climb(loop, start, run) for start in _far_apart(uncertain, findings, climbs)]
    return _refined(loop, max(peaks, key=lambda finding: finding.value))


def _beside_singularity(loop: Loop, points: list[Point]) -> list[Finding]:
    """If the algebraic loop's determinant changes sign, a pole passes through infinity between."""

    def sign(point: Point) -> float:
        return float(np.linalg.slogdet(loop.equations_at(point)[:, loop.free :]).sign)

    return [evaluate(loop, point) for point in sign_change(sign, points, 30)]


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


def spread_out(loop: Loop, random: np.random.Generator) -> Iterator[Point]:
    uncertain = loop.set
    thrift = 1 + (loop.order / 30) ** 2
    yield from corner_points(uncertain, max(int(_MOST_CORNERS / thrift), uncertain.models), random)
    yield uncertain.nominal()
    cells = uncertain.cells()
    lower, upper = cells[0].ends
    dimensions = len(lower) + len(cells[0].simplex) - 1
    thrift *= 2 if loop.uncertain_blocks else 1
    count = int(min(24 * dimensions, 150) / thrift)
    # A Latin hypercube, with some coordinates pushed to an end: worst cases favour edges and faces.
    shares = random.permuted(
        np.tile((np.arange(count) + 0.5) / max(count, 1), (len(lower), 1)), axis=1
    ).T
    for index, share in enumerate(shares):
        if index % 2:
            share = np.where(
                random.random(len(share)) < 1 / max(len(share), 1), share, share.round()
            )
        simplex = cells[index % len(cells)].weights(uncertain.models)
        mix = random.dirichlet(np.full(len(simplex), min(1.0, 2 / len(simplex))))
        yield Point(mix @ simplex, _within_ball(uncertain, lower + share * (upper - lower)))


def _far_apart(uncertain: UncertainSet, findings: list[Finding], count: int) -> list[Finding]:
    """The best findings, leaving out those next to a better one."""
    lower, upper = uncertain.cells()[0].ends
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


def ascend(loop: Loop, start: Finding, run: Run) -> Finding:
    """Climb by projected gradient steps to a local worst case."""
    return _refined(loop, _climb(loop, start, run))


def _refined(loop: Loop, found: Finding) -> Finding:
    if not over_frequency.applies_to(loop) or found.frequency is None:
        return found
    return max(evaluate(loop, found.point, thorough=True), found, key=lambda each: each.value)


def _climb(loop: Loop, start: Finding, run: Run) -> Finding:
    best, length = start, 0.1
    for _ in range(_ASCENT_STEPS):
        direction = None if run.clock.expired() else _uphill(loop, best)
        while direction is not None and length > 1e-6 and not run.clock.expired():
            weights, values = (
                here + length * step for here, step in zip(best.point, direction, strict=True)
            )
            point = _projected(loop.set, Point(weights, values), best.point)
            if all(map(np.array_equal, point, best.point)):
                return best
            trial = evaluate(loop, point)
            if trial.value > best.value:
                break
            length /= 4
        else:
            return best
        if trial.value - best.value < 1e-9 * abs(best.value):
            return trial
        best, length = trial, min(2 * length, 1.0)
    return best


def _slope(loop: Loop, finding: Finding) -> Point:
    system, pull_back = loop.linearized(finding.point)
    if finding.frequency is None:
        return pull_back(goal_value(loop.goal, system, loop.period).gradient())
    return pull_back(measures.gain_at(system, finding.frequency).gradient())


def _uphill(loop: Loop, finding: Finding) -> Point | None:
    """The gradient in units of the ranges, without the parts that push against their ends."""
    if not math.isfinite(finding.value):
        return None
    try:
        slope = (over_frequency.slope if over_frequency.applies_to(loop) else _slope)(loop, finding)
    except np.linalg.LinAlgError:
        return None
    lower, upper = loop.set.cells()[0].ends
    here = finding.point.values
    values = slope.values * (upper - lower)
    values[((here >= upper) & (values > 0)) | ((here <= lower) & (values < 0))] = 0
    spread = float(loop.set.spread) * (loop.set.hull or loop.set.rays)
    weights = spread * (slope.weights - slope.weights.mean())
    size = np.abs(np.append(weights, values)).max()
    if not 0 < size < math.inf:
        return None
    return Point(spread * weights / size, values * (upper - lower) / size)


def _projected(uncertain: UncertainSet, point: Point, previous: Point) -> Point:
    values = _within_ball(uncertain, np.clip(point.values, *uncertain.cells()[0].ends))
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
