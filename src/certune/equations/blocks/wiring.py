"""Every controller as one static gain on an augmented plant.

A wiring adds the controller's fixed dynamics to the equations. It reads the block's input and the
gain's output, defines the block's command, and says what the gain's input is.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol, Self

import numpy as np

from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.builder import Equations, Term
from certune.equations.controllers import (
    BlockController,
    Controller,
    LinearController,
    PIDController,
    integrated_signals,
)
from certune.numerics.arrays import Matrix


class Terminals(NamedTuple):
    """The vectors that a wiring is attached to. Only a PID tells the three inputs apart."""

    block: str
    proportional: str
    integral: str
    derivative: str
    command: str
    controls: str
    filter_factor: Rational  # 1, or an error in a PID's filter

    def own(self, name: str) -> str:
        return f"{self.block}: {name}"


class GainMap(Protocol):
    """A controller as one static gain, and back."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def gain(self, controller: Controller) -> Matrix: ...

    def controller(self, gain: Matrix) -> Controller: ...


class Wiring(GainMap, Protocol):
    """The gain map of one block."""

    @property
    def controls(self) -> int: ...

    @property
    def measurements(self) -> int: ...

    @property
    def sign(self) -> int: ...

    def controller(self, gain: Matrix) -> BlockController: ...

    def attach(self, equations: Equations, terminals: Terminals) -> list[Term]: ...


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

    def attach(self, equations: Equations, terminals: Terminals) -> list[Term]:
        rows, state = np.eye(self.shape[0]), terminals.own("state")
        equations.state(state, (rows[self.controls :], terminals.controls))
        equations.define(terminals.command, (self.sign * rows[: self.controls], terminals.controls))
        return equations.stacked(terminals.proportional, state)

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
class CompanionWiring:
    """A transfer function. The gain's rows are num and −den, by ascending powers.

    It acts on the states of the companion form and, if it is not strictly proper, the last rate.
    """

    sign: int
    order: int
    biproper: bool
    controls = measurements = 1

    @property
    def shape(self) -> tuple[int, int]:
        return 2, self.order + self.biproper

    def attach(self, equations: Equations, terminals: Terminals) -> list[Term]:
        state, identity = terminals.own("state"), np.eye(self.order)
        top = equations.define(
            terminals.own("last rate"),
            (np.eye(1), terminals.proportional),
            (np.array([[0.0, 1.0]]), terminals.controls),
        )
        equations.state(state, (np.eye(self.order, k=1), state), (identity[:, -1:], top))
        equations.define(terminals.command, (np.array([[self.sign, 0.0]]), terminals.controls))
        return equations.stacked(state, *[top] * self.biproper)

    def gain(self, controller: Controller) -> Matrix:
        if not isinstance(controller, LinearController):
            raise TypeError("A transfer function's wiring cannot hold a PID.")
        last, direct = controller.A[-1], controller.D.item()
        gain = np.array([[*(controller.C[0] - direct * last), direct], [*last, 0.0]])
        return gain[:, : self.shape[1]]

    def holds(self, controller: LinearController) -> bool:
        """Whether a controller is in this companion form, so that its gain says all about it."""
        if controller.order != self.order or controller.D.shape != (1, 1):
            return False
        rates = np.hstack([controller.A, controller.B])
        shifts = np.array_equal(rates[:-1], np.eye(self.order - 1, self.order + 1, 1))
        return shifts and rates[-1, -1] == 1 and (self.biproper or not controller.D.any())

    def exact_gain(self, controller: LinearController) -> Symbolic:
        """The same with no rounding in num."""
        entries, direct = Symbolic(self.gain(controller)).entries(), Fraction(controller.D.item())
        for power, (c, a) in enumerate(zip(controller.C[0], controller.A[-1], strict=True)):
            entries[0, power] = Rational.term(Fraction(c) - direct * Fraction(a))
        return Symbolic.of(self.shape, entries)

    def controller(self, gain: Matrix) -> LinearController:
        A, direct = np.eye(self.order, k=1), gain[:1, self.order :].sum(axis=1, keepdims=True)
        A[-1] = gain[1, : self.order]
        C = gain[:1, : self.order] + direct * A[-1]
        return LinearController(A, np.eye(self.order)[:, -1:], C, direct, self.sign)


@dataclass(frozen=True)
class PIDWiring:
    """The gain is ``[[Kp, Ki, Kd], [Ki, 0, 0]]``, with Ki on one side only.

    A filter that is to be tuned (None) adds a last diagonal block, ``I/(filter + period)``. The
    ideal derivative needs the other blocks' equations, from which the block defines "derivative".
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

    def attach(self, equations: Equations, terminals: Terminals) -> list[Term]:
        step, carried = self.period or 1.0, float(self.period > 0)
        own, controls, sensed = terminals.own, terminals.controls, np.eye(self.measurements)
        direct, to_integrate, tuned = np.vsplit(
            np.eye(self.shape[0]), [self.controls, self.shape[0] - self.tuned_filters]
        )

        def accumulate(name: str, selection: Matrix, source: str) -> str:
            kept = carried * np.eye(len(selection))
            equations.state(own(name), (kept, own(name)), (step * selection, source))
            return own(name)

        driven = np.eye(self.controls)[:, list(self.integrated_controls)]
        equations.define(
            terminals.command,
            (self.sign * direct, controls),
            (self.sign * driven, accumulate("control integral", to_integrate, controls)),
        )
        integral = sensed[list(self.integrated_measurements)], terminals.integral
        measured = [terminals.proportional, accumulate("integral", *integral), own("derivative")]
        if not self.is_ideal:
            identity = np.eye(len(self.differentiated))
            equations.define(
                own("lag"),
                (sensed[list(self.differentiated)], terminals.derivative),
                (-identity, accumulate("filter", identity, own("derivative"))),
            )
            if self.filter is None:
                equations.define(own("derivative"), (tuned, controls))
                measured.append(own("lag"))
            else:
                lag = Rational.term(self.filter) * terminals.filter_factor
                lead = Symbolic.diagonal(lag + Rational.term(self.period), len(identity))
                equations.define(own("derivative"), (identity, own("lag")), lead=(lead,))
        return equations.stacked(*measured)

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


def wiring_of(controller: BlockController, period: float) -> Wiring:
    if isinstance(controller, PIDController):
        return PIDWiring.of(
            controller.Ki, controller.Kd, controller.filter, controller.sign, period
        )
    controls, measurements = controller.D.shape
    return LinearWiring(controls, measurements, controller.sign, controller.order)
