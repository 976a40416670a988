"""Logs of an input and an output over time, from a CSV file or from columns in memory."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from certune.errors import InputError, suggest
from certune.io.readers.columns import is_index, read_columns, to_float
from certune.io.readers.csv_layout import Row
from certune.io.readers.csv_matrix import refuse_grouping
from certune.io.readers.text import excerpt, read_text
from certune.io.wording import printable
from certune.model.inputs import choice, located, number, table
from certune.model.plant.responses import Log
from certune.notices import notify
from certune.numerics.arrays import Matrix

Cells = Mapping[str, Sequence[str]]  # by title

_UNITS = {
    "s": (1.0, "sec secs second seconds"),
    "ms": (1e-3, "msec millis millisecond milliseconds"),
    "us": (1e-6, "µs μs usec micros microseconds"),
    "ns": (1e-9, "nanoseconds"),
    "min": (60.0, "mins minute minutes"),
    "h": (3600.0, "hr hrs hour hours"),
    "day": (86400.0, "d days"),
}
_UNIT_NAMES = {name: unit for unit, (_, names) in _UNITS.items() for name in (unit, *names.split())}
_TIME_WORDS = {"time", "t", "timestamp", "datetime", "date", "elapsed", "zeit"}
# Names of the input and of the output that go together. CV is the control variable beside a PV,
# and the controlled one beside an MV.
_PAIRS = (
    ({"op", "co", "mv", "cv", "out", "output", "u"}, {"pv"}),
    ({"mv"}, {"cv"}),
    ({"u", "input", "in"}, {"y", "output", "out"}),
)
_SETPOINTS = {"sp", "setpoint", "sv", "r", "ref", "reference"}
_STAMP = re.compile(
    r"(?:(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})[ T_,]*)?"
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)?",
    re.IGNORECASE,
)


def load_log(path: Path, columns: object, before: object) -> Log:
    text = read_text(path)
    with located(str(path)):
        delimiter, titles, rows, _ = read_columns(text, "time, u, y")
        if len(set(titles)) < len(titles):
            raise InputError("two columns have one name. Rename one.")
        for row in (row for row in rows if len(row.cells) > len(titles)):
            raise InputError(f"line {row.line} has {len(row.cells)} cells, not {len(titles)}.")
        numbers = [[c for c in row.cells if not np.isnan(to_float(c))] for row in rows]
        refuse_grouping([Row(r.line, c) for r, c in zip(rows, numbers, strict=True)], delimiter)
        padded = (row.cells + [""] * (len(titles) - len(row.cells)) for row in rows)
        cells = dict(zip(titles, zip(*padded, strict=True), strict=True))
        return read_log(cells, path.name, columns, before)


def read_log(cells: Cells, label: str, columns: object, before: object) -> Log:
    """`columns` names those that the titles do not make plain. A notice says what was taken."""
    asked = table(columns or {}, "columns", ("time", "u", "y", "setpoint", "unit"))
    unit = asked.pop("unit", None)
    named = {role: _title(str(name), role, cells) for role, name in asked.items()}
    clocks = [named["time"]] if "time" in named else _clocks(cells, named)
    time, how = _seconds(clocks, cells, unit)
    signals = {
        title: np.array([to_float(cell) for cell in column])
        for title, column in cells.items()
        if title not in clocks and (title in named.values() or not is_index(title))
    }
    signals = {title: x for title, x in signals.items() if np.isfinite(x).mean() > 0.5}
    for title in {name for role, name in named.items() if role != "time"} - signals.keys():
        raise InputError(f"the column {excerpt(title)} does not hold a signal. Name another.")
    roles = _roles(signals, named)
    kept = np.isfinite([time, *(signals[title] for title in roles.values())]).all(axis=0)
    order = np.flatnonzero(kept)[:: -1 if time[kept][-1:] < time[kept][:1] else 1]
    if (back := np.diff(time[order]) < 0).any():
        raise InputError(
            f"the time runs backwards after row {order[back.argmax()] + 1} of the data. Give each "
            "experiment as a log of its own."
        )
    if not kept.any():
        raise InputError("no row has a time, an input and an output. Check the columns.")
    taken = ", ".join(f"{role} = {title}" for role, title in roles.items())
    dropped = f" {np.sum(~kept)} rows that lack a number are left out." * (not kept.all())
    notify(printable(f"Read {label}: time = {' '.join(clocks)} ({how}), {taken}.{dropped}"))
    u, y, *setpoint = (signals[title][order] for title in roles.values())
    rest = None if before is None else number(before, "before")
    seconds = time[order] - time[order[0]]
    return Log(label, seconds, u, y, rest, next(iter(setpoint), None), (roles["u"], roles["y"]))


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title).lower())


def _bare(title: str) -> str:
    return re.sub(r"\s*[(\[].*", "", title).strip().lower()


def _title(name: str, role: str, cells: Cells) -> str:
    found = [name] if name in cells else [each for each in cells if _bare(each) == _bare(name)]
    if len(found) != 1:
        raise InputError(
            f"columns.{role}: no one column is {excerpt(name)}. {suggest(name, cells)}"
        )
    return found[0]


def _clocks(cells: Cells, named: Mapping[str, str]) -> list[str]:
    """The column of the time, or those of the date and of the time of day."""
    free = [title for title in cells if title not in named.values()]
    stamps = [t for t in free if re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", cells[t][0])]
    if len(stamps) == 2 and sum(":" in cells[title][0] for title in stamps) == 1:
        return sorted(stamps, key=lambda title: ":" in cells[title][0])
    rising = [t for t in free if (np.diff([to_float(c) for c in cells[t][:50]]) >= 0).all()]
    found = [
        title
        for title in rising
        if _bare(title) in {*_TIME_WORDS, *_UNIT_NAMES} - {"h", "d"}
        or (_TIME_WORDS - {"t"} | {"elapsed"}) & {*_words(title)}
        or (_words(title)[:1] == ["t"] and _words(title)[-1] in _UNIT_NAMES)
    ]
    if len(found := found or stamps) != 1:
        raise InputError(
            f"which column is the time? There are {', '.join(map(excerpt, cells))}. Say so, as in "
            'columns = { time = "…" } (or --columns time=…).'
        )
    return found


def _seconds(clocks: Sequence[str], cells: Cells, unit: object) -> tuple[Matrix, str]:
    """The times, and how they were read."""
    texts = [" ".join(parts) for parts in zip(*(cells[title] for title in clocks), strict=True)]
    values = np.array([to_float(text) for text in texts])
    if np.isfinite(values).mean() < 0.5:
        return _stamps(texts)
    if unit is None:
        words = _words(clocks[0])
        bracketed = _words("".join(re.findall(r"[(\[].*", clocks[0])))
        for word in {*bracketed} - _UNIT_NAMES.keys():
            raise InputError(
                f"the time's unit '{word}' is unknown. Give columns.unit, such as 'ms'."
            )
        unit = next((word for word in words[::-1] if word in _UNIT_NAMES), None)
    if unit is None:
        start = np.nanmin(values)
        if start > 1e11 or (2e4 < start < 8e4 and np.nanmedian(np.diff(values)) < 1e-3):
            raise InputError(
                f"the time starts at {start:.12g}, so it may not be in seconds. Give columns.unit: "
                f"{', '.join(_UNITS)}."
            )
        return values, "taken as seconds"
    name = _UNIT_NAMES[choice(unit, "columns.unit", list(_UNIT_NAMES))]
    return (values - np.nanmin(values)) * _UNITS[name][0], f"in {name}"


def _stamps(texts: Sequence[str]) -> tuple[Matrix, str]:
    """Of the orders of day and month that fit, the one in which the log is shortest."""
    with suppress(ValueError):
        moments = [datetime.fromisoformat(text) for text in texts]
        times = [each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in moments]
        return np.array(times), "dates"
    matches = [_STAMP.fullmatch(text) for text in texts]
    if not any(matches) or sum(each is None for each in matches) > len(texts) / 10:
        raise InputError(f"the time {excerpt(texts[matches.index(None)])} is not understood.")
    found = [each for each in matches if each]
    if not any(each[1] or each[6] for each in found):
        raise InputError(f"the time {excerpt(texts[0])} may be h:min or min:s. Write h:min:s.")
    of_day = np.array([_time_of_day(each) for each in found])
    readings = []
    if not all(each[1] for each in found):
        readings.append((np.unwrap(of_day, period=86400), "times of day"))
    orders = {"year first": (1, 2, 3), "day first": (3, 2, 1), "month first": (3, 1, 2)}
    for words, (year, month, day) in () if readings else orders.items():
        with suppress(ValueError):
            if words != "year first" or len(found[0][1]) == 4:
                dates = (datetime(int(e[year]) or 2000, int(e[month]), int(e[day])) for e in found)
                days = np.array([each.toordinal() for each in dates])
                readings.append((86400.0 * (days - days[0]) + of_day, f"dates, {words}"))
    if not readings:
        raise InputError(f"the date {excerpt(texts[0])} is not understood. Write it year first.")
    seconds, how = min(readings, key=lambda each: float(np.ptp(each[0])))
    times_ = np.full(len(texts), np.nan)
    times_[[each is not None for each in matches]] = seconds
    return times_, how


def _time_of_day(match: re.Match[str]) -> float:
    hour, half = int(match[4]), (match[7] or "").upper()
    hour = hour % 12 + 12 * (half == "PM") if half else hour
    return 3600 * hour + 60 * int(match[5]) + to_float(match[6] or "0")


def _roles(signals: Mapping[str, Matrix], named: Mapping[str, str]) -> dict[str, str]:
    """The titles of u, y and any setpoint, in that order."""
    free = [title for title in signals if title not in named.values()]

    def called(names: set[str]) -> list[str]:
        return [title for title in free if names & {*_words(_bare(title))[-1:]}]

    roles = dict(named)
    if len(setpoints := called(_SETPOINTS)) == 1 and "setpoint" not in roles:
        roles["setpoint"] = free.pop(free.index(setpoints[0]))
    for pair in _PAIRS:
        found = {r: called(names) for r, names in zip("uy", pair, strict=True) if r not in roles}
        if all(len(titles) == 1 for titles in found.values()):
            roles |= {role: titles[0] for role, titles in found.items()}
    missing = [role for role in "uy" if role not in roles]
    changes = {title: np.mean(np.diff(signals[title]) != 0) for title in free}
    free.sort(key=changes.__getitem__)
    # Of two, the input is the one that is held between a few moves.
    is_plain = len(missing) < 2 or (len(free) == 2 and 10 * changes[free[0]] < changes[free[1]])
    if missing and not (len(free) == len(missing) and is_plain):
        raise InputError(
            f"which columns are the input and the output? There are "
            f"{', '.join(map(excerpt, signals))}. Say so, as in "
            'columns = { u = "…", y = "…" } (or --columns u=…,y=…).'
        )
    roles |= dict(zip(missing, free, strict=False))
    if roles["u"] == roles["y"]:
        raise InputError("columns: u and y are the same column. Name two.")
    return {role: roles[role] for role in ("u", "y", "setpoint") if role in roles}
