"""The convexified inequality over a whole polytope, and its two convex restrictions.

The paper replaces ``P⁻¹`` by ``G + G' − G'P G``, which is cubic in the parameters, and its test of
that at the vertices is unsound. Here ``Y = G⁻¹`` is interpolated instead of G. A congruence then
leaves ``2Y − P`` and the products ``A Y`` and ``C Y``, and every Bernstein coefficient is required.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from certune.lmi import STAR, Expression, Program, Solution, block, trace
from certune.methods.published.affine_loops import (
    Closed,
    Extent,
    Freedom,
    close,
    in_states,
    in_units,
)
from certune.methods.published.convexify.bernstein import coefficient_count, product_weights, raised
from certune.methods.published.convexify.claims import Claim
from certune.methods.published.polytope import Vertex
from certune.numerics.arrays import Matrix
from certune.runtime import Run

STRICTLY = 1e-6
_MOST_RAISED_BLOCKS = 64


class Iterate(NamedTuple):
    """A gain, and for each claim the coefficients of Y and P that show `value` for it."""

    gain: Matrix
    value: float
    points: tuple[Matrix, ...]
    lyapunov: tuple[Matrix, ...]


class _Frame(NamedTuple):
    """One claim in the states ``root⁻¹ x``, in which the mean of Y is the identity."""

    claim: Claim
    root: Matrix
    plants: list[Vertex]
    point: Matrix

    def restored(self, solution: Solution, coefficients: Sequence[Expression]) -> Matrix:
        return np.asarray(self.root @ [solution[X] for X in coefficients] @ self.root.T)


@dataclass(frozen=True, eq=False)
class Condition:
    """All claims on one set of plants.

    If `optimal`, the value is the minimized goal's bound. Otherwise it is the share by which the
    loops must be shrunk to meet the requirements, so that below 0 they are met.
    """

    claims: Sequence[Claim]
    plants: Sequence[Sequence[Vertex]]
    degree: int
    optimal: bool
    run: Run

    @classmethod
    def on(
        cls, claims: Sequence[Claim], extent: Extent, degree: int, optimal: bool, run: Run
    ) -> "Condition":
        return cls(claims, [claim.vertices(extent) for claim in claims], degree, optimal, run)

    def solve(self, gain: Matrix, points: Sequence[Matrix], freedom: Freedom) -> Iterate | None:
        """Step 1 of Algorithm 1: the best K and P for a constant Y."""
        frames, unit = self._frames(gain, points)
        program = Program()
        level = program.scalar()
        K = freedom.variable(program, gain, [plant for frame in frames for plant in frame.plants])
        lyapunov = []
        for frame in frames:
            rho, gamma = self._levels(frame.claim, level)
            P = [program.symmetric(len(frame.root)) for _ in frame.point]
            lyapunov.append(P)
            loops = [close(plant, K) for plant in frame.plants]
            for weights in self._weights(frame.claim):
                rho_Y = rho * _mix(weights.sum(axis=0), frame.point)
                program.positive(coefficient(weights, loops, P, frame.point, rho_Y, gamma))
        solution = self._minimize(program, level, 1e-5 if self.optimal else 1e-4)
        if not solution.ok:
            return None
        found = tuple(
            frame.restored(solution, P) / self._levels(frame.claim, solution.objective)[0]
            for frame, P in zip(frames, lyapunov, strict=True)
        )
        return Iterate(freedom.clip(solution[K]), unit * solution.objective, tuple(points), found)

    def best_points(self, iterate: Iterate) -> tuple[Matrix, ...] | None:
        """The best Y for a constant K: Theorem 3, which is convex in P and Y together."""
        frames, unit = self._frames(iterate.gain, iterate.points)
        program = Program()
        level = program.scalar()
        relaxed = (iterate.value + 0.1 * abs(iterate.value)) / unit
        points = []
        for frame in frames:
            rho, gamma = self._levels(frame.claim, level)
            rho_now = self._levels(frame.claim, relaxed)[0]
            size, count = len(frame.root), len(frame.point)
            P, Y = ([program.symmetric(size) for _ in range(count)] for _ in "PY")
            points.append(Y)
            growth = 1 if gamma is None else 10  # without a norm, nothing else fixes the scale
            program.positive(growth - sum(map(trace, Y)) / (size * count))
            loops = [close(plant, iterate.gain) for plant in frame.plants]
            for weights in self._weights(frame.claim):
                shares = weights.sum(axis=0)
                rho_Y = rho_now * _mix(shares, Y) + (rho - rho_now) * _mix(shares, frame.point)
                program.positive(coefficient(weights, loops, P, Y, rho_Y, gamma))
        # Stopping short of the optimum leaves the gain room to move in the next step.
        solution = self._minimize(program, level, 1e-3)
        if not solution.ok:
            return None
        return tuple(frame.restored(solution, Y) for frame, Y in zip(frames, points, strict=True))

    def _levels(self, claim: Claim, level: Any) -> tuple[Any, Any]:
        """The radius ρ and the norm γ that a claim is held to. None leaves the norm out."""
        is_peak = claim.family.is_peak
        if not self.optimal:
            return 1 + level, 1 + level if is_peak and not claim.minimized else None
        if not claim.minimized:
            return 1 - STRICTLY, 1 - STRICTLY if is_peak else None
        return (1.0, level) if is_peak else (level, None)

    def _frames(self, gain: Matrix, points: Sequence[Matrix]) -> tuple[list[_Frame], float]:
        """Well-scaled data, and the unit in which they measure the value."""
        frames = []
        for claim, plants, Y in zip(self.claims, self.plants, points, strict=True):
            root = np.linalg.cholesky(Y.mean(axis=0))
            T = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
            point = T @ Y @ T.T
            moved = [in_states(plant, T, root) for plant in plants]
            frames.append(_Frame(claim, root, moved, (point + point.mT) / 2))
        sizes = [
            max(np.vdot(loop.B, loop.B), np.vdot(loop.C, loop.C), np.linalg.norm(loop.D))
            for frame in frames
            if frame.claim.minimized
            for loop in (close(plant, gain) for plant in frame.plants)
        ]
        unit = float(max(sizes, default=0)) or 1.0
        factor = self.optimal / math.sqrt(unit)
        scaled = [
            frame._replace(plants=[in_units(plant, factor, factor) for plant in frame.plants])
            if frame.claim.minimized
            else frame
            for frame in frames
        ]
        return scaled, unit if self.optimal else 1.0

    def _weights(self, claim: Claim) -> Iterator[Matrix]:
        """Where it is cheap, a degree more brings the coefficients nearer the values (Pólya)."""
        sizes = claim.family.sizes
        weights = product_weights(sizes, self.degree)
        if coefficient_count(sizes, self.degree + 2) <= _MOST_RAISED_BLOCKS:
            weights = raised(weights, sizes, self.degree + 1)
        for each in weights:
            if self.run.clock.expired():
                raise TimeoutError
            yield each

    def _minimize(self, program: Program, level: Expression, tolerance: float) -> Solution:
        return program.minimize(level, self.run.solver, tolerance, self.run.clock.expired)


def coefficient(
    weights: Matrix, loops: Sequence[Closed], P: Any, Y: Any, rho_Y: Any, gamma: Any
) -> Any:
    """One coefficient of the paper's (20) or, without `gamma`, of (17), for a radius ρ."""
    shares = weights.sum(axis=1)
    pairs = [(loop, _mix(row, Y)) for loop, row in zip(loops, weights, strict=True) if row.any()]
    P, AY = _mix(weights.sum(axis=0), P), sum(loop.A @ part for loop, part in pairs)
    if gamma is None:
        return block([[P, AY], [STAR, 2 * rho_Y - P]])
    CY: Any = sum(loop.C @ part for loop, part in pairs)
    B, D = _mix(shares, [loop.B for loop in loops]), _mix(shares, [loop.D for loop in loops])
    outputs, inputs = D.shape
    return block([
        [P,    AY,            B,                      0],
        [STAR, 2 * rho_Y - P, 0,                      CY.T],
        [STAR, STAR,          gamma * np.eye(inputs), D.T],
        [STAR, STAR,          STAR,                   gamma * np.eye(outputs)],
    ])  # fmt: skip


def _mix(shares: Matrix, matrices: Any) -> Any:
    return sum(X * share for share, X in zip(shares.tolist(), matrices, strict=True) if share)
