"""Choose the states, and the parameters that keep their corners, for cells over frequency."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from certune.analysis.proof.conditioning import Coordinates
from certune.analysis.worst_case.finding import Finding
from certune.analysis.worst_case.values import evaluate
from certune.equations.sets import Point
from certune.model.diagram.loop import Loop
from certune.numerics.arrays import Matrix
from certune.results.certificate import Restatement
from certune.runtime import Run
from certune.verify.frequency.anchor import middle_of
from certune.verify.frequency.delays import with_degrees_of_delays
from certune.verify.frequency.sweeps import fits_in_cells
from certune.verify.rejection import Rejection

_KEPT_CORNERS = 16
_DENSE_STATES = 75  # up to which a change of states is made in twice the precision


def restatements(loop: Loop, plants: Loop, worst: Finding, run: Run) -> Iterator[Restatement]:
    """What to try, in turn. A change of states makes all their rows uncertain, which is dear."""
    parameters = () if fits_in_cells(loop) else _lesser_parameters(loop, plants, worst, run)
    yield Restatement(states := _better_states(loop, 100), parameters)
    if states is None and (states := _better_states(loop, 2)) is not None:
        yield Restatement(states, parameters)


def _better_states(loop: Loop, factor: float) -> Matrix | None:
    """States in which A is smaller by `factor`. None if scaling does as well: the cells do that."""
    if 1 < loop.order <= _DENSE_STATES:
        with suppress(np.linalg.LinAlgError, Rejection):
            middle = Coordinates.given(loop, middle_of(loop.set.cells()[0]))
            states = middle.normalized(factor).states
            return states if np.count_nonzero(states) > loop.order else None
    return None


def _lesser_parameters(loop: Loop, plants: Loop, worst: Finding, run: Run) -> tuple[str, ...]:
    """All but those in delays, and the few that change the goal's value most."""
    names, degrees = loop.set.names, with_degrees_of_delays(loop).degrees
    weights, values = worst.point
    mirrored = plants.set.cells()[0].ends.sum(axis=0) - values

    def influence(axis: int) -> float:
        moved = Point(weights, np.where(np.arange(len(values)) == axis, mirrored, values))
        return 0.0 if run.clock.expired() else abs(evaluate(plants, moved).value - worst.value)

    in_delays = {name for delay in loop.delays for name in delay.names}
    kept = [axis for axis, name in enumerate(names) if name in in_delays]
    for axis in sorted(set(range(len(names))) - set(kept), key=influence, reverse=True):
        if np.prod([degrees[each] + 1 for each in (*kept, axis)]) <= _KEPT_CORNERS:
            kept.append(axis)
    return tuple(name for axis, name in enumerate(names) if axis not in kept)
