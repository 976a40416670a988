"""Find an ellipsoid by cone complementarity, as in the paper's section 6.

The unknown X̂ is held above ``Y Z⁻¹Y'`` and driven down to it. The gap between them is concave.
Linearized at the last centre, in a frame about that centre, it is just the trace of X̂.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from certune.lmi import STAR, block, trace
from certune.methods.published.ellipsoid.demands import Demands
from certune.methods.published.ellipsoid.separator import Frame, Separator
from certune.numerics.arrays import Matrix
from certune.runtime import Run

_LEAST = 1e-3  # for Z and R, beside P ≥ 1
_FIRST_PRICE = 1e-3
_PATIENCE, _PROGRESS = 8, 0.85  # a start is given up unless 8 steps cut the gap by 15%
_STAGES = (0.0, 0.5, 1.0)


class Step(NamedTuple):
    """One iteration. `found` is set once the ellipsoid is not empty and holds the errors."""

    gap: float
    center: Matrix
    found: Frame | None = None


def search(demands: Demands, start: Matrix, run: Run) -> Iterator[Step]:
    """The steps from one start, which end with an ellipsoid or when progress does.

    The tolerance comes in stages: on an unstable loop, a relative one pulls the gain to zero.
    """
    for share in _STAGES if demands.has_tolerance else (1.0,):
        stage = replace(
            demands, relative=share * demands.relative, absolute=share * demands.absolute
        )
        step = None
        for step in _iterate(stage, start, run):
            yield step if share == 1 else step._replace(found=None)
        if step is None or step.found is None:
            return
        start = step.center


def _iterate(demands: Demands, start: Matrix, run: Run) -> Iterator[Step]:
    price, aim, previous, streak = _FIRST_PRICE, start, start, 0
    gaps = [np.inf] * _PATIENCE
    while solved := linearized_step(demands, aim, price, run):
        step, priced = solved
        yield step
        if step.found or min(step.gap, *gaps[1 - _PATIENCE :]) > _PROGRESS * gaps[-_PATIENCE]:
            return
        if step.gap > 0.97 * gaps[-1] and priced > step.gap:
            price /= 10
        # Any gain is a valid point to linearize at, so momentum is safe, and it saves many steps.
        streak = streak + 1 if step.gap < gaps[-1] else 0
        aim, previous = step.center + streak / (streak + 2) * (step.center - previous), step.center
        gaps.append(step.gap)


def linearized_step(
    demands: Demands, gain: Matrix, price: float, run: Run
) -> tuple[Step, float] | None:
    """Solve (28) and (29) about a gain. Also returns the part of the objective that is priced.

    Without a price on Z the optimum lies at an infinite Z, which pins the centre to `gain`.
    """
    separator = Separator(demands, Frame.about(gain, demands), least_P=1.0)
    program, Y, Z = separator.program, separator.Y, separator.Z
    X_hat = program.symmetric(Y.shape[0])
    shortfall = separator.shortfall(X_hat)
    program.negative(shortfall, _LEAST)
    program.positive(block([[X_hat, Y], [STAR, Z]]))
    program.positive(Z, _LEAST)
    if demands.within and not demands.has_tolerance:  # which may need a thinner Z than this allows
        separator.keep_center_inside(demands.within)
    priced = price * sum(map(trace, separator.lyapunov), trace(Z))
    solution = program.minimize(trace(X_hat) + priced, run.solver, 1e-4, run.clock.expired)
    if not solution.ok:
        return None
    gap = solution[X_hat] - separator.tight_X(solution)
    without_gap = solution[shortfall] + (1 - separator.delta_squared) * gap
    found = separator.fitted(solution) if np.linalg.eigvalsh(without_gap)[-1] < 0 else None
    return Step(float(np.trace(gap)), separator.center(solution), found), solution.scalar(priced)
