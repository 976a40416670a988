"""The controller as named arrays, for MATLAB and NumPy."""

import io
from typing import Any

import numpy as np
from scipy.io import savemat

from certune.io.export.package import Package
from certune.model.blocks.controller import PID_TERMS, PIDController


def npz_file(package: Package) -> bytes:
    """It holds no pickled object, so `numpy.load` reads it as it is."""
    buffer = io.BytesIO()
    np.savez(buffer, **_variables(package))
    return buffer.getvalue()


def mat_file(package: Package) -> bytes:
    variables = _variables(package)
    variables["dt"] = -1.0 if package.dt is True else variables["dt"]  # MATLAB's "unspecified"
    for name in ("measurements", "controls", "notes"):
        variables[name] = np.array(variables[name], dtype=object)  # a cell array, with no padding
    buffer = io.BytesIO()
    savemat(buffer, variables, oned_as="column")
    return buffer.getvalue()


def _variables(package: Package) -> dict[str, Any]:
    controller, system = package.controller, package.system
    variables: dict[str, Any] = {name: getattr(system, name) for name in "ABCD"} if system else {}
    if isinstance(controller, PIDController):
        variables |= {name: getattr(controller, name) for name in (*PID_TERMS, "filter")}
    law = "u = K y" if controller.sign > 0 else "u = -K y, that is u = K (r - y)"
    return variables | {
        "dt": package.dt is True or float(package.dt),
        "sign": float(controller.sign),
        "measurements": package.measurements,
        "controls": package.controls,
        "proved": package.proved,
        "notes": [*package.notes, f"The matrices and gains are those of K, in {law}."],
    }
