"""What every solver is given and what it returns, and the check of a returned point."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from certune.lmi.expression import Array, Expression, Term, Variable
from certune.runtime.clock import Clock

Status: TypeAlias = Literal["optimal", "feasible", "infeasible", "unbounded", "stalled", "timeout"]

RELATIVE_VIOLATION = 1e-6
ABSOLUTE_VIOLATION = 1e-8


class Outcome(NamedTuple):
    """A solver's own claim."""

    status: Status
    point: Array | None = None
    iterations: int = 0


@dataclass(frozen=True)
class ConicProblem:
    """Minimize ``cost @ x`` while the symmetric part of each constraint is positive semidefinite.

    The constraints are `condensed`, and include their margins. A zero cost asks for any
    strictly feasible point. ``enough`` is a value of ``cost @ x``, or minus infinity.
    """

    cost: Array
    constraints: list[Expression]
    smallest_margin: float
    tolerance: float
    enough: float
    clock: Clock

    def is_finite(self) -> bool:
        arrays = [self.cost]
        for constraint in self.constraints:
            arrays += [constraint.constant, *constraint.stacks.values()]
            arrays += [factor for term in constraint.terms for factor in (term.left, term.right)]
        return all(np.isfinite(array).all() for array in arrays)

    def holds_at(self, point: Array, *, strictly: bool) -> bool:
        """Evaluate the constraints afresh, allowing a little for rounding unless `strictly`."""
        # An allowance as large as a margin would let the margin count for nothing.
        floor = min(ABSOLUTE_VIOLATION, 0.1 * self.smallest_margin)
        for constraint in self.constraints:
            summands = np.array(list(constraint.summands(point)))
            value = summands.sum(axis=0)
            if not strictly:
                # Row by row, so that a state in large units can't excuse one in small units.
                sizes = np.abs(summands.diagonal(axis1=1, axis2=2)).max(axis=0)
                value += np.diag(floor + RELATIVE_VIOLATION * sizes)
            if not is_positive_definite(symmetric_part(value)):
                return False
        return bool(np.isfinite(point).all())


@lru_cache(maxsize=64)
def identity(size: int) -> Array:
    """A read-only identity matrix. Making one takes as long as a small factorization."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def symmetric_part(matrices: Array) -> Array:
    return 0.5 * (matrices + matrices.mT)


def is_positive_definite(matrices: Array) -> bool:
    """Whether all are positive definite, by more than the rounding of the test itself."""
    size = matrices.shape[-1]
    shrunk = matrices * (1.0 - size * 1e-15 * identity(size))
    try:
        return math.isfinite(np.linalg.cholesky(shrunk).sum())
    except np.linalg.LinAlgError:
        return False


def variables_of(expression: Expression) -> list[Variable]:
    return list(dict.fromkeys([*(term.variable for term in expression.terms), *expression.stacks]))


def condensed(expression: Expression) -> Expression:
    """An expression with the same symmetric part, in few terms, none of them transposed.

    The work of forming a Schur complement grows with the square of the number of terms.
    """
    terms = _merge_left_factors(term.T if term.transposed else term for term in expression.terms)
    terms = [term.T for term in _merge_left_factors(term.T for term in terms)]
    stacks = {variable: symmetric_part(stack) for variable, stack in expression.stacks.items()}
    return Expression(symmetric_part(expression.constant), tuple(terms), stacks)


def _merge_left_factors(terms: Iterable[Term]) -> list[Term]:
    """Rewrite ``L X R + a L X S`` as ``L X (R + a S)``."""
    merged: dict[tuple[Variable, bytes], tuple[Term, float]] = {}
    for term in terms:
        pivot = float(term.left.flat[np.abs(term.left).argmax()])
        if pivot == 0:
            continue
        key = term.variable, (term.left / pivot + 0.0).tobytes()  # adding 0.0 turns -0.0 into 0.0
        if key in merged:
            first, first_pivot = merged[key]
            right = first.right + pivot / first_pivot * term.right
            term, pivot = first._replace(right=right), first_pivot
        merged[key] = term, pivot
    return [term for term, _ in merged.values()]
