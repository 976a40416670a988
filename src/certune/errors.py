"""The one exception that bad input raises."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A problem, option or file that cannot be used.

    It is a `ValueError`, and its message names the cause and the fix.

    Examples
    --------
    >>> import certune
    >>> try:
    ...     certune.PID("pdi")
    ... except certune.InputError as error:
    ...     print(error)
    controller.terms is 'pdi'. Did you mean 'pi'?
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or lists them all."""
    spellings = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), spellings, n=1)
    if nearest:
        return f"Did you mean {spellings[nearest[0]]!r}?"
    return f"Use one of: {', '.join(spellings.values())}." if spellings else "Remove it."
