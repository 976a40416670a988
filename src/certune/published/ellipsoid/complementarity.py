"""Find an ellipsoid by cone complementarity, as in the paper's section 6.

The unknown X̂ is held above ``Y Z⁻¹Y'`` and driven down to it. The gap between them is concave.
Linearized at the last centre, in coordinates about that centre, it is just the trace of X̂.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from certune.lmi import STAR, block, trace
from certune.numerics.arrays import Matrix
from certune.published.ellipsoid.requirements import Requirements
from certune.published.ellipsoid.separator import Centering, Separator
from certune.runtime import Run

_LEAST = 1e-3  # for Z and R, beside P ≥ 1
_FIRST_WEIGHT = 1e-3
_PATIENCE, _PROGRESS = 8, 0.85  # a start is given up unless 8 steps cut the gap by 15%
_STAGES = (0.0, 0.5, 1.0)


class ComplementarityStep(NamedTuple):
    """One iteration. `found` is set once the ellipsoid is not empty and holds the errors."""

    gap: float
    center: Matrix
    found: Centering | None = None


def improved_steps(
    requirements: Requirements, gain: Matrix, run: Run
) -> Iterator[ComplementarityStep]:
    """The steps from one start, which end with an ellipsoid or when progress does.

    The tolerance comes in stages: on an unstable loop, a relative one pulls the gain to zero.
    """
    for share in _STAGES if requirements.has_tolerance else (1.0,):
        stage = replace(
            requirements,
            relative=share * requirements.relative,
            absolute=share * requirements.absolute,
        )
        step = None
        for step in _iterate(stage, gain, run):
            yield step if share == 1 else step._replace(found=None)
        if step is None or step.found is None:
            return
        gain = step.center


def printed_steps(
    requirements: Requirements, gain: Matrix, run: Run
) -> Iterator[ComplementarityStep]:
    """Plain cone complementarity: each step is linearized at the last centre, until (21) holds.

    It begins by minimizing the trace of the whole matrix in (29).
    """
    weight, gaps = 1.0, [np.inf] * _PATIENCE
    while solved := linearized_step(requirements, gain, weight, run, printed=True):
        yield (step := solved[0])
        gaps.append(step.gap)
        if step.found or _has_stalled(gaps):
            return
        weight, gain = _FIRST_WEIGHT, step.center


def _has_stalled(gaps: list[float]) -> bool:
    return min(gaps[-_PATIENCE:]) > _PROGRESS * gaps[-1 - _PATIENCE]


def _iterate(requirements: Requirements, start: Matrix, run: Run) -> Iterator[ComplementarityStep]:
    weight, aim, previous, streak = _FIRST_WEIGHT, start, start, 0
    gaps = [np.inf] * _PATIENCE
    while solved := linearized_step(requirements, aim, weight, run):
        step, penalty = solved
        yield step
        if step.found or _has_stalled([*gaps, step.gap]):
            return
        if step.gap > 0.97 * gaps[-1] and penalty > step.gap:
            weight /= 10
        # Any gain is a valid point to linearize at, so momentum is safe, and it saves many steps.
        streak = streak + 1 if step.gap < gaps[-1] else 0
        aim, previous = step.center + streak / (streak + 2) * (step.center - previous), step.center
        gaps.append(step.gap)


def linearized_step(
    requirements: Requirements, gain: Matrix, weight: float, run: Run, printed: bool = False
) -> tuple[ComplementarityStep, float] | None:
    """Solve (28) and (29) about a gain. Also returns the objective's penalty on Z and P.

    Without one the optimum lies at an infinite Z, which pins the centre near `gain`.
    """
    scalar_Z = printed and bool(requirements.absolute)
    separator = Separator(requirements, Centering.about(gain, requirements), 1.0, scalar_Z)
    program, Y, Z = separator.program, separator.Y, separator.Z
    X_hat = program.symmetric(Y.shape[0])
    errors = separator.error_inequality(X_hat)
    program.negative(errors, _LEAST)
    program.positive(block([[X_hat, Y], [STAR, Z]]))
    program.positive(Z, _LEAST)
    # A tolerance may need a thinner Z than this allows.
    if requirements.within and not (requirements.has_tolerance or printed):
        separator.keep_center_inside(requirements.within)
    penalty = weight * sum(map(trace, separator.lyapunov), trace(Z))
    solution = program.minimize(trace(X_hat) + penalty, run.solver, 1e-4, run.clock)
    if not solution.ok:
        return None
    gap = solution[X_hat] - separator.tight_X(solution)
    without_gap = solution[errors] + (1 - separator.delta_squared) * gap
    found = separator.fitted(solution) if np.linalg.eigvalsh(without_gap)[-1] < 0 else None
    step = ComplementarityStep(float(np.trace(gap)), separator.center(solution), found)
    return step, solution.scalar(penalty)
