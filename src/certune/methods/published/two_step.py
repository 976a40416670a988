"""The two-step method of Veselý (2001): Algorithm 2 of Grman and Veselý."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.lmi import STAR, block, sym, trace
from certune.methods.base import Method, Proposal, Record
from certune.methods.published.guaranteed_cost.coverage import common_lyapunov_objection
from certune.methods.published.guaranteed_cost.iteration import BREAKDOWN
from certune.methods.published.guaranteed_cost.plants import Plants
from certune.methods.published.guaranteed_cost.step import Iterate, Step
from certune.model.blocks.ellipsoid import root
from certune.model.inputs import positive
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.runtime import Run

_STEP_1 = (
    "Step 1, LMI (20), has no solution: with one Lyapunov matrix not even state feedback "
    "stabilizes every vertex. Try less uncertainty, or the method 'descriptor-pid' or 'auto'."
)
_STEP_2 = (
    "Step 2, LMI (23), has no solution: no gain suits the Lyapunov matrix of step 1. "
    "Try other weights Q and R, less uncertainty, or the method 'linearization' or 'auto'."
)


@dataclass(frozen=True, kw_only=True)
class TwoStep(Method):
    """Take the Lyapunov matrix of the best state feedback, and find a gain that suits it.

    Parameters
    ----------
    gamma : float
        The paper's γ: ``P⁻¹ > γ I``.
    """

    name: ClassVar[str] = "two-step"
    gamma: float = 0.0

    def __post_init__(self) -> None:
        self._set(gamma=positive(self.gamma, "gamma", zero=True))

    def objection(self, problem: Problem) -> str | None:
        return common_lyapunov_objection(problem)

    def propose(self, problem: Problem, run: Run) -> Proposal:
        try:
            return self._both_steps(Plants.of(problem, run).for_one_lyapunov_matrix(), run)
        except np.linalg.LinAlgError:
            return Proposal(None, BREAKDOWN)

    def _both_steps(self, plants: Plants, run: Run) -> Proposal:
        nothing = Iterate(np.zeros(plants.gain_units.shape))
        run.say("two-step: finding the Lyapunov matrix")
        P = self._lyapunov_matrix(Step(plants, nothing, False, run))
        if P is None:
            return plants.failure(None, self._advice(1, run), [])
        history: list[Record] = [{"value": plants.cost(P)}]
        run.say("two-step: finding the gain")
        found = self._gain(Step(plants, nothing, False, run), P)
        if found is None:
            return plants.failure(None, self._advice(2, run), history)
        return plants.success(found.gain, found.cost, [*history, {"value": found.cost}])

    def _lyapunov_matrix(self, step: Step) -> Matrix | None:
        """Step 1, LMI (20) with ``−Q⁻¹`` for the printed ``−Q``, at the least cost."""
        identity = np.eye(step.plants.order)
        S, above = step.symmetric(len(identity)), step.symmetric(len(identity))
        for A, B, _, _, Q, N, R, _ in step.plants.vertices:
            inverse = np.linalg.inv(R)
            drift, factor = A - B @ inverse @ N.T, root(Q - N @ inverse @ N.T)
            step.negative(block([
                [sym(drift @ S) - B @ inverse @ B.T, STAR],
                [factor @ S,                         -identity],
            ]))  # fmt: skip
        step.positive(block([[above, identity], [identity, S]]))
        if self.gamma:
            step.positive(S - self.gamma * np.linalg.inv(step.plants.identity))
        solution = step.solved(trace(step.cost_weight() @ above))
        if not solution.ok:
            return None
        # Within the solver's tolerance a singular S can pass, so see that it does stabilize.
        P = np.linalg.inv(np.asarray(solution[S]))
        loops = [
            A - B @ np.linalg.solve(R, B.T @ P + N.T) for A, B, *_, N, R, _ in step.plants.vertices
        ]
        return P if np.linalg.eigvals(np.array(loops)).real.max() < 0 else None

    def _gain(self, step: Step, P: Matrix) -> Iterate | None:
        """Step 2, for the least multiple of P that has a gain.

        The least P makes G in (23) singular, which leaves only state feedback, but every larger
        multiple solves step 1 too. (23) is (12), and divided by the multiple that is an LMI.
        """
        F, multiple = step.gain(), step.scalar()
        for A, B, C, _, Q, N, R, _ in step.plants.vertices:
            z = root(block([[Q, N], [STAR, R]])) @ block([[np.eye(len(A))], [F @ C]])
            step.negative(block([
                [sym(P @ (A + B @ F @ C)), STAR],
                [z,                        -multiple * np.eye(z.shape[0])],
            ]))  # fmt: skip
        if self.gamma:
            step.negative(multiple * (self.gamma * P) - step.plants.identity)
        solution = step.solved(multiple)
        if not solution.ok or not step.plants.accepts(np.asarray(solution[F])):
            return None
        return Iterate(np.asarray(solution[F]), cost=solution.objective * step.plants.cost(P))

    def _advice(self, step: int, run: Run) -> str:
        if run.clock.expired():
            return f"Time ran out in step {step}. Raise the time limit."
        limit = f" The option gamma = {self.gamma:g} may be too large." if self.gamma else ""
        return (_STEP_1, _STEP_2)[step - 1] + limit
