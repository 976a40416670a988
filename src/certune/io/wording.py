"""Words that plots, reports and exported files share."""

import re

from certune.algebra.polynomial import Rational, product


def printable(text: str) -> str:
    """Control and invisible characters, which could break a file or mislead, are spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def formula(value: Rational) -> str:
    """To six digits."""
    text = str(value.numerator).replace("-1*", "-")
    if value.denominator:
        sides = text, str(product(value.denominator))
        text = "/".join(f"({side})" if " " in side or "*" in side else side for side in sides)
    return re.sub("(?<!e)-", "−", text).replace("*", "·")
