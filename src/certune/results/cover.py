"""A weight that covers a set of models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from certune.numerics.arrays import Matrix

if TYPE_CHECKING:
    import control


@dataclass(frozen=True, eq=False, repr=False)
class Cover:
    """What `certune.cover` returns.

    Attributes
    ----------
    at : str
        "input", "output" or "additive".
    expression : str
        The weight, as a problem file takes it.
    zeros, poles : tuple of polynomials
        With `gain`, the factors of the weight, by descending powers of s or z.
    frequencies, errors, magnitudes : ndarray
        Where it was checked, in rad/s; the largest error there; and the weight's magnitude.
    message : str
        What was checked.
    """

    at: str
    gain: float
    zeros: tuple[tuple[float, ...], ...]
    poles: tuple[tuple[float, ...], ...]
    dt: float | bool
    frequencies: Matrix
    errors: Matrix
    magnitudes: Matrix
    message: str

    @property
    def expression(self) -> str:
        return written_ratio(repr(self.gain), self.zeros, self.poles, "z" if self.dt else "s")

    @property
    def uncertainty(self) -> dict[str, str]:
        """An entry for a plant's `uncertainty`."""
        return {"at": self.at, "weight": self.expression}

    @property
    def weight(self) -> "control.TransferFunction":
        """The weight as a python-control system."""
        import control

        weight = control.tf(self.gain, 1, self.dt)
        for zero, pole in zip(self.zeros, self.poles, strict=True):
            weight *= control.tf(np.array(zero), np.array(pole), self.dt)
        return weight

    def __str__(self) -> str:
        entry = f'uncertainty = [{{ at = "{self.at}", weight = "{self.expression}" }}]'
        return f"{entry}\n# {self.message}"

    __repr__ = __str__


def written_ratio(
    gain: str,
    zeros: Sequence[tuple[float, ...]],
    poles: Sequence[tuple[float, ...]],
    variable: str,
) -> str:
    """The expression of a gain times a ratio of monic factors of degree 1 or 2."""
    above, below = ([_written(factor, variable) for factor in side] for side in (zeros, poles))
    product = f"({'*'.join(below)})" if below[1:] else "".join(below)
    return "*".join([gain, *above]) + f"/{product}" * bool(below)


def _written(monic: tuple[float, ...], variable: str) -> str:
    if monic == (1, 0):
        return variable
    powers = [f"*{variable}", ""] if len(monic) == 3 else [""]
    terms = (
        f" {'-' if value < 0 else '+'} {abs(value)!r}{power}"
        for value, power in zip(monic[1:], powers, strict=True)
    )
    return f"({variable}{'^2' * (len(monic) == 3)}{''.join(terms)})"
