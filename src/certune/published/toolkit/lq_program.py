"""One LMI problem of a guaranteed-cost iteration: its unknowns, objective and relaxation.

The papers name no objective, and their first step can be infeasible. A program here minimizes the
guaranteed cost. A relaxed one instead lets the poles lie `shift` beyond their region, by a term
``−2 shift P``, and lowers that shift as far as it can.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.linalg import eigvalsh

from certune.lmi import STAR, Expression, Program, Solution, block, sym, trace
from certune.numerics.arrays import Matrix
from certune.published.toolkit.lq_problem import LQProblem
from certune.published.toolkit.lq_vertex import LQVertex
from certune.published.toolkit.vertex import Affine
from certune.runtime import Run

_TRUST_REGION = 2.0  # a relaxed step changes P by at most this factor in any direction,
_MEAN_GROWTH = 1.25  # and by this factor on average
_COST_PENALTY = 1e-5  # for a unit of norm, where the cost is near 1
_SHIFT_PENALTY = 0.1  # the share of the shift that doubling a norm must gain
_TOLERANCE = 1e-6
_TIE_BREAK = 1e-6  # keeps P finite in the directions that the initial states leave out


@dataclass(frozen=True, eq=False)
class LQIterate:
    """A gain with its Lyapunov matrices. Its `cost` is guaranteed only where `shift` is 0."""

    gain: Matrix
    lyapunov: tuple[Matrix, ...] = ()
    auxiliary: tuple[Matrix, ...] = ()  # whatever else the method's next step starts from
    shift: float = 0.0
    cost: float = inf


class LQProgram(Program):
    """The program that leads on from the iterate `last`."""

    def __init__(self, problem: LQProblem, last: LQIterate, relaxed: bool, run: Run) -> None:
        super().__init__()
        self.problem, self.last, self._run = problem, last, run
        self._progress = self.scalar() if relaxed else None
        self._lyapunov: list[tuple[Expression, Matrix]] = []  # each with its last value
        self._bounding: list[Expression] = []
        self._penalty: Affine = np.zeros((1, 1))

    def gain(self) -> Expression:
        """Add the gain, with its mask and its limits."""
        return self.problem.gains.variable(self)

    def lyapunov(self, bounds_cost: bool = True) -> tuple[Expression, Affine]:
        """Add a Lyapunov matrix. With it comes the relaxation, to be added wherever Q is."""
        order, known = self.problem.order, self.last.lyapunov
        P = self.symmetric(order)
        last = known[len(self._lyapunov)] if known else self.problem.riccati
        self._lyapunov.append((P, last))
        if bounds_cost:
            self._bounding.append(P)
        if self._progress is None:
            self.positive(P)
            return P, np.zeros(P.shape)
        self.positive(P - last / _TRUST_REGION)
        self.negative(P - last * _TRUST_REGION)
        self.negative(trace(np.linalg.inv(last) @ P) - _MEAN_GROWTH * order)
        return P, self._progress * last - 2 * self.last.shift * P

    def penalize_norm(self, G: Expression, last: float) -> None:
        """Penalize a little the norm of a square matrix that the LMIs leave free to grow."""
        norm, identity = self.scalar(), np.eye(G.shape[0])
        self.positive(block([[norm * identity, STAR], [G, norm * identity]]))
        relaxed = self._progress is not None
        weight = _SHIFT_PENALTY * self.last.shift / last if relaxed else _COST_PENALTY
        self._penalty = self._penalty + weight * norm

    def cost_weight(self) -> Matrix:
        """The guaranteed cost is in proportion to ``trace(weight P)``."""
        problem = self.problem
        starts = problem.initial @ problem.initial.T / (problem.cost(problem.riccati) or 1.0)
        return starts + _TIE_BREAK * np.linalg.inv(problem.riccati)

    def solved(self, objective: Expression) -> Solution:
        return self.minimize(objective, self._run.solver, _TOLERANCE, self._run.clock)

    def next_iterate(self, gain: Affine, auxiliary: Sequence[Affine] = ()) -> LQIterate | None:
        """Solve the program; None if it has no solution."""
        solution = self.solved(self._objective())
        if not solution.ok:
            return None
        iterate = LQIterate(
            np.asarray(solution[gain]),
            tuple(np.asarray(solution[P]) for P, _ in self._lyapunov),
            tuple(np.asarray(solution[matrix]) for matrix in auxiliary),
            self._shift(solution),
            max(self.problem.cost(np.asarray(solution[P])) for P in self._bounding),
        )
        # With a huge P, an infeasible LMI can pass within the solver's relative tolerance.
        return iterate if iterate.shift or self.problem.places_poles(iterate.gain) else None

    def most_feasible(self, P: Affine, F: Affine) -> Solution | None:
        """Solve (18) of Grman and Veselý with the widest margin, which must be above zero."""
        margin = self.scalar()
        for vertex in self.problem.vertices:
            self.negative(cost_inequality(vertex, P, F, margin * np.eye(self.problem.order)))
        solution = self.solved(-margin)
        return solution if solution.ok and solution.objective < 0 else None

    def _objective(self) -> Expression:
        if self._progress is not None:
            enough = 2.5 * _TRUST_REGION * self.last.shift + 1e-6  # takes the shift below 0
            self.negative(self._progress - enough)
            return self._penalty - self._progress
        weight, worst = self.cost_weight(), self.scalar()
        for P in self._bounding:
            self.negative(trace(weight @ P) - worst)
        return worst + self._penalty

    def _shift(self, solution: Solution) -> float:
        """The progress was measured by the last P. This much of it holds for the new one."""
        if self._progress is None:
            return 0.0
        progress = solution.scalar(self._progress)
        ratios = np.array([eigvalsh(solution[P], last) for P, last in self._lyapunov])
        return max(self.last.shift - float((progress / ratios).min()) / 2, 0.0)


def cost_inequality(vertex: LQVertex, P: Affine, F: Affine, extra: Affine) -> Expression:
    """(18) of Grman and Veselý, with `extra` beside Q. Either `P` or `F` is known."""
    A, B, C, _, Q, N, R, _ = vertex
    PA = P @ (A + B @ F @ C)  # type: ignore[operator]
    inequality: Expression = block([
        [sym(PA + N @ F @ C) + Q + extra, STAR],
        [R @ F @ C,                       -R],
    ])  # fmt: skip
    return inequality
