"""All that a result claims, as the exact data that the verifier takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from certune.equations.controllers import Controller, ExactEllipsoid
from certune.equations.criterion import Criterion
from certune.equations.diagram import ExactDiagram
from certune.equations.digital import Sampled
from certune.equations.loop import ExactLoop
from certune.numerics.arrays import Matrix
from certune.results.certificate import Certificate

Simulator = Callable[[Matrix, Matrix], tuple[Matrix, Matrix]]
"""Guesses at a step response, which the verifier does not trust: see `simulation.trajectories`."""


class ExactGoal(NamedTuple):
    """A goal in its place in a problem. Its value is the largest of its parts' values."""

    key: str
    name: str
    limit: float
    parts: Mapping[str, Criterion]  # by what a rejection calls each


class ExactProblem(NamedTuple):
    diagram: ExactDiagram
    goals: tuple[ExactGoal, ...]

    @property
    def parts(self) -> list[tuple[ExactGoal, str, Criterion]]:
        """Each goal's parts, in the order of their proofs."""
        return [(goal, *part) for goal in self.goals for part in goal.parts.items()]


class StatedBound(NamedTuple):
    goal: str
    bound: float | None
    pade: int | None  # the order of the filters that it is for, or None for the true loop


class StatedMargin(NamedTuple):
    """The arguments of `ExactDiagram.scaled`."""

    scale: float
    vary: tuple[str, ...]
    nested: bool


@dataclass(frozen=True, eq=False)
class Statement:
    """Under `controller`, each goal of `problem` is below its bound on the whole set.

    With a `margin`, that set is scaled. With an `ellipsoid`, each gain in it meets `requirements`.
    """

    problem: ExactProblem
    requirements: ExactProblem
    controller: Controller
    bounds: tuple[StatedBound, ...]
    certificate: Certificate
    simulate: Simulator
    margin: StatedMargin | None = None
    ellipsoid: ExactEllipsoid | None = None
    sampled: tuple[Sampled[ExactLoop], ...] = ()  # each part's loop, if the controller is sampled

    def scaled(self, problem: ExactProblem) -> ExactProblem:
        """One of its two problems, on the set that the claims are about."""
        if self.margin is None:
            return problem
        return problem._replace(diagram=problem.diagram.scaled(*self.margin))

    @cached_property
    def subject(self) -> ExactProblem:
        """The problem that `bounds` are about."""
        return self.scaled(self.problem)


class Coverage(NamedTuple):
    """What the verifier finds that an accepted statement shows besides."""

    time_varying: bool  # the loop stays stable when the parameters vary in time
    ellipsoid_in_range: bool  # no gain of the ellipsoid breaks `bounds` or `max_gain`
