"""Every controller as one static gain on an augmented plant.

A wiring adds the controller's fixed dynamics to the equations. It reads the signal "y" and the
gain's output "controls", and defines the gain's input "measurements" and the signal "command".
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.model.blocks.controller import (
    Controller,
    LinearController,
    PIDController,
    integrated_signals,
)
from certune.model.diagram.equations import Equations
from certune.numerics.arrays import Matrix


@dataclass(frozen=True)
class LinearWiring:
    """The gain is ``[[D, C], [B, A]]``."""

    controls: int
    measurements: int
    sign: int
    order: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.controls + self.order, self.measurements + self.order

    def attach(self, equations: Equations) -> None:
        rows = np.eye(self.shape[0])
        equations.state("controller", (rows[self.controls :], "controls"))
        equations.define("command", (self.sign * rows[: self.controls], "controls"))
        equations.stack("measurements", "y", "controller")

    def gain(self, controller: Controller) -> Matrix:
        if not isinstance(controller, LinearController):
            raise TypeError("A state-space wiring cannot hold a PID.")
        return np.block([[controller.D, controller.C], [controller.B, controller.A]])

    def controller(self, gain: Matrix) -> LinearController:
        (D, C), (B, A) = (
            np.hsplit(rows, [self.measurements]) for rows in np.vsplit(gain, [self.controls])
        )
        return LinearController(A, B, C, D, self.sign)


@dataclass(frozen=True)
class PIDWiring:
    """The gain is ``[[Kp, Ki, Kd], [Ki, 0, 0]]``, with Ki on one side only.

    A filter that is to be tuned (None) adds a last diagonal block, ``I/(filter + period)``. The
    ideal derivative needs the plant's equations, which define it as the signal "derivative".
    """

    controls: int
    measurements: int
    sign: int
    period: float
    integrated_controls: tuple[int, ...]
    integrated_measurements: tuple[int, ...]
    differentiated: tuple[int, ...]
    filter: float | None

    @classmethod
    def of(
        cls, Ki: np.ndarray, Kd: np.ndarray, filter: float | None, sign: int, period: float
    ) -> Self:
        """The smallest wiring for gains with the nonzero patterns of `Ki` and `Kd`."""
        by_control, by_measurement = integrated_signals(Ki != 0)
        differentiated = tuple(np.flatnonzero(Kd.any(axis=0)).tolist())
        integrated = tuple(by_control), tuple(by_measurement)
        lag = filter if differentiated else 0.0
        return cls(len(Ki), Ki.shape[1], sign, period, *integrated, differentiated, lag)

    @property
    def is_ideal(self) -> bool:
        return bool(self.differentiated) and self.filter == 0 and self.period == 0

    @property
    def tuned_filters(self) -> int:
        return len(self.differentiated) if self.filter is None else 0

    @property
    def shape(self) -> tuple[int, int]:
        columns = self.measurements + len(self.integrated_measurements) + len(self.differentiated)
        rows = self.controls + len(self.integrated_controls)
        return rows + self.tuned_filters, columns + self.tuned_filters

    def attach(self, equations: Equations) -> None:
        step, carried = self.period or 1.0, float(self.period > 0)
        sensed = np.eye(self.measurements)
        direct, to_integrate, tuned = np.vsplit(
            np.eye(self.shape[0]), [self.controls, self.shape[0] - self.tuned_filters]
        )

        def accumulate(name: str, selection: Matrix, source: str) -> None:
            kept = carried * np.eye(len(selection))
            equations.state(name, (kept, name), (step * selection, source))

        accumulate("control integral", to_integrate, "controls")
        accumulate("integral", sensed[list(self.integrated_measurements)], "y")
        driven = np.eye(self.controls)[:, list(self.integrated_controls)]
        equations.define(
            "command", (self.sign * direct, "controls"), (self.sign * driven, "control integral")
        )
        measured = ["y", "integral", "derivative"]
        if not self.is_ideal:
            identity = np.eye(len(self.differentiated))
            accumulate("filter", identity, "derivative")
            equations.define("lag", (sensed[list(self.differentiated)], "y"), (-identity, "filter"))
            if self.filter is None:
                equations.define("derivative", (tuned, "controls"))
                measured.append("lag")
            else:
                lag = Rational.term(self.filter) + Rational.term(self.period)
                lead = Symbolic.diagonal(lag, len(identity))
                equations.define("derivative", (identity, "lag"), lead=lead)
        equations.stack("measurements", *measured)

    def gain(self, controller: Controller) -> Matrix:
        if not isinstance(controller, PIDController):
            raise TypeError("A PID wiring cannot hold a state-space controller.")
        gain = np.zeros(self.shape)
        for term, place, rows, columns in self._places():
            gain[place] = getattr(controller, term)[rows][:, columns]
        for index in range(-self.tuned_filters, 0):
            gain[index, index] = 1 / (controller.filter + self.period)
        return gain

    def controller(self, gain: Matrix) -> PIDController:
        terms = {term: np.zeros((self.controls, self.measurements)) for term in ("Kp", "Ki", "Kd")}
        for term, place, rows, columns in self._places():
            terms[term][np.ix_(rows, columns)] = gain[place]
        lag = max(1 / gain[-1, -1] - self.period, 0.0) if self.filter is None else self.filter
        return PIDController(terms["Kp"], terms["Ki"], terms["Kd"], float(lag), self.sign)

    def _places(self) -> list[tuple[str, tuple[slice, slice], list[int], list[int]]]:
        """Each term's block in the gain, and the rows and columns of the term that it holds."""
        controls, measurements = list(range(self.controls)), list(range(self.measurements))
        top, left = slice(self.controls), slice(self.measurements)
        below = slice(self.controls, self.controls + len(self.integrated_controls))
        middle = slice(self.measurements, self.measurements + len(self.integrated_measurements))
        right = slice(middle.stop, middle.stop + len(self.differentiated))
        return [
            ("Kp", (top, left), controls, measurements),
            ("Ki", (top, middle), controls, list(self.integrated_measurements)),
            ("Ki", (below, left), list(self.integrated_controls), measurements),
            ("Kd", (top, right), controls, list(self.differentiated)),
        ]


Wiring = LinearWiring | PIDWiring


def wiring_of(controller: Controller, period: float) -> Wiring:
    if isinstance(controller, PIDController):
        return PIDWiring.of(
            controller.Ki, controller.Kd, controller.filter, controller.sign, period
        )
    controls, measurements = controller.D.shape
    return LinearWiring(controls, measurements, controller.sign, controller.order)
