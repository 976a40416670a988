"""A table with named columns, as an instrument or a logger writes it: below its settings."""

import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from certune.errors import InputError
from certune.io.readers.csv_layout import NUMBER, Row, lines_of, split_line
from certune.io.readers.text import excerpt

_INDEX = re.compile(r"|#|(index|idx|row|no|nr|n|point|sample|unnamed: 0)\.?( ?#)?")


class Columns(NamedTuple):
    """`skipped` counts the lines of settings above the header."""

    delimiter: str
    titles: list[str]
    rows: list[Row]
    skipped: int


def read_columns(text: str, example: str) -> Columns:
    """A second row of the header holds units, which go into the titles in brackets."""
    declared, lines = lines_of(text)
    last = list(lines.values())[-6:]
    marks = (mark for mark in "\t;|," if 2 * sum(mark in line for line in last) >= len(last))
    delimiter = declared or next(marks, " ")
    rows = [split_line(number, line, delimiter) for number, line in lines.items()]
    widths = Counter(len(row.cells) for row in rows if sum(map(_is_number, row.cells)) > 1)
    width = max(widths, key=lambda each: (widths[each], each), default=0)
    is_text = [not any(map(_is_number, row.cells)) for row in rows]
    starts = (
        index
        for index in range(1, len(rows))
        if is_text[index - 1] and not any(is_text[index : index + 2])
        if any(sum(map(_is_number, row.cells)) > 1 for row in rows[index : index + 2])
        if any(
            is_text[above] and len(rows[above].cells) >= max(width, 2)
            for above in range(max(index - 2, 0), index)
        )
    )
    if (start := next(starts, None)) is None:
        raise InputError(f"there is no header above rows of numbers. Add one, as in '{example}'.")
    has_units = start > 1 and is_text[start - 2] and len(rows[start - 2].cells) >= width
    names, units = rows[start - 1 - has_units].cells, rows[start - 1].cells * has_units
    titles = [
        f"{name} ({unit.strip('()[]')})".lstrip() if unit else name
        for name, unit in zip_longest(names, units, fillvalue="")
    ]
    return Columns(delimiter, titles, rows[start:], start - 1 - has_units)


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell))


def is_index(title: str) -> bool:
    """Whether a column only numbers the rows."""
    return bool(_INDEX.fullmatch(title.strip().lower()))


def number_in(row: Row, column: int) -> float:
    if not _is_number(cell := row.cells[column]):
        raise InputError(f"line {row.line}: {excerpt(cell)} is not a finite number. Correct it.")
    return to_float(cell)


def to_float(cell: str) -> float:
    """NaN for what is no number."""
    return float(cell.replace(",", ".").lower().replace("d", "e") if _is_number(cell) else "nan")
