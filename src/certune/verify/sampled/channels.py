"""Delays and uncertain blocks, whose signals are not constant between samples.

Within a period, such a signal is its mean plus a ripple. The equations hold the means, and for each
ripple a number that is as large as its root mean square. The plant's equations, at the midpoint,
give the means up to errors of the order T², which the rates at the last sample and the ripples
bound. An uncertain block does not enlarge mean and ripple together, so it is a block of twice the
size. Since the sampled loop is time-invariant, all this holds for each ``|z| ≥ 1`` by itself.

Below, p is the channels' output and q their input, with ``x' = A x + B p`` and ``q = C x + D p``.
Γ bounds ``|exp(A t)|`` over a period. A ripple's integral is at most T/π times as large as the
ripple, and a ripple at most T/π times as large as its derivative (Wirtinger's inequalities).
"""

from dataclasses import replace

import numpy as np

from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball
from certune.verify.frequency.delays import delays_on, with_degrees_of_delays
from certune.verify.rejection import demand
from certune.verify.sampled.equations import SampledEquations, Term
from certune.verify.sampled.hold import Hold, growth

MEANS = {"delayed": "delayed mean", "perturbation": "perturbation mean"}
SAMPLES = MEANS | {"delayed": "delayed now"}
_INPUTS = {"delayed": "to delay", "perturbation": "to perturbation"}
_ONE = np.ones((1, 1))


def attach_channels(equations: SampledEquations, hold: Hold) -> list[Term]:
    """Define the `MEANS` and `SAMPLES`, and return what the ripples add to the states' slope."""
    plant, T = equations.plant, hold.period
    delays, count = len(plant.delays), plant.size("delayed") + plant.size("perturbation")
    for channel, mean in MEANS.items():
        rows = np.vsplit(np.eye(count), [delays])[channel != "delayed"]
        equations.define(mean, (rows, "p mean"))
    if not count:
        for name in ("p mean", "delayed now"):
            equations.define(name, (np.zeros((0, plant.size("w"))), "w"))
        return []
    sources = {"w": "w", "controls": "applied", **MEANS}
    equations.copy("f now", "rates", x="x now", **sources)
    for q in _INPUTS.values():
        equations.copy(f"{q} at the midpoint", q, x="x", **sources)

    columns = np.r_[tuple(plant.signals.get(p, slice(0)) for p in MEANS)]
    rows = np.r_[tuple(plant.signals.get(q, slice(0)) for q in _INPUTS.values())] - plant.free
    bounds = [_bounds(hold, piece, rows, columns) for piece in hold.pieces]
    in_slope, mean_f, mean_p, ripple_f, ripple_p = (
        np.max(b, axis=0) for b in zip(*bounds, strict=True)
    )
    with_states = replace(plant, signals=plant.signals | {"states": slice(plant.order)})
    moves = np.concatenate([with_states.reaches("states", q).any(axis=1) for q in _INPUTS.values()])
    passes = np.block([[plant.reaches(p, q) for p in MEANS] for q in _INPUTS.values()])

    def by_row(from_rates: Matrix, from_ripples: Matrix) -> list[Term]:
        terms = []
        for row in np.eye(len(rows))[:, :, None]:
            sizes = row * from_rates * hold.scale
            terms += equations.bounded(sizes, "f now", across=1 / hold.scale)
            terms += equations.bounded(row * from_ripples, "p ripple")
        return terms

    moving = moves[:, None]
    parts = np.hsplit(np.eye(len(rows)), [delays])
    equations.define(
        "q mean",
        *((part, f"{q} at the midpoint") for part, q in zip(parts, _INPUTS.values(), strict=True)),
        *by_row(moving * mean_f, moving * mean_p),
    )
    none = np.zeros((len(rows), plant.size("w"))), "w"
    equations.define("q ripple", none, *by_row(moving * ripple_f, (moving | passes) * ripple_p))
    _close(equations, T, moves | passes.any(axis=1))

    outputs = ("z", "measurements")
    paths = np.block([[plant.reaches(p, each) for p in MEANS] for each in outputs])
    read = np.asarray(paths.any(axis=0))
    demand(
        not read[delays:].any() and not passes[:delays][read[:delays]].any(),
        "what an uncertain block or two delays pass on is sampled with no lag after them",
    )
    # A sample of p is one of q from an earlier period. So it is the middle of p's last two means,
    # but for half the change in q's mean, q's ripple, and the most that q departs from its mean.
    # That is at most π/2 times the bound on the ripple by f, and 1 + π/2 times the one by p.
    chosen, identity = read[:delays], np.eye(delays)
    equations.memory("last delayed", (identity[chosen], "delayed mean"))
    sampled = moving & np.pad(chosen, (0, len(rows) - delays))[:, None]
    terms = [(identity / 2, "delayed mean"), (identity[:, chosen] / 2, "last delayed now")]
    for matrix, error in by_row(2.6 * sampled * ripple_f, 3.6 * sampled * ripple_p):
        terms.append((matrix[:delays], error))
    for index in np.flatnonzero(chosen):
        terms += equations.bounded(identity[:, [index]], f"change of mean {index}")
    equations.define("delayed now", *terms)
    return equations.bounded(in_slope / hold.scale[:, None], "p ripple", down=hold.scale)


