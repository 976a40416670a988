"""The course of an iterative guaranteed-cost method: become feasible, then lower the cost."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.methods.base import Method, Proposal, Record
from certune.methods.published.guaranteed_cost.coverage import common_lyapunov_objection
from certune.methods.published.guaranteed_cost.plants import Plants
from certune.methods.published.guaranteed_cost.step import Iterate, Step
from certune.model.inputs import positive, whole
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.runtime import Run

BREAKDOWN = "The numbers overflowed while the LMIs were set up. Rescale the plant or the weights."

_PATIENCE, _LEAST_FALL = 10, 0.02  # in this many relaxed steps the shift must fall by this share
_COST_SHARE = 0.01  # of the tolerance: a smaller fall in the cost ends the iteration as well


@dataclass(frozen=True, kw_only=True)
class IterativeMethod(Method):
    """A method that solves one LMI problem after another, each about the last one's answer.

    Parameters
    ----------
    tolerance : float
        Stop when the paper's error, here relative to the iterate's size, is this small.
    iterations : int
        The most steps of each phase: becoming feasible, and lowering the cost.
    """

    tolerance: float = 1e-3
    iterations: int = 200

    needs_gain: ClassVar[bool] = False  # whether its first step starts from a gain

    def __post_init__(self) -> None:
        self._set(tolerance=positive(self.tolerance, "tolerance", below=1))
        self._set(iterations=whole(self.iterations, "iterations", 1))

    def inequality(self) -> str:
        """The paper's name for what must become feasible."""
        raise NotImplementedError

    def plants(self, problem: Problem, run: Run) -> Plants:
        return Plants.of(problem, run).for_one_lyapunov_matrix()

    def objection(self, problem: Problem) -> str | None:
        return common_lyapunov_objection(problem)

    def guess(self, plants: Plants, gain: Matrix) -> Iterate:
        """What the first step starts from. It need not meet any inequality."""
        return Iterate(gain)

    def analyze(self, step: Step) -> Iterate | None:
        """Solve the method's inequality with the gain held, which makes it an LMI."""
        raise NotImplementedError

    def advance(self, plants: Plants, at: Iterate, relaxed: bool, run: Run) -> Iterate | None:
        """One iteration of the published algorithm."""
        raise NotImplementedError

    def watched(self, iterate: Iterate) -> Matrix:
        """The matrix whose change is the paper's error."""
        return iterate.gain

    def propose(self, problem: Problem, run: Run) -> Proposal:
        history: list[Record] = []
        try:
            plants = self.plants(problem, run)
            at = self._first(plants, run)
            if at is not None and at.shift:
                at = self._become_feasible(plants, at, history, run)
            if at is None or at.shift:
                gain = None if at is None else at.gain
                return plants.failure(gain, self._advice(len(history), run), history)
            return self._lower_cost(plants, at, history, run)
        except np.linalg.LinAlgError:
            return Proposal(None, BREAKDOWN, history=tuple(history))

    def _first(self, plants: Plants, run: Run) -> Iterate | None:
        """The paper's first step or, if that is infeasible, its relaxation."""
        zero = np.zeros(plants.gain_units.shape)
        if plants.start is None and not self.needs_gain:
            guess = self.guess(plants, zero)
            return self.advance(plants, guess, False, run) or self.advance(plants, guess, True, run)
        gains = [plants.imitation(), zero] if plants.start is None else [plants.start]
        for relaxed in (False, True):
            steps = (Step(plants, self.guess(plants, gain), relaxed, run) for gain in gains)
            if found := [iterate for iterate in map(self.analyze, steps) if iterate is not None]:
                return min(found, key=lambda iterate: (iterate.shift, iterate.cost))
        return None

    def _become_feasible(
        self, plants: Plants, at: Iterate, history: list[Record], run: Run
    ) -> Iterate:
        """The first iterate without a shift, or else the one with the least."""
        best, shifts = at, [at.shift]
        while len(shifts) <= self.iterations and not run.clock.expired():
            run.say(f"{self.name}: moving the poles into their region, step {len(shifts)}")
            following = self.advance(plants, at, True, run)
            if following is None:
                break
            at, best = following, min(best, following, key=lambda iterate: iterate.shift)
            history.append({"value": None, "shift": at.shift})
            if not at.shift:  # P has grown on the way, and a smaller one gives longer steps
                return self.analyze(Step(plants, at, False, run)) or at
            shifts.append(best.shift)
            if len(shifts) > _PATIENCE and best.shift > (1 - _LEAST_FALL) * shifts[-1 - _PATIENCE]:
                break
        return best

    def _lower_cost(self, plants: Plants, at: Iterate, history: list[Record], run: Run) -> Proposal:
        history.append({"value": at.cost})
        for _ in range(self.iterations):
            run.say(f"{self.name}: the guaranteed cost is {at.cost:.6g}")
            following = None if run.clock.expired() else self.advance(plants, at, False, run)
            if following is None:
                cause = "Time ran out" if run.clock.expired() else "An LMI step stalled"
                note = f"{cause} before the iteration converged."
                return plants.success(at.gain, at.cost, history, note)
            if following.cost >= at.cost:
                return plants.success(at.gain, at.cost, history)
            error = _relative_change(self.watched(at), self.watched(following))
            fall, at = 1 - following.cost / at.cost, following
            history.append({"value": at.cost, "error": error})
            if error <= self.tolerance or fall <= _COST_SHARE * self.tolerance:
                return plants.success(at.gain, at.cost, history)
        note = "The guaranteed cost was still falling. Raise the option iterations to go on."
        return plants.success(at.gain, at.cost, history, note)

    def _advice(self, steps: int, run: Run) -> str:
        if run.clock.expired():
            return f"Time ran out before {self.inequality()} became feasible. Raise the time limit."
        remedy = "Raise iterations, or try" if steps >= self.iterations else "Try"
        return (
            f"No solution of {self.inequality()} was found in {steps} relaxed steps. {remedy} "
            "another controller.initial, other weights, less uncertainty, or the method 'auto'."
        )


def _relative_change(old: Matrix, new: Matrix) -> float:
    return float(np.linalg.norm(new - old) / (max(np.linalg.norm(old), np.linalg.norm(new)) or 1))
