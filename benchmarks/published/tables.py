"""A table of the page: how its rows are computed, and where it stands in the text."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import certune

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "published-figures.md"
VARIANTS = ("printed", "improved")


class Row(NamedTuple):
    """`given` cells, then those that `compute` returns. The test suite recomputes `quick` rows."""

    given: Sequence[object]
    compute: Callable[[], Sequence[object]]
    quick: bool = False

    def cells(self) -> list[str]:
        return [cell(value) for value in (*self.given, *self.compute())]


class Table(NamedTuple):
    """In the page it follows the comment ``<!-- name -->``."""

    name: str
    titles: Sequence[str]
    rows: Sequence[Row]

    def in_page(self) -> list[list[str]]:
        lines = self._place(PAGE.read_text("utf-8"))[1].splitlines()[2:]
        return [[each.strip() for each in line.split("|")[1:-1]] for line in lines]

    def write(self) -> None:
        rows = [self.titles, ["---"] * len(self.titles), *(row.cells() for row in self.rows)]
        table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
        print(table, flush=True)
        text = PAGE.read_text("utf-8")
        start, end = self._place(text).span(1)
        PAGE.write_text(text[:start] + table + text[end:], "utf-8")

    def _place(self, text: str) -> re.Match[str]:
        found = re.search(rf"<!-- {self.name} -->\n((?:\|.*\n)*)", text)
        if found is None:
            raise LookupError(f"{PAGE.name} has no comment <!-- {self.name} -->")
        return found


def cell(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(cell, value))
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


@cache
def example(name: str) -> certune.Problem:
    return certune.load_problem(ROOT / "tests" / "problems" / f"{name}.toml")


def proved(result: certune.Result) -> float | str:
    """The proved bound on the minimized goal, or else the status."""
    return result.goals[0].bound if result.proved and result.problem.minimize else result.status


def proved_margin(result: certune.Result, unit: float = 1.0) -> float | str:
    return unit * result.margin.proved if result.proved else result.status
