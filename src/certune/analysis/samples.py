"""A handful of plants from the uncertain set, for plots and for checks that are not proofs."""

from collections.abc import Mapping

import numpy as np

from certune.analysis.worst_case.ascent import center_of, corner_points
from certune.equations.sets import Point
from certune.model.diagram.loop import Loop
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System

_MOST_CORNERS, _MOST_INSIDE = 32, 24  # for a small loop; a large one gets fewer
_FEWEST = 4


def sample_points(loop: Loop) -> list[Point]:
    """The nominal plant first, then corners, then plants inside the set. Always the same ones."""
    uncertain, random = loop.set, np.random.default_rng(0)
    if uncertain.is_single:
        return [uncertain.nominal()]
    thrift = 1 + (loop.order / 50) ** 2
    corners, inside = (max(int(most / thrift), _FEWEST) for most in (_MOST_CORNERS, _MOST_INSIDE))
    points = [uncertain.nominal(), *corner_points(uncertain, corners, random)]
    cells = uncertain.cells()
    lower, upper = cells[0].ends
    for index in range(inside):
        simplex = cells[index % len(cells)].weights(uncertain.models)
        weights = random.dirichlet(np.ones(len(simplex))) @ simplex
        points.append(center_of(uncertain, weights[None], random.uniform(lower, upper)[None]))
    return list({np.concatenate(point).tobytes(): point for point in points}.values())


def named_point(loop: Loop, at: Mapping[str, object]) -> Point | None:
    """The plant that a result names, unless a damaged file names one outside the set."""
    point = loop.set.locate(at)
    return point if loop.set.contains(point) else None


def system_at(loop: Loop, point: Point) -> System | None:
    """The system in well-scaled states, or None where the loop is ill-posed."""
    try:
        system = loop.at(point)
        return transformed(system, diagonal_balance(system))
    except np.linalg.LinAlgError:
        return None
