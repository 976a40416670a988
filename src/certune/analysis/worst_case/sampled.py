"""The value of a goal on one plant under a digital controller."""

import math
from functools import partial

import numpy as np

from certune.analysis.samples import system_at
from certune.analysis.worst_case.over_frequency import applies_to, performance, stability_mu
from certune.analysis.worst_case.values import values_on
from certune.analysis.worst_case.witness import member
from certune.equations.assembly import Assembled
from certune.equations.controllers import Controller
from certune.equations.digital import Sampled
from certune.equations.sets import Point
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import PoleGoal
from certune.model.goals.norms import LQ
from certune.results.data import ResultData
from certune.results.sampled import sampled_goal
from certune.systems.loops import OpenLoops
from certune.systems.norms import peak_gain, poles_of
from certune.systems.sampled_response import SampledResponse
from certune.systems.sampling import held
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System
from certune.verify.rejection import demand

_DEAD = 1e-9  # a discrete pole this small is gone within one sample, and has no rate to speak of


def sampled_value(sampled: Sampled[Loop], point: Point) -> float:
    try:
        with np.errstate(all="ignore"):  # an overflow is an instability
            controller = sampled.controller.from_measurements()
            if sampled.weight or applies_to(sampled.plant):
                return _over_frequency(sampled, point, controller)
            return _exactly(sampled.plant, point, controller, sampled.controller.period)
    except np.linalg.LinAlgError:
        return math.inf


def check_sampled_witnesses(result: ResultData, controller: Controller) -> None:
    for found, spec in zip(result.goals, result.problem.goals, strict=True):
        loops = (sampled_goal(result.problem, controller, part) for part in spec.goal.parts())
        value = max(sampled_value(each, member(each.plant, found.at)) for each in loops)
        agrees = found.worst is not None and math.isclose(value, found.worst, rel_tol=1e-4)
        demand(agrees, f"'{found.goal}' is {value:g} at the named point, not its stated worst")


def _exactly(loop: Loop, point: Point, controller: System, period: float) -> float:
    """In the units of the goal as designed, to which it tends as the period shrinks."""
    goal, plant = loop.goal, system_at(loop, point)
    if plant is None:
        return math.inf
    if not plant.discrete:
        energy = "start" if isinstance(goal, LQ) else "pulse"
        controls, measurements = controller.D.shape
        measure = energy if goal.measure == "energy" else "samples"
        plant = held(plant, controls, measurements, period, measure)
    closed = plant.closed_by(controller)
    closed = transformed(closed, diagonal_balance(closed))
    if loop.discrete or not isinstance(goal, PoleGoal):
        value = float(values_on(loop, OpenLoops.of(closed.matrix[None], closed.order, period))[0])
        return peak_gain(closed).value if goal.measure == "peak" and value < math.inf else value
    poles = poles_of(closed.A)
    alive = poles[np.abs(poles) > _DEAD]
    return goal.value(np.asarray(np.log(alive) / period), 0.0) if len(alive) else -math.inf


def _over_frequency(sampled: Sampled[Loop], point: Point, controller: System) -> float:
    """For stability, μ − 1 beyond its limit, where μ is that of the uncertain blocks."""
    loop, period = sampled.plant, sampled.controller.period
    channel = loop.size("z"), loop.size("w")
    response = SampledResponse(loop.delay_system(point), channel, controller, period)
    if not response.is_stable():
        return math.inf
    if not isinstance(loop.goal, PoleGoal):
        weight = _system(sampled.weight, loop.discrete) if sampled.weight else None
        return response.peak(partial(performance, loop), loop.band, weight)
    size = response.peak(partial(stability_mu, loop)) if loop.uncertain_blocks else 0.0
    return size - 1 + loop.discrete


def _system(weight: Assembled, discrete: bool) -> System:
    N, free = weight.coefficients[0, 0], weight.free
    signals = np.vstack([np.eye(free), -np.linalg.solve(N[:, free:], N[:, :free])])
    return System(
        signals[np.r_[free : free + weight.order, weight.signals["z"]]], weight.order, discrete
    )
