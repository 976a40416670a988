"""One LMI problem of an iteration: its unknowns, its objective and its relaxation.

The papers name no objective, and their first step can be infeasible. A step here minimizes the
guaranteed cost. A relaxed step instead lets the poles lie `shift` beyond their region, by a term
``−2 shift P``, and lowers that shift as far as it can.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.linalg import eigvalsh

from certune.lmi import STAR, Expression, Program, Solution, block, sym, trace
from certune.methods.published.guaranteed_cost.plants import Plants
from certune.methods.published.guaranteed_cost.vertices import CostVertex
from certune.numerics.arrays import Matrix
from certune.runtime import Run

Unknown = Expression | Matrix

_REACH = 2.0  # a relaxed step changes P by at most this factor in any direction,
_GROWTH = 1.25  # and by this factor on average
_COST_FEE = 1e-5  # for a unit of norm, where the cost is near 1
_SHIFT_FEE = 0.1  # the share of the shift that doubling a norm must gain
_TOLERANCE = 1e-6
_TIE_BREAK = 1e-6  # keeps P finite in the directions that the initial states leave out


@dataclass(frozen=True, eq=False)
class Iterate:
    """A gain with its Lyapunov matrices. Its `cost` is guaranteed only where `shift` is 0."""

    gain: Matrix
    lyapunov: tuple[Matrix, ...] = ()
    anchors: tuple[Matrix, ...] = ()  # what the method's next step is linearized about
    shift: float = 0.0
    cost: float = inf


class Step(Program):
    """The program that leads on from the iterate `at`."""

    def __init__(self, plants: Plants, at: Iterate, relaxed: bool, run: Run) -> None:
        super().__init__()
        self.plants, self.at, self._run = plants, at, run
        self._progress = self.scalar() if relaxed else None
        self._lyapunov: list[tuple[Expression, Matrix]] = []  # each with its last value
        self._bounding: list[Expression] = []
        self._fee: Unknown = np.zeros((1, 1))

    def gain(self) -> Expression:
        """Add the gain, with its mask and its limits."""
        mask, limits = self.plants.polytope.mask, self.plants.gain_limits
        F = self.matrix(len(mask), mask.shape[1], mask)
        for row, column in np.argwhere(mask & np.isfinite(limits)).tolist():
            for sign in (1, -1):
                self.positive(1.0 + sign / float(limits[row, column]) * F[row, column])
        return F

    def lyapunov(self, bounds_cost: bool = True) -> tuple[Expression, Unknown]:
        """Add a Lyapunov matrix. With it comes the relaxation, to be added wherever Q is."""
        order = self.plants.order
        P = self.symmetric(order)
        last = self.at.lyapunov[len(self._lyapunov)] if self.at.lyapunov else np.eye(order)
        self._lyapunov.append((P, last))
        if bounds_cost:
            self._bounding.append(P)
        if self._progress is None:
            self.positive(P)
            return P, np.zeros(P.shape)
        self.positive(P - last / _REACH)
        self.negative(P - last * _REACH)
        self.negative(trace(np.linalg.inv(last) @ P) - _GROWTH * order)
        return P, self._progress * last - 2 * self.at.shift * P

    def discourage(self, G: Expression, last: float) -> None:
        """Charge a little for the norm of a square matrix that the LMIs leave free to grow."""
        norm, identity = self.scalar(), np.eye(G.shape[0])
        self.positive(block([[norm * identity, STAR], [G, norm * identity]]))
        price = _COST_FEE if self._progress is None else _SHIFT_FEE * self.at.shift / last
        self._fee = self._fee + price * norm

    def cost_weight(self) -> Matrix:
        """The guaranteed cost is in proportion to ``trace(weight P)``."""
        identity, initial = np.eye(self.plants.order), self.plants.initial
        return initial @ initial.T / (self.plants.cost(identity) or 1.0) + _TIE_BREAK * identity

    def solved(self, objective: Expression) -> Solution:
        return self.minimize(objective, self._run.solver, _TOLERANCE, stop=self._run.clock.expired)

    def result(self, gain: Unknown, anchors: Sequence[Unknown] = ()) -> Iterate | None:
        """Solve for the next iterate; None if there is none."""
        solution = self.solved(self._objective())
        if not solution.ok:
            return None
        iterate = Iterate(
            np.asarray(solution[gain]),
            tuple(np.asarray(solution[P]) for P, _ in self._lyapunov),
            tuple(np.asarray(solution[anchor]) for anchor in anchors),
            self._shift(solution),
            max(self.plants.cost(np.asarray(solution[P])) for P in self._bounding),
        )
        # With a huge P, an infeasible LMI can pass within the solver's relative tolerance.
        return iterate if iterate.shift or self.plants.accepts(iterate.gain) else None

    def _objective(self) -> Expression:
        if self._progress is not None:
            enough = 2.5 * _REACH * self.at.shift + 1e-6  # takes the shift below 0
            self.negative(self._progress - enough)
            return self._fee - self._progress
        weight, worst = self.cost_weight(), self.scalar()
        for P in self._bounding:
            self.negative(trace(weight @ P) - worst)
        return worst + self._fee

    def _shift(self, solution: Solution) -> float:
        """The progress was measured by the last P. This much of it holds for the new one."""
        if self._progress is None:
            return 0.0
        progress = solution.scalar(self._progress)
        ratios = np.array([eigvalsh(solution[P], last) for P, last in self._lyapunov])
        return max(self.at.shift - float((progress / ratios).min()) / 2, 0.0)


def cost_inequality(vertex: CostVertex, P: Unknown, F: Unknown, extra: Unknown) -> Expression:
    """(18) of Grman and Veselý, with `extra` beside Q. Either `P` or `F` is known."""
    A, B, C, _, Q, N, R, _ = vertex
    product = P @ (A + B @ F @ C)  # type: ignore[operator]
    return block([  # type: ignore[no-any-return]
        [sym(product + N @ F @ C) + Q + extra, STAR],
        [R @ F @ C,                            -R],
    ])  # fmt: skip
