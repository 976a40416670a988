"""Remember the files that a problem was read from, so that no output replaces one."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from certune.errors import InputError

Files = dict[Path, str]  # each with the digest of its contents
_RECORD: ContextVar[Files | None] = ContextVar("input files", default=None)


@contextmanager
def recording() -> Iterator[Files]:
    """The files that are read meanwhile."""
    files: Files = {}
    token = _RECORD.set(files)
    try:
        yield files
    finally:
        _RECORD.reset(token)


def noted(path: Path, contents: bytes) -> bytes:
    """The contents of a file that has just been read, which goes on the record."""
    if (files := _RECORD.get()) is not None:
        files[path.resolve()] = hashlib.sha256(contents).hexdigest()
    return contents


def is_among(path: Path, files: Mapping[Path, str]) -> bool:
    """Whether it is one of the files, or has the name and contents of one, as after a move."""
    for known, digest in files.items():
        with suppress(OSError, ValueError):
            if known.name == path.resolve().name and path.is_file():
                with path.open("rb") as file:
                    if hashlib.file_digest(file, "sha256").hexdigest() == digest:
                        return True
            if path.samefile(known):
                return True
    return False


def write_files(files: Mapping[Path, str], result: Path) -> dict[str, str]:
    """By their paths from a result file's folder, which hold when all are moved together."""
    folder = result.resolve().parent
    return {
        Path(
            os.path.relpath(path, folder) if path.drive == folder.drive else path
        ).as_posix(): digest
        for path, digest in files.items()
    }


def read_files(given: object, result: Path) -> Files:
    if not isinstance(given, dict):
        raise InputError("files must be a table of paths, each with its digest.")
    folder = result.resolve().parent
    return {Path(os.path.normpath(folder / name)): str(digest) for name, digest in given.items()}
