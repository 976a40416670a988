"""Find the delimiter of a CSV file, and the rows of numbers below its titles."""

import csv
import re
from typing import NamedTuple

from certune.errors import InputError
from certune.io.readers.text import PLAIN_CHARACTERS, SPACES, excerpt

NUMBER = re.compile(r"[-+]?(?:\d++[.,]?+\d*+|[.,]\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)

# What an East Asian keyboard types in place of digits, signs and letters.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_DECLARATION = re.compile(r'"?sep=([,;|:\t ])"?[,;\t ]*', re.IGNORECASE)
# A spreadsheet's #N/A or #DIV/0! is a broken cell, not a comment.
_COMMENT = re.compile(
    r'\s*+"?(?:%|//|```|#(?!\s*[,;\t]\s*\w|N/?[AV]\b|[A-Z/0]+[!?]|#+\s*[,;\t]\s*[-+\d]))'
)
_EMPTY = re.compile(r'[\s,;|"]*')
_ONLY_NUMBERS = re.compile(r"""(?=\D*+\d)(?:[-+\d\s.,;|"']|(?<=[\d.])[eEdD])*+""")
_ONE_DECIMAL_COMMA = re.compile(r"[-+]?\d++(?:,\d++)?(?:[eEdD][-+]?\d++)?")
_GROUPING_SPACE = re.compile(rf"(?<=\d)[{SPACES}](?=\d{{3}}(?!\d))")
# What a mistyped or miscoded number, a formula or a missing value starts with.
_LIKE_A_NUMBER = re.compile(
    r"[^A-Za-z\d\u0370-\u1fff\u3040-\ud7ff]*+\d"  # not θ1, nor a word in another script
    r"|[lOo]\d|[lOo]$|[A-Za-z][.,]\d|[-+=]\w|#|(?i:nan|inf|infinity|n/?a|null)$"
)
_WORD = re.compile(r"(?<![#\w])(?!(?i:nan|inf|null)\b)[^\W\d_]{3}")


class Row(NamedTuple):
    """The cells on one line, without the empty ones at its end."""

    line: int
    cells: list[str]


class Layout(NamedTuple):
    """A file's rows, split into those above the numbers and the rest."""

    delimiter: str
    headings: list[Row]
    rows: list[Row]


def lines_of(text: str) -> tuple[str | None, dict[int, str]]:
    """The delimiter that the text declares, and by number its lines that are not comments."""
    text = text.translate(_FULL_WIDTH)
    # A non-breaking space within 1 000 is kept in its cell, to be refused there.
    text = "\u00a0".join(part.translate(PLAIN_CHARACTERS) for part in _GROUPING_SPACE.split(text))
    declared = None
    lines: dict[int, str] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if not lines and (declaration := _DECLARATION.fullmatch(line)):
            declared = declaration[1]
        elif not _EMPTY.fullmatch(line) and not _COMMENT.match(line):
            lines[number] = line
    if not lines:
        raise InputError("there are no numbers in the file. Write one row of the matrix per line.")
    return declared, lines


def find_layout(text: str, columns: int | None) -> Layout:
    """Split CSV text into cells. `columns` tells a decimal comma from a delimiter if need be."""
    declared, lines = lines_of(text)
    delimiter = declared or _find_delimiter(lines, columns)
    rows = [split_line(number, line, delimiter) for number, line in lines.items()]
    rows = [row for row in rows if row.cells]
    width = len(_filled(rows[-1])) if rows else 0
    start = next((index for index, row in enumerate(rows) if not _is_heading(row, width)), None)
    if start is None:
        raise InputError("there is only text in the file. Write one row of numbers per line.")
    return Layout(delimiter, rows[:start], rows[start:])


def _find_delimiter(lines: dict[int, str], columns: int | None) -> str:
    numeric = {number: line for number, line in lines.items() if _ONLY_NUMBERS.fullmatch(line)}
    samples = {number: line.strip().rstrip("; \t") for number, line in (numeric or lines).items()}
    unquoted = re.sub(r'"[^"\n]*"', "0", "\n".join(samples.values()))
    for delimiter in ";|":
        if delimiter in unquoted:
            return delimiter
    if re.search(r",\s|\s,|,$|,[-+]|,\d*+[.,]|\.\d*+,", unquoted) and not re.search(
        r"\d *+\t *+[-+\d]", unquoted
    ):
        return ","
    if "\t" in unquoted:
        return "\t"
    if "," not in unquoted or " " in unquoted:
        return " "
    if not all(_ONE_DECIMAL_COMMA.fullmatch(sample) for sample in samples.values()):
        return ","
    if columns is not None:
        return " " if columns == 1 else ","
    if re.fullmatch(r'"?[^\W\d]\w*"?,"?[^\W\d]\w*"?', lines.get(min(samples) - 1, "")):
        return ","  # as in the header
    number, sample = next(item for item in samples.items() if "," in item[1])
    raise InputError(
        f"line {number}: {excerpt(sample)} may be one number with a decimal comma, or two numbers. "
        "Add a first line 'sep=;' for one column, or 'sep=,' for two."
    )


def split_line(number: int, line: str, delimiter: str) -> Row:
    line = line.rstrip("; \t")
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {number}: {error}. Check its quotes and delimiters.") from None
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, cells)


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _is_heading(row: Row, width: int) -> bool:
    """Whether a row is surely a title or header, rather than `width` numbers with a typo."""
    cells = _filled(row)
    numbers = [cell for cell in cells if _LIKE_A_NUMBER.match(cell)]
    if not numbers:
        return True
    # A title may hold a number, as in "Pump model 2", if it has neither the width nor the look of
    # a row of the matrix.
    bare_numbers = sum(not _WORD.search(cell) for cell in numbers)
    has_words = any(_WORD.search(cell) for cell in cells)
    fits = width in (len(cells), sum(bool(NUMBER.fullmatch(cell)) for cell in cells))
    return has_words and not fits and 2 * bare_numbers <= len(cells)
