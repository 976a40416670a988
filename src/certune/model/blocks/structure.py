"""Controller structures: which controllers a design may choose from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from certune import limits
from certune.errors import InputError
from certune.model.blocks.controller import (
    PID_TERMS,
    BlockController,
    LinearController,
    PIDController,
    feedback_sign,
)
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.wiring import CompanionWiring, LinearWiring, PIDWiring, Wiring
from certune.model.inputs import (
    Checked,
    choice,
    flag,
    interval,
    listed,
    located,
    number,
    positive,
    signal_indices,
    table,
    whole,
)
from certune.model.matrices import Shape, numeric
from certune.model.plant.plant import Ports
from certune.numerics.arrays import Mask, Matrix

TOLERANCES = ("relative", "absolute", "coefficients")


class Template(NamedTuple):
    """A structure on a given plant: a gain on the augmented plant, and its free entries."""

    wiring: Wiring
    mask: Mask


@dataclass(frozen=True, kw_only=True, eq=False)
class Structure(Checked):
    """What every structure takes. `Gain` describes these arguments."""

    kind: ClassVar[str]
    blocks: Sequence[Mapping[str, Any]] | None = None
    max_gain: float | None = None
    tolerance: Mapping[str, float] | None = None
    sign: int | None = None
    bounds: Mapping[str, Sequence[float]] | None = None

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
        if self.bounds is not None:
            given = table(self.bounds, "controller.bounds", self.tuned())
            self._set(bounds={n: interval(given[n], f"controller.bounds.{n}") for n in given})
            if any(
                max(low, -high) > (self.max_gain or math.inf)
                for n, (low, high) in (self.bounds or {}).items()
                if n != "filter"
            ):
                raise InputError("controller.bounds lie beyond controller.max_gain. Widen one.")

    def tuned(self) -> list[str]:
        """The names of the coefficients that are tuned."""
        return []

    def coefficients(self, controller: BlockController, plant: Ports) -> dict[str, Matrix]:
        """The entries of each of those coefficients that are free, for a controller that fits."""
        wiring, mask = self.template(plant, controller.sign)
        free = wiring.controller(mask.astype(float))
        return {n: getattr(controller, n)[getattr(free, n) != 0] for n in self.tuned()}

    def limits(self, name: str) -> tuple[float, float]:
        """The range of a coefficient's free entries."""
        lower, upper = (self.bounds or {}).get(name, (-math.inf, math.inf))
        return max(lower, -(self.max_gain or math.inf)), min(upper, self.max_gain or math.inf)

    def gain_limits(self, plant: Ports) -> tuple[Matrix, Matrix]:
        """The same for each entry of the template's gain."""
        wiring, mask = self.template(plant, 1)
        shapes = {
            name: np.shape(entry)
            for name, entry in vars(wiring.controller(mask.astype(float))).items()
        }

        def at_end(end: int) -> Matrix:
            A, B, C, D = (np.full(shapes[name], self.limits(name)[end]) for name in "ABCD")
            return wiring.gain(LinearController(A, B, C, D))

        return at_end(0), at_end(1)

    def template(self, plant: Ports, sign: int) -> Template:
        raise NotImplementedError

    def has_form_of(self, controller: BlockController, plant: Ports) -> bool:
        """Whether the controller is of this kind and size, whatever its values."""
        raise NotImplementedError

    def _groups(self, plant: Ports) -> list[tuple[list[int], list[int]]]:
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

    def _pattern(self, plant: Ports, mask: object = None) -> Mask:
        shape = plant.sizes["u"], plant.sizes["y"]
        pattern = np.zeros(shape, dtype=bool)
        for controls, measurements in self._groups(plant):
            pattern[np.ix_(controls, measurements)] = True
        return pattern if mask is None else pattern & (numeric(mask, "controller.mask", shape) != 0)


