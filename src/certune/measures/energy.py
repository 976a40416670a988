"""The H2 norm, and its square, which is what a quadratic cost comes to. Both are smooth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.measures.base import Evaluation, Measure, Pieces
from certune.measures.peak import across, frequency_grid
from certune.numerics.arrays import Matrix
from certune.systems.loops import ClosedLoops, OpenLoops
from certune.systems.lyapunov import SchurForm

_LOWEST = 0.5  # loops whose value is below this share of the worst give no piece


@dataclass(frozen=True, eq=False)
class Energy(Measure):
    """Continuous time ignores the feedthrough."""

    is_smooth: ClassVar[bool] = True
    squared: bool = False

    def cost(self, loops: OpenLoops) -> float:
        return len(loops.matrix) * (200 + loops.order**2 + 0.005 * loops.order**3)

    def size_of(self, gain: float, speed: float) -> float:
        return gain**2 * speed + 1e-200 if self.squared else gain * math.sqrt(speed)

    def evaluate(
        self, loops: ClosedLoops, ceiling: float = math.inf, suspects: Sequence[float] = ()
    ) -> Evaluation:
        values, solved = np.zeros(len(loops)), []
        for index in range(len(loops) if loops.poles.size else 0):
            loop = loops.rational_system(index)
            B, C, D, schur = loop.B, loop.C, loop.D, SchurForm(loop.A, loop.discrete)
            solved.append((schur, gramian := schur.observability(C.T.dot(C))))
            energy = float(np.vdot(B, gramian.dot(B)) + loop.discrete * np.vdot(D, D))
            values[index] = (energy if self.squared else energy**0.5) if energy >= 0 else math.inf
            if values[index] > ceiling:
                break

        def pieces() -> Pieces:
            high = (values >= _LOWEST * values.max()).nonzero()[0]
            found = [_derivatives(loops, index, *solved[index]) for index in high.tolist()]
            gradients, hessians = map(np.array, zip(*found, strict=True))
            if not self.squared:
                norms = values[high, None] + 1e-300
                gradients /= 2 * norms
                hessians = (hessians / 2 - gradients[..., None] * gradients[:, None]) / norms[
                    :, None
                ]
            return Pieces(
                values[high],
                gradients,
                lambda shares, _: hessians.T.dot(shares),
                lambda: across(loops, frequency_grid(loops).of_loop(int(values.argmax()))),
            )

        return Evaluation(values, pieces)


def _derivatives(
    loops: ClosedLoops, index: int, schur: SchurForm, Y: Matrix
) -> tuple[Matrix, Matrix]:
    """The gradient and Hessian of one loop's squared H2 norm. Y is its observability Gramian."""
    loop, (rows, columns) = loops.rational_system(index, ported=True), loops.entries
    outputs, inputs = loops.opened.sizes
    A, Bw, Bu = loop.A, loop.B[:, :inputs], loop.B[:, inputs:]
    Cz, Cy = loop.C[:outputs], loop.C[outputs:]
    Dzw, Dzu = loop.D[:outputs, :inputs], loop.D[:outputs, inputs:]
    Dyw, Dyu = loop.D[outputs:, :inputs], loop.D[outputs:, inputs:]
    X = schur.controllability(Bw.dot(Bw.T))
    seen, felt = X.dot(Cy.T), Y.dot(Bu)
    push, direct_push = Bu.T.dot(felt), Dzu.T.dot(Dzu)
    sight, direct_sight = Cy.dot(seen), Dyw.dot(Dyw.T)
    poles, modes = loops.poles[index], loops.modes
    if loop.discrete:
        sensed, acted = A.dot(seen) + Bw.dot(Dyw.T), A.T.dot(felt) + Cz.T.dot(Dzu)
        gradient = felt.T.dot(sensed) + Dzu.T.dot(Cz.dot(seen) + Dzw.dot(Dyw.T))
        pairs, kernel = (
            [(push + direct_push, sight + direct_sight)],
            1 / (1 - poles[:, None] * poles),
        )
    else:
        sensed, acted = seen + Bw.dot(Dyw.T), felt + Cz.T.dot(Dzu)
        gradient = felt.T.dot(sensed) + Dzu.T.dot(Cz.dot(seen))
        pairs, kernel = [(direct_push, sight), (push, direct_sight)], -1 / (poles[:, None] + poles)
    hessian = sum(
        u.take(rows, 0).take(rows, 1) * y.take(columns, 0).take(columns, 1) for u, y in pairs
    )
    cross = gradient.take(rows, 0).take(columns, 1) * Dyu.take(columns, 0).take(rows, 1)
    if modes.well_conditioned[index]:  # how each entry changes X, solved in modal coordinates
        left, right = modes.left[index].T, modes.right[index]
        changes = (
            Bu.T.dot(left).take(rows, 0)[:, :, None] * sensed.T.dot(left).take(columns, 0)[:, None]
        )
        effects = (
            acted.T.dot(right).take(rows, 0)[:, :, None] * Cy.dot(right).take(columns, 0)[:, None]
        )
        changes = ((changes + changes.mT) * kernel).reshape(-1, kernel.size)
        cross += effects.reshape(changes.shape).dot(changes.T).real
    return 2 * gradient[rows, columns], 2 * (hessian + cross + cross.T)
