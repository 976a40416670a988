"""A saved model as the keys of a [plant] table, and in words."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, cast

import numpy as np

from certune.errors import InputError
from certune.io.readers.delayed_system import delayed_system
from certune.io.readers.matlab_model import MatlabModel
from certune.io.readers.variables import listing
from certune.model.inputs import table
from certune.model.plant.plant import sample_time
from certune.model.plant.python_control import (
    TimeBase,
    common_sample_time,
    partition,
    split_signals,
)
from certune.model.plant.time_units import common_time_unit


class SavedModel(NamedTuple):
    matrices: dict[str, object]  # or num and den
    options: dict[str, object]  # dt, time_unit, names, delay and internal_delays, if it has them
    remarks: list[str]


def from_object(
    model: MatlabModel, keys: Mapping[str, object], written: Collection[str]
) -> SavedModel:
    remarks = model_remarks(model)
    inputs, outputs = labels(model.inputs, "u"), labels(model.outputs, "y")
    w, u = split_signals(inputs, keys.get("ncon"), "ncon")
    z, y = split_signals(outputs, keys.get("nmeas"), "nmeas")
    options: dict[str, object] = {"dt": model.dt}
    if not model.is_static:
        options["time_unit"] = model.time_unit
    if any(model.inputs + model.outputs):
        options["names"] = {
            signal: [names[index] for index in picked]
            for signal, names, picked in zip(
                "wuzy", (inputs, inputs, outputs, outputs), (w, u, z, y), strict=True
            )
        }
    if not model.dt:
        model, delays = _without_control_delays(model, u)
        options["delay"] = delays
        if "delay" in written and any(delays):
            remarks.append("the problem's own delay replaces that of the controls")
    is_plain = not (
        model.entry_delays.any() or model.output_delays.any() or model.input_delays.any()
    )
    if model.fractions and is_plain and not w and not z:
        num, den = (
            [[model.fractions[i][j][side].tolist() for j in u] for i in y] for side in (0, 1)
        )
        return SavedModel({"num": num, "den": den}, options, remarks)
    system = delayed_system(model)
    channels = range(len(system.delays))
    blocks, _ = partition(
        (system.A, system.B, system.C, system.D),
        [*y, *(len(outputs) + channel for channel in channels)],
        [*u, *(len(inputs) + channel for channel in channels)],
        "it",
    )
    if system.delays:
        options["internal_delays"] = list(system.delays)
    return SavedModel(blocks | ({} if system.E is None else {"E": system.E}), options, remarks)


def _without_control_delays(
    model: MatlabModel, controls: Sequence[int]
) -> tuple[MatlabModel, list[float]]:
    """Take out the delay that each control has on its way to every output."""
    if not model.matrices:  # a transfer function's delays may be moved
        total = model.entry_delays + model.input_delays + model.output_delays[:, None]
        if np.all(total == total[0]):
            model = replace(
                model,
                input_delays=total[0],
                output_delays=0 * model.output_delays,
                entry_delays=0 * total,
            )
    others = model.input_delays.copy()
    others[controls] = 0
    return replace(model, input_delays=others), model.input_delays[controls].tolist()


def labels(names: Sequence[str], signal: str) -> list[str]:
    """A signal goes by its number if its name is empty or not its own."""
    return [
        name if name and names.count(name) == 1 else f"{signal}[{index}]"
        for index, name in enumerate(names)
    ]


def time_base(dt: float | bool) -> str:
    if dt is True:
        return "discrete time with no sample time"
    return f"discrete time with dt = {dt:g}" if dt else "continuous time"


def model_remarks(model: MatlabModel) -> list[str]:
    remarks = [f"{model.kind} in {time_base(model.dt)}"]
    for side, names in (("input", model.inputs), ("output", model.outputs)):
        count = f"{len(names)} {side}{'s' * (len(names) != 1)}"
        remarks.append(f"{count} ({listing(names)})" if any(names) else count)
    for place in ("input", "output", "entry", "internal"):
        if (delays := getattr(model, f"{place}_delays")).any():
            values = listing([f"{delay:g}" for delay in delays.flat])
            remarks.append(
                f"{place} delay{'s' * (delays.size > 1)} {values}{' samples' * bool(model.dt)}"
            )
    if model.time_unit != "seconds":
        remarks.append(f"its time is in {model.time_unit}, and so is every time beside it")
    if model.offsets:
        remarks.append(
            f"its offsets ({listing(model.offsets)}) are dropped, so its signals are deviations"
        )
    return remarks


def merged_options(written: Mapping[str, object], saved: Sequence[SavedModel]) -> dict[str, object]:
    """The options of the problem file, completed by those that the models agree on."""
    merged = dict(written)
    units = [("a saved model", each.options.get("time_unit")) for each in saved]
    if unit := common_time_unit([("plant.time_unit", written.get("time_unit")), *units]):
        merged["time_unit"] = unit
    for options in (model.options for model in saved if model.options):
        if "dt" in options:
            given = sample_time(merged["dt"]) if "dt" in merged else None
            merged["dt"] = common_sample_time(
                given, cast(TimeBase, options["dt"]), "plant.dt and the saved models"
            )
        for key in options.keys() & {"delay", "internal_delays"} - written.keys():
            if merged.setdefault(key, options[key]) != options[key]:
                raise InputError(
                    "The saved models have different delays, and a list of models shares one. "
                    "Write delay in the problem file, or save Pade approximations."
                )
    names = [model.options["names"] for model in saved if "names" in model.options]
    if names and isinstance(first := names[0], dict):
        for other in (other for other in names if isinstance(other, dict) and other != first):
            if sorted(chain(*other.values())) == sorted(chain(*first.values())):
                raise InputError(
                    "The saved models have their signals in different orders. List the names in "
                    "ncon and nmeas, or save them in one order."
                )
        merged["names"] = first | table(written.get("names", {}), "plant.names", list("uywz"))
    return merged
