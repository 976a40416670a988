"""Take one start through the stages: stabilize, satisfy the requirements, minimize."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from certune.methods.auto.merit import SLACK, Landscape, Merit, Stage
from certune.numerics.arrays import Matrix
from certune.numerics.bfgs import descend
from certune.runtime import Clock

COMFORT = -0.1  # with nothing to minimize, this much room ends the search
_PROGRESS = 2e-5  # less than this over a window of iterations is a stall
_LARGEST_PENALTY = 1e4


@dataclass(frozen=True, eq=False)
class Candidate:
    point: Matrix
    sizes: Matrix  # of the coefficients, for the first steps
    stage: Stage = Stage.STABILIZE
    value: float = math.inf
    inverse_hessian: Matrix | None = None
    penalty: float = 10.0
    softness: float = 0.0
    settled: bool = False
    effort: float = 0.0  # the size of the gains, which decides between comfortable candidates
    evaluations: int = 0
    trail: tuple[float, ...] = ()  # the values of the present stage

    @property
    def rank(self) -> tuple[int, float]:
        comfortable = self.stage == Stage.SATISFY and self.value <= COMFORT
        return -self.stage, COMFORT - 1 / (1 + self.effort) if comfortable else self.value

    def afresh(self, stage: Stage = Stage.STABILIZE) -> Self:
        return replace(
            self, stage=stage, value=math.inf, inverse_hessian=None, settled=False, trail=()
        )


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: candidate.rank)


def advance(task: tuple[Landscape, Candidate, int, Clock]) -> Candidate:
    """Go on for about so many evaluations, or until the candidate has settled."""
    landscape, candidate, budget, clock = task
    budget += candidate.evaluations
    while not candidate.settled and candidate.evaluations < budget:
        restarted, before = candidate.inverse_hessian is None, candidate.value
        candidate, ended = _descend(landscape, candidate, budget, clock)
        if clock.expired():
            break
        barely_stable = candidate.stage == Stage.STABILIZE and candidate.value < -1e-10
        if barely_stable or candidate.value <= _target(landscape, candidate.stage):
            last = candidate.stage == Stage.SATISFY and not landscape.objectives
            candidate = (
                replace(candidate, settled=True)
                if last
                else candidate.afresh(Stage(candidate.stage + 1))
            )
        elif ended:
            stuck = restarted and not before - candidate.value > 5 * _PROGRESS
            candidate = _after_stall(landscape, candidate, stuck)
    if candidate.value == math.inf and not candidate.settled:  # rank it on the stage it has reached
        candidate = _descend(landscape, candidate, 0, clock)[0]
    return replace(candidate, effort=float(np.linalg.norm(candidate.point / landscape.sizes)))


def satisfied(landscape: Landscape, candidate: Candidate, budget: int, clock: Clock) -> Candidate:
    """The first point on the way from the candidate that meets the requirements."""
    budget += candidate.evaluations
    cautious = replace(candidate.afresh(Stage.SATISFY), sizes=1e-3 * candidate.sizes)
    return _descend(landscape, cautious, budget, clock)[0]


def _target(landscape: Landscape, stage: Stage) -> float:
    if stage == Stage.STABILIZE:
        return -0.01 * float(landscape.space.speeds[0]) / landscape.space.speed
    if stage == Stage.SATISFY:
        return 0.0 if landscape.objectives else COMFORT
    return -math.inf


def _descend(
    landscape: Landscape, candidate: Candidate, budget: int, clock: Clock
) -> tuple[Candidate, bool]:
    """One run of BFGS, and whether it ended before the budget did."""
    merit = Merit(landscape, candidate.stage, candidate.penalty, candidate.softness)
    merit.evaluations = candidate.evaluations
    inverse_hessian = candidate.inverse_hessian
    if inverse_hessian is None:
        inverse_hessian = np.diag(candidate.point**2 + candidate.sizes**2)
    target = _target(landscape, candidate.stage)
    recent: deque[float] = deque(maxlen=10 + 2 * len(candidate.point))
    trail, ended, iterate = list(candidate.trail), True, None
    for iterate in descend(merit, candidate.point, inverse_hessian, clock.expired, target):
        trail.append(iterate.value)
        recent.append(iterate.value)
        scale = 1.0 if candidate.stage == Stage.MINIMIZE else 20 * min(abs(iterate.value), 0.05)
        if len(recent) == recent.maxlen and recent[0] - recent[-1] < _PROGRESS * scale:
            break
        if merit.evaluations >= budget:
            ended = False
            break
    if iterate is not None:
        point, value, _, inverse_hessian = iterate
        candidate = replace(candidate, point=point, value=value, inverse_hessian=inverse_hessian)
    return replace(candidate, evaluations=merit.evaluations, trail=tuple(trail)), ended


def _after_stall(landscape: Landscape, candidate: Candidate, stuck: bool) -> Candidate:
    """BFGS often moves on from a kink once it has forgotten its curvature."""
    if (
        candidate.stage == Stage.STABILIZE
        and candidate.softness > 1e-5
        and candidate.value < math.inf
    ):
        return replace(candidate.afresh(), softness=min(candidate.softness, candidate.value) / 5)
    if (
        candidate.stage == Stage.MINIMIZE
        and candidate.penalty < _LARGEST_PENALTY
        and is_short(landscape, candidate)
    ):
        return replace(candidate.afresh(Stage.MINIMIZE), penalty=10 * candidate.penalty)
    return replace(candidate, inverse_hessian=None, settled=stuck)


def is_short(landscape: Landscape, candidate: Candidate) -> bool:
    """Whether the candidate has eaten into the room that its requirements need."""
    if candidate.value == math.inf:
        return False
    gain = landscape.space.gain_at(candidate.point)
    return Merit(landscape, Stage.MINIMIZE).shortfall(gain).value > SLACK / 20
