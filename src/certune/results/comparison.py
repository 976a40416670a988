"""Methods side by side, and their ranking over many problems (Grman and Veselý, section 4.1)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR
from html import escape
from statistics import fmean, stdev
from typing import NamedTuple

from certune.results.data import Status
from certune.results.figures import figure
from certune.results.plain_text import plain_text

#: A margin that never fails is reported as 1024, and one of those would swamp a mean.
MARGIN_CAP = 10.0

TextTable = list[tuple[str, ...]]  # the titles, then the rows


class Row(NamedTuple):
    """One method on one problem.

    Attributes
    ----------
    method_bound : float or None
        The method's own claim.
    bound : float or None
        Proved, on the worst of weight × value over the minimized goals.
    margin : float or None
        The factor on the uncertainty up to which the controller is proved to stabilize. It is 0
        where the method failed, and None for a plant with no uncertainty.
    seconds : float
        For the design and its proof, without the margin.
    """

    problem: str
    method: str
    status: Status
    method_bound: float | None
    bound: float | None
    margin: float | None
    iterations: int
    seconds: float


class Standing(NamedTuple):
    """One method over the problems that it covers.

    Attributes
    ----------
    rating : float or None
        Its mean rank by margin; 1 is best. None if none of those problems has uncertainty.
    mean_margin, deviation : float or None
        The mean and the sample standard deviation of its margins, each counted as at most 10.
    solved : int
        How many problems it proved.
    """

    method: str
    rating: float | None
    mean_margin: float | None
    deviation: float | None
    solved: int


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `certune.compare` returns.

    Attributes
    ----------
    problems : tuple of str
    rows : tuple of Row
    precision : float
        Margins that differ by less than this share are tied.
    notes : tuple of str
        What was left out, and why.
    """

    problems: tuple[str, ...]
    rows: tuple[Row, ...]
    precision: float
    notes: tuple[str, ...] = ()

    @property
    def proved(self) -> bool:
        """Whether every problem was proved by some method."""
        return {row.problem for row in self.rows if row.status == "proved"} == {*self.problems}

    @property
    def ranking(self) -> tuple[Standing, ...]:
        """The methods, with the best rating first."""
        standings = map(self._standing, dict.fromkeys(row.method for row in self.rows))
        return tuple(sorted(standings, key=lambda s: (s.rating is None, s.rating, -s.solved)))

    def attempts(self, method: str) -> list[Row]:
        return [row for row in self.rows if row.method == method]

    def _standing(self, method: str) -> Standing:
        rows = self.attempts(method)
        solved = sum(row.status == "proved" for row in rows)
        margins = {row.problem: row.margin for row in rows if row.margin is not None}
        if not margins:
            return Standing(method, None, None, None, solved)
        rating = fmean(self._rank(problem, margin) for problem, margin in margins.items())
        capped = [min(margin, MARGIN_CAP) for margin in margins.values()]
        deviation = stdev(capped) if len(capped) > 1 else None
        return Standing(method, rating, fmean(capped), deviation, solved)

    def _rank(self, problem: str, margin: float) -> int:
        rivals = (row.margin or 0.0 for row in self.rows if row.problem == problem)
        return 1 + sum(rival * (1 - self.precision) > margin for rival in rivals)

    def tables(self) -> list[TextTable]:
        """The rows and, for several problems, the ranking."""
        if not self.rows:
            return []
        return [_row_table(self.rows), *([self._ranking_table()] if self.is_study else [])]

    @property
    def is_study(self) -> bool:
        return len(self.problems) > 1

    def remarks(self) -> list[str]:
        """What goes under the tables."""
        capped = sum((row.margin or 0.0) > MARGIN_CAP for row in self.rows) * self.is_study
        cap = f"Margins above {MARGIN_CAP:g} ({capped} here) enter the mean as {MARGIN_CAP:g}."
        return [_visible(line) for line in (*[cap] * bool(capped), *self.notes)]

    def _ranking_table(self) -> TextTable:
        table: TextTable = [("method", "rating", "mean margin", "deviation", "solved")]
        for method, rating, mean, deviation, solved in self.ranking:
            numbers = (_cell(value, "{:.3f}".format) for value in (rating, mean, deviation))
            table.append((method, *numbers, f"{solved} of {len(self.attempts(method))}"))
        return table

    def __str__(self) -> str:
        parts = [*map(aligned, self.tables()), self.remarks()]
        return plain_text("\n\n".join("\n".join(lines) for lines in parts if lines))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        remarks = (f"<p>{escape(line)}</p>" for line in self.remarks())
        return "".join([*map(_as_html, self.tables()), *remarks])


def aligned(table: TextTable) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _row_table(rows: Sequence[Row]) -> TextTable:
    titles = (
        "problem",
        "method",
        "status",
        "own bound",
        "bound",
        "margin",
        "iterations",
        "seconds",
    )
    cells = [
        (
            _visible(row.problem),
            row.method,
            row.status,
            _cell(row.method_bound, figure),
            _cell(row.bound, lambda bound: figure(bound, ROUND_CEILING)),
            _cell(row.margin, lambda margin: figure(margin, ROUND_FLOOR)),
            str(row.iterations),
            f"{row.seconds:.1f}",
        )
        for row in rows
    ]
    return [titles, *cells]


def _cell(value: float | None, show: Callable[[float], str]) -> str:
    return "-" if value is None else show(value)


def _visible(text: str) -> str:
    """A file's name may hold characters that a terminal would obey."""
    return text if text.isprintable() else repr(text)


def _as_html(table: TextTable) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line(table[0], 'th')}{''.join(line(row, 'td') for row in table[1:])}</table>"
