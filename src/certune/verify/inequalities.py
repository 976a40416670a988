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

    @property
    def order(self) -> int:
        """The size of P."""
        return int(self.pairs[0][0].shape[0])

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
    """For a union, P has a diagonal block for each member.

    On an eigenvector the members' forms add up with positive weights, so one of them is negative.
    """
    if regions.is_plain(region):
        constant = signals.outputs.T @ (padded_cost(loop) @ signals.outputs)
        pairs, bounds = _pairs([signals], region), _error_bounds(loop, signals)
        return Inequality(pairs, constant, signals.inputs, bounds, signals.residuals)
    members = region.members if isinstance(region, regions.Union) else (region,)
    count = max(1 if regions.is_plain(each) else len(_matrices(each).X) for each in members)
    size, rows = signals.states.shape[1], signals.residuals.shape[1]
    copies = [
        Signals(**{name: part @ place for name, part in vars(signals).items()})
        for place in np.vsplit(np.eye(count * size), count)
    ]
    pairs = [
        (block @ left, block @ right)
        for block, member in zip(_blocks(len(members), loop.order), members, strict=True)
        for left, right in _pairs(copies, member)
    ]
    residuals = sum(
        block @ copy.residuals for block, copy in zip(_blocks(count, rows), copies, strict=True)
    )
    sums = map(sum, zip(*(_error_bounds(loop, copy) for copy in copies), strict=True))
    return Inequality(pairs, np.zeros((count * size,) * 2), copies[0].inputs, [*sums], residuals)


def _blocks(count: int, size: int) -> list[Matrix]:
    return np.hsplit(np.eye(count * size), count)


def _pairs(copies: list[Signals], region: regions.Region) -> list[tuple[Any, Any]]:
    """A region of d×d matrices needs d copies of the signals. One of numbers takes each in turn."""
    if isinstance(region, regions.Disk):
        offsets = [(each.rates - region.center * each.states, each.states) for each in copies]
        return [(0.5 * (at + region.radius * x), at - region.radius * x) for at, x in offsets]
    X, Y, Z = np.array(_matrices(region))
    if len(X) == 1:
        X, Y, Z = (matrix * np.eye(len(copies)) for matrix in (X, Y, Z))

    def mixed(weights: Matrix, name: str) -> Any:
        return sum(float(w) * getattr(each, name) for w, each in zip(weights, copies, strict=True))

    pairs = []
    for row, own in enumerate(copies):
        pairs.append((own.states, mixed(X[row] / 2, "states") + mixed(Y[row], "rates")))
        pairs += [(own.rates, mixed(Z[row] / 2, "rates"))] if Z[row].any() else []
    return pairs


def _matrices(region: regions.Region) -> regions.Quadratic:
    """A slanted edge has a complex Y, so its two copies are real and imaginary parts."""
    if isinstance(region, regions.Quadratic):
        return region
    assert isinstance(region, regions.Wedge)
    across, up, edge = region
    if not up:
        return regions.Quadratic(((-2 * edge,),), ((across,),), ((0,),))
    Y = (across, up), (-up, across)
    return regions.Quadratic(((-2 * edge, 0), (0, -2 * edge)), Y, ((0, 0), (0, 0)))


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
