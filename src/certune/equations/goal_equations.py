"""The equations of a diagram with one goal's w and z."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from certune.equations.assembly import (
    Assembled,
    assemble,
    with_states_in_loops,
    without_idle_states,
    without_integrators,
)
from certune.equations.blocks.wiring import PIDWiring
from certune.equations.builder import CHANNELS, Equations, rate
from certune.equations.criterion import Criterion, QuadraticCost
from certune.equations.diagram import ExactDiagram
from certune.equations.interconnection import Channel, Interconnection, Setting
from certune.equations.weighting import Focus
from certune.errors import InputError
from certune.numerics.arrays import Mask, Matrix


class GoalEquations(NamedTuple):
    equations: Equations
    assembled: Assembled
    made: Mapping[str, tuple[str, int]]  # the vector and the entry that is each named signal
    cost: Matrix | None = None  # for LQ: the weight of z
    initial: Matrix | None = None  # for LQ: the initial states, in columns


def goal_equations(
    diagram: ExactDiagram,
    criterion: Criterion,
    setting: Setting,
    masks: Mapping[str, Mask] | None = None,
    focus: Focus | None = None,
) -> GoalEquations:
    """`masks` are the free entries of gains that are left open.

    A search may give a `focus`, outside which a weight need not be exact. A goal's band is one.
    """
    loop = _interconnected(diagram, criterion, setting)
    (low, high), step = criterion.band or (0.0, math.inf), diagram.period or 1
    uncertain = diagram.uncertainty()  # a margin's factor blends even listed models
    hull = uncertain.models > 1 and (uncertain.hull or uncertain.rays or uncertain.spread != 1)
    equations = loop.with_output(focus or (lambda: (low * step, high * step)), hull)
    if criterion.cost:
        return _with_cost(loop, criterion.cost)
    assembled = assemble(equations)
    if criterion.channel.open:
        paths, places = _channel_paths(equations, assembled, masks or {}), assembled.signals
        if criterion.measure == "poles":
            named = [places[name].start + at for name, at in loop.made.values() if name in places]
            assembled = with_states_in_loops(assembled, paths, named)
        else:
            assembled = without_idle_states(assembled, paths)
    elif criterion.alone is not None:
        paths = _channel_paths(equations, assembled, masks or {})
        assembled = without_integrators(assembled, paths, diagram.period > 0)
    return GoalEquations(equations, assembled, loop.made)


def _interconnected(
    diagram: ExactDiagram, criterion: Criterion, setting: Setting
) -> Interconnection:
    blocks, sums, channel = diagram.blocks, diagram.sums, criterion.channel
    is_ideal = any(
        isinstance(each, PIDWiring) and each.is_ideal for each in setting.wirings.values()
    )
    if criterion.alone is not None:
        if is_ideal:
            raise InputError(
                "an ideal derivative is not stable. Give controller.filter above zero."
            )
        blocks, sums = tuple(block for block in blocks if block.name in criterion.alone), {}
        channel = Channel(open=tuple(name for block in blocks for name in block.outputs))
    if is_ideal and (cut := criterion.equivalent_cut):
        channel = channel._replace(inputs=cut, outputs=cut)
    setting = replace(setting, values={**setting.values, **diagram.stand_ins})
    if setting.pade is True:
        setting = replace(setting, pade=diagram.pade)
    return Interconnection(
        blocks, sums, channel, setting, models=diagram.stated.models, dt=diagram.dt
    )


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


def _with_cost(loop: Interconnection, cost: QuadraticCost) -> GoalEquations:
    """z is the entries of (x, u, δx) that have a weight."""
    equations, states, weighed = loop.equations, len(cost.starts), np.diag(cost.weight) > 0
    parts = np.hsplit(np.eye(len(weighed))[weighed], [states, len(weighed) - states])
    vectors = cost.state, loop.made[cost.control][0], rate(cost.state)
    equations.output = equations.define("cost", *zip(parts, vectors, strict=True))
    assembled = assemble(equations)
    initial = np.zeros((assembled.order, cost.starts.shape[1]))
    initial[assembled.signals[cost.state]] = cost.starts
    weight = cost.weight[np.ix_(weighed, weighed)]
    return GoalEquations(equations, assembled, loop.made, weight, initial)
