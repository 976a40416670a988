"""Controller structures: which controllers a design may choose from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from certune import limits
from certune.errors import InputError
from certune.model.blocks.controller import (
    PID_TERMS,
    Controller,
    LinearController,
    PIDController,
    feedback_sign,
)
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.wiring import LinearWiring, PIDWiring, Wiring
from certune.model.inputs import (
    Checked,
    choice,
    flag,
    listed,
    located,
    positive,
    signal_indices,
    table,
    whole,
)
from certune.model.matrices import numeric
from certune.model.plant.plant import Plant
from certune.numerics.arrays import Mask

TOLERANCES = ("relative", "absolute", "coefficients")


class Template(NamedTuple):
    """A structure on a given plant: a gain on the augmented plant, and its free entries."""

    wiring: Wiring
    mask: Mask


@dataclass(frozen=True, kw_only=True, eq=False)
class Structure(Checked):
    """What every structure takes.

    Parameters
    ----------
    blocks : list of dict, optional
        Decentralized control: each ``{"u": [...], "y": [...]}`` is one separate controller.
        Signals are given by number or by name.
    max_gain : float, optional
        A limit on the size of every coefficient.
    tolerance : dict, optional
        The goals must hold despite an error in the controller. ``{"relative": r}``: for
        ``(1 + δ) K`` with ``|δ| ≤ r``. ``{"absolute": r}``: for ``K + Δ`` with ``‖Δ‖ ≤ r``.
        ``{"coefficients": r}``: with a separate relative error of up to r in each coefficient.
    sign : {1, -1}, optional
        The loop is closed by ``u = sign · K y``. It is 1 by default, but -1 for a PID on a
        transfer function or with loop goals, where that gives positive gains.
    """

    kind: ClassVar[str]
    blocks: Sequence[Mapping[str, Any]] | None = None
    max_gain: float | None = None
    tolerance: Mapping[str, float] | None = None
    sign: int | None = None

    def __post_init__(self) -> None:
        if self.blocks is not None:
            blocks = [table(b, "controller.blocks", "uy", needed="uy") for b in listed(self.blocks)]
            self._set(blocks=tuple({s: tuple(listed(b[s])) for s in "uy"} for b in blocks))
        if self.max_gain is not None:
            self._set(max_gain=positive(self.max_gain, "controller.max_gain"))
        if self.tolerance is not None:
            given = table(self.tolerance, "controller.tolerance", TOLERANCES)
            if len(given) != 1:
                raise InputError(f"controller.tolerance needs one of {', '.join(TOLERANCES)}.")
            ((kind, size),) = given.items()
            size = positive(size, f"controller.tolerance.{kind}", zero=True)
            self._set(tolerance={kind: size} if size else None)
        if self.sign is not None:
            self._set(sign=feedback_sign(self.sign, "controller.sign"))

    def template(self, plant: Plant, sign: int) -> Template:
        raise NotImplementedError

    def has_form_of(self, controller: Controller, plant: Plant) -> bool:
        """Whether the controller is of this kind and size, whatever its values."""
        raise NotImplementedError

    def _groups(self, plant: Plant) -> list[tuple[list[int], list[int]]]:
        """The controls and the measurements of each separate controller."""
        blocks = ({"u": None, "y": None},) if self.blocks is None else self.blocks
        if not blocks:
            raise InputError("controller.blocks is empty. List the blocks, or remove the key.")
        return [
            (
                list(signal_indices(block["u"], plant.names["u"], "controller.blocks.u")),
                list(signal_indices(block["y"], plant.names["y"], "controller.blocks.y")),
            )
            for block in blocks
        ]

    def _pattern(self, plant: Plant, mask: Any = None) -> Mask:
        shape = plant.sizes["u"], plant.sizes["y"]
        pattern = np.zeros(shape, dtype=bool)
        for controls, measurements in self._groups(plant):
            pattern[np.ix_(controls, measurements)] = True
        return pattern if mask is None else pattern & (numeric(mask, "controller.mask", shape) != 0)


def _read_mask(mask: Any) -> Any:
    if mask is None:
        return None
    entries = np.array(mask, dtype=object)
    if all(isinstance(entry, bool | np.bool_) for entry in entries.ravel()):
        mask = entries.astype(float)
    values = numeric(mask, "controller.mask")
    if not np.isin(values, (0, 1)).all():
        raise InputError(
            "controller.mask needs 1 for each free entry and 0 for each one held at 0."
        )
    return values


@dataclass(frozen=True, kw_only=True, eq=False)
class Gain(Structure):
    """A static gain. It also takes `blocks`, `max_gain`, `tolerance` and `sign`.

    Parameters
    ----------
    mask : array_like, optional
        0 holds an entry at zero.
    within : Ellipsoid, optional
        The gain must lie in this set.
    """

    kind: ClassVar[str] = "gain"
    mask: Any = None
    within: Ellipsoid | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(mask=_read_mask(self.mask))
        if self.within is not None and not isinstance(self.within, Ellipsoid):
            self._set(within=read_ellipsoid(self.within, "controller.within"))

    def template(self, plant: Plant, sign: int) -> Template:
        mask = self._pattern(plant, self.mask)
        if self.within:
            numeric(self.within.center, "controller.within.center", (len(mask), mask.shape[1]))
        return Template(LinearWiring(len(mask), mask.shape[1], sign, order=0), mask)

    def has_form_of(self, controller: Controller, plant: Plant) -> bool:
        return isinstance(controller, LinearController) and controller.order == 0


def read_ellipsoid(value: Any, key: str, shape: tuple[int, int] | None = None) -> Ellipsoid:
    """``{center, radius}`` or ``{center, Z, R}``."""
    given = table(value, key, ("center", "radius", "Z", "R"), needed=["center"])
    if given.keys() not in ({"center", "radius"}, {"center", "Z", "R"}):
        raise InputError(f"{key} needs center and radius, or center, Z and R.")
    with located(key):
        center = numeric(given["center"], "center", shape or (None, None))
        if "radius" in given:
            return Ellipsoid.ball(center, given["radius"])
        return Ellipsoid(center, given["Z"], given["R"])


@dataclass(frozen=True, eq=False)
class StateSpace(Structure):
    """A controller of fixed order. It also takes `blocks`, `max_gain`, `tolerance` and `sign`.

    Parameters
    ----------
    order : int
        The number of states; with `blocks`, of each block.
    strictly_proper : bool
        Hold D at zero.
    """

    kind: ClassVar[str] = "state-space"
    order: int
    strictly_proper: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            order=whole(self.order, "controller.order", most=limits.STATES),
            strictly_proper=flag(self.strictly_proper, "controller.strictly_proper"),
        )

    def template(self, plant: Plant, sign: int) -> Template:
        groups = self._groups(plant)
        order = self.order * len(groups)
        limits.within_limit(order, limits.STATES, "controller states", "Lower controller.order.")
        wiring = LinearWiring(plant.sizes["u"], plant.sizes["y"], sign, order)
        mask = np.zeros(wiring.shape, dtype=bool)
        for index, (controls, measurements) in enumerate(groups):
            states = np.arange(index * self.order, (index + 1) * self.order)
            rows = [*controls, *(wiring.controls + states)]
            mask[np.ix_(rows, [*measurements, *(wiring.measurements + states)])] = True
        if self.strictly_proper:
            mask[: wiring.controls, : wiring.measurements] = False
        return Template(wiring, mask)

    def has_form_of(self, controller: Controller, plant: Plant) -> bool:
        order = self.order * len(self._groups(plant))
        return isinstance(controller, LinearController) and controller.order == order


@dataclass(frozen=True, eq=False)
class PID(Structure):
    """``Kp + Ki/s + Kd s/(filter s + 1)``. It also takes `blocks`, `max_gain`, `tolerance`, `sign`.

    Parameters
    ----------
    terms : {"pid", "pi", "pd", "p"}
    filter : float, optional
        The derivative's time constant. 0 is the ideal derivative; by default it is tuned.
    mask : array_like, optional
        0 holds that entry of Kp, Ki and Kd at zero.
    """

    kind: ClassVar[str] = "pid"
    terms: str = "pid"
    filter: float | None = field(default=None, kw_only=True)
    mask: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        terms = choice(self.terms, "controller.terms", ("p", "pi", "pd", "pid"))
        self._set(terms=terms, mask=_read_mask(self.mask))
        if self.filter is not None:
            self._set(filter=positive(self.filter, "controller.filter", zero=True))

    def patterns(self, plant: Plant) -> dict[str, Mask]:
        """The free entries of Kp, Ki and Kd."""
        pattern = self._pattern(plant, self.mask)
        return {term: pattern & (term[1] in self.terms) for term in PID_TERMS}

    def template(self, plant: Plant, sign: int) -> Template:
        Kp, Ki, Kd = (pattern.astype(float) for pattern in self.patterns(plant).values())
        wiring = PIDWiring.of(Ki, Kd, self.filter, sign, plant.period)
        return Template(wiring, wiring.gain(PIDController(Kp, Ki, Kd, filter=1.0)) != 0)

    def has_form_of(self, controller: Controller, plant: Plant) -> bool:
        return isinstance(controller, PIDController)


STRUCTURES: dict[str, type[Structure]] = {each.kind: each for each in (Gain, StateSpace, PID)}


def structure_of(controller: Controller, **options: Any) -> Structure:
    """The least restrictive structure that has this controller's form."""
    if isinstance(controller, PIDController):
        terms = "p" + "i" * bool(controller.Ki.any()) + "d" * bool(controller.Kd.any())
        return PID(terms, filter=controller.filter, **options)
    return StateSpace(controller.order, **options) if controller.order else Gain(**options)


def departure(structure: Structure, controller: Controller, plant: Plant) -> str | None:
    """How a controller's form or zero pattern departs from the structure, if it does."""
    if not structure.has_form_of(controller, plant):
        return f"it is not a controller of type '{structure.kind}' with the asked order"
    if isinstance(structure, PID) and isinstance(controller, PIDController):
        if controller.Kd.any() and structure.filter not in (None, controller.filter):
            return f"its filter is {controller.filter:g}, not {structure.filter:g}"
        held = [getattr(controller, t)[~free] for t, free in structure.patterns(plant).items()]
    else:
        wiring, mask = structure.template(plant, controller.sign)
        held = [wiring.gain(controller)[~mask]]
    return (
        "an entry that the structure holds at zero is not zero" if any(map(np.any, held)) else None
    )
