"""Take one start through the stages: stabilize, satisfy the requirements, minimize."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from certune.methods.auto.merit import SLACK, Merit, SampledProblem, Stage
from certune.numerics.arrays import Matrix
from certune.numerics.bfgs import descend
from certune.runtime import Clock

AMPLE_SLACK = -0.1  # with nothing to minimize, this much room ends the search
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
    gain_size: float = 0.0  # decides between those with ample slack
    evaluations: int = 0
    history: tuple[float, ...] = ()  # the values of the present stage

    @property
    def rank(self) -> tuple[int, float]:
        ample = self.stage == Stage.SATISFY and self.value <= AMPLE_SLACK
        return -self.stage, AMPLE_SLACK - 1 / (1 + self.gain_size) if ample else self.value

    def afresh(self, stage: Stage = Stage.STABILIZE) -> Self:
        return replace(
            self, stage=stage, value=math.inf, inverse_hessian=None, settled=False, history=()
        )


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: candidate.rank)


def advance(task: tuple[SampledProblem, Candidate, int, Clock]) -> Candidate:
    """Go on for about so many evaluations, or until the candidate has settled."""
    sampled, candidate, budget, clock = task
    budget += candidate.evaluations
    while not candidate.settled and candidate.evaluations < budget:
        restarted, before = candidate.inverse_hessian is None, candidate.value
        candidate, ended = _descend(sampled, candidate, budget, clock)
        if clock.expired():
            break
        barely_stable = candidate.stage == Stage.STABILIZE and candidate.value < -1e-10
        if barely_stable or candidate.value <= _target(sampled, candidate.stage):
            last = candidate.stage == Stage.SATISFY and not sampled.objectives
            candidate = (
                replace(candidate, settled=True)
                if last
                else candidate.afresh(Stage(candidate.stage + 1))
            )
        elif ended:
            stuck = restarted and not before - candidate.value > 5 * _PROGRESS
            candidate = _after_stall(sampled, candidate, stuck)
    if candidate.value == math.inf and not candidate.settled:  # rank it on the stage it has reached
        candidate = _descend(sampled, candidate, 0, clock)[0]
    return replace(candidate, gain_size=float(np.linalg.norm(candidate.point / sampled.sizes)))


def satisfied(
    sampled: SampledProblem, candidate: Candidate, budget: int, clock: Clock
) -> Candidate:
    """The first point on the way from the candidate that meets the requirements."""
    budget += candidate.evaluations
    cautious = replace(candidate.afresh(Stage.SATISFY), sizes=1e-3 * candidate.sizes)
    return _descend(sampled, cautious, budget, clock)[0]


def _target(sampled: SampledProblem, stage: Stage) -> float:
    if stage == Stage.STABILIZE:
        return -0.01 * float(sampled.space.speeds[0]) / sampled.space.speed
    if stage == Stage.SATISFY:
        return 0.0 if sampled.objectives else AMPLE_SLACK
    return -math.inf


def _descend(
    sampled: SampledProblem, candidate: Candidate, budget: int, clock: Clock
) -> tuple[Candidate, bool]:
    """One run of BFGS, and whether it ended before the budget did."""
    merit = Merit(sampled, candidate.stage, candidate.penalty, candidate.softness)
    merit.evaluations = candidate.evaluations
    inverse_hessian = candidate.inverse_hessian
    if inverse_hessian is None:
        inverse_hessian = np.diag(candidate.point**2 + candidate.sizes**2)
    target = _target(sampled, candidate.stage)
    recent: deque[float] = deque(maxlen=10 + 2 * len(candidate.point))
    history, ended, iterate = list(candidate.history), True, None
    for iterate in descend(merit, candidate.point, inverse_hessian, clock.expired, target):
        history.append(iterate.value)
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
    return replace(candidate, evaluations=merit.evaluations, history=tuple(history)), ended


def _after_stall(sampled: SampledProblem, candidate: Candidate, stuck: bool) -> Candidate:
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
        and lacks_slack(sampled, candidate)
    ):
        return replace(candidate.afresh(Stage.MINIMIZE), penalty=10 * candidate.penalty)
    return replace(candidate, inverse_hessian=None, settled=stuck)


def lacks_slack(sampled: SampledProblem, candidate: Candidate) -> bool:
    """Whether the candidate has eaten into the room that its requirements need."""
    if candidate.value == math.inf:
        return False
    gain = sampled.space.gain_at(candidate.point)
    return Merit(sampled, Stage.MINIMIZE).shortfall(gain).value > SLACK / 20
