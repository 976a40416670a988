"""One controller for each vertex: given, or found by the default search."""

from collections.abc import Sequence

import numpy as np

from certune.equations.controllers import LinearController
from certune.equations.sets import Point
from certune.errors import InputError
from certune.model.diagram.template import gain_template
from certune.numerics.arrays import Mask, Matrix
from certune.published.spr_pair.channel import Channel
from certune.published.spr_pair.iteration import VertexGains, in_controller_states
from certune.published.toolkit.feedback import StaticFeedback
from certune.runtime import Run
from certune.search.method import Auto
from certune.systems.norms import poles_of
from certune.systems.scaling import diagonal_balance
from certune.systems.system import System

_EFFORT = 0.25


def read_gains(given: Sequence[object], feedback: StaticFeedback) -> list[Matrix]:
    if len(given) != len(feedback.points):
        raise InputError(
            f"controllers has {len(given)} entries. Give one for each of {len(feedback.points)} "
            "vertices, with the last parameter changing fastest."
        )
    return [feedback.read_gain(entry, f"controllers[{index}]") for index, entry in enumerate(given)]


def search_gains(feedback: StaticFeedback, run: Run) -> list[Matrix]:
    """A stabilizing gain for each vertex, or none if time runs out.

    Gains that are optimal for one vertex are extreme, and the iteration crawls from them.
    """
    points = feedback.points
    gains: list[Matrix] = []
    for index, point in enumerate(points):
        if run.clock.expired():
            return []
        run.say(f"looking for a controller for vertex {index + 1} of {len(points)}")
        # Starting from its neighbour's keeps the controllers alike, which one M needs.
        start = LinearController.static(gains[-1]) if gains else None
        single = feedback.stabilization_at(point).with_start(start)
        share = run.portion(1 / (len(points) - index), searching=True)
        found = Auto(effort=_EFFORT).propose(single, share).controller
        if found is None:
            return []
        gains.append(feedback.gains.clip(gain_template(single).wiring.gain(found)))
    return gains


def at_vertices(gains: Sequence[Matrix], feedback: StaticFeedback) -> VertexGains:
    """Each gain at its own vertex, with the controllers' states made to correspond."""
    order, mask = feedback.controller_states, feedback.gains.mask
    aligned = [_aligned(gain, gains[-1], order, mask) if order else gain for gain in gains]
    corners = np.array([np.concatenate(point) for point in feedback.points])

    def nearest(point: Point) -> Matrix:
        return aligned[int(np.abs(corners - np.concatenate(point)).sum(axis=1).argmin())]

    def for_channel(channel: Channel) -> list[Matrix]:
        return [nearest(point) for point in channel.polytope.points()]

    return for_channel


def with_balanced_states(gain: Matrix, order: int) -> Matrix:
    """The same controller, with its states scaled so that its own matrices are balanced."""
    if not order:
        return gain
    (D, C), (B, A) = (np.hsplit(rows, [-order]) for rows in np.vsplit(gain, [-order]))
    return in_controller_states(gain, np.diag(diagonal_balance(System.of(A, B, C, D, False))))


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
