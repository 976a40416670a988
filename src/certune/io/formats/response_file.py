"""Measured frequency responses in a CSV file whose header names its columns, or in a .mat file."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from certune.errors import InputError
from certune.io.readers.array_files import read_workspace
from certune.io.readers.columns import number_in, read_columns
from certune.io.readers.csv_layout import Row
from certune.io.readers.csv_matrix import refuse_grouping
from certune.io.readers.response_titles import LABELS, Title, is_frequency, read_title
from certune.io.readers.text import excerpt, read_text
from certune.io.readers.variables import find, look_up
from certune.io.readers.workspace import Value
from certune.io.wording import printable
from certune.model.inputs import located
from certune.model.plant.responses import FrequencyResponse
from certune.notices import notify
from certune.numerics.arrays import ComplexMatrix, Matrix

_SAVED_FREQUENCIES = {"w": 1.0, "omega": 1.0} | dict.fromkeys(
    ("f", "freq", "freqs", "hz", "f_hz", "freq_hz", "frequency_hz"), math.tau
)
_REFERENCES = {"reference", "input", "stimulus"}
_NO_PHASE = (["db"], ["magnitude"])
_PAIRS_ADVICE = (
    "the header needs one frequency (omega or Hz), and pairs of columns: real and imag, or "
    "magnitude or dB and then deg or rad."
)

_Entries = dict[tuple[float, str, str], complex]  # by frequency, output and input
_Column = tuple[Title, Matrix]


def load_responses(path: str | os.PathLike[str]) -> list[FrequencyResponse]:
    """Read measured frequency responses from a CSV or .mat file, for `design` or `cover`.

    Parameters
    ----------
    path : str or path
        The header names a frequency column, ``omega`` (rad/s) or ``Hz``, and a pair of columns
        for each response: ``real, imag``, or ``magnitude`` or ``dB`` and then ``deg`` or ``rad``.
        Optional columns ``model``, ``output`` and ``input`` say whose value a row holds.
        LTspice's export is read too, and a .mat file with a complex array beside ``freq`` or ``w``.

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
    path = Path(path)
    if path.suffix.lower() in (".mat", ".npz"):
        return _saved_responses(path)
    text, notes = _from_ltspice(read_text(path))
    with located(os.fspath(path)):
        delimiter, texts, rows, skipped = read_columns(text, "omega, real, imag")
        titles = [read_title(each) for each in texts]
        for row in (row for row in rows if len(row.cells) != len(titles)):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, not {len(titles)}.")
        used = [at for at, title in enumerate(titles) if title.kind not in (*LABELS, "unused")]
        columns = [(titles[at], np.array([number_in(row, at) for row in rows])) for at in used]
        refuse_grouping([Row(line, [cells[at] for at in used]) for line, cells in rows], delimiter)
        notes += [f"the {skipped} lines above the header are not used"] * (skipped > 1)
        with np.errstate(all="ignore"):  # what overflows is refused as not finite
            found = _by_label(titles, rows, _frequencies(columns), _traces(columns, notes))
        responses = [
            _assembled(f"response {count} of {path.name}", entries)
            for count, entries in enumerate(found, 1)
        ]
    if notes:
        notify(printable(f"Read {path.name}: {'; '.join(notes)}."))
    return responses


def holds_responses(path: Path) -> bool:
    """Whether a file of measured data has responses, as opposed to a log or a model."""
    if path.suffix.lower() in (".mat", ".npz"):
        return any(_complex_arrays(read_workspace(path)))
    text = _from_ltspice(read_text(path))[0]
    with located(str(path)):
        titles = read_columns(text, "time, u, y").titles
    # A drive's log may have a speed in rpm or Hz, but no phase.
    has_phase = any(re.search(r"(?i)phase|\bim|imag|deg|rad\b|°", title) for title in titles)
    is_timed = any(re.search(r"(?i)time|^t\b", title) for title in titles)
    return has_phase and not is_timed and any(map(is_frequency, titles))


