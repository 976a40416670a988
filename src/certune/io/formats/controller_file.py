"""Controllers in .npz and .mat files."""

import os
from pathlib import Path

import numpy as np

from certune.equations.controllers import PID_TERMS, PIDController
from certune.errors import InputError
from certune.io.formats.saved_model import labels, model_remarks, time_base
from certune.io.readers.array_files import read_workspace
from certune.io.readers.delayed_system import delayed_system
from certune.io.readers.loose_matrices import real_matrix, saved_sample_time
from certune.io.readers.matlab_model import is_model, read_model
from certune.io.readers.variables import described, entries_of, find, listing, look_up, the_only
from certune.io.readers.workspace import Object, Value, Workspace
from certune.io.wording import printable
from certune.model.inputs import located, shown
from certune.notices import notify
from certune.numerics.arrays import Matrix

_Table = dict[str, object]


def load_controller(path: str | os.PathLike[str], variable: str | None = None) -> _Table:
    """Read a controller from a .mat or .npz file.

    Parameters
    ----------
    path : str or path
        A file that holds an ``ss``, ``tf`` or ``zpk`` object, a gain matrix, or variables named
        A, B, C and D or Kp, Ki, Kd and filter, as `export` writes them.
    variable : str, optional
        Which one, if the file holds several: ``"K"``, ``"design.K"`` or ``"tries{2}"``.

    Returns
    -------
    dict
        The controller, for `analyze`, `margin` or the `initial` of `design`. It brings a sign only
        if the file has one.

    Examples
    --------
    >>> import certune
    >>> import numpy as np
    >>> np.savez("gains.npz", slow=[[-1.0]], fast=[[-4.0]])
    >>> controller = certune.load_controller("gains.npz", "fast")
    >>> certune.analyze(certune.Plant([[2]], [[1]], [[1]]), controller).status
    'proved'
    """
    workspace = read_workspace(Path(path))
    with located(str(path)):
        if not isinstance(variable, str | None):
            raise InputError(f"variable is {shown(variable)}. Give a name in quotes.")
        variable = variable or _only_candidate(workspace)
        value = look_up(workspace, variable) if variable else workspace
        controller, remarks = _read(value, variable)
    origin = f"{variable} from {path}" if variable else str(path)
    notify(printable(f"Read the controller {origin}: {'; '.join(remarks)}."))
    return controller


def _only_candidate(workspace: Workspace) -> str:
    """Its path, which is empty for loose matrices."""
    candidates = dict(find(workspace, lambda value: is_model(value) or _has_matrices(value)))
    is_exported = {"sign", "controls"} <= workspace.keys()
    if is_exported or (_has_matrices(workspace) and not candidates):
        return ""
    matrices = {name: value for name, value in workspace.items() if isinstance(value, np.ndarray)}
    return the_only(candidates or matrices, "possible controllers")


def _has_matrices(value: Value) -> bool:
    return isinstance(value, dict) and bool(value.keys() & {"D", "C", *PID_TERMS})


def _read(value: Value, variable: str) -> tuple[_Table, list[str]]:
    if isinstance(value, np.ndarray):
        return {"D": real_matrix(value, variable)}, [f"a gain, {described(value)}"]
    if isinstance(value, dict) and "signals" in value and "controls" in value:
        return _from_diagram(value)
    if isinstance(value, dict) and _has_matrices(value):
        return _from_matrices(value)
    if isinstance(value, Object) and is_model(value) and len(entries_of(value)) == 1:
        with located(variable):
            return _from_object(value)
    raise InputError(f"{variable} is {described(value)}. Pick one model or one gain matrix.")


def _from_object(value: Object) -> tuple[_Table, list[str]]:
    model = read_model(value)
    system = delayed_system(model)
    if system.delays:
        raise InputError("a controller cannot have a delay. Move the delay to the plant.")
    if system.E is not None:
        raise InputError("a controller cannot have an E. Save ss(K, 'explicit').")
    controller: _Table = {name: getattr(system, name) for name in "ABCD"}
    if len(system.A):  # a static gain fits any time base
        controller |= {"dt": model.dt, "time_unit": model.time_unit}
    controller["measurements"] = labels(model.inputs, "u")
    controller["controls"] = labels(model.outputs, "y")
    return controller, model_remarks(model)


def _from_matrices(variables: Workspace) -> tuple[_Table, list[str]]:
    numbers = {
        name: real_matrix(variables[name], name)
        for name in (*"ABCD", *PID_TERMS, "filter", "sign")
        if name in variables
    }
    clock = next((name for name in ("dt", "Ts") if name in variables), None)
    dt = saved_sample_time(variables[clock], clock) if clock else None
    unused = "ABCD" if _is_pid(numbers, float(dt or 0)) else (*PID_TERMS, "filter")
    controller: _Table = {
        name: value.squeeze().tolist() if name in ("filter", "sign") else value
        for name, value in numbers.items()
        if name not in unused
    }
    remarks = [listing(controller)]
    if dt is not None:
        controller["dt"] = dt
        remarks.append(f"{time_base(dt)}, from {clock}")
    if "time_unit" in variables:
        controller["time_unit"] = variables["time_unit"]
    for side in variables.keys() & {"measurements", "controls"}:
        controller[side] = entries_of(variables[side])
    return controller, remarks


def _from_diagram(variables: Workspace) -> tuple[_Table, list[str]]:
    """As `export` writes one: BLOCK_A, BLOCK_Kp, tunable_NAME and so on."""

    def group(prefix: str) -> Workspace:
        members = (name for name in variables if name.startswith(f"{prefix}_"))
        return {name.removeprefix(f"{prefix}_"): variables[name] for name in members}

    shared = {name: variables[name] for name in variables.keys() & {"dt", "sign", "time_unit"}}
    names = [name.removesuffix("_sums") for name in variables if name.endswith("_sums")]
    blocks = {name: _from_matrices(group(name) | shared)[0] for name in names}
    numbers = {
        name: real_matrix(value, name).squeeze().tolist()
        for name, value in group("tunable").items()
    }
    return {"blocks": blocks, "tunable": numbers}, [listing([*blocks, *numbers])]


def _is_pid(numbers: dict[str, Matrix], period: float) -> bool:
    """Whether the PID gains are the controller, where there may be A, B, C and D too."""
    if not numbers.keys() >= {"sign", "D", "filter", *PID_TERMS}:
        return bool(numbers.keys() & PID_TERMS)  # in a workspace, A, B, C and D are the plant's
    # `export` writes both forms, but the gains are those from before any sampling or rounding.
    Kp, Ki, Kd = (np.atleast_2d(numbers[term]) for term in PID_TERMS)
    if not Kp.shape == Ki.shape == Kd.shape or Kp.ndim > 2 or numbers["filter"].size != 1:
        return True  # to be refused with the cause
    system = PIDController(Kp, Ki, Kd, numbers["filter"].item()).system(period)
    return all(np.array_equal(getattr(system, name), numbers.get(name, ())) for name in "ABCD")
