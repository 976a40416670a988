"""Choose between Lyapunov matrices and cells over frequency."""

import math
from dataclasses import replace

from certune.analysis.proof.determinant import DeterminantProver
from certune.analysis.proof.frequency.prover import FrequencyProver
from certune.analysis.proof.prove import Bound, Effort, Prover
from certune.analysis.proof.time import TimeProver
from certune.analysis.worst_case.finding import Finding
from certune.model.diagram.loop import Loop
from certune.numerics.regions import has_contour
from certune.runtime import Run
from certune.runtime.clock import eigenvalue_seconds
from certune.verify.frequency.sweeps import fits_in_cells
from certune.verify.proofs import needs_frequency

_LEAST_WORK = 5  # eigenvalue problems, before a prover first looks at the clock
_FEW_STATES = 100  # up to which cells over frequency are worth a try as well


def prove_loop(
    loop: Loop, plants: Loop, limit: float, worst: Finding, run: Run, effort: Effort
) -> Bound:
    """The best bound on the goal of `loop`. The arguments are those of `Prover`."""
    best = Bound(math.inf, None, worst)
    for prover, share, patience in _attempts(loop, effort.test):
        if not run.clock.has_time_for(_LEAST_WORK * eigenvalue_seconds(loop.order)):
            return best._replace(late=True) if not best.proof else best
        brief = replace(effort, patience=effort.patience * patience)
        bound = prover(loop, plants, limit, best.worst, run.portion(share), brief).prove()
        best = bound if bound.level <= best.level else best._replace(worst=bound.worst)
        if (best.proof and not best.loose) or best.worst.value >= limit:
            break
    return best


def _attempts(loop: Loop, test: str) -> list[tuple[type[Prover], float, float]]:
    """The provers in turn, each with its share of the time left and of the usual cells.

    A few Lyapunov cells come first: they are the shorter proof, and one matrix also covers
    parameters that vary in time. Where they fall short, dividing the frequencies usually gains
    more than dividing the parameters further. Determinants do that quickest, where they apply.
    """
    if loop.transient:
        return [(TimeProver, 1, 1)]
    if needs_frequency(loop):
        return [(DeterminantProver, 0.3, 1), (FrequencyProver, 1, 1)]
    can_sweep = loop.goal.measure != "energy" and fits_in_cells(loop)
    can_sweep &= all(map(has_contour, loop.region.pieces(1.0, loop.period)))
    if not (can_sweep and loop.order <= _FEW_STATES and test == "auto"):
        return [(Prover, 1, 1)]
    if loop.set.is_single and not loop.size("error"):
        return [(Prover, 0.7, 1), (FrequencyProver, 1, 0.1)]
    return [
        (Prover, 0.4, 0.002),
        (DeterminantProver, 0.3, 1),
        (FrequencyProver, 0.6, 0.1),
        (Prover, 1, 1),
    ]
