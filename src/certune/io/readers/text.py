"""Read a file's bytes within the size limit, and its text in whatever encoding it was saved."""

import codecs
import locale
import stat
from contextlib import suppress
from pathlib import Path

from certune import limits
from certune.errors import InputError
from certune.io.input_files import noted
from certune.notices import notify

# What word processors, spreadsheets and PDF readers put in place of plain characters.
DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
SPACES = "\u00a0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u202f\u3000"
INVISIBLES = "\u200b\u200e\u200f\u2060\ufeff"
PLAIN_CHARACTERS = str.maketrans(DASHES + SPACES, "-" * len(DASHES) + " " * len(SPACES), INVISIBLES)

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_WIDE_ENCODINGS = {
    "utf-32-le": codecs.BOM_UTF32_LE,
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
}
_ESCAPES_TO_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}


def read_bytes(path: Path) -> bytes:
    """The contents of a regular file that is within the size limit."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= limits.FILE_BYTES:
            return noted(path, path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check its name and folder.") from None
    except PermissionError:
        raise InputError(f"{path}: permission denied. Make the file readable.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check its name and folder.") from None
    limits.within_limit(
        status.st_size, limits.FILE_BYTES, f"bytes in {path}", "Use a smaller file."
    )
    kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or device"
    raise InputError(f"{path}: this is {kind}. Give the name of a saved file.")


def read_text(path: Path) -> str:
    """The text of a file, with no byte-order mark and with every line ending in a line feed.

    UTF-8, UTF-16 and UTF-32 are recognized with or without a mark. Bytes that are not UTF-8 are
    read in this machine's code page, or else as Windows-1252, with a notice: a wrong guess garbles
    letters, though never digits.

    Raises
    ------
    InputError
        If the file cannot be read, is too large or does not hold text.
    """
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            f"{path}: this is a workbook, document or archive, not text. "
            "Save it as plain text (a sheet as CSV)."
        )
    try:
        text = _decode(data, path)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: binary or damaged text at byte {error.start}. Save it as UTF-8 text."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: this is binary data, not text. Save it as UTF-8 text.")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def excerpt(text: str) -> str:
    """The start of `text`, quoted and safe to print in a message."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def _decode(data: bytes, path: Path) -> str:
    if encoding := _wide_encoding(data):
        return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        text, code_page = _decode_legacy(data)
        if "\0" not in text:
            line = data.count(b"\n", 0, error.start)
            sample = excerpt(text.split("\n", line + 1)[line].strip())
            notify(
                f"{path} is not UTF-8, so its encoding is unsure. Read as {code_page}, line "
                f"{line + 1} is {sample}. If that is wrong, save the file as UTF-8."
            )
        return text


def _decode_legacy(data: bytes) -> tuple[str, str]:
    """The text, and the code page that was guessed."""
    if (local := codecs.lookup(locale.getencoding()).name) not in ("cp1252", "iso8859-1"):
        with suppress(UnicodeDecodeError):
            return data.decode(local), local
    # Byte by byte, so that a UTF-8 file with one line from an older editor keeps its signs.
    return data.decode(errors="surrogateescape").translate(_ESCAPES_TO_WINDOWS_1252), "Windows-1252"


def _wide_encoding(data: bytes) -> str | None:
    """The form of UTF-16 or UTF-32 that is marked, or else the one that shows the most ASCII."""
    for encoding, mark in _WIDE_ENCODINGS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:4096]
    if b"\0" not in sample:
        return None

    def ascii_share(encoding: str) -> float:
        text = sample.decode(encoding, "replace")
        return sum("\0" < character < "\x7f" for character in text) / len(text)

    best = max(_WIDE_ENCODINGS, key=ascii_share)
    return best if ascii_share(best) > 0.25 else None
