"""The method of Henrion, Arzelier and Peaucelle (2002): Algorithm 4 of Grman and Veselý."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.lmi import STAR, block, sym
from certune.numerics.arrays import Matrix
from certune.published.toolkit.lq_method import IterativeLQMethod
from certune.published.toolkit.lq_problem import LQProblem
from certune.published.toolkit.lq_program import LQIterate, LQProgram
from certune.published.toolkit.lq_vertex import LQVertex
from certune.runtime import Run


@dataclass(frozen=True, kw_only=True)
class Henrion(IterativeLQMethod):
    """Separate the gain from the Lyapunov matrix by a matrix E, and linearize in E about X.

    Parameters
    ----------
    tolerance, iterations
        The error is ``‖X − E‖``.
    """

    name: ClassVar[str] = "henrion"

    def inequality(self) -> str:
        return "step 2, LMI (35),"

    def own_start(self) -> str:
        return "X = A" if self.printed else "X = A - P, with the Riccati matrix P"

    def guess(self, problem: LQProblem, gain: Matrix) -> LQIterate:
        """For one plant the best E is ``A − P``."""
        A = LQVertex.mean(problem.vertices).A
        return LQIterate(gain, auxiliary=(A if self.printed else A - problem.riccati,))

    def analyze(self, program: LQProgram) -> LQIterate | None:
        """(30), with the gain held."""
        order, F = program.problem.order, program.last.gain
        E, (P, relaxation) = program.matrix(order, order), program.lyapunov()
        for A, B, C, _, Q, N, R, _ in program.problem.vertices:
            Ac, weight = A + B @ F @ C, Q + sym(N @ F @ C) + C.T @ F.T @ R @ F @ C
            program.positive(block([
                [sym(E.T @ Ac) - weight - relaxation, STAR],
                [-(E + Ac + P),                       2 * np.eye(order)],
            ]))  # fmt: skip
        return program.next_iterate(F, [E])

    def advance(
        self, problem: LQProblem, last: LQIterate, relaxed: bool, run: Run
    ) -> LQIterate | None:
        """Step 2, LMI (35), with the ``P > 0`` that the paper leaves out."""
        program, X, order = LQProgram(problem, last, relaxed, run), last.auxiliary[0], problem.order
        F, E, (P, relaxation) = program.gain(), program.matrix(order, order), program.lyapunov()
        for A, B, C, _, Q, N, R, _ in problem.vertices:
            inverse = np.linalg.inv(R)
            BE, BX = B.T @ E - N.T, B.T @ X - N.T
            U = sym(E.T @ A) - Q - relaxation + sym(BX.T @ inverse @ BE) - BX.T @ inverse @ BX
            program.positive(block([
                [U,                        STAR,    STAR],
                [F @ C - inverse @ BE,     inverse, 0],
                [-(A + B @ F @ C + E + P), 0,       2 * np.eye(order)],
            ]))  # fmt: skip
        return program.next_iterate(F, [E])

    def watched(self, iterate: LQIterate) -> Matrix:
        return iterate.auxiliary[0]
