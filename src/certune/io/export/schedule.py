"""A scheduled controller as code: each of its matrices is a sum of terms, times functions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from certune.algebra.polynomial import ONE, Function, Polynomial, Rational, product
from certune.analysis.sampled_loop import SampledLoop
from certune.equations.controllers import PID_TERMS, BlockController, PIDController
from certune.equations.digital import DigitalController
from certune.errors import InputError
from certune.model.blocks.schedules import schedules_of
from certune.model.diagram.cut import Cut
from certune.model.uncertainty.parameter import Parameter
from certune.results.figures import figure
from certune.results.law import ControlLaw, law_of
from certune.results.result import Result
from certune.systems.system import System

_POINTS = 5  # along each measured parameter, for the check


class Terms(NamedTuple):
    """A block is the first of the systems, plus each function times the change to its system."""

    functions: list[Rational]
    systems: list[System]


class ScheduledLaw(NamedTuple):
    parameters: list[Parameter]
    blocks: Mapping[str, Terms]  # by stage


def scheduled_law(cut: Cut, law: ControlLaw, period: float) -> ScheduledLaw:
    """The stages of `law` that are scheduled, in forms that are linear in the terms."""
    schedules, blocks = schedules_of(cut.tuning), {}
    for name, schedule in schedules.items():
        stage = "" if law.has_plant else name
        own = cut.tuning.blocks.get(name)
        is_pid = isinstance(own, PIDController) and len(cut.reads.get(name, ())) == own.Kp.shape[1]
        is_plain = own and not isinstance(own, PIDController) and (cut.diagram.dt or not own.order)
        if own is None or not (is_pid or is_plain) or stage not in (s.name for s in law.stages):
            raise InputError(
                f"{name}: code is scheduled only for a gain, a PID or a discrete controller that "
                "is a stage of its own. Take frozen controllers from result.at."
            )
        zero = replace(own.envelope, **{key: 0 * stack[0] for key, stack in schedule.terms.items()})
        systems = [
            _system(each, own.envelope, period, bool(cut.diagram.dt)) for each in (zero, *own.terms)
        ]
        blocks[stage] = Terms([ONE, *schedule.basis.functions], systems)
    read = {name for each in schedules.values() for name in each.basis.set.names}
    return ScheduledLaw([each for each in cut.diagram.parameters if each.name in read], blocks)


def _system(
    own: BlockController, envelope: BlockController, period: float, discrete: bool
) -> System:
    """A PID has Ki before its integrators and Kd after its filters, so no gain moves a state."""
    if not (isinstance(own, PIDController) and isinstance(envelope, PIDController)):
        return own.system(period)
    Kp, Ki, Kd = (getattr(own, term) for term in PID_TERMS)
    driven = np.eye(len(Kp))[:, envelope.Ki.any(axis=1)]
    sensed = np.eye(Kp.shape[1])[envelope.Kd.any(axis=0)]
    # Tustin's rule gives the discrete PID, with half a step of Ki in Kp and a shorter filter.
    half = 0 if discrete else period / 2
    speed = 1 / (own.filter + period - half * bool(own.filter))
    A = np.diag([1.0] * driven.shape[1] + [1 - period * speed] * len(sensed))
    B = np.vstack([period * driven.T @ Ki, period * speed * sensed])
    C = np.hstack([driven, -speed * Kd @ sensed.T])
    return System.of(A, B, C, Kp + half * Ki + speed * Kd, True)


def nominal_law(law: ControlLaw, scheduled: ScheduledLaw) -> ControlLaw:
    """With the scheduled stages in the states that the code has."""
    at = {each.name: each.nominal for each in scheduled.parameters}
    stages = []
    for stage in law.stages:
        if terms := scheduled.blocks.get(stage.name):
            first, *others = (each.matrix for each in terms.systems)
            pairs = zip(terms.functions[1:], others, strict=True)
            matrix = first + sum(function.at(at) * (each - first) for function, each in pairs)
            stage = stage._replace(system=terms.systems[0]._replace(matrix=matrix))
        stages.append(stage)
    return replace(law, stages=tuple(stages))


def frozen_check(result: Result, cut: Cut, period: float, delayed: bool) -> Iterator[str]:
    """The sampled loop at operating points across the range. An unstable one is refused."""
    parameters, worst = (
        scheduled_law(cut, law_of(cut, period), period).parameters,
        dict[str, float](),
    )
    grids = np.meshgrid(*(np.linspace(each.lower, each.upper, _POINTS) for each in parameters))
    points = np.reshape(grids, (len(grids), -1)).T[:: 1 + len(grids) // 2]
    for values in points.tolist():
        at = {each.name: value for each, value in zip(parameters, values, strict=True)}
        own = replace(cut, tuning=cut.tuning.at(at))

        def digital(period: float, own: Cut = own) -> DigitalController:
            return law_of(own, period).digital(own, period, delayed)

        loop = SampledLoop(result, own, digital, at)
        if loop.count_unstable(period):
            raise InputError(f"The sampled loop is unstable at {at}. Sample faster.")
        for each in loop.compare(period)[1:]:
            name = loop.name(each.case.goal)
            worst[name] = max(worst.get(name, -np.inf), each.value)
    yield f"NOT PROVED for the sampled loop. At {len(points)} frozen operating points it is stable."
    yield from (f"There, {name} reaches {figure(value)}." for name, value in worst.items())


def c_expression(value: Rational, names: Mapping[str, str], number: Callable[[float], str]) -> str:
    """`names` has the C for each parameter, and under "" the name of the ramp function."""

    def factor(name: str) -> str:
        if not isinstance(name, Function):
            return names[name]
        argument = c_expression(name.argument, names, number)
        if name.kind == "power":
            return f"pow({argument}, {number(float(name.exponent))})"
        return f"{names[''] if name.kind == 'ramp' else name.kind}({argument})"

    def polynomial(each: Polynomial) -> str:
        terms = (
            " * ".join([number(float(weight))] * (weight != 1 or not names) + [*map(factor, names)])
            for names, weight in each.terms
        )
        return " + ".join(terms).replace("+ -", "- ")

    if not value.denominator:
        return polynomial(value.numerator)
    return f"({polynomial(value.numerator)}) / ({polynomial(product(value.denominator))})"
