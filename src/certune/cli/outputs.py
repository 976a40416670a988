"""The commands report, export and example."""

import os
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from certune.cli.terminal import console, show_verdict
from certune.errors import InputError
from certune.examples import example_name, example_names, example_summary, example_text
from certune.io.atomic import check_writable, write_atomically
from certune.io.wording import printable
from certune.workflows.verification import verify

if TYPE_CHECKING:
    from certune.results.result import Result


def report(arguments: Namespace) -> int:
    from certune.io.report import report as write_report

    if (result := _load(arguments)) is None:
        return 1
    verdict = write_report(result, arguments.output)
    show_verdict("proved" if verdict else "rejected", printable(verdict.message))
    _say(f"Wrote {arguments.output}.")
    return 0 if verdict else 1


def export(arguments: Namespace) -> int:
    from certune.io.export import write_controller
    from certune.io.export.package import Options

    if (result := _load(arguments)) is None:
        return 1
    if result.gains is None:
        show_verdict(result.status, "There is no controller, so nothing was written.")
        return 1
    given = {name: getattr(arguments, name) for name in Options._fields}
    options = Options(**given)._replace(limits=_limits(arguments.limits))
    verdict = verify(result)
    for note in write_controller(result, verdict, arguments.output, options):
        if note.startswith("WARNING"):
            console(stderr=True).print(note, style="bold red", soft_wrap=True)
        else:
            _say(note)
    _say(f"Wrote {arguments.output}.")
    return 0 if verdict else 1


def _limits(texts: list[str] | None) -> list[list[float]] | dict[str, list[float]] | None:
    """Pairs in order, or by name. An end that is left out is infinite."""
    if texts is None:
        return None
    names, pairs = [], []
    for text in texts:
        name, _, ends = text.rpartition("=")
        try:
            lower, upper = ends.split(":")
            pairs.append([float(lower or "-inf"), float(upper or "inf")])
        except ValueError:
            raise InputError(f"--limits is '{text}'. Write LOW:HIGH, or NAME=LOW:HIGH.") from None
        names.append(name)
    if any(names) and len({*names} - {""}) < len(names):
        raise InputError("--limits: name a different control each time, or none at all.")
    return dict(zip(names, pairs, strict=True)) if any(names) else pairs


def example(arguments: Namespace) -> int:
    if arguments.name is None:
        if arguments.output:
            raise InputError("-o needs the name of an example. `certune example` lists them.")
        width = max(map(len, example_names()))
        for name in example_names():
            _say(f"{name:{width}}  {example_summary(name)}")
        _say("")
        _say("Copy one out with: certune example NAME")
        return 0
    name = example_name(arguments.name)
    output = arguments.output or Path(f"{name}.toml")
    if os.path.lexists(output):
        raise InputError(f"{output} exists already. Remove it, or choose another name with -o.")
    write_atomically(output, example_text(name))
    _say(f"Wrote {output}. Edit it, and run: certune design {output}")
    return 0


def _load(arguments: Namespace) -> "Result | None":
    """None for a damaged file, which is rejected as `certune verify` rejects it."""
    from certune.io.formats.result_file import DamagedResult, load_result

    try:
        result = load_result(arguments.result)
    except DamagedResult as error:
        show_verdict("rejected", f"{printable(str(error))} Nothing was written.")
        return None
    check_writable(arguments.output, result.problem.plant.files)
    if arguments.output.exists() and arguments.output.samefile(arguments.result):
        raise InputError(f"-o {arguments.output} would overwrite the result. Choose another name.")
    return result


def _say(line: str) -> None:
    console().print(printable(line), soft_wrap=True)
