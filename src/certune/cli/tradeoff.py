"""The command tradeoff."""

from argparse import Namespace

import numpy as np

from certune.cli.session import command_run
from certune.errors import InputError
from certune.io.atomic import check_writable
from certune.io.formats.comparison_files import CHART_SUFFIXES, write_figure
from certune.io.formats.problem_file import load_problem
from certune.io.formats.result_file import save_result
from certune.model.inputs import number, whole
from certune.workflows import tradeoff as sweeping


def tradeoff(arguments: Namespace) -> int:
    problem, values = load_problem(arguments.problem), _values(arguments.values)
    stem, chart = arguments.output, arguments.chart
    if chart and chart.suffix.lower() not in CHART_SUFFIXES:
        raise InputError(f"--chart {chart}: the format is unknown. End it in .png, .svg or .pdf.")
    paths = [stem.with_name(f"{stem.stem}-{value:g}.json") for value in values] if stem else []
    for path in paths + [chart] * bool(chart):
        check_writable(path, problem.plant.files)
    with command_run(arguments, arguments.time_limit) as run:
        found = sweeping.tradeoff(problem, arguments.vary, values, run)
    print(found)
    for path, result in zip(paths, found.results, strict=False):
        save_result(result, path)
    if chart:
        from certune.io.plots.possible import tradeoff_figure

        write_figure(tradeoff_figure(found), chart)
    return 0 if all(each.proved for each in found.results) else 1


def _values(texts: list[str]) -> list[float]:
    """Numbers, or FIRST:LAST:COUNT for evenly spaced ones."""
    values = []
    for text in ",".join(texts).split(","):
        if len(parts := text.split(":")) == 3:
            ends, count = (
                [number(e, "--values") for e in parts[:2]],
                whole(parts[2], "--values", 2, 1000),
            )
            values += [float(f"{each:.6g}") for each in np.linspace(ends[0], ends[1], count)]
        else:
            values.append(number(text, "--values"))
    return values