def _read_mask(mask: object) -> Any:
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
    """A static gain, ``u = K y``.

    Parameters
    ----------
    mask : array_like, optional
        0 holds an entry at zero.
    within : Ellipsoid, optional
        The gain must lie in this set.
    blocks : list of dict, optional
        Decentralized control: each ``{"u": [...], "y": [...]}`` is one separate controller.
        Signals are given by number or by name.
    max_gain : float, optional
        A limit on the size of every coefficient.
    bounds : dict, optional
        ``[lower, upper]`` for the free entries of any coefficient, by its name: D; A, B, C and D;
        Kp, Ki, Kd and filter; or num and den. Either end may be infinite.
    tolerance : dict, optional
        The goals must hold despite an error in the controller. ``{"relative": r}``: for
        ``(1 + δ) K`` with ``|δ| ≤ r``. ``{"absolute": r}``: for ``K + Δ`` with ``‖Δ‖ ≤ r``.
        ``{"coefficients": r}``: with a separate relative error of up to r in each coefficient.
    sign : {1, -1}, optional
        The loop is closed by ``u = sign · K y``. It is 1 by default, but -1 for a PID on a
        transfer function or with loop goals, where that gives positive gains.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[0, 1], [1, 0]], [[0], [1]], [[1, 0], [0, 1]])
    >>> result = certune.design(plant, certune.Gain(max_gain=10), require=certune.Poles(decay=1))
    >>> result.status, result.gains.D.shape
    ('proved', (1, 2))
    """

    kind: ClassVar[str] = "gain"
    mask: Any = None
    within: Ellipsoid | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(mask=_read_mask(self.mask))
        if self.within is not None and not isinstance(self.within, Ellipsoid):
            self._set(within=read_ellipsoid(self.within, "controller.within"))

    def tuned(self) -> list[str]:
        return ["D"]

    def template(self, plant: Ports, sign: int) -> Template:
        mask = self._pattern(plant, self.mask)
        if self.within:
            numeric(self.within.center, "controller.within.center", (len(mask), mask.shape[1]))
        return Template(LinearWiring(len(mask), mask.shape[1], sign, order=0), mask)

    def has_form_of(self, controller: BlockController, plant: Ports) -> bool:
        return isinstance(controller, LinearController) and controller.order == 0


def read_ellipsoid(value: object, key: str, shape: Shape = (None, None)) -> Ellipsoid:
    """``{center, radius}`` or ``{center, Z, R}``."""
    given = table(value, key, ("center", "radius", "Z", "R"), needed=["center"])
    if given.keys() not in ({"center", "radius"}, {"center", "Z", "R"}):
        raise InputError(f"{key} needs center and radius, or center, Z and R.")
    with located(key):
        center = numeric(given["center"], "center", shape)
        if "radius" in given:
            return Ellipsoid.ball(center, given["radius"])
        return Ellipsoid(center, given["Z"], given["R"])


@dataclass(frozen=True, eq=False)
class StateSpace(Structure):
    """A state-space controller of fixed order.

    Parameters
    ----------
    order : int
        The number of states; with `blocks`, of each block.
    strictly_proper : bool
        Hold D at zero.
    blocks, max_gain, bounds, tolerance, sign
        As for `Gain`.

    Examples
    --------
    >>> import certune
    >>> result = certune.design(1 / certune.s**2, certune.StateSpace(1))
    >>> result.status, result.gains.order
    ('proved', 1)
    """

    kind: ClassVar[str] = "state-space"
    order: int
    strictly_proper: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self._set(
            order=whole(self.order, "controller.order", most=limits.STATES),
            strictly_proper=flag(self.strictly_proper, "controller.strictly_proper"),
        )
        super().__post_init__()

    def tuned(self) -> list[str]:
        return [*"ABC" * (self.order > 0), *"D" * (not self.strictly_proper)]

    def template(self, plant: Ports, sign: int) -> Template:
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

    def has_form_of(self, controller: BlockController, plant: Ports) -> bool:
        order = self.order * len(self._groups(plant))
        return isinstance(controller, LinearController) and controller.order == order


