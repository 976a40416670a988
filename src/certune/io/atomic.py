"""Write a file so that a kill or a full disk leaves either the old contents or the new."""

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from certune.errors import InputError
from certune.io.input_files import is_among

_ADVICE = {
    errno.ENOENT: "Create its folder first, or choose another.",
    errno.EISDIR: "Give the name of a file.",
    errno.ENOSPC: "Free some space, or choose another disk.",
    errno.EACCES: "Make the file and its folder writable, or choose another place.",
}


def check_writable(path: Path, inputs: Mapping[Path, str] | None = None) -> None:
    """Raise `InputError` now if `write_atomically` would be refused. Nothing is left changed.

    `inputs` are the files that the problem was read from, which may not be replaced.
    """
    if is_among(path, inputs or {}):
        raise InputError(
            f"{path} would overwrite the problem, which was read from it. Choose another name."
        )
    with _explaining_failure(path):
        if _direct_target(path, _existing(path)) is None:
            with _temporary_beside(path.resolve()) as temporary:
                temporary.write_bytes(b"\n")  # an empty file would fit on a full disk


def write_atomically(path: Path, data: str | bytes) -> None:
    """Replace the contents of `path` in one step. Text is written as UTF-8.

    A symbolic link is followed, and an existing file keeps its permissions. A device, a pipe or
    this process's own output is written to directly.

    Raises
    ------
    InputError
        If the file cannot be written. An existing file is then unchanged.
    """
    with _explaining_failure(path):
        contents = data.encode() if isinstance(data, str) else data
        existing = _existing(path)
        if direct := _direct_target(path, existing):
            _write_directly(direct, contents)
            return
        target = path.resolve()
        with _temporary_beside(target) as temporary:
            with temporary.open("wb") as file:
                if existing:
                    with suppress(PermissionError):  # FAT and some shares have no modes
                        temporary.chmod(stat.S_IMODE(existing.st_mode))
                file.write(contents)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)


def _existing(path: Path) -> os.stat_result | None:
    """The status of what is at `path`, which must be writable, or None if nothing is."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(status.st_mode):
        raise OSError(errno.EISDIR, "it is a folder")
    # A rename would succeed over a read-only file, against the wish of whoever protected it.
    if not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    return status


def _direct_target(path: Path, status: os.stat_result | None) -> Path | int | None:
    """The descriptor or device to write to, if `path` is not a file that may be replaced."""
    if status is None:
        return None
    # /dev/stdout leads to a regular file when the shell redirects output to one.
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None if stat.S_ISREG(status.st_mode) else path


def _write_directly(target: Path | int, contents: bytes) -> None:
    if isinstance(target, Path):
        target.write_bytes(contents)
        return
    sys.stdout.flush()
    with os.fdopen(target, "wb", closefd=False) as stream:
        stream.write(contents)


@contextmanager
def _temporary_beside(target: Path) -> Iterator[Path]:
    # Not tempfile, whose files are private whatever the umask says.
    temporary = target.with_name(f".certune-{secrets.token_hex(8)}.tmp")
    temporary.touch(exist_ok=False)
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = _ADVICE.get(error.errno or 0, "Choose another name or folder.")
        raise InputError(f"{path}: cannot be written ({error.strerror}). {advice}") from None
    except ValueError as error:
        raise InputError(f"{path}: cannot be written ({error}). Remove that character.") from None
