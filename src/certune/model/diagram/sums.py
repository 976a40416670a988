"""Read weighted sums of signals, such as "r - k*y"."""

import re
from collections.abc import Mapping, Sequence

from certune.algebra.expression import INDEXED, names_in, parse
from certune.algebra.polynomial import ONE, ZERO, Polynomial, Rational
from certune.equations.interconnection import Sum
from certune.errors import InputError, suggest
from certune.model.diagram.diagram import entries_named
from certune.model.inputs import located, shown


def scalar_texts(text: object, signals: Sequence[str]) -> list[str]:
    """One text for each entry, where a name such as y stands for y[0], y[1] and so on."""
    if not isinstance(text, str):
        raise InputError(f"{shown(text)} is not a signal. Give a name, or a sum, in quotes.")
    if text in signals:
        return [text]
    vectors = {
        n: found
        for n in names_in(text)
        if (found := entries_named(n, signals)) and n not in signals
    }
    sizes = {len(entries) for entries in vectors.values()}
    if len(sizes) > 1:
        listing = ", ".join(f"{name} has {len(entries)}" for name, entries in vectors.items())
        raise InputError(f"{shown(text)} adds signals of different sizes: {listing}.")

    def entry(index: int) -> str:
        return re.sub(
            INDEXED, lambda name: vectors[name[0]][index] if name[0] in vectors else name[0], text
        )

    return [entry(index) for index in range(max(sizes, default=1))]


def read_sum(text: str, signals: Sequence[str], symbols: Mapping[str, Rational]) -> Sum:
    if text in signals:
        return {text: ONE}
    with located(shown(text)):
        for name in names_in(text):
            if name not in signals and name not in symbols and name not in ("pi", "π"):
                advice = (
                    "A transfer function needs a block of its own."
                    if name in "sz"
                    else suggest(name, signals)
                )
                raise InputError(
                    f"no block, sum or external input defines the signal {name}. {advice}"
                )
        value = parse(text, {name: Rational.term(1, name) for name in signals} | dict(symbols))
        found: dict[str, Rational] = {}
        for monomial, weight in value.numerator.terms:
            own = [name for name in monomial if name in signals]
            if len(own) != 1 or any(factor.names & {*signals} for factor in value.denominator):
                raise InputError("it is not linear. Give each term exactly one signal as a factor.")
            rest = Polynomial.term(weight, *(name for name in monomial if name != own[0]))
            found[own[0]] = found.get(own[0], ZERO) + Rational(rest, value.denominator)
    return found
