"""The free coefficients of a structure, and the sizes that are natural for them on a plant.

Every size comes from the plant's poles and frequency response, so none depends on its units.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from certune.model.blocks.controller import LinearController, PIDController
from certune.model.blocks.wiring import PIDWiring, Wiring
from certune.model.diagram.loop import open_loop, plant_loop
from certune.model.goals.goals import H2, LQ, Norm, Stability
from certune.model.problem import Problem
from certune.numerics.arrays import Mask, Matrix
from certune.numerics.scaling import diagonal_balance, transformed
from certune.numerics.system import System

_RESPONSES = 9


@dataclass(frozen=True, eq=False)
class Space:
    """Maps a point to the gain on the augmented plant.

    A coefficient with a limit is ``limit · sin(x/limit)``, which keeps the search unconstrained.
    """

    wiring: Wiring
    mask: Mask
    slots: np.ndarray  # for each free entry, its coefficient; the filters share one
    limits: Matrix
    period: float
    speeds: Matrix  # frequencies across the plant's band; per sample in discrete time
    control_sizes: Matrix  # by frequency: u and y of these sizes give a loop gain near 1
    measurement_sizes: Matrix

    @classmethod
    def of(cls, problem: Problem) -> Self:
        wiring, mask = problem.template()
        mask = mask & ~_feedthrough_entries(problem, wiring, mask)
        filters = wiring.tuned_filters if isinstance(wiring, PIDWiring) else 0
        count = int(mask.sum()) - max(filters - 1, 0)
        limits = np.full(count, problem.structure.max_gain or math.inf)
        period = problem.plant.period
        if filters:
            limits[-1] = 1 / period if period else math.inf
        plant = _bare_plant(problem)
        speeds = _band(problem, plant)
        plant = _balanced_in_loop(plant, speeds[len(speeds) // 2])
        sizes = [_signal_sizes(plant, speed) for speed in speeds]
        controls, measurements = (np.array(side) for side in zip(*sizes, strict=True))
        slots = np.minimum(np.arange(mask.sum()), count - 1)
        return cls(wiring, mask, slots, limits, period, speeds, controls, measurements)

    @property
    def size(self) -> int:
        return len(self.limits)

    @cached_property
    def unlimited(self) -> bool:
        return bool(np.all(self.limits == math.inf))

    @cached_property
    def has_filter(self) -> bool:
        return isinstance(self.wiring, PIDWiring) and self.wiring.filter is None

    @cached_property
    def speed(self) -> float:
        return float(self.speeds[len(self.speeds) // 2])

    def coefficients(self, point: Matrix) -> tuple[Matrix, Matrix | float]:
        """The coefficients at a point, and their derivatives in it."""
        if self.unlimited:
            return point, 1.0
        limited = self.limits < math.inf
        values, slopes = point.copy(), np.ones(len(point))
        angles = point[limited] / self.limits[limited]
        values[limited], slopes[limited] = self.limits[limited] * np.sin(angles), np.cos(angles)
        return values, slopes

    def gain(self, coefficients: Matrix) -> Matrix:
        gain = np.zeros(self.mask.shape)
        gain[self.mask] = coefficients[self.slots]
        return gain

    def gain_at(self, point: Matrix) -> Matrix:
        return self.gain(self.coefficients(point)[0])

    def jacobian(self, coefficients: Matrix) -> Matrix:
        """The derivative of ``gain[mask]``, by entry and coefficient."""
        return np.eye(self.size).take(self.slots, 0)

    def entries(self, gain: Matrix) -> Matrix:
        return np.asarray(gain[self.mask][: self.size])

    def point(self, gain: Matrix) -> Matrix:
        """The point of the nearest gain that is strictly inside the limits."""
        point, limited = self.entries(gain), self.limits < math.inf
        shares = np.clip(point[limited] / self.limits[limited], -0.9999, 0.9999)
        point[limited] = self.limits[limited] * np.arcsin(shares)
        return point

    def typical(self, index: int, state_speeds: Matrix | None = None) -> Matrix:
        """The size of each entry of a gain that crosses over at `speeds[index]`."""
        controls, measurements = self.control_sizes[index], self.measurement_sizes[index]
        direct, speed = np.outer(controls, 1 / measurements), self.speeds[index]
        if isinstance(self.wiring, PIDWiring):
            rate = speed / (self.period or 1)
            return self.wiring.gain(PIDController(direct, direct * rate, direct / rate, 0.1 / rate))
        roots = np.sqrt(np.full(self.wiring.order, speed) if state_speeds is None else state_speeds)
        parts = np.outer(roots, roots), np.outer(roots, 1 / measurements), np.outer(controls, roots)
        return self.wiring.gain(LinearController(*parts, direct))

    def largest_typical(self) -> Matrix:
        return self.entries(np.max([self.typical(i) for i in range(len(self.speeds))], axis=0))


def _feedthrough_entries(problem: Problem, wiring: Wiring, mask: Mask) -> Mask:
    """The entries that would take w straight to z, and so make a continuous H2 norm infinite."""
    entries = np.zeros_like(mask)
    for spec in problem.goals:
        if isinstance(spec.goal, H2) and not problem.plant.dt:
            loop = open_loop(problem, spec.goal, wiring, mask)
            felt = loop.reaches("controls", "z").any(axis=0)
            noisy = loop.reaches("w", "measurements").any(axis=1)
            # Noise also comes round through D, or a filter, by way of entries that stay free.
            onward = loop.reaches("controls", "measurements")
            for _ in range(len(mask)):
                noisy = noisy | (onward @ ((mask & ~np.outer(felt, noisy)) @ noisy))
            entries |= np.outer(felt, noisy)
    return entries


def _bare_plant(problem: Problem) -> System:
    loop = plant_loop(problem, Stability())
    # Slightly off the nominal values, where a gain or a pole is often exactly zero.
    nominal, upper = loop.set.nominal(), loop.set.cells()[0].ends[1]
    system = loop.at(nominal._replace(values=0.9 * nominal.values + 0.1 * upper))
    return transformed(system, diagonal_balance(system))


def beside(plant: System, speed: float) -> complex:
    """A point at that frequency, off the edge of stability so that no resonance dominates."""
    return complex(plant.discrete + speed * np.exp(1.3j))


def _band(problem: Problem, plant: System) -> Matrix:
    """Frequencies from below to above the poles that the plant and its goals bring."""
    matrices = [plant.A - plant.discrete * np.eye(plant.order)]
    asked = [
        getattr(goal, key, None)
        for goal in problem.require + problem.minimize
        for key in ("decay", "bandwidth")
    ]
    speeds = [speed * (problem.plant.period or 1) for speed in asked if speed]
    speeds += _nonzero_speeds(matrices[0])
    speeds = speeds or _speeds_of_trade_off(problem) or [np.abs(matrices[0]).max() or 1.0]
    slow, fast = np.quantile(np.log(speeds), [0.1, 0.9], method="nearest")
    band = np.exp(np.linspace(slow - 1, fast + 1, _RESPONSES))
    return np.minimum(band, 1.5) if plant.discrete else band


def _nonzero_speeds(A: Matrix) -> list[float]:
    sizes = np.abs(np.linalg.eigvals(A))
    return list(sizes[sizes > max(1e-6 * sizes.max(), 1e-7 * np.abs(A).max())])


def _speeds_of_trade_off(problem: Problem) -> list[float]:
    """A chain of integrators has no speed of its own; the poles of its optimal regulator do."""
    norms = (spec.goal for spec in problem.goals if isinstance(spec.goal, Norm | LQ))
    loop = plant_loop(problem, next(norms, Stability()))
    plant, outputs = loop.at(loop.set.nominal()), loop.size("z")
    controls = slice(plant.B.shape[1] - loop.size("controls"), None)
    B, Cz, Dzu = plant.B[:, controls], plant.C[:outputs], plant.D[:outputs, controls]
    A = plant.A - loop.discrete * np.eye(loop.order)
    push = B @ np.linalg.pinv(Dzu.T @ Dzu) @ B.T
    hamiltonian = System(np.block([[A, -push], [-Cz.T @ Cz, -A.T]]), 2 * len(A), False)
    return _nonzero_speeds(transformed(hamiltonian, diagonal_balance(hamiltonian)).A)


def _balanced_in_loop(plant: System, speed: float) -> System:
    """Closing the loop ties the units of cascaded states together, which A alone does not."""
    controls, measurements = _balancing_sizes(np.abs(plant.response(beside(plant, speed))))
    links = np.abs(plant.A - plant.discrete * np.eye(plant.order))
    links += np.outer(np.abs(plant.B) @ controls, (1 / measurements) @ np.abs(plant.C))
    np.fill_diagonal(links, 0)
    return transformed(plant, diagonal_balance(System(links, plant.order, False)))


def _signal_sizes(plant: System, speed: float) -> tuple[Matrix, Matrix]:
    """Where the plant has rolled off, a loop gain of 1 would swamp A, so the gain stops short."""
    controls, measurements = _balancing_sizes(np.abs(plant.response(beside(plant, speed))))
    push, sight = np.abs(plant.B * controls).max(), np.abs(plant.C.T / measurements).max()
    own = max(speed, np.abs(plant.A - plant.discrete * np.eye(plant.order)).max())
    return controls / max(1.0, push * sight / (3 * own)), measurements


def _balancing_sizes(response: Matrix) -> tuple[Matrix, Matrix]:
    """Sizes of u and y in which every row and column of the response has a length near 1."""
    present = response > 0
    logs = np.log(np.where(present, response, 1))
    controls, measurements = np.zeros(response.shape[1]), np.zeros(len(response))
    for _ in range(20):  # a least-squares fit first, since that is the same in any units
        measurements = (present * (logs + controls)).sum(axis=1) / np.maximum(
            present.sum(axis=1), 1
        )
        controls = (present * (measurements[:, None] - logs)).sum(axis=0) / np.maximum(
            present.sum(axis=0), 1
        )
    controls, measurements = np.exp(controls), np.exp(measurements)
    for _ in range(10):
        scaled = response * controls / measurements[:, None]
        rows, columns = (np.linalg.norm(scaled, axis=axis) for axis in (1, 0))
        measurements *= np.sqrt(np.where(rows > 0, rows, 1))
        controls /= np.sqrt(np.where(columns > 0, columns, 1))
    return controls, measurements
