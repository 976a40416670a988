"""Split a matrix that is written as text, such as "[0 1; -k/m -c/m]", into its entries."""

import re

from certune.errors import InputError
from certune.io.readers.text import PLAIN_CHARACTERS, excerpt

_COMMENT = re.compile(r"[%#].*")
_CONTINUATION = re.compile(r"\.\.\.[ \t]*\n")
_BRACKETED = re.compile(r"\[(?P<body>.*)\](?P<transpose>\.?['’])?\s*;?", re.DOTALL)
_INNER_ROW = re.compile(r"\[([^\[\];]*)\]")
_OPERATORS = ("*", "/", "^", "\\", "×", "·", ".*", "./", ".^")
_SIGNS = ("+", "-")
_EXAMPLE = 'Write a matrix as "[1 2; 3 4]" or "[[1, 2], [3, 4]]".'


def parse_matrix(text: str, key: str) -> list[list[str]]:
    """The rows of a matrix in MATLAB's or Python's spelling, with each entry as text.

    Spaces follow MATLAB's rules: ``[1 -a]`` has two entries, and ``[1 - a]`` and ``[1-a]`` have
    one. ``[]`` has no rows.

    Parameters
    ----------
    text
        The matrix, with its brackets.
    key
        What to call the matrix in a message.

    Raises
    ------
    InputError
        If the rows differ in length or could be read in more than one way.

    Examples
    --------
    >>> parse_matrix("[0 1; -k/m -c/m]", "plant.A")
    [['0', '1'], ['-k/m', '-c/m']]
    """
    plain = _CONTINUATION.sub(" ", _COMMENT.sub("", text.translate(PLAIN_CHARACTERS)))
    matrix = _BRACKETED.fullmatch(plain.strip())
    if not matrix:
        raise InputError(f"{key}: {excerpt(text)} is not one matrix in square brackets. {_EXAMPLE}")
    if "..." in plain or "…" in plain:
        raise InputError(f"{key}: '...' can only continue a line. Write out every entry.")
    rows = [
        _split_row(row, f"{key}, row {number}")
        for number, row in enumerate(_row_texts(matrix["body"], key), start=1)
    ]
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{key}: rows 1 and {number} differ in length ({len(rows[0])} and {len(row)}). "
                "Put commas between the entries: 'a -b' is two of them, and 'a - b' is one."
            )
    if matrix["transpose"]:
        return [list(column) for column in zip(*rows, strict=True)]
    return rows


def _row_texts(body: str, key: str) -> list[str]:
    if "[" not in body and "]" not in body:
        return [row for row in re.split(r"[;\n]", body) if row.strip()]
    pieces = _INNER_ROW.split(body)
    gaps, rows = pieces[::2], pieces[1::2]
    # With only a space between them, MATLAB would put two rows side by side.
    separated = all(gap.strip() or "\n" in gap for gap in gaps[1:-1])
    if gaps[0].strip() or not separated or any(gap.strip() not in ("", ",", ";") for gap in gaps):
        raise InputError(
            f"{key}: inner brackets must each hold one row, with commas between them. {_EXAMPLE}"
        )
    return rows


def _split_row(row: str, where: str) -> list[str]:
    fields = [_join_operands(words) for words in _words_between_commas(row, where)]
    if not fields[-1]:
        fields.pop()
    if not all(fields):
        raise InputError(f"{where}: {excerpt(row.strip())} has an empty entry. Write 0 for zero.")
    mixed = len(fields) > 1 and any(len(field) > 1 for field in fields)
    if mixed or _has_decimal_commas(row):
        raise InputError(
            f"{where}: the commas in {excerpt(row.strip())} are ambiguous. Write decimals with a "
            "point, and separate all the entries in one way, by commas or by spaces."
        )
    return [entry for field in fields for entry in field]


def _has_decimal_commas(row: str) -> bool:
    """Whether commas seem to lie within numbers, as in "1,05" or "1,5, 2,5"."""
    if re.search(r"\d,0\d", row):
        return True
    return "." not in row and bool(re.search(r"\d,\d", row) and re.search(r",\s+\S", row))


def _words_between_commas(row: str, where: str) -> list[list[str]]:
    """Cut a row at the commas, and then at the spaces, that are outside parentheses."""
    fields: list[list[str]] = [[]]
    depth = start = 0
    for mark in re.finditer(r"[(),\s]|\Z", row):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if depth < 0:
            break
        if depth == 0 and mark[0] != ")":
            if word := row[start : mark.start()]:
                fields[-1].append(word)
            if mark[0] == ",":
                fields.append([])
            start = mark.end()
    if depth:
        raise InputError(f"{where}: {excerpt(row.strip())} has an unmatched parenthesis. Pair it.")
    return fields


def _join_operands(words: list[str]) -> list[str]:
    """Rejoin the words on either side of an operator. A sign that touches its operand is none."""
    entries: list[list[str]] = []
    for word in words:
        is_operator = word in _SIGNS or word.startswith(_OPERATORS)
        if entries and (is_operator or entries[-1][-1].endswith(_OPERATORS + _SIGNS)):
            entries[-1].append(word)
        else:
            entries.append([word])
    return [" ".join(entry) for entry in entries]
