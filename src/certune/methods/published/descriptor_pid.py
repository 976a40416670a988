"""Guaranteed-cost PID design in descriptor form (Rosinová and Veselý, 2007).

Theorems 5 and 6 are one inequality in ``ξ = (x, δx)``. With ``u = F [C, Cd] ξ`` and the multiplier
``W = [H; G']``, it reads at each vertex::

    [r11 P + Q    r12 P    ]
    [    *        r22 P + S] + u'R u + sym(W ([A, −I] + B F [C, Cd])) < 0

The paper's cost (21) leaves the derivative part out of ``u'R u``. Here all of u is weighed, so P
bounds the `lq` goal. Each pole region has such an inequality of its own, without the cost.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import ClassVar, NamedTuple

import numpy as np

from certune.lmi import STAR, Expression, block, kron, sym
from certune.methods.published.guaranteed_cost.coverage import (
    guaranteed_cost_objection,
    pole_regions,
)
from certune.methods.published.guaranteed_cost.iteration import IterativeMethod
from certune.methods.published.guaranteed_cost.plants import Plants
from certune.methods.published.guaranteed_cost.step import Iterate, Step, Unknown
from certune.methods.published.guaranteed_cost.vertices import CostVertex
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Disk, Region
from certune.runtime import Run

# A region's inequality is homogeneous. It is kept strict by this Q, with P below this size.
_REGION_WEIGHT, _REGION_SIZE = 1e-4, 10.0
_MOST_SHRINKING = 4.0  # of Λ in one step; it can at most double, so it would be slow to recover
_TURN = np.array([[0.0, 1.0], [-1.0, 0.0]])  # the imaginary unit


@dataclass(frozen=True, kw_only=True)
class DescriptorPID(IterativeMethod):
    """A Lyapunov matrix for each vertex, and no inverse of ``I − B Fd Cd``.

    Parameters
    ----------
    tolerance, iterations
        The error is the change in the gains.
    """

    name: ClassVar[str] = "descriptor-pid"
    needs_gain: ClassVar[bool] = True

    def objection(self, problem: Problem) -> str | None:
        copies = (len(_Domain.of(region).unit) for region in pole_regions(problem))
        return guaranteed_cost_objection(problem, blocks=4 + sum(4 * each**2 for each in copies))

    def inequality(self) -> str:
        return "the inequality of Theorems 5 and 6, (15) and (23),"

    def plants(self, problem: Problem, run: Run) -> Plants:
        return Plants.of(problem, run)

    def analyze(self, step: Step) -> Iterate | None:
        F = step.at.gain
        anchors: list[Unknown] = []
        for condition in _conditions(step.plants):
            W, gain = condition.multiplier(step), kron(condition.domain.unit, F)
            for known, dynamics, B, C, N, R in condition.vertices(step):
                u = gain @ C
                step.negative(known + sym(W @ (dynamics + B @ u) + N @ u) + u.T @ R @ u)
            anchors += [W, np.eye(len(F))]
        return step.result(F, anchors)

    def advance(self, plants: Plants, at: Iterate, relaxed: bool, run: Run) -> Iterate | None:
        """Complete the square in ``W B F`` with a weight Λ, and linearize its concave part by (13).

        That leaves ``ΔW B Λ⁻¹ B' ΔW' + Δu'(Λ + R) Δu`` for the changes, as two Schur complements.
        Λ is an unknown too, by way of (12), so the steps find their own proportions.
        """
        step = Step(plants, at, relaxed, run)
        F = step.gain()
        anchors: list[Unknown] = []
        last = zip(_conditions(plants), at.anchors[::2], at.anchors[1::2], strict=True)
        for condition, Wk, last_weight in last:
            W, weight = condition.multiplier(step, Wk), step.symmetric(len(last_weight))
            step.positive(weight - last_weight / _MOST_SHRINKING)
            unit = condition.domain.unit
            L, Lk = kron(unit, weight), kron(unit, last_weight)
            for known, dynamics, B, C, N, R in condition.vertices(step):
                uk, du = kron(unit, at.gain) @ C, kron(unit, F - at.gain) @ C
                held = sym(W @ (dynamics + B @ uk) + N @ uk) + uk.T @ R @ uk
                moved = sym((Wk @ B + N + uk.T @ R) @ du)
                step.negative(block([
                    [known + held + moved, STAR, STAR],
                    [B.T @ (W - Wk).T,     -L,   0],
                    [(Lk + R) @ du,        0,    L - 2 * Lk - R],
                ]))  # fmt: skip
            anchors += [W, weight]
        return step.result(F, anchors)


class _Domain(NamedTuple):
    """The r of Definition 1. A complex r12 is a real 2×2 matrix, on two copies of the plant."""

    r11: Matrix
    r12: Matrix
    r22: Matrix

    @classmethod
    def of(cls, region: Region) -> "_Domain":
        """Scaled so that the form is about twice the distance from the region's edge."""
        if isinstance(region, Disk):
            center, radius = region
            entries = center**2 - radius**2, -center, 1.0
            return cls(*(np.array([[entry / radius]]) for entry in entries))
        unit = np.eye(2 if region.up else 1)
        r12 = region.across * unit + (region.up * _TURN if region.up else 0)
        return cls(-2 * region.edge * unit, r12, 0 * unit)

    @property
    def unit(self) -> Matrix:
        return np.eye(len(self.r11))


class _Terms(NamedTuple):
    """A vertex in terms of ξ: what has neither W nor F in it, and the matrices that they meet."""

    known: Expression
    dynamics: Matrix
    B: Matrix
    C: Matrix
    N: Matrix
    R: Matrix


class _Condition(NamedTuple):
    """The theorem for one domain."""

    domain: _Domain
    bounds_cost: bool

    def multiplier(self, step: Step, last: Matrix | None = None) -> Expression:
        """Add W. A large G fits it to one gain so tightly that the next step could not move."""
        order, unit = step.plants.order, self.domain.unit
        parts = [unit] if len(unit) == 1 else [unit, _TURN]
        H, G = (
            reduce(add, (kron(part, step.matrix(order, order)) for part in parts)) for _ in "HG"
        )
        step.discourage(G, 1.0 if last is None else float(np.linalg.norm(last[G.shape[0] :], 2)))
        return block([[H], [G]])  # type: ignore[no-any-return]

    def vertices(self, step: Step) -> list[_Terms]:
        return [self._terms(step, vertex) for vertex in step.plants.vertices]

    def _terms(self, step: Step, vertex: CostVertex) -> _Terms:
        (r11, r12, r22), unit = self.domain, self.domain.unit
        P, relaxation = step.lyapunov(self.bounds_cost)
        A, B, C, Cd, Q, N, R, S = (np.asarray(np.kron(unit, matrix)) for matrix in vertex)
        identity = np.eye(len(A))
        if not self.bounds_cost:
            Q, N, R, S = _REGION_WEIGHT * identity, 0 * N, 0 * R, 0 * S
            step.negative(P - _REGION_SIZE * np.eye(step.plants.order))
        known = block([
            [kron(r11, P) + Q + kron(unit, relaxation), kron(r12, P)],
            [STAR,                                      kron(r22, P) + S],
        ])  # fmt: skip
        dynamics = block([[A, -identity]])
        return _Terms(known, dynamics, B, block([[C, Cd]]), block([[N], [0 * N]]), R)


def _conditions(plants: Plants) -> list[_Condition]:
    others = (_Condition(_Domain.of(region), bounds_cost=False) for region in plants.regions)
    return [_Condition(_Domain.of(plants.stable), bounds_cost=True), *others]
