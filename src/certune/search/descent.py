"""Take one start through the stages: stabilize, satisfy the requirements, minimize.

Newton's method needs few steps where the pieces are smooth. BFGS gets on where they are not, as
where poles meet. So BFGS starts to stabilize, and each takes a turn whenever the other stalls.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from certune.numerics import bfgs, minimax
from certune.numerics.arrays import Matrix
from certune.runtime import Clock
from certune.search.constants import (
    AMPLE_SLACK,
    BARELY_STABLE,
    FIRST_DAMPING,
    FIRST_PENALTY,
    LARGEST_PENALTY,
    PROGRESS,
    SLACK,
    STRAIGHT_QUOTAS,
)
from certune.search.merit import Merit, Stage
from certune.search.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Candidate:
    point: Matrix
    sizes: Matrix  # of the coefficients, for the first steps of BFGS
    stage: Stage = Stage.STABILIZE
    value: float = math.inf
    newton: bool = False  # whose turn it is
    damping: float = FIRST_DAMPING
    inverse_hessian: Matrix | None = None
    stalled_at: float = math.inf  # the value at which the last turn ended
    penalty: float = FIRST_PENALTY
    softness: float = 0.0
    settled: bool = False
    pace: float = math.inf  # what it has gained of late
    gain_size: float = 0.0  # decides between those with ample slack
    quotas: float = 0.0  # of evaluations, used so far
    seconds: float = 0.0  # that those took, by the problem's cost and not by a clock
    history: tuple[float, ...] = ()  # the values of the present stage

    @property
    def rank(self) -> tuple[int, float]:
        ample = self.stage == Stage.SATISFY and self.value <= AMPLE_SLACK
        return -self.stage, AMPLE_SLACK - 1 / (1 + self.gain_size) if ample else self.value

    @property
    def is_stable(self) -> bool:
        return self.stage != Stage.STABILIZE

    @property
    def succeeds(self) -> bool:
        """Whether it meets the requirements on the listed plants."""
        ceiling = {Stage.STABILIZE: -math.inf, Stage.SATISFY: SLACK, Stage.MINIMIZE: math.inf}
        return self.value < ceiling[self.stage]

    def afresh(self, stage: Stage = Stage.STABILIZE) -> Self:
        return replace(
            self,
            stage=stage,
            value=math.inf,
            newton=stage != Stage.STABILIZE,
            damping=FIRST_DAMPING,
            inverse_hessian=None,
            stalled_at=math.inf,
            settled=False,
            history=(),
        )


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    return sorted(candidates, key=lambda candidate: candidate.rank)


def advance(task: tuple[Scenarios, Candidate, float, Clock]) -> Candidate:
    """Go on for about so many quotas of evaluations, or until the candidate has settled."""
    scenarios, candidate, budget, clock = task
    budget, stage, steps = budget + candidate.quotas, candidate.stage, len(candidate.history)
    while not candidate.settled and candidate.quotas < budget:
        candidate, ended = _descend(scenarios, candidate, budget, clock)
        if clock.expired():
            break
        barely_stable = candidate.stage == Stage.STABILIZE and candidate.value < -BARELY_STABLE
        if barely_stable or candidate.value <= _target(scenarios, candidate.stage):
            candidate = _promoted(scenarios, candidate)
        elif ended:
            candidate = _after_stall(scenarios, candidate)
    if candidate.value == math.inf and not candidate.settled:  # rank it on the stage it has reached
        candidate = _descend(scenarios, candidate, 0, clock)[0]
    recent = candidate.history[steps if candidate.stage == stage else 0 :]
    return replace(
        candidate,
        pace=_pace(recent),
        gain_size=float(np.linalg.norm(candidate.point / scenarios.sizes)),
    )


def _pace(values: tuple[float, ...]) -> float:
    """What the later half of these steps gained; less if the last few show that they converge."""
    if len(values) < 4:
        return math.inf
    return min(
        values[len(values) // 2 - 1] - values[-1], 2 * (values[-2 - len(values) // 5] - values[-1])
    )


def resumed(scenarios: Scenarios, candidate: Candidate) -> Candidate:
    """A start that is worth keeping. If it is stable, no step goes to making it more so."""
    candidate = replace(candidate.afresh(), softness=0.0)
    merit = Merit(replace(scenarios, gain_limit=math.inf), Stage.STABILIZE)
    is_stable = merit.value(candidate.point) < -BARELY_STABLE
    return _promoted(scenarios, candidate) if is_stable else candidate


def satisfied(scenarios: Scenarios, candidate: Candidate, budget: float, clock: Clock) -> Candidate:
    """The first point on the way from the candidate that meets the requirements."""
    sizes = 1e-3 * candidate.sizes
    cautious = replace(candidate.afresh(Stage.SATISFY), newton=False, sizes=sizes)
    return _descend(scenarios, cautious, candidate.quotas + budget, clock)[0]


def lacks_slack(scenarios: Scenarios, candidate: Candidate) -> bool:
    """Whether the candidate has eaten into the room that its requirements need."""
    if candidate.value == math.inf:
        return False
    gain = scenarios.space.gain(candidate.point)
    return Merit(scenarios, Stage.MINIMIZE).shortfall(gain) > SLACK / 20


def _target(scenarios: Scenarios, stage: Stage) -> float:
    if stage == Stage.STABILIZE:
        return -0.01 * float(scenarios.space.speeds[0]) / scenarios.space.speed
    if stage == Stage.SATISFY:
        return 0.0 if scenarios.objectives else AMPLE_SLACK
    return scenarios.floor + 1


def _progress(scenarios: Scenarios, candidate: Candidate) -> float:
    """What counts as a gain. A penalty magnifies the error in a requirement's value."""
    is_penalized = candidate.stage == Stage.MINIMIZE and scenarios.constraints
    return PROGRESS * (FIRST_PENALTY / 2 if is_penalized else 1)


