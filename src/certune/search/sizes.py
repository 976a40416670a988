"""The frequencies of a problem, and the sizes that are natural for what is tuned in it.

Every size comes from the loop's poles and frequency response, so none depends on its units.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from certune.equations.blocks.wiring import CompanionWiring, PIDWiring, Wiring
from certune.equations.controllers import LinearController, PIDController
from certune.model.diagram.open_loop import (
    as_diagram,
    controlled_part,
    open_loop,
    plant_loop,
    weight_speeds,
)
from certune.model.diagram.template import gain_template, plausible
from certune.model.diagram.tunables import DiagramWiring
from certune.model.goals.goals import Stability
from certune.model.goals.norms import LQ, Norm
from certune.model.problem import Problem
from certune.model.weights import is_number
from certune.numerics.arrays import ComplexMatrix, Matrix
from certune.systems.delays import solved
from certune.systems.scaling import diagonal_balance, transformed
from certune.systems.system import System

_RESPONSES = 9
Signals = tuple[Matrix, Matrix]  # u and y of these sizes give a block a loop gain near 1


@dataclass(frozen=True, eq=False)
class Sizes:
    """For a crossover at each of `speeds`: the sizes of the blocks' signals and of the numbers."""

    wiring: DiagramWiring
    period: float
    speeds: Matrix  # per sample in discrete time
    signals: list[dict[str, Signals]]
    numbers: Matrix

    @classmethod
    def of(cls, problem: Problem) -> Self:
        wiring, plant = as_diagram(gain_template(problem).wiring), _bare_plant(problem, {})
        speeds = _band(problem, plant)
        if len(wiring.blocks) == 1 and plant.order:
            plant = _balanced_in_loop(plant, speeds[len(speeds) // 2])
        numbers = np.tile([plausible(each) for each in problem.diagram.tunables], (len(speeds), 1))
        signals = [_block_sizes(wiring, plant, speed) for speed in speeds]
        sizes = cls(wiring, problem.plant.period, speeds, signals, numbers)
        if wiring.tunables:
            loop = open_loop(problem.without_tolerance(), Stability(), *gain_template(problem))
            whole = controlled_part(loop, loop.at(loop.set.nominal()))
            responses = np.array([whole.response(beside(whole, speed)) for speed in speeds])
            gains = -0.7 * np.array([sizes.typical(index) for index in range(len(speeds))])
            numbers[:] = number_sizes(problem, wiring, responses, gains)
            for index, speed in enumerate(speeds if wiring.blocks else ()):
                values = dict(zip(wiring.tunables, numbers[index].tolist(), strict=True))
                signals[index] = _block_sizes(wiring, _bare_plant(problem, values), speed)
        return sizes

    def typical(self, index: int, state_speeds: Mapping[str, Matrix] | None = None) -> Matrix:
        """The size of each entry of a gain that crosses over at `speeds[index]`."""
        gain = np.zeros(self.wiring.shape)
        for name, wiring in self.wiring.blocks.items():
            poles = (state_speeds or {}).get(name)
            own = _typical(wiring, self.signals[index][name], self.speeds[index], poles)
            gain[self.wiring.places[name]] = own
        gain[self.wiring.numbers] = self.numbers[index]
        return gain


def _typical(wiring: Wiring, signals: Signals, speed: float, poles: Matrix | None) -> Matrix:
    controls, measurements = signals
    direct = np.outer(controls, 1 / measurements)
    if isinstance(wiring, PIDWiring):
        rate = speed / (wiring.period or 1)
        return wiring.gain(PIDController(direct, direct * rate, direct / rate, 0.1 / rate))
    poles = np.full(order_of(wiring), speed) if poles is None else poles
    if isinstance(wiring, CompanionWiring):
        den = np.poly(-poles)[::-1][: wiring.shape[1]]
        return np.array([direct.item() * den, den])
    roots = np.sqrt(poles)
    parts = np.outer(roots, roots), np.outer(roots, 1 / measurements), np.outer(controls, roots)
    return wiring.gain(LinearController(*parts, direct))


def order_of(wiring: Wiring) -> int:
    """How many poles of a block are tuned freely."""
    return int(getattr(wiring, "order", 0))


def beside(plant: System, speed: float) -> complex:
    """A point at that frequency, off the edge of stability so that no resonance dominates."""
    return complex(plant.discrete + speed * np.exp(1.3j))


def _bare_plant(problem: Problem, values: Mapping[str, float]) -> System:
    loop = plant_loop(problem, Stability(), values)
    # Slightly off the nominal values, where a gain or a pole is often exactly zero.
    nominal, upper = loop.set.nominal(), loop.set.cells()[0].ends[1]
    system = loop.at(nominal._replace(values=0.9 * nominal.values + 0.1 * upper))
    system = controlled_part(loop, system)
    return transformed(system, diagonal_balance(system)) if system.order else system


def _band(problem: Problem, plant: System) -> Matrix:
    """Frequencies from below to above the poles that the plant and its goals bring."""
    A = plant.A - plant.discrete * np.eye(plant.order)
    asked = [
        getattr(spec.goal, key, None) for spec in problem.goals for key in ("decay", "bandwidth")
    ]
    speeds = [speed * (problem.plant.period or 1) for speed in asked if speed and is_number(speed)]
    speeds += [
        s
        for spec in problem.parts
        if hasattr(spec.goal, "shape")
        for s in weight_speeds(problem, spec.goal)
    ]
    speeds += _nonzero_speeds(A)
    speeds = speeds or _speeds_of_trade_off(problem) or [np.abs(A).max(initial=0) or 1.0]
    slow, fast = np.quantile(np.log(speeds), [0.1, 0.9], method="nearest")
    if (
        plant.discrete and plant.order > 10
    ):  # the states may be a delay, which no pole's place shows
        slow = min(slow, math.log(1 / plant.order))
    band = np.exp(np.linspace(slow - 1, fast + 1, _RESPONSES))
    return np.minimum(band, 1.5) if plant.discrete else band


def _nonzero_speeds(A: Matrix) -> list[float]:
    sizes = np.abs(np.linalg.eigvals(A))
    return list(sizes[sizes > max(1e-6 * sizes.max(initial=0), 1e-7 * np.abs(A).max(initial=0))])


def _speeds_of_trade_off(problem: Problem) -> list[float]:
    """A chain of integrators has no speed of its own; the poles of its optimal regulator do."""
    norms = (spec.goal for spec in problem.goals if isinstance(spec.goal, Norm | LQ))
    loop = plant_loop(problem, next(norms, Stability()))
    if not loop.order or not loop.size("controls"):
        return []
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


def _block_sizes(wiring: DiagramWiring, plant: System, speed: float) -> dict[str, Signals]:
    """Inner loops first: a block whose own loop is still open waits until another has closed it."""
    if len(wiring.blocks) == 1:
        return dict.fromkeys(wiring.blocks, _signal_sizes(plant, speed))
    places, rows, columns = {}, 0, 0
    for name, each in wiring.blocks.items():
        places[name] = (
            slice(rows, rows := rows + each.controls),
            slice(columns, columns := columns + each.measurements),
        )
    response, gain = plant.response(beside(plant, speed)), np.zeros((rows, columns))
    found: dict[str, Signals] = {}
    while waiting := [name for name in places if name not in found]:
        closed = np.abs(
            np.linalg.lstsq(np.eye(columns) - response @ gain, response, rcond=1e-300)[0]
        )
        own = {name: closed[places[name][::-1]] for name in waiting}
        name = next((name for name in waiting if own[name].any()), waiting[0])
        controls, measurements = found[name] = _balancing_sizes(own[name])
        gain[places[name]] = -0.7 * np.outer(controls, 1 / measurements)
    return found


def number_sizes(
    problem: Problem, wiring: DiagramWiring, responses: ComplexMatrix, gains: Matrix
) -> Matrix:
    """For each response of the open loop, and gain whose blocks close it: each number at the size
    at which it starts to matter in the characteristic polynomial.

    That makes a gain's loop gain 1, and puts a pole or a zero at the response's frequency.
    """
    gains, tunables = gains * gain_template(problem).mask, problem.diagram.tunables
    numbers = np.tile([plausible(each) for each in tunables], (len(gains), 1))
    for index, tunable in [*enumerate(tunables)] * 3:
        gains[:, *wiring.numbers], own = numbers, numbers[:, index]
        around = closed_by_gains(responses, wiring.complete(gains))[:, *wiring.derived[::-1]]
        slopes = -np.vecdot(wiring.slopes(numbers)[..., index], around)
        values = np.copysign(np.abs(own - 1 / slopes), own)
        fair = (np.abs(slopes * own) > 1e-13) & (np.abs(values) > 1e-9 * np.abs(own))
        fair &= (tunable.lower < values) & (values < tunable.upper)
        own[fair] = values[fair]
    return numbers


def closed_by_gains(responses: ComplexMatrix, gains: Matrix) -> ComplexMatrix:
    """From what is added to each gain's output, to its input. Not a number if that is ill posed."""
    return solved(np.eye(responses.shape[1]) - responses @ gains, responses)


def _signal_sizes(plant: System, speed: float) -> Signals:
    """Where the plant has rolled off, a loop gain of 1 would swamp A, so the gain stops short."""
    controls, measurements = _balancing_sizes(np.abs(plant.response(beside(plant, speed))))
    push, sight = (
        np.abs(side).max(initial=0) for side in (plant.B * controls, plant.C.T / measurements)
    )
    own = np.abs(plant.A - plant.discrete * np.eye(plant.order)).max(initial=speed)
    return controls / max(1.0, push * sight / (3 * own)), measurements


def _balancing_sizes(response: Matrix) -> tuple[Matrix, Matrix]:
    """Sizes of u and y in which every row and column of the response has a length near 1."""
    present = response > 0
    logs = np.log(np.where(present, response, 1))
    controls, measurements = np.zeros(response.shape[1]), np.zeros(len(response))
    links = present.astype(float)
    in_row, in_column = (np.maximum(links.sum(axis=axis), 1) for axis in (1, 0))
    by_row, by_column = logs.sum(axis=1), logs.sum(axis=0)
    for _ in range(20):  # a least-squares fit first, since that is the same in any units
        measurements = (by_row + links.dot(controls)) / in_row
        controls = (measurements.dot(links) - by_column) / in_column
    controls, measurements = np.exp(controls), np.exp(measurements)
    for _ in range(10):
        squares = (response * controls / measurements[:, None]) ** 2
        rows, columns = squares.sum(axis=1), squares.sum(axis=0)
        measurements *= (rows + (rows == 0)) ** 0.25
        controls /= (columns + (columns == 0)) ** 0.25
    return controls, measurements
