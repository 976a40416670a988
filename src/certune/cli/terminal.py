"""Results and progress on the terminal. Text from the user's files is never read as markup."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from certune.results import summary
from certune.results.plain_text import plain_text
from certune.results.result import Result

_COLOURS = {"proved": "green", "unproved": "yellow"}
_LOG_EVERY = 5.0  # seconds between lines of progress in a log


def console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def show_verdict(status: str, message: str) -> None:
    line = Text.assemble((status, f"bold {_COLOURS.get(status, 'red')}"), f": {message}")
    out = console()
    out.print(line, soft_wrap=not out.is_terminal)


def show_result(result: Result) -> None:
    out = console()
    show_verdict(result.status, result.message)
    if result.goals:
        table = Table(box=None, pad_edge=False, header_style="bold")
        for title in summary.GOAL_COLUMNS:
            table.add_column(title, overflow="fold", no_wrap=title != summary.GOAL_COLUMNS[-1])
        for row in summary.goal_rows(result):
            table.add_row(*(Text(plain_text(cell)) for cell in row))
        out.print()
        out.print(table)
    out.print()
    for line in summary.detail_lines(result):
        out.print(line, soft_wrap=True)
    out.print(f"{result.method}, seed {result.seed}, {result.seconds:.1f} s", style="dim")


@contextmanager
def live_progress() -> Iterator[Callable[[str], None]]:
    """One changing line on a terminal, and a line now and then in a log."""
    errors = console(stderr=True)
    if errors.is_terminal:
        columns = (
            SpinnerColumn("dots" if errors.encoding.startswith("utf") else "line"),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
        )
        with Progress(*columns, console=errors, transient=True, refresh_per_second=4) as progress:
            task = progress.add_task("starting", total=None)
            yield lambda news: progress.update(task, description=news)
        return
    started = last = time.monotonic()

    def log(news: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_EVERY:
            last = time.monotonic()
            errors.print(f"[{last - started:.0f} s] {news}", soft_wrap=True)

    yield log
