"""Read a TOML or JSON file into plain dictionaries and lists."""

import json
import math
import re
import sys
import tomllib
from collections import Counter
from pathlib import Path

from certune import limits
from certune.errors import InputError
from certune.io.readers.syntax_advice import explain_syntax_error
from certune.io.readers.text import DASHES, INVISIBLES, PLAIN_CHARACTERS, SPACES, excerpt, read_text
from certune.model.inputs import Table

_NESTING = 2 * limits.CELL_DEPTH + 50  # leaves room for a proof's tree of cells
_TOO_DEEP = f"lists and tables nest more than {_NESTING} deep. Flatten them."
_TOO_LARGE = "is too large for double precision. Rescale the model."

# Strings and comments are matched so as to be passed over. Closing quotes are optional, which
# keeps the scan linear in the length of the text.
_PASTED = re.compile(
    rf"""
      (?P<kept> \#.* | \\.
        | "{{3}}(?:[^\\]|\\[\s\S])*?(?:"{{3,5}}|\\?\Z) | '{{3}}[\s\S]*?(?:'{{3,5}}|\Z)
        | "(?:[^"\\\n]|\\.)*+" | '[^'\n]*+' )
    | ["“”„«»] (?P<double>(?:[^"“”«»\\\n]|\\.)*+) (?P<double_end>["“”«»])?
    | ['‘’‚] (?P<single>[^'‘’\n]*+) (?P<single_end>['‘’])?
    | [{DASHES}{SPACES}{INVISIBLES}]
    """,
    re.VERBOSE,
)
# tomllib takes quadratic time and memory over a key such as a.b.c.d…
_ENDLESS_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_NESTING}}}"""
)


def read_document(path: Path) -> Table:
    """The table that a TOML or JSON file holds.

    The suffix tells the format or, failing that, the first character. Typographic quotes, dashes
    and spaces are read as the plain ones, except within strings, which are returned as written.
    Numbers are finite, except where TOML spells out ``inf`` or ``nan``.

    Raises
    ------
    InputError
        If the file cannot be read or parsed, with the line or key at fault.
    """
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Save it again.")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        document = _parse(text, is_json)
        if not isinstance(document, dict):
            raise InputError('the file holds no keys. Write an object, as in {"plant": …}.')
        _check_values(document, (), is_json)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError:  # Python's own limit on the digits of an integer
        raise InputError(f"{path}: an integer of thousands of digits {_TOO_LARGE}") from None
    return document


def _parse(text: str, is_json: bool) -> object:
    load = _load_json if is_json else _load_toml
    try:
        return load(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError):
        # Only text that fails is repaired, so a valid file is never altered or slowed down.
        if not text.isascii():
            text = _PASTED.sub(_as_typed, text)
    try:
        return load(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(explain_syntax_error(text, error)) from None


def _as_typed(match: re.Match[str]) -> str:
    if match["kept"]:
        return match[0]
    if match["double_end"]:
        return f'"{match["double"]}"'
    if match["single_end"]:
        return f"'{match['single']}'"
    return match[0].translate(PLAIN_CHARACTERS)


def _load_json(text: str) -> object:
    return json.loads(text, object_pairs_hook=_table_of_unique_keys)


def _table_of_unique_keys(pairs: list[tuple[str, object]]) -> Table:
    table = dict(pairs)
    if len(table) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {excerpt(key)} appears twice in one object. Keep one.")
    return table


def _load_toml(text: str) -> object:
    if _ENDLESS_KEY.search(text):
        raise InputError(_TOO_DEEP)
    return tomllib.loads(text, parse_float=_float_without_overflow)


def _float_without_overflow(literal: str) -> float:
    value = float(literal)
    if math.isinf(value) and "inf" not in literal:
        raise InputError(f"the number {excerpt(literal)} {_TOO_LARGE}")
    return value


def _check_values(parent: Table | list[object], keys: tuple[str | int, ...], is_json: bool) -> None:
    """Refuse the values in a list or table that would break the code that uses them."""
    if len(keys) > _NESTING:
        raise InputError(_TOO_DEEP)
    for key, value in parent.items() if isinstance(parent, dict) else enumerate(parent):
        if isinstance(value, float):
            if is_json and not math.isfinite(value):
                raise InputError(
                    f"{_dotted(*keys, key)} is NaN, infinite or too large, which JSON does not "
                    "allow. Write a finite number."
                )
        elif isinstance(value, int):
            if abs(value) > sys.float_info.max:
                raise InputError(f"the integer at {_dotted(*keys, key)} {_TOO_LARGE}")
        elif isinstance(value, str):
            _check_characters(value)
        elif isinstance(value, dict | list):
            _check_values(value, (*keys, key), is_json)
    if isinstance(parent, dict):
        for name in parent:
            _check_characters(name)


def _check_characters(text: str) -> None:
    if not text.isascii() and re.search("[\ud800-\udfff]", text):
        raise InputError(f"{excerpt(text)} holds half of a Unicode escape pair. Remove it.")


def _dotted(*keys: str | int) -> str:
    parts = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
    return excerpt("".join(parts).removeprefix("."))
