"""The V-F iteration of El Ghaoui and Balakrishnan (1994): Algorithm 1 of Grman and Veselý."""

from dataclasses import dataclass, replace
from math import sqrt
from typing import ClassVar

import numpy as np
from scipy.linalg import eigvalsh

from certune.lmi import trace
from certune.model.inputs import positive
from certune.numerics.arrays import Matrix
from certune.published.toolkit.lq_method import IterativeLQMethod
from certune.published.toolkit.lq_problem import LQProblem
from certune.published.toolkit.lq_program import LQIterate, LQProgram, cost_inequality
from certune.runtime import Run
from certune.systems.lyapunov import SchurForm

# The least P leaves no other gain that meets (18), so step 3 gets a P that is larger by a share.
_MOST_INFLATION, _LEAST_INFLATION = 0.5, 1e-4
_SHIFT_INFLATION = 0.2  # while relaxed, the shift is larger by this share too
_PRINTED_RHO = 10.0  # without rho, the limit on P is this multiple of the first one's norm


@dataclass(frozen=True, kw_only=True)
class VFIteration(IterativeLQMethod):
    """Solve for the Lyapunov matrix and for the gain in turn.

    Parameters
    ----------
    rho : float, optional
        The paper's ρ: a limit on the largest eigenvalue of P.
    tolerance, iterations
        The error is the change in the gain.
    """

    name: ClassVar[str] = "vf-iteration"
    rho: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rho is not None:
            self._set(rho=positive(self.rho, "rho"))

    def inequality(self) -> str:
        return "step 2, LMI (17)" + (f" with rho = {self.rho:g}," if self.rho else ",")

    def guess(self, problem: LQProblem, gain: Matrix) -> LQIterate:
        largest = eigvalsh(problem.riccati, problem.identity)[-1]
        size = min(1.0, self.rho / largest) if self.rho else 1.0
        return LQIterate(gain, (size * problem.riccati,))

    def analyze(self, program: LQProgram) -> LQIterate | None:
        """Step 2."""
        P, relaxation = program.lyapunov()
        for vertex in program.problem.vertices:
            program.negative(cost_inequality(vertex, P, program.last.gain, relaxation))
        if self.rho:
            program.negative(P / self.rho - program.problem.identity)
        return program.next_iterate(program.last.gain)

    def advance(
        self, problem: LQProblem, last: LQIterate, relaxed: bool, run: Run
    ) -> LQIterate | None:
        """Steps 3 and 2, again with less inflation for as long as they do not lower the cost."""
        if self.printed and not relaxed:
            return self._advance_as_printed(problem, last, run)
        inflation = last.auxiliary[0].item() if last.auxiliary else _MOST_INFLATION
        while inflation >= _LEAST_INFLATION and not run.clock.expired():
            gain = _next_gain(LQProgram(problem, last, False, run), inflation)
            if gain is not None:
                following = self.analyze(LQProgram(problem, replace(last, gain=gain), relaxed, run))
                if following is not None and relaxed:
                    return following
                if following is not None and following.cost < last.cost:
                    # Inflation biases the gain, at a cost that goes with its square.
                    inflation = max(
                        _MOST_INFLATION * sqrt(1 - following.cost / last.cost), _LEAST_INFLATION
                    )
                    return replace(following, auxiliary=(np.array(inflation),))
            inflation /= 4
        return None if relaxed or run.clock.expired() else last

    def _advance_as_printed(
        self, problem: LQProblem, last: LQIterate, run: Run
    ) -> LQIterate | None:
        """Steps 2 and 3 as feasibility problems, each solved with the widest margin."""
        first_norm = float(np.linalg.norm(last.lyapunov[0], 2))
        rho = last.auxiliary[0].item() if last.auxiliary else self.rho or _PRINTED_RHO * first_norm
        program = LQProgram(problem, last, False, run)
        P = program.symmetric(problem.order)
        program.positive(P)
        program.negative(P / rho - problem.identity)
        if (solution := program.most_feasible(P, last.gain)) is None:
            return None
        lyapunov = np.asarray(solution[P], float)

        program = LQProgram(problem, last, False, run)
        F = program.gain()
        if (solution := program.most_feasible(lyapunov, F)) is None:
            return None
        gain = np.asarray(solution[F], float)
        return LQIterate(gain, (lyapunov,), (np.array(rho),), cost=problem.cost(lyapunov))


def _next_gain(program: LQProgram, inflation: float) -> Matrix | None:
    """Step 3. Slack in (18) lowers the cost by about its product with the loop's Gramian."""
    problem, last = program.problem, program.last
    vertices = [vertex.shifted((1 + _SHIFT_INFLATION) * last.shift) for vertex in problem.vertices]
    starts = np.eye(problem.order) if last.shift else problem.initial @ problem.initial.T
    loops = (SchurForm(A + B @ last.gain @ C) for A, B, C, *_ in vertices)
    gramian = np.sum([loop.controllability(starts) for loop in loops], axis=0)

    F, slack = program.gain(), program.symmetric(problem.order)
    program.positive(slack)
    for vertex in vertices:
        program.negative(cost_inequality(vertex, (1 + inflation) * last.lyapunov[0], F, slack))
    solution = program.solved(-trace(gramian / (np.trace(gramian) or 1.0) @ slack))
    return np.asarray(solution[F]) if solution.ok else None
