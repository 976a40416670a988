"""The method of Henrion, Arzelier and Peaucelle (2002): Algorithm 4 of Grman and Veselý."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.lmi import STAR, block, sym
from certune.methods.published.guaranteed_cost.iteration import IterativeMethod
from certune.methods.published.guaranteed_cost.plants import Plants
from certune.methods.published.guaranteed_cost.step import Iterate, Step
from certune.methods.published.guaranteed_cost.vertices import CostVertex
from certune.numerics.arrays import Matrix
from certune.runtime import Run


@dataclass(frozen=True, kw_only=True)
class Henrion(IterativeMethod):
    """Part the gain from the Lyapunov matrix by a matrix E, and linearize in E about X.

    Parameters
    ----------
    tolerance, iterations
        The error is ``‖X − E‖``.
    """

    name: ClassVar[str] = "henrion"

    def inequality(self) -> str:
        return "step 2, LMI (35),"

    def guess(self, plants: Plants, gain: Matrix) -> Iterate:
        """For one plant the best E is ``A − P``, and in the plants' units the Riccati P is I."""
        X = CostVertex.mean(plants.vertices).A - np.eye(plants.order)
        return Iterate(gain, anchors=(X,))

    def analyze(self, step: Step) -> Iterate | None:
        """(30), with the gain held."""
        order, F = step.plants.order, step.at.gain
        E, (P, relaxation) = step.matrix(order, order), step.lyapunov()
        for A, B, C, _, Q, N, R, _ in step.plants.vertices:
            Ac, weight = A + B @ F @ C, Q + sym(N @ F @ C) + C.T @ F.T @ R @ F @ C
            step.positive(block([
                [sym(E.T @ Ac) - weight - relaxation, STAR],
                [-(E + Ac + P),                       2 * np.eye(order)],
            ]))  # fmt: skip
        return step.result(F, [E])

    def advance(self, plants: Plants, at: Iterate, relaxed: bool, run: Run) -> Iterate | None:
        """Step 2, LMI (35), with the ``P > 0`` that the paper leaves out."""
        step, X, order = Step(plants, at, relaxed, run), at.anchors[0], plants.order
        F, E, (P, relaxation) = step.gain(), step.matrix(order, order), step.lyapunov()
        for A, B, C, _, Q, N, R, _ in plants.vertices:
            inverse = np.linalg.inv(R)
            BE, BX = B.T @ E - N.T, B.T @ X - N.T
            U = sym(E.T @ A) - Q - relaxation + sym(BX.T @ inverse @ BE) - BX.T @ inverse @ BX
            step.positive(block([
                [U,                        STAR,    STAR],
                [F @ C - inverse @ BE,     inverse, 0],
                [-(A + B @ F @ C + E + P), 0,       2 * np.eye(order)],
            ]))  # fmt: skip
        return step.result(F, [E])

    def watched(self, iterate: Iterate) -> Matrix:
        return iterate.anchors[0]
