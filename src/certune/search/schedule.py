"""Tune a schedule: design at a few operating points, and then tune their gains together.

For the second step the gains at those points become tunable numbers, between which the schedule's
functions interpolate. So each has the size of a gain, whatever the functions are.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.linalg

from certune.algebra.polynomial import ZERO, Rational
from certune.algebra.symbolic import Symbolic
from certune.analysis.worst_case.ascent import corner_points
from certune.equations.blocks.controller import ControllerBlock
from certune.equations.blocks.wiring import Wiring
from certune.equations.controllers import PID_TERMS, Controller, PIDController, Tuning
from certune.equations.interconnection import DiagramBlock, Interconnection
from certune.equations.schedule import Basis, Schedule, ScheduledNumber
from certune.equations.sets import NamedPoint
from certune.model.blocks.structure import WholeDiagram
from certune.model.problem import Problem
from certune.model.uncertainty.parameter import Tunable
from certune.numerics.arrays import Matrix, frozen
from certune.runtime import Run
from certune.search.descent import Candidate, resumed
from certune.search.multistart import Multistart
from certune.search.scenarios import Scenarios, stability_loop
from certune.search.space import Space

_DIGITS = 8  # of terms that are differences of gains
_MOST_CORNERS = 4


@dataclass(eq=False)
class _Interpolated(ControllerBlock):
    """A block whose gain is written in tunable numbers."""

    wiring: Wiring
    gain: Symbolic

    def write(self, loop: Interconnection) -> None:
        self.write_with(loop, self.wiring, self.gain)


class _Nodes:
    """As many operating points as a basis has functions, and the terms for values at them."""

    def __init__(self, basis: Basis) -> None:
        ranges = zip(basis.set.names, basis.set.ends.T, strict=True)
        count = min(4 * len(basis.expressions) + 1, 33)
        axes = (basis.breakpoints.get(n) or np.linspace(e[0], e[1], count) for n, e in ranges)
        points = [
            dict(zip(basis.set.names, map(float, each), strict=True)) for each in product(*axes)
        ]
        values = np.array([basis.at(each) for each in points])
        spanning = scipy.linalg.orth(values / np.abs(values).max(axis=0))
        chosen = np.sort(scipy.linalg.qr(spanning.T, pivoting=True)[2][: spanning.shape[1]])
        self.basis, self.points = basis, [points[index] for index in chosen]
        self.terms = np.linalg.pinv(values[chosen])
        self.terms[np.abs(self.terms) < 1e-13 * np.abs(self.terms).max(axis=1, keepdims=True)] = 0
        self.terms = np.where(np.abs(self.terms - 1) < 1e-13, 1, self.terms)

    def interpolated(self, names: list[str]) -> Rational:
        """The function that has these numbers as its values."""
        terms = (
            function * Rational.term(float(factor), name)
            for function, row in zip(self.basis.functions, self.terms, strict=True)
            for factor, name in zip(row, names, strict=True)
        )
        return sum(terms, ZERO)

    def schedule(self, values: Mapping[str, Matrix]) -> Schedule:
        """From each coefficient's stack of values."""
        rounded = np.vectorize(lambda x: float(f"{x:.{_DIGITS}g}"), [float])
        stacks = {name: np.tensordot(self.terms, each, 1) for name, each in values.items()}
        return Schedule(self.basis, {name: frozen(rounded(each)) for name, each in stacks.items()})