@dataclass(frozen=True, eq=False)
class PID(Structure):
    """A PID controller, ``Kp + Ki/s + Kd s/(filter s + 1)``.

    Parameters
    ----------
    terms : {"pid", "pi", "pd", "p"}
        Which of the terms it has.
    filter : float, optional
        The derivative's time constant. 0 is the ideal derivative; by default it is tuned.
    mask : array_like, optional
        0 holds that entry of Kp, Ki and Kd at zero.
    blocks, max_gain, bounds, tolerance, sign
        As for `Gain`.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Parameter("gain", 1, 2) / (5 * certune.s + 1)
    >>> result = certune.design(plant, certune.PID("pi"), require=certune.Poles(decay=0.5))
    >>> result.status, bool(result.gains.Ki > 0)
    ('proved', True)
    """

    kind: ClassVar[str] = "pid"
    terms: str = "pid"
    filter: float | None = field(default=None, kw_only=True)
    mask: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        terms = choice(self.terms, "controller.terms", ("p", "pi", "pd", "pid"))
        self._set(terms=terms, mask=_read_mask(self.mask))
        if self.filter is not None:
            self._set(filter=positive(self.filter, "controller.filter", zero=True))
        super().__post_init__()
        lower, upper = self.limits("filter")
        if lower >= upper:
            raise InputError("controller.bounds.filter leaves no room. Widen it, or give filter.")

    def tuned(self) -> list[str]:
        lag = ["filter"] * ("d" in self.terms and self.filter is None)
        return [term for term in PID_TERMS if term[1] in self.terms] + lag

    def coefficients(self, controller: BlockController, plant: Ports) -> dict[str, Matrix]:
        found = {t: getattr(controller, t)[free] for t, free in self.patterns(plant).items()}
        if isinstance(controller, PIDController) and controller.Kd.any():
            found["filter"] = np.array([controller.filter])
        return found

    def limits(self, name: str) -> tuple[float, float]:
        if name != "filter":
            return super().limits(name)
        lower, upper = (self.bounds or {}).get(name, (0.0, math.inf))
        return max(lower, 0.0), upper

    def gain_limits(self, plant: Ports) -> tuple[Matrix, Matrix]:
        wiring, shape = self.template(plant, 1).wiring, (plant.sizes["u"], plant.sizes["y"])
        # The gain holds 1/(filter + period), from which the filter comes back with rounding.
        fastest, slowest = self.limits("filter")
        lags = slowest * (1 - 1e-9), np.float64(fastest * (1 + 1e-9))

        def at_end(end: int) -> Matrix:
            Kp, Ki, Kd = (np.full(shape, self.limits(term)[end]) for term in PID_TERMS)
            with np.errstate(divide="ignore"):
                return wiring.gain(PIDController(Kp, Ki, Kd, lags[end]))

        return at_end(0), at_end(1)

    def patterns(self, plant: Ports) -> dict[str, Mask]:
        """The free entries of Kp, Ki and Kd."""
        pattern = self._pattern(plant, self.mask)
        return {term: pattern & (term[1] in self.terms) for term in PID_TERMS}

    def template(self, plant: Ports, sign: int) -> Template:
        Kp, Ki, Kd = (pattern.astype(float) for pattern in self.patterns(plant).values())
        wiring = PIDWiring.of(Ki, Kd, self.filter, sign, plant.period)
        return Template(wiring, wiring.gain(PIDController(Kp, Ki, Kd, filter=1.0)) != 0)

    def has_form_of(self, controller: BlockController, plant: Ports) -> bool:
        return isinstance(controller, PIDController)


@dataclass(frozen=True, eq=False)
class PID2(PID):
    """``Kp (b r − y) + Ki/s (r − y) + Kd s/(filter s + 1) (c r − y)``, as a block of a diagram.

    Its inputs are r and then y.

    Parameters
    ----------
    b, c : float, optional
        The weights on the setpoint. One that is not given is tuned, within its `bounds`.
    terms, filter, mask
        As for `PID`.
    blocks, max_gain, bounds, tolerance
        As for `Gain`.
    sign : None
        A block has none; the signs are in its inputs.

    Examples
    --------
    >>> import certune
    >>> control = certune.Block(certune.PID2("pi"), ["r", "y"], "u", name="control")
    >>> process = certune.Block(1 / (certune.s + 1), "u", "y")
    >>> [each.name for each in certune.connect([control, process], inputs="r").tunables]
    ['control_b']
    """

    kind: ClassVar[str] = "pid2"
    b: float | None = field(default=None, kw_only=True)
    c: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        given = (name for name in "bc" if getattr(self, name) is not None)
        self._set(**{name: number(getattr(self, name), f"controller.{name}") for name in given})
        super().__post_init__()
        if self.c is not None and "d" not in self.terms:
            raise InputError("controller.c weighs the derivative, and there is none. Remove it.")

    def tuned(self) -> list[str]:
        weights = "bc" if "d" in self.terms else "b"
        return super().tuned() + [name for name in weights if getattr(self, name) is None]


