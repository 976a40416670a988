"""The published tests that `analyze` and `margin` can be held to, to show how conservative each is.

"quadratic" (one Lyapunov matrix) and "slack" (Peaucelle et al., 2000; Lemma 4 of Rosinová and
Veselý, 2007) are the default proof without splitting. "henrion" fixes one of the two slack
matrices, so what it accepts "slack" accepts too, and supplies the certificate for.
"""

import numpy as np

from certune.errors import InputError
from certune.lmi import STAR, Program, block, sym
from certune.model.diagram.loop import Loop
from certune.numerics.regions import Disk, Wedge
from certune.runtime import Run
from certune.verify.elimination import corners
from certune.verify.inequalities import claims

TESTS = ("auto", "quadratic", "henrion", "slack")


def passes_henrion(loop: Loop, level: float, run: Run) -> bool:
    """Henrion, Arzelier and Peaucelle (2002), with a Lyapunov matrix for each corner."""
    if loop.goal.measure != "poles":
        raise InputError(
            f"test 'henrion' covers stability and poles, not '{loop.goal.name}'. "
            "Use the test 'slack' or 'quadratic'."
        )
    order, identity = loop.order, np.eye(loop.order)
    for cell in loop.set.cells():
        N = corners(loop, cell).mid
        vertices = -np.linalg.solve(N[:, :, loop.free :], N[:, :, :order])[:, :order]
        for region in claims(loop, level):
            if isinstance(region, Disk):
                r11, r12, r22 = region.center**2 - region.radius**2, -region.center, 1.0
            elif isinstance(region, Wedge) and not region.up:
                r11, r12, r22 = -2 * region.edge, region.across, 0.0
            else:
                raise InputError("test 'henrion' takes half-planes and disks. Use 'slack'.")
            program = Program()
            E = program.matrix(order, order)
            for A in vertices:
                P = program.symmetric(order)
                program.positive(P)
                program.positive(
                    block(
                        [
                            [sym(E.T @ A) - r11 * P, STAR],
                            [-E - A - r12 * P, 2 * identity - r22 * P],
                        ]
                    )
                )
            if not program.minimize(None, run.solver, clock=run.clock).ok:
                return False
    return True
