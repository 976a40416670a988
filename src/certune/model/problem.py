"""A problem: a plant, a controller structure and goals."""

import math
import os
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Self

from certune import limits
from certune.algebra.expression import NAME
from certune.equations.controllers import Controller, Tuning
from certune.equations.diagram import ExactDiagram, Tolerance, TunedBlock, TunedNumber
from certune.equations.schedule import Basis
from certune.equations.sets import UncertainSet
from certune.errors import InputError
from certune.model.blocks.controller import read_controller
from certune.model.blocks.kinds import structure_of
from certune.model.blocks.pid import PID, PID2, tunable_name
from certune.model.blocks.schedules import basis_of
from certune.model.blocks.state_space import Gain
from certune.model.blocks.structure import Structure, WholeDiagram
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.tuning import read_tuning
from certune.model.diagram.two_blocks import TwoBlocks
from certune.model.goals import goals, loop_goals, loop_shape, norms, poles
from certune.model.goals.expression import Expression
from certune.model.goals.goals import Goal
from certune.model.goals.passivity import Passivity
from certune.model.goals.step_tracking import StepTracking
from certune.model.goals.time import TIME_GOALS, TimeGoal
from certune.model.inputs import Checked, listed, located, shown
from certune.model.plant.plant import Plant, as_plant

GOALS: dict[str, type[Goal]] = {
    goal.name: goal
    for goal in (
        norms.Hinf, norms.H2, norms.LQ, poles.Abscissa, poles.Poles, goals.Stability,
        poles.StableController, loop_goals.Sensitivity, loop_goals.ComplementarySensitivity,
        loop_goals.ControlEffort, loop_goals.LoadDisturbance, loop_goals.DiskMargin,
        loop_goals.Tracking, loop_shape.LoopShape, loop_shape.MinLoopGain, loop_shape.MaxLoopGain,
        StepTracking, Passivity, Expression, *TIME_GOALS,
    )
}  # fmt: skip


class Specification(NamedTuple):
    """A goal in its place in a problem. Its value must not exceed `limit`."""

    goal: Goal
    key: str
    minimized: bool
    limit: float

    @property
    def label(self) -> str:
        return self.key if self.key == self.goal.name else f"{self.key} ({self.goal.name})"


