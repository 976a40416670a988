"""A set of plants that was made from measured data, and what is known about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from certune.numerics.arrays import Matrix

Curves = Mapping[str, tuple[Matrix, ...]]


@dataclass(frozen=True, eq=False)
class Identified:
    """How a set of plants came from data.

    Attributes
    ----------
    source : str
        The data.
    model : str
        The kind of model that was fitted, in words.
    fit : float
        One less the root-mean-square error, as a share of the data's own size. 1 is perfect.
    band : (float, float)
        The frequencies that the data inform, in rad/s.
    assumptions : tuple of str
        What the set takes for granted, and any data that it leaves out.
    curves : dict
        The data, the model and the set, thinned for plots. Each curve has two rows, x and y.
    """

    source: str
    model: str
    fit: float
    band: tuple[float, float]
    assumptions: tuple[str, ...]
    curves: Curves = field(default_factory=dict, repr=False)

    @property
    def summary(self) -> str:
        return (
            f"The set is identified from {self.source}: {self.model}, with a fit of "
            f"{self.fit:.1%}. The data inform it from {self.band[0]:.3g} to {self.band[1]:.3g} "
            "rad/s."
        )

    def __str__(self) -> str:
        return " ".join([self.summary, *self.assumptions])
