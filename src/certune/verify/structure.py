"""Check that a controller, or an ellipsoid of gains, is one that the problem allows."""

import math

import numpy as np

from certune.equations.blocks.tolerance import CONTROLLER
from certune.equations.controllers import Controller, ExactEllipsoid, LinearController, as_tuning
from certune.equations.diagram import ExactDiagram
from certune.equations.schedule import ScheduledNumber, exact_number
from certune.equations.structure import departure_of
from certune.verify.ball import Ball, is_positive_definite
from certune.verify.rejection import demand


def check_structure(diagram: ExactDiagram, controller: Controller) -> None:
    """Raise a `Rejection` unless the controller is one that the diagram allows."""
    tuning = as_tuning(controller, diagram.tuned_blocks)
    asked = {*diagram.tuned_blocks}, {*diagram.tuned_numbers}
    demand(({*tuning.blocks}, {*tuning.tunable}) == asked, "other things were to be tuned")
    for name, number in diagram.tuned_numbers.items():
        value = tuning.tunable[name]
        inside = number.lower <= value <= number.upper
        if isinstance(value, ScheduledNumber):
            reason = departure_of(value.schedule, number.basis)
            demand(reason is None, f"{name} is not as asked: {reason}")
            inside = diagram.stated.holds_within(exact_number(value), number.lower, number.upper)
        demand(inside, f"{name} is outside its range")
    for name, (structure, sign, *_) in diagram.tuned_blocks.items():
        own = tuning.blocks[name]
        subject = "the controller" if name == CONTROLLER else f"the block {name}"
        reason = structure.departure(own)
        demand(reason is None, f"{subject} is not as asked: {reason}")
        demand(own.sign == sign, f"{subject} has the other sign")
        reason = structure.excess(own)
        demand(reason is None, f"{subject} {reason}")
        if (within := structure.within) and isinstance(own, LinearController):
            offset = Ball.of(own.D) - within.center
            inside = is_positive_definite(within.R - offset.T @ within.Z @ offset)
            demand(inside, "the gain is not strictly inside `within`")


def check_inclusion(ellipsoid: ExactEllipsoid, within: ExactEllipsoid, multiplier: float) -> None:
    """Raise a `Rejection` unless the S-procedure puts an ellipsoid inside `within`."""
    # With the error p = Δ y, the ellipsoid is p'Z p ≤ y'R y, and K − within.center is `offset`.
    controls, measurements = ellipsoid.center.shape
    y, p = np.vsplit(np.eye(measurements + controls), [measurements])
    offset = (Ball.of(ellipsoid.center) - within.center) @ y + p
    room = y.T @ Ball.of(within.R) @ y - offset.T @ within.Z @ offset
    allowed = y.T @ Ball.of(ellipsoid.R) @ y - p.T @ Ball.of(ellipsoid.Z) @ p
    inside = is_positive_definite(room - abs(multiplier) * allowed)
    demand(inside, "the ellipsoid is not inside `within`")


def is_in_range(diagram: ExactDiagram, ellipsoid: ExactEllipsoid) -> bool:
    """Whether each free entry of every gain in an ellipsoid is shown to lie in its range."""
    ((structure, *_),) = diagram.tuned_blocks.values()
    ends = [(side, end) for side, end in enumerate(structure.ranges["D"]) if math.isfinite(end)]
    free = np.argwhere(structure.free["D"]).tolist()
    return all(_keeps_to(ellipsoid, row, column, *end) for row, column in free for end in ends)


def _keeps_to(ellipsoid: ExactEllipsoid, row: int, column: int, is_upper: int, end: float) -> bool:
    """An entry moves by up to ``√(R_jj (Z⁻¹)_ii)``, which a Schur complement bounds."""
    room = (Ball.of(end) - ellipsoid.center[row, column]) * (1.0 if is_upper else -1.0)
    pick = np.diag(np.arange(len(ellipsoid.Z)) == row).astype(float)
    form = room * room * ellipsoid.Z - ellipsoid.R[column, column] * pick
    return (-room).is_negative() and is_positive_definite(form)
