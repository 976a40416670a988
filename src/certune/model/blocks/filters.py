"""Notch, lead-lag and low-pass blocks, tuned in their natural numbers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from certune.model.blocks.pid import tunable_name
from certune.model.inputs import Checked, interval, listed, number, positive, table, whole
from certune.model.uncertainty.parameter import Tunable
from certune.numerics.arrays import ComplexMatrix

Setting = float | Sequence[float] | None  # fixed, tuned within a range, or tuned
Range = tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Filter(Checked):
    """A block of a diagram. `connect` makes it an expression in the numbers BLOCK_NAME."""

    kind: ClassVar[str]

    def expression(self) -> str:
        """With the names of its numbers in braces."""
        raise NotImplementedError

    def ranges(self, poles: ComplexMatrix) -> dict[str, Range]:
        """Where each number is sought by default, given the poles of the fixed blocks."""
        raise NotImplementedError

    def written(
        self, block: str, poles: ComplexMatrix, initial: object
    ) -> tuple[str, list[Tunable]]:
        ranges, texts, tunables = self.ranges(poles), {}, []
        starts = table(initial or {}, "initial", list(ranges))
        for name, default in ranges.items():
            if len(listed(given := getattr(self, name))) == 1 and given is not None:
                value = number(given, name) if name == "gain" else positive(given, name, zero=True)
                texts[name] = f"({value!r})"
                continue
            start = number(starts[name], f"initial.{name}") if name in starts else None
            ends = default if start is None else (min(default[0], start), max(default[1], start))
            texts[name] = tunable_name(block, name)
            ends = ends if given is None else interval(given, name)
            tunables.append(Tunable(texts[name], *ends, start))
        return self.expression().format(**texts), tunables


@dataclass(frozen=True, eq=False, kw_only=True)
class Notch(Filter):
    """``(s² + 2 depth damping ω s + ω²)/(s² + 2 damping ω s + ω²)``, as a block of a diagram.

    Each argument is a fixed number, or a range to tune it in. One that is left out is tuned.

    Parameters
    ----------
    frequency : float or (float, float), optional
        ω in rad/s. By default it is sought around the resonances of the other blocks.
    depth : float or (float, float), optional
        The gain at ω.
    damping : float or (float, float), optional
        Of the poles, which sets the width.

    Examples
    --------
    >>> import certune
    >>> mode = certune.Block(100 / (certune.s**2 + certune.s + 100), "u", "y")
    >>> notch = certune.Block(certune.Notch(damping=0.7), "-y", "u", name="notch")
    >>> [(each.name, each.lower, each.upper) for each in certune.connect([mode, notch]).tunables]
    [('notch_frequency', 5.0, 20.0), ('notch_depth', 0.001, 1.0)]
    """

    kind: ClassVar[str] = "notch"
    frequency: Setting = None
    depth: Setting = None
    damping: Setting = None

    def expression(self) -> str:
        return (
            "(s^2 + 2*{depth}*{damping}*{frequency}*s + {frequency}^2)"
            "/(s^2 + 2*{damping}*{frequency}*s + {frequency}^2)"
        )

    def ranges(self, poles: ComplexMatrix) -> dict[str, Range]:
        resonant = poles[np.abs(poles.real) < 0.3 * np.abs(poles)]
        around = _around(resonant, 2) if len(resonant) else _around(poles, 100)
        return {"frequency": around, "depth": (0.001, 1.0), "damping": (0.05, 2.0)}


@dataclass(frozen=True, eq=False, kw_only=True)
class LeadLag(Filter):
    """``gain (lead s + 1)/(lag s + 1)``, as a block of a diagram.

    Parameters
    ----------
    gain : float or (float, float), optional
        At rest. Each argument is fixed or tuned as for `Notch`.
    lead, lag : float or (float, float), optional
        Time constants. By default they are sought around those of the other blocks.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Block(1 / (certune.s**2 + certune.s), "u", "y")
    >>> lead = certune.Block(certune.LeadLag(lag=0.1), "-y", "u", name="lead")
    >>> [each.name for each in certune.connect([plant, lead]).tunables]
    ['lead_gain', 'lead_lead']
    """

    kind: ClassVar[str] = "lead-lag"
    gain: Setting = None
    lead: Setting = None
    lag: Setting = None

    def expression(self) -> str:
        return "{gain}*({lead}*s + 1)/({lag}*s + 1)"

    def ranges(self, poles: ComplexMatrix) -> dict[str, Range]:
        slow, fast = _around(poles, 1000)
        times = _rounded(1 / fast), _rounded(1 / slow)
        return {"gain": (-math.inf, math.inf), "lead": times, "lag": times}


@dataclass(frozen=True, eq=False, kw_only=True)
class LowPass(Filter):
    """``ω/(s + ω)``, or ``ω²/(s² + 2 damping ω s + ω²)``, as a block of a diagram.

    Parameters
    ----------
    order : {1, 2}
        The number of poles.
    frequency, damping : float or (float, float), optional
        ω in rad/s, and the damping of order 2. Each is fixed or tuned as for `Notch`.

    Examples
    --------
    >>> import certune
    >>> plant = certune.Block(1 / (certune.s + 1), "u", "y")
    >>> smooth = certune.Block(certune.LowPass(order=2), "-y", "u", name="smooth")
    >>> [each.name for each in certune.connect([plant, smooth]).tunables]
    ['smooth_frequency', 'smooth_damping']
    """

    kind: ClassVar[str] = "low-pass"
    order: int = 1
    frequency: Setting = None
    damping: Setting = None

    def __post_init__(self) -> None:
        self._set(order=whole(self.order, "order", 1 + (self.damping is not None), 2))

    def expression(self) -> str:
        if self.order == 1:
            return "{frequency}/(s + {frequency})"
        return "{frequency}^2/(s^2 + 2*{damping}*{frequency}*s + {frequency}^2)"

    def ranges(self, poles: ComplexMatrix) -> dict[str, Range]:
        slow, fast = _around(poles, 1000)
        return {"frequency": (_rounded(100 * slow), fast)} | (
            {"damping": (0.3, 2.0)} if self.order == 2 else {}
        )


FILTERS: Mapping[str, type[Filter]] = {each.kind: each for each in (Notch, LeadLag, LowPass)}


def _around(poles: ComplexMatrix, factor: float) -> Range:
    speeds = np.abs(poles)
    speeds = speeds[speeds > 1e-7 * speeds.max()] if speeds.any() else np.ones(1)
    return _rounded(speeds.min() / factor), _rounded(speeds.max() * factor)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
