"""Text that a terminal or a log file can take, whatever its encoding."""

import codecs
import sys
import unicodedata

SPELL_OUT = "certune.spell_out"  # an error handler for encoders

_SIGNS = str.maketrans({
    "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "−": "-", "→": "->", "∞": "inf", "‖": "||",
})  # fmt: skip
_RARELY_MISSING = {"×": "x", "·": "*", "±": "+-", "°": " deg", "–": "-", "…": "..."}


def plain_text(text: str) -> str:
    """With mathematical signs in ASCII, and whatever else standard output lacks spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.translate(_SIGNS).encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if (sign := _RARELY_MISSING.get(character, character.translate(_SIGNS))).isascii():
        return sign
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", letter]:
            return letter.lower() if case == "SMALL" else letter.title()
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore")
    return (unaccented or character.encode("ascii", "backslashreplace")).decode()


codecs.register_error(SPELL_OUT, _spell_out)