def _from_ltspice(text: str) -> tuple[str, list[str]]:
    """LTspice writes a value as (1.2dB,-30°) or as 0.5,-0.5, and a heading above each step."""
    header, *lines = text.split("\n")
    if not header.startswith("Freq.\t"):
        return text, []
    parts = ("dB", "deg") if "dB," in text else ("real", "imag")
    names = header.strip().split("\t")[1:]
    rows, step = [], 0
    for line in lines:
        step += (is_heading := line.startswith("Step Information"))
        cells = re.sub(r"dB|[^-+.,\de\t]", "", line).replace(",", "\t")
        rows.append("" if is_heading or not cells else f"{step}\t{cells}")
    titles = "\t".join(f"{count} {part}" for count in range(len(names)) for part in parts)
    note = f"the source of {', '.join(names)} is taken to have an amplitude of 1"
    return "\n".join([f"model\tHz\t{titles}", *rows]), [note]


def _frequencies(columns: list[_Column]) -> Matrix:
    """Several columns of them must agree."""
    found = [
        title.factor * (10**values if title.kind == "log frequency" else values)
        for title, values in columns
        if title.kind.endswith("frequency")
    ]
    if not found or not all(np.allclose(each, found[0], rtol=1e-3, atol=0) for each in found):
        raise InputError(_PAIRS_ADVICE)
    return found[0]


def _traces(columns: list[_Column], notes: list[str]) -> list[ComplexMatrix]:
    """Each response, over the reference channel if there is one."""
    groups: dict[str, list[_Column]] = defaultdict(list)
    for title, values in columns:
        if not title.kind.endswith("frequency"):
            groups[title.name].append((title, values))
    # A unit such as m/N may stand on the magnitude alone.
    for name in [name for name in groups if "/" in name]:
        bare = " ".join(word for word in name.split() if "/" not in word)
        if [title.kind for title, _ in groups.get(bare, [])] == ["angle"]:
            groups[name] += groups.pop(bare)
    lone = [n for n, group in groups.items() if [t.kind for t, _ in group] in _NO_PHASE]
    # A scope's first channel has no phase, since the others' is measured against it.
    references = [
        name
        for name in groups
        if _REFERENCES & {*name.split()} or (name in lone and re.search(r"\d", name))
    ]
    for name in set(lone) - set(references):
        if len(groups) == 2 and name and len(groups.get("", ())) > 1:
            groups[""] += groups.pop(name)  # a second form of the one response
    if len(references) > 1 or len(references) == len(groups):
        raise InputError(_PAIRS_ADVICE)
    reference, level = np.ones(1, complex), ""
    for name in references:
        group = groups.pop(name)
        with_phase = group + [(Title("", "angle"), np.zeros(1))] * (len(group) == 1)
        (reference, level), *_ = _forms(with_phase)
        notes.append(f"{excerpt(group[0][0].text)} is the reference, which divides the others")
    found: list[ComplexMatrix] = []
    for name, group in groups.items():
        forms = _forms(group)
        for response, own in forms:
            if own != level:
                raise InputError(
                    f"the magnitude is in {own or 'other units than the reference'}: that is the "
                    "level of a signal, and a response is a ratio. Export the gain (dB), or add "
                    "the input's level as a column 'Reference'."
                )
            found.append(response / reference)
        if re.search(r"[^\d ]", name):
            notes.append(f"{excerpt(name)} is taken as the name of a trace")
    return found


