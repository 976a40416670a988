"""One controller for each vertex: given, or found by the default search."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from certune.errors import InputError
from certune.methods.auto import Auto
from certune.methods.published.polytope import Polytope, Vertex
from certune.methods.published.spr_pair.channel import Channel
from certune.methods.published.spr_pair.search import Gains, in_controller_states
from certune.model.blocks.structure import Gain, departure
from certune.model.blocks.wiring import LinearWiring
from certune.model.diagram.loop import open_loop
from certune.model.goals.goals import Stability
from certune.model.plant.plant import Plant
from certune.model.problem import Problem
from certune.model.uncertainty.sets import Point
from certune.numerics.arrays import Mask, Matrix
from certune.numerics.measures import poles_of
from certune.runtime import Run

_EFFORT = 0.25


def read_gains(given: Sequence[Any], problem: Problem, polytope: Polytope) -> list[Matrix]:
    if len(given) != len(polytope.points):
        raise InputError(
            f"controllers has {len(given)} entries. Give one for each of {len(polytope.points)} "
            "vertices, with the last parameter changing fastest."
        )
    gains = []
    for index, entry in enumerate(given):
        controller = problem.read_controller(entry, key := f"controllers[{index}]")
        if reason := departure(problem.structure, controller, problem.plant):
            raise InputError(f"{key} does not fit: {reason}. Change it, or the structure.")
        if controller.sign != problem.sign:
            raise InputError(f"{key} has the other sign. Negate it, or change sign.")
        gains.append(polytope.wiring.gain(controller))
    return gains


def search_gains(problem: Problem, polytope: Polytope, run: Run) -> list[Matrix]:
    """A stabilizing gain for each vertex, or none if time runs out.

    Gains that are optimal for one vertex are extreme, and the iteration crawls from them.
    """
    plant = problem.plant
    bare = open_loop(problem, Stability(), *Gain().template(plant, 1))
    structure = replace(problem.structure, sign=problem.sign)
    names = {signal: plant.names[signal] for signal in "uy"}
    gains: list[Matrix] = []
    for index, point in enumerate(polytope.points):
        if run.clock.expired():
            return []
        run.say(f"looking for a controller for vertex {index + 1} of {len(polytope.points)}")
        single = Problem(Plant(*Vertex.at(bare, point)[:4], names=names), structure)
        # Starting from its neighbour's keeps the controllers alike, which one M needs.
        start = polytope.controller(gains[-1]) if gains else None
        share = run.portion(1 / (len(polytope.points) - index), searching=True)
        found = Auto(effort=_EFFORT).propose(single.with_start(start), share).controller
        if found is None:
            return []
        gains.append(polytope.wiring.gain(found))
    return gains


def at_vertices(gains: Sequence[Matrix], polytope: Polytope) -> Gains:
    """Each gain at its own vertex, with the controllers' states made to correspond."""
    order = polytope.wiring.order if isinstance(polytope.wiring, LinearWiring) else 0
    aligned = [_aligned(gain, gains[-1], order, polytope.mask) if order else gain for gain in gains]
    corners = np.array([np.concatenate(point) for point in polytope.points])

    def nearest(point: Point) -> Matrix:
        return aligned[int(np.abs(corners - np.concatenate(point)).sum(axis=1).argmin())]

    def for_channel(channel: Channel) -> list[Matrix]:
        return [nearest(point) for point in channel.family.points()]

    return for_channel


def _aligned(gain: Matrix, reference: Matrix, order: int, mask: Mask) -> Matrix:
    """The same controller, in states that respond as much like the reference's as they can."""
    last = slice(-order, None)
    speeds = np.abs(np.concatenate([poles_of(K[last, last]) for K in (gain, reference)]))
    points = (0.1 + 1j) * np.outer([0.5, 2], speeds[speeds > 0]).ravel()
    if not len(points):
        return gain
    own, wanted = (_state_responses(K, order, points) for K in (gain, reference))
    sizes = np.linalg.norm(own, axis=1)
    if not sizes.all():
        return gain
    T = np.zeros((order, order))
    for row, target, free in zip(T, wanted, mask[last, last], strict=True):
        row[free] = np.linalg.lstsq((own / sizes[:, None])[free].T, target)[0] / sizes[free]
    lengths = np.linalg.norm(T * sizes, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.cond(T * sizes / lengths) > 1e6:
        return gain
    return in_controller_states(gain, T)


def _state_responses(gain: Matrix, order: int, points: np.ndarray) -> Matrix:
    B, A = np.hsplit(gain[-order:], [-order])
    responses = np.hstack([s * np.linalg.solve(s * np.eye(order) - A, B) for s in points])
    return np.hstack([responses.real, responses.imag])