@dataclass(frozen=True, eq=False, init=False)
class Problem(Checked):
    """A plant, a controller structure and goals: everything that a problem file states.

    Parameters
    ----------
    plant : Plant, python-control system, expression in `s`, or a diagram from `connect`
        What is to be controlled.
    structure : Gain, StateSpace, PID or TransferFunction, optional
        By default the form of `initial`, or else a static gain. A diagram holds its own.
    minimize, require : goal or list of goals
        As for `design`.
    initial : object, optional
        A controller: a gain matrix, a python-control system, or a dict of A, B, C, D or of Kp,
        Ki, Kd. For a diagram, a dict of those, and of the tunable numbers, by name.

    Examples
    --------
    >>> import certune
    >>> problem = certune.Problem(1 / (certune.s - 1), require=certune.Poles(decay=1))
    >>> certune.design(problem).status
    'proved'
    """

    plant: Plant | Diagram
    structure: Structure
    minimize: tuple[Goal, ...]
    require: tuple[Goal, ...]
    initial: Controller | None
    #: Whether the structure was stated, and not just taken from a controller or by default.
    states_form: bool = True
    #: How a margin scales the uncertainty: see `ExactDiagram`.
    scale: float = 1.0
    vary: tuple[str, ...] = ()
    nested: bool = False

    def __init__(
        self,
        plant: object,
        structure: Structure | None = None,
        minimize: object = (),
        require: object = (),
        initial: object = None,
    ) -> None:
        if structure is not None and not isinstance(structure, Structure):
            raise InputError(
                f"The structure is {shown(structure)}. Give certune.Gain(), certune.PID() or "
                "certune.StateSpace(order)."
            )
        self._set(plant=_as_plant(plant, initial), initial=None)
        self._set(minimize=_as_goals(minimize, "minimize"), require=_as_goals(require, "require"))
        if isinstance(self.plant, Diagram):
            if not isinstance(structure, WholeDiagram | None):
                raise InputError("A diagram's blocks have their own structures. Leave it out.")
            self._set(structure=structure or WholeDiagram())
            self._set(
                initial=self.plant.initial()
                if initial is None
                else self.read_controller(initial, "initial")
            )
        else:
            self._set(structure=structure or Gain(), states_form=structure is not None)
            self._set_controller(self.plant, structure, initial)
        self._check_goals()
        self._check_tolerance()
        for each in self.diagram.tunables if self.minimize or self.require else ():
            if each.name not in self.used and not each.name.startswith("_"):
                raise InputError(
                    f"tunable.{each.name}: nothing uses it. Put it in a block, or remove it."
                )

    @property
    def used(self) -> set[str]:
        """The names in the diagram, and the words in the goals."""
        texts = (str(vars(goal)) for goal in self.minimize + self.require)
        return self.diagram.used.union(*(NAME.findall(text) for text in texts))

    def _set_controller(self, plant: Plant, structure: Structure | None, initial: object) -> None:
        if initial is not None:
            start = self.read_controller(initial, "controller.initial")
            assert not isinstance(start, Tuning)
            self._set(initial=start, structure=structure or structure_of(start))
            if self.structure.sign is None and start.sign != self.sign:
                self._set(structure=replace(self.structure, sign=start.sign))
            if reason := self.structure.on(self.structure.ports(plant.ports)).departure(start):
                raise InputError(
                    f"controller.initial does not fit: {reason}. Change one of the two."
                )
            if start.sign != self.sign:
                raise InputError(
                    "controller.initial has the other sign. Negate it, or change sign."
                )
        if "Cd" in plant.models[0] and plant.dt:
            raise InputError("plant.Cd is for the ideal derivative of continuous time. Remove it.")
        self.structure.on(self.diagram.tunable_blocks[0].ports)

    def _changed(self, **values: object) -> Self:
        copy, cached = object.__new__(type(self)), ("goals", "parts", "diagram", "exact")
        copy._set(
            **{name: value for name, value in vars(self).items() if name not in cached} | values
        )
        return copy

    def _check_goals(self) -> None:
        limits.within_limit(len(self.goals), limits.GOALS, "goals", "Merge some.")
        for goal, key, minimized, limit in self.goals:
            if minimized and not goal.can_be_minimized:
                raise InputError(f"{key}: '{goal.name}' cannot be minimized. Put it under require.")
            feels_idle = isinstance(goal, norms.LQ) or (
                isinstance(goal, poles.Poles) and (goal.disk or goal.max_frequency or goal.lmi)
            )
            if self.plant.padded and feels_idle:
                raise InputError(
                    f"{key}: lq, disk, lmi and max_frequency need models of one order."
                )
            if minimized and goal.is_limited:
                raise InputError(f"{key}: a limit makes it a requirement. Put it under require.")
            if not minimized and limit == math.inf:
                wanted = "min" if isinstance(goal, loop_goals.DiskMargin) else "max"
                raise InputError(f"{key}: a required '{goal.name}' needs a limit. Add {wanted}.")
            plain = isinstance(
                goal, goals.Peak | goals.Stability | poles.StableController | TimeGoal
            )
            if not plain and (blocks := self.diagram.uncertain_blocks):
                cause = (
                    "can add a pole anywhere on the stable side"
                    if goal.measure == "poles"
                    else "is bounded in its peak gain alone"
                )
                raise InputError(
                    f"{key}: '{goal.name}' has no meaning under the uncertain block "
                    f"'{blocks[0].name}', which {cause}. Use a peak-gain goal, or remove the block."
                )
            if self.pade_order(goal) and any(p.delay_can_vanish for p in self.diagram.plants):
                raise InputError(
                    f"{key}: this '{goal.name}' is measured with Padé filters, which a delay of "
                    "zero has none of. Start the delay's range a little above zero."
                )
            band = goal.band if isinstance(goal, goals.Peak) else None
            if band and band[0] * self.plant.period >= math.pi:
                nyquist = math.pi / self.plant.period
                raise InputError(
                    f"{key}: band lies above the Nyquist frequency, {nyquist:g} "
                    f"rad/{self.plant.time_symbol}."
                )

    def _check_tolerance(self) -> None:
        blocks = self.diagram.tunable_blocks
        given = self.structure.tolerance or {}
        if given and not blocks and not ("coefficients" in given and self.diagram.tunables):
            raise InputError(
                "tolerance is an error in tunable blocks, and there is none. Remove it."
            )
        for block in blocks if given and isinstance(self.plant, Diagram) else ():
            if block.structure.tolerance:
                raise InputError(
                    f"blocks.{block.name} and the whole diagram both have a tolerance. Keep one."
                )
        absolute = [b for b in blocks if "absolute" in (given or b.structure.tolerance or {})]
        if sum(b.ports.sizes["u"] * b.ports.sizes["y"] > 1 for b in absolute) > 1:
            raise InputError(
                "Only one block with several inputs or outputs can have an absolute tolerance. Use "
                "a relative one for the others."
            )

    @cached_property
    def goals(self) -> tuple[Specification, ...]:
        """`minimize`, then `require`, then stability where none of those implies it."""
        period, found = self.plant.period, []
        for index, goal in enumerate(self.minimize):
            with located(key := f"minimize[{index}]"):
                soft = poles.SoftPoles(**vars(goal)) if type(goal) is poles.Poles else goal
            found.append(Specification(soft, key, True, soft.limit(period)))
        for index, goal in enumerate(self.require):
            limit = goal.limit(period)
            limit = (
                goals.unweighted(goal.default_limit, goal.importance)
                if limit == math.inf
                else limit
            )
            found.append(Specification(goal, f"require[{index}]", False, limit))
        # While parameters move, only a peak gain or stability itself says that the loop is stable.
        kinds = (goals.Peak, goals.Stability) if self.plant.uncertainty().moving else Goal
        if not any(s.goal.implies_stability and isinstance(s.goal, kinds) for s in found):
            found.append(Specification(goals.Stability(), "stability", False, float(period > 0)))
        return tuple(found)

    @cached_property
    def parts(self) -> tuple[Specification, ...]:
        """The goals as they are searched and proved. Those of one goal have its key."""
        return tuple(spec._replace(goal=part) for spec in self.goals for part in spec.goal.parts())

    def pade_order(self, goal: Goal) -> int | None:
        """The order of the Padé filters that a goal is measured with; None if it needs none."""
        return None if goal.has_exact_form or not any(self.plant.delays) else self.plant.pade

    @cached_property
    def diagram(self) -> Diagram:
        if isinstance(self.plant, Diagram):
            return self.plant
        return TwoBlocks(self.plant, self.structure, self.sign)

    @property
    def sign(self) -> int:
        if self.structure.sign is not None:
            return self.structure.sign
        if not isinstance(self.structure, PID) or isinstance(self.plant, Diagram):
            return 1
        on_loop = loop_goals.LoopGoal | StepTracking | TimeGoal
        shapes_loop = any(isinstance(goal, on_loop) for goal in self.minimize + self.require)
        return -1 if shapes_loop or self.plant.is_transfer_function else 1

    @property
    def tolerance(self) -> Tolerance | None:
        """The kind and the size of the error in the controller; of the first, in a diagram."""
        structures = (block.structure for block in self.diagram.tunable_blocks)
        return next(filter(None, map(self._tolerance, [self.structure, *structures])), None)

    @property
    def tolerances(self) -> dict[str, Tolerance]:
        """The same for each tunable block and number that has one."""
        found = {b.name: self._tolerance(b.structure) for b in self.diagram.tunable_blocks}
        if "coefficients" in (self.structure.tolerance or {}):
            found |= {each.name: self._tolerance(self.structure) for each in self.diagram.tunables}
        return {name: tolerance for name, tolerance in found.items() if tolerance}

    def _tolerance(self, structure: Structure) -> Tolerance | None:
        return self.exact.in_force(self._stated_tolerance(structure))

    def _stated_tolerance(self, structure: Structure) -> Tolerance | None:
        for kind, size in (self.structure.tolerance or structure.tolerance or {}).items():
            return kind, Fraction(size)
        return None

    @cached_property
    def exact(self) -> ExactDiagram:
        """All but the goals, as the exact data from which equations are written."""
        diagram, tolerance = self.diagram, self._stated_tolerance
        blocks = {
            block.name: TunedBlock(
                block.structure.on(block.ports),
                block.sign,
                tolerance(block.structure),
                bool(block.structure.sample_time),
            )
            for block in diagram.tunable_blocks
        }
        owners = {
            tunable_name(block.name, weight): block.structure
            for block in diagram.tunable_blocks
            if isinstance(block.structure, PID2)
            for weight in "bc"
        }
        numbers = {
            each.name: TunedNumber(
                each.lower,
                each.upper,
                tolerance(owners.get(each.name, self.structure)),
                basis_of(each.schedule, diagram.parameters, f"tunable.{each.name}.schedule"),
            )
            for each in diagram.tunables
        }
        return ExactDiagram(
            diagram.blocks,
            diagram.sums,
            diagram.dt,
            diagram.pade,
            diagram.uncertainty(),
            frozenset(diagram.denominators()),
            blocks,
            numbers,
            self.decay,
            self.scale,
            self.vary,
            self.nested,
            stand_ins=diagram.stand_ins,
        )

    @property
    def bases(self) -> dict[str, Basis]:
        """Of each block and number that may be scheduled, by name."""
        found = {name: each.structure.basis for name, each in self.exact.tuned_blocks.items()}
        found |= {name: each.basis for name, each in self.exact.tuned_numbers.items()}
        return {name: basis for name, basis in found.items() if basis}

    @property
    def decay(self) -> float:
        """The fastest decay that a goal names."""
        asked = [getattr(spec.goal, "decay", None) or 0.0 for spec in self.goals]
        return max(
            *asked, *(-s.limit for s in self.goals if isinstance(s.goal, poles.Abscissa)), 0.0
        )

    def uncertainty(self) -> UncertainSet:
        """The set of plants."""
        return self.exact.uncertainty()

    def read_controller(self, value: object, key: str = "controller") -> Controller:
        """A controller from any accepted form, with this problem's sign and filter by default."""
        if isinstance(self.plant, Diagram):
            return read_tuning(value, self.plant, key)
        filter = self.structure.filter if isinstance(self.structure, PID) else None
        return read_controller(
            value, self.structure.ports(self.plant.ports), key, self.sign, filter
        )

    def with_controller(self, controller: Controller) -> Self:
        """The same problem about a given controller, keeping the structure if it fits that."""
        if isinstance(self.plant, Diagram) or isinstance(controller, Tuning):
            return self._changed(initial=self.read_controller(controller))
        structure = self.structure
        if structure.on(structure.ports(self.plant.ports)).departure(controller):
            own = structure_of(
                controller,
                tolerance=structure.tolerance,
                max_gain=None if self.states_form else structure.max_gain,
            )
            structure = replace(
                own, sample_time=structure.sample_time, computing_delay=structure.computing_delay
            )
        structure = replace(structure, sign=controller.sign)
        return self._changed(structure=structure, initial=controller, states_form=True)

    def with_any_form(self) -> Self:
        """The same problem, for which a given controller may have any form."""
        return self._changed(states_form=False)

    def with_plant(self, plant: Plant | Diagram) -> Self:
        """The same problem about a plant with the same signals."""
        return self._changed(plant=plant)

    def with_start(self, initial: Controller | None) -> Self:
        return self._changed(initial=initial)

    def with_tolerance(self, tolerance: dict[str, float] | None) -> Self:
        return self._changed(structure=replace(self.structure, tolerance=tolerance))

    def without_tolerance(self) -> Self:
        if not isinstance(self.plant, Diagram) or not any(
            each.structure.tolerance for each in self.plant.tunable_blocks
        ):
            return self.with_tolerance(None)
        exact = {
            b: replace(b, structure=replace(b.structure, tolerance=None))
            for b in self.plant.tunable_blocks
        }
        blocks = tuple(exact.get(block, block) for block in self.plant.blocks)  # type: ignore[call-overload]
        return self.with_tolerance(None).with_plant(replace(self.plant, blocks=blocks))

    def with_goals(self, minimize: tuple[Goal, ...] = (), require: tuple[Goal, ...] = ()) -> Self:
        structure = replace(self.structure, sign=self.sign)
        return self._changed(minimize=minimize, require=require, structure=structure)

    def requirements(self) -> Self:
        """The same problem with nothing to minimize: what a margin or an ellipsoid is about."""
        return self.with_goals(require=self.require)

    def scaled(self, scale: float, vary: tuple[str, ...] = (), nested: bool = True) -> Self:
        """The same problem with the uncertainty scaled about its nominal values."""
        exact = self.exact.scaled(scale, vary, nested)
        return self._changed(scale=scale, vary=vary, nested=nested, exact=exact)


def _as_plant(plant: object, controller: object) -> Plant | Diagram:
    if isinstance(plant, Plant | Diagram):
        return plant
    if isinstance(plant, str | os.PathLike):
        raise InputError("The plant is a path. Read it with certune.load_problem or load_plant.")
    return as_plant(plant, controller)


def _as_goals(given: object, key: str) -> tuple[Goal, ...]:
    entries = [] if given is None else listed(given)
    for entry in entries:
        if not isinstance(entry, Goal):
            raise InputError(f"{key} holds {shown(entry)}. Give goals such as certune.Hinf().")
    return tuple(entries)