def _forms(group: list[_Column]) -> list[tuple[ComplexMatrix, str]]:
    """The responses under one name, each with its level's unit. No second form of one stays."""

    def those(*kinds: str) -> list[_Column]:
        return [(title, values) for title, values in group if title.kind in kinds]

    real, imag, sizes, angles = (
        those("real"),
        those("imag"),
        those("magnitude", "db"),
        those("angle"),
    )
    sizes = [each for each in sizes if not each[0].level] or sizes  # beside the stimulus's level
    if len(real) != len(imag) or (len(angles) > 1 and len(sizes) not in (1, len(angles))):
        raise InputError(_PAIRS_ADVICE)
    if bool(sizes) != bool(angles) and not real:
        raise InputError(_PAIRS_ADVICE)
    found = [("real", x + 1j * y, "") for (_, x), (_, y) in zip(real, imag, strict=True)]
    for index in range(max(len(sizes), len(angles)) * bool(sizes and angles)):
        (title, size), (unit, angle) = sizes[index % len(sizes)], angles[index % len(angles)]
        if title.kind == "magnitude" and size.min() < 0:
            raise InputError(f"{excerpt(title.text)} is negative. If it is in dB, say so.")
        if unit.factor < 0 and np.median(angle) < 0:
            raise InputError(f"{excerpt(unit.text)} is negative. If it is the phase, say so.")
        size = (10 ** (size / 20) if title.kind == "db" else size) ** title.factor
        form = f"{title.kind} {unit.factor}"
        found.append((form, size * np.exp(1j * unit.factor * angle), title.level))
    kept = [
        (values, level)
        for index, (form, values, level) in enumerate(found)
        if not any(f != form and np.allclose(v, values, 0.02, 0) for f, v, _ in found[:index])
    ]
    if len(sizes) != len(angles) and len(kept) > 1:
        raise InputError("two forms of one trace disagree. Keep the right one, or name each.")
    return kept


def _by_label(
    titles: list[Title], rows: list[Row], frequencies: Matrix, traces: list[ComplexMatrix]
) -> list[_Entries]:
    kinds = [title.kind for title in titles]
    if any(kinds.count(name) > 1 for name in LABELS):
        raise InputError("the header has two columns for the model, output or input. Keep one.")
    found: dict[tuple[str, int], _Entries] = defaultdict(dict)
    for row, frequency, *values in zip(rows, frequencies.tolist(), *traces, strict=True):
        model, output, input = (row.cells[kinds.index(n)] if n in kinds else "" for n in LABELS)
        for trace, value in enumerate(values):
            if (key := (frequency, output, input)) in found[model, trace]:
                raise InputError(
                    f"line {row.line} repeats a frequency. Tell such rows apart by a column "
                    "'model', 'output' or 'input'."
                )
            found[model, trace][key] = value
    return list(found.values())


def _complex_arrays(workspace: dict[str, Value]) -> Iterator[tuple[str, Value]]:
    """Those that have frequencies beside them, with their paths."""
    for place, value in find(
        workspace, lambda v: isinstance(v, np.ndarray) and v.dtype.kind == "c"
    ):
        if _frequency_names(workspace, place):
            yield place, value


def _frequency_names(workspace: dict[str, Value], place: str) -> list[str]:
    owner, dot, _ = place.rpartition(".")
    beside = look_up(workspace, owner) if owner else workspace
    names = beside if isinstance(beside, dict) else {}
    return [owner + dot + name for name in names if name.lower() in _SAVED_FREQUENCIES]


def _saved_responses(path: Path) -> list[FrequencyResponse]:
    workspace, found = read_workspace(path), []
    for place, value in _complex_arrays(workspace):
        name = _frequency_names(workspace, place)[0]
        factor = _SAVED_FREQUENCIES[name.rpartition(".")[2].lower()]
        frequencies, values = np.ravel(np.array(look_up(workspace, name))), np.array(value)
        if len(frequencies) not in values.shape or frequencies.dtype.kind not in "fiu":
            continue
        # MATLAB has the frequency last in a response of three axes.
        axis = max(at for at, size in enumerate(values.shape) if size == len(frequencies))
        values = np.moveaxis(values, axis, 0)
        traces = (
            [values] if values.ndim == 3 else values.reshape(len(values), -1).T[..., None, None]
        )
        found += [FrequencyResponse(f"{place} of {path.name}", factor * frequencies, each)
                  for each in traces]  # fmt: skip
        unit = "rad/s" if factor == 1 else "Hz. If it is in rad/s, name it w"
        notify(printable(f"Read {place} from {path}, with {name} in {unit}."))
    if not found:
        raise InputError(f"{path} has no complex array beside freq (Hz) or w (rad/s). Save both.")
    return found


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
