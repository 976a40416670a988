"""A problem: a plant, a controller structure and goals."""

import os
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, Self

from certune import limits
from certune.errors import InputError, suggest
from certune.model.blocks.controller import Controller, read_controller
from certune.model.blocks.structure import PID, Gain, Structure, Template, departure, structure_of
from certune.model.goals import goals, loop_goals
from certune.model.goals.goals import Goal
from certune.model.inputs import Checked, listed, shown
from certune.model.plant.plant import Plant
from certune.model.uncertainty.sets import Range, UncertainSet

GOALS: dict[str, type[Goal]] = {
    goal.name: goal
    for goal in (
        goals.Hinf, goals.H2, goals.LQ, goals.Abscissa, goals.Poles, goals.Stability,
        goals.StableController, loop_goals.Sensitivity, loop_goals.ComplementarySensitivity,
        loop_goals.ControlEffort, loop_goals.LoadDisturbance, loop_goals.DiskMargin,
        loop_goals.Tracking,
    )
}  # fmt: skip
TOLERANCE = "tolerance"  # what `vary` calls the error in the controller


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
    """Everything that a problem file states.

    Parameters
    ----------
    plant : Plant or python-control system
    structure : Gain, StateSpace or PID, optional
        By default the form of `initial`, or else a static gain.
    minimize, require : goal or list of goals
    initial : optional
        A controller: a gain matrix, a python-control system, or a dict of A, B, C, D or of Kp,
        Ki, Kd.
    """

    plant: Plant
    structure: Structure
    minimize: tuple[Goal, ...]
    require: tuple[Goal, ...]
    initial: Controller | None
    #: The ranges of the parameters named in `vary`, or of all, are scaled by this factor.
    scale: float = 1.0
    vary: tuple[str, ...] = ()
    #: Whether the set holds every smaller factor too, which listed models do not by themselves.
    nested: bool = False

    def __init__(
        self,
        plant: Any,
        structure: Structure | None = None,
        minimize: Any = (),
        require: Any = (),
        initial: Any = None,
    ) -> None:
        if structure is not None and not isinstance(structure, Structure):
            raise InputError(
                f"The structure is {shown(structure)}. Give certune.Gain(), certune.PID() or "
                "certune.StateSpace(order)."
            )
        self._set(plant=_as_plant(plant), structure=structure or Gain(), initial=None)
        self._set(minimize=_as_goals(minimize, "minimize"), require=_as_goals(require, "require"))
        if initial is not None:
            self._set(initial=self.read_controller(initial, "controller.initial"))
        if self.initial is not None:
            if structure is None:
                self._set(structure=structure_of(self.initial))
            if self.structure.sign is None and self.initial.sign != self.sign:
                self._set(structure=replace(self.structure, sign=self.initial.sign))
            self._check_initial(self.initial)
        self._check_goals()
        if "Cd" in self.plant.models[0] and self.plant.dt:
            raise InputError("plant.Cd is for the ideal derivative of continuous time. Remove it.")
        self.template()

    def _changed(self, **values: Any) -> Self:
        copy = object.__new__(type(self))
        copy._set(**{name: value for name, value in vars(self).items() if name != "goals"} | values)
        return copy

    def _check_initial(self, initial: Controller) -> None:
        if reason := departure(self.structure, initial, self.plant):
            raise InputError(f"controller.initial does not fit: {reason}. Change one of the two.")
        if initial.sign != self.sign:
            raise InputError("controller.initial has the other sign. Negate it, or change sign.")

    def _check_goals(self) -> None:
        limits.within_limit(len(self.goals), limits.GOALS, "goals", "Merge some.")
        for goal, key, minimized, limit in self.goals:
            if minimized and not goal.can_be_minimized:
                raise InputError(f"{key}: '{goal.name}' cannot be minimized. Put it under require.")
            feels_idle = isinstance(goal, goals.LQ) or (
                isinstance(goal, goals.Poles) and (goal.disk or goal.max_frequency)
            )
            if self.plant.padded and feels_idle:
                raise InputError(f"{key}: lq, disk and max_frequency need models of one order.")
            if minimized and goal.is_limited:
                raise InputError(f"{key}: a limit makes it a requirement. Put it under require.")
            if not minimized and limit == float("inf"):
                wanted = "min" if isinstance(goal, loop_goals.DiskMargin) else "max"
                raise InputError(f"{key}: a required '{goal.name}' needs a limit. Add {wanted}.")

    @cached_property
    def goals(self) -> tuple[Specification, ...]:
        """`minimize`, then `require`, then stability where none of those implies it."""
        period = self.plant.period
        spec = [
            Specification(goal, f"minimize[{index}]", True, goal.limit(period))
            for index, goal in enumerate(self.minimize)
        ]
        for index, goal in enumerate(self.require):
            limit = 1.0 if isinstance(goal, loop_goals.Tracking) else goal.limit(period)
            spec.append(Specification(goal, f"require[{index}]", False, limit))
        if all(isinstance(entry.goal, goals.StableController) for entry in spec):
            spec.append(Specification(goals.Stability(), "stability", False, float(period > 0)))
        return tuple(spec)

    @property
    def sign(self) -> int:
        if self.structure.sign is not None:
            return self.structure.sign
        shapes_loop = any(isinstance(g, loop_goals.LoopGoal) for g in self.minimize + self.require)
        classical = shapes_loop or self.plant.is_transfer_function
        return -1 if isinstance(self.structure, PID) and classical else 1

    @property
    def tolerance(self) -> tuple[str, Fraction] | None:
        """The kind and the size of the error in the controller."""
        for kind, size in (self.structure.tolerance or {}).items():
            scaled = Fraction(size) * (Fraction(self.scale) if TOLERANCE in self.vary else 1)
            return (kind, scaled) if scaled else None
        return None

    def template(self) -> Template:
        return self.structure.template(self.plant, self.sign)

    def uncertainty(self) -> UncertainSet:
        """The set of plants."""
        given, factor = self.plant.uncertainty(), Fraction(self.scale)
        ranges = tuple(
            Range(
                name, middle + factor * (lower - middle), middle + factor * (upper - middle), middle
            )
            if not self.vary or name in self.vary
            else Range(name, lower, upper, middle)
            for name, lower, upper, middle in given.ranges
        )
        rays = self.nested and not (given.hull or self.vary) and factor > 0
        return replace(given, ranges=ranges, spread=Fraction(1) if self.vary else factor, rays=rays)

    def read_controller(self, value: Any, key: str = "controller") -> Controller:
        """A controller from any accepted form, with this problem's sign and filter by default."""
        filter = self.structure.filter if isinstance(self.structure, PID) else None
        return read_controller(value, self.plant, key, self.sign, filter)

    def with_controller(self, controller: Controller) -> Self:
        """The same problem about a given controller, keeping the structure if it fits that."""
        structure = self.structure
        if departure(structure, controller, self.plant):
            structure = structure_of(controller, tolerance=structure.tolerance)
        structure = replace(structure, sign=controller.sign)
        return self._changed(structure=structure, initial=controller)

    def with_start(self, initial: Controller | None) -> Self:
        return self._changed(initial=initial)

    def with_tolerance(self, tolerance: dict[str, float] | None) -> Self:
        return self._changed(structure=replace(self.structure, tolerance=tolerance))

    def without_tolerance(self) -> Self:
        return self.with_tolerance(None)

    def with_goals(self, minimize: tuple[Goal, ...] = (), require: tuple[Goal, ...] = ()) -> Self:
        structure = replace(self.structure, sign=self.sign)
        return self._changed(minimize=minimize, require=require, structure=structure)

    def requirements(self) -> Self:
        """The same problem with nothing to minimize: what a margin or an ellipsoid is about."""
        return self.with_goals(require=self.require)

    def scaled(self, scale: float, vary: tuple[str, ...] = (), nested: bool = True) -> Self:
        """The same problem with the uncertainty scaled about its nominal values."""
        known = self.plant.uncertainty().names + [TOLERANCE] * bool(self.structure.tolerance)
        for name in vary:
            if name not in known:
                advice = suggest(name, known) if known else "This problem has no parameters."
                raise InputError(f"vary: {shown(name)} is not an uncertain parameter. {advice}")
        return self._changed(scale=scale, vary=vary, nested=nested)


def _as_plant(plant: Any) -> Plant:
    if isinstance(plant, Plant):
        return plant
    if isinstance(plant, str | os.PathLike):
        raise InputError("The plant is a path. Read it with certune.load_problem or load_plant.")
    return Plant.from_vertices(plant) if isinstance(plant, list) else Plant.from_system(plant)


def _as_goals(given: Any, key: str) -> tuple[Goal, ...]:
    entries = [] if given is None else listed(given)
    for entry in entries:
        if not isinstance(entry, Goal):
            raise InputError(f"{key} holds {shown(entry)}. Give goals such as certune.Hinf().")
    return tuple(entries)
