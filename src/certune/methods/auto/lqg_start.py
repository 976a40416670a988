"""Start a state-space block from an LQG design on one plant.

A goal with uncertain blocks has weights many decades apart. Random controllers seldom find the
poles that those ask for, and a Riccati equation finds them at once.
"""

import numpy as np

from certune.methods.auto.closed_loop import Trial
from certune.methods.auto.frequency_terms import FrequencyTerm
from certune.methods.auto.mu_terms import MuTerm
from certune.methods.auto.sampled import SampledProblem
from certune.methods.auto.sizes import Signals, beside
from certune.model.blocks.wiring import LinearWiring
from certune.numerics import lqg
from certune.numerics.arrays import Matrix
from certune.numerics.delay_poles import with_pade
from certune.numerics.lyapunov import as_continuous, as_discrete
from certune.numerics.scaling import diagonal_balance, transformed
from certune.numerics.system import System


def lqg_gain(sampled: SampledProblem, gain: Matrix, random: np.random.Generator) -> Matrix | None:
    """`gain` with its largest state-space block designed for the first goal over frequency, under
    random extra weights. None if there is no such block or goal, or if the design fails."""
    space, terms = sampled.space, sampled.objectives + sampled.constraints
    term = next((each for each in terms if isinstance(each, FrequencyTerm)), None)
    blocks = {n: w for n, w in space.whole.blocks.items() if isinstance(w, LinearWiring) and w.order}
    if term is None or not blocks:
        return None
    name = max(blocks, key=lambda each: blocks[each].order)
    wiring, place = blocks[name], space.whole.places[name]
    own, gain = gain[place].copy(), gain.copy()
    gain[place] = 0
    index = int(random.integers(len(space.speeds)))
    try:
        plant = _seen_by_block(sampled, term, gain, wiring, place)
        plant = _regularized(
            plant, space.sizes.signals[index][name], space.speeds[index], 10 ** random.uniform(-3, -1)
        )
        full = lqg.h2_controller(plant, wiring.controls, wiring.measurements)
        found = lqg.reduced(full, plant, wiring.order)
        found = as_discrete(found) if space.period else found
    except (np.linalg.LinAlgError, ValueError):
        return None
    # States that the design has no use for keep their random poles, and hardly any output.
    rows, columns = wiring.controls + found.order, wiring.measurements + found.order
    own[:rows, columns:] *= 1e-3
    own[rows:, wiring.measurements : columns] = 0
    own[:rows, :columns] = np.block([[found.D, found.C], [found.B, found.A]])
    gain[place] = own
    return gain * space.mask if np.isfinite(gain).all() else None


def _seen_by_block(
    sampled: SampledProblem,
    term: FrequencyTerm,
    gain: Matrix,
    wiring: LinearWiring,
    place: tuple[slice, slice],
) -> System:
    """From w and the block's outputs to z and its inputs, without the block's own states."""
    scenario = term.true.scenario if term.true else term.scenario
    gain = sampled.space.gain(sampled.space.entries(gain))
    ported, (height, width) = Trial(gain, sampled.entries).close(scenario).ported, scenario.direct.shape
    controls, measurements = width + np.r_[place[0]], height + np.r_[place[1]]
    own = np.abs(ported.matrix[measurements[wiring.measurements :], : ported.order]).argmax(axis=1)
    rows = np.r_[np.delete(np.arange(height), own), measurements[: wiring.measurements]]
    columns = np.r_[np.delete(np.arange(width), own), controls[: wiring.controls]]
    plant = System(ported.matrix[np.ix_(rows, columns)], ported.order - len(own), ported.discrete)
    plant = with_pade(term.true.around(plant), 4) if term.true else plant
    if isinstance(term, MuTerm):
        plant.matrix[plant.order :][: len(term.weights)] *= term.weights[:, None]
    return transformed(plant, diagonal_balance(plant))


def _regularized(plant: System, signals: Signals, speed: float, share: float) -> System:
    """The continuous plant in which every control and measurement is weighed and disturbed, by
    `share` of what the goal does to them at that `speed`."""
    (u, y), (height, width) = signals, plant.matrix.shape
    response = plant.response(beside(plant, speed))
    weight = share * np.linalg.norm(response[: -len(y), -len(u) :] * u)
    noise = share * np.linalg.norm(response[-len(y) :, : -len(u)] / y[:, None])
    inputs = np.eye(width)
    exact = np.linalg.matrix_rank(plant.D[-len(y) :, : -len(u)] / y[:, None], 1e-6 * noise) < len(y)
    matrix = np.insert(plant.matrix, [height - len(y)] * len(u), weight * inputs[-len(u) :] / u[:, None], 0)
    matrix = np.insert(matrix, [height - len(y)] * len(y), weight * plant.matrix[-len(y) :] / y[:, None], 0)
    added = noise * np.c_[matrix[:, -len(u) :] * u, np.eye(len(matrix))[:, -len(y) :] * y * exact]
    matrix = np.c_[matrix[:, : -len(u)], added, matrix[:, -len(u) :]]
    return as_continuous(plant._replace(matrix=matrix))
