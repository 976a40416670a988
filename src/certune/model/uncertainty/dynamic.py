"""Unmodelled dynamics, as users describe them."""

from dataclasses import dataclass

from certune.errors import InputError
from certune.model.arguments import SystemLike
from certune.model.inputs import Checked, choice, listed, located, table
from certune.model.weights import read_weights

PLACES = ("input", "output", "additive")


@dataclass(frozen=True, eq=False)
class Uncertain(Checked):
    """Unmodelled dynamics: ``Δ · weight``, for every stable, linear Δ whose peak gain is at most 1.

    Parameters
    ----------
    weight : float, transfer function or list of them
        Stable and proper: one for all of Δ's inputs, or one for each.
    structure : {"full", "diagonal"}
        A diagonal Δ acts on each signal by itself.
    at : {"input", "output", "additive"}, optional
        For the `uncertainty` of a `Plant` G, which becomes ``G (I + Δ W)``, ``(I + Δ W) G`` or
        ``G + Δ W``. In a diagram, a `Block` says where it acts.

    Examples
    --------
    >>> import certune
    >>> s = certune.s
    >>> lag = certune.Uncertain(2 * s / (s + 40), at="input")
    >>> certune.Plant.from_system(1 / (s + 1), uncertainty=lag).dynamic[0].weight
    ('2*s/(s + 40)',)
    """

    weight: SystemLike = 1.0
    structure: str = "full"
    at: str | None = None

    def __post_init__(self) -> None:
        self._set(
            weight=read_weights(self.weight, "weight"),
            structure=choice(self.structure, "structure", ("full", "diagonal")),
            at=None if self.at is None else choice(self.at, "at", PLACES),
        )


def read_uncertainty(given: object) -> tuple[Uncertain, ...]:
    """A plant's `uncertainty`."""
    found = []
    for index, entry in enumerate(listed(given)):
        key = f"plant.uncertainty[{index}]"
        if not isinstance(entry, Uncertain):
            arguments = table(entry, key, ("at", "weight", "structure"), needed=["weight"])
            with located(key):
                entry = Uncertain(**arguments)
        if entry.at is None:
            raise InputError(f"{key} needs at. Give one of: {', '.join(PLACES)}.")
        found.append(entry)
    return tuple(found)
