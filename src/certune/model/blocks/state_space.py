"""The structures of a static gain, and of a state-space controller of fixed order."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from certune import limits
from certune.equations.blocks.wiring import LinearWiring
from certune.equations.structure import ExactStructure
from certune.errors import InputError
from certune.model.blocks.ellipsoid import Ellipsoid
from certune.model.blocks.structure import Structure, Template, read_mask
from certune.model.inputs import (
    flag,
    located,
    table,
    whole,
)
from certune.model.matrices import Shape, numeric
from certune.model.plant.plant import Ports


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
    schedule : dict or list, optional
        How each coefficient depends on measured parameters. ``{q: 2}`` is a polynomial of that
        degree, ``{q: [1, 2, 5]}`` a table that is linear between those breakpoints, and
        ``[1, 1/q]`` a sum of those functions.
    sample_time : float, optional
        It is tuned and proved in discrete time, against the continuous plant.
    computing_delay : bool, optional
        Its output is applied one sample late.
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
    mask: ArrayLike | None = None
    within: Ellipsoid | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(mask=read_mask(self.mask))
        if self.within is not None and not isinstance(self.within, Ellipsoid):
            self._set(within=read_ellipsoid(self.within, "controller.within"))

    def tuned(self) -> list[str]:
        return ["D"]

    def template(self, plant: Ports, sign: int) -> Template:
        mask = self._pattern(plant, self.mask)
        if self.within:
            numeric(self.within.center, "controller.within.center", (len(mask), mask.shape[1]))
        return Template(LinearWiring(len(mask), mask.shape[1], sign, order=0), mask)

    def on(self, plant: Ports) -> ExactStructure:
        return replace(super().on(plant), within=self.within)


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
    blocks, max_gain, bounds, tolerance, sign, schedule, sample_time, computing_delay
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


def within_of(structure: Structure) -> Ellipsoid | None:
    """The set that a static gain must lie in, if there is one."""
    return structure.within if isinstance(structure, Gain) else None
