"""Scenarios closed by a gain, with the factorizations that their terms share."""

from functools import cached_property

import numpy as np

from certune.numerics.arrays import Matrix
from certune.search.derivatives import Entries
from certune.search.pieces import Pieces, Responses
from certune.search.scenario import Scenario
from certune.systems import peaks
from certune.systems.lyapunov import SchurForm
from certune.systems.modes import Modes, Response, response_of
from certune.systems.system import System


class ClosedLoop:
    """One scenario under one gain. `system` is from w to z."""

    def __init__(self, scenario: Scenario, gain: Matrix, entries: Entries) -> None:
        self.scenario, self.gain, self.entries = scenario, gain, entries
        self.system = scenario.close(gain)

    @cached_property
    def modes(self) -> Modes:
        return Modes(self.system.A)

    @cached_property
    def schur(self) -> SchurForm:
        return SchurForm(self.system.A, self.system.discrete)

    @cached_property
    def ported(self) -> System:
        """From (w, u) to (z, y), where u is added to the gain's output and y is its input."""
        scenario, (rows, columns) = self.scenario, self.system.matrix.shape
        acted, sensed, through = scenario.acted, scenario.sensed, scenario.through
        matrix = np.zeros((rows + len(sensed), columns + acted.shape[1]))
        if through is not None:
            gain = self.gain if scenario.factors is None else self.gain * scenario.factors
            inverse = np.linalg.inv(np.eye(len(gain)) - gain.dot(through))
            matrix[rows:, columns:] = through = through.dot(inverse)
            acted, sensed = acted.dot(inverse), sensed + through.dot(gain).dot(sensed)
        matrix[:rows, :columns] = self.system.matrix
        matrix[:rows, columns:], matrix[rows:, :columns] = acted, sensed
        return System(matrix, scenario.order, scenario.discrete)

    @cached_property
    def upper_poles(self) -> list[complex]:
        return peaks.continuous_poles(self.modes.poles, self.system.discrete)

    def responses(self, frequencies: list[float]) -> Responses:
        """At frequencies in the sense of `systems.peaks`."""
        points = peaks.points_at(frequencies, self.system.discrete)
        return Responses.split(self._ported_response.at(points), *self.system.D.shape)

    @cached_property
    def _ported_response(self) -> Response:
        return response_of(self.ported, self.modes)

    def across_frequencies(self) -> Responses:
        samples = peaks.off_resonance(peaks.frequencies_near(self.upper_poles), self.upper_poles)
        return self.responses(samples)

    def with_errors(self, pieces: Pieces) -> Pieces:
        """From derivatives in the gain as this scenario distorts it, to those in the gain."""
        if self.scenario.factors is None:
            return pieces
        factors = self.scenario.factors[self.entries]

        def hessian(shares: Matrix, rounding: float) -> Matrix:
            return np.outer(factors, factors) * pieces.curvature(shares, rounding)

        return pieces._replace(gradients=pieces.gradients * factors, hessian=hessian)


class Trial:
    """One gain under evaluation. It closes each scenario once."""

    def __init__(self, gain: Matrix, entries: Entries, suspects: tuple[float, ...] = ()) -> None:
        self.gain, self.entries, self.suspects = gain, entries, suspects
        self._closed: dict[Scenario, ClosedLoop] = {}

    def close(self, scenario: Scenario) -> ClosedLoop:
        if scenario not in self._closed:
            self._closed[scenario] = ClosedLoop(scenario, self.gain, self.entries)
        return self._closed[scenario]
