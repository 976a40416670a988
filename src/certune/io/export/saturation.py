"""Limits on the controls, with the gains for anti-windup and for a bumpless start."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, schur, solve_discrete_lyapunov
from scipy.sparse.csgraph import connected_components

from certune.equations.digital import rewired
from certune.errors import InputError
from certune.model.inputs import listed, shown, signal_indices
from certune.numerics.arrays import Matrix
from certune.results.law import ControlLaw
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System

Limits = Sequence[float] | Sequence[Sequence[float]] | Mapping[str, Sequence[float]]

_FREQUENCIES = np.geomspace(1e-9, math.pi, 1000)  # per sample
_NEGLIGIBLE = 1e-11
_INTEGRATING = 1 - 1e-9  # the least size of a pole that does not decay


class Saturation(NamedTuple):
    """u is kept within `limits`, and ``gain · (u − what the blocks ask for)`` is added to x."""

    limits: Matrix  # a row (lower, upper) for each control
    gain: Matrix


def read_limits(given: Limits, law: ControlLaw) -> Matrix:
    """One pair for all controls, a pair for each, or pairs by name. The rest are infinite."""
    controls = law.controls
    limits = np.tile([-math.inf, math.inf], (len(controls), 1))
    if isinstance(given, Mapping):
        for index, pair in zip(
            signal_indices([*given], controls, "limits"), given.values(), strict=True
        ):
            limits[index] = _pair(pair)
        return limits
    entries = listed(given)
    pairs = [entries] if all(isinstance(entry, numbers.Real) for entry in entries) else entries
    if len(pairs) not in (1, len(controls)):
        raise InputError(
            f"There are {len(pairs)} pairs of limits for the controls {', '.join(controls)}. "
            "Give one for all, or one for each."
        )
    readers = law.sums[:, -len(controls) :].T
    between = [name for name, row in zip(controls, readers, strict=True) if row.any()]
    if between and len(pairs) < len(controls):
        raise InputError(
            f"One pair of limits would also clip {', '.join(between)}, which other blocks read. "
            f"Name each control to limit, as in --limits {controls[-1]}=LOW:HIGH."
        )
    limits[:] = [_pair(pair) for pair in pairs]
    return limits


def _pair(given: object) -> list[float]:
    ends = listed(given)
    if (
        len(ends) != 2
        or not all(isinstance(e, numbers.Real) for e in ends)
        or not ends[0] < ends[1]
    ):
        raise InputError(
            f"The limits are {shown(given)}. Give two numbers, the lower first; inf for none."
        )
    return [float(end) for end in ends]


def anti_windup(law: ControlLaw, limits: Matrix, tracking: float | None) -> Saturation:
    """Back-calculation for any controller: an observer gain on the modes that would wind up.

    An integrator follows the limit with the time constant `tracking`, in samples. By default each
    independent part of the controller, and each loop of a cascade, gets its own. For a PI that is
    the integral time.
    """
    limited, given = np.asarray(np.isfinite(limits).any(axis=1)), law.sums.shape[1] - len(limits)
    # While a control is at its limit, later stages no longer see what it was meant to be.
    cut = rewired(law.system, law.sums * np.append(np.ones(given), ~limited))
    gain = np.zeros((cut.order, len(limits)))
    if not cut.order:
        return Saturation(limits, gain)
    scale = diagonal_balance(cut)
    system = transformed(cut, scale)
    for states, controls in _independent_parts(system.A, system.C * limited[:, None]):
        A, C = system.A[np.ix_(states, states)], system.C[np.ix_(controls, states)]
        part = System.of(A, system.B[states], C, system.D[controls], True)
        rates = {0: 1 / tracking} if tracking else _tracking_rates(law, states, part)
        gain[np.ix_(states, controls)] = _nested_observer_gain(A, C, rates)
    return Saturation(limits, gain / scale[:, None])


def _tracking_rates(law: ControlLaw, states: list[int], part: System) -> dict[int, float]:
    """The rate of each loop of a part, by the position in `states` at which the loop begins.

    At the rate of the inner loop, a cascade's outer integrator would be driven far the other way.
    """
    rates = {}
    for stage, first, _, _ in law.places():
        system = stage.system
        own = [state - first for state in states if 0 <= state - first < system.order]
        A, outputs = system.A[np.ix_(own, own)], system.C[:, own].any(axis=1)
        if np.any(np.abs(np.linalg.eigvals(A)) > _INTEGRATING):
            loop = System.of(A, system.B[own], system.C[outputs][:, own], system.D[outputs], True)
            rates[states.index(first + own[0])] = _end_of_integral_action(loop)
    return rates if len(rates) > 1 else {0: _end_of_integral_action(part)}


def _independent_parts(A: Matrix, C: Matrix) -> list[tuple[list[int], list[int]]]:
    """The states and the outputs of each part that shares none with another."""
    links = np.hstack([np.vstack([A, C]), np.zeros((len(A) + len(C), len(C)))]) != 0
    count, labels = connected_components(links, directed=False)
    parts = (np.split(labels == label, [len(A)]) for label in range(count))
    return [
        (np.flatnonzero(states).tolist(), np.flatnonzero(outputs).tolist())
        for states, outputs in parts
        if states.any() and outputs.any()
    ]


def _end_of_integral_action(system: System) -> float:
    """The frequency at which an output's gain stops falling like an integrator's.

    That is 1/Ti for a PI, and about 1/√(Ti Td) for a PID: the usual rates of back-calculation.
    It is zero for a controller without lag, which cannot wind up.
    """
    gains = [np.linalg.norm(system.response(system.point_at(f)), axis=1) for f in _FREQUENCIES]
    slopes = np.gradient(np.log(np.array(gains) + 1e-300), np.log(_FREQUENCIES), axis=0)
    falling = slopes < -0.5
    ended = np.maximum.accumulate(falling) & ~falling
    ends = np.where(ended.any(axis=0), _FREQUENCIES[ended.argmax(axis=0)], math.pi)
    return float(np.max(ends, where=falling.any(axis=0), initial=0))


def _nested_observer_gain(A: Matrix, C: Matrix, rates: Mapping[int, float]) -> Matrix:
    """From the innermost loop outwards. No state drives those of an earlier loop."""
    gain = np.zeros(C.T.shape)
    for first in sorted(rates, reverse=True):
        radius = math.exp(-min(rates[first], math.pi) / 2)
        gain[first:] += _observer_gain((A - gain @ C)[first:, first:], C[:, first:], radius)
    return gain


def _observer_gain(A: Matrix, C: Matrix, radius: float) -> Matrix:
    """The least L for which A − L C has no pole outside `radius` that C can see.

    Such a pole λ is mirrored to radius²/λ, and the others stay: a derivative's filter goes on
    filtering. It is the Kalman gain of A/radius without process noise.
    """
    triangle, basis, slow = schur(A / radius, sort="ouc")
    if not slow:
        return np.zeros(C.T.shape)
    backward, seen = np.linalg.inv(triangle[:slow, :slow]), C @ basis[:, :slow]
    seen_before = seen @ backward
    information = solve_discrete_lyapunov(backward.T, seen_before.T @ seen_before)
    unit = 1 / np.sqrt(information.diagonal() + 1e-24 * information.max() + 1e-300)
    square = np.outer(unit, unit)
    P = np.linalg.pinv(information * square, _NEGLIGIBLE, hermitian=True) * square
    update = P @ seen.T @ np.linalg.inv(np.eye(len(C)) + seen @ P @ seen.T)
    return np.asarray(A @ basis[:, :slow] @ update)


def bumpless_start(system: System) -> Matrix:
    """The matrix from (e, u) to the state that gives the output u, and otherwise moves least.

    In a PID the derivative's filter is then at rest, and the integrator holds the remainder. Where
    no state gives u, it is the one that comes nearest.
    """
    outputs, inputs = system.D.shape
    if not system.order:
        return np.zeros((0, inputs + outputs))
    scale = diagonal_balance(system)
    scaled = transformed(system, scale)
    sizes = np.linalg.norm(scaled.C, axis=1, keepdims=True)
    sizes[sizes == 0] = 1
    wanted = np.hstack([-scaled.D, np.eye(outputs)]) / sizes
    state = np.linalg.pinv(scaled.C / sizes, _NEGLIGIBLE) @ wanted
    unseen, drift = null_space(scaled.C / sizes, _NEGLIGIBLE), scaled.A - np.eye(system.order)
    motion = drift @ state + np.hstack([scaled.B, np.zeros((system.order, outputs))])
    state -= unseen @ np.linalg.pinv(drift @ unseen, _NEGLIGIBLE) @ motion
    return np.asarray(state / scale[:, None])
