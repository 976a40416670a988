"""The equations of a diagram with one goal's w and z."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from certune.errors import InputError
from certune.model.blocks.ellipsoid import symmetric
from certune.model.blocks.wiring import PIDWiring
from certune.model.diagram.assembly import Assembled, assemble, without_idle_states
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.equations import CHANNELS, Equations, rate
from certune.model.diagram.interconnection import Channel, Interconnection, Setting
from certune.model.diagram.two_blocks import TwoBlocks
from certune.model.diagram.weighting import Band, Focus
from certune.model.goals.goals import Goal, Peak
from certune.model.goals.norms import LQ
from certune.model.goals.poles import StableController
from certune.model.matrices import numeric
from certune.numerics.arrays import Mask, Matrix


class GoalEquations(NamedTuple):
    equations: Equations
    assembled: Assembled
    made: Mapping[str, tuple[str, int]]  # the vector and the entry that is each named signal
    cost: Matrix | None = None  # for LQ: the weight of z
    initial: Matrix | None = None  # for LQ: the initial states, in columns


def goal_equations(
    diagram: Diagram,
    goal: Goal,
    setting: Setting,
    masks: Mapping[str, Mask] | None = None,
    focus: Focus | None = None,
    channel: Channel | None = None,
) -> GoalEquations:
    """`masks` are the free entries of gains that are left open.

    A search may give a `focus`, outside which a weight need not be exact. A goal's band is one.
    `channel` is the goal's, where that was found in a diagram with other blocks.
    """
    channel, blocks = channel or goal.channel(diagram), None
    is_opened = bool(channel.open)
    if isinstance(goal, StableController):
        blocks = diagram.controller_blocks
        channel = Channel(open=tuple(name for block in blocks for name in block.outputs))
        if any(isinstance(each, PIDWiring) and each.is_ideal for each in setting.wirings.values()):
            raise InputError(
                "an ideal derivative is not stable. Give controller.filter above zero."
            )
    loop = diagram.interconnect(channel, setting, blocks)
    equations = loop.with_output(focus or (lambda: _band(goal, diagram.period)))
    if isinstance(goal, LQ):
        return _with_cost(diagram, goal, loop)
    assembled = assemble(equations)
    if is_opened:
        assembled = without_idle_states(
            assembled, _channel_paths(equations, assembled, masks or {})
        )
    return GoalEquations(equations, assembled, loop.made)


def _band(goal: Goal, period: float) -> Band:
    low, high = (isinstance(goal, Peak) and goal.band) or (0.0, math.inf)
    return low * (period or 1), high * (period or 1)


def _channel_paths(equations: Equations, assembled: Assembled, masks: Mapping[str, Mask]) -> Mask:
    """Which free signals depend on which defined ones, through a delay, a Δ or an open gain."""
    paths = np.zeros((assembled.free, assembled.coefficients.shape[3]), dtype=bool)
    gains = iter(masks.values())
    for kind in CHANNELS:
        for name, source in equations.channels[kind].items():
            block = paths[assembled.signals[name], assembled.signals[source]]
            block[:] = (
                next(gains)
                if kind == "controls"
                else np.eye(len(block))
                if kind == "delayed"
                else True
            )
    return paths


def _with_cost(diagram: Diagram, goal: LQ, loop: Interconnection) -> GoalEquations:
    """z is the entries of (x, u, δx) that have a weight."""
    if not isinstance(diagram, TwoBlocks):
        raise InputError("lq weighs the states of one plant. In a diagram, use h2 between signals.")
    equations, state = loop.equations, diagram.fixed_blocks[0].state
    states, controls = diagram.plant.sizes["x"], diagram.plant.sizes["u"]
    weight, start = np.zeros((2 * states + controls,) * 2), 0
    for name, size in (("Q", states), ("R", controls), ("S", states)):
        place = slice(start, start := start + size)
        weight[place, place] = symmetric(getattr(goal, name), name, size)
    if not weight.any():
        raise InputError("Q, R and S are all zero. Give at least one of them.")
    weighed = np.diag(weight) > 0
    parts = np.hsplit(np.eye(len(weight))[weighed], [states, states + controls])
    vectors = state, loop.made["u[0]"][0], rate(state)
    equations.output = equations.define("cost", *zip(parts, vectors, strict=True))
    assembled = assemble(equations)
    starts = np.eye(states) if goal.x0 is None else numeric(goal.x0.ravel(), "x0", (states, 1))
    initial = np.zeros((assembled.order, starts.shape[1]))
    initial[assembled.signals[state]] = starts
    return GoalEquations(equations, assembled, loop.made, weight[np.ix_(weighed, weighed)], initial)