def _promoted(scenarios: Scenarios, candidate: Candidate) -> Candidate:
    last = Stage.MINIMIZE if scenarios.objectives else Stage.SATISFY
    if candidate.stage == last:
        return replace(candidate, settled=True)
    required = scenarios.constraints or scenarios.within
    return candidate.afresh(Stage(candidate.stage + 1) if required else last)


def _descend(
    scenarios: Scenarios, candidate: Candidate, budget: float, clock: Clock
) -> tuple[Candidate, bool]:
    """One turn of one method, and whether it ended before the budget did."""
    merit = Merit(
        scenarios, candidate.stage, candidate.penalty, candidate.softness, candidate.newton
    )
    merit.curved = candidate.quotas >= STRAIGHT_QUOTAS and not scenarios.is_smooth
    point, size = candidate.point, min(len(candidate.point), 40)
    target, progress = _target(scenarios, candidate.stage), _progress(scenarios, candidate)
    path: Iterator[minimax.Iterate | bfgs.Iterate]
    if candidate.newton:
        quota, window = 9 + size // 4, 6
        path = minimax.descend(
            merit.with_model, point, candidate.damping, progress / 2, clock.expired
        )
    else:
        quota, window = 40 + 5 * size, 10 + 2 * len(point)
        if candidate.stage != Stage.STABILIZE and scenarios.is_lipschitz:
            quota, window = quota // 3, window // 2
        inverse_hessian = candidate.inverse_hessian
        if inverse_hessian is None:
            inverse_hessian = np.diag(point**2 + candidate.sizes**2)
        path = bfgs.descend(merit.with_gradient, point, inverse_hessian, clock.expired, target)
    history, ended, iterate = list(candidate.history), True, None
    for iterate in path:
        history.append(value := iterate.value)
        scale = 1.0 if candidate.stage == Stage.MINIMIZE else 20 * min(abs(value), 0.05)
        recent = history[len(candidate.history) :][-window:]
        if value <= target or (len(recent) == window and recent[0] - value < progress * scale):
            break
        if candidate.quotas + merit.evaluations / quota >= budget and (
            len(recent) > 1 or not budget
        ):
            ended = False
            break
    cheap = candidate.stage == Stage.STABILIZE and not candidate.newton
    cost = scenarios.stability_cost if cheap else scenarios.cost
    candidate = replace(
        candidate,
        quotas=candidate.quotas + merit.evaluations / quota,
        seconds=candidate.seconds + merit.evaluations * cost / 1e6,
        history=tuple(history),
    )
    if isinstance(iterate, minimax.Iterate):
        candidate = replace(
            candidate, point=iterate.point, value=iterate.value, damping=iterate.damping
        )
        if iterate.converged:
            candidate = replace(candidate, stalled_at=iterate.value)
    elif iterate is not None:
        point, value, _, inverse_hessian = iterate
        candidate = replace(candidate, point=point, value=value, inverse_hessian=inverse_hessian)
    return replace(candidate, point=scenarios.space.clipped(candidate.point)), ended


def _after_stall(scenarios: Scenarios, candidate: Candidate) -> Candidate:
    """A candidate has settled once a whole turn has gained next to nothing."""
    stage, value = candidate.stage, candidate.value
    if stage == Stage.STABILIZE and candidate.softness > 1e-5 and value < math.inf:
        softness = min(candidate.softness, value) / 5 if candidate.softness > 0.01 else 0.0
        return replace(candidate.afresh(), softness=softness, newton=not softness)
    if (
        stage == Stage.MINIMIZE
        and candidate.penalty < LARGEST_PENALTY
        and lacks_slack(scenarios, candidate)
    ):
        return replace(candidate.afresh(stage), penalty=10 * candidate.penalty)
    return replace(
        candidate,
        newton=not candidate.newton,
        damping=FIRST_DAMPING,
        inverse_hessian=None,
        stalled_at=value,
        settled=not candidate.stalled_at - value > 5 * _progress(scenarios, candidate),
    )
