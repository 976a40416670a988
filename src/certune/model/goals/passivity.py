"""Passivity, as the peak gain of a scattering transform."""

from dataclasses import dataclass, field
from typing import ClassVar

from certune.algebra.factored import Factored
from certune.algebra.polynomial import Rational
from certune.equations.interconnection import Channel
from certune.errors import InputError
from certune.model.diagram.diagram import Diagram
from certune.model.goals.goals import Peak, Weighted
from certune.model.inputs import SignalList


@dataclass(frozen=True, kw_only=True, eq=False)
class Passivity(Peak, Weighted):
    """The peak of ``(I − H)(I + H)⁻¹``, which must be stable. Below 1, the map H is passive.

    Parameters
    ----------
    inputs, outputs : list, optional
        H leads from these to those, and there are as many of each. They are named as for `Hinf`.
    weight : float
        The factor on this goal's value.
    max : float, optional
        The limit, when it is required: 1 by default.
    open, band, where
        As for `Hinf`.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Plant([[-1]], [[1]], [[1]], Bw=[[1]], Cz=[[1]], Dzw=[[0.5]])
    >>> round(certune.analyze(plant, [[-1]], certune.Passivity()).goals[0].worst, 3)
    0.333
    """

    name: ClassVar[str] = "passivity"
    default_limit: ClassVar[float] = 1.0
    inputs: SignalList | None = None
    outputs: SignalList | None = None
    mu: None = field(default=None, init=False)

    @property
    def implies_stability(self) -> bool:
        return False

    def describe_loop(self, label: str) -> str:
        return f"map (I − H)(I + H)⁻¹ of {label}"

    def channel(self, diagram: Diagram) -> Channel:
        """Under ``u = w − y`` and ``y = H u``, that map leads from w to ``w − 2 y``."""
        inputs, outputs = diagram.norm_inputs(self.inputs), diagram.norm_outputs(self.outputs)
        if len(inputs) != len(outputs):
            raise InputError(
                f"it has {len(inputs)} inputs and {len(outputs)} outputs. Give as many of each."
            )
        half, twice = (Factored(Rational.term(factor)) for factor in (0.5, 2))
        weights, opened = (twice,) * len(outputs), self.opened(diagram)
        return Channel(inputs, outputs, weights, half, open=opened, feedback=True)
