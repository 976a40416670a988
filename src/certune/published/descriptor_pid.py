"""Guaranteed-cost PID design in descriptor form (Rosinová and Veselý, 2007).

Theorems 5 and 6 are one inequality in ``ξ = (x, δx)``. With ``u = F [C, Cd] ξ`` and the multiplier
``W = [H; G']``, it reads at each vertex::

    [r11 P + Q    r12 P    ]
    [    *        r22 P + S] + v'R v + sym(W ([A, −I] + B F [C, Cd])) < 0

The printed cost (21) leaves the derivative part out: ``v = F C x``. The improved variant has
``v = u``, so that P bounds the `lq` goal. Each pole region has its own inequality, with no cost.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import ClassVar, NamedTuple

import numpy as np

from certune.lmi import STAR, Expression, block, kron, sym
from certune.numerics.arrays import Matrix, root
from certune.numerics.regions import stable
from certune.published.toolkit.coverage import lq_objection
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.lq_method import IterativeLQMethod
from certune.published.toolkit.lq_problem import LQProblem
from certune.published.toolkit.lq_program import LQIterate, LQProgram
from certune.published.toolkit.lq_vertex import LQVertex
from certune.published.toolkit.regions import IMAGINARY_UNIT, QuadraticRegion
from certune.published.toolkit.vertex import Affine
from certune.runtime import Run
from certune.search.base import Proposal

# A region's inequality is homogeneous. It is kept strict by this Q, with P below this size.
_REGION_WEIGHT, _REGION_SIZE = 1e-4, 10.0
_MOST_SHRINKING = 4.0  # of Λ in one step; it can at most double, so it would be slow to recover
_OTHER_COST = (
    "The method's own claim is about the paper's cost (21), which leaves out the derivative part "
    "of u."
)


@dataclass(frozen=True, kw_only=True)
class DescriptorPID(IterativeLQMethod):
    """A Lyapunov matrix for each vertex, and no inverse of ``I − B Fd Cd``.

    Parameters
    ----------
    tolerance, iterations
        The error is the change in the gains. The printed variant also waits for the cost to settle.
    """

    name: ClassVar[str] = "descriptor-pid"
    is_quadratic: ClassVar[bool] = False

    def own_objection(self, feedback: StaticFeedback) -> str | None:
        regions = set(feedback.regions()) - {stable(feedback.period > 0)}
        copies = (len(QuadraticRegion.of(region).identity) for region in regions)
        return lq_objection(feedback, blocks=4 + sum(4 * each**2 for each in copies))

    def inequality(self) -> str:
        return "the inequality of Theorems 5 and 6, (15) and (23),"

    def prepare(self, feedback: StaticFeedback, run: Run) -> LQProblem:
        return LQProblem.of(feedback, run)

    def solve(self, problem: LQProblem, run: Run) -> Proposal:
        proposal = super().solve(problem, run)
        if self.printed and problem.cost_limit and problem.feedback.has_ideal_derivative:
            return replace(proposal, notes=(*proposal.notes, _OTHER_COST))
        return proposal

    def has_converged(self, error: float, fall: float) -> bool:
        """Under the printed cost the gain may rest for a step while the multipliers still gain."""
        return super().has_converged(error, fall) and (not self.printed or fall <= self.tolerance)

    def analyze(self, program: LQProgram) -> LQIterate | None:
        F = program.last.gain
        auxiliary: list[Affine] = []
        for theorem in self._theorems(program.problem):
            W, gain = theorem.multiplier(program), kron(theorem.region.identity, F)
            for known, dynamics, B, C, Cv, N, R in theorem.vertices(program):
                u, v = gain @ C, gain @ Cv
                program.negative(known + sym(W @ (dynamics + B @ u) + N @ v) + v.T @ R @ v)
            auxiliary += [W, np.eye(len(F))]
        return program.next_iterate(F, auxiliary)

    def advance(
        self, problem: LQProblem, last: LQIterate, relaxed: bool, run: Run
    ) -> LQIterate | None:
        """Complete the square in ``W B F`` with a weight Λ, and linearize its concave part by (13).

        That leaves ``ΔW B Λ⁻¹ B' ΔW' + Δu'Λ Δu + Δv'R Δv`` for the changes, as Schur complements.
        Λ is an unknown too, by way of (12), so the steps find their own proportions.
        """
        program = LQProgram(problem, last, relaxed, run)
        F = program.gain()
        auxiliary: list[Affine] = []
        known_about = self._theorems(problem), last.auxiliary[::2], last.auxiliary[1::2]
        for theorem, Wk, last_weight in zip(*known_about, strict=True):
            W, weight = theorem.multiplier(program, Wk), program.symmetric(len(last_weight))
            program.positive(weight - last_weight / _MOST_SHRINKING)
            copies = theorem.region.identity
            L, Lk = kron(copies, weight), kron(copies, last_weight)
            Fk, dF = kron(copies, last.gain), kron(copies, F - last.gain)
            for known, dynamics, B, C, Cv, N, R in theorem.vertices(program):
                uk, du, vk, dv = Fk @ C, dF @ C, Fk @ Cv, dF @ Cv
                held = sym(W @ (dynamics + B @ uk) + N @ vk) + vk.T @ R @ vk
                moved = sym(Wk @ B @ du + (N + vk.T @ R) @ dv)
                program.negative(block([
                    [known + held + moved, STAR, STAR,       STAR],
                    [B.T @ (W - Wk).T,     -L,   0,          0],
                    [Lk @ du,              0,    L - 2 * Lk, 0],
                    [root(R) @ dv,         0,    0,          -np.eye(len(R))],
                ]))  # fmt: skip
            auxiliary += [W, weight]
        return program.next_iterate(F, auxiliary)

    def _theorems(self, problem: LQProblem) -> list["_Theorem"]:
        return [
            _Theorem(QuadraticRegion.of(region), region is problem.stable, not self.printed)
            for region in (problem.stable, *problem.regions)
        ]


class _Terms(NamedTuple):
    """A vertex in terms of ξ: what has neither W nor F in it, and the matrices that they meet."""

    known: Expression
    dynamics: Matrix
    B: Matrix
    C: Matrix  # u = F C ξ
    Cv: Matrix  # v = F Cv ξ
    N: Matrix
    R: Matrix


class _Theorem(NamedTuple):
    """The inequality for one pole region."""

    region: QuadraticRegion
    bounds_cost: bool
    weighs_derivative: bool

    def multiplier(self, program: LQProgram, last: Matrix | None = None) -> Expression:
        """Add W. A large G fits it to one gain so tightly that the next step could not move."""
        order, real = program.problem.order, self.region.identity
        parts = [real] if len(real) == 1 else [real, IMAGINARY_UNIT]
        H, G = (
            reduce(add, (kron(part, program.matrix(order, order)) for part in parts)) for _ in "HG"
        )
        size = 1.0 if last is None else float(np.linalg.norm(last[G.shape[0] :], 2))
        program.penalize_norm(G, size)
        W: Expression = block([[H], [G]])
        return W

    def vertices(self, program: LQProgram) -> list[_Terms]:
        return [self._terms(program, vertex) for vertex in program.problem.vertices]

    def _terms(self, program: LQProgram, vertex: LQVertex) -> _Terms:
        copies = self.region.identity
        P, relaxation = program.lyapunov(self.bounds_cost)
        A, B, C, Cd, Q, N, R, S = (np.asarray(np.kron(copies, matrix)) for matrix in vertex)
        identity = np.eye(len(A))
        if not self.bounds_cost:
            Q, N, R, S = _REGION_WEIGHT * identity, 0 * N, 0 * R, 0 * S
            program.negative(P - _REGION_SIZE * np.eye(program.problem.order))
        known = self.region.form(P) + block([[Q + kron(copies, relaxation), 0], [0, S]])
        measured, weighed = block([[C, Cd]]), block([[C, self.weighs_derivative * Cd]])
        return _Terms(
            known, block([[A, -identity]]), B, measured, weighed, block([[N], [0 * N]]), R
        )
