"""How a check fails."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from certune.errors import InputError


class Rejection(Exception):
    """A claim that the certificate does not establish."""


def demand(condition: object, reason: str) -> None:
    """Every check is one call of this. Conditions are written so that a NaN makes them false."""
    if not condition:
        raise Rejection(reason)


@contextmanager
def checking(part: str = "") -> Iterator[None]:
    """Whatever cannot be checked is rejected, and a rejection says which part it is about."""
    try:
        with np.errstate(all="ignore"):  # an overflow or a NaN fails the check that meets it
            yield
    except (Rejection, np.linalg.LinAlgError, InputError, OverflowError) as reason:
        raise Rejection(f"{part}: {reason}" if part else str(reason)) from None
