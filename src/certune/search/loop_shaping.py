"""Start as an engineer would: sweep the crossover, and at each one fit a sound loop shape.

Each block gets a shape with some lag and some lead about the crossover, and then the real matrix on
that shape which brings its loop nearest to a gain of 1 with a good phase margin. Inner loops are
closed first.
"""

import math
from typing import NamedTuple

import numpy as np

from certune.equations.blocks.wiring import CompanionWiring, LinearWiring, PIDWiring, Wiring
from certune.equations.controllers import PIDController
from certune.model.problem import Problem
from certune.numerics.arrays import ComplexMatrix, Mask, Matrix
from certune.search.constants import CROSSOVER_RANGE, TARGET_PHASE
from certune.search.sizes import closed_by_gains, number_sizes
from certune.search.space import Space
from certune.systems.loops import Indices, OpenLoops


class Shapes(NamedTuple):
    """A stack of a block's gains, ``dynamics + outputs * M.flat[pairs]`` for any real matrix M.

    An entry's pair is the control and the measurement that it links, or −1.
    """

    dynamics: Matrix
    outputs: Matrix
    pairs: Indices


def shaped_gains(
    problem: Problem, space: Space, loops: OpenLoops, count: int, random: np.random.Generator
) -> Matrix:
    """So many gains for the first of the loops, with crossovers across its whole range."""
    whole, plant, (z, w) = space.whole, loops.closed_by().system(0, ported=True), loops.sizes
    low, high = np.log(space.speeds[[0, -1]] * CROSSOVER_RANGE)
    high = min(high, math.log(2)) if space.period else high
    speeds = np.exp(low + (high - low) * (np.arange(count) + random.random(count)) / count)
    responses = plant.response(speeds)[:, z:, w:]
    gains = np.zeros((count, *whole.shape))
    if whole.tunables:
        typical = np.array([space.sizes.typical(index) for index in _nearest(space, speeds)])
        # A number beside the blocks has its own loop, and one in series with them has theirs.
        typical *= random.choice([0, -0.7], (count, 1, 1))
        numbers = number_sizes(problem, whole, responses, typical)
        signs = np.where(random.random(numbers.shape) < 0.2, -1, 1)
        gains[:, *whole.numbers] = numbers * signs * 10 ** random.normal(0, 0.4, numbers.shape)
    waiting = list(whole.blocks)
    while waiting:
        for name in waiting:
            shapes = _shapes(whole.blocks[name], speeds, space, random)
            gains[:, *whole.places[name]] = shapes.dynamics
            around = closed_by_gains(responses, space.nearest(gains))[:, *whole.places[name][::-1]]
            units = space.sizes.signals[len(space.speeds) // 2][name]
            fitted = _fitted(shapes, around, space.mask[whole.places[name]], units)
            if fitted.any():  # else its loop is open until another block closes it
                break
        gains[:, *whole.places[name]] += fitted
        waiting.remove(name)
        if waiting:  # an outer loop is slower, and one beside it about as fast
            speeds = speeds * 10 ** random.uniform(-1.2, 0.3, count)
            speeds = np.minimum(speeds, 2) if space.period else speeds
            responses = plant.response(speeds)[:, z:, w:]
    return space.nearest(gains[np.isfinite(gains).all(axis=(1, 2))])


def _nearest(space: Space, speeds: Matrix) -> list[int]:
    return list(np.abs(np.log(speeds[:, None] / space.speeds)).argmin(axis=1))


def _fitted(
    shapes: Shapes, around: ComplexMatrix, mask: Mask, units: tuple[Matrix, Matrix]
) -> Matrix:
    """The outputs times the M that is best by least squares, row by row, in natural `units`."""
    (controls, measurements), count = map(len, units), len(around)
    members = (shapes.pairs.reshape(-1, 1) == np.arange(controls * measurements)).astype(float)
    is_free = mask.ravel() @ members > 0
    outputs = shapes.outputs * (mask | ~is_free[shapes.pairs])
    scale = np.outer(units[0], 1 / units[1])
    # By control and measurement: the loop's gain if M had only that entry, of its natural size.
    G = ((outputs * around.mT).reshape(count, -1) @ members).reshape(count, *scale.shape) * scale
    G, free = np.nan_to_num(G), is_free.reshape(scale.shape)
    normal = (G.conj().mT @ G).real[:, None] * free[:, :, None] * free[:, None]
    ridge = 1e-6 * np.trace(normal, axis1=2, axis2=3)[..., None, None] + 1e-300
    wanted = (-np.exp(1j * TARGET_PHASE) * G.conj()).real * free
    M = np.linalg.solve(normal + ridge * np.eye(measurements), wanted[..., None])[..., 0] * scale
    return np.asarray(outputs * mask * M.reshape(count, -1)[:, shapes.pairs])


def _shapes(wiring: Wiring, speeds: Matrix, space: Space, random: np.random.Generator) -> Shapes:
    """Speeds are per sample in discrete time."""
    count, period = len(speeds), space.period
    lag = speeds * 10 ** random.uniform(-1.5, 0.3, count)  # the zero of integral action
    lead = speeds * 10 ** random.uniform(-0.6, 1.0, count)  # that of derivative action
    fast = np.maximum(lead, speeds) * 10 ** random.uniform(0.4, 1.3, count)  # and its filter
    if isinstance(wiring, PIDWiring):
        return _pid(wiring, lag / (period or 1), lead / (period or 1), fast / (period or 1))
    assert isinstance(wiring, LinearWiring | CompanionWiring)
    sections = [(lag, lag / 100), (lead, fast)][:: random.choice([1, -1])]
    while len(sections) < wiring.order:  # each further pole nearly cancels its zero
        pole = np.maximum(speeds, space.speed) * 10 ** random.uniform(0, 1.2, count)
        sections.append((pole * 10 ** random.normal(0, 0.2, count), pole))
    zeros, poles = (
        np.exp(-each) if period else -each for each in np.transpose(sections, (1, 2, 0))
    )
    if isinstance(wiring, LinearWiring):
        return _modal(wiring, zeros, poles, np.abs(poles - bool(period)))
    gains = np.zeros((2, count, *wiring.shape))
    for index, kept in enumerate(zeros[:, : wiring.shape[1] - 1]):
        gains[0, index, 1, : wiring.order] = -np.poly(poles[index, : wiring.order])[:0:-1]
        gains[1, index, 0] = np.atleast_1d(np.poly(kept))[::-1]
    return Shapes(gains[0], gains[1], np.broadcast_to([[0], [-1]], wiring.shape))


def _pid(wiring: PIDWiring, lag: Matrix, lead: Matrix, fast: Matrix) -> Shapes:
    def gain(Kp: Matrix, Ki: Matrix, Kd: Matrix) -> Matrix:
        return wiring.gain(PIDController(Kp, Ki, Kd, math.inf))

    ones = np.ones((wiring.controls, wiring.measurements))
    P, I, D = (gain(*(row[:, None, None] * ones)) for row in np.eye(3))  # noqa: E741
    pairs = gain(*[ones.cumsum().reshape(ones.shape)] * 3).astype(int) - 1
    dynamics, filters = np.zeros((len(lag), *wiring.shape)), np.arange(-wiring.tuned_filters, 0)
    dynamics[:, filters, filters] = 1 / (1 / fast + wiring.period)[:, None]
    return Shapes(dynamics, P + lag[:, None, None] * I + D / lead[:, None, None], pairs)


def _modal(wiring: LinearWiring, zeros: Matrix, poles: Matrix, speeds: Matrix) -> Shapes:
    """The states are dealt to the measurements in turn, each with the next zero and pole."""
    controls, measurements = wiring.controls, wiring.measurements
    dynamics, outputs = np.zeros((2, len(zeros), *wiring.shape))
    outputs[:, :controls, :measurements] = 1
    for state in range(wiring.order):
        section, measured = divmod(state, measurements)
        own = len(range(measured, wiring.order, measurements))
        pole, others = poles[:, section, None], np.delete(poles[:, :own], section, axis=1)
        residue = np.prod(pole - zeros[:, :own], axis=1) / np.prod(pole - others, axis=1)
        dynamics[:, controls + state, measurements + state] = pole[:, 0]
        dynamics[:, controls + state, measured] = speeds[:, section]
        outputs[:, :controls, measurements + state] = (residue / speeds[:, section])[:, None]
    columns = np.append(np.arange(measurements), np.arange(wiring.order) % measurements)
    pairs = np.arange(wiring.shape[0])[:, None] * measurements + columns
    pairs[controls:] = -1
    return Shapes(dynamics, outputs, pairs)
