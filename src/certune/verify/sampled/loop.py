"""Close a plant with a digital controller.

The goal's input w is held like u. Where u passes straight to y, both y and z are read just before
u changes.
"""

import math
from dataclasses import replace

import numpy as np

from certune.equations.builder import FullBlock
from certune.equations.criterion import PoleRegion
from certune.equations.digital import DigitalController, Sampled
from certune.equations.loop import AnyLoop
from certune.numerics.arrays import Matrix
from certune.results.certificate import Proof
from certune.verify.proofs import check_goal
from certune.verify.rejection import demand
from certune.verify.sampled.channels import MEANS, SAMPLES, attach_channels
from certune.verify.sampled.equations import SampledEquations
from certune.verify.sampled.hold import Hold


def check_sampled(sampled: Sampled[AnyLoop], scale: Matrix, level: float, proof: Proof) -> None:
    """Raise a `Rejection` unless the sampled loop is stable and below `level` on the whole set."""
    with np.errstate(all="ignore"):
        check_goal(sampled_loop(sampled, scale), level, proof)


def sampled_loop(sampled: Sampled[AnyLoop], scale: Matrix) -> AnyLoop:
    """The closed loop's equations.

    `scale` holds powers of two that make the plant's states alike in size. It only affects how
    tight the errors' bounds are.
    """
    plant, controller, weight = sampled
    period, is_stability = (
        controller.period,
        (plant.measure, plant.region) == ("poles", PoleRegion()),
    )
    tustin = not plant.discrete and (plant.measure == "peak" or is_stability)
    equations = SampledEquations(plant, period / 2 if tustin else 0)
    equations.input("w", plant.size("w"))
    before = _attach_controller(equations, controller)
    if plant.discrete:
        given = {"w": "w", "perturbation": "perturbation"}
        equations.input("perturbation", plant.size("perturbation"))
        equations.copy("next", "rates", x="x", controls="applied", **given)
        equations.memory("x", (np.eye(plant.order), "next"))
        if plant.uncertain_blocks:
            equations.copy("to perturbation", "to perturbation", x="x", controls="applied", **given)
    else:
        demand(plant.measure != "energy", "an energy counts what happens between samples")
        demand(not (plant.region.disk or plant.region.matrices), "its region is of continuous time")
        demand(tustin or not plant.delays, "the loop has a delay")
        given = {"w": "w", **SAMPLES}
        _attach_states(equations, Hold.of(plant, period, scale))
    equations.copy("unweighted" if weight else "z", "z", x="x now", controls=before, **given)
    if weight:
        equations.filter("z", weight, "unweighted")
    equations.copy("y", "measurements", x="x now", controls=before, **given)
    loop = equations.in_place_of(plant)
    if not tustin:
        return replace(loop, period=period)
    return replace(
        loop,
        band=plant.band and _warped(plant.band, period),
        uncertain_blocks=tuple(
            FullBlock(name, 2 * p, 2 * q) for name, p, q in plant.uncertain_blocks
        ),
    )


def _attach_controller(equations: SampledEquations, controller: DigitalController) -> str:
    """Define the "applied" controls, and return the name of those that y sees."""
    system, identity = controller.system, np.eye(len(controller.system.D))
    given, fed_back = np.hsplit(controller.sums, [-len(identity)])
    equations.define("e", (given, "y"), (fed_back, "u"))
    equations.memory("controller", (system.A, "controller now"), (system.B, "e"))
    equations.define("u", (system.C, "controller now"), (system.D, "e"))
    if controller.delayed:
        equations.memory("waiting", (identity, "u"))
    equations.define("applied", (identity, "waiting now" if controller.delayed else "u"))
    plant = equations.plant
    if plant.discrete or not plant.reaches("controls", "measurements").any():
        return "applied"
    equations.memory("last", (identity, "applied"))
    return "last now"


def _attach_states(equations: SampledEquations, hold: Hold) -> None:
    """``(x⁺ − x)/T = Ψ f``, where f is the rate at the midpoint."""
    ratio, scale, identity = hold.tanh_ratio, hold.scale, np.eye(len(hold.scale))
    weights = 1 / (np.abs(ratio.mid.diagonal()) + 1e-6)  # f is large where Ψ is small
    sizes = hold.unscaled(ratio.radius + 1e-13 * identity)
    slope = [
        (hold.unscaled(ratio.mid), "f"),
        *equations.bounded(sizes, "f", weights * scale, weights / scale),
        *attach_channels(equations, hold),
    ]
    if equations.half:
        equations.state("x", *slope)
    else:
        equations.define("slope", *slope)
        equations.state("x", (identity, "x"), (hold.period * identity, "slope"))
        equations.define("midpoint", (identity, "x"), (hold.period / 2 * identity, "slope"))
    equations.copy(
        "f", "rates", x="x" if equations.half else "midpoint", controls="applied", w="w", **MEANS
    )


def _warped(band: tuple[float, float], period: float) -> tuple[float, float]:
    """A band in Tustin's variable, widened by more than rounding."""
    low, high = band[0] * period / 2 * (1 - 1e-9), band[1] * period / 2 * (1 + 1e-9)
    demand(low < math.pi / 2, "its band is above the Nyquist frequency")
    return 2 / period * math.tan(low), 2 / period * math.tan(high) if high < 1.57 else math.inf
