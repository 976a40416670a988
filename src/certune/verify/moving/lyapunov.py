"""Check one Lyapunov matrix that is a polynomial in the parameters.

The method is that of Wu, Yang, Packard and Becker (1996).

Along any trajectory, ``V = x' P(θ) x`` obeys ``dV/dt + |z|² − γ² |w|² = ξ' M ξ``, where M holds
``Σ rate · ∂P/∂θ``. If P is positive and M negative on the solutions of ``N(θ) ξ = 0``, the loop is
stable and its induced L2 gain is below γ. It suffices that ``M + F N + (F N)'`` is negative for
some F (Finsler's lemma). With one F on a cell that is linear in N, P and the rates, so the corners
decide. Any F will do, so it is found here in floating point, and the cells by halving.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from certune.equations.controllers import Controller, PIDController, as_tuning
from certune.equations.criterion import Criterion, PoleRegion
from certune.equations.diagram import ExactDiagram
from certune.equations.loop import ExactLoop
from certune.equations.schedule import exact_number
from certune.equations.sets import Cell
from certune.equations.weighting import is_stable
from certune.numerics.arrays import Matrix
from certune.results.certificate import LyapunovPolynomial
from certune.verify.ball import Ball, is_positive_definite
from certune.verify.corners import by_corner, models_of
from certune.verify.elimination import corners
from certune.verify.rejection import demand

_MOST_CELLS = 4000


def covers_trajectories(criterion: Criterion) -> bool:
    """Whether a goal is about every trajectory. Any other is about the frozen plants."""
    is_stability = (criterion.measure, criterion.region) == ("poles", PoleRegion())
    return criterion.measure == "peak" or (is_stability and criterion.alone is None)


def obstacle(diagram: ExactDiagram, criterion: Criterion, controller: Controller) -> str:
    """What makes the equations untrue, or the theory fail, when the parameters move."""
    tuning, moving = as_tuning(controller, diagram.tuned_blocks), {*diagram.uncertainty().moving}
    moving |= {name for name, x in tuning.tunable.items() if exact_number(x).names & moving}
    channel = criterion.channel
    causes = {
        "discrete time": diagram.period,
        "a delay": diagram.has_delays or channel.lag,
        "an uncertain block": diagram.uncertain_blocks,
        "a band": criterion.band,
        "mu, or a disk margin of several loops": criterion.performance != "gain",
        "a weight that integrates, is improper or varies": not all(
            each.excess <= 0 and not each.names & moving and is_stable(each, False)
            for each in channel.weights
        ),
        "an ideal derivative": any(
            isinstance(b, PIDController) and b.is_ideal(0) for b in tuning.blocks.values()
        ),
        "a transfer function that holds one, whose states have no meaning": any(
            plant.is_transfer_function and plant.sizes["x"] and entry.names & moving
            for plant in diagram.plants
            for model in plant.models
            for matrix in model.values()
            for entry in matrix.formulas.values()
        ),
    }
    return next((cause for cause, applies in causes.items() if applies), "")


def check_lyapunov(loop: ExactLoop, level: float, P: LyapunovPolynomial) -> None:
    """Raise a `Rejection` unless the loop is stable and below `level` on every trajectory."""
    order, names, rates = loop.order, loop.set.names, loop.set.moving
    demand(loop.free == order + loop.size("w"), "it has an input that nothing bounds")
    demand(level >= 0, "its bound is negative")
    fits = P.coefficients.shape == (len(P.powers), order, order)
    demand(fits and np.array_equal(P.coefficients, P.coefficients.mT), "its matrix does not fit")
    known = {name for name in names if "[" not in name and rates.get(name) != np.inf}
    demand({*P.parameters} <= known, "its matrix depends on what may jump")
    own = np.array(P.powers, int) @ np.eye(len(names), dtype=int)[[*map(names.index, P.parameters)]]
    demand(own.min(initial=0) >= 0, "its matrix has a negative power")
    axes = [axis for axis, name in enumerate(names) if name in rates and own[:, axis].any()]
    # The terms of N, of P and of each derivative, on one list of monomials.
    lowered = [np.maximum(own - np.eye(len(names), dtype=int)[axis], 0) for axis in axes]
    terms, count = len(loop.powers), len(own)
    padding = (0, 0), (0, count * (1 + len(axes))), (0, 0), (0, 0)
    N, remainders = (np.pad(each, padding) for each in (loop.coefficients, loop.remainders))
    powers = np.vstack([loop.powers, own, *lowered])
    loop = replace(loop, coefficients=N, remainders=remainders, powers=powers)
    stacks = []
    for index, factors in enumerate([np.ones(count), *own.T[axes]]):
        placed = np.eye(len(powers))[:, terms + index * count :][:, :count] * factors
        stacks.append(placed @ Ball.of(P.coefficients.reshape(count, -1)))
    speeds = [rates[names[axis]] for axis in axes]
    pending = [(cell, 0) for cell in loop.set.cells()]
    for _ in range(_MOST_CELLS):
        cell, depth = pending.pop()
        if not _holds(loop, cell, level, stacks, speeds):
            cuts: list[tuple[int, ...]] = [
                (axis,)
                for axis, degree in enumerate(loop.degrees)
                if degree and "remainder[" not in names[axis]
            ]
            cuts += [(i, j) for i in range(len(cell.simplex)) for j in range(i)]
            demand(bool(cuts) and depth < 12 * len(cuts), "an inequality does not hold")
            pending += [(half, depth + 1) for half in cell.halves(cuts[depth % len(cuts)])]
        if not pending:
            return
    demand(False, "it needs too many cells")


def _holds(
    loop: ExactLoop, cell: Cell, level: float, stacks: list[Ball], speeds: list[float]
) -> bool:
    order, free, N = loop.order, loop.free, corners(loop, cell)
    shape = len(models_of(cell)), len(loop.powers), order, order
    P, *slopes = (
        by_corner(
            loop, cell, each.rearranged(lambda a: np.broadcast_to(a.reshape(shape[1:]), shape))
        )
        for each in stacks
    )
    # In the coordinates (free signals, residuals), N is nearly [0, I].
    middle, T = N.mid.mean(axis=0), np.eye(N.shape[2])
    T[free:, free:] = np.linalg.inv(middle[:, free:])
    T[free:, :free] = -T[free:, free:] @ middle[:, :free]
    x, rate = Ball.of(T[:order]), Ball.of(T[free : free + order])
    z, w = Ball.of(T[loop.signals["z"]]), Ball.of(T[loop.signals["w"]]) * level
    half, residuals = x.T @ P @ rate, N @ T
    still = half + half.T + z.T @ z - w.T @ w
    forms = []
    for signs in product((-1, 1), repeat=len(speeds)):
        terms = (
            slope * (sign * speed) for slope, sign, speed in zip(slopes, signs, speeds, strict=True)
        )
        forms.append(still + x.T @ sum(terms, P * 0.0) @ x)
    try:
        F = _multiplier(np.array([each.mid for each in forms]), residuals.mid, free)
    except np.linalg.LinAlgError:
        return False
    added = F @ residuals
    return is_positive_definite(P) and all(
        is_positive_definite(-(form + added + added.T)) for form in forms
    )


def _multiplier(forms: Matrix, residuals: Matrix, free: int) -> Matrix:
    """It cancels the coupling to the residuals at the centre, and weighs each residual so that
    the coupling which is left costs as much as the residual's own change."""
    middle = forms.mean(axis=(0, 1))
    F = -middle[:, free:]
    F[free:] /= 2
    added = F @ residuals
    total = forms + added + added.mT
    metric = np.linalg.inv(np.linalg.cholesky(-middle[:free, :free]))
    coupling = np.linalg.norm(metric @ total[..., :free, free:], axis=-2).max(axis=(0, 1))
    coupling += 1e-3 * np.linalg.norm(metric @ middle[:free, free:], axis=0)
    coupling += 1e-3 * np.sqrt(np.abs(middle.diagonal()[free:])) + 1e-9 * coupling.max() + 1e-100
    change = np.linalg.norm(metric @ residuals[..., :free].mT, axis=-2).max(axis=0)
    F[free:] -= np.diag(coupling / (change + 1e-5 / coupling))
    return np.asarray(F)
