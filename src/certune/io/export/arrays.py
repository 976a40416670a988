"""The controller as named arrays, for MATLAB and NumPy."""

import io
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.io import savemat

from certune.equations.controllers import PID_TERMS, BlockController, PIDController
from certune.equations.digital import rewired
from certune.io.export.package import Package
from certune.systems.system import System

Variables = dict[str, Any]
_LISTS = ("measurements", "controls", "signals", "notes")


def npz_file(package: Package) -> bytes:
    """It holds no pickled object, so `numpy.load` reads it as it is."""
    buffer = io.BytesIO()
    np.savez(buffer, **_variables(package))
    return buffer.getvalue()


def mat_file(package: Package) -> bytes:
    variables = _variables(package)
    variables["dt"] = -1.0 if package.dt is True else variables["dt"]  # MATLAB's "unspecified"
    for name in variables.keys() & _LISTS:
        variables[name] = np.array(variables[name], dtype=object)  # a cell array, with no padding
    buffer = io.BytesIO()
    savemat(buffer, variables, oned_as="column")
    return buffer.getvalue()


def _variables(package: Package) -> Variables:
    own = (_of_a_plant if package.law.has_plant else _of_a_diagram)(package)
    return own | {
        "dt": package.dt is True or float(package.dt),
        "time_unit": package.time_unit,
        "controls": list(package.law.controls),
        "proved": package.proved,
        "notes": [*package.notes, own["notes"]],
    }


def _of_a_plant(package: Package) -> Variables:
    (controller,) = package.tuning.blocks.values()
    formula = "u = K y" if controller.sign > 0 else "u = -K y, that is u = K (r - y)"
    return _block(None if package.ideal else package.law.system, controller) | {
        "sign": float(controller.sign),
        "measurements": list(package.law.measurements),
        "notes": f"The matrices and gains are those of K, in {formula}.",
    }


def _of_a_diagram(package: Package) -> Variables:
    law, tuning = package.law, package.tuning
    variables = _block(None if package.ideal else rewired(law.system, law.sums), None)
    stages = {stage.name: stage for stage in law.stages}
    for prefix, name in _identifiers([name for name in stages if name], "block").items():
        own = _block(
            None if name in package.ideal else stages[name].system, tuning.blocks.get(name)
        )
        own["sums"] = stages[name].sums
        variables |= {f"{prefix}_{key}": value for key, value in own.items()}
    numbers = _identifiers(tuning.tunable, "number").items()
    return variables | {f"tunable_{key}": tuning.tunable[name] for key, name in numbers} | {
        "sign": 1.0,
        "measurements": [*law.references, *law.measurements],
        "signals": [*law.references, *law.measurements, *law.controls],
        "notes": "A block's input is its sums times the signals. A, B, C and D join the blocks, "
        "from the measurements to the controls, up to rounding.",
    }  # fmt: skip


def _block(system: System | None, controller: BlockController | None) -> Variables:
    variables = {name: getattr(system, name) for name in "ABCD"} if system else {}
    if isinstance(controller, PIDController):
        variables |= {name: getattr(controller, name) for name in (*PID_TERMS, "filter")}
    return variables


def _identifiers(names: Iterable[str], kind: str) -> dict[str, str]:
    """Names by what MATLAB can call them: themselves if possible, and otherwise a number."""
    plain = r"(?!(block|number)\d|tunable(_|$))[A-Za-z][A-Za-z0-9_]{0,50}"
    return {
        name if re.fullmatch(plain, name) else f"{kind}{index}": name
        for index, name in enumerate(names, 1)
    }
