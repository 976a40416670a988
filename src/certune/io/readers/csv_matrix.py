"""Read a matrix from a CSV file, refusing whatever could be read in two ways."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.errors import InputError
from certune.io.readers.csv_layout import NUMBER, Layout, Row, find_layout
from certune.io.readers.text import excerpt, read_text

_CELLS = 4 * limits.STATES**2
_CELL_END = re.compile(r"[,;|:\t\n] *| +")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,'’ \u00a0_]\d{3})++(?:[.,]\d+)?")
_INDEX_LABELS = ("", "index", "unnamed: 0", "row", "no", "no.", "nr", "nr.")
_PANDAS_ADVICE = "From pandas, save with to_csv(index=False, header=False)."


def read_csv_matrix(path: Path, *, columns: int | None = None) -> NDArray[np.float64]:
    """The matrix in a text file with one row per line.

    Commas, semicolons, tabs or spaces separate the numbers, which may have decimal commas.
    Titles, a header, comments and empty rows are passed over.

    Parameters
    ----------
    path
        The file.
    columns
        The width that is expected, if known. It settles doubts, such as whether ``1,5`` is one
        number or two. A file that plainly has another width is returned as it is.

    Raises
    ------
    InputError
        If a cell is not a finite number or the file is ambiguous, with the line at fault.
    """
    text = read_text(path)
    try:
        if any(islice(_CELL_END.finditer(text), _CELLS, None)):
            raise InputError(f"there are more than {_CELLS:,} cells. Reduce the model.")
        layout = find_layout(text, columns)
        _check_header(layout)
        rows = _without_margin(layout.rows)
        values = [[_number(cell, row) for cell in row.cells] for row in rows]
        _refuse_ragged(rows)
        refuse_grouping(rows, layout.delimiter)
        _refuse_numbering(rows, columns)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return np.array(values, dtype=np.float64)


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns to the left of a table that does not start in a sheet's corner."""
    margin = min(_indent(row) for row in rows)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def _indent(row: Row) -> int:
    return next(index for index, cell in enumerate(row.cells) if cell)


def _number(cell: str, row: Row) -> float:
    if NUMBER.fullmatch(cell):
        value = float(cell.replace(",", ".").lower().replace("d", "e"))
        if math.isfinite(value):
            return value
    if row.cells[:3] in (["", "0"], ["", "0", "1"]):
        fault = f"a cell is empty, or this is a header over an index column. {_PANDAS_ADVICE}"
    elif not cell:
        fault = "a cell is empty. Write 0 for zero."
    elif _GROUPED.fullmatch(cell):
        fault = f"{excerpt(cell)} has thousands separators. Save the numbers without them."
    else:
        fault = (
            f"{excerpt(cell)} is not a finite number. Correct it, or start a line of text with #."
        )
    raise InputError(f"line {row.line}: {fault}")


def _refuse_ragged(rows: list[Row]) -> None:
    first = rows[0]
    for row in rows:
        if len(row.cells) != len(first.cells):
            raise InputError(
                f"line {first.line} and line {row.line} differ in length ({len(first.cells)} and "
                f"{len(row.cells)} numbers). Fill every empty cell, remove thousands separators, "
                "and start a line of text with #."
            )


def _cells_with(mark: str, rows: list[Row]) -> Iterator[tuple[int, str]]:
    return ((row.line, cell) for row in rows for cell in row.cells if mark in cell)


def refuse_grouping(rows: list[Row], delimiter: str) -> None:
    """Refuse commas, points and spaces that may be thousands separators."""
    comma, point = (next(_cells_with(mark, rows), None) for mark in ",.")
    if comma and point:
        raise InputError(
            f"line {comma[0]} has {excerpt(comma[1])} and line {point[0]} has {excerpt(point[1])}. "
            "Use one decimal mark throughout, and no thousands separators."
        )
    # Semicolons come from the countries where a point groups thousands.
    mark, first = (".", point) if point and delimiter == ";" else (",", comma)
    if first and all(_GROUPED.fullmatch(cell) for _, cell in _cells_with(mark, rows)):
        line, cell = first
        raise InputError(
            f"line {line}: the '{mark}' in {excerpt(cell)} may mark decimals or thousands. "
            f"Write {cell}0 for decimals, or remove the thousands separators."
        )
    if delimiter in ", ":
        cut = re.compile(r"0\d\d|0\d$" if delimiter == "," else r"0\d\d|\d{3},")
        for row in rows:
            for before, cell in zip(row.cells, row.cells[1:], strict=False):
                if cut.match(cell) and before.lstrip("+-").isdigit():
                    raise InputError(
                        f"line {row.line}: {excerpt(before + delimiter + cell)} may be one number "
                        "or two. Put semicolons between numbers, and no thousands separators."
                    )


def _check_header(layout: Layout) -> None:
    """Refuse a header that shows an index column, or another number of columns than was read."""
    if not layout.headings:
        return
    header, first = layout.headings[-1], layout.rows[0]
    labels = header.cells[_indent(first) :]
    width = len(first.cells) - _indent(first)
    if len(labels) == width > 1 and labels[0].lower() in _INDEX_LABELS:
        raise InputError(
            f"line {header.line}: the header shows that the first column numbers the rows. "
            f"Remove that column. {_PANDAS_ADVICE}"
        )
    is_header = layout.delimiter != " " and len(labels) > 1 and all(map(str.isidentifier, labels))
    if is_header and len(labels) != width:
        raise InputError(
            f"line {header.line} names {len(labels)} columns, but line {first.line} has {width}. "
            "Fill every cell and write decimals with a point, or start a title with #."
        )


def _refuse_numbering(rows: list[Row], columns: int | None) -> None:
    """Refuse a first row or column 0, 1, 2, … that may be labels rather than data."""
    table = [row.cells for row in rows]
    first_column = [cells[0] for cells in table]
    other_columns = [cells[1:] for cells in table if cells[1:]]
    may_have_index = len(table) > 1 and columns != len(table[0])
    if _is_numbering(table[0], table[1:]):
        where = "row"
    elif may_have_index and _is_numbering(first_column, other_columns):
        where = "column"
    else:
        return
    raise InputError(
        f"line {rows[0].line}: the first {where} counts up from 0, so it may be labels. If so, "
        f"remove it; if it is data, write its 0 as 0e0. {_PANDAS_ADVICE}"
    )


def _is_numbering(labels: list[str], rest: list[list[str]]) -> bool:
    if not rest or any(label != str(index) for index, label in enumerate(labels)):
        return False
    # Many a matrix starts with 0 or with 0, 1. Those are doubted only where the other cells are
    # written as a program writes floats, down to the ".0" that the labels lack.
    cells = [cell for row in rest for cell in row]
    all_floats = not any(cell.lstrip("+-").isdigit() for cell in cells)
    return len(labels) > 2 or (all_floats and any(cell.endswith((".0", ",0")) for cell in cells))
