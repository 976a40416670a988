"""Numbers as they are printed."""

from decimal import ROUND_HALF_EVEN, Context


def figure(value: float | None, rounding: str = ROUND_HALF_EVEN, digits: int = 6) -> str:
    """Bounds are rounded away from the truth, so that what is printed holds too."""
    if value is None:
        return "none"
    return f"{float(Context(digits, rounding).create_decimal(repr(float(value)))):.6g}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
