"""The convexified inequality over a whole polytope, and its two convex restrictions.

The paper replaces ``P⁻¹`` by ``G + G' − G'P G``, which is cubic in the parameters, and its test of
that at the vertices is unsound. Here ``Y = G⁻¹`` is interpolated instead of G. A congruence then
leaves ``2Y − P`` and the products ``A Y`` and ``C Y``, and every Bernstein coefficient is required.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, matmul
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg

from certune.lmi import STAR, Expression, Program, Solution, block, trace
from certune.numerics.arrays import Matrix
from certune.published.convexify.bernstein import coefficient_count, product_weights, raised
from certune.published.convexify.constraints import Constraint
from certune.published.toolkit.gains import GainSet
from certune.published.toolkit.vertex import Affine, ClosedLoop, Entry, Vertex
from certune.runtime import Run

Level = TypeVar("Level", Expression, float)

STRICTLY = 1e-6
_MOST_RAISED_BLOCKS = 64


class ConvexifiedIterate(NamedTuple):
    """A gain, and for each constraint the coefficients of Y and P that show `value` for it."""

    gain: Matrix
    value: float
    Y: tuple[Matrix, ...]
    P: tuple[Matrix, ...]


class _Scaled(NamedTuple):
    """One constraint in the states ``root⁻¹ x``, in which the mean of Y is the identity."""

    constraint: Constraint
    root: Matrix
    plants: list[Vertex]
    Y: Matrix

    def restored(self, solution: Solution, coefficients: Sequence[Expression]) -> Matrix:
        return np.asarray(self.root @ [solution[X] for X in coefficients] @ self.root.T)


@dataclass(frozen=True, eq=False)
class Condition:
    """All constraints on one set of plants.

    If `optimal`, the value is the minimized goal's bound. Otherwise it is the share by which the
    loops must be shrunk to meet the requirements, so that below 0 they are met.
    """

    constraints: Sequence[Constraint]
    plants: Sequence[Sequence[Vertex]]
    degree: int
    optimal: bool
    raises_degree: bool
    run: Run

    def solve(self, gain: Matrix, Y: Sequence[Matrix], gains: GainSet) -> ConvexifiedIterate | None:
        """Step 1 of Algorithm 1: the best K and P for a constant Y."""
        scaled, unit = self._scaled(gain, Y)
        program = Program()
        level = program.scalar()
        K = gains.variable_about(program, gain, [plant for each in scaled for plant in each.plants])
        lyapunov = []
        for each in scaled:
            rho, gamma = self._levels(each.constraint, level)
            P = [program.symmetric(len(each.root)) for _ in each.Y]
            lyapunov.append(P)
            loops = [plant.closed(K) for plant in each.plants]
            for weights in self._weights(each.constraint):
                rho_Y = rho * np.tensordot(weights.sum(axis=0), each.Y, axes=1)
                program.positive(coefficient(weights, loops, P, each.Y, rho_Y, gamma))
        solution = self._minimize(program, level, 1e-5 if self.optimal else 1e-4)
        if not solution.ok:
            return None
        found = tuple(
            each.restored(solution, P) / self._levels(each.constraint, solution.objective)[0]
            for each, P in zip(scaled, lyapunov, strict=True)
        )
        return ConvexifiedIterate(
            gains.clip(solution[K]), unit * solution.objective, tuple(Y), found
        )

    def best_Y(self, iterate: ConvexifiedIterate) -> tuple[Matrix, ...] | None:
        """The best Y for a constant K: Theorem 3, which is convex in P and Y together."""
        scaled, unit = self._scaled(iterate.gain, iterate.Y)
        program = Program()
        level = program.scalar()
        relaxed = (iterate.value + 0.1 * abs(iterate.value)) / unit
        unknowns = []
        for each in scaled:
            rho, gamma = self._levels(each.constraint, level)
            rho_now = self._levels(each.constraint, relaxed)[0]
            size, count = len(each.root), len(each.Y)
            P, Y = ([program.symmetric(size) for _ in range(count)] for _ in "PY")
            unknowns.append(Y)
            growth = 1 if gamma is None else 10  # without a norm, nothing else fixes the scale
            program.positive(growth - sum(map(trace, Y)) / (size * count))
            loops = [plant.closed(iterate.gain) for plant in each.plants]
            for weights in self._weights(each.constraint):
                shares = weights.sum(axis=0)
                last = np.tensordot(shares, each.Y, axes=1)
                rho_Y = rho_now * _mix(shares, Y) + (rho - rho_now) * last
                program.positive(coefficient(weights, loops, P, Y, rho_Y, gamma))
        # Stopping short of the optimum leaves the gain room to move in the next step.
        solution = self._minimize(program, level, 1e-3)
        if not solution.ok:
            return None
        return tuple(each.restored(solution, Y) for each, Y in zip(scaled, unknowns, strict=True))

    def _levels(
        self, constraint: Constraint, level: Level
    ) -> tuple[Level | float, Level | float | None]:
        """The radius ρ and the norm γ that a constraint is held to. None leaves the norm out."""
        is_peak = constraint.polytope.is_peak
        if not self.optimal:
            return 1 + level, 1 + level if is_peak and not constraint.minimized else None
        if not constraint.minimized:
            return 1 - STRICTLY, 1 - STRICTLY if is_peak else None
        return (1.0, level) if is_peak else (level, None)

    def _scaled(self, gain: Matrix, Ys: Sequence[Matrix]) -> tuple[list[_Scaled], float]:
        """Well-scaled data, and the unit in which they measure the value."""
        scaled = []
        for constraint, plants, Y in zip(self.constraints, self.plants, Ys, strict=True):
            root = np.linalg.cholesky(Y.mean(axis=0))
            T = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
            moved = T @ Y @ T.T
            plants = [plant.in_states(T, root) for plant in plants]
            scaled.append(_Scaled(constraint, root, plants, (moved + moved.mT) / 2))
        sizes = [
            max(np.vdot(loop.B, loop.B), np.vdot(loop.C, loop.C), np.linalg.norm(loop.D))
            for each in scaled
            if each.constraint.minimized
            for loop in (plant.closed(gain) for plant in each.plants)
        ]
        unit = float(max(sizes, default=0)) or 1.0
        scaled = [
            each._replace(plants=[plant.weighted(self.optimal / unit) for plant in each.plants])
            if each.constraint.minimized
            else each
            for each in scaled
        ]
        return scaled, unit if self.optimal else 1.0

    def _weights(self, constraint: Constraint) -> Iterator[Matrix]:
        """Where it is cheap, a degree more brings the coefficients nearer the values (Pólya)."""
        sizes = constraint.polytope.sizes
        weights = product_weights(sizes, self.degree)
        if self.raises_degree and coefficient_count(sizes, self.degree + 2) <= _MOST_RAISED_BLOCKS:
            weights = raised(weights, sizes, self.degree + 1)
        for coefficient_weights in weights:
            if self.run.clock.expired():
                raise TimeoutError
            yield coefficient_weights

    def _minimize(self, program: Program, level: Expression, tolerance: float) -> Solution:
        return program.minimize(level, self.run.solver, tolerance, self.run.clock)


def coefficient(
    weights: Matrix,
    loops: Sequence[ClosedLoop[Entry]],
    P: Sequence[Affine],
    Y: Sequence[Affine] | Matrix,
    rho_Y: Affine,
    gamma: Expression | float | None,
) -> Affine:
    """One coefficient of the paper's (20) or, without `gamma`, of (17), for a radius ρ.

    Either the loops or Y are known.
    """
    shares = weights.sum(axis=1)
    pairs = [(loop, _mix(row, Y)) for loop, row in zip(loops, weights, strict=True) if row.any()]
    mean_P = _mix(weights.sum(axis=0), P)
    AY = reduce(add, (matmul(loop.A, part) for loop, part in pairs))
    if gamma is None:
        inequality: Affine = block([
            [mean_P, AY],
            [STAR,   2 * rho_Y - mean_P],
        ])  # fmt: skip
    else:
        CY = reduce(add, (matmul(loop.C, part) for loop, part in pairs))
        B, D = _mix(shares, [loop.B for loop in loops]), _mix(shares, [loop.D for loop in loops])
        outputs, inputs = D.shape
        inequality = block([
            [mean_P, AY,                 B,                      0],
            [STAR,   2 * rho_Y - mean_P, 0,                      CY.T],
            [STAR,   STAR,               gamma * np.eye(inputs), D.T],
            [STAR,   STAR,               STAR,                   gamma * np.eye(outputs)],
        ])  # fmt: skip
    return inequality


def _mix(shares: Matrix, matrices: Sequence[Affine] | Matrix) -> Affine:
    pairs = zip(shares.tolist(), matrices, strict=True)
    mixed: Affine = reduce(add, (matrix * share for share, matrix in pairs if share))
    return mixed
