"""The keys optimum and conflict of a result file."""

import math

from certune.errors import InputError
from certune.model.inputs import Table, interval, listed, number, table, whole
from certune.results.exclusion import Cut, Exclusion, Member, Probe, Shares
from certune.results.optimum import Clash, Optimum

_KEY = "optimum"


def write_optimum(optimum: Optimum) -> Table:
    """A `lower` of null is infinite. A cut is a table, and an excluded cell a list of pairs."""
    probes = [
        [goal, level, piece, [point.real, point.imag], list(weights), list(values),
         [[[each.real, each.imag] for each in row] for row in delta]]
        for goal, level, (weights, values, delta), point, piece in optimum.exclusion.probes
    ]  # fmt: skip
    cells = (
        c._asdict() if isinstance(c, Cut) else [*map(list, c)] for c in optimum.exclusion.cells
    )
    return {
        "lower": optimum.lower if optimum.lower < math.inf else None,
        "box": {name: list(ends) for name, ends in optimum.box.items()},
        "probes": probes,
        "cells": list(cells),
    }


def read_optimum(given: object) -> Optimum | None:
    if given is None:
        return None
    own = table(given, _KEY, keys := ("lower", "box", "probes", "cells"), needed=keys)
    lower = math.inf if own["lower"] is None else number(own["lower"], f"{_KEY}.lower")
    try:
        box = {name: interval(ends, f"{_KEY}.box") for name, ends in own["box"].items()}
        exclusion = Exclusion(tuple(map(_probe, own["probes"])), tuple(map(_cell, own["cells"])))
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{_KEY} is damaged. Make the result again.") from None
    return Optimum(lower, box, exclusion)


def _numbers(given: object) -> tuple[float, ...]:
    return tuple(number(each, _KEY) for each in listed(given))


def _probe(given: list[object]) -> Probe:
    goal, level, piece, point, weights, values, delta = given
    rows = tuple(tuple(complex(*_numbers(each)) for each in listed(row)) for row in listed(delta))
    member = Member(_numbers(weights), _numbers(values), rows)
    return Probe(
        whole(goal, _KEY),
        number(level, _KEY),
        member,
        complex(*_numbers(point)),
        whole(piece, _KEY),
    )


def _cell(given: object) -> Cut | Shares:
    if isinstance(given, dict):
        return Cut(whole(given["axis"], _KEY), number(given["at"], _KEY))
    return tuple((whole(at, _KEY), number(weight, _KEY)) for at, weight in listed(given))


def read_conflict(given: object, goals: int) -> tuple[Clash, ...]:
    tables = (table(each, "conflict", Clash._fields, Clash._fields) for each in listed(given))
    return tuple(
        Clash(
            whole(each["goal"], "conflict.goal", most=goals - 1),
            None if each["attainable"] is None else number(each["attainable"], "conflict"),
        )
        for each in tables
    )
