"""Step responses of several systems at once, with true delays."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from certune.numerics.arrays import Matrix
from certune.systems.delays import DelaySystem
from certune.systems.system import System

_SHOWN, _FEWEST_SAMPLES = 500, 12
_STEPS_IN_A_DELAY, _SUBSTEPS = 20, (4, 20)


def step_responses(
    systems: Sequence[DelaySystem], horizon: float, period: float
) -> tuple[Matrix, Matrix]:
    """Times, and the responses by system, time, output and input; NaN once they overflow.

    They are exact without delays. A delayed signal is interpolated between short steps.
    """
    with np.errstate(all="ignore"):
        if period:
            samples = max(math.ceil(horizon / period), _FEWEST_SAMPLES)
            stride = math.ceil(samples / _SHOWN)
            times = period * stride * np.arange(samples // stride + 1.0)
            values = np.array([_discrete(each.system, stride, len(times)) for each in systems])
        else:
            longest = max(each.delays.max(initial=0) for each in systems)
            wanted = _STEPS_IN_A_DELAY * horizon / _SHOWN / longest if longest else 0
            substeps = math.ceil(np.clip(wanted, *_SUBSTEPS)) if longest else 1
            times = np.linspace(0, horizon, _SHOWN + 1)
            values = _continuous(systems, times[1] / substeps, substeps)
    return times, np.where(np.abs(values) < 1e100, values, np.nan)


def _discrete(system: System, stride: int, count: int) -> Matrix:
    # The steps are constant states, so that one matrix advances everything.
    identity = np.eye(system.matrix.shape[1])
    motion = np.vstack([system.matrix[: system.order], identity[system.order :]])
    advance, states = np.linalg.matrix_power(motion, stride), [identity[:, system.order :]]
    for _ in range(count - 1):
        states.append(advance @ states[-1])
    return np.asarray(system.matrix[system.order :] @ np.array(states))


def _continuous(systems: Sequence[DelaySystem], step: float, substeps: int) -> Matrix:
    """In each step the state (x, w, p) moves exactly, with the delays' outputs p as ramps."""
    order, delays = (
        max(each.system.order for each in systems),
        np.array([s.delays for s in systems]),
    )
    matrices = np.array([_padded(each.cut.system, order) for each in systems])
    count, size = delays.shape[1], matrices.shape[2]
    z, q = np.split(matrices[:, order:], [matrices.shape[1] - order - count], axis=1)
    motion = np.zeros((len(systems), size + count, size + count))
    motion[:, :order, :size] = matrices[:, :order] * step
    motion[:, size - count : size, size:] = np.eye(count)
    advance, ramp = np.split(expm(motion)[:, :size], [size], axis=2)

    whole, fraction = np.divmod(np.minimum(delays / step, _SHOWN * substeps + 2), 1)
    whole, fraction = whole.astype(int), fraction[..., None]
    at_once = (whole == 0)[..., None] * (1 - fraction)  # a delay of less than a step
    implicit = np.linalg.inv(np.eye(count) - at_once * (q @ ramp))
    state = np.tile(np.eye(size)[:, order : size - count], (len(systems), 1, 1))
    start = whole.max(initial=0) + 1
    past = np.zeros((start + _SHOWN * substeps + 1, *delays.shape, state.shape[2]))
    past[start] = q @ state / 2  # the middle of its jump, so that the jump arrives on time
    every, outputs = np.indices(delays.shape), [z @ state]
    for index in range(start + 1, len(past)):
        state = advance @ state
        if count:
            newer, older = (past[index - whole - back, *every] for back in (0, 1))
            arriving = (1 - fraction) * newer + fraction * older + at_once * (q @ state)
            state = state + ramp @ implicit @ (arriving - state[:, size - count :])
            past[index] = q @ state
        if (index - start) % substeps == 0:
            outputs.append(z @ state)
    return np.stack(outputs, axis=1)


def _padded(system: System, order: int) -> Matrix:
    """The matrix with idle states added, so that all systems have one size."""
    idle = [system.order] * (order - system.order)
    return np.insert(np.insert(system.matrix, idle, 0, axis=0), idle, 0, axis=1)
