"""What every format holds: the controller, sampled if so asked, and what is known about it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import ROUND_FLOOR
from typing import NamedTuple

import numpy as np

from certune.analysis.sampled_loop import SampledLoop
from certune.equations.controllers import LinearController, PIDController, Tuning
from certune.equations.diagram import ROUNDING
from certune.equations.digital import DigitalController
from certune.errors import InputError
from certune.io.export.sampled_notes import advice, judge
from certune.io.export.saturation import Limits, Saturation, anti_windup, read_limits
from certune.io.export.schedule import ScheduledLaw, frozen_check, nominal_law, scheduled_law
from certune.io.wording import printable
from certune.model.blocks.schedules import schedules_of
from certune.model.diagram.cut import Cut
from certune.model.goals.goals import Stability
from certune.model.inputs import flag, listed, positive
from certune.model.plant.plant import Plant
from certune.model.plant.time_units import time_symbol
from certune.model.problem import Problem
from certune.results.figures import figure
from certune.results.law import ControlLaw, law_of
from certune.results.result import Result
from certune.results.verdict import Verdict

_TIME_LIMIT = 60.0


class Options(NamedTuple):
    """The arguments of `certune.export`."""

    sample_time: float | None = None
    computing_delay: bool = False
    single: bool = False
    limits: Limits | None = None
    tracking_time: float | None = None
    time_limit: float | None = None
    blocks: str | Sequence[str] | None = None


class Package(NamedTuple):
    tuning: Tuning
    law: ControlLaw
    ideal: list[str]  # the blocks of which the law lacks a continuous ideal derivative
    dt: float | bool
    time_unit: str
    single: bool
    saturation: Saturation | None
    proved: bool
    notes: list[str]
    scheduled: ScheduledLaw | None = None

    @property
    def unit(self) -> str:
        return time_symbol(self.time_unit, self.dt)


def package_of(result: Result, verdict: Verdict, options: Options, *, as_code: bool) -> Package:
    if result.gains is None:
        raise InputError(f"There is no controller to export: the result is '{result.status}'.")
    problem, diagram = _covered(result), result.problem.diagram
    options, proved = (
        _checked(options, as_code, bool(diagram.dt) or problem.exact.is_sampled),
        bool(verdict),
    )
    if options.blocks is not None and isinstance(problem.plant, Plant):
        raise InputError("Blocks can be chosen only in a diagram. This problem has one controller.")
    names = None if options.blocks is None else listed(options.blocks)
    is_scheduled = bool(schedules_of(tuning := diagram.tuning(result.gains)))
    if is_scheduled and not (as_code and (diagram.dt or options.sample_time)):
        raise InputError(
            "A scheduled controller is exported as C, with a sample time. Its terms are in the "
            "result file, and result.at gives it frozen."
        )
    own, is_late = diagram.dt, False
    if problem.exact.is_sampled:
        names, structure = [*tuning.blocks], diagram.tunable_blocks[0].structure
        own, is_late = structure.sample_time or 0, bool(structure.computing_delay)
        if options.single or options.blocks or options.computing_delay > is_late:
            raise InputError("A sampled design is exported whole, and as it was proved.")
    cut = Cut.of(problem, tuning, names)
    dt = _sample_time(own, options.sample_time)
    period, ideal = diagram.period or dt, _ideal_derivatives(cut, bool(dt or as_code))

    def law_at(period: float) -> ControlLaw:
        return law_of(cut, period).in_single_precision() if options.single else law_of(cut, period)

    def digital(period: float) -> DigitalController:
        return law_at(period).digital(cut, period, options.computing_delay)

    law = law_at(period)
    scheduled = scheduled_law(cut, law, period) if is_scheduled else None
    law = nominal_law(law, scheduled) if scheduled else law
    saturation = _saturation(law, options, dt)
    if as_code and not dt:
        raise InputError(
            "C needs a sample time, since the controller is continuous. Give --sample-time "
            f"(in Python, sample_time). {advice(SampledLoop(result, cut, digital), math.inf)}"
        )
    notes = [
        f"Proved: {verdict.message}"
        if verdict
        else f"WARNING: DO NOT RELY ON THIS CONTROLLER. {verdict.message}"
    ]
    changes = " ".join(_changes(cut, law, options, bool(ideal), proved))
    if problem.exact.is_sampled:
        notes += ["The controls must be applied one sample after y is read."] * is_late
    elif scheduled:
        proved, notes = (
            False,
            [*notes, changes, *frozen_check(result, cut, period, options.computing_delay)],
        )
    elif changes:
        seconds = (options.time_limit or _TIME_LIMIT) * proved
        proved, lines = judge(SampledLoop(result, cut, digital), period, seconds)
        notes += [changes, *lines]
        if result.margin:
            scale = (
                f"scaled by {figure(problem.scale, ROUND_FLOOR)}" if problem.scale < 1 else "stated"
            )
            notes.append(f"For the sampled loop, the set is as {scale}; its margin is not known.")
    elif ideal:
        notes.append("An ideal derivative has no A, B, C and D: K = Kp + Ki/s + Kd s.")
    notes += _left_outside(cut)
    if as_code and diagram.dt and _is_algebraic(cut, digital(period)):
        notes.append(
            "Both the plant and the controller pass their input on within one sample. The "
            "model solves that loop at once, which code that reads y before it writes u cannot."
        )
    if saturation:
        notes.append(_limits_note(law, saturation))
    r, y, u = (tuple(map(printable, s)) for s in (law.references, law.measurements, law.controls))
    law = replace(law, references=r, measurements=y, controls=u)
    notes, lacking = list(map(printable, notes)), [] if dt else ideal
    unit = diagram.time_unit or "seconds"
    return Package(
        cut.tuning, law, lacking, dt, unit, options.single, saturation, proved, notes, scheduled
    )


def _covered(result: Result) -> Problem:
    """At the edge of a margin any sampling would fail, so no more than the stated set is asked."""
    margin = result.margin
    if margin and ((margin.proved or 0) >= 1 or margin.vary == (ROUNDING,)):
        return result.problem.requirements()
    return result.subject


def _checked(options: Options, as_code: bool, discrete: bool) -> Options:
    """The options in their checked forms. One that would have no effect is refused."""
    times = {
        name: positive(value, f"the {name.replace('_', ' ')}")
        for name in ("sample_time", "tracking_time", "time_limit")
        if (value := getattr(options, name)) is not None
    }
    flags = {name: flag(getattr(options, name), name) for name in ("computing_delay", "single")}
    options = options._replace(**times, **flags)  # type: ignore[arg-type]
    if options.limits is not None and not as_code:
        raise InputError("Only C has limits and anti-windup. Leave them out, or write .c or .h.")
    if options.tracking_time and options.limits is None:
        raise InputError("The tracking time is that of the anti-windup. Give limits too.")
    if any(flags.values()) and not (discrete or as_code or options.sample_time):
        raise InputError("Single precision and a computing delay need a sample time. Give one.")
    return options


def _sample_time(own: float | bool, given: float | None) -> float | bool:
    if given is None:
        return own
    if own and own is not True and not math.isclose(given, own):
        raise InputError(
            f"The controller is discrete already, with dt = {own:g}. Leave the sample time out, or "
            "design for the plant at the new one."
        )
    return own if own and own is not True else given


def _ideal_derivatives(cut: Cut, is_sampled: bool) -> list[str]:
    blocks = ((part.name, cut.tuning.blocks.get(part.name)) for part in cut.parts)
    period, plant = cut.diagram.period or cut.problem.exact.is_sampled, cut.problem.plant
    ideal = [name for name, b in blocks if isinstance(b, PIDController) and b.is_ideal(period)]
    if ideal and is_sampled and isinstance(plant, Plant) and "Cd" in plant.models[0]:
        raise InputError(
            "The derivative acts on plant.Cd x, which samples of y do not give. Export the "
            "gains as .mat or .npz, with no sample time."
        )
    return ideal


def _changes(
    cut: Cut, law: ControlLaw, options: Options, ideal: bool, proved: bool
) -> Iterator[str]:
    """How what is written differs from the controller of the result."""
    if options.sample_time and not cut.diagram.dt:
        rule = "Tustin's rule" + ", with a backward difference for the ideal derivative" * ideal
        yield from ["The proof is for the continuous controller."] * proved
        every = f"{options.sample_time:g} {cut.diagram.time_symbol}"
        yield f"This one is sampled every {every} by {rule}."
    as_given = (isinstance(cut.tuning.blocks.get(p.name), LinearController) for p in cut.parts)
    plain_sums = len(law.stages) == len(cut.parts) and np.isin(law.sums, (-1, 0, 1)).all()
    if options.single:
        yield "The coefficients are rounded to single precision."
    elif proved and cut.diagram.dt and not (all(as_given) and plain_sums):
        yield "The coefficients of the state-space form are rounded to doubles."
    if options.computing_delay:
        yield "The controls must be applied one sample after y is read."


def _left_outside(cut: Cut) -> Iterator[str]:
    """What is tuned, but is part of the plant as far as these notes go."""
    diagram, inside = cut.diagram, {part.name for part in cut.parts}
    others = [block for block in diagram.blocks if block.name not in inside]
    sums = [each for block in others for each in block.inputs]
    used = {name for each in sums for factor in each.values() for name in factor.names}
    used = used.union(*(b.plant.used for b in diagram.fixed_blocks if b.name not in inside))
    outside = [f"the block {name}" for name in cut.tuning.blocks if name not in inside]
    outside += [f"{name} = {value!r}" for name, value in cut.tuning.tunable.items() if name in used]
    if outside:
        yield f"Outside this file, and taken to be as designed: {', '.join(outside)}."


def _saturation(law: ControlLaw, options: Options, dt: float | bool) -> Saturation | None:
    if options.limits is None:
        return None
    limits = read_limits(options.limits, law)
    if not dt or not np.isfinite(limits).any():
        return None
    return anti_windup(law, limits, options.tracking_time and options.tracking_time / dt)


def _limits_note(law: ControlLaw, saturation: Saturation) -> str:
    ranges = (
        f"{name} to [{lower:g}, {upper:g}]"
        for name, (lower, upper) in zip(law.controls, saturation.limits, strict=True)
        if np.isfinite([lower, upper]).any()
    )
    return (
        f"The code limits {', '.join(ranges)}. Every proof is for the linear loop: it holds while "
        "no control is at a limit."
    )


def _is_algebraic(cut: Cut, controller: DigitalController) -> bool:
    through_plant = cut.plant(Stability()).reaches("controls", "measurements")
    return bool(((controller.from_measurements().D != 0) & through_plant.T).any())
