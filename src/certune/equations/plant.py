"""A linear model whose entries and delays are exact functions of the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass

from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic

# The signals along each matrix's rows and columns. A matrix fixes the sizes that follow it.
MATRICES = {
    "A": "xx", "B": "xu", "C": "yx", "Bw": "xw", "Cz": "zx", "Dzw": "zw",
    "Dzu": "zu", "Dyw": "yw", "D": "yu", "E": "xx", "Cd": "yx",
}  # fmt: skip
# The internal signals v leave the model, and come back each through its own delay, or at once.
INTERNAL = {"Bv": "xv", "Cv": "vx", "Dvw": "vw", "Dvu": "vu", "Dvv": "vv", "Dzv": "zv", "Dyv": "yv"}
SIGNALS = MATRICES | INTERNAL
Model = Mapping[str, Symbolic]


@dataclass(eq=False, repr=False)
class ExactPlant:
    """One or several models of a common size, each with the matrices that `SIGNALS` lists."""

    models: tuple[Model, ...]
    sizes: dict[str, int]
    orders: tuple[int, ...]  # of each model, before idle states made them all as large
    dt: float | bool
    input_delays: tuple[Rational, ...]  # of each entry of u, or none
    internal: tuple[Rational, ...]  # the delay of each internal signal
    is_transfer_function: bool  # then its states mean nothing when the parameters vary in time
    lengthened: tuple[tuple[Rational, Rational], ...] = ()  # see `for_pade`

    @property
    def padded(self) -> bool:
        """Whether some models were given idle states, to have as many as the largest."""
        return len(set(self.orders)) > 1

    @property
    def delays(self) -> tuple[Rational, ...]:
        """Every delay that is not zero."""
        return tuple(filter(None, self.input_delays + self.internal))

    def for_pade(self, delay: Rational) -> Rational:
        """A Padé filter divides by its delay, so one that can be zero is lengthened by 0.1%."""
        return next((longer for own, longer in self.lengthened if own == delay), delay)
