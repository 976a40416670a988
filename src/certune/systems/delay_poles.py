"""The rightmost of the infinitely many poles of a system with delays.

Padé filters give first guesses, and Newton's method on the true characteristic function makes
them exact. A filter is good only over a window of frequencies, so it is moved up the imaginary
axis to wherever the gain around the delays is high enough for a pole further right.
"""

import math
from functools import cache

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu import mu_lower
from certune.numerics.regions import Poles
from certune.systems.delays import DelaySystem
from certune.systems.sweep import base_grid
from certune.systems.system import System, side_by_side

_WINDOW = 16.0  # radians of the longest delay that one filter covers
_PADE_ORDER = 10
_MOST_WINDOWS, _NEWTON_STEPS, _POLISHED = 24, 30, 8


def rightmost_poles(system: DelaySystem) -> Poles:
    """Some poles with Im s ≥ 0, by falling real part, of which the first is the rightmost.

    In a loop of neutral type the real parts may only approach their supremum: see
    `neutral_radius`.
    """
    longest = system.delays.max(initial=0)
    guesses = _guesses(system, 0.0)
    if not longest:
        return _sorted(guesses[guesses.imag >= 0])
    own = np.linalg.eigvals(system.system.A).astype(complex)
    near = guesses[np.abs(guesses.imag) * longest < _WINDOW]
    beyond = own[np.abs(own) * longest > _WINDOW / 3]  # where a filter may have lost them
    poles = _polished(system, np.r_[_leading(near), _leading(beyond)])
    edge = max(poles.real.max(initial=-math.inf), -30 / longest)
    further = [
        _leading(found[np.abs(found.imag - center) * longest < 0.6 * _WINDOW])
        for center in _windows(system, edge, own)
        for found in [_guesses(system, center)]
    ]
    if further:
        poles = np.r_[poles, _polished(system, np.concatenate(further))]
    return _sorted(poles)


def neutral_radius(system: DelaySystem) -> float:
    """The gain around the delays at infinite frequency, at the worst of their phases.

    It is 0 for a loop of retarded type. From 1 on, the loop is unstable, or becomes so under
    arbitrarily small changes of the delays.
    """
    order = system.system.order
    D = system.parts[0][order:, order:]
    if not np.linalg.matrix_power(D != 0, len(D)).any():
        return 0.0
    return float(mu_lower(D[None].astype(complex), [(1, 1)] * len(D)).value[0])


def _sorted(poles: Poles) -> Poles:
    """Without repeats, from right to left."""
    poles = poles[np.argsort(-poles.real, kind="stable")]
    same = np.abs(poles[:, None] - poles) <= 1e-9 * np.abs(poles)
    return np.asarray(poles[~np.tril(same, -1).any(axis=1)])


def _leading(poles: Poles) -> Poles:
    return _sorted(poles[poles.imag >= 0])[:_POLISHED]


@cache
def _pade(order: int) -> tuple[Matrix, Matrix, Matrix, float]:
    """A filter for exp(−s), from the continued fraction of tanh, which keeps it well scaled."""
    scale = 1 / np.sqrt(4 * np.arange(order) + 2)
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = 1
    inverse = np.linalg.inv(scale[:, None] * ladder * scale).astype(float)
    return -inverse, inverse[:, 0], inverse[0], (-1.0) ** order


@cache
def _pade_poles(order: int) -> Poles:
    return np.linalg.eigvals(_pade(order)[0]).astype(complex)


def pade_reach(order: int) -> float:
    """The phase lag up to which a Padé filter is off by less than 0.02 radians."""
    return 1.75 * order - 2.8


def pade_response(points: ComplexMatrix, order: int) -> ComplexMatrix:
    """The filter's value at each point s, which stands for exp(−s)."""
    poles, points = _pade_poles(order), points[..., None]
    return np.asarray(((poles + points) / (poles - points)).prod(axis=-1))


def with_pade(system: DelaySystem, order: int) -> System:
    """The rational system in which each delay is a Padé filter."""
    A, B, C, D = _pade(order)
    filters = [
        System.of(A / delay, B[:, None] / delay, C[None], np.array([[D]]), False)
        if delay
        else System(np.eye(1), 0, False)
        for delay in system.delays
    ]
    return system.cut.system.closed_by(side_by_side(filters))


