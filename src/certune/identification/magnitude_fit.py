"""Fit a stable, minimum-phase transfer function whose magnitude stays above given values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from certune.numerics.arrays import ComplexMatrix, Matrix

_STARTS = 7  # places tried for each new section
_MOST_POINTS = 160
_DAMPING = {1: (0.1, 100.0), -1: (1e-4, 100.0)}  # of zeros and of poles
_OVERSHOOT, _SHARPNESS = 0.3, 6.0
_DIGITS = 4

Factor = tuple[float, ...]
"""A monic polynomial of degree 1 or 2, by descending powers."""


def fit_above(
    frequencies: Matrix, values: Matrix, order: int, importance: Matrix
) -> tuple[tuple[Factor, ...], tuple[Factor, ...]]:
    """The factors of the numerator and the denominator of a weight; the caller sets its gain.

    Of the weights that stay above the values, it has the least magnitude in dB, on average over
    log frequency weighted by `importance`, with a charge on overshoot.

    The unknowns are the logarithms of the gain, and of the speed and the damping of each factor,
    so every candidate is stable. Sections are added one at a time, each from several starts.
    Frequencies are positive and rise. The factors are rounded to a few digits.
    """
    logs, floors = np.log(frequencies), np.log(np.maximum(values, 1e-6 * values.max()))
    edges = np.r_[logs[0], (logs[1:] + logs[:-1]) / 2, logs[-1]]
    shares = np.diff(edges) * importance + 1e-3 / len(logs)
    # Only the highest value of each run of points becomes a constraint. The gain settles the rest.
    runs = np.array_split(np.arange(len(logs)), min(len(logs), _MOST_POINTS))
    kept = np.array([run[floors[run].argmax()] for run in runs])
    near = np.abs(logs[kept, None] - logs[kept]) < 0.5
    outline = np.where(near, floors[kept], -math.inf).max(axis=1).clip(min=floors.max() - 5)
    data = _Data(logs[kept], floors[kept], outline, np.array([shares[run].sum() for run in runs]))
    degrees: list[int] = []
    best = np.array([floors.max()])
    for degree in [1] * (order % 2) + [2] * (order // 2):
        degrees.append(degree)
        centres = [*np.linspace(logs[0], logs[-1], _STARTS), logs[floors.argmax()]]
        fits = [_solve(data, degrees, np.r_[best, [at, 0][:degree] * 2]) for at in centres]
        best = min(fits, key=lambda fit: _cost(fit, degrees, data)[0])
    # A run's other points matter where they turn out to be the closest.
    for _ in range(4 if degrees else 0):
        excess = floors - _log_magnitude(best, degrees, logs)[0]
        closest = np.array([run[excess[run].argmax()] for run in runs])
        closest = closest[excess[closest] > 1e-4]
        if len(closest):
            added = (
                logs[closest],
                floors[closest],
                np.interp(logs[closest], logs[kept], outline),
                np.zeros(len(closest)),
            )
            data = _Data(*map(np.concatenate, zip(data, added, strict=True)))
            best = _solve(data, degrees, best)
    factors = [_factor(best[part]) for part, _ in _parts(degrees)]
    sections = [
        pair for pair in zip(factors[::2], factors[1::2], strict=True) if pair[0] != pair[1]
    ]
    return tuple(zero for zero, _ in sections), tuple(pole for _, pole in sections)


def magnitude(zeros: Sequence[Factor], poles: Sequence[Factor], points: ComplexMatrix) -> Matrix:
    """Of the ratio of these factors, at each point."""
    above, below = (
        np.prod([np.ones(len(points)), *(np.polyval(each, points) for each in side)], axis=0)
        for side in (zeros, poles)
    )
    return np.asarray(np.abs(above / below))


class _Data(NamedTuple):
    logs: Matrix  # of the frequencies
    floors: Matrix  # logarithms of the values
    outline: Matrix  # the floors with their notches filled
    shares: Matrix  # in the average


def _parts(degrees: list[int]) -> list[tuple[slice, int]]:
    """Where each factor's unknowns lie after the gain's, and its power: 1 for zeros, or −1."""
    sizes = np.repeat(degrees, 2).astype(int)
    ends = 1 + np.cumsum(sizes)
    return [(slice(end - sizes[k], end), (-1) ** k) for k, end in enumerate(ends)]


def _log_magnitude(unknowns: Matrix, degrees: list[int], logs: Matrix) -> tuple[Matrix, Matrix]:
    """At each frequency, with its Jacobian."""
    value, jacobian = np.full(len(logs), unknowns[0]), np.ones((len(logs), len(unknowns)))
    for part, power in _parts(degrees):
        speed, *damping = unknowns[part]
        ratio = np.exp(2 * (speed - logs))  # so the powers of ω cancel within a section
        if damping:
            friction = 4 * math.exp(2 * damping[0]) * ratio
            square = (ratio - 1) ** 2 + friction
            slopes = [2 * ratio * (ratio - 1) + friction, friction]
        else:
            square, slopes = 1 + ratio, [ratio]
        value += power * np.log(square) / 2
        jacobian[:, part] = power * (slopes / square).T
    return value, jacobian


def _cost(unknowns: Matrix, degrees: list[int], data: _Data) -> tuple[float, Matrix]:
    """The average, and a charge on the overshoot, which a narrow resonance would get for free."""
    value, jacobian = _log_magnitude(unknowns, degrees, data.logs)
    shares, overshoot = data.shares / data.shares.sum(), _SHARPNESS * (value - data.outline)
    cost = shares @ value + _OVERSHOOT * logsumexp(overshoot) / _SHARPNESS
    return float(cost), (shares + _OVERSHOOT * softmax(overshoot)) @ jacobian


def _solve(data: _Data, degrees: list[int], start: Matrix) -> Matrix:
    """A local optimum that just covers the data, and is no worse than the start."""
    speeds = data.logs.min() - 3, data.logs.max() + 3
    bounds = [(-math.inf, math.inf)]
    for part, power in _parts(degrees):
        bounds += [speeds, tuple(np.log(_DAMPING[power]))][: part.stop - part.start]

    above = {
        "type": "ineq",
        "fun": lambda unknowns: _log_magnitude(unknowns, degrees, data.logs)[0] - data.floors,
        "jac": lambda unknowns: _log_magnitude(unknowns, degrees, data.logs)[1],
    }
    options = {"maxiter": 150, "ftol": 1e-6}
    from scipy.optimize import minimize  # slow to import, and seldom needed

    found = minimize(
        _cost,
        start,
        (degrees, data),
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=above,
        options=options,
    ).x
    # SLSQP can end far above its start when its linearized constraints are degenerate.
    fits = [_covering(each, degrees, data) for each in (start, found) if np.isfinite(each).all()]
    return min(fits, key=lambda fit: _cost(fit, degrees, data)[0])


def _covering(unknowns: Matrix, degrees: list[int], data: _Data) -> Matrix:
    """With the gain that just covers the data. The given one may be so large as to swamp them."""
    fit: Matrix = np.r_[0, unknowns[1:]]
    fit[0] = (data.floors - _log_magnitude(fit, degrees, data.logs)[0]).max()
    return fit


def _factor(unknowns: Matrix) -> Factor:
    speed, *damping = np.exp(unknowns)
    exact = [1, 2 * damping[0] * speed, speed**2] if damping else [1, speed]
    # A lightly damped resonance needs more digits to stay in its place.
    digits = _DIGITS + (max(0, -round(math.log10(damping[0])) - 1) if damping else 0)
    return tuple(float(f"{coefficient:.{digits}g}") for coefficient in exact)
