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
    controller, law = package.controller, package.law
    variables: dict[str, Any] = {}
    if not package.ideal:
        variables |= {name: getattr(law.system, name) for name in "ABCD"}
    if isinstance(controller, PIDController):
        variables |= {name: getattr(controller, name) for name in (*PID_TERMS, "filter")}
    formula = "u = K y" if controller.sign > 0 else "u = -K y, that is u = K (r - y)"
    return variables | {
        "dt": package.dt is True or float(package.dt),
        "sign": float(controller.sign),
        "measurements": list(law.measurements),
        "controls": list(law.controls),
        "proved": package.proved,
        "notes": [*package.notes, f"The matrices and gains are those of K, in {formula}."],
    }
