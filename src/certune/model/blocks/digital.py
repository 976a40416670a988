"""A controller as code runs it: discrete, and with the very coefficients that are written."""

from typing import NamedTuple

import numpy as np

from certune.numerics.arrays import Matrix
from certune.numerics.system import System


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


def rewired(system: System, sums: Matrix) -> System:
    """The system from y to u, where its input is ``sums · (y, u)``."""
    given, fed_back = np.hsplit(sums, [-len(system.D)])
    lead = np.eye(len(system.D)) - system.D @ fed_back
    outputs = np.linalg.solve(lead, np.hstack([system.C, system.D @ given]))
    rates = np.hstack([system.A, system.B @ given]) + system.B @ fed_back @ outputs
    return system._replace(matrix=np.vstack([rates, outputs]))