@dataclass(frozen=True, eq=False)
class TransferFunction(Structure):
    """``num/den`` of given degrees, with a monic den, for one input and one output.

    Parameters
    ----------
    zeros, poles : int
        The degrees of num and of den.
    max_gain, bounds, tolerance, sign
        As for `Gain`.
    blocks : None
        For several separate controllers, use a diagram.

    Examples
    --------
    >>> import certune
    >>> lead = certune.TransferFunction(1, 1, max_gain=20, sign=-1)
    >>> result = certune.design(1 / certune.s**2, lead, require=certune.Poles(decay=0.5))
    >>> result.status, result.controller.nstates
    ('proved', 1)
    """

    kind: ClassVar[str] = "transfer-function"
    zeros: int
    poles: int

    def __post_init__(self) -> None:
        self._set(poles=whole(self.poles, "controller.poles", 1, limits.STATES))
        self._set(zeros=whole(self.zeros, "controller.zeros", most=self.poles))
        super().__post_init__()
        if self.blocks is not None:
            raise InputError("controller.blocks is not for a transfer function. Use a diagram.")

    def tuned(self) -> list[str]:
        return ["num", "den"]

    def coefficients(self, controller: BlockController, plant: Ports) -> dict[str, Matrix]:
        wiring, mask = self.template(plant, controller.sign)
        num, den = wiring.gain(controller)
        return {"num": num[mask[0]][::-1], "den": -den[mask[1]][::-1]}

    def gain_limits(self, plant: Ports) -> tuple[Matrix, Matrix]:
        (low, high), (least, most) = self.limits("num"), self.limits("den")
        if self.zeros == self.poles and low < high:  # num comes back from C and D with rounding
            room = min(
                1e-9 * max(abs(end) for end in (low, high, 1.0) if abs(end) < math.inf),
                (high - low) / 4,
            )
            low, high = low + room, high - room
        columns = np.ones(self.template(plant, 1).mask.shape[1])
        return np.outer([low, -most], columns), np.outer([high, -least], columns)

    def template(self, plant: Ports, sign: int) -> Template:
        if plant.sizes["u"] * plant.sizes["y"] > 1:
            raise InputError(
                "a tunable transfer function has one input and one output. Use a state-space "
                "controller, or several blocks."
            )
        wiring = CompanionWiring(sign, self.poles, self.zeros == self.poles)
        powers = np.arange(wiring.shape[1])
        return Template(wiring, np.array([powers <= self.zeros, powers < self.poles]))

    def has_form_of(self, controller: BlockController, plant: Ports) -> bool:
        if not isinstance(controller, LinearController) or controller.order != self.poles:
            return False
        rates = np.hstack([controller.A, controller.B])
        shifts = np.array_equal(rates[:-1], np.eye(self.poles - 1, self.poles + 1, 1))
        return (
            shifts and rates[-1, -1] == 1 and (self.zeros == self.poles or not controller.D.any())
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class WholeDiagram(Structure):
    """What a diagram has in place of one structure: a `tolerance` for all that is tuned."""

    kind: ClassVar[str] = "diagram"


STRUCTURES: dict[str, type[Structure]] = {
    each.kind: each for each in (Gain, StateSpace, PID, PID2, TransferFunction)
}


def within_of(structure: Structure) -> Ellipsoid | None:
    """The set that a static gain must lie in, if there is one."""
    return structure.within if isinstance(structure, Gain) else None


def structure_of(controller: BlockController, **options: Any) -> Structure:
    """The least restrictive structure that has this controller's form."""
    if isinstance(controller, PIDController):
        terms = "p" + "i" * bool(controller.Ki.any()) + "d" * bool(controller.Kd.any())
        return PID(terms, filter=controller.filter, **options)
    return StateSpace(controller.order, **options) if controller.order else Gain(**options)


def departure(structure: Structure, controller: BlockController, plant: Ports) -> str | None:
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


def excess(structure: Structure, controller: BlockController, plant: Ports) -> str | None:
    """How a controller of the structure's form goes beyond its limits, if it does."""
    for name, entries in structure.coefficients(controller, plant).items():
        if name != "filter" and np.abs(entries).max(initial=0) > (structure.max_gain or math.inf):
            return "exceeds max_gain"
        lower, upper = structure.limits(name)
        if not np.all((lower <= entries) & (entries <= upper)):
            return f"has {name} outside its bounds"
    return None
