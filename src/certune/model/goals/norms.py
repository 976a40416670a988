"""Norms between signals, and the quadratic cost."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from certune.equations.criterion import Criterion, QuadraticCost
from certune.equations.interconnection import Channel
from certune.errors import InputError
from certune.model.blocks.ellipsoid import symmetric
from certune.model.diagram.diagram import Diagram
from certune.model.diagram.two_blocks import TwoBlocks
from certune.model.goals.goals import EnergyGoal, Peak, Response, Weighted
from certune.model.inputs import SignalList, flag
from certune.model.matrices import numeric
from certune.model.weights import is_number, read_weights, transfers


@dataclass(frozen=True, kw_only=True, eq=False)
class Norm(Response, Weighted):
    """A norm between signals. A weight that is not one number filters the outputs."""

    inputs: SignalList | None = None
    outputs: SignalList | None = None

    def _read_weight(self) -> object:
        if not is_number(self.weight):
            return read_weights(self.weight, "weight")
        # μ is not proportional to the outputs, so there a number must filter them too.
        is_mu = isinstance(self, Peak) and self.mu is not None and flag(self.mu, "mu")
        factor = super()._read_weight()
        return read_weights(factor, "weight") if is_mu and factor != 1 else factor

    def channel(self, diagram: Diagram) -> Channel:
        inputs, outputs = diagram.norm_inputs(self.inputs), diagram.norm_outputs(self.outputs)
        channel = Channel(inputs, outputs, open=self.opened(diagram))
        if isinstance(self.weight, float):
            return channel
        weights = transfers(self.weight, "weight", len(outputs), diagram.dt, diagram.symbols)
        return channel._replace(weights=weights)


@dataclass(frozen=True, kw_only=True, eq=False)
class Hinf(Norm, Peak):
    """The H∞ norm from `w` to `z`, or between any signals of a diagram.

    Parameters
    ----------
    inputs, outputs : list, optional
        Signals by name or, of `w` and of `z`, by number; all of those by default. An input that is
        not external is added to that signal.
    weight : float, transfer function or list of them
        A number is the factor on this goal's value, when it is minimized or held to `max`. Anything
        else filters the outputs, as for `Sensitivity`, and is part of the value. With `mu`, so is
        a number.
    max : float, optional
        The limit, when it is required.
    open : list of str, optional
        Signals that are held at zero while this goal is measured.
    band : (low, high), optional
        The peak is over these frequencies only, in rad/s.
    mu : bool, optional
        With uncertain blocks, the value is μ for robust performance, not the worst gain.
    where : dict, optional
        The part of the set that the goal is held to: ``{"k": 1}``, ``{"k": [0.9, 1.1]}`` or
        ``{"model": [0, 2]}``. Stability is still required on all of it. A margin scales the part
        about the nominal values.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[-1]], [[1]], [[1]], Bw=[[1]], Cz=[[1]])
    >>> goal = certune.Hinf()
    >>> result = certune.analyze(plant, [[-3]], goal)
    >>> round(result.goals[0].worst, 3)
    0.25
    """

    name: ClassVar[str] = "hinf"


@dataclass(frozen=True, kw_only=True, eq=False)
class H2(Norm, EnergyGoal):
    """The H2 norm from `w` to `z`, or between any signals of a diagram. It is not squared.

    Parameters
    ----------
    inputs, outputs, weight, max, open, where
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[-1]], [[1]], [[1]], Bw=[[1]], Cz=[[1]])
    >>> goal = certune.H2()
    >>> result = certune.analyze(plant, [[-1]], goal)
    >>> round(result.goals[0].worst, 3)
    0.5
    """

    name: ClassVar[str] = "h2"


@dataclass(frozen=True, kw_only=True, eq=False)
class LQ(Weighted, EnergyGoal):
    """The integral, or sum, of ``x'Q x + u'R u + δx'S δx``, where δx is ẋ or x(k+1).

    Parameters
    ----------
    Q, R, S : array_like
        Positive semidefinite; a scalar is that multiple of the identity.
    x0 : array_like, optional
        The plant's initial state. By default the cost is summed over the unit initial states.
    weight, max, where
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[0]], [[1]], [[1]])
    >>> result = certune.design(plant, minimize=certune.LQ(Q=4, R=1))
    >>> result.gains.D.round(2), round(result.goals[0].worst, 2)
    (array([[-2.]]), 2.0)
    """

    name: ClassVar[str] = "lq"
    Q: ArrayLike = 1.0
    R: ArrayLike = 1.0
    S: ArrayLike = 0.0
    x0: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = (name for name in ("Q", "R", "S", "x0") if getattr(self, name) is not None)
        self._set(**{name: numeric(getattr(self, name), name) for name in given})

    @property
    def has_exact_form(self) -> bool:
        return False

    def on(self, diagram: Diagram) -> Criterion:
        if not isinstance(diagram, TwoBlocks):
            raise InputError(
                "lq weighs the states of one plant. In a diagram, use h2 between signals."
            )
        states, controls = diagram.plant.sizes["x"], diagram.plant.sizes["u"]
        weight, start = np.zeros((2 * states + controls,) * 2), 0
        for name, size in (("Q", states), ("R", controls), ("S", states)):
            place = slice(start, start := start + size)
            weight[place, place] = symmetric(getattr(self, name), name, size)
        if not weight.any():
            raise InputError("Q, R and S are all zero. Give at least one of them.")
        starts = np.eye(states)
        if self.x0 is not None:
            starts = numeric(np.ravel(self.x0), "x0", (states, 1))
        cost = QuadraticCost(diagram.fixed_blocks[0].state, "u[0]", weight, starts)
        return replace(super().on(diagram), cost=cost)
