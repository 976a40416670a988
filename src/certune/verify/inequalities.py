"""The inequalities behind every goal.

Each is a quadratic form in η that must be negative definite at every corner of a cell::

    change of x'P_i x  +  z'Q z  −  w'W_i w  +  Σ τ_k (bound k on an error)  +  2 η'F N_i η

It is linear in the corner's P_i, W_i and N_i, so it holds at every point of the cell. There, on
the loop's own signals, the last term is zero and the bounds are not negative. What remains, with
P > 0, is the classical condition for the goal. It also shows that the loop is well posed: signals
that are not zero while x and w are would give the form a value of zero or more.

Where corners are listed group by group, each group adds an offset X to its forms. The form at a
point is the mean of one convex combination from each group, so it is negative if ``Σ X > 0``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from certune.equations.loop import ExactLoop
from certune.numerics import regions
from certune.numerics.arrays import Matrix
from certune.verify.ball import Ball
from certune.verify.elimination import Signals


@dataclass(frozen=True, eq=False)
class Inequality:
    """The fixed parts of one form. They are balls, or doubles while a proof is sought."""

    pairs: list[tuple[Any, Any]]
    constant: Any
    inputs: Any
    error_bounds: list[Any]
    residuals: Any

    def half_change(self, P: object) -> Any:
        """With its transpose, the change of x'P x."""
        return sum(left.T @ P @ right for left, right in self.pairs)

    def form(self, P: Any, W: Any, F: Any, scalings: Any, residual: Any) -> Any:
        """The form at one corner or, from stacked arguments, at all of them."""
        half = F @ residual + self.half_change(P)
        bounds = sum(
            weight * bound for weight, bound in zip(scalings, self.error_bounds, strict=True)
        )
        supply = self.inputs.T @ W @ self.inputs if self.inputs.shape[0] else 0
        return half + half.T + (self.constant + bounds - supply)


def claims(loop: ExactLoop, level: float) -> list[regions.Region]:
    """The regions that each need a Lyapunov function for the goal's value to be below `level`."""
    if loop.measure == "poles":
        return loop.region.pieces(level, loop.period) if loop.order else []
    return [regions.stable(loop.discrete)]


def padded_cost(loop: ExactLoop) -> Matrix:
    """LQ's weight, enlarged so that one which is singular can be shown to be positive."""
    if loop.cost is None:
        return np.eye(loop.size("z"))
    return loop.cost + np.diag(1e-9 * np.abs(np.diag(loop.cost)))


def inequalities(loop: ExactLoop, signals: Signals, region: regions.Region) -> list[Inequality]:
    """One inequality; but for H2, one for the free response and one for the impulse."""
    if loop.measure != "energy" or not loop.size("w"):
        return [inequality_of(loop, signals, region)]
    everything = np.arange(signals.states.shape[1])
    response, impulse = (
        Signals(
            **{name: part[..., np.delete(everything, held)] for name, part in vars(signals).items()}
        )
        for held in (loop.signals["w"], slice(loop.order))
    )
    response = Signals(**vars(response) | {"inputs": response.inputs[:0]})
    # An impulse w moves the state to its rate, δx = B w, which then stores the energy δx'P δx.
    stored = inequality_of(loop, impulse, regions.stable(discrete=True))
    return [inequality_of(loop, response, region), stored]


def inequality_of(loop: ExactLoop, signals: Signals, region: regions.Region) -> Inequality:
    x, rate = signals.states, signals.rates
    if isinstance(region, regions.Disk):
        offset = rate - region.center * x
        pairs = [(0.5 * (offset + region.radius * x), offset - region.radius * x)]
    elif region.up == 0:
        pairs = [(x, region.across * rate - region.edge * x)]
    else:
        return _wedge(loop, signals, region)
    constant = signals.outputs.T @ (padded_cost(loop) @ signals.outputs)
    return Inequality(
        pairs, constant, signals.inputs, _error_bounds(loop, signals), signals.residuals
    )


def _wedge(loop: ExactLoop, signals: Signals, wedge: regions.Wedge) -> Inequality:
    """A slanted edge needs complex signals: η holds their real, then their imaginary parts."""
    size = signals.states.shape[1]
    real, imaginary = (
        Signals(
            **{name: part @ np.eye(size, 2 * size, shift) for name, part in vars(signals).items()}
        )
        for shift in (0, size)
    )
    pairs = [
        (own.states, wedge.across * own.rates + turn * other.rates - wedge.edge * own.states)
        for own, other, turn in ((real, imaginary, wedge.up), (imaginary, real, -wedge.up))
    ]
    bounds = map(sum, zip(_error_bounds(loop, real), _error_bounds(loop, imaginary), strict=True))
    rows = signals.residuals.shape[1]
    upper, lower = np.eye(2 * rows, rows), np.eye(2 * rows, rows, -rows)
    residuals = upper @ real.residuals + lower @ imaginary.residuals
    return Inequality(pairs, np.zeros((2 * size,) * 2), real.inputs, list(bounds), residuals)


def _error_bounds(loop: ExactLoop, signals: Signals) -> list[Any]:
    """Forms that are not negative when the enclosed error is one that is allowed."""
    error, cause = signals.error, signals.cause
    if loop.ellipsoid:
        return [cause.T @ (loop.ellipsoid.R @ cause) - error.T @ (loop.ellipsoid.Z @ error)]
    return [
        cause[causes].T @ cause[causes] - error[errors].T @ error[errors]
        for errors, causes in loop.error_groups
    ]


def trace(matrices: Ball) -> Ball:
    diagonals = matrices.rearranged(lambda stack: np.diagonal(stack, axis1=-2, axis2=-1))
    return diagonals @ np.ones((matrices.shape[-1], 1))
