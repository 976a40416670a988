"""Write the controller for use elsewhere: MATLAB, NumPy or C."""

import os
import warnings
from pathlib import Path

from certune.errors import InputError
from certune.io.atomic import check_writable, write_atomically
from certune.io.export.arrays import mat_file, npz_file
from certune.io.export.c_source import c_source
from certune.io.export.package import package_of
from certune.results.result import Result
from certune.verify import Verdict, verify

_C_ENDINGS = (".c", ".h")
_ARRAY_WRITERS = {".mat": mat_file, ".npz": npz_file}


def export(result: Result, path: str | os.PathLike[str], sample_time: float | None = None) -> str:
    """Write the controller as .mat, .npz, or a C99 step function (.c or .h), by the file's ending.

    The proof is checked again. If `verify` rejects it, the file says so and a warning is issued.

    Parameters
    ----------
    result : Result
    path : str or path
    sample_time : float, optional
        Sample a continuous controller by Tustin's rule, as C needs. The proof remains one about
        the continuous controller; the sampled loop is only checked, on some plants of the set.

    Returns
    -------
    str
        What is proved and what was checked, as the file states it too.

    Raises
    ------
    InputError
        If the sampled loop is unstable. Nothing is written, and a sample time is suggested.
    """
    verdict = verify(result)
    notes = write_controller(result, verdict, Path(path), sample_time)
    if not verdict:
        warnings.warn(f"{path}: {notes[0]}", stacklevel=2)
    return "\n".join(notes)


def write_controller(
    result: Result, verdict: Verdict, path: Path, sample_time: float | None
) -> list[str]:
    """Write the file, and return the notes in it. The first is the verdict."""
    ending = path.suffix.lower()
    if ending not in (*_ARRAY_WRITERS, *_C_ENDINGS):
        raise InputError(f"{path}: the ending chooses the format. Use .mat, .npz, .c or .h.")
    check_writable(path)
    package = package_of(result, verdict, sample_time, must_be_discrete=ending in _C_ENDINGS)
    if ending in _C_ENDINGS:
        write_atomically(path, c_source(package, path.stem, header=ending == ".h"))
    else:
        write_atomically(path, _ARRAY_WRITERS[ending](package))
    return package.notes
