"""The parameters and tunable numbers that a model is written in."""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from certune import limits
from certune.algebra.polynomial import Rational
from certune.equations.sets import Range, UncertainSet
from certune.errors import InputError
from certune.model.formula import Symbol
from certune.model.inputs import shown
from certune.model.uncertainty.parameter import Parameter, Tunable


def distinct(given: Iterable[Symbol]) -> tuple[tuple[Parameter, ...], tuple[Tunable, ...]]:
    """Each parameter and each tunable number once, in the order of their first appearance."""
    by_name: dict[str, Parameter | Tunable] = {}
    for each in given:
        if not isinstance(each, Parameter | Tunable):
            raise InputError(f"parameters holds {shown(each)}. Give certune.Parameter objects.")
        first = by_name.setdefault(each.name, each)
        if _identity(first) != _identity(each):
            raise InputError(f"Two different parameters are named {each.name}. Rename one.")
    parameters = tuple(each for each in by_name.values() if isinstance(each, Parameter))
    tunables = tuple(each for each in by_name.values() if isinstance(each, Tunable))
    advice = "A box has 2^n corners: fix the parameters that matter least, or list vertices."
    limits.within_limit(len(ranges(parameters)), limits.PARAMETERS, "uncertain parameters", advice)
    limits.within_limit(len(tunables), limits.TUNABLES, "tunable numbers", "Use tunable blocks.")
    return parameters, tunables


def _identity(each: Parameter | Tunable) -> tuple[object, ...]:
    own = (each.measured, each.rate) if isinstance(each, Parameter) else (each.schedule,)
    return each.lower, each.upper, *own


def symbols_of(given: Iterable[Parameter | Tunable]) -> dict[str, Rational]:
    """What each name means in an expression. A parameter whose range is one point is a number."""
    return {
        each.name: Rational.term(each.lower)
        if isinstance(each, Parameter) and each.lower == each.upper
        else Rational.term(1, each.name)
        for each in given
    }


def ranges(parameters: Iterable[Parameter]) -> tuple[Range, ...]:
    return tuple(
        Range(each.name, Fraction(each.lower), Fraction(each.upper), Fraction(each.nominal))
        for each in parameters
        if each.lower < each.upper
    )


def set_of(parameters: Sequence[Parameter], models: int = 1, hull: bool = True) -> UncertainSet:
    measured = frozenset(each.name for each in parameters if each.measured)
    rates = tuple((each.name, each.rate) for each in parameters if each.rate)
    return UncertainSet(ranges(parameters), models, hull, measured=measured, rates=rates)
