"""Divide a diagram into the blocks that run as code, and the plant that they control."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from certune.algebra.factored import VARIABLE, Factored
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.equations.assembly import Assembled, assemble
from certune.equations.blocks.tolerance import GainError, define_output
from certune.equations.blocks.wiring import wiring_of
from certune.equations.builder import Equations
from certune.equations.closing import exact_loop
from certune.equations.controllers import PIDController, Tuning
from certune.equations.digital import DigitalController
from certune.equations.goal_equations import goal_equations
from certune.equations.interconnection import Interconnection, Setting, Sum
from certune.equations.weighting import weigh
from certune.errors import InputError, suggest
from certune.model.diagram.blocks import FixedBlock, TunableBlock
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.loop import Loop
from certune.model.goals.goals import Goal, Stability
from certune.model.goals.norms import LQ
from certune.model.inputs import shown
from certune.model.problem import Problem


@dataclass(eq=False)
class TunedSum:
    """A named sum with tunable coefficients, which is a static block of the controller."""

    name: str
    inputs: tuple[Sum, ...]
    outputs: tuple[str, ...]


Part = TunableBlock | FixedBlock | TunedSum


@dataclass(frozen=True)
class Cut:
    """The `parts` run as code. Everything else in the problem's diagram is their plant."""

    problem: Problem
    tuning: Tuning
    parts: tuple[Part, ...]

    @classmethod
    def of(cls, problem: Problem, tuning: Tuning, names: Sequence[str] | None = None) -> "Cut":
        """By default the parts are all that is tuned. `names` may also name fixed blocks."""
        diagram, numbers = problem.diagram, {*tuning.tunable}
        tuned: list[Part] = [*diagram.tuned_blocks]
        tuned += [
            TunedSum(name, (terms,), (name,))
            for name, terms in diagram.sums.items()
            if set() < _names_in(terms) <= numbers
        ]
        if names is None:
            if not tuned:
                raise InputError("Nothing in this diagram is tuned. Name the blocks to export.")
            return cls(problem, tuning, tuple(tuned))
        certain = (
            block
            for block in diagram.fixed_blocks
            if not (block.plant.used or block.plant.delays or len(block.plant.models) > 1)
        )
        known = {part.name: part for part in (*tuned, *certain)}
        for name in names:
            if name not in known:
                raise InputError(
                    f"{shown(name)} is not a block without uncertainty and delays, so it cannot be "
                    f"exported. {suggest(str(name), list(known))}"
                )
        return cls(problem, tuning, tuple(known[name] for name in dict.fromkeys(names)))

    @property
    def diagram(self) -> Diagram:
        return self.problem.diagram

    @cached_property
    def values(self) -> dict[str, Rational]:
        return {name: Rational.term(value) for name, value in self.tuning.tunable.items()}

    @cached_property
    def controls(self) -> tuple[str, ...]:
        return tuple(name for part in self.parts for name in part.outputs)

    @cached_property
    def reads(self) -> dict[str, list[Sum]]:
        """What each part reads: sums of `measurements` and `controls`, with plain numbers."""
        found = {
            part.name: [self._expanded(each, ()) for each in part.inputs] for part in self.parts
        }
        for name, sums in found.items():
            for unknown in set().union(*map(_names_in, sums)):
                raise InputError(
                    f"The input of {name} holds the uncertain parameter {unknown}, which code "
                    "cannot know. Name that term under diagram.signals, so that it is measured."
                )
        return found

    @cached_property
    def measurements(self) -> tuple[str, ...]:
        """External inputs first."""
        read = {name for sums in self.reads.values() for each in sums for name in each}
        signals = self.diagram.signals
        return tuple(name for name in signals if name in read and name not in self.controls)

    @cached_property
    def inner(self) -> set[str]:
        """The signals that the code both computes and reads, so that no goal can cut them."""
        found: set[str] = set()
        pending = [name for part in self.parts for each in part.inputs for name in each]
        while pending:
            if (name := pending.pop()) not in found and name not in self.measurements:
                found.add(name)
                pending += self.diagram.sums.get(name, ())
        return found

    def _expanded(self, terms: Sum, within: tuple[str, ...]) -> Sum:
        total: dict[str, Rational] = {}
        for name, factor in terms.items():
            own: Sum = {name: ONE}
            if self._is_computed(name):
                if name in within:
                    raise InputError(f"The sum {name} holds itself, which code cannot compute.")
                own = self._expanded(self.diagram.sums[name], (*within, name))
            for signal, weight in own.items():
                total[signal] = total.get(signal, ZERO) + factor.substituted(self.values) * weight
        return total

    def _is_computed(self, name: str) -> bool:
        """Whether the code forms a named sum itself. One at which a goal cuts, it rather reads."""
        sums = self.diagram.sums
        if self.diagram is not self.problem.plant or name not in sums or name in self.controls:
            return False
        if not _names_in(sums[name]) <= self.values.keys():
            return False
        channels = (spec.goal.channel(self.diagram) for spec in self.problem.parts)
        if not any(name in each.inputs + each.open for each in channels):
            return True
        upstream = {name}
        while more := {n for each in upstream for n in sums.get(each, ())} - upstream:
            upstream |= more
        return bool(upstream & {*self.controls})

    def acts_on(self, goal: Goal) -> bool:
        """Whether some part lies on a way from a goal's inputs to its outputs, if it has any."""
        diagram, channel = self.diagram, goal.channel(self.diagram)
        driven = set[str]().union(*(diagram.downstream(n, channel.open) for n in channel.inputs))
        heard = driven & {*self.controls}
        heard = heard.union(*(diagram.downstream(n, channel.open) for n in heard - {*channel.open}))
        return not channel.inputs or bool(heard & {*channel.outputs})

    def plant(self, goal: Goal, pade: bool = False) -> Loop:
        """A goal's loop with the parts cut out: "controls" is free, and "measurements" is defined.

        It lacks the `sampled_weights`. Of the errors in the controller, it keeps a relative one in
        a problem with a plant.
        """
        diagram, criterion = self.problem.exact, goal.on(self.diagram)
        if self.sampled_weights(goal):
            criterion = replace(criterion, channel=criterion.channel._replace(weights=()))
        kind, size = self.problem.tolerance or ("", None)
        errors = (GainError(kind, size),) if size and not self.omits_tolerance else ()
        others = [block for block in diagram.blocks if block not in self.parts]
        code = _Ports("code", _each(self.measurements), self.controls, errors)
        sums = {name: each for name, each in diagram.sums.items() if name not in self.controls}
        diagram = replace(diagram, blocks=(*others, code), sums=sums)
        kept = {name: each for name, each in self.tuning.blocks.items() if name not in self.reads}
        wirings = {name: wiring_of(each, diagram.period) for name, each in kept.items()}
        gains = {name: wirings[name].gain(each) for name, each in kept.items()}
        setting = Setting(wirings, gains, self.values, pade=pade, factors=diagram.factors)
        paths = {"code": np.ones((len(self.controls), len(self.measurements)), dtype=bool)}
        written = goal_equations(diagram, criterion, setting, paths)
        return Loop.of(exact_loop(diagram, criterion, written, errors), goal)

    def obstacle(self, goal: Goal) -> str:
        """Why a goal cannot be measured with the parts as code, if it cannot."""
        channel = goal.channel(self.diagram)
        if inner := sorted(self.inner & {*channel.inputs, *channel.open}):
            return f"{inner[0]} is a signal inside the code"
        if self.diagram.dt:
            return ""
        at_once = self.plant(Stability()).reaches("controls", "measurements").any()
        if at_once and {*channel.inputs} & {*channel.outputs} - {*self.measurements}:
            return "the plant passes u on at once, and the loop is not cut where it is sampled"
        blocks = self.tuning.blocks.values()
        if isinstance(goal, LQ) and any(
            isinstance(b, PIDController) and b.is_ideal(0) for b in blocks
        ):
            return "an ideal derivative takes the initial state for a jump"
        return ""

    def seen_by(self, goal: Goal, code: DigitalController) -> DigitalController:
        """Where a goal opens the loop, without the states that this leaves idle."""
        channel = goal.channel(self.diagram)
        if not channel.open:
            return code
        silent = {*channel.open, *self.diagram.inputs} - {*channel.inputs}
        heard = {*self.controls} - {*channel.open} | {*channel.outputs}
        return code.between(
            [name not in silent for name in self.measurements],
            [name in heard for name in self.controls],
        )

    def sampled_weights(self, goal: Goal) -> tuple[Factored, ...]:
        """The weights of a peak gain act on the samples, and not on what happens between them."""
        weights = goal.channel(self.diagram).weights
        is_dynamic = any(each.poles or each.zeros for each in weights)
        return weights if goal.measure == "peak" and is_dynamic else ()

    def weight(self, goal: Goal, period: float, lowest: float) -> Assembled | None:
        """The `sampled_weights` from "w" to "z": in z, or in continuous time in Tustin's variable.

        One that is improper levels off at the Nyquist frequency. One that integrates is replaced
        by a stable one that is no smaller from the frequency `lowest` on.
        """
        weights, discrete = self.sampled_weights(goal), bool(self.diagram.dt)
        if not weights:
            return None
        corner = Rational.term(math.pi / period)
        lag = Factored(ONE, (), (VARIABLE,)) if discrete else Factored(corner, (), ((corner, ONE),))
        proper = [math.prod([lag] * max(each.excess, 0), start=each) for each in weights]
        equations = Equations(1, discrete, self.values)
        equations.sizes["w"] = len(weights)
        band = lowest * (period if discrete else 1), math.inf
        equations.output = weigh(equations, equations.stack("given", "w"), proper, lambda: band)
        assembled = assemble(equations)
        if len(assembled.monomials) > 1:
            raise InputError("its weight has an uncertain parameter")
        return assembled

    @property
    def omits_tolerance(self) -> bool:
        """An error in the overall gain belongs to a plant as much as to its controller."""
        tolerance = self.problem.tolerance
        is_kept = (
            self.diagram is not self.problem.plant and tolerance and tolerance[0] == "relative"
        )
        return bool(tolerance and not is_kept)


@dataclass(eq=False)
class _Ports:
    """Stands where the code was: it sends out the measurements, and takes in the controls."""

    name: str
    inputs: tuple[Sum, ...]
    outputs: tuple[str, ...]
    errors: tuple[GainError, ...]

    def vectors(self, used: Sequence[str]) -> dict[str, Sequence[str]]:
        return {"controls applied": self.outputs}

    def write(self, loop: Interconnection) -> None:
        equations, size = loop.equations, len(self.outputs)
        read = equations.stacked(loop.feed("measurements read", self.inputs))
        given = equations.channel("controls", "controls given", size, *read)
        if self.errors:
            define_output(equations, "controls applied", given, given, 1, self.errors[0])
        else:
            equations.define("controls applied", (np.eye(size), given))


def _each(names: Sequence[str]) -> tuple[Sum, ...]:
    return tuple({name: ONE} for name in names)


def _names_in(terms: Sum) -> set[str]:
    return set().union(*(factor.names for factor in terms.values()))
