"""The loop of one goal as a search sees it: a system at each point, and its gradient."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from certune.equations.closing import under_controller, under_ellipsoid
from certune.equations.controllers import Controller
from certune.equations.criterion import Measure, PoleRegion
from certune.equations.loop import ExactLoop
from certune.equations.sets import Point
from certune.model.blocks.ellipsoid import Ellipsoid, root
from certune.model.goals.goals import Goal
from certune.model.problem import Problem
from certune.numerics.arrays import Mask, Matrix
from certune.systems.delays import DelaySystem
from certune.systems.loops import OpenLoops
from certune.systems.system import System


@dataclass(frozen=True, eq=False, kw_only=True)
class Loop(ExactLoop):
    """The equations with their goal, to be evaluated in floating point."""

    goal: Goal
    measure: Measure = field(init=False)
    region: PoleRegion = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "measure", self.goal.measure)
        object.__setattr__(self, "region", self.goal.region)

    @classmethod
    def of(cls, exact: ExactLoop, goal: Goal) -> Self:
        given = (each.name for each in fields(cls) if each.init and each.name != "goal")
        return cls(goal=goal, **{name: getattr(exact, name) for name in given})

    def at(self, point: Point) -> System:
        """The system at one point, from the free signals to "z" and the channels' inputs.

        Those are "to delay", "to perturbation" and, in an open loop, "measurements".

        For LQ the initial states stand in for "w" and "z" is weighted, so that the cost is a
        squared H2 norm. An ill-posed loop raises `numpy.linalg.LinAlgError`.
        """
        return self.linearized(point)[0]

    def delay_system(self, point: Point) -> DelaySystem:
        """The system at one point, with its delays closed."""
        named = dict(zip(self.set.names, map(Fraction, point.values.tolist()), strict=True))
        delays = [
            delay.numerator(named) / prod(factor(named) for factor in delay.denominator.elements())
            for delay in self.delays
        ]
        before = (self.size("z"), self.size("w")) if delays else (0, 0)
        return DelaySystem(self.at(point), np.array(delays, dtype=float), before)

    def stack(self, points: Sequence[Point], mask: Mask | None = None, pade: int = 5) -> OpenLoops:
        """The systems at several points. `mask` has the free entries of an open gain."""
        return OpenLoops.of([self.delay_system(point) for point in points], self.period, mask, pade)

    def with_blocks_scaled(self, shares: Mapping[str, float]) -> "Loop":
        """The loop with the named uncertain blocks scaled. It is for searches: it is not exact."""
        if not self.uncertain_blocks:
            return self
        columns = np.ones(self.coefficients.shape[3])
        columns[self.signals["perturbation"]] = [
            shares.get(name, 1)
            for name, outputs, _ in self.uncertain_blocks
            for _ in range(outputs)
        ]
        factors = {
            name: self.factors.get(name, 1) * shares.get(name, 1)
            for name, _, _ in self.uncertain_blocks
        }
        return replace(self, coefficients=self.coefficients * columns, factors=factors)

    def linearized(self, point: Point) -> tuple[System, Callable[[Matrix], Point]]:
        """The system, and the map from a gradient in its matrix to a gradient in the point."""
        N = self.equations_at(point)
        inverse = np.linalg.inv(N[:, self.free :])
        signals = np.vstack([np.eye(self.free), -inverse @ N[:, : self.free]])
        reader, feeder, fixed = self._ports
        matrix = reader @ signals[self.free :] @ feeder + fixed
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("The loop is ill-posed.")

        def pull_back(gradient: Matrix) -> Point:
            in_equations = -(reader @ inverse).T @ gradient @ (signals @ feeder).T
            in_factors = np.tensordot(self.coefficients, in_equations)
            lowered = np.maximum(self.powers[:, None] - np.eye(len(point.values), dtype=int), 0)
            slopes = self.powers * np.prod(point.values**lowered, axis=2)
            monomials = np.prod(point.values**self.powers, axis=1)
            return Point(in_factors @ monomials, point.weights @ in_factors @ slopes)

        return System(matrix, self.order, self.discrete), pull_back

    @cached_property
    def _ports(self) -> tuple[Matrix, Matrix, Matrix]:
        """The system is ``reader @ defined signals @ feeder + fixed``."""
        defined = np.eye(self.coefficients.shape[3])[:, self.free :]
        outputs = defined[self.signals["z"]]
        rows = [
            defined[self.free : self.free + self.order],
            outputs if self.cost is None else root(self.cost) @ outputs,
        ]
        channels = ("to delay", "to perturbation", "measurements")
        rows += [defined[self.signals[name]] for name in channels if name in self.signals]
        reader, feeder = np.vstack(rows), np.eye(self.free)
        starts = np.zeros((self.order, 0)) if self.initial is None else self.initial
        feeder = np.insert(feeder, [self.order] * starts.shape[1], 0, axis=1)
        fixed = np.zeros((len(reader), feeder.shape[1]))
        fixed[: self.order, self.order : self.order + starts.shape[1]] = starts
        return reader, feeder, fixed

    def filter_poles(self, point: Point) -> np.ndarray:
        """The poles that fast filters add at one point, each times their time constant."""
        pick = np.eye(self.coefficients.shape[2])[:, list(self.derivatives)]
        R = -pick.T @ np.linalg.solve(self.equations_at(point)[:, self.free :], pick)
        return np.asarray(-1 / np.linalg.eigvals(R))


def closed_loop(
    problem: Problem,
    goal: Goal,
    controller: Controller,
    enclosed: bool = False,
    pade: bool | int | None = None,
) -> Loop:
    """The loop under a controller. `under_controller` explains the options."""
    criterion = goal.on(problem.diagram)
    return Loop.of(under_controller(problem.exact, criterion, controller, enclosed, pade), goal)


def ellipsoid_loop(problem: Problem, goal: Goal, ellipsoid: Ellipsoid) -> Loop:
    """The loop under any gain of an ellipsoid."""
    return Loop.of(under_ellipsoid(problem.exact, goal.on(problem.diagram), ellipsoid), goal)