def _bounds(hold: Hold, piece: Ball, rows: Matrix, columns: Matrix) -> list[Matrix]:
    """On one piece of the set, bounds on the effects of p's ripples and of the rates f.

    They are on: the slope by p; q's mean by f and by p; and q's ripple by f and by p.
    """
    order, T = len(hold.scale), hold.period
    A, B, C, D = (piece[r][:, c] for r in (slice(order), rows) for c in (slice(order), columns))

    def size(ball: Ball) -> Ball:
        return Ball.of(ball.magnitude)

    gamma, wirtinger = Ball.of(growth(A * T)), T / 3.14
    # The ripple moves the state by B times its integral, which ends at zero, and by at most this.
    drift = gamma @ size(A @ B) * T * wirtinger
    direct, bent = size(C @ B) * wirtinger, size(C) @ drift
    # 2 (I + exp(A T))⁻¹ carries a change of x⁺ into the equation at the midpoint.
    carried = size(np.eye(order) - A * (T / 2) @ hold.tanh_ratio)
    bounds = (
        carried @ drift * Ball.around(1 / T),
        size(C @ A) @ gamma * T * Ball.around(T / 12),  # the error of the trapezoidal rule
        direct + bent * 1.5,
        size(C) @ gamma * wirtinger,
        direct + bent + size(D),
    )
    return [bound.magnitude for bound in bounds]


def _close(equations: SampledEquations, period: float, ripples: Matrix) -> None:
    """Define p's means and ripples from q's. `ripples` says which entries of q have one."""
    plant, delays = equations.plant, len(equations.plant.delays)
    p, q = np.eye(delays + plant.size("perturbation")), np.eye(len(ripples))
    equations.input("delayed", delays)
    equations.input("perturbation", 2 * plant.size("perturbation"))
    equations.define("to delay", (q[:delays], "q mean"))
    means, sizes = [(p[:, :delays], "delayed")], []
    for index, longest in enumerate(_longest_delays(equations)):
        mean, ripple = f"mean {index}", f"ripple {index}"
        equations.define(mean, (q[[index]], "q mean"))
        equations.define(ripple, (q[[index]], "q ripple"))
        # A delay of a fraction of a sample moves part of each period into the next one.
        into = p[:, [index]]
        means += equations.bounded(into, _interpolation_error(equations, mean, longest, period))
        sizes += equations.bounded(into, _half_difference(equations, mean))
        if ripples[index]:
            means += equations.bounded(into, _half_difference(equations, ripple))
            sizes += equations.bounded(into, ripple)
    outputs = _interleaved([outputs for _, outputs, _ in plant.uncertain_blocks])
    inputs = _interleaved([inputs for _, _, inputs in plant.uncertain_blocks])
    equations.define(
        "to perturbation",
        *(
            (part @ q[delays:], f"q {name}")
            for part, name in zip(inputs, ("mean", "ripple"), strict=True)
        ),
    )
    equations.define("p mean", *means, (p[:, delays:] @ outputs[0].T, "perturbation"))
    equations.define("p ripple", *sizes, (p[:, delays:] @ outputs[1].T, "perturbation"))


def _interleaved(sizes: list[int]) -> tuple[Matrix, Matrix]:
    """Where the means and the ripples go, if each block has its means and then its ripples."""
    is_mean = np.repeat([True, False] * len(sizes), np.repeat(sizes, 2).astype(int)).astype(bool)
    return np.eye(len(is_mean))[:, is_mean], np.eye(len(is_mean))[:, ~is_mean]


def _longest_delays(equations: SampledEquations) -> list[float]:
    loop = with_degrees_of_delays(equations.plant)
    cells = [delays_on(loop, cell) for cell in loop.set.cells()]
    longest = np.max([[each.extremes.magnitude.max() for each in cell] for cell in cells], axis=0)
    return [float(each) for each in longest]


def _half_difference(equations: SampledEquations, signal: str) -> str:
    """``(1 − 1/z)/2`` times a signal."""
    equations.memory(f"last {signal}", (_ONE, signal))
    equations.define(f"change of {signal}", (_ONE / 2, signal), (-_ONE / 2, f"last {signal} now"))
    return f"change of {signal}"


def _interpolation_error(equations: SampledEquations, signal: str, delay: float, T: float) -> str:
    """A signal through a weight that covers a sampled delay's distance from ``exp(−s L)``.

    The mean of a delayed held signal interpolates between two samples. With ``t = |s| T/2``, that
    differs by at most ``min(2, t²/2 + 2 L t³/(3 T))``. The weight ``3 s²/(s² + 1.5 a s + a²)`` is
    at least ``2 min(1, |s/a|²)``.
    """
    t = 2.0
    while t * t / 2 + 2 * delay * t**3 / (3 * T) > 1.999:
        t *= 0.95
    a, first, second, passed = 2 * t / T * _ONE, *(f"{signal} filter {k}" for k in range(3))
    equations.state(first, (a, passed))
    equations.state(second, (a, first))
    equations.define(passed, (_ONE, signal), (-1.5 * _ONE, first), (-_ONE, second))
    equations.define(f"{signal} weighted", (3 * _ONE, passed))
    return f"{signal} weighted"
