"""Find a Lyapunov matrix that depends on the parameters, by LMIs on a grid, and have it checked."""

import math
from contextlib import suppress
from itertools import product

import numpy as np
from numpy.polynomial import Polynomial

from certune.analysis.proof.pieces import cuts_for, loop_on
from certune.analysis.proof.prove import Bound
from certune.analysis.worst_case.finding import Finding
from certune.equations.controllers import Controller
from certune.equations.loop import pieces_of
from certune.equations.sets import Point
from certune.lmi import STAR, Expression, Program, block, kron, sym
from certune.lmi.expression import as_expression
from certune.model.diagram.loop import Loop
from certune.model.problem import Problem
from certune.numerics.arrays import Matrix
from certune.results.certificate import LyapunovPolynomial, Proof
from certune.runtime import Run
from certune.systems.scaling import diagonal_balance, transformed
from certune.verify.moving.lyapunov import check_lyapunov
from certune.verify.rejection import Rejection, checking

_DEGREES = 0, 1, 2, 4, 6
_MOST_UNKNOWNS, _MOST_POINTS = 1500, 250
_ROOM = 0.01, 0.04  # above the grid's optimum, for what lies between its points
_CAUSE = "The parameters move, so the frozen plants' worst is only a lower bound."


def prove_moving(
    problem: Problem, controller: Controller, loop: Loop, limit: float, worst: Finding, run: Run
) -> Bound:
    """The degree rises while that lowers the bound, until a requirement is met."""
    cuts = cuts_for(loop)
    pieces = [loop_on(problem, loop, controller, each) for each in pieces_of(loop, cuts)]
    best, before = Bound(math.inf, None, worst, cause=_CAUSE), math.inf
    is_gain = loop.goal.measure == "peak"
    for degree in _DEGREES:
        grid = _Grid(loop, degree)
        if run.clock.expired() or (degree and not grid.is_affordable):
            break
        least = grid.least_gain(run) if is_gain else 0.0
        for room in _ROOM if least < min(best.level, limit) or not is_gain else ():
            level = min(least * (1 + room) + 1e-12 * is_gain, limit)
            with suppress(Rejection), checking():
                P = grid.matrix(level, run)
                for piece in pieces:
                    check_lyapunov(piece, level, P)
                loose = is_gain and level > 1.02 * worst.value
                best = Bound(level, Proof((), cuts=cuts, lyapunov=P), worst, loose, cause=_CAUSE)
                break
        if best.proof and (
            limit < math.inf or not best.loose or (degree > 1 and least > 0.98 * before)
        ):
            break
        before = least
    return best


class _Grid:
    """Plants across the set, in balanced states, and the monomials of P in scaled parameters."""

    def __init__(self, loop: Loop, degree: int) -> None:
        uncertain, (lower, upper) = loop.set, loop.set.ends
        self.loop, self.middle, self.half = loop, (lower + upper) / 2, (upper - lower) / 2
        felt = (np.array(loop.degrees) > 0) & (self.half > 0)
        self.rates = np.array([uncertain.moving.get(name, 0.0) for name in uncertain.names])
        smooth = felt & (self.rates < math.inf) & ["[" not in name for name in uncertain.names]
        self.axes = np.flatnonzero(smooth)
        tops = [degree if self.rates[axis] else min(degree, 1) for axis in self.axes]
        self.powers = np.array([*product(*(range(top + 1) for top in tops))], int)
        count = max(min(4 * degree + 13, int(_MOST_POINTS ** (1 / max(felt.sum(), 1)))), 2)
        nodes = -np.cos(np.linspace(0, math.pi, count))
        self.places = np.array([*product(*(nodes if each else [0.0] for each in felt))])
        self.weights = np.vstack([cell.weights(uncertain.models) for cell in uncertain.cells()])
        self.scale = diagonal_balance(loop.at(uncertain.nominal()))
        unknowns = len(self.powers) * loop.order * (loop.order + 1) / 2
        self.is_affordable = bool(len(self.axes)) and unknowns < _MOST_UNKNOWNS and count > degree

    def least_gain(self, run: Run) -> float:
        program = Program()
        level = program.scalar()
        self._require(program, level, 0.0)
        solution = program.minimize(level, run.solver, clock=run.clock)
        return solution.scalar(level) if solution.ok else math.inf

    def matrix(self, level: float, run: Run) -> LyapunovPolynomial:
        """One that is well inside the LMIs, in the loop's own states and parameters."""
        program = Program()
        terms = self._require(program, level, 1.0 * (not level))
        solution = program.minimize(None, run.solver, clock=run.clock)
        if not solution.ok:
            raise Rejection("the grid has no Lyapunov matrix")
        found = np.array([solution[each] for each in terms]) * (level or 1.0)
        found = found.reshape(*(self.powers.max(axis=0, initial=0) + 1), *found.shape[1:])
        for place, axis in enumerate(self.axes):
            scaled, size = Polynomial([-self.middle[axis], 1]) / self.half[axis], found.shape[place]
            table = [np.pad((scaled**k).coef, (0, size - k - 1)) for k in range(size)]
            found = np.moveaxis(np.tensordot(np.transpose(table), found, (1, place)), 0, place)
        found = found.reshape(len(terms), *found.shape[-2:]) * np.outer(self.scale, self.scale)
        names = tuple(self.loop.set.names[axis] for axis in self.axes)
        return LyapunovPolynomial(names, self.powers, (found + found.mT) / 2)

    def _require(
        self, program: Program, level: Expression | float, margin: float
    ) -> list[Expression]:
        order, axes = self.loop.order, self.axes
        terms = [program.symmetric(order) for _ in self.powers]

        def mixed(factors: Matrix) -> Expression:
            pairs = zip(factors.tolist(), terms, strict=True)
            return sum((factor * term for factor, term in pairs if factor), 0.0 * terms[0])

        speeds = self.rates[axes] / self.half[axes]
        lowered = np.maximum(self.powers[None] - np.eye(len(axes), dtype=int)[:, None], 0)
        for place, weights in product(self.places, self.weights):
            system = self.loop.at(Point(weights, self.middle + self.half * place))
            A, B, C, D = (getattr(transformed(system, self.scale), name) for name in "ABCD")
            P = mixed(np.prod(place[axes] ** self.powers, axis=1))
            slopes = self.powers.T * np.prod(place[axes] ** lowered, axis=2)
            program.positive(P - margin * np.eye(order))
            for moved in {
                tuple(each @ slopes)
                for each in map(np.array, product(*zip(speeds, -speeds, strict=True)))
            }:
                rate = sym(P @ A) + mixed(np.array(moved)) + margin * np.eye(order)
                if D.size:
                    w, z = (kron(np.eye(size), as_expression(level)) for size in D.shape[::-1])
                    rate = block([[rate, P @ B, C.T], [STAR, -w, D.T], [STAR, STAR, -z]])
                program.negative(rate)
        return terms
