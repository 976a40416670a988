"""State a problem in linear matrix inequalities, solve it, and read the answer."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from certune.lmi.expression import Array, Expression, Operand, Term, Variable, as_expression
from certune.lmi.problem import ConicProblem, Status, condensed, variables_of
from certune.lmi.solvers import solve
from certune.runtime.clock import Clock

ASYMMETRY = 1e-6
"""Relative asymmetry beyond this is a mistake in the LMI, not rounding."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `Program.minimize`. ``solution[expression]`` is a value at its point.

    Attributes
    ----------
    status : str
        ``"optimal"``; ``"feasible"`` (stopped early, or stalled short of the optimum);
        ``"infeasible"``; ``"unbounded"``; ``"stalled"``; or ``"timeout"``.
    objective : float
        The objective's value, 0 if there is none. Unless `ok`, it and all variables are NaN.
    iterations : int
    solver : str
        The solver that gave this result.
    """

    status: Status
    objective: float
    iterations: int
    solver: str
    _point: Array = field(repr=False)

    @property
    def ok(self) -> bool:
        """Whether there is a point, at which the constraints were evaluated and found to hold."""
        return self.status in ("optimal", "feasible")

    def __getitem__(self, expression: Expression | Array) -> Array:
        return expression.value(self._point) if isinstance(expression, Expression) else expression

    def scalar(self, expression: Operand) -> float:
        """The value of a 1×1 expression."""
        return float(self[as_expression(expression)].item())


class Program:
    """Matrix variables, and the linear matrix inequalities that they must satisfy.

    Examples
    --------
    >>> from certune.lmi import sym, trace
    >>> A = np.array([[-1.0, 0.0], [0.0, -2.0]])
    >>> program = Program()
    >>> P = program.symmetric(2)
    >>> program.negative(sym(P @ A) + np.eye(2))
    >>> round(program.minimize(trace(P)).objective, 4)
    0.75
    """

    def __init__(self) -> None:
        self._variables: set[Variable] = set()
        self._unknowns = 0
        self._constraints: list[Expression] = []
        self._smallest_margin = math.inf
        self._probe = np.empty(0)

    def scalar(self) -> Expression:
        """Add a scalar variable, as a 1×1 expression."""
        variable = self._add_variable(np.ones((1, 1), dtype=bool))
        return Expression(np.zeros((1, 1)), (), {variable: np.ones((1, 1, 1))})

    def matrix(self, rows: int, columns: int, mask: ArrayLike | None = None) -> Expression:
        """Add a matrix variable, whose entries are held at zero where `mask` is False."""
        free = np.ones((rows, columns), dtype=bool) if mask is None else np.asarray(mask, bool)
        if free.shape != (rows, columns):
            raise ValueError(f"the mask has shape {free.shape}, not {(rows, columns)}")
        if not free.any():
            return Expression(np.zeros(free.shape))
        term = Term(np.eye(rows), self._add_variable(free), np.eye(columns))
        return Expression(np.zeros(free.shape), (term,))

    def symmetric(self, size: int) -> Expression:
        """Add a symmetric matrix variable."""
        # As a triangle plus its transpose, it is no special case for any solver.
        triangle = self.matrix(size, size, mask=np.tri(size, dtype=bool))
        return triangle + triangle.T

    def positive(self, expression: Operand, margin: float = 0.0) -> None:
        """Require ``expression ⪰ margin·I``."""
        expression = self._own(expression)
        size = expression.shape[0]
        if expression.shape != (size, size):
            raise ValueError(f"an LMI must be square, not of shape {expression.shape}")
        if size == 0:
            return
        with np.errstate(all="ignore"):
            self._check_symmetry(expression)
            self._constraints.append(condensed(expression - margin * np.eye(size)))
        if margin > 0:
            self._smallest_margin = min(self._smallest_margin, margin)

    def negative(self, expression: Operand, margin: float = 0.0) -> None:
        """Require ``expression ⪯ −margin·I``."""
        self.positive(-expression, margin)

    def minimize(
        self,
        objective: Operand | None = None,
        solver: str = "auto",
        tolerance: float = 1e-7,
        clock: Clock | None = None,
        enough: float | None = None,
    ) -> Solution:
        """Solve the program. Numerical trouble is reported in the status, never raised.

        Parameters
        ----------
        objective : Expression or None
            A 1×1 expression. None asks for any strictly feasible point.
        solver : str
            One of `SOLVERS`, or ``"cvxpy:NAME"`` for a solver that CVXPY has installed.
        tolerance : float
            The relative duality gap at which to stop.
        clock : Clock, optional
            The solve ends when it expires.
        enough : float, optional
            Return as soon as a strictly feasible point has an objective this small.

        Returns
        -------
        Solution
        """
        goal = self._own(0.0 if objective is None else objective)
        if goal.shape != (1, 1):
            raise ValueError(f"the objective must be 1×1, not of shape {goal.shape}")
        cost, offset = np.zeros(self._unknowns), goal.constant.item()
        for variable, stack in goal.expanded().stacks.items():
            cost[variable.span] = stack.ravel()
        problem = ConicProblem(
            cost,
            self._constraints,
            self._smallest_margin,
            tolerance,
            enough=-math.inf if enough is None else enough - offset,
            clock=clock or Clock(),
        )
        name, (status, point, iterations) = solve(problem, solver)
        if point is None:
            return Solution(status, math.nan, iterations, name, np.full_like(cost, math.nan))
        return Solution(status, float(cost @ point + offset), iterations, name, point)

    def _add_variable(self, free: np.typing.NDArray[np.bool_]) -> Variable:
        rows, columns = np.nonzero(free)
        variable = Variable((free.shape[0], free.shape[1]), rows, columns, self._unknowns)
        self._variables.add(variable)
        self._unknowns += variable.count
        return variable

    def _own(self, operand: Operand) -> Expression:
        expression = as_expression(operand)
        if not self._variables.issuperset(variables_of(expression)):
            raise ValueError("the expression has a variable of another Program")
        return expression

    def _check_symmetry(self, expression: Expression) -> None:
        """An affine function that is symmetric at a generic point is symmetric everywhere."""
        if len(self._probe) < self._unknowns:
            self._probe = np.sin(np.arange(1.0, 2 * self._unknowns + 1) ** 2)
        summands = np.array(list(expression.summands(self._probe)))
        value = summands.sum(axis=0)
        if np.abs(value - value.T).max() > ASYMMETRY * np.abs(summands).max():
            raise ValueError("an LMI must be symmetric; is a sym(), a .T or a STAR missing?")
