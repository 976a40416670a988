"""The command compare."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from certune.cli.session import command_run
from certune.cli.terminal import console
from certune.errors import InputError
from certune.io.atomic import check_writable
from certune.io.formats.comparison_files import CHART_SUFFIXES, write_chart, write_csv
from certune.io.formats.problem_file import load_problem
from certune.results.comparison import Comparison, aligned


def compare(arguments: Namespace) -> int:
    from certune.workflows import compare as comparing

    _check_outputs(arguments)
    problems = {name: load_problem(path) for name, path in _named(arguments.problems).items()}
    for path, problem in product(filter(None, (arguments.csv, arguments.chart)), problems.values()):
        check_writable(path, problem.plant.files)
    with command_run(arguments, arguments.time_limit) as run:
        comparison = comparing.compare(problems, arguments.method, run)
    try:
        if arguments.csv:
            write_csv(comparison, arguments.csv)
        if arguments.chart:
            write_chart(comparison, arguments.chart)
    finally:  # if the disk is full, the table is at least on the screen
        _show(comparison)
    return 0 if comparison.proved else 1


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """A problem goes by its file's stem, or by its path where two share a stem."""
    stems = Counter(path.stem for path in set(paths))
    return {path.stem if stems[path.stem] == 1 else str(path): path for path in paths}


def _check_outputs(arguments: Namespace) -> None:
    if arguments.chart and arguments.chart.suffix.lower() not in CHART_SUFFIXES:
        raise InputError(
            f"--chart {arguments.chart}: the format is unknown. End it in .png, .svg or .pdf."
        )
    taken = {path.resolve(): "a problem" for path in arguments.problems if path.exists()}
    for flag, path in (("--csv", arguments.csv), ("--chart", arguments.chart)):
        if path is None:
            continue
        check_writable(path)
        if other := taken.get(path.resolve()):
            raise InputError(f"{flag} {path} would overwrite {other}. Choose another name.")
        taken[path.resolve()] = f"the file of {flag}"


def _show(comparison: Comparison) -> None:
    """Lines are never wrapped or cut to fit, so that no digit is lost."""
    out = console()
    for index, table in enumerate(comparison.tables()):
        titles, *rows = aligned(table)
        out.print("\n" * bool(index) + titles, style="bold", soft_wrap=True)
        out.print("\n".join(rows), soft_wrap=True)
    if remarks := comparison.remarks():
        out.print("\n" * bool(comparison.rows) + "\n".join(remarks), soft_wrap=True)
