"""Numbers as they are printed."""

from decimal import ROUND_HALF_EVEN, Context


def figure(value: float | None, rounding: str = ROUND_HALF_EVEN, digits: int = 6) -> str:
    """Bounds are rounded away from the truth, so that what is printed holds too."""
    if value is None:
        return "none"
    return f"{float(Context(digits, rounding).create_decimal(repr(float(value)))):.6g}"


def exact(value: float) -> str:
    """The shortest decimal that reads back as the same double. Gains are printed so."""
    short = f"{value + 0:.6g}"
    return short if float(short) == value else repr(float(value))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
