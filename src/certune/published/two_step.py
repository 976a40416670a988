"""The two-step method of Veselý (2001): Algorithm 2 of Grman and Veselý."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from certune.lmi import STAR, Expression, block, sym, trace
from certune.model.inputs import positive
from certune.numerics.arrays import Matrix, root
from certune.published.toolkit.lq_method import LQMethod
from certune.published.toolkit.lq_problem import LQProblem
from certune.published.toolkit.lq_program import LQIterate, LQProgram
from certune.runtime import Run
from certune.search.base import Proposal, Record

_STEP_1 = (
    "Step 1, LMI (20), has no solution: with one Lyapunov matrix not even state feedback "
    "stabilizes every vertex. Try less uncertainty, or the method 'descriptor-pid' or 'auto'."
)
_STEP_2 = (
    "Step 2, LMI (23), has no solution: no gain suits the Lyapunov matrix of step 1. "
    "Try other weights Q and R, less uncertainty, or the method 'linearization' or 'auto'."
)


@dataclass(frozen=True, kw_only=True)
class TwoStep(LQMethod):
    """Take the Lyapunov matrix of the best state feedback, and find a gain that suits it.

    Parameters
    ----------
    gamma : float
        The paper's γ: ``P⁻¹ > γ I``.
    """

    name: ClassVar[str] = "two-step"
    gamma: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(gamma=positive(self.gamma, "gamma", zero=True))

    def solve(self, problem: LQProblem, run: Run) -> Proposal:
        nothing = LQIterate(problem.gains.zero())
        run.say(f"{self.label}: finding the Lyapunov matrix")
        P = self._lyapunov_matrix(LQProgram(problem, nothing, False, run))
        if P is None:
            return problem.failure(None, self._advice(1, run), [])
        history: list[Record] = [{"value": problem.cost(P)}]
        run.say(f"{self.label}: finding the gain")
        step_2 = self._gain_as_printed if self.printed else self._gain_for_least_multiple
        found = step_2(LQProgram(problem, nothing, False, run), P)
        if found is None or not problem.places_poles(found.gain):
            return problem.failure(None, self._advice(2, run), history)
        proposal = problem.success(found.gain, found.cost, [*history, {"value": found.cost}])
        unused = "" if problem.feedback.start is None else ", so controller.initial is not used"
        return replace(proposal, start=f"none is needed{unused}")

    def _lyapunov_matrix(self, program: LQProgram) -> Matrix | None:
        """Step 1, LMI (20) with ``−Q⁻¹`` for the printed ``−Q``.

        As printed it is a feasibility problem, solved with the widest margin. Otherwise the
        guaranteed cost is minimized.
        """
        problem = program.problem
        identity = np.eye(problem.order)
        S = program.symmetric(problem.order)
        margin = program.scalar() * identity if self.printed else 0 * identity
        for A, B, _, _, Q, N, R, _ in problem.vertices:
            inverse = np.linalg.inv(R)
            drift, factor = A - B @ inverse @ N.T, root(Q - N @ inverse @ N.T)
            program.negative(block([
                [sym(drift @ S) - B @ inverse @ B.T + margin, STAR],
                [factor @ S,                                  -identity],
            ]))  # fmt: skip
        program.positive(S - self.gamma * np.linalg.inv(problem.identity) - margin)
        if isinstance(margin, Expression):
            solution = program.solved(-trace(margin))
        else:
            above = program.symmetric(problem.order)
            program.positive(block([[above, identity], [identity, S]]))
            solution = program.solved(trace(program.cost_weight() @ above))
        if not solution.ok or np.trace(solution[margin]) < 0:
            return None
        # Within the solver's tolerance a singular S can pass, so see that it does stabilize.
        P = np.linalg.inv(np.asarray(solution[S]))
        loops = [
            A - B @ np.linalg.solve(R, B.T @ P + N.T) for A, B, *_, N, R, _ in problem.vertices
        ]
        return P if np.linalg.eigvals(np.array(loops)).real.max() < 0 else None

    def _gain_as_printed(self, program: LQProgram, P: Matrix) -> LQIterate | None:
        """Step 2, LMI (23), in its equivalent form (18)."""
        F = program.gain()
        if (solution := program.most_feasible(P, F)) is None:
            return None
        return LQIterate(np.asarray(solution[F]), cost=program.problem.cost(P))

    def _gain_for_least_multiple(self, program: LQProgram, P: Matrix) -> LQIterate | None:
        """Step 2, for the least multiple of P that has a gain.

        The least P makes G in (23) singular, which leaves only state feedback, but every larger
        multiple solves step 1 too. (23) is (12), and divided by the multiple that is an LMI.
        """
        problem, F, multiple = program.problem, program.gain(), program.scalar()
        for A, B, C, _, Q, N, R, _ in problem.vertices:
            z = root(block([[Q, N], [STAR, R]])) @ block([[np.eye(len(A))], [F @ C]])
            program.negative(block([
                [sym(P @ (A + B @ F @ C)), STAR],
                [z,                        -multiple * np.eye(z.shape[0])],
            ]))  # fmt: skip
        if self.gamma:
            program.negative(multiple * (self.gamma * P) - problem.identity)
        solution = program.solved(multiple)
        if not solution.ok:
            return None
        return LQIterate(np.asarray(solution[F]), cost=solution.objective * problem.cost(P))

    def _advice(self, step: int, run: Run) -> str:
        if run.clock.expired():
            return f"Time ran out in step {step}. Raise the time limit."
        limit = f" The option gamma = {self.gamma:g} may be too large." if self.gamma else ""
        return (_STEP_1, _STEP_2)[step - 1] + limit
