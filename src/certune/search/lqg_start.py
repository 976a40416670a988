"""Start a state-space block from an LQG design on one plant.

A goal can have weights many decades apart. Random controllers seldom find the poles that those
ask for, and a Riccati equation finds them at once.
"""

from contextlib import suppress

import numpy as np

from certune.equations.blocks.wiring import CompanionWiring
from certune.measures.mu import PeakMu
from certune.numerics.arrays import Matrix
from certune.search.merit import Merit, Stage
from certune.search.scenarios import Scenarios
from certune.search.sizes import Signals, beside, order_of
from certune.search.space import Space
from certune.search.terms import Term
from certune.systems import lqg
from certune.systems.delay_poles import with_pade
from certune.systems.lyapunov import as_continuous, as_discrete
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System

_SHARES = np.geomspace(100, 1e-3, 6)  # of extra weight: from a timid design to a bold one
_SLIGHT = 1e-2  # the share of those weights that only keep the design regular
_PADE_ORDER = 4
_MOST_STATES = 100


def lqg_gain(scenarios: Scenarios, gain: Matrix, random: np.random.Generator) -> Matrix | None:
    """`gain` with its block of highest order designed for the first goal on a response.

    It is the best of a few designs with random extra weights. None if there is no such block or
    goal, or if all designs fail.
    """
    space = scenarios.space
    terms = [
        each
        for each in scenarios.terms
        if each.spec.goal.measure != "poles" and each.loops.order <= _MOST_STATES
    ]
    blocks = {n: w for n, w in space.whole.blocks.items() if order_of(w)}
    name = max(blocks, key=lambda each: order_of(blocks[each]), default=None)
    if not terms or name is None:
        return None
    term, index = terms[0], random.integers(len(space.speeds))
    which = int(random.integers(len(term.loops.matrix)))
    wiring, place, found = blocks[name], space.whole.places[name], []
    for share in _SHARES * 10 ** random.uniform(-0.5, 0.5):
        with suppress(np.linalg.LinAlgError, ValueError):
            plant = _seen_by_block(space, term, which, gain, name)
            plant = _regularized(
                plant, space.sizes.signals[index][name], space.speeds[index], share
            )
            full = lqg.h2_controller(plant, wiring.controls, wiring.measurements)
            own, designed = lqg.reduced(full, plant, order_of(wiring)), gain.copy()
            insert = _insert_ratio if isinstance(wiring, CompanionWiring) else _insert
            insert(as_discrete(own) if space.period else own, designed[place])
            found += [designed * space.mask] * bool(np.isfinite(designed).all())
    merit = Merit(scenarios, Stage.MINIMIZE if scenarios.objectives else Stage.SATISFY)
    return min(found, key=lambda each: merit.value(space.start(each, each)[0]), default=None)


def _insert(controller: System, gain: Matrix) -> None:
    """States that the controller has no use for keep their poles, and hardly any output."""
    own = np.block([[controller.D, controller.C], [controller.B, controller.A]])
    rows, columns = own.shape
    gain[:rows, columns:] *= 1e-3
    gain[rows:, controller.D.shape[1] : columns] = 0
    gain[:rows, :columns] = own


def _insert_ratio(controller: System, gain: Matrix) -> None:
    """The same for a transfer function, whose spare poles and zeros cancel."""
    A, order = controller.A, np.count_nonzero(gain[1])
    speed = np.abs(np.linalg.eigvals(A)).max(initial=0) * (not controller.discrete)
    spare = np.poly([-speed] * (order - len(A)))
    den = np.poly(A)
    num = np.poly(A - controller.B @ controller.C) + (controller.D.item() - 1) * den
    gain[0] = np.convolve(num, spare)[::-1][: gain.shape[1]]
    gain[1, :order] = -np.convolve(den, spare)[:0:-1]


def _seen_by_block(space: Space, term: Term, which: int, gain: Matrix, name: str) -> System:
    """One plant from w and a block's outputs to z and its inputs, without the block's states."""
    wiring, place, gain = space.whole.blocks[name], space.whole.places[name], gain.copy()
    gain[place] = 0
    ported = term.loops.closed_by(space.gain(space.entries(gain))).system(which, ported=True)
    whole = with_pade(ported, _PADE_ORDER) if len(ported.delays) else ported.system
    height, width = (whole.order + size for size in term.loops.sizes)
    controls, measurements = width + np.r_[place[0]], height + np.r_[place[1]]
    first = 0 if isinstance(wiring, CompanionWiring) else wiring.measurements
    own = np.abs(whole.matrix[measurements[first:][: order_of(wiring)], : whole.order]).argmax(
        axis=1
    )
    if not first:  # with no gain, the block's input is the rate of its last state
        whole.matrix[measurements[0]] = (
            whole.matrix[own[-1]] * whole.matrix[measurements[len(own) - 1], own[-1]]
        )
    rows = np.r_[np.delete(np.arange(height), own), measurements[: wiring.measurements]]
    columns = np.r_[np.delete(np.arange(width), own), controls[: wiring.controls]]
    plant = System(whole.matrix[np.ix_(rows, columns)], whole.order - len(own), whole.discrete)
    if isinstance(term.measure, PeakMu):
        plant.matrix[plant.order :][: len(term.measure.weights)] *= term.measure.weights[:, None]
    return transformed(plant, diagonal_balance(plant))


def _regularized(plant: System, signals: Signals, speed: float, share: float) -> System:
    """The continuous plant with an extra weight on the controls, `share` of the one that the goal
    gives them at that `speed`, and with slight disturbances and weights everywhere else."""
    (u, y), matrix = signals, plant.matrix
    controls, measurements = slice(-len(u), None), slice(-len(y), None)
    slight = min(share, _SLIGHT)
    response = plant.response(beside(plant, speed))
    weight = np.linalg.norm(response[: -len(y), controls] * u)
    noise = slight * np.linalg.norm(response[measurements, : -len(u)] / y[:, None])
    weighed = np.r_[
        np.eye(matrix.shape[1])[controls] / u[:, None], matrix[measurements] / y[:, None]
    ]
    weighed *= weight * np.repeat([share, slight], [len(u), len(y)])[:, None]
    matrix = np.r_[matrix[: -len(y)], weighed, matrix[measurements]]
    disturbed = matrix[:, controls] * u
    # Noise that a weight's integrator does not see would leave the design without integral action.
    if np.linalg.matrix_rank(plant.D[measurements, : -len(u)] / y[:, None], 1e-6 * noise) < len(y):
        disturbed = np.c_[disturbed, np.eye(len(matrix))[:, measurements] * y]
    matrix = np.c_[matrix[:, : -len(u)], noise * disturbed, matrix[:, controls]]
    return as_continuous(plant._replace(matrix=matrix))