class Unscheduled:
    """A problem with its schedules as plain tunable numbers, and the way back from that."""

    def __init__(self, given: Problem) -> None:
        self.given, self.space = given, Space.of(given)
        self.nodes = {name: _Nodes(basis) for name, basis in given.bases.items()}
        space, diagram = self.space, copy(given.diagram)
        labels = np.full(space.mask.shape, -1)
        labels[space.free] = space.slots
        self.labels = {name: labels[place] for name, place in space.whole.places.items()}
        self.labels |= dict(zip(space.whole.tunables, labels[space.whole.numbers], strict=True))
        #: For each of the new numbers: its coefficient, and its operating point.
        self.numbers: dict[str, tuple[int, NamedPoint]] = {}
        diagram.blocks = tuple(map(self._block, diagram.blocks))
        scheduled = {
            n: self._entry(n, int(self.labels[n])) for n in space.whole.tunables if n in self.nodes
        }
        diagram.stand_ins = scheduled
        diagram.tunables = (
            *(each for each in diagram.tunables if each.name not in scheduled),
            *(Tunable(n, space.lower[at], space.upper[at]) for n, (at, _) in self.numbers.items()),
        )
        self.diagram = diagram

    def _names(self, owner: str, slot: int) -> list[str]:
        """A PID's filter is not scheduled."""
        points = [{}] if slot in self.space.filters else self.nodes[owner].points
        names = [f"_{slot}_{index}" for index in range(len(points))]
        self.numbers |= {name: (slot, at) for name, at in zip(names, points, strict=True)}
        return names

    def _entry(self, owner: str, slot: int) -> Rational:
        names = self._names(owner, slot)
        is_filter = slot in self.space.filters
        return Rational.term(1, *names) if is_filter else self.nodes[owner].interpolated(names)

    def _block(self, block: DiagramBlock) -> DiagramBlock:
        if not isinstance(block, ControllerBlock) or block.name not in self.nodes:
            return block
        labels, wiring = self.labels[block.name], self.space.whole.blocks[block.name]
        entries = {
            (row, column): self._entry(block.name, int(labels[row, column]))
            for row, column in np.argwhere(labels >= 0).tolist()
        }
        gain = Symbolic.of(wiring.shape, entries)
        return _Interpolated(block.name, block.inputs, block.outputs, wiring, gain)

    def starts(self, effort: float, run: Run) -> tuple[list[Tuning], list[NamedPoint]]:
        """The given schedule, the operating points' own designs, and the first of those for all.

        Each design starts from its nearest neighbour. Also returns the plants that were used.
        """
        given, space = self.given, self.space
        uncertain = stability_loop(given, space).set
        corners = [uncertain.describe(p) for p in corner_points(uncertain, 16, run.random(4))]
        nominal = uncertain.nominal().values
        wanted = [at for each in self.nodes.values() for at in each.points]
        waiting, solved, used = [*wanted], dict[str, Candidate](), list[NamedPoint]()

        def distance(at: NamedPoint, values: Matrix) -> float:
            widths = np.ptp(uncertain.ends, axis=0) + 1e-300
            return float(np.linalg.norm((uncertain.locate(at).values - values) / widths))

        known: list[tuple[Matrix, Candidate | None]] = [(nominal, None)]
        while waiting:
            at, (_, near) = min(product(waiting, known), key=lambda p: distance(p[0], p[1][0]))
            waiting = [each for each in waiting if each != at]
            places = list({repr(each | at): each | at for each in corners}.values())[:_MOST_CORNERS]
            run.say(f"designing at {at}")
            search = Multistart(given, Scenarios.of(given, space, places), run.portion(0.2), 0)
            found = search.finish([resumed(search.scenarios, near)]) if near else []
            found = found if found and found[0].succeeds else search.search(effort / 2)
            solved[repr(at)], used = found[0], used + places
            known = [each for each in known if each[1]] + [(uncertain.locate(at).values, found[0])]
        first = next(iter(solved.values()))
        starts = [
            self._tuning(
                first.point,
                {
                    n: solved.get(repr(at), first).point[slot]
                    for n, (slot, at) in self.numbers.items()
                },
            ),
            self._tuning(
                first.point, {n: first.point[slot] for n, (slot, _) in self.numbers.items()}
            ),
        ]
        if given.initial:
            initial = given.diagram.tuning(given.initial)

            def point(at: NamedPoint) -> Matrix:
                values = dict(zip(uncertain.names, nominal, strict=True)) | at
                return space.entries(space.whole.gain(initial.at(values)))

            numbers = {name: point(at)[slot] for name, (slot, at) in self.numbers.items()}
            starts.append(self._tuning(point({}), numbers))
        return starts, used

    def _tuning(self, shared: Matrix, numbers: Mapping[str, float]) -> Tuning:
        whole = self.space.whole.controller(self.space.gain(shared))
        blocks = {name: each for name, each in whole.blocks.items() if name not in self.nodes}
        others = {name: each for name, each in whole.tunable.items() if name not in self.nodes}
        return Tuning(blocks, others | {name: float(x) for name, x in numbers.items()})

    def problem(self, start: Tuning) -> Problem:
        """Its numbers start where `start` has them, which also tells the search their sizes."""
        diagram = copy(self.diagram)
        diagram.tunables = tuple(
            Tunable(each.name, each.lower, each.upper, start.tunable[each.name])
            for each in diagram.tunables
        )
        tolerance = (
            self.given.structure.tolerance if self.given.plant is self.given.diagram else None
        )
        return Problem(
            diagram,
            WholeDiagram(tolerance=tolerance),
            self.given.minimize,
            self.given.require,
            start,
        )

    def scheduled(self, found: Controller) -> Controller:
        assert isinstance(found, Tuning)
        blocks = dict(found.blocks)
        numbers = {name: x for name, x in found.tunable.items() if name not in self.numbers}
        for owner, nodes in self.nodes.items():
            labels = np.atleast_2d(self.labels[owner])
            gains = np.zeros((len(nodes.points), *labels.shape))
            for row, column in np.argwhere(labels >= 0):
                gains[:, row, column] = [
                    found.tunable[n] for n in self._names(owner, labels[row, column])
                ]
            if owner not in self.space.whole.blocks:
                numbers[owner] = ScheduledNumber(nodes.schedule({"value": gains}))
                continue
            each = [self.space.whole.blocks[owner].controller(gain) for gain in gains]
            names = PID_TERMS if isinstance(each[0], PIDController) else "ABCD"
            values = {name: np.array([getattr(own, name) for own in each]) for name in names}
            blocks[owner] = each[0].scheduled(nodes.schedule(values))
        is_diagram = self.given.plant is self.given.diagram
        return Tuning(blocks, numbers) if is_diagram else next(iter(blocks.values()))
