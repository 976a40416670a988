"""The linearization method of Cao, Lam and Sun (1998): Algorithm 3 of Grman and Veselý."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.lmi import STAR, block, sym
from certune.numerics.arrays import Matrix
from certune.published.toolkit.lq_method import IterativeLQMethod
from certune.published.toolkit.lq_problem import LQProblem
from certune.published.toolkit.lq_program import LQIterate, LQProgram, cost_inequality
from certune.runtime import Run


@dataclass(frozen=True, kw_only=True)
class Linearization(IterativeLQMethod):
    """Solve for gain and Lyapunov matrix at once, with ``P B R⁻¹ B' P`` linearized about X.

    Parameters
    ----------
    tolerance, iterations
        The error is ``‖X − P‖``.
    """

    name: ClassVar[str] = "linearization"

    def inequality(self) -> str:
        return "step 2, LMI (27),"

    def own_start(self) -> str:
        return "the Riccati matrix (28)"

    def guess(self, problem: LQProblem, gain: Matrix) -> LQIterate:
        return LQIterate(gain, (problem.riccati,))

    def analyze(self, program: LQProgram) -> LQIterate | None:
        P, relaxation = program.lyapunov()
        for vertex in program.problem.vertices:
            program.negative(cost_inequality(vertex, P, program.last.gain, relaxation))
        return program.next_iterate(program.last.gain)

    def advance(
        self, problem: LQProblem, last: LQIterate, relaxed: bool, run: Run
    ) -> LQIterate | None:
        """Step 2, LMI (27)."""
        program, X = LQProgram(problem, last, relaxed, run), last.lyapunov[0]
        F, (P, relaxation) = program.gain(), program.lyapunov()
        for A, B, C, _, Q, N, R, _ in problem.vertices:
            inverse = np.linalg.inv(R)
            BP, BX = B.T @ P + N.T, B.T @ X + N.T
            square = sym(BX.T @ inverse @ BP) - BX.T @ inverse @ BX
            program.negative(block([
                [sym(P @ A) + Q + relaxation - square, STAR],
                [F @ C + inverse @ BP,                 -inverse],
            ]))  # fmt: skip
        return program.next_iterate(F)

    def watched(self, iterate: LQIterate) -> Matrix:
        return iterate.lyapunov[0]
