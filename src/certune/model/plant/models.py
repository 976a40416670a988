"""Read the matrices or transfer functions of a plant's models, and hold them to common sizes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from certune import limits
from certune.algebra.delayed import Delayed
from certune.algebra.factored import without
from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.equations.cascade import Realization
from certune.equations.plant import INTERNAL, MATRICES, SIGNALS, Model
from certune.errors import InputError
from certune.model.inputs import located, shown, table
from certune.model.matrices import Given, entries_of, formula, shaped, symbolic
from certune.model.plant.minimal import minimal
from certune.model.plant.transfer import Transfer, coefficient_grid, realize
from certune.model.plant.transfer_matrix import read_entry, realize_delayed

_OPTIONAL = ("E", "Cd")

Symbols = Mapping[str, Rational]
Delays = tuple[Rational, ...]


class Models(NamedTuple):
    sources: tuple[Mapping[str, Any], ...]  # as given, in doubles and texts: what a file holds
    models: tuple[Model, ...]
    sizes: dict[str, int]
    orders: tuple[int, ...]  # of each model, before idle states made them all as large
    internal: Delays  # of each internal signal


class _Read(NamedTuple):
    source: dict[str, Any]
    model: Model
    internal: Delays = ()


def read_models(
    given: Sequence[Mapping[str, object]],
    symbols: Symbols,
    *,
    hull: bool,
    discrete: bool,
    internal: Delays,
    reduce: bool,
) -> Models:
    """`internal` delays join the last inputs and outputs. `reduce` makes num and den minimal."""
    limits.within_limit(len(given), limits.VERTICES, "vertices", "List fewer models.")
    sizes: dict[str, int] = {}
    polytope, read = hull and len(given) > 1, []
    for index, entries in enumerate(given):
        key = f"plant.vertices[{index}]" if len(given) > 1 else "plant"
        sizes.pop("x", None)
        if "transfer" in entries or entries.keys() == {"D"}:
            read.append(_read_expressions(entries, key, symbols, sizes, discrete, not polytope))
        elif "num" in entries or "den" in entries:
            read.append(_read_coefficients(entries, key, symbols, sizes))
        else:
            read.append(_read_matrices(entries, key, symbols, sizes))
    if reduce and sizes["u"] * sizes["y"] > 1:
        read = _reduced(read, polytope)
    if internal:
        read = [_with_internal(each, internal, sizes) for each in read]
        sizes |= {side: sizes[side] - len(internal) for side in "uy"}
    orders = tuple(each.model["A"].shape[0] for each in read)
    if hull and len(set(orders)) > 1:
        raise InputError(
            f"plant.vertices have {min(orders)} to {max(orders)} states, so no polytope lies "
            "between them. Give them one order, or set hull = false for just those models."
        )
    models, internal = _on_common_delays(read, hull)
    sizes = {"w": 0, "z": 0} | sizes | {"x": max(orders), "v": len(internal)}
    limits.within_limit(
        len(given) * sizes["x"] ** 2, limits.MODEL_ENTRIES, "entries in A", "List fewer models."
    )
    idle = 0.0 if discrete or len(set(orders)) == 1 else -10 * max(map(_speed, models))
    given_names = {name for model in models for name in model}
    complete = tuple(_completed(model, sizes, idle, "E" in given_names) for model in models)
    return Models(tuple(each.source for each in read), complete, sizes, orders, internal)


def with_delay(source: Mapping[str, Any], delays: Sequence[float | str]) -> dict[str, object]:
    """A transfer matrix with a delay on each input, as expressions in s."""
    if "A" in source:
        raise InputError(
            "plant.vertices have different delays, which needs transfer functions. Give those, or "
            "make the delay a parameter."
        )

    def polynomial(coefficients: Sequence[float | str]) -> str:
        return " + ".join(f"({each})*s^{power}" for power, each in enumerate(coefficients[::-1]))

    rows = source.get("transfer")
    if rows is None:
        num, den = source["num"], source["den"]
        den = [den[0] * len(num[0])] * len(num) if len(den) == len(den[0]) == 1 else den
        rows = [
            [
                f"({polynomial(top)})/({polynomial(bottom)})"
                for top, bottom in zip(*row, strict=True)
            ]
            for row in zip(num, den, strict=True)
        ]
    delayed = [
        [f"({entry})*exp(-({delay})*s)" for entry, delay in zip(row, delays, strict=True)]
        for row in rows
    ]
    return {"transfer": delayed}


def _read_matrices(
    given: Mapping[str, object], key: str, symbols: Symbols, sizes: dict[str, int]
) -> _Read:
    given = table(dict(given), key, list(MATRICES), needed=("A", "B", "C"))
    arrays = {
        name: _fit(entries_of(given[name], f"{key}.{name}"), name, key, sizes)
        for name in MATRICES
        if name in given
    }
    return _Read(arrays, {n: symbolic(arrays[n], f"{key}.{n}", symbols) for n in arrays})


def _read_coefficients(
    given: Mapping[str, object], key: str, symbols: Symbols, sizes: dict[str, int]
) -> _Read:
    if given.keys() != {"num", "den"}:
        raise InputError(f"{key} has {', '.join(given)}. Give num and den, or matrices, not a mix.")
    num, den = (coefficient_grid(given[side], f"{key}.{side}") for side in ("num", "den"))
    each = [den[0] * len(num[0])] * len(num) if len(den) == len(den[0]) == 1 else den
    if (len(each), len(each[0])) != (len(num), len(num[0])):
        raise InputError(f"{key}.den needs one denominator, or one for each entry of num.")
    grid = [
        [Transfer.read(top, bottom, key, symbols) for top, bottom in zip(*row, strict=True)]
        for row in zip(num, each, strict=True)
    ]
    _hold_to(sizes, len(num), len(num[0]), key)
    return _Read({"num": num, "den": den}, realize(grid)._asdict())


def _read_expressions(
    given: Mapping[str, object],
    key: str,
    symbols: Symbols,
    sizes: dict[str, int],
    discrete: bool,
    factored: bool,
) -> _Read:
    if len(given) > 1:
        raise InputError(f"{key} has {', '.join(given)}. Give transfer or matrices, not a mix.")
    ((name, value),) = given.items()
    key = f"{key}.{name}"
    array = shaped(entries_of(value, key), key, (sizes.get("y"), sizes.get("u")))
    if not array.size:
        raise InputError(f'{key} is empty. Give an expression such as "1/(s + 1)".')
    _hold_to(sizes, len(array), array.shape[1], key)
    grid = [[_proper(entry, key, symbols, discrete) for entry in row] for row in array.tolist()]
    with located(key):
        network = realize_delayed(grid, factored)
    model = {
        name: network.matrix(signals[0], signals[1])
        for name, signals in SIGNALS.items()
        if name not in _OPTIONAL and not set(signals) & set("wz")
    }
    return _Read({"transfer": array.tolist()}, model, tuple(network.delays))


def _proper(entry: str | float, key: str, symbols: Symbols, discrete: bool) -> Delayed:
    if not isinstance(entry, str):
        return Delayed.of(formula(entry, key, symbols))
    with located(f"{key} = {shown(entry)}"):
        return read_entry(entry, symbols, discrete)


def _hold_to(sizes: dict[str, int], outputs: int, inputs: int, key: str) -> None:
    if (sizes.setdefault("y", outputs), sizes.setdefault("u", inputs)) != (outputs, inputs):
        raise InputError(f"{key} needs {sizes['y']} outputs and {sizes['u']} inputs, as the first.")


def _fit(array: Given, name: str, key: str, sizes: dict[str, int]) -> Given:
    """Hold a matrix to the sizes known so far, and learn the others from it."""
    rows, columns = tuple(MATRICES[name])
    if name == "A":
        sizes["x"] = len(np.atleast_1d(array))
    array = shaped(array, f"{key}.{name}", (sizes.get(rows), sizes.get(columns)))
    for signal, size in zip((rows, columns), array.shape, strict=True):
        limits.within_limit(size, limits.STATES, f"entries in {signal}", "Reduce the model.")
        sizes[signal] = size
    array.flags.writeable = False
    return array


def _reduced(read: list[_Read], polytope: bool) -> list[_Read]:
    """The vertices of a polytope must keep common coordinates, so they are reduced together."""
    result = []
    for family in [read] if polytope else [[each] for each in read]:
        same = len({each.model["A"].shape for each in family}) == 1
        if same and all("num" in each.source for each in family):
            systems = minimal([Realization(**each.model) for each in family])
            family = [_Read(e.source, s._asdict()) for e, s in zip(family, systems, strict=True)]
        result += family
    return result


def _with_internal(read: _Read, delays: Delays, sizes: Mapping[str, int]) -> _Read:
    """Take the last entries of u and y for internal signals."""
    count = len(delays)
    if read.internal or "Cd" in read.model or count >= min(sizes["u"], sizes["y"]):
        raise InputError(
            f"plant.internal_delays has {count} entries. It needs as many inputs and outputs "
            "besides u and y, and a model with no Cd and no delay of its own."
        )
    names, model = {signals: name for name, signals in reversed(SIGNALS.items())}, {}

    def pieces(signal: str) -> list[tuple[str, range | None]]:
        if signal not in "uy":
            return [(signal, None)]
        own = sizes[signal] - count
        return [(signal, range(own)), ("v", range(own, own + count))]

    for name, matrix in read.model.items():
        for row, rows in pieces(SIGNALS[name][0]):
            for column, columns in pieces(SIGNALS[name][1]):
                model[name if name == "E" else names[row + column]] = matrix.take(rows, columns)
    return _Read(read.source, model, delays)


def _on_common_delays(read: list[_Read], hull: bool) -> tuple[list[Model], Delays]:
    """All models on one list of internal signals, of which each uses those that it has."""
    common = read[0].internal
    for each in read:
        if hull and each.internal != common:
            raise InputError(
                "plant.vertices have different delays, so no polytope lies between them. Make the "
                "delay a parameter, or set hull = false for just those models."
            )
        common += without(each.internal, common)
    models: list[Model] = []
    for each in read:
        places: list[int] = []
        for delay in each.internal:
            places.append(next(i for i, d in enumerate(common) if d == delay and i not in places))
        moved = {
            name: _scattered(matrix, INTERNAL[name], places, len(common))
            for name, matrix in each.model.items()
            if name in INTERNAL and each.internal != common
        }
        models.append({**each.model, **moved})
    return models, common


def _scattered(matrix: Symbolic, signals: str, places: Sequence[int], size: int) -> Symbolic:
    rows, columns = (size if s == "v" else n for s, n in zip(signals, matrix.shape, strict=True))
    entries = {
        (places[i] if signals[0] == "v" else i, places[j] if signals[1] == "v" else j): entry
        for (i, j), entry in matrix.entries().items()
    }
    return Symbolic.of((rows, columns), entries)


def _speed(model: Model) -> float:
    """No pole is faster, unless E is given. It is the same number on every machine."""
    return model["A"].shape[0] * float(np.abs(model["A"].rounded()).max(initial=0)) or 1.0


def _completed(model: Model, sizes: Mapping[str, int], idle: float, descriptor: bool) -> Model:
    """With zeros for omitted matrices, and states that nothing touches up to the common order."""
    complete = {}
    for name, signals in SIGNALS.items():
        if name in model or name not in _OPTIONAL or (name == "E" and descriptor):
            numbers = np.zeros([sizes[signal] for signal in signals])
            np.fill_diagonal(numbers, {"A": idle, "E": 1.0}.get(name, 0.0))
            given = model.get(name, Symbolic(np.zeros((0, 0))))
            numbers[: given.shape[0], : given.shape[1]] = given.numbers
            complete[name] = Symbolic(numbers, given.formulas)
    return complete
