"""Weights and reference models: fixed transfer functions, one for all signals or one for each."""

from collections.abc import Mapping, Set
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np

from certune.algebra.delayed import parse_transfer
from certune.algebra.expression import names_in
from certune.algebra.factored import Factored, composed
from certune.algebra.polynomial import ONE, ZERO, Rational
from certune.errors import InputError
from certune.model.formula import Formula, refuse_inexact_coefficients
from certune.model.inputs import listed, located, number, positive, shown, table
from certune.model.plant import python_control
from certune.model.plant.transfer import coefficients

# As a file holds it: an expression, or a table of num and den, or of an expression and its dt.
Weight = str | Mapping[str, Any]


def read_weights(given: object, key: str) -> tuple[Weight, ...]:
    entries = listed(given)
    if not entries:
        raise InputError(f"{key} is empty. Give one, or one for each signal.")
    return tuple(_read_weight(entry, key) for entry in entries)


def is_number(given: object) -> bool:
    """Whether it is meant as one number, be that a good one or not."""
    if isinstance(given, str):
        return not set(names_in(given)) - {"pi", "π", "inf", "nan"}
    return not isinstance(given, Formula | dict | list | tuple) and not (
        np.ndim(given) if isinstance(given, np.ndarray) else hasattr(given, "dt")
    )


def _read_weight(weight: python_control.Foreign, key: str) -> Weight:
    if isinstance(weight, Formula):
        periods = [period for period in weight.periods if period is not True]
        weight = {"transfer": weight.text, "dt": periods[0]} if periods else weight.text
    if python_control.is_state_space(weight) and np.size(weight.D) == 1:
        refuse_inexact_coefficients(weight.A, bool(weight.dt))
        weight = weight.to_tf()
    weight = python_control.adapted(weight)
    if python_control.is_state_space(weight) or python_control.is_transfer_function(weight):
        if hasattr(weight, "A") or len(weight.num) * weight.ninputs > 1:
            raise InputError(f"{key} has several inputs or outputs. Give a list of scalar ones.")
        weight = {"num": weight.num[0][0], "den": weight.den[0][0], "dt": weight.dt}
    elif isinstance(weight, str) and not is_number(weight):
        return weight
    elif not isinstance(weight, dict):
        weight = {"num": positive(weight, key, zero=True), "den": 1}
    if "transfer" in weight:
        return table(weight, key, ("transfer", "dt"))
    given = table(weight, key, ("num", "den", "dt"), needed=("num", "den"))
    sides = {
        side: tuple(number(term, f"{key}.{side}") for term in coefficients(given[side], side))
        for side in ("num", "den")
    }
    return sides if given.get("dt") is None else {**sides, "dt": given["dt"]}


def transfers(
    given: object,
    key: str,
    size: int,
    dt: float | bool,
    names: Mapping[str, Rational],
    allowed: Set[str] = frozenset(),
) -> tuple[Factored, ...]:
    """One transfer function for each of `size` signals, which may hold the `allowed` names."""
    weights = read_weights(given, key)
    if len(weights) not in (1, size):
        raise InputError(
            f"{key} has {len(weights)} entries. Give one, or one for each of {size} signals. A "
            'transfer function is written as "1/(s + 1)", or as { num = [...], den = [...] }.'
        )
    found = tuple(_transfer(weight, key, dt, names) for weight in weights)
    for name in sorted(set[str]().union(*(each.names for each in found)) - allowed):
        raise InputError(f"{key}: it depends on {name}, but must be fixed. Make it a block.")
    return found * (size // len(weights))


def _transfer(
    weight: Weight, key: str, dt: float | bool, names: Mapping[str, Rational]
) -> Factored:
    weight = {"transfer": weight} if isinstance(weight, str) else weight
    if dt and is_in_s(weight, names):
        if dt is True:
            raise InputError(f"{key} is in s, but dt gives no period. Give one, or write it in z.")
        return _by_tustin(_transfer(weight, key, 0, names), dt)
    python_control.common_sample_time(dt, weight.get("dt"), f"The plant and the {key}")
    if "transfer" not in weight:
        top, bottom = ([Rational.term(t) for t in weight[side][::-1]] for side in ("num", "den"))
        if not any(bottom):
            raise InputError(
                f"{key} has a zero denominator. Give at least one nonzero coefficient."
            )
        return ratio(top, bottom)
    with located(f"{key} = {shown(weight['transfer'])}"):
        value = parse_transfer(str(weight["transfer"]), names, bool(dt)).rational
        if value is None:
            raise InputError("it has a delay. Remove it, or put it in a block of the diagram.")
    return value


def is_in_s(weight: Weight, names: Mapping[str, Rational]) -> bool:
    """Whether it is given in continuous time. Coefficients without a dt are in the loop's time."""
    weight = {"transfer": weight} if isinstance(weight, str) else weight
    if "transfer" not in weight:
        return bool(weight.get("dt") == 0)
    used = set(names_in(str(weight["transfer"]))) - names.keys()
    return "s" in used and not weight.get("dt")


def _by_tustin(weight: Factored, period: float) -> Factored:
    """In z, with ``s = (2/period)(z − 1)/(z + 1)``."""
    speed, mean = Rational.term(2 / Fraction(period)), (ONE, ONE)
    top, bottom = (
        prod(
            (Factored.polynomial(composed(factor, (-speed, speed), mean)) for factor in side),
            start=Factored(ONE, (mean,) * max(spare, 0)),
        )
        for side, spare in ((weight.zeros, -weight.excess), (weight.poles, weight.excess))
    )
    return Factored(weight.gain) * top * bottom.inverse()


def ratio(top: list[Rational], bottom: list[Rational]) -> Factored:
    """From constant coefficients by ascending powers, with each side as one factor."""
    if not any(top):
        return Factored(ZERO)
    zeros, poles = (side[: max(k for k, t in enumerate(side) if t) + 1] for side in (top, bottom))
    sides = ((tuple(t / side[-1] for t in side),) * (len(side) > 1) for side in (zeros, poles))
    return Factored(zeros[-1] / poles[-1], *sides)
