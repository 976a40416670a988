"""A figure of the responses in time, from a simulation of each loop with its true delays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, Self

import numpy as np

from certune.equations.transient import Transient
from certune.measures.base import Evaluation, Measure, Pieces
from certune.measures.peak import across, frequency_grid
from certune.measures.time_figures import Figures, figures
from certune.systems.loops import ClosedLoops, OpenLoops
from certune.systems.simulation import Simulation

_FRACTION = 0.2  # a large overshoot or undershoot
_LOWEST = 0.5  # figures that are further below the worst, in its size or the unit, are no pieces


@dataclass(frozen=True, eq=False)
class TimeFigure(Measure):
    """`channel` counts the outputs and inputs, beyond which are those of uncertain blocks.

    For a search, a value that does not jump stands in for the figure: see `figures`.
    """

    axis: ClassVar[str | None] = "time"
    is_stacked: ClassVar[bool] = False
    transient: Transient
    channel: tuple[int, int]
    continuous: bool = True

    def rough(self) -> Self:
        return replace(self, continuous=False)

    def cost(self, loops: OpenLoops) -> float:
        return len(loops.matrix) * (2500 + 2500 * bool(loops.delays.size) + 10 * loops.order**2)

    @property
    def room(self) -> float:
        return 6e-3

    @property
    def can_be_negative(self) -> bool:
        return self.transient.kind == "envelope"

    def unit(self, speed: float) -> float:
        if self.transient.kind == "envelope":
            levels = [level for _, level in self.transient.lower + self.transient.upper]
            return _FRACTION * (max(map(abs, levels)) or 1.0)
        return _FRACTION * (self.transient.kind in ("overshoot", "undershoot"))

    def offset(self, unit: float) -> float:
        return unit * (10 if self.can_be_negative else 1e-2)

    def evaluate(
        self, loops: ClosedLoops, ceiling: float = math.inf, suspects: Sequence[float] = ()
    ) -> Evaluation:
        values, times = np.full((2, len(loops)), -math.inf)
        found: list[tuple[Simulation, int, int, Figures]] = []
        outputs, inputs = self.channel
        for index in range(len(loops)):
            if loops.instability[index] >= 0:
                values[index] = math.inf
                continue
            simulation = loops.simulation(index, inputs)
            for z, w in product(range(outputs), range(inputs)):
                own = figures(self.transient, simulation.response[z, w], self.continuous)
                values[index], times[index] = max((values[index], times[index]), own.worst)
                found.append((simulation, z, w, own))
            if self.transient.kind == "l2":
                values[index] = math.hypot(
                    *(each[3].values[0] for each in found[-outputs * inputs :])
                )
            if values[index] > ceiling:
                break

        def pieces() -> Pieces:
            (outputs, inputs), (rows, columns) = loops.opened.sizes, loops.entries
            top = values.max()
            lowest, kept = top - _LOWEST * (self.unit(0.0) or top), []
            for simulation, z, w, own in found:
                if (high := own.values >= lowest).any():
                    slope = simulation.sensitivity(w, inputs + rows, outputs + columns)[z,]
                    kept.append((own.values[high], own.gradients(slope)[high]))
            return Pieces(
                np.concatenate([each for each, _ in kept]),
                np.concatenate([each for _, each in kept]),
                responses=lambda: across(
                    loops, frequency_grid(loops).of_loop(int(values.argmax()))
                ),
            )

        return Evaluation(values, pieces, times)
