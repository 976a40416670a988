"""The loop of one goal as a search sees it: a system at each point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from certune.equations.closing import under_controller, under_ellipsoid
from certune.equations.controllers import Controller
from certune.equations.criterion import Measure, PoleRegion
from certune.equations.loop import ExactLoop
from certune.equations.sets import Point
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.goals.goals import Goal
from certune.model.problem import Problem
from certune.numerics.arrays import Mask, Matrix, root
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

    def exact(self) -> ExactLoop:
        """Without its goal, for the verifier."""
        return ExactLoop(**{each.name: getattr(self, each.name) for each in fields(ExactLoop)})

    def at(self, point: Point) -> System:
        """The system at one point, from the free signals to "z" and the channels' inputs.

        Those are "to delay", "to perturbation" and, in an open loop, "measurements".

        For LQ the initial states stand in for "w" and "z" is weighted, so that the cost is a
        squared H2 norm. An ill-posed loop raises `numpy.linalg.LinAlgError`.
        """
        return System(self._matrices([point])[0], self.order, self.discrete)

    def delay_system(self, point: Point) -> DelaySystem:
        """The system at one point, with its delays closed."""
        before = (self.size("z"), self.size("w")) if self.delays else (0, 0)
        return DelaySystem(self.at(point), self._delays([point])[0], before)

    def stack(self, points: Sequence[Point], mask: Mask | None = None, pade: int = 5) -> OpenLoops:
        """The systems at several points. `mask` has the free entries of an open gain."""
        before = self.order + self.size("z"), self.order + self.size("w")
        matrices, delays = self._matrices(points), self._delays(points)
        return OpenLoops.of(matrices, self.order, self.period, delays, before, mask, pade)

    def _matrices(self, points: Sequence[Point]) -> Matrix:
        weights, values = (np.array(each) for each in zip(*points, strict=True))
        factors = weights[:, :, None] * self.monomials_at(values)[:, None]
        N, (reader, feeder, fixed) = np.tensordot(factors, self.coefficients), self._ports
        defined = np.linalg.solve(N[..., self.free :], N[..., : self.free] @ feeder)
        matrices = fixed - reader @ defined
        if not np.isfinite(matrices).all():
            raise np.linalg.LinAlgError("The loop is ill-posed.")
        return np.asarray(matrices)

    def _delays(self, points: Sequence[Point]) -> Matrix:
        named = (dict(zip(self.set.names, each.values.tolist(), strict=True)) for each in points)
        delays = [[delay.at(values) for delay in self.delays] for values in named]
        return np.array(delays, float).reshape(len(points), len(self.delays)).clip(0)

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
