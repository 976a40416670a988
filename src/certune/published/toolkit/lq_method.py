"""The course of an iterative guaranteed-cost method: become feasible, then lower the cost."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from certune.model.inputs import positive, whole
from certune.numerics.arrays import Matrix
from certune.numerics.regions import Wedge
from certune.published.toolkit.coverage import lq_objection
from certune.published.toolkit.feedback import StaticFeedback
from certune.published.toolkit.lq_problem import LQProblem
from certune.published.toolkit.lq_program import LQIterate, LQProgram
from certune.published.toolkit.method import GIVEN_START, PublishedMethod
from certune.runtime import Run
from certune.search.base import Proposal, Record

_OVERFLOW = "The numbers overflowed while the LMIs were set up. Rescale the plant or the weights."
_PATIENCE, _LEAST_FALL = 10, 0.02  # in this many relaxed steps the shift must fall by this share
_COST_SHARE = 0.01  # of the tolerance: a smaller fall in the cost ends the iteration as well


@dataclass(frozen=True, kw_only=True)
class LQMethod(PublishedMethod):
    """A guaranteed-cost method. Unless it says otherwise, it finds one Lyapunov matrix."""

    is_quadratic: ClassVar[bool] = True

    def own_objection(self, feedback: StaticFeedback) -> str | None:
        if feedback.period:
            return "it needs continuous time"
        if feedback.has_ideal_derivative:
            return "it needs a derivative filter above zero (controller.filter)"
        if any(not isinstance(region, Wedge) or region.up for region in feedback.regions()):
            return "of the pole requirements it takes only decay"
        return lq_objection(feedback, blocks=1)

    def design(self, feedback: StaticFeedback, run: Run) -> Proposal:
        try:
            return self.solve(self.prepare(feedback, run), run)
        except np.linalg.LinAlgError:
            return Proposal(None, _OVERFLOW)

    def prepare(self, feedback: StaticFeedback, run: Run) -> LQProblem:
        """The printed steps depend on the units, so they are taken in the user's."""
        return LQProblem.of(feedback, run, rescale=not self.printed).for_one_lyapunov_matrix()

    def solve(self, problem: LQProblem, run: Run) -> Proposal:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class IterativeLQMethod(LQMethod):
    """A method that solves one LMI problem after another, each about the last one's answer.

    Parameters
    ----------
    tolerance : float
        Stop when the paper's error is this small. The improved variant takes it relative to the
        size of the iterate.
    iterations : int
        The most steps of each phase: becoming feasible, and lowering the cost.
    """

    tolerance: float = 1e-3
    iterations: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(tolerance=positive(self.tolerance, "tolerance", below=1))
        self._set(iterations=whole(self.iterations, "iterations", 1))

    def inequality(self) -> str:
        """The paper's name for what must become feasible."""
        raise NotImplementedError

    def own_start(self) -> str | None:
        """What the method starts from if that is not a gain, in words."""
        return None

    def guess(self, problem: LQProblem, gain: Matrix) -> LQIterate:
        """What the first step starts from. It need not meet any inequality."""
        return LQIterate(gain)

    def analyze(self, program: LQProgram) -> LQIterate | None:
        """Solve the method's inequality with the gain held, which makes it an LMI."""
        raise NotImplementedError

    def advance(
        self, problem: LQProblem, last: LQIterate, relaxed: bool, run: Run
    ) -> LQIterate | None:
        """One iteration of the algorithm."""
        raise NotImplementedError

    def watched(self, iterate: LQIterate) -> Matrix:
        """The matrix whose change is the paper's error."""
        return iterate.gain

    def has_converged(self, error: float, fall: float) -> bool:
        """From the paper's error, and the share by which the last step lowered the cost."""
        is_flat = not self.printed and fall <= _COST_SHARE * self.tolerance
        return error <= self.tolerance or is_flat

    def solve(self, problem: LQProblem, run: Run) -> Proposal:
        history: list[Record] = []
        start, iterate = self._first(problem, run)
        if iterate is not None and iterate.shift:
            iterate = self._become_feasible(problem, iterate, history, run)
        if iterate is None or iterate.shift:
            gain = None if iterate is None else iterate.gain
            proposal = problem.failure(gain, self._advice(len(history), run), history)
        else:
            iterate, notes = self._iterate(problem, iterate, history, run)
            proposal = problem.success(iterate.gain, iterate.cost, history, notes)
        return replace(proposal, start=start)

    def _first(self, problem: LQProblem, run: Run) -> tuple[str | None, LQIterate | None]:
        """The start, and the first step from it, which is relaxed if it is infeasible."""
        zero = problem.gains.zero()
        if problem.start is not None:
            is_given = problem.feedback.start is not None
            gains = {GIVEN_START if is_given else "a small random controller": problem.start}
        elif start := self.own_start():
            guess = self.guess(problem, zero)
            first = self.advance(problem, guess, False, run)
            return start, first or self.advance(problem, guess, True, run)
        elif self.printed:
            gains = {"the zero gain": zero}
        else:
            gains = {"the LQR gain, projected": problem.projected_lqr(), "the zero gain": zero}
        for relaxed in (False, True):
            programs = (
                (start, LQProgram(problem, self.guess(problem, gain), relaxed, run))
                for start, gain in gains.items()
            )
            if found := [(start, it) for start, each in programs if (it := self.analyze(each))]:
                return min(found, key=lambda pair: (pair[1].shift, pair[1].cost))
        return next(iter(gains)), None

    def _become_feasible(
        self, problem: LQProblem, iterate: LQIterate, history: list[Record], run: Run
    ) -> LQIterate:
        """The first iterate without a shift, or else the one with the least."""
        best, shifts = iterate, [iterate.shift]
        while len(shifts) <= self.iterations and not run.clock.expired():
            run.say(f"{self.label}: moving the poles into their region, step {len(shifts)}")
            following = self.advance(problem, iterate, True, run)
            if following is None:
                break
            iterate, best = following, min(best, following, key=lambda each: each.shift)
            history.append({"value": None, "shift": iterate.shift})
            if not iterate.shift:  # P has grown on the way, and a smaller one gives longer steps
                return self.analyze(LQProgram(problem, iterate, False, run)) or iterate
            shifts.append(best.shift)
            if len(shifts) > _PATIENCE and best.shift > (1 - _LEAST_FALL) * shifts[-1 - _PATIENCE]:
                break
        return best

    def _iterate(
        self, problem: LQProblem, last: LQIterate, history: list[Record], run: Run
    ) -> tuple[LQIterate, tuple[str, ...]]:
        """The final iterate, and a note if the iteration did not converge."""
        history.append({"value": last.cost})
        for _ in range(self.iterations):
            run.say(f"{self.label}: the guaranteed cost is {last.cost:.6g}")
            following = None if run.clock.expired() else self.advance(problem, last, False, run)
            if following is None:
                cause = "Time ran out" if run.clock.expired() else "An LMI step stalled"
                return last, (f"{cause} before the iteration converged.",)
            fall = 1 - following.cost / last.cost
            if fall <= 0 and not self.printed:
                return last, ()
            error = self._error(self.watched(last), self.watched(following))
            last = following
            history.append({"value": last.cost, "error": error})
            if self.has_converged(error, fall):
                return last, ()
        return last, ("The iteration had not converged. Raise the option iterations to go on.",)

    def _error(self, old: Matrix, new: Matrix) -> float:
        size = 1.0 if self.printed else max(np.linalg.norm(old), np.linalg.norm(new))
        return float(np.linalg.norm(new - old) / (size or 1.0))

    def _advice(self, steps: int, run: Run) -> str:
        if run.clock.expired():
            return f"Time ran out before {self.inequality()} became feasible. Raise the time limit."
        remedy = "Raise iterations, or try" if steps >= self.iterations else "Try"
        return (
            f"No solution of {self.inequality()} was found in {steps} relaxed steps. {remedy} "
            "another controller.initial, other weights, less uncertainty, or the method 'auto'."
        )
