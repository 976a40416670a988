"""A scheduled controller as a gain whose entries are functions of the measured parameters."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from certune.algebra.symbolic import Symbolic
from certune.equations.blocks.wiring import PIDWiring, Terminals, Wiring, wiring_of
from certune.equations.builder import Equations, Term
from certune.equations.controllers import BlockController, PIDController
from certune.numerics.arrays import Matrix


@dataclass(frozen=True)
class IntegratorLast(PIDWiring):
    """A PID whose Ki acts before its integrators, so that a change in Ki moves no output.

    The gain is ``[[Kp, 0, Kd], [0, Ki, 0]]``. Its `integrated_measurements` are read unintegrated.
    """

    @classmethod
    def like(cls, wiring: PIDWiring, Ki: Matrix) -> "IntegratorLast":
        controls, measurements = (tuple(np.flatnonzero(Ki.any(axis=a)).tolist()) for a in (1, 0))
        own = replace(wiring, integrated_controls=controls, integrated_measurements=measurements)
        return cls(**vars(own))

    def attach(self, equations: Equations, terminals: Terminals) -> list[Term]:
        plain = replace(PIDWiring(**vars(self)), integrated_measurements=())
        vectors = [vector for _, vector in plain.attach(equations, terminals)]
        sensed = np.eye(self.measurements)[list(self.integrated_measurements)]
        vectors[1] = equations.define(terminals.own("to integrate"), (sensed, terminals.integral))
        return equations.stacked(*vectors)

    def _places(self) -> list[tuple[str, tuple[slice, slice], list[int], list[int]]]:
        Kp, (_, (_, middle), _, columns), (_, (below, _), rows, _), Kd = super()._places()
        return [Kp, ("Ki", (below, middle), rows, columns), Kd]


def wired(
    controller: BlockController, period: float, moving: Collection[str]
) -> tuple[Wiring, Symbolic]:
    """The wiring of any controller, and its exact gain. `moving` parameters vary in time.

    While they stand still, it makes no difference on which side of the integrators Ki is.
    """
    if not (schedule := controller.schedule):
        wiring = wiring_of(controller, period)
        return wiring, Symbolic(wiring.gain(controller))
    envelope = controller.envelope
    wiring = wiring_of(envelope, period)
    moves = any(name in moving for name in schedule.basis.set.names)
    if moves and isinstance(wiring, PIDWiring) and isinstance(envelope, PIDController):
        wiring = IntegratorLast.like(wiring, envelope.Ki)
    return wiring, schedule.exact(np.array([wiring.gain(term) for term in controller.terms]))
