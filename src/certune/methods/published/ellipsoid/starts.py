"""Gains to linearize at first. The paper names none, and the iteration is local."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from certune.methods.published.ellipsoid.demands import Demands
from certune.numerics.arrays import Matrix
from certune.runtime import Run

_DRAWS = 32


def starts(demands: Demands, given: Matrix | None, run: Run) -> Iterator[Matrix]:
    """The given gain, the plainest one if it works, and then the best of each few random ones."""
    if given is not None:
        yield given
    plain = demands.within.center * demands.mask if demands.within else np.zeros(demands.mask.shape)
    if _violation(demands, plain) < 0:
        yield plain
    for attempt in count():
        gains = _draw(demands, run.random(attempt))
        yield min(gains, key=lambda gain: _violation(demands, gain))


def _draw(demands: Demands, random: np.random.Generator) -> Matrix:
    if demands.within:
        gains = demands.within.sample(_DRAWS, int(random.integers(2**32)))
    else:
        sizes = 10 ** random.uniform(-1.5, 1, (_DRAWS, 1, 1))
        gains = sizes * random.normal(size=(_DRAWS, *demands.mask.shape)) * demands.unit_gain
    limit = 0.9 * (demands.max_gain or np.inf)
    return np.asarray(np.clip(gains, -limit, limit) * demands.mask)


def _violation(demands: Demands, gain: Matrix) -> float:
    """How far outside its region the worst pole of any vertex is."""
    worst = -np.inf
    for vertices, region in demands.confinements:
        for plant in vertices:
            feedback = gain @ np.linalg.pinv(np.eye(len(plant.C)) - plant.D @ gain)
            poles = np.linalg.eigvals(plant.A + plant.B @ feedback @ plant.C)
            worst = max(worst, region.excess(poles.astype(complex)))
    return worst
