"""The frequency response of a sampled loop with true delays and uncertain blocks.

What passes through no delay is sampled exactly. The rest is summed over its aliases, the
frequencies ω + 2πk/T. An uncertain block is taken to act on ω alone.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.numerics.mu import closed_by
from certune.systems.delays import DelaySystem
from certune.systems.sampling import held
from certune.systems.sweep import Band, Measure
from certune.systems.system import System

_ALIASES = np.arange(-6, 7)
_LOWEST, _START, _MOST_POINTS = 1e-8, 100, 4000  # per sample; points of the grid
_TURN = 0.4  # radians of the characteristic function between neighbours
_NONE = np.zeros(0)


@dataclass(frozen=True, eq=False)
class SampledResponse:
    """`plant` leads from (w, Δ's outputs, u) to (z, Δ's inputs, y); `channel` counts z and w."""

    plant: DelaySystem
    channel: tuple[int, int]
    controller: System
    period: float

    def is_stable(self) -> bool:
        """By the argument principle, without the uncertain blocks."""
        values = self._resolved[1]
        return bool(abs(np.angle(values[1:] / values[:-1]).sum()) < math.pi / 2)

    def peak(
        self, measure: Measure, band: Band | None = None, weight: System | None = None
    ) -> float:
        """The highest measure of the response from (w, Δ's outputs) to (z, Δ's inputs).

        A continuous `weight` on z is taken at Tustin's frequency.
        """
        low, high = np.clip(np.multiply(band or (0, math.inf), self.period), _LOWEST, math.pi)
        angles, best = self._resolved[0], 0.0
        if weight:
            poles = np.linalg.eigvals(weight.A)
            resonances = (
                np.angle(poles) if weight.discrete else 2 * np.arctan(poles.imag * self.period / 2)
            )
            angles = np.r_[angles, resonances]
        angles = np.unique(angles.clip(low, high))
        for _ in range(3):
            responses = closed_by(self._sampled(angles), _response(self.controller, angles))
            if weight:
                at = angles if weight.discrete else 2 / self.period * np.tan(angles / 2)
                z = np.s_[:, : self.channel[0]]
                responses[z] = _response(weight, at) @ responses[z]
            values = measure(responses)
            top, best = int(values.argmax()), max(best, float(values.max()))
            angles = np.linspace(angles[max(top - 1, 0)], angles[min(top + 1, len(angles) - 1)], 17)
        return best

    @cached_property
    def _held(self) -> tuple[np.ndarray, np.ndarray, System]:
        """The outputs and inputs other than Δ's, and the part between them that has no delay."""
        cut, (controls, measurements) = self.plant.cut.system, self.controller.D.shape
        (z, w), (height, width) = self.channel, self.plant.parts[3].shape
        rows, columns = (
            np.r_[:z, height - measurements : height],
            np.r_[:w, width - controls : width],
        )
        part = System.of(cut.A, cut.B[:, columns], cut.C[rows], cut.D[np.ix_(rows, columns)], False)
        return rows, columns, held(part, controls, measurements, self.period, "samples")

    def _aliases(self, angles: Matrix) -> ComplexMatrix:
        return np.asarray(1j * (angles[:, None] + math.tau * _ALIASES) / self.period)

    def _sampled(self, angles: Matrix) -> ComplexMatrix:
        if self.plant.system.discrete:
            return self.plant.response(angles)
        (rows, columns, undelayed), middle = self._held, len(_ALIASES) // 2
        points = self._aliases(angles)
        hold = (-np.expm1(-1j * angles)[:, None] / (points * self.period))[..., None, None]
        response = self.plant.transfer(points[:, middle])
        response[..., columns] *= hold[:, middle]
        both = np.s_[:, rows[:, None], columns]
        response[both] = _response(undelayed, angles)
        if len(self.plant.delays):
            whole, cut = (
                each.transfer(points.ravel())[both] for each in (self.plant, self.plant.cut)
            )
            response[both] += ((whole - cut).reshape(*points.shape, len(rows), -1) * hold).sum(
                axis=1
            )
        return response

    def _characteristic(self, angles: Matrix) -> ComplexMatrix:
        """The direction of a function of 1/z whose zeros are the loop's poles."""
        plant, (controls, measurements) = self.plant, self.controller.D.shape
        G, K = (
            self._sampled(angles)[:, -measurements:, -controls:],
            _response(self.controller, angles),
        )
        value = np.linalg.slogdet(np.eye(controls) - K @ G).sign
        for pole in self._open_poles:
            value *= np.exp(1j * np.angle(1 - pole * np.exp(-1j * angles)))
        if self._has_recycle:
            points = self._aliases(angles).ravel()
            whole, cut = (
                np.linalg.slogdet(s.characteristic(points)).sign for s in (plant, plant.cut)
            )
            value *= (whole / cut).reshape(len(angles), -1).prod(axis=1)
        return np.asarray(value)

    @cached_property
    def _has_recycle(self) -> bool:
        """Whether a delay's output returns to it within the plant."""
        reached = self.plant.parts[0] != 0
        while not np.array_equal(reached, further := reached | reached @ reached):
            reached = further
        return bool(reached.diagonal()[self.plant.system.order :].any())

    @cached_property
    def _open_poles(self) -> ComplexMatrix:
        poles = np.linalg.eigvals(self.plant.system.A).astype(complex)
        poles = poles if self.plant.system.discrete else np.exp(poles * self.period)
        return np.asarray(np.r_[poles, np.linalg.eigvals(self.controller.A)])

    @cached_property
    def _resolved(self) -> tuple[Matrix, ComplexMatrix]:
        """Angles so close that the characteristic function turns little between them, and it."""
        resonances = np.abs(np.angle(self._open_poles))[:, None] * [0.99, 1 - 1e-6, 1.01]
        angles = np.r_[np.geomspace(_LOWEST, math.pi, _START), resonances.ravel()]
        angles = np.unique(angles.clip(_LOWEST, math.pi * (1 - 1e-9)))
        values, lag = self._characteristic(angles), self.plant.delays.sum() / self.period
        while len(angles) < _MOST_POINTS:
            widths, turns = np.diff(angles), np.abs(np.angle(values[1:] / values[:-1]))
            rough = (turns > _TURN) | ((widths * lag > 1) & (angles[1:] * lag < 60))
            added = (angles[:-1] + widths / 2)[rough & (widths > 1e-10 * angles[1:])]
            if not len(added):
                break
            order = np.argsort(np.r_[angles, added])
            angles = np.r_[angles, added][order]
            values = np.r_[values, self._characteristic(added)][order]
        return angles, values


def _response(system: System, angles: Matrix) -> ComplexMatrix:
    return DelaySystem(system, _NONE).response(angles)