def across_delays(matrices: Matrix, states: int, delays: Matrix, order: int) -> Matrix:
    """A stack of systems with a Padé filter from each of the last outputs to its input.

    The filters' states follow the others. The channel stays, and adds to the filters' outputs.
    """
    (a, b, c, d), count, added = _pade(order), delays.shape[1], order * delays.shape[1]
    grown = np.insert(np.insert(matrices, [states] * added, 0, 1), [states] * added, 0, 2)
    signals, own = np.eye(grown.shape[2]), slice(states, states + added)
    passed = np.kron(np.eye(count), c) @ signals[own] + d * grown[:, -count:]
    loop = np.eye(count) - d * grown[:, -count:, -count:]
    grown += grown[:, :, -count:] @ np.linalg.solve(loop, passed)
    rates = np.kron(np.eye(count), a) @ signals[own]
    rates = rates + np.kron(np.eye(count), b[:, None]) @ grown[:, -count:]
    grown[:, own] = rates / delays.repeat(order, axis=1)[..., None]
    return grown


def _guesses(system: DelaySystem, center: float) -> Poles:
    """The poles when each delay is a Padé filter that is exact at the frequency `center`."""
    states, delays = system.system.order, system.delays
    orders = [
        math.ceil(2 + (_PADE_ORDER - 2) * delay / delays.max()) if delay else 0 for delay in delays
    ]
    size, kind = states + sum(orders), complex if center else float
    A, B, C = (np.zeros(shape, kind) for shape in ((size, size), *[(size, len(delays))] * 2))
    direct = np.ones(len(delays), kind)
    for index, end in enumerate(states + np.cumsum(orders, dtype=int)):
        if order := orders[index]:
            a, b, c, d = _pade(order)
            own, delay = slice(end - order, end), delays[index]
            turn, shift = (np.exp(-1j * center * delay), 1j * center) if center else (1, 0)
            A[own, own] = a / delay + shift * np.eye(order)
            B[own, index], C[own, index], direct[index] = b / delay, c * turn, d * turn
    inner = system.parts[0]
    A[:states, :states] = inner[:states, :states]
    A[:states] += inner[:states, states:] @ C.T
    B[:states] = inner[:states, states:] * direct
    sent = inner[states:, states:] @ C.T
    sent[:, :states] += inner[states:, :states]
    loop = np.eye(len(delays)) - inner[states:, states:] * direct
    if delays.any() and np.linalg.slogdet(loop).sign == 0:  # singular for the filter alone
        loop += 1e-6 * np.eye(len(delays))
    return np.linalg.eigvals(A + B @ np.linalg.solve(loop, sent)).astype(complex)


def _polished(system: DelaySystem, guesses: Poles) -> Poles:
    """The poles that Newton's method reaches from the guesses."""
    longest = system.delays.max()
    points, steps = guesses.copy(), np.full(len(guesses), math.inf)
    active = np.arange(len(points))
    with np.errstate(all="ignore"):
        for index in range(_NEWTON_STEPS):
            active = active[points[active].real * longest > -300]
            if not len(active):
                break
            rates = system.log_derivative(points[active])
            step = np.where(np.isnan(rates), 0, 1 / rates)
            points[active] -= step
            converging = (np.abs(step) < 0.9 * steps[active]) | (index < 3)
            steps[active] = np.abs(step)
            moving = steps[active] > 1e-10 * np.abs(points[active]) + 1e-15 / longest
            active = active[converging & moving]
    # Rounding keeps Newton's method from settling on a multiple pole.
    points = points[np.isfinite(points) & (steps < 1e-5 * np.abs(points) + 1e-9 / longest)]
    heights = np.abs(points.imag)
    return np.asarray(points.real + 1j * heights * (heights > 1e-12 * np.abs(points)))


def _windows(system: DelaySystem, edge: float, own: Poles) -> Matrix:
    """The centres of the windows beyond the first that may hold a pole right of `edge`."""
    width = _WINDOW / system.delays.max()
    grid = base_grid(system, (width / 2, math.inf), edge)
    gains = _loop_gains(system, edge + 1j * grid)
    tops = np.maximum(gains[:-1], gains[1:])
    indices = [round(pole.imag / width) for pole in _sorted(own) if pole.real > edge]
    spans = [
        np.unique(np.linspace(grid[at], grid[at + 1], 4) / width + 0.5).astype(int)
        for at in np.argsort(-tops, kind="stable")
        if tops[at] > 0.9
    ]
    indices += [index for span in spans for index in span]
    chosen = [index for index in dict.fromkeys(indices) if index > 0][:_MOST_WINDOWS]
    return np.asarray(width * np.array(chosen))


def _loop_gains(system: DelaySystem, points: ComplexMatrix) -> Matrix:
    """A bound on the spectral radius of the loop through the delays, whatever their phases."""
    count = len(system.delays)
    sizes = np.abs(system.cut.transfer(points)[:, -count:, -count:])
    sizes = np.nan_to_num(sizes, nan=1e100) * np.exp(-points.real[:, None, None] * system.delays)
    return np.asarray(np.abs(np.linalg.eigvals(sizes)).max(axis=1))
