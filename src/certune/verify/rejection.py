"""How a check fails."""


class Rejection(Exception):
    """A claim that the certificate does not establish."""


def demand(condition: object, reason: str) -> None:
    """Every check is one call of this. Conditions are written so that a NaN makes them false."""
    if not condition:
        raise Rejection(reason)
