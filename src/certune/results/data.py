"""What a result holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from certune.equations.controllers import Controller
from certune.equations.digital import Sampled
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.inputs import located
from certune.model.problem import Problem
from certune.results.certificate import Certificate
from certune.results.optimum import Clash, Optimum
from certune.results.sampled import sampled_goal
from certune.results.statement import ExactGoal, ExactProblem, StatedBound, StatedMargin, Statement
from certune.results.witness import Perturbation
from certune.systems.simulation import trajectories

Status = Literal["proved", "unproved", "violated", "not-found", "infeasible"]


@dataclass(frozen=True)
class GoalResult:
    """The true worst case lies between `worst` and `bound`.

    Attributes
    ----------
    goal : str
    bound : float or None
        Holds for every plant in the set. None where there is no proof.
    worst : float or None
        Attained at `at`. None where it is infinite, as for the norm of an unstable loop.
    at : dict
        Parameter values by name; "weights" of the vertices; or the number of a "model".
    frequency : float or None
        For a peak gain, where it is attained; None at infinity.
    perturbation : dict
        For each uncertain block, by name, A, B, C and D of the stable Δ that attains `worst`.
        `Result.worst_delta` gives them as python-control systems.
    pole : complex or None
        With delays or a destabilizing Δ, the rightmost pole.
    pade : int or None
        Where the goal has no exact form with a delay, the order of the Padé filters that `worst`
        and `bound` are for. None where they are for the true loop.
    price : float or None
        For a requirement that binds in a design: the percent that the objective gains for each
        percent that its limit is eased. It is an estimate.
    """

    goal: str
    bound: float | None
    worst: float | None
    at: Mapping[str, Any]
    frequency: float | None = None
    perturbation: Perturbation = field(default_factory=dict)
    pole: complex | None = None
    pade: int | None = None
    price: float | None = None


@dataclass(frozen=True)
class Margin:
    """The factor on the uncertainty at which the requirements are lost lies in this bracket.

    Attributes
    ----------
    proved : float or None
        They hold for the whole set scaled by this factor.
    fails : float or None
        They fail at `at`, in the set scaled by this factor. None if no failure was found.
    vary : tuple of str
        The parameters that were scaled; all of them if empty.
    nested : bool
        Whether the proof covers every smaller factor. Only a margin for listed models
        (``hull = false``) from a file of format 1 does not.
    perturbation, pole
        As for a goal. Each Δ is for the weight as stated, so its norm is up to `fails`.
    sensitivity : dict
        Each element's share in the failure, largest first: with a share of 0.6, a range that is 1%
        wider costs about 0.6% of the margin.
    """

    proved: float | None
    fails: float | None
    at: Mapping[str, Any] | None = None
    vary: tuple[str, ...] = ()
    frequency: float | None = None  # where a peak gain fails
    nested: bool = True
    perturbation: Perturbation = field(default_factory=dict)
    pole: complex | None = None
    sensitivity: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Implementation:
    """Figures for whoever implements the controller. In a diagram, the largest of any tuned block.

    Attributes
    ----------
    high_frequency_gain : float or None
        At infinite frequency, or in discrete time at the Nyquist frequency. None if it is
        infinite, as for an ideal derivative.
    fastest_pole : float
        Of the controller, in rad/s; in discrete time, at most the Nyquist frequency.
    coefficient_error : float or None
        About the largest relative error in each coefficient at which the loop stays stable, up to
        1. It is an estimate on the worst plants found, and no proof. None where there is none.
    """

    high_frequency_gain: float | None
    fastest_pole: float
    coefficient_error: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """The fields of a `certune.Result`, which describes them."""

    status: Status
    message: str
    problem: Problem
    gains: Controller | None = None
    goals: tuple[GoalResult, ...] = ()
    certificate: Certificate = field(default_factory=Certificate)
    method: str = "auto"
    seed: int = 0
    seconds: float = 0.0
    method_bound: float | None = None
    history: tuple[Mapping[str, float | None], ...] = ()
    margin: Margin | None = None
    ellipsoid: Ellipsoid | None = None
    start: str | None = None
    implementation: Implementation | None = None
    conflict: tuple[Clash, ...] = ()
    optimum: Optimum | None = None

    @property
    def proved(self) -> bool:
        """Whether the status is "proved"."""
        return self.status == "proved"

    @property
    def has_every_bound(self) -> bool:
        """Whether each goal has a bound within its limit, so that only the check is left."""
        pairs = zip(self.goals, self.subject.goals, strict=False)
        return all(found.bound is not None and found.bound <= spec.limit for found, spec in pairs)

    @property
    def subject(self) -> Problem:
        """The problem that `goals` are about: for a margin, its requirements on the scaled set."""
        if self.margin is None:
            return self.problem
        margin = self.margin
        return self.problem.requirements().scaled(margin.proved or 0.0, margin.vary, margin.nested)

    def statement(self) -> Statement:
        """What it claims, for the verifier. It must have a controller."""
        assert self.gains is not None
        requirements, margin = _exact(self.problem.requirements()), self.margin
        parts = self.problem.parts if self.problem.exact.is_sampled else ()
        loops = (sampled_goal(self.problem, self.gains, each.goal) for each in parts)
        sampled = tuple(Sampled(each.plant.exact(), *each[1:]) for each in loops)
        return Statement(
            requirements if margin else _exact(self.problem),
            requirements,
            self.gains,
            tuple(StatedBound(row.goal, row.bound, row.pade) for row in self.goals),
            self.certificate,
            trajectories,
            StatedMargin(margin.proved or 0.0, margin.vary, margin.nested) if margin else None,
            self.ellipsoid,
            sampled,
        )


def _exact(problem: Problem) -> ExactProblem:
    goals = []
    for spec in problem.goals:
        with located(spec.label):
            parts = {
                part.label: part.goal.on(problem.diagram)
                for part in problem.parts
                if part.key == spec.key
            }
        goals.append(ExactGoal(spec.key, spec.goal.name, spec.limit, parts))
    return ExactProblem(problem.exact, tuple(goals))
