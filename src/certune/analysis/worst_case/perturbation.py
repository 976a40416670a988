"""Turn a finding into a witness: a stable rational Δ that attains it, and the pole it moves."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, product
from operator import itemgetter

import numpy as np

from certune.analysis.worst_case.finding import Finding
from certune.analysis.worst_case.in_time import measured
from certune.analysis.worst_case.witness import attained, perturbed
from certune.equations.sets import Point
from certune.measures.mu import blocks_of, has_scalar_channels
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import PoleGoal
from certune.numerics import mu
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.results.witness import VARIATION, Perturbation, Realization, Witness
from certune.systems.delay_poles import rightmost_poles
from certune.systems.delays import DelaySystem
from certune.systems.interpolation import interpolate
from certune.systems.norms import instability
from certune.systems.simulation import COARSE
from certune.systems.sweep import base_grid
from certune.systems.system import side_by_side

# A Δ that is just large enough leaves a pole on the edge. These are shares of the way on to norm 1.
_BEYOND_THE_EDGE = (1.0, 0.5, 0.1, 1e-3)
_FREQUENCIES = 12  # at which a Δ is fitted, for a goal in time
_NO_PERTURBATION: Perturbation = {}


def witness_of(loop: Loop, finding: Finding) -> Witness:
    """Frequencies are per sample in a finding, and in rad/s in a witness."""
    point, frequency = finding.point, finding.frequency
    if loop.transient:
        return Witness(point, None, finding.perturbation, time=finding.time)
    is_stability = isinstance(loop.goal, PoleGoal)
    if frequency is None or (is_stability and finding.value < loop.discrete):
        return Witness(point, None, {}, finding.pole)
    if not loop.uncertain_blocks and not has_scalar_channels(loop):
        return Witness(point, _in_seconds(loop, frequency))
    system = loop.delay_system(point)
    if is_stability or finding.value == math.inf:
        return _destabilizing(loop, finding, system, frequency)
    best, highest = Witness(point), -math.inf
    for each in _beside_an_end(loop, system, frequency):
        witness = Witness(point, _in_seconds(loop, each), _worst(loop, system, each))
        value = attained(loop, witness)[0]
        if value > highest * (1 + 1e-6):
            best, highest = witness, value
        if highest > finding.value * (1 - 1e-6):
            break
    return best


def worst_in_time(loop: Loop, point: Point) -> Finding:
    """A goal in time at one point, under the worst Δ that is found."""
    chosen = _worst_for_time(loop, point) if loop.uncertain_blocks else {}
    value, time, _ = measured(loop, perturbed(loop, point, chosen))
    return Finding(value, point, time=time, perturbation=chosen)


def _worst_for_time(loop: Loop, point: Point) -> Perturbation:
    """The worst of the Δ that raise the gain most at some frequency, and of their negatives."""
    system, blocks = loop.delay_system(point), blocks_of(loop)
    grid = base_grid(system)

    def trials(frequencies: Matrix) -> Iterator[tuple[float, float, Perturbation]]:
        deltas = mu.worst_gain_lower(system.response(frequencies), blocks, False).perturbation
        for (frequency, delta), sign in product(zip(frequencies, deltas, strict=True), (1, -1)):
            with suppress(np.linalg.LinAlgError):
                trial = _realized(loop, sign * delta, frequency)
                yield measured(loop, perturbed(loop, point, trial), COARSE).value, frequency, trial

    spread = np.append(0, grid[np.linspace(1, len(grid) - 2, _FREQUENCIES).astype(int)])
    found = [(measured(loop, system, COARSE).value, 0.0, _NO_PERTURBATION), *trials(spread)]
    if nearest := max(found, key=itemgetter(0))[1]:
        around = nearest * np.array([0.5, 0.7, 0.85, 1.2, 1.4, 2])
        found += trials(around[around < grid[-1]])
    return max(found, key=itemgetter(0))[2]


def _in_seconds(loop: Loop, frequency: float) -> float | None:
    return None if frequency == math.inf else frequency / (loop.period or 1)


def _beside_an_end(loop: Loop, system: DelaySystem, frequency: float) -> Iterator[float]:
    """The frequency, and at an end of the axis, where Δ must be real, one just inside."""
    yield frequency
    if frequency in (0, math.inf) or (loop.discrete and frequency == math.pi):
        grid, highest = base_grid(system), (loop.band or (0, math.inf))[1] * (loop.period or 1)
        inside = {0: min(grid[1], highest) / 100, math.inf: 10 * grid[-1]}
        yield inside.get(frequency, math.pi - 1e-5)


def _worst(loop: Loop, system: DelaySystem, frequency: float) -> Perturbation:
    M, blocks = system.response([frequency]), blocks_of(loop)
    w, z = loop.size("w"), loop.size("z")
    if loop.performance == "mu":
        delta = mu.mu_lower(M, mu.with_performance(M.shape, blocks)).perturbation[:, w:, z:]
        return _realized(loop, delta[0], frequency)
    delta = mu.worst_gain_lower(M, blocks, has_scalar_channels(loop)).perturbation
    found = dict(_realized(loop, delta[0], frequency))
    if has_scalar_channels(loop):
        scalars = mu.mu_lower(mu.closed_by(M, delta), [(1, 1)] * w).perturbation[0].diagonal()
        parts = [interpolate(np.array([[each]]), frequency, loop.discrete) for each in scalars]
        found[VARIATION] = Realization.of(side_by_side(parts), loop.period)
    return found


def _destabilizing(loop: Loop, finding: Finding, system: DelaySystem, frequency: float) -> Witness:
    """The largest Δ, of some in the direction that is worst at this frequency, that does."""
    for each in _beside_an_end(loop, system, frequency):
        M = system.response([each])[:, loop.size("z") :, loop.size("w") :]
        (size,), (delta,) = mu.mu_lower(M, blocks_of(loop))
        for share in _BEYOND_THE_EDGE * bool(size >= 1):
            perturbation = _realized(loop, delta * (1 + share * (size - 1)), each)
            try:
                poles = rightmost_poles(perturbed(loop, finding.point, perturbation))
            except np.linalg.LinAlgError:  # ill-posed, which a larger or smaller Δ is not
                continue
            if len(poles) and instability(poles, loop.discrete) >= 0:
                pole = complex(max(poles, key=abs) if loop.discrete else poles[0])
                return Witness(finding.point, _in_seconds(loop, each), perturbation, pole)
    return Witness(finding.point, pole=finding.pole)


def _realized(loop: Loop, delta: ComplexMatrix, frequency: float) -> Perturbation:
    """Each block's system, by name. A margin's factor goes from the loop's weight into Δ."""
    found, row, column = {}, 0, 0
    for name, blocks in groupby(loop.uncertain_blocks, key=lambda block: block[0]):
        parts = []
        for _, outputs, inputs in blocks:
            value = (
                loop.factors.get(name, 1.0) * delta[row : row + outputs, column : column + inputs]
            )
            parts.append(interpolate(value, frequency, loop.discrete))
            row, column = row + outputs, column + inputs
        found[name] = Realization.of(side_by_side(parts), loop.period)
    return found
