"""The `certune` command. Exit status: 0 proved; 1 ran but not proved; 2 bad input."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from certune.cli.arguments import build_parser
from certune.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal that lacks ≤ or ∞ should not end the run
            stream.reconfigure(errors="replace")
    module, _, function = arguments.handler.partition(":")
    try:
        return int(getattr(import_module(f"certune.cli.{module}"), function)(arguments))
    except InputError as error:
        print(f"certune: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("certune: error: out of memory. Use fewer states or vertices.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("certune: interrupted.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
