"""Errors in the controller, under which the goals must still hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from certune.algebra.polynomial import ONE, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.builder import Equations
from certune.equations.sets import Range
from certune.numerics.arrays import Matrix

CONTROLLER = "controller"  # the tunable block of a problem with a plant


@dataclass(frozen=True)
class GainError:
    """An error in one block, as parameters or, where `enclosed`, on the channel "error".

    Enclosed, its cause bounds it entry by entry for the kind "coefficients", and else as a whole.
    The kinds "filter" and "tunable" are the relative error of one number.
    """

    kind: str  # "relative", "absolute", "coefficients", "filter" or "tunable"
    size: Fraction
    entries: tuple[tuple[int, int], ...] = ()  # of Δ, or of the gain
    enclosed: bool = False
    block: str = CONTROLLER  # or the tunable number

    @property
    def names(self) -> list[str]:
        """Brackets keep these apart from any name that a user can give."""
        if self.kind == "tunable":
            return [f"error[{self.block}]"]
        owner = "" if self.block == CONTROLLER else f"{self.block},"
        places = [f"{row},{column}" for row, column in self.entries]
        return [f"error[{owner}{at}]" for at in places or [self.kind.replace("relative", "gain")]]

    @property
    def ranges(self) -> tuple[Range, ...]:
        names = [] if self.enclosed else self.names
        return tuple(Range(name, -self.size, self.size, Fraction()) for name in names)

    @property
    def factor(self) -> Rational:
        """For an error in one number: what that is multiplied by."""
        return ONE + Rational.term(1, *self.names)


def error_of(errors: Sequence[GainError], block: str, *kinds: str) -> GainError | None:
    return next((each for each in errors if each.block == block and each.kind in kinds), None)


def define_output(
    equations: Equations, name: str, command: str, source: str, sign: int, error: GainError
) -> None:
    """Define `name` as `command` with a relative error, or with an absolute one on `source`."""
    shape = equations.sizes[command], equations.sizes[source]
    identity = np.eye(shape[0])
    if error.kind == "relative":
        equations.define(name, (Symbolic.diagonal(error.factor, shape[0]), command))
    elif error.enclosed:
        cause = Symbolic.diagonal(Rational.term(error.size), shape[1]), source
        free = equations.enclose(f"{name} error", shape[0], cause, separate=False)
        equations.define(name, (identity, command), (sign * identity, free))
    else:
        named = zip(error.entries, error.names, strict=True)
        entries = {at: Rational.term(sign, each) for at, each in named}
        equations.define(name, (identity, command), (Symbolic.of(shape, entries), source))


def define_gain(
    equations: Equations, name: str, gain: Matrix | Symbolic, source: str, error: GainError | None
) -> None:
    """Define `name` as ``gain · source``, with an error in each coefficient."""
    if error is None:
        equations.define(name, (gain, source))
        return
    gain = gain if isinstance(gain, Symbolic) else Symbolic(gain)
    entries = gain.entries()
    if error.enclosed:
        causes = {
            (index, column): Rational.term(error.size) * entries[row, column]
            for index, (row, column) in enumerate(error.entries)
        }
        cause = Symbolic.of((len(causes), gain.shape[1]), causes), source
        free = equations.enclose(f"{name} error", len(causes), cause, separate=True)
        effect = np.eye(gain.shape[0])[:, [row for row, _ in error.entries]]
        equations.define(name, (gain, source), (effect, free))
    else:
        for at, each in zip(error.entries, error.names, strict=True):
            entries[at] *= ONE + Rational.term(1, each)
        equations.define(name, (Symbolic.of(gain.shape, entries), source))
