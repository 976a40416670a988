"""Measured frequency responses in a CSV file, whose header names its columns."""

import math
import os
import re
from collections import defaultdict
from itertools import compress, zip_longest
from pathlib import Path

import numpy as np

from certune.errors import InputError, suggest
from certune.io.readers.csv_layout import NUMBER, Row, find_layout
from certune.io.readers.csv_matrix import refuse_grouping
from certune.io.readers.text import excerpt, read_text
from certune.model.inputs import located
from certune.model.plant.responses import FrequencyResponse

_FREQUENCIES = {"omega": 1.0, "rad/s": 1.0, "hz": 2 * math.pi}
_PAIRS = [
    ("real", "imag"),
    *((size, angle) for size in ("magnitude", "db") for angle in ("deg", "rad")),
]
_LABELS = ("model", "output", "input")
_COLUMNS = (*_FREQUENCIES, "real", "imag", "magnitude", "db", "deg", "rad", *_LABELS)

_Entries = dict[tuple[float, str, str], complex]  # by frequency, output and input


def load_responses(path: str | os.PathLike[str]) -> list[FrequencyResponse]:
    """Read measured frequency responses from a CSV file, for `certune.cover`.

    Parameters
    ----------
    path : str or path
        The header names a frequency column, ``omega`` (rad/s) or ``Hz``, and a pair of columns
        for each response: ``real, imag``, or ``magnitude`` or ``dB`` and then ``deg`` or ``rad``.
        Optional columns ``model``, ``output`` and ``input`` say whose value a row holds.

    Returns
    -------
    list
        One entry for each response.

    Examples
    --------
    >>> import certune, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "rig.csv")
    ...     _ = path.write_text("omega, real, imag\\n1, 0.5, -0.5\\n3, 0.1, -0.3")
    ...     certune.load_responses(path)[0].frequencies
    array([1., 3.])
    """
    text = read_text(Path(path))
    with located(os.fspath(path)):
        delimiter, headings, rows = find_layout(text, None)
        if not headings:
            raise InputError("there is no header. Add one, such as 'omega, real, imag'.")
        columns = [_column(title) for title in _titles(headings, len(rows[0].cells))]
        found = _read_rows(columns, rows)
        numeric = [name not in _LABELS for name in columns]
        refuse_grouping([Row(line, [*compress(cells, numeric)]) for line, cells in rows], delimiter)
        labels = [f"response {count}" for count in range(1, len(found) + 1)]
        return [
            _assembled(f"{label} of {Path(path).name}", entries)
            for label, entries in zip(labels, found, strict=True)
        ]


def _titles(headings: list[Row], width: int) -> list[str]:
    """The header may have two rows, such as names and units."""
    is_split = len(headings) > 1 and len(headings[-2].cells) == width
    lines = (row.cells for row in headings[-1 - is_split :])
    return [" ".join(parts).strip() for parts in zip_longest(*lines, fillvalue="")]


def _column(title: str) -> str:
    """A title's meaning is its last known word, as in 'Phase 2 (deg)'."""
    words: list[str] = re.findall(r"rad/s|[a-z]+", title.lower())
    known = [word for word in words if word in _COLUMNS]
    if not known:
        advice = suggest(title.lower(), _COLUMNS)
        if {"frequency", "freq", "phase"} & set(words):
            advice = "Add its unit: (rad/s) or (Hz), and (deg) or (rad)."
        raise InputError(f"the column {excerpt(title)} is not understood. {advice}")
    return known[-1]


def _read_rows(columns: list[str], rows: list[Row]) -> list[_Entries]:
    speeds = [index for index, name in enumerate(columns) if name in _FREQUENCIES]
    values = [index for index, name in enumerate(columns) if name not in (*_FREQUENCIES, *_LABELS)]
    pairs = [
        (second, first) if (columns[second], columns[first]) in _PAIRS else (first, second)
        for first, second in zip(values[::2], values[1::2], strict=False)
    ]
    paired = all((columns[first], columns[second]) in _PAIRS for first, second in pairs)
    if len(speeds) != 1 or not pairs or len(values) % 2 or not paired:
        raise InputError(
            "the header needs one frequency (omega or Hz), and pairs of columns: real and imag, or "
            "magnitude or dB and then deg or rad."
        )
    if any(columns.count(name) > 1 for name in _LABELS):
        raise InputError("the header has two columns for the model, output or input. Keep one.")
    found: dict[tuple[str, int], _Entries] = defaultdict(dict)
    for row in rows:
        if len(row.cells) != len(columns):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, not {len(columns)}.")
        model, output, input = (
            row.cells[columns.index(name)] if name in columns else "" for name in _LABELS
        )
        key = _number(row, speeds[0]) * _FREQUENCIES[columns[speeds[0]]], output, input
        for first, second in pairs:
            if key in found[model, first]:
                raise InputError(
                    f"line {row.line} repeats a frequency. Tell such rows apart by a column "
                    "'model', 'output' or 'input'."
                )
            numbers = _number(row, first), _number(row, second)
            found[model, first][key] = _value((columns[first], columns[second]), *numbers)
    return list(found.values())


def _number(row: Row, column: int) -> float:
    cell = row.cells[column]
    if not NUMBER.fullmatch(cell):
        raise InputError(f"line {row.line}: {excerpt(cell)} is not a finite number. Correct it.")
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def _value(kinds: tuple[str, str], first: float, second: float) -> complex:
    if kinds[0] == "real":
        return complex(first, second)
    with np.errstate(all="ignore"):  # what overflows is refused as not finite
        size = np.power(10.0, first / 20) if kinds[0] == "db" else first
        return complex(size * np.exp(1j * (np.radians(second) if kinds[1] == "deg" else second)))


def _assembled(label: str, entries: _Entries) -> FrequencyResponse:
    """Outputs and inputs that are numbered go by their numbers, and others as they first appear."""
    frequencies = sorted({key[0] for key in entries})
    sides = [list(dict.fromkeys(str(key[side]) for key in entries)) for side in (1, 2)]
    outputs, inputs = (
        sorted(side, key=int) if all(map(str.isdecimal, side)) else side for side in sides
    )
    if len(entries) < len(frequencies) * len(outputs) * len(inputs):
        raise InputError(f"{label} lacks an output or an input at some frequency. Add those rows.")
    values = [
        [[entries[f, row, column] for column in inputs] for row in outputs] for f in frequencies
    ]
    return FrequencyResponse(label, np.array(frequencies), np.array(values))
