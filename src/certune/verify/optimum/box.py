"""The tuned numbers of a diagram as the axes of a box, and its gains as formulas in them."""

import math
from collections.abc import Iterator
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np

from certune.algebra.polynomial import ONE, Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.blocks.wiring import LinearWiring, PIDWiring, Wiring
from certune.equations.controllers import LinearController, PIDController
from certune.equations.diagram import ExactDiagram, TunedBlock
from certune.equations.interconnection import Setting
from certune.verify.rejection import demand

MOST_AXES = 4
_KNOWN = {
    "ExactDiagram": {
        "blocks", "sums", "dt", "pade", "stated", "denominators", "tuned_blocks", "tuned_numbers",
        "decay",
    },
    "TunedBlock": {"structure", "sign", "tolerance"},
    "ExactStructure": {"kind", "free", "ranges", "max_gain", "filter", "within"},
    "TunedNumber": {"lower", "upper", "tolerance"},
    "Criterion": {
        "measure", "channel", "region", "band", "performance", "equivalent_cut", "where",
    },
    "Channel": {"inputs", "outputs", "weights", "reference", "upstream", "open", "feedback"},
}  # fmt: skip
_WORDS = {"basis": "a schedule", "is_sampled": "a sample time"}


class Axis(NamedTuple):
    """One tuned number. At zero, some take a state out of a PID, and with it a real pole."""

    name: str
    symbol: str
    lower: float
    upper: float
    lost_pole: tuple[float, float] | None = None  # the interval in which that pole lies


def demand_known(*records: Any) -> None:
    """Reject a record that uses any field which these proofs do not provide for."""
    for record in records:
        if is_dataclass(record):
            defaults = {
                each.name: each.default
                if each.default_factory is MISSING
                else each.default_factory()
                for each in fields(record)
            }
        else:
            defaults = {name: record._field_defaults.get(name, MISSING) for name in record._fields}
        for name in defaults.keys() - _KNOWN[type(record).__name__]:
            demand(
                getattr(record, name) == defaults[name],
                f"it does not provide for {_WORDS.get(name, name)}",
            )


def box_of(diagram: ExactDiagram) -> tuple[list[Axis], Setting]:
    """The axes, and the setting that leaves their symbols in the equations.

    A `tolerance` and `within` only take controllers away, so a bound may leave them out.
    """
    demand_known(diagram, *diagram.tuned_numbers.values())
    axes, wirings, gains = [], {}, {}
    for name, block in diagram.tuned_blocks.items():
        demand_known(block, block.structure)
        own = list(_axes_of(name, block, diagram.period, len(diagram.tuned_blocks) > 1))
        wirings[name], gains[name] = _gain_of(block, own, diagram.period)
        axes += own
    axes += [
        Axis(name, name, each.lower, each.upper) for name, each in diagram.tuned_numbers.items()
    ]
    demand(len(axes) <= MOST_AXES, f"it covers up to {MOST_AXES} tuned numbers, not {len(axes)}")
    unbounded = [axis.name for axis in axes if not math.isfinite(axis.upper - axis.lower)]
    demand(not unbounded, f"it needs finite bounds for {', '.join(unbounded)}")
    demand(len({axis.name for axis in axes}) == len(axes), "two tuned numbers have one name")
    return axes, Setting(wirings, gains, decay=diagram.decay)


def _axes_of(name: str, block: TunedBlock, period: float, qualified: bool) -> Iterator[Axis]:
    """The free entries of each coefficient in turn, and then a tuned filter."""
    structure, lost = block.structure, {}
    has_filter = "Kd" in structure.free and bool(structure.free["Kd"].any())
    if has_filter and (period or structure.filter != 0):
        lags = structure.ranges["filter"] if structure.filter is None else [structure.filter] * 2
        fast, slow = (
            lag / (lag + period) if period else -1 / lag if lag else -math.inf for lag in lags
        )
        lost = dict.fromkeys(["Kd"] if period else ["Kd", "filter"], (fast, slow))
    lost["Ki"] = (float(period > 0),) * 2
    free = dict(structure.free)
    if has_filter and structure.filter is None:
        free["filter"] = np.ones(1, dtype=bool)
    for term, mask in free.items():
        for place in np.argwhere(mask).tolist():
            own = term + f"[{','.join(map(str, place))}]" * (mask.size > 1)
            label = f"{name}.{own}" if qualified else own
            yield Axis(label, f"{name}: {own}", *structure.ranges[term], lost.get(term))


def _gain_of(block: TunedBlock, axes: list[Axis], period: float) -> tuple[Wiring, Symbolic]:
    """A wiring only moves entries, so numbering them shows where each axis lies in its gain."""
    structure, count, codes = block.structure, 0, {}
    for term, mask in structure.free.items():
        codes[term] = mask * (count + np.cumsum(mask).reshape(mask.shape).astype(float))
        count += int(mask.sum())
    wiring: Wiring
    entries = {}
    if companion := structure.companion(block.sign):
        wiring, gain = companion, np.zeros(companion.shape)
        gain[0, : len(codes["num"])] = codes["num"][::-1]
        gain[1, : companion.order] = -codes["den"][::-1]
    elif "Kp" in codes:
        wiring = pid = PIDWiring.of(codes["Ki"], codes["Kd"], structure.filter, block.sign, period)
        gain = pid.gain(PIDController(codes["Kp"], codes["Ki"], codes["Kd"], math.inf))
        for back in range(1, pid.tuned_filters + 1):
            lag = Rational.term(1, axes[-1].symbol) + Rational.term(period)
            entries[pid.shape[0] - back, pid.shape[1] - back] = ONE / lag
    else:
        controls, measurements = codes["D"].shape
        wiring = LinearWiring(controls, measurements, block.sign, len(codes["A"]))
        gain = wiring.gain(LinearController(codes["A"], codes["B"], codes["C"], codes["D"]))
    for row, column in np.argwhere(gain).tolist():
        code = int(gain[row, column])
        entries[row, column] = Rational.term(1 if code > 0 else -1, axes[abs(code) - 1].symbol)
    return wiring, Symbolic.of(wiring.shape, entries)
