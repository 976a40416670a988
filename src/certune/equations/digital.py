"""A controller as code runs it: discrete, and with the very coefficients that are written."""

from collections.abc import Sequence
from typing import Generic, NamedTuple

import numpy as np

from certune.equations.assembly import Assembled
from certune.equations.loop import AnyLoop
from certune.numerics.arrays import Matrix
from certune.systems.system import System


class DigitalController(NamedTuple):
    """``u = system · e`` with ``e = sums · (y, u)``, computed once in each `period`.

    y is read just before u changes. With `delayed`, the plant gets u one sample later.
    """

    system: System
    sums: Matrix
    period: float
    delayed: bool = False

    def from_measurements(self) -> System:
        """The system from y to what the plant gets, up to rounding."""
        system = rewired(self.system, self.sums)
        if not self.delayed:
            return system
        order, controls = system.order, len(system.D)
        matrix = np.zeros((order + 2 * controls, system.matrix.shape[1] + controls))
        matrix[:-controls] = np.insert(system.matrix, [order] * controls, 0, axis=1)
        matrix[-controls:, order : order + controls] = np.eye(controls)
        return System(matrix, order + controls, True)

    def between(self, inputs: Sequence[bool], outputs: Sequence[bool]) -> "DigitalController":
        """Without the states that the chosen y cannot reach, or that cannot reach the chosen u."""
        system, (given, fed_back) = self.system, np.hsplit(self.sums != 0, [len(inputs)])
        order, matrix = system.order, system.matrix != 0
        links = np.hstack([matrix[:, :order], matrix[:, order:] @ fed_back])  # among x and u
        driven = matrix[:, order:] @ given @ np.array(inputs)
        heard = np.append(np.zeros(order, dtype=bool), outputs)
        for _ in links:
            driven, heard = driven | links @ driven, heard | links.T @ heard
        idle = np.flatnonzero(~(driven & heard)[:order])
        kept = np.delete(np.delete(system.matrix, idle, axis=0), idle, axis=1)
        return self._replace(system=System(kept, order - len(idle), True))


class Sampled(NamedTuple, Generic[AnyLoop]):
    """One goal on a sampled loop."""

    plant: AnyLoop  # with the input "controls" and the output "measurements"
    controller: DigitalController
    weight: Assembled | None = None  # on the samples of z


def rewired(system: System, sums: Matrix) -> System:
    """The system from y to u, where its input is ``sums · (y, u)``."""
    given, fed_back = np.hsplit(sums, [-len(system.D)])
    lead = np.eye(len(system.D)) - system.D @ fed_back
    outputs = np.linalg.solve(lead, np.hstack([system.C, system.D @ given]))
    rates = np.hstack([system.A, system.B @ given]) + system.B @ fed_back @ outputs
    return system._replace(matrix=np.vstack([rates, outputs]))
