"""Write the controller for use elsewhere: MATLAB, NumPy or C."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from certune.errors import InputError
from certune.io.atomic import check_writable, write_atomically
from certune.io.export.arrays import mat_file, npz_file
from certune.io.export.c_source import c_source
from certune.io.export.package import Options, package_of
from certune.io.export.saturation import Limits
from certune.results.result import Result
from certune.results.verdict import Verdict
from certune.workflows.verification import verify

_C_ENDINGS = (".c", ".h")
_ARRAY_WRITERS = {".mat": mat_file, ".npz": npz_file}


def export(
    result: Result,
    path: str | os.PathLike[str],
    sample_time: float | None = None,
    *,
    computing_delay: bool = False,
    single: bool = False,
    limits: Limits | None = None,
    tracking_time: float | None = None,
    time_limit: float | None = None,
    blocks: str | Sequence[str] | None = None,
) -> str:
    """Write the controller as .mat, .npz, or a C99 step function (.c or .h), by the file's ending.

    The proof is checked again. If `verify` rejects it, the file says so and a warning is issued.
    Where sampling, rounding or a computing delay changes the loop, the changed loop is proved with
    the coefficients as they are written; the notes say which goals could only be checked.

    Parameters
    ----------
    result : Result
        One that has a controller.
    path : str or path
        The file to write.
    sample_time : float, optional
        Sample a continuous controller by Tustin's rule, as C needs. It is in the problem's unit of
        time.
    computing_delay : bool
        The controls are applied one sample after the measurements are read.
    single : bool
        Round the coefficients to single precision, and use `float` in C.
    limits : (lower, upper), list of them, or dict of them by name, optional
        For C: limits on every control, or on each. The code then has anti-windup.
    tracking_time : float, optional
        The time constant of the anti-windup. By default it is the integral time of a PI.
    time_limit : float, optional
        Seconds for the proof of the sampled loop; 60 by default.
    blocks : str or list of str, optional
        The blocks of a diagram to write, fixed ones too. By default all that are tuned.

    Returns
    -------
    str
        What is proved and what was checked, as the file states it too.

    Raises
    ------
    InputError
        If the sampled loop is unstable. Nothing is written, and a sample time is suggested.

    Examples
    --------
    >>> import certune, tempfile
    >>> plant = certune.Plant.from_transfer_function([certune.Parameter("k", 1, 2)], [5, 1])
    >>> result = certune.analyze(plant, {"Kp": 2, "Ki": 0.5}, jobs=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     notes = certune.export(result, f"{folder}/heater.c", 0.1, limits=(0, 100))
    >>> "Proved: the sampled loop is stable" in notes
    True
    """
    options = Options(
        sample_time, computing_delay, single, limits, tracking_time, time_limit, blocks
    )
    verdict = verify(result)
    notes = write_controller(result, verdict, Path(path), options)
    if not verdict:
        warnings.warn(f"{path}: {notes[0]}", stacklevel=2)
    return "\n".join(notes)


def write_controller(result: Result, verdict: Verdict, path: Path, options: Options) -> list[str]:
    """Write the file, and return the notes in it. The first is the verdict."""
    ending = path.suffix.lower()
    if ending not in (*_ARRAY_WRITERS, *_C_ENDINGS):
        raise InputError(f"{path}: the ending chooses the format. Use .mat, .npz, .c or .h.")
    check_writable(path, result.problem.plant.files)
    package = package_of(result, verdict, options, as_code=ending in _C_ENDINGS)
    if ending in _C_ENDINGS:
        write_atomically(path, c_source(package, path.stem, header=ending == ".h"))
    else:
        write_atomically(path, _ARRAY_WRITERS[ending](package))
    return package.notes
