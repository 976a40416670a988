"""What every format holds: the controller, sampled if so asked, and what is known about it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from certune.errors import InputError
from certune.io.export.law import ControlLaw, Stage
from certune.io.export.sampled_loop import SampledLoop
from certune.io.export.sampled_notes import advice, judge
from certune.io.export.sampling import discretized
from certune.io.export.saturation import Limits, Saturation, anti_windup, read_limits
from certune.io.wording import printable
from certune.model.blocks.controller import Controller, PIDController
from certune.model.blocks.digital import DigitalController
from certune.model.inputs import flag, positive
from certune.model.plant.plant import Plant
from certune.results.result import Result
from certune.verify import Verdict

_TIME_LIMIT = 60.0


class Options(NamedTuple):
    """The arguments of `certune.export`."""

    sample_time: float | None = None
    computing_delay: bool = False
    single: bool = False
    limits: Limits | None = None
    tracking_time: float | None = None
    time_limit: float | None = None


class Package(NamedTuple):
    """With `ideal`, the law lacks the controller's continuous ideal derivative."""

    controller: Controller
    law: ControlLaw
    ideal: bool
    formula: str
    dt: float | bool
    single: bool
    saturation: Saturation | None
    proved: bool
    notes: list[str]


def package_of(result: Result, verdict: Verdict, options: Options, *, as_code: bool) -> Package:
    controller, plant = result.gains, result.problem.plant
    if controller is None:
        raise InputError(f"There is no controller to export: the result is '{result.status}'.")
    options = _checked(options, as_code, bool(plant.dt))
    ideal = isinstance(controller, PIDController) and controller.is_ideal(plant.period)
    dt = _own_sample_time(plant, options.sample_time) if plant.dt else options.sample_time or 0
    if ideal and (dt or as_code) and "Cd" in plant.models[0]:
        raise InputError(
            "The derivative acts on plant.Cd x, which samples of y do not give. Export the "
            "gains as .mat or .npz, with no sample time."
        )
    period = plant.period or dt
    law = _law(controller, plant, options, period)
    saturation = _saturation(law, options, dt)
    notes = [
        f"Proved: {verdict.message}"
        if verdict
        else f"WARNING: DO NOT RELY ON THIS CONTROLLER. {verdict.message}"
    ]
    proved, digital = bool(verdict), partial(_digital, controller, plant, options)
    if as_code and not dt:
        loop = SampledLoop(result, controller, digital)
        raise InputError(
            "C needs a sample time, since the controller is continuous. Give --sample-time "
            f"(in Python, sample_time). {advice(loop, math.inf)}"
        )
    if changes := _changes(controller, plant, options, ideal, proved):
        loop = SampledLoop(result, controller, digital)
        seconds = options.time_limit or _TIME_LIMIT
        proved, lines = judge(loop, digital(period), seconds if verdict else 0)
        notes += [" ".join(changes), *lines]
    elif ideal:
        notes.append("An ideal derivative has no A, B, C and D: K = Kp + Ki/s + Kd s.")
    if as_code and plant.dt and not options.computing_delay and _is_algebraic(plant, controller):
        notes.append(
            "Both the plant and the controller pass their input on within one sample. The "
            "model solves that loop at once, which code that reads y before it writes u cannot."
        )
    if saturation:
        notes.append("Every proof is for the linear loop: it holds while no control is at a limit.")
    formula = "u = K (y - r)" if controller.sign > 0 else "u = K (r - y)"
    notes = [printable(note) for note in notes]
    return Package(
        controller, law, ideal and not dt, formula, dt, options.single, saturation, proved, notes
    )


def _checked(options: Options, as_code: bool, discrete: bool) -> Options:
    """The options in their checked forms. One that would have no effect is refused."""
    times = {
        name: positive(value, f"the {name.replace('_', ' ')}")
        for name in ("sample_time", "tracking_time", "time_limit")
        if (value := getattr(options, name)) is not None
    }
    flags = {name: flag(getattr(options, name), name) for name in ("computing_delay", "single")}
    options = Options(limits=options.limits, **times, **flags)  # type: ignore[arg-type]
    if options.limits is not None and not as_code:
        raise InputError("Only C has limits and anti-windup. Leave them out, or write .c or .h.")
    if options.tracking_time and options.limits is None:
        raise InputError("The tracking time is that of the anti-windup. Give limits too.")
    if any(flags.values()) and not (discrete or as_code or options.sample_time):
        raise InputError("Single precision and a computing delay need a sample time. Give one.")
    return options


def _own_sample_time(plant: Plant, sample_time: float | None) -> float | bool:
    if sample_time is None:
        return plant.dt
    if plant.dt is not True and not math.isclose(sample_time, plant.dt):
        raise InputError(
            f"The controller is discrete already, with dt = {plant.dt:g}. Leave the sample time "
            "out, or design for the plant at the new one."
        )
    return sample_time if plant.dt is True else plant.dt


def _law(controller: Controller, plant: Plant, options: Options, period: float) -> ControlLaw:
    is_sampled = period and not plant.dt
    system = discretized(controller, period) if is_sampled else controller.system(period)
    measurements, controls = (tuple(map(printable, plant.names[s])) for s in "yu")
    error = controller.sign * np.eye(len(measurements))
    sums = np.hstack([-error, error, np.zeros((len(error), len(controls)))])
    law = ControlLaw((Stage("", system, sums),), measurements, measurements, controls)
    return law.in_single_precision() if options.single else law


def _digital(
    controller: Controller, plant: Plant, options: Options, period: float
) -> DigitalController:
    law = _law(controller, plant, options, period)
    sums = law.sums[:, len(law.references) :]
    return DigitalController(law.system, sums, period, options.computing_delay)


def _changes(
    controller: Controller, plant: Plant, options: Options, ideal: bool, proved: bool
) -> list[str]:
    """How what is written differs from the controller of the result."""
    changes = []
    if options.sample_time and not plant.dt:
        rule = "Tustin's rule" + ", with a backward difference for the ideal derivative" * ideal
        changes += ["The proof is for the continuous controller."] * proved
        changes.append(f"This one is sampled every {options.sample_time:g} s by {rule}.")
    if options.single:
        changes.append("The coefficients are rounded to single precision.")
    elif proved and plant.dt and isinstance(controller, PIDController):
        changes.append("The PID's state-space form is rounded to doubles.")
    if options.computing_delay:
        changes.append("The controls must be applied one sample after y is read.")
    return changes


def _saturation(law: ControlLaw, options: Options, dt: float | bool) -> Saturation | None:
    if options.limits is None:
        return None
    limits = read_limits(options.limits, law.controls)
    if not dt or not np.isfinite(limits).any():
        return None
    return anti_windup(law, limits, options.tracking_time and options.tracking_time / dt)


def _is_algebraic(plant: Plant, controller: Controller) -> bool:
    direct = controller.system(plant.period).D != 0
    return any((direct & model["D"].pattern.T).any() for model in plant.models)
