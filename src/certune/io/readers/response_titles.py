"""What the title of a column of a frequency response means. No word of it is passed over."""

import math
import re
from typing import NamedTuple

from certune.errors import InputError, suggest
from certune.io.readers.columns import is_index
from certune.io.readers.text import excerpt

LABELS = ("model", "output", "input")
_SPEEDS = {
    "rad/s": 1.0, "krad/s": 1e3, "rad/min": 1 / 60, "rpm": math.tau / 60, "cpm": math.tau / 60,
    "millihertz": 1e-3 * math.tau, "hz": math.tau, "khz": 1e3 * math.tau, "mhz": 1e6 * math.tau,
    "ghz": 1e9 * math.tau,
}  # fmt: skip
_ANGLES = {"deg": math.pi / 180, "rad": 1.0}
_LEVELS = {
    "dbv": "db", "dbm": "db", "dbu": "db", "dbfs": "db", "dbuv": "db", "dbmv": "db",
    "v": "magnitude", "vpp": "magnitude", "vrms": "magnitude", "vpk": "magnitude",
}  # fmt: skip
_SYNONYMS = {
    "frequency": "freq f", "omega": "ω", "hz": "hertz", "db": "decibel decibels",
    "rad/s": "rad/sec rads/s radians/s radians/sec radians/second", "deg": "degree degrees degs",
    "rad": "radian radians", "real": "re", "imag": "im imaginary", "phase": "angle ph arg",
    "magnitude": "mag gain amplitude ampl amp abs modulus", "attenuation": "loss",
    "log": "lg log10", "coherence": "coh gamma2", "reference": "ref",
    "": "part of in value linear lin ratio wrapped unwrapped shift",
}  # fmt: skip
_SPELLINGS = {each: word for word, others in _SYNONYMS.items() for each in others.split()}
_QUANTITIES = ("frequency", "omega", "real", "imag", "magnitude", "attenuation", "phase")
_KNOWN = (*_QUANTITIES, *_SPEEDS, *_ANGLES, *_LEVELS, "db", "log", "lag", "coherence")
_WORD = re.compile(r"log10|gamma2|[^\W\d_]+(?:/[^\W_]+(?:\^\d)?)*|\d+|%")


class Title(NamedTuple):
    """A value times `factor` is in rad/s, rad or dB. For a magnitude it is the power to take.

    `name` has the words that say whose trace it is. `level` is a unit such as dBV, of a signal
    and not of a ratio.
    """

    text: str
    kind: str
    name: str = ""
    factor: float = 1.0
    level: str = ""


def is_frequency(text: str) -> bool:
    return any(word in ("omega", *_SPEEDS) or "frequency" in word for word in _words(text))


def read_title(text: str) -> Title:
    """`kind` is frequency, log frequency, real, imag, magnitude, db, angle, a label, or unused."""
    if is_index(text) or "coherence" in _words(text):
        return Title(text, "unused")
    if (label := text.strip().lower()) in LABELS:
        return Title(text, label)
    words = _words(text)
    known = {word for word in words if word in _KNOWN}
    name = " ".join(word for word in words if word not in known)
    if re.search(r"\|.*\|", text):
        known.add("magnitude")
    units = _words(" ".join(re.findall(r"[(\[]([^()\[\]]*)[)\]]\s*$", text)))
    strange = [w for w in units if w not in known and "/" not in w and not w.isdigit()]
    if strange and not re.search(r"(?i)\b(re|im|real|imag|abs|mag|arg|angle)[(\[]", text):
        raise _not_understood(text, f"'{strange[0]}' is no unit that is known.")
    if speeds := known & _SPEEDS.keys() or known & {"omega"}:
        _allow(text, known | {*name.split()}, {"frequency", "omega", "log", min(speeds)})
        kind = "log frequency" if "log" in known else "frequency"
        return Title(text, kind, "", _SPEEDS.get(min(speeds), 1.0))
    if angles := known & _ANGLES.keys():
        _allow(text, known, {"phase", "lag", min(angles)})
        return Title(text, "angle", name, _ANGLES[min(angles)] * (-1 if "lag" in known else 1))
    if known & {"frequency", "phase"}:
        raise _not_understood(text, "Add its unit: (rad/s) or (Hz), and (deg) or (rad).")
    for part in sorted(known & {"real", "imag"}):
        _allow(text, known, {part})
        return Title(text, part, name)
    for level in sorted(known & _LEVELS.keys()):
        _allow(text, known, {"magnitude", level})
        return Title(text, _LEVELS[level], name, level=level)
    if not known:
        raise _not_understood(text, suggest(text.lower(), [*_KNOWN, *LABELS]))
    _allow(text, known, {"magnitude", "attenuation", *(("db", "log") if "db" in known else ())})
    return Title(
        text, "db" if "db" in known else "magnitude", name, -1 if "attenuation" in known else 1
    )


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<![A-Za-z])mHz", "millihertz", text)
    found = _WORD.findall(re.sub("[°º]", " deg ", text).lower())
    # A column such as Frequency/Hz has its unit after a slash.
    split = (w.split("/", 1) if _SPELLINGS.get(h := w.split("/")[0], h) in _QUANTITIES else [w]
             for w in found)  # fmt: skip
    return [word for parts in split for each in parts if (word := _SPELLINGS.get(each, each))]


def _allow(text: str, words: set[str], allowed: set[str]) -> None:
    if others := sorted(words - allowed):
        raise _not_understood(text, f"What '{others[0]}' means here is not known. Rename it.")


def _not_understood(text: str, advice: str) -> InputError:
    return InputError(f"the column {excerpt(text)} is not understood. {advice}")
