"""What the exported code computes: blocks in turn, each on sums of signals."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from certune.algebra.polynomial import ZERO
from certune.equations.controllers import PID_TERMS, BlockController, PIDController
from certune.equations.digital import DigitalController, rewired
from certune.equations.interconnection import Sum
from certune.errors import InputError
from certune.model.diagram.blocks import FixedBlock
from certune.model.diagram.cut import Cut, Part, TunedSum
from certune.model.plant.plant import Plant
from certune.numerics.arrays import Matrix
from certune.results.tuned_blocks import state_space
from certune.systems.sampling import tustin
from certune.systems.system import System, side_by_side


class Stage(NamedTuple):
    """One block. Its input is ``sums · (r, y, u)``, with only the u of earlier stages."""

    name: str
    system: System
    sums: Matrix


@dataclass(frozen=True)
class ControlLaw:
    """The controls u from references r and measurements y. Each stage gives the next few u.

    With a plant, the model has no references: the code subtracts them from the measurements.
    """

    stages: tuple[Stage, ...]
    references: tuple[str, ...]
    measurements: tuple[str, ...]
    controls: tuple[str, ...]
    has_plant: bool

    @property
    def system(self) -> System:
        return side_by_side([stage.system for stage in self.stages])

    @property
    def sums(self) -> Matrix:
        return np.vstack([stage.sums for stage in self.stages])

    def places(self) -> Iterator[tuple[Stage, int, int, int]]:
        """Each stage, with where its states, its inputs and its outputs begin."""
        states = inputs = outputs = 0
        for stage in self.stages:
            yield stage, states, inputs, outputs
            states, inputs = states + stage.system.order, inputs + len(stage.sums)
            outputs += len(stage.system.D)

    def digital(self, cut: Cut, period: float, delayed: bool) -> DigitalController:
        """The same, with the signals in the order in which `cut` has them."""
        if self.has_plant:
            sums = self.sums[:, len(self.references) :]
            return DigitalController(self.system, sums, period, delayed)
        signals = self.references + self.measurements + self.controls
        sums = self.sums[:, [signals.index(name) for name in cut.measurements + cut.controls]]
        rows = [self.system.order + self.controls.index(name) for name in cut.controls]
        system = self.system._replace(matrix=self.system.matrix[[*range(self.system.order), *rows]])
        return DigitalController(system, sums, period, delayed)

    def in_single_precision(self) -> Self:
        stages = (
            Stage(name, system._replace(matrix=to_single(system.matrix)), to_single(sums))
            for name, system, sums in self.stages
        )
        return replace(self, stages=tuple(stages))


def law_of(cut: Cut, period: float) -> ControlLaw:
    """The parts of a diagram, sampled with `period` if they are continuous and it is not 0."""
    plant = cut.problem.plant
    if isinstance(plant, Plant):
        (controller,) = cut.tuning.blocks.values()
        y, u = plant.names["y"], plant.names["u"]
        error = controller.sign * np.eye(len(y))
        sums = np.hstack([-error, error, np.zeros((len(y), len(u)))])
        return ControlLaw((Stage("", part_system(cut, cut.parts[0], period), sums),), y, y, u, True)
    makers = {name: part for part in cut.parts for name in part.outputs}
    needs = {
        part: [makers[name] for each in cut.reads[part.name] for name in each if name in makers]
        for part in cut.parts
    }
    try:
        parts, is_ordered = tuple(TopologicalSorter(needs).static_order()), True
    except CycleError:
        parts, is_ordered = cut.parts, False
    r = tuple(name for name in cut.measurements if name in plant.inputs)
    u = tuple(name for part in parts for name in part.outputs)
    signals = cut.measurements + u
    stages = (
        Stage(part.name, part_system(cut, part, period), _matrix(cut.reads[part.name], signals))
        for part in parts
    )
    law = ControlLaw(tuple(stages), r, cut.measurements[len(r) :], u, False)
    if is_ordered:
        return law
    # Blocks that read each other are computed as one.
    merged = Stage("", rewired(law.system, law.sums), np.eye(len(cut.measurements), len(signals)))
    return replace(law, stages=(merged,))


def _matrix(sums: list[Sum], signals: tuple[str, ...]) -> Matrix:
    return np.array([[each.get(n, ZERO).numerator({}) for n in signals] for each in sums], float)


def part_system(cut: Cut, part: Part, period: float) -> System:
    """From each of a part's inputs to its outputs. Unsampled, it lacks an ideal derivative."""
    own = cut.diagram.period
    if isinstance(part, TunedSum):
        return System(np.ones((1, 1)), 0, period > 0)
    if isinstance(part, FixedBlock):
        system = state_space(cut.diagram, part, cut.tuning).system(own)
        return tustin(system, period) if period and not own else system
    controller, own = cut.tuning.blocks[part.name], part.ports.period
    if len(part.inputs) > part.ports.sizes["y"] and cut.problem.plant is cut.diagram:
        controller = _with_own_inputs(controller)
    return discretized(controller, period) if period and not own else controller.system(own)


def discretized(controller: BlockController, period: float) -> System:
    """Tustin's rule. It would make an ideal derivative ring for ever, so that is a difference."""
    system = tustin(controller.system(0), period)
    if not (isinstance(controller, PIDController) and controller.is_ideal(0)):
        return system
    remembered = np.eye(controller.Kd.shape[1])[controller.Kd.any(axis=0)]
    slope = controller.Kd / period
    return System.of(
        block_diag(system.A, np.zeros((len(remembered),) * 2)),
        np.vstack([system.B, remembered]),
        np.hstack([system.C, -slope @ remembered.T]),
        system.D + slope,
        True,
    )


def _with_own_inputs(pid: BlockController) -> PIDController:
    """The PID whose three terms each read their own third of the inputs."""
    assert isinstance(pid, PIDController)
    Kp, Ki, Kd = (
        np.hstack([getattr(pid, term) * (term == own) for own in PID_TERMS]) for term in PID_TERMS
    )
    return replace(pid, Kp=Kp, Ki=Ki, Kd=Kd)


def to_single(matrix: Matrix) -> Matrix:
    """The nearest floats, as doubles. Tiny ones become zero, as many processors make them."""
    sizes = np.finfo(np.float32)
    if np.any(np.isfinite(matrix) & (np.abs(matrix) > float(sizes.max))):
        raise InputError("A number is too large for single precision. Use double, or other units.")
    return np.where(np.abs(matrix) < float(sizes.tiny), 0, matrix).astype(np.float32).astype(float)
