"""Loops with the tuned parts left open, for a search to close. No proof rests on them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from certune.algebra.polynomial import Rational
from certune.equations.blocks.tolerance import CONTROLLER
from certune.equations.blocks.wiring import GainMap, LinearWiring, Wiring
from certune.equations.closing import exact_loop
from certune.equations.goal_equations import goal_equations
from certune.equations.interconnection import Setting
from certune.equations.sets import NamedPoint
from certune.equations.weighting import Band, roots
from certune.model.diagram.loop import Loop
from certune.model.diagram.template import plausible
from certune.model.diagram.tunables import DiagramWiring
from certune.model.goals.goals import Goal, Peak, Stability
from certune.model.problem import Problem
from certune.numerics.arrays import Mask
from certune.systems.loops import OpenLoops
from certune.systems.system import System


def open_loop(
    problem: Problem, goal: Goal, wiring: GainMap, mask: Mask, pade: bool | int = True
) -> Loop:
    """The augmented plant, from "controls" to "measurements".

    An error in the gain's coefficients is in its set, but not in its equations. A weight that
    integrates or is improper, and whose exact form depends on the gain, gets a pole far outside the
    loop's frequencies.
    """
    whole, exact, criterion = as_diagram(wiring), problem.exact, goal.on(problem.diagram)
    masks = {name: mask[place] for name, place in whole.places.items()}
    errors = exact.errors(whole.blocks, masks, enclosed=False)
    values = {e.block: Rational.term(1, e.block) * e.factor for e in errors if e.kind == "tunable"}
    tuned = frozenset(whole.tunables)
    setting = Setting(whole.blocks, None, values, tuned, errors, pade, exact.factors, exact.decay)
    written = goal_equations(exact, criterion, setting, masks, lambda: _focus(problem, goal))
    written = written._replace(assembled=whole.opened(written.assembled))
    return Loop.of(exact_loop(exact, criterion, written, errors), goal)


def stacks(loop: Loop, places: Sequence[NamedPoint], mask: Mask, pade: int = 5) -> list[OpenLoops]:
    """An open loop on some plants: one stack, or one each if they have errors in the gain."""
    errors = [each for each in loop.errors if each.kind == "coefficients"]
    if not errors:
        return [loop.stack([loop.set.locate(at) for at in places], mask, pade)]
    found = []
    for at in places:
        factors = np.ones(mask.shape)
        for error in errors:
            own = f"{error.block}: controls"
            top = loop.signals[own].start - loop.signals["controls"].start
            left = loop.signals[f"{own} source"].start - loop.signals["measurements"].start
            for (row, column), name in zip(error.entries, error.names, strict=True):
                factors[top + row, left + column] += at.get(name, 0.0)
        found.append(replace(loop.stack([loop.set.locate(at)], mask, pade), factors=factors))
    return found


def as_diagram(wiring: GainMap) -> DiagramWiring:
    if isinstance(wiring, DiagramWiring):
        return wiring
    blocks: dict[str, Wiring] = {CONTROLLER: wiring}  # type: ignore[dict-item]
    return DiagramWiring(blocks)


def plant_loop(
    problem: Problem, goal: Goal, values: Mapping[str, float] | None = None, pade: bool = True
) -> Loop:
    """The fixed blocks with a goal's channel, from the tunable blocks' outputs to their inputs.

    The tunable numbers have the `values`, or else plausible ones.
    """
    diagram, criterion = problem.diagram, goal.on(problem.diagram)
    sizes = {block.name: block.ports.sizes for block in diagram.tunable_blocks}
    wirings = {name: LinearWiring(size["u"], size["y"], 1, 0) for name, size in sizes.items()}
    masks = {name: np.ones(wiring.shape, dtype=bool) for name, wiring in wirings.items()}
    values = values or {each.name: plausible(each) for each in diagram.tunables}
    setting = Setting(
        wirings, None, {name: Rational.term(v) for name, v in values.items()}, pade=pade
    )
    written = goal_equations(
        problem.exact, criterion, setting, masks, lambda: _focus(problem, goal)
    )
    return Loop.of(exact_loop(problem.exact, criterion, written, ()), goal)


def controlled_part(loop: Loop, system: System) -> System:
    """A system of this open loop from "controls" to "measurements" alone."""
    rows = slice(len(system.D) - loop.size("measurements"), None)
    columns = slice(system.D.shape[1] - loop.size("controls"), None)
    A, B, C, D = system.A, system.B[:, columns], system.C[rows], system.D[rows, columns]
    return System.of(A, B, C, D, system.discrete)


def weight_speeds(problem: Problem, goal: Goal) -> list[float]:
    """Where a goal's integrating or improper weights have a gain of 1; per sample if discrete."""
    found = []
    for weight in (each for each in goal.channel(problem.diagram).weights if not each.names):
        shift = float(problem.plant.period > 0)
        zeros, poles = (np.abs(roots(side) - shift) for side in (weight.zeros, weight.poles))
        gain = abs(float(weight.gain.numerator({})))
        low = gain * np.prod(zeros[zeros > 1e-12]) / np.prod(poles[poles > 1e-12])
        if (integrators := int(np.sum(poles <= 1e-12) - np.sum(zeros <= 1e-12))) > 0:
            found.append(float(low ** (1 / integrators)))
        elif weight.excess > 0:
            found.append(gain ** (-1 / weight.excess))
    return found


def _focus(problem: Problem, goal: Goal) -> Band:
    loop = plant_loop(problem, Stability())
    A = loop.at(loop.set.nominal()).A
    sizes = np.abs(np.linalg.eigvals(A) - loop.discrete)
    speeds = [*sizes[sizes > 1e-9 * sizes.max(initial=0)], *weight_speeds(problem, goal)] or [1.0]
    low, high = (isinstance(goal, Peak) and goal.band) or (0.0, math.inf)
    step = loop.period or 1
    slowest = min(*speeds, high * step) * (1 if loop.discrete else 1e-3)
    return low * step or slowest, min(high * step, 30 * max(speeds))
