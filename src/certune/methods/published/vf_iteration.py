"""The V-F iteration of El Ghaoui and Balakrishnan (1994): Algorithm 1 of Grman and Veselý."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import ClassVar

import numpy as np
from scipy.linalg import eigvalsh

from certune.lmi import trace
from certune.methods.published.guaranteed_cost.iteration import IterativeMethod
from certune.methods.published.guaranteed_cost.plants import Plants
from certune.methods.published.guaranteed_cost.step import Iterate, Step, cost_inequality
from certune.model.inputs import positive
from certune.numerics.arrays import Matrix
from certune.numerics.lyapunov import SchurForm
from certune.runtime import Run

# The least P leaves (18) no room for another gain, so step 3 gets a P that is larger by a share.
_MOST_ROOM, _LEAST_ROOM = 0.5, 1e-4
_SHIFT_ROOM = 0.2  # while relaxed, the shift is larger by this share too


@dataclass(frozen=True, kw_only=True)
class VFIteration(IterativeMethod):
    """Solve for the Lyapunov matrix and for the gain in turn.

    Parameters
    ----------
    rho : float, optional
        The paper's ρ: a limit on the largest eigenvalue of P.
    tolerance, iterations
        The error is the change in the gain.
    """

    name: ClassVar[str] = "vf-iteration"
    needs_gain: ClassVar[bool] = True
    rho: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rho is not None:
            self._set(rho=positive(self.rho, "rho"))

    def inequality(self) -> str:
        return "step 2, LMI (17)" + (f" with rho = {self.rho:g}," if self.rho else ",")

    def guess(self, plants: Plants, gain: Matrix) -> Iterate:
        size = min(1.0, self.rho * eigvalsh(plants.identity)[0]) if self.rho else 1.0
        return Iterate(gain, (size * np.eye(plants.order),))

    def analyze(self, step: Step) -> Iterate | None:
        """Step 2."""
        P, relaxation = step.lyapunov()
        for vertex in step.plants.vertices:
            step.negative(cost_inequality(vertex, P, step.at.gain, relaxation))
        if self.rho:
            step.negative(P / self.rho - step.plants.identity)
        return step.result(step.at.gain)

    def advance(self, plants: Plants, at: Iterate, relaxed: bool, run: Run) -> Iterate | None:
        """Steps 3 and 2, again with less room for as long as they do not lower the cost."""
        room = at.anchors[0].item() if at.anchors else _MOST_ROOM
        while room >= _LEAST_ROOM and not run.clock.expired():
            gain = _next_gain(Step(plants, at, False, run), room)
            if gain is not None:
                following = self.analyze(Step(plants, replace(at, gain=gain), relaxed, run))
                if following is not None and relaxed:
                    return following
                if following is not None and following.cost < at.cost:
                    # Room biases the gain, at a cost that goes with its square.
                    room = max(_MOST_ROOM * sqrt(1 - following.cost / at.cost), _LEAST_ROOM)
                    return replace(following, anchors=(np.array(room),))
            room /= 4
        return None if relaxed or run.clock.expired() else at


def _next_gain(step: Step, room: float) -> Matrix | None:
    """Step 3. Slack in (18) lowers the cost by about its product with the loop's Gramian."""
    plants, at = step.plants, step.at
    vertices = [vertex.shifted((1 + _SHIFT_ROOM) * at.shift) for vertex in plants.vertices]
    starts = np.eye(plants.order) if at.shift else plants.initial @ plants.initial.T
    loops = (SchurForm(A + B @ at.gain @ C) for A, B, C, *_ in vertices)
    gramian = np.sum([loop.controllability(starts) for loop in loops], axis=0)

    F, slack = step.gain(), step.symmetric(plants.order)
    step.positive(slack)
    for vertex in vertices:
        step.negative(cost_inequality(vertex, (1 + room) * at.lyapunov[0], F, slack))
    solution = step.solved(-trace(gramian / (np.trace(gramian) or 1.0) @ slack))
    return np.asarray(solution[F]) if solution.ok else None
