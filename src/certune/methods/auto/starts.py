"""Where the search starts."""

from dataclasses import replace

import numpy as np

from certune.methods.auto.descent import Candidate
from certune.methods.auto.space import Space
from certune.model.blocks.controller import Controller, PIDController
from certune.model.blocks.structure import Gain
from certune.model.blocks.wiring import LinearWiring, PIDWiring
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix


def start(problem: Problem, space: Space, index: int, random: np.random.Generator) -> Candidate:
    """The user's start, then one with hardly any feedback, then random ones."""
    gain, sizes = _random_gain(
        space, random, 1e-3 if index == 1 else 10 ** random.uniform(-1.5, 1.0)
    )
    if isinstance(problem.structure, Gain) and (within := problem.structure.within):
        gain = within.sample(1, int(random.integers(2**32)))[0]
        sizes = np.sqrt(np.outer(np.linalg.inv(within.Z).diagonal(), within.R.diagonal()))
    elif index == 0 and problem.initial is not None:
        sizes = 0.1 * sizes
    else:
        sizes = sizes * 10 ** random.uniform(-0.5, 1.0)  # bold first steps reach other basins
    if index == 0 and problem.initial is not None:
        gain = space.wiring.gain(_tunable(problem.initial, space))
    steps = np.minimum(space.entries(sizes), space.limits)
    return Candidate(space.point(gain), steps, softness=0.1 * (index % 2))


def _tunable(initial: Controller, space: Space) -> Controller:
    if isinstance(initial, PIDController) and space.has_filter and not initial.filter:
        return replace(initial, filter=0.01 * (space.period or 1) / space.speeds[-1])
    return initial


def _random_gain(
    space: Space, random: np.random.Generator, strength: float
) -> tuple[Matrix, Matrix]:
    """A gain whose own poles are stable, and the natural size of each of its entries."""
    wiring, speeds = space.wiring, space.speeds
    index = int(random.integers(len(speeds)))
    order = wiring.order if isinstance(wiring, LinearWiring) else 0
    poles = speeds[index] * 10 ** random.normal(0.3, 0.8, order)
    sizes = space.typical(index, np.minimum(poles, 1.0) if space.period else poles)
    gain = sizes * random.normal(size=sizes.shape)
    gain[: wiring.controls] *= strength
    if order:
        coupling = random.normal(size=(order, order)) * random.random()
        dynamics = (coupling - coupling.T - np.eye(order)) * (sizes * space.mask)[-order:, -order:]
        gain[-order:, -order:] = (
            np.linalg.inv(np.eye(order) - dynamics) if space.period else dynamics
        )
    if isinstance(wiring, PIDWiring):
        gain[wiring.controls :] *= strength
        for entry in range(-wiring.tuned_filters, 0):
            gain[entry, entry] = sizes[entry, entry]
    return gain, sizes
