"""Turn a TOML or JSON parser's complaint into the line at fault and the way to fix it."""

import json
import re
import tomllib

from certune.io.readers.text import excerpt

_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\]|\\.)*"|'[^']*'|(?<=#).*""")
_TOML_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")
_CONTEXT = 200  # characters searched on each side of the fault; a JSON file may be one long line

# Each slip is a pattern in the line, with its strings emptied. The first that matches is named.
_COMMON_SLIPS = [
    (r"^\s*```", "Remove the lines with ```, which belong to Markdown."),
    (r"(?<![\w.])\.\d", "Write a digit before the point: 0.5, not .5."),
    (r"(?<![\w.])\d+\.(?![\d.])", "Write a digit after the point: 1.0, not 1."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"[=:]\s*[-+]?\d+,\d", "Write a decimal point, not a comma: 0.5, not 0,5."),
    (
        r"\[[^\]]*(;|[\w.]\s+[-+]?[\w.])",
        'Put a MATLAB-style matrix in quotes, as "[1 2; 3 4]", or write [[1, 2], [3, 4]].',
    ),
    (r"\]\s*\[", "Put a comma between the rows."),
    (r";\s*$", "Remove the semicolon at the end."),
]
_UNQUOTED = (
    r"[=:\[,]\s*[-+(]*(?!(true|false|null|inf|nan)\b)[^\W\d]|[\d)]\s*[-+*/^]\s*[\w(]",
    'Put words and expressions in quotes, as in "pid" or "-k/m".',
)
_TOML_SLIPS = [
    (r"^\s*\{", "If this is JSON, give the file the suffix .json."),
    (r"^\s*(%|//|;)|\s(%|//)", "Start a comment with #."),
    (r"^\s*[\w.]+\s*:", "Write key = value."),
    (r"^\s*\w*[^\W\x00-\x7f]\w*\s*=", 'Put a key with non-ASCII letters in quotes: "ω" = ….'),
    (r"=\s*(#|$)", "Give the key a value, on the same line."),
    *_COMMON_SLIPS,
    _UNQUOTED,
]
_JSON_SLIPS = [
    (r"//|/\*|#", "Remove the comment: JSON has none."),
    (r"^\s*(\[\w+\]\s*$|\w+\s*=)", "If this is TOML, give the file the suffix .toml."),
    (r",\s*[\]}]|^\s*[\]}]", "Remove any comma after the last item, and match the brackets."),
    (r"''|(^|[{,])\s*[^\W\d]\w*\s*:", "Put keys and text in double quotes."),
    (r"\bNone\b", "Write null, not None."),
    *_COMMON_SLIPS,
    _UNQUOTED,
]
_ADVICE_BY_CAUSE = [
    (r"overwrite|twice|Duplicate|redefine", "This key or table is already defined. Keep one."),
    (r"Unescaped|escape|hex value", "Write / or \\\\ for a backslash, as in a file name."),
    (r"Illegal character|control character|Unterminated", "Close the quotes on this line."),
]


def explain_syntax_error(text: str, error: json.JSONDecodeError | tomllib.TOMLDecodeError) -> str:
    """A message that quotes the line of `text` at which parsing failed, with the likely fix."""
    if isinstance(error, json.JSONDecodeError):
        language, slips = "JSON", _JSON_SLIPS
        cause, number, column = error.msg.removesuffix(" at"), error.lineno, error.colno
    else:
        language, slips = "TOML", _TOML_SLIPS
        cause, number, column = _locate(text, error)
    line = text.split("\n", number)[number - 1]
    nearby = line[max(column - _CONTEXT, 0) : column + _CONTEXT]
    code = _STRING_OR_COMMENT.sub(lambda match: 2 * match[0][:1].strip("# "), nearby)
    advice = (
        _first_match(_ADVICE_BY_CAUSE, cause)
        or _first_match(slips, code)
        or "Check the commas, quotes and brackets up to here, and that the file is complete."
    )
    shown = excerpt(line[max(column - 40, 0) :].strip())
    return f"line {number} is not valid {language} ({cause}): {shown}. {advice}"


def _locate(text: str, error: tomllib.TOMLDecodeError) -> tuple[str, int, int]:
    """The cause, line and column, which tomllib gives only as text before Python 3.14."""
    cause = _TOML_POSITION.sub("", str(error))
    position = _TOML_POSITION.search(str(error))
    if position and position[1]:
        return cause, int(position[1]), int(position[2])
    lines = text.rstrip().split("\n")
    return cause, len(lines), len(lines[-1])


def _first_match(advice_by_pattern: list[tuple[str, str]], text: str) -> str | None:
    return next((advice for pattern, advice in advice_by_pattern if re.search(pattern, text)), None)
