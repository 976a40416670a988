"""Gains to linearize at first. The paper names none, and the iteration is local."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from certune.numerics.arrays import Matrix
from certune.published.ellipsoid.requirements import Requirements
from certune.published.toolkit.method import GIVEN_START
from certune.runtime import Run

_DRAWS = 32


def starts(
    requirements: Requirements, given: Matrix | None, printed: bool, run: Run
) -> Iterator[tuple[str, Matrix]]:
    """The given gain, the plainest one, and then the best of each few random ones.

    The improved variant skips the plainest one unless it works.
    """
    if given is not None:
        yield GIVEN_START, given
    start, gain = _plainest(requirements)
    if printed or _violation(requirements, gain) < 0:
        yield start, gain
    for attempt in count():
        gains = _draw(requirements, run.random(attempt))
        best = min(gains, key=lambda gain: _violation(requirements, gain))
        yield f"the best of {_DRAWS} random gains", best


def _plainest(requirements: Requirements) -> tuple[str, Matrix]:
    if requirements.within:
        return "the centre of controller.within", requirements.within.center * requirements.mask
    return "the zero gain", requirements.gains.zero()


def _draw(requirements: Requirements, random: np.random.Generator) -> Matrix:
    if requirements.within:
        gains = requirements.within.sample(_DRAWS, int(random.integers(2**32)))
    else:
        sizes = 10 ** random.uniform(-1.5, 1, (_DRAWS, 1, 1))
        gains = (
            sizes * random.normal(size=(_DRAWS, *requirements.mask.shape)) * requirements.unit_gain
        )
    mask, lower, upper = requirements.gains
    return np.asarray(np.clip(np.clip(gains, 0.9 * lower, 0.9 * upper), lower, upper) * mask)


def _violation(requirements: Requirements, gain: Matrix) -> float:
    """How far outside its region the worst pole of any vertex is."""
    worst = -np.inf
    for vertices, region in requirements.constraints:
        for plant in vertices:
            feedback = gain @ np.linalg.pinv(np.eye(len(plant.C)) - plant.D @ gain)
            poles = np.linalg.eigvals(plant.A + plant.B @ feedback @ plant.C)
            worst = max(worst, region.excess(poles.astype(complex)))
    return worst
