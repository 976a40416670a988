"""Match two lists of signals by their names, so that neither's order matters."""

import re
import unicodedata
from collections.abc import Sequence

from certune.errors import InputError

_NUMBERED = re.compile(r"[uywz]\[\d+\]")  # what a signal is called when it was given no name


def positions_by_name(given: Sequence[str], wanted: Sequence[str], key: str) -> list[int]:
    """The place in `given` of each signal in `wanted`, or its own place where names do not tell."""
    if order := permutation(given, wanted):
        return order
    ours = [spelling(name) for name in wanted]
    for place, name in enumerate(map(spelling, given)):
        is_misplaced = len(given) == len(wanted) and name in ours and ours[place] != name
        if is_misplaced and not _NUMBERED.fullmatch(name):
            raise InputError(
                f"{key} are {list(given)}, which only partly match {list(wanted)}, and in another "
                "order. Give them the same names."
            )
    return list(range(len(given)))


def permutation(given: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """The place in `given` of each signal in `wanted`, if both hold the same names."""
    theirs, ours = ([spelling(name) for name in names] for names in (given, wanted))
    if sorted(theirs) != sorted(set(ours)) or len(theirs) != len(ours):
        return None
    return None if all(map(_NUMBERED.fullmatch, ours)) else [theirs.index(name) for name in ours]


def spelling(name: str) -> str:
    """One form for names that look the same. python-control allows no dot, so we give it a ·."""
    return unicodedata.normalize("NFKC", name).strip().replace(".", "·")
