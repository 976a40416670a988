"""The `certune` command. Exit status: 0 proved; 1 ran but not proved; 2 bad input."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from certune.cli.arguments import build_parser
from certune.errors import InputError
from certune.notices import LOGGER
from certune.results.plain_text import SPELL_OUT


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that lacks ≤ or ∞ should not end the run
            stream.reconfigure(errors=SPELL_OUT)
    try:
        arguments = build_parser().parse_args(argv)
        module, _, function = arguments.handler.partition(":")
        handler = getattr(import_module(f"certune.cli.{module}"), function)
        with _showing_notices():
            return int(handler(arguments))
    except InputError as error:
        print(f"certune: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("certune: error: out of memory. Use fewer states or vertices.", file=sys.stderr)
        return 2
    except (KeyboardInterrupt, ImportError) as error:
        if not _was_interrupted(error):
            raise
        print("certune: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _was_interrupted(error: BaseException | None) -> bool:
    """A compiled module turns a Ctrl-C during its import into an `ImportError`."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), flush=True)  # the progress line swaps sys.stdout while it shows


@contextmanager
def _showing_notices() -> Iterator[None]:
    printer = _Printer()
    LOGGER.addHandler(printer)
    try:
        yield
    finally:
        LOGGER.removeHandler(printer)
