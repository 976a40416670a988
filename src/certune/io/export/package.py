"""What every format holds: the controller, sampled if so asked, and what is known about it."""

import math
from typing import NamedTuple

from certune.errors import InputError
from certune.io.export.sampled_loop import Comparison, SampledLoop
from certune.io.export.sampling import discretized
from certune.io.wording import printable
from certune.model.blocks.controller import Controller, PIDController
from certune.model.inputs import positive
from certune.model.plant.plant import Plant
from certune.numerics.system import System
from certune.results.figures import counted, figure
from certune.results.result import Result
from certune.verify import Verdict


class Package(NamedTuple):
    """`system` is K in ``u = sign · K y``. A continuous ideal derivative has none."""

    controller: Controller
    system: System | None
    dt: float | bool
    measurements: list[str]
    controls: list[str]
    proved: bool
    notes: list[str]


def package_of(
    result: Result, verdict: Verdict, sample_time: float | None, *, must_be_discrete: bool
) -> Package:
    controller, plant = result.gains, result.problem.plant
    if controller is None:
        raise InputError(f"There is no controller to export: the result is '{result.status}'.")
    if sample_time is not None:
        sample_time = positive(sample_time, "the sample time")
    ideal = isinstance(controller, PIDController) and controller.is_ideal(plant.period)
    system, dt = None if ideal else controller.system(plant.period), plant.dt
    notes = [
        f"Proved: {verdict.message}"
        if verdict
        else f"WARNING: DO NOT RELY ON THIS CONTROLLER. {verdict.message}"
    ]
    if plant.dt:
        dt = _own_sample_time(plant, sample_time)
        if must_be_discrete and _has_algebraic_loop(plant, controller):
            notes.append(
                "Both the plant and the controller pass their input on within one sample. The "
                "model solves that loop at once, which code that reads y before it writes u cannot."
            )
    elif sample_time or must_be_discrete:
        if ideal and "Cd" in plant.models[0]:
            raise InputError(
                "The derivative acts on plant.Cd x, which samples of y do not give. Export the "
                "gains as .mat or .npz, with no sample time."
            )
        loop = SampledLoop(result, controller)
        if sample_time is None:
            raise InputError(
                "C needs a sample time, since the controller is continuous. Give --sample-time "
                f"(in Python, sample_time). {_advice(loop, math.inf)}"
            )
        system, dt = discretized(controller, sample_time), sample_time
        notes += _sampling_notes(loop, sample_time, ideal, bool(verdict))
    elif ideal:
        notes.append("An ideal derivative has no A, B, C and D: K = Kp + Ki/s + Kd s.")
    measurements, controls = ([printable(name) for name in plant.names[s]] for s in "yu")
    notes = [printable(note) for note in notes]
    return Package(controller, system, dt, measurements, controls, bool(verdict), notes)


def _own_sample_time(plant: Plant, sample_time: float | None) -> float | bool:
    if sample_time is None:
        return plant.dt
    if plant.dt is not True and not math.isclose(sample_time, plant.dt):
        raise InputError(
            f"The controller is discrete already, with dt = {plant.dt:g}. Leave the sample time "
            "out, or design for the plant at the new one."
        )
    return sample_time if plant.dt is True else plant.dt


def _has_algebraic_loop(plant: Plant, controller: Controller) -> bool:
    direct = controller.system(plant.period).D != 0
    return any((direct & model["D"].pattern.T).any() for model in plant.models)


def _sampling_notes(loop: SampledLoop, period: float, ideal: bool, proved: bool) -> list[str]:
    plants = counted(len(loop.points), "plant")
    if unstable := loop.count_unstable(period):
        raise InputError(
            f"Sampled every {period:g} s, the loop is unstable on {counted(unstable, 'plant')} "
            f"of {len(loop.points)} tried, so nothing was written. {_advice(loop, period)}"
        )
    rule = "Tustin's rule" + ", with a backward difference for the ideal derivative" * ideal
    scope = "The proof is for the continuous controller, not for this sampled one." * proved
    comparisons = loop.compare(period)
    notes = [
        f"{scope} It is sampled every {period:g} s by {rule}.".strip(),
        f"A check, not a proof: with a zero-order hold and no computing delay, the sampled loop is "
        f"stable on the {plants} tried. The worst values on them, continuous -> sampled:",
        *map(_comparison_line, comparisons),
    ]
    if any(each.sampled > each.limit for each in comparisons):
        notes.append(
            "WARNING: sampling breaks a requirement. Sample faster, or design with some room."
        )
    if loop.omits_tolerance:
        notes.append("The check leaves out the tolerance on the controller.")
    return notes


def _comparison_line(comparison: Comparison) -> str:
    name, continuous, sampled, limit = comparison
    beyond = f", ABOVE the limit of {figure(limit)}" if sampled > limit else ""
    return f"  {name}: {continuous:.6g} -> {sampled:.6g}{beyond}"


def _advice(loop: SampledLoop, below: float) -> str:
    if loop.is_unstable_unsampled():
        return "The continuous loop is unstable too, so no sample time helps."
    if period := loop.suggested_period(below):
        return f"Try {period:g} s: there the check keeps the limits and loses under 10% of a goal."
    return "No sample time was found that keeps the goals. Design with more room, or less gain."
