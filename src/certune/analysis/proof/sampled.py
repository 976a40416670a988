"""Prove one goal of a loop under a digital controller."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from certune.analysis.proof.choice import prove_loop
from certune.analysis.proof.prove import Effort
from certune.analysis.worst_case.ascent import worst_case
from certune.equations.digital import Sampled
from certune.equations.sets import Point
from certune.errors import InputError
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import Stability
from certune.model.goals.poles import Abscissa
from certune.results.certificate import Proof
from certune.runtime import Run
from certune.systems.scaling import diagonal_balance
from certune.verify.rejection import Rejection, demand
from certune.verify.sampled.loop import check_sampled, sampled_loop

_GAP, _GAP_WITH_CHANNELS = 0.01, 0.02  # the errors of delays and Δ take up much of a small one


def prove_sampled(
    sampled: Sampled[Loop], limit: float, hints: Sequence[Point], run: Run
) -> tuple[float, Proof, Point]:
    """A bound that the verifier has accepted, within `limit` if possible; its proof; and the plant
    that seems the worst.

    An abscissa is in the plant's own terms. Without a bound, a `Rejection` says why there is none.
    """
    plant, period = sampled.plant, sampled.controller.period
    try:
        scale = diagonal_balance(plant.at(plant.set.nominal())) if plant.order else np.ones(0)
        loop = sampled_loop(sampled, scale)
    except (np.linalg.LinAlgError, InputError) as error:
        raise Rejection(str(error)) from None
    by_rate = isinstance(plant.goal, Abscissa) and not plant.discrete
    if by_rate:
        limit = math.exp(limit * period)
    elif isinstance(plant.goal, Stability):
        limit = float(loop.discrete)
    plants = _without_error(loop)
    worst = worst_case(plants, run, hints)
    if worst.value >= limit and loop.goal.can_be_minimized:
        limit = 1.0 if isinstance(loop.goal, Abscissa) else math.inf
    demand(worst.value < limit, "it is too close to its limit, or beyond it")
    gap = _GAP_WITH_CHANNELS if plant.delays or plant.uncertain_blocks else _GAP
    if isinstance(loop.goal, Abscissa):  # as a share of the distance from the unit circle
        gap *= 2 * (1 - worst.value) / max(worst.value, 0.5)
    run = replace(run, gap=gap)
    effort = Effort(tighten=not isinstance(plant.goal, Stability), patience=0.3)
    level, proof, worst, *_ = prove_loop(loop, plants, limit, worst, run, effort)
    if proof is None:
        raise Rejection("time ran out" if run.clock.expired() else "no proof was found")
    check_sampled(sampled, scale, level, proof)
    bound = math.log(level) / period * (1 - 1e-12) if by_rate else float(level)
    return bound, replace(proof, scale=scale), worst.point


def _without_error(loop: Loop) -> Loop:
    """The loop in which the enclosed error is zero."""
    size = loop.size("error")
    if not size:
        return loop
    error = loop.signals["error"]
    signals = {
        name: slice(place.start - size, place.stop - size) if place.start >= error.stop else place
        for name, place in loop.signals.items()
        if name != "error"
    }
    N, remainders = (
        np.delete(part, error, axis=3) for part in (loop.coefficients, loop.remainders)
    )
    return replace(loop, coefficients=N, remainders=remainders, signals=signals, error_sizes=())
