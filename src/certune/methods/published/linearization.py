"""The linearization method of Cao, Lam and Sun (1998): Algorithm 3 of Grman and Veselý."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.lmi import STAR, block, sym
from certune.methods.published.guaranteed_cost.iteration import IterativeMethod
from certune.methods.published.guaranteed_cost.plants import Plants
from certune.methods.published.guaranteed_cost.step import Iterate, Step, cost_inequality
from certune.numerics.arrays import Matrix
from certune.runtime import Run


@dataclass(frozen=True, kw_only=True)
class Linearization(IterativeMethod):
    """Solve for gain and Lyapunov matrix at once, with ``P B R⁻¹ B' P`` linearized about X.

    Parameters
    ----------
    tolerance, iterations
        The error is ``‖X − P‖``.
    """

    name: ClassVar[str] = "linearization"

    def inequality(self) -> str:
        return "step 2, LMI (27),"

    def guess(self, plants: Plants, gain: Matrix) -> Iterate:
        """X solves the Riccati equation (28), so in the plants' units it is I."""
        return Iterate(gain, (np.eye(plants.order),))

    def analyze(self, step: Step) -> Iterate | None:
        P, relaxation = step.lyapunov()
        for vertex in step.plants.vertices:
            step.negative(cost_inequality(vertex, P, step.at.gain, relaxation))
        return step.result(step.at.gain)

    def advance(self, plants: Plants, at: Iterate, relaxed: bool, run: Run) -> Iterate | None:
        """Step 2, LMI (27)."""
        step, X = Step(plants, at, relaxed, run), at.lyapunov[0]
        F, (P, relaxation) = step.gain(), step.lyapunov()
        for A, B, C, _, Q, N, R, _ in plants.vertices:
            inverse = np.linalg.inv(R)
            BP, BX = B.T @ P + N.T, B.T @ X + N.T
            square = sym(BX.T @ inverse @ BP) - BX.T @ inverse @ BX
            step.negative(block([
                [sym(P @ A) + Q + relaxation - square, STAR],
                [F @ C + inverse @ BP,                 -inverse],
            ]))  # fmt: skip
        return step.result(F)

    def watched(self, iterate: Iterate) -> Matrix:
        return iterate.lyapunov[0]
