"""Read the matrices or transfer functions of a plant's models, and hold them to common sizes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from certune import limits
from certune.algebra.polynomial import Rational
from certune.algebra.symbolic import Symbolic
from certune.errors import InputError
from certune.model.inputs import table
from certune.model.matrices import entries_of, shaped, symbolic
from certune.model.plant.transfer import Transfer, coefficient_grid, realize

# The signals along each matrix's rows and columns. A matrix fixes the sizes that follow it.
MATRICES = {
    "A": "xx", "B": "xu", "C": "yx", "Bw": "xw", "Cz": "zx", "Dzw": "zw",
    "Dzu": "zu", "Dyw": "yw", "D": "yu", "E": "xx", "Cd": "yx",
}  # fmt: skip
_OPTIONAL = ("E", "Cd")

Model = Mapping[str, Symbolic]
Symbols = Mapping[str, Rational]


class Models(NamedTuple):
    sources: tuple[Mapping[str, Any], ...]  # as given, in doubles and texts: what a file holds
    models: tuple[Model, ...]
    sizes: dict[str, int]
    padded: bool  # whether some were given idle states, to have as many as the largest


def read_models(
    given: Sequence[Mapping[str, Any]], symbols: Symbols, hull: bool, discrete: bool
) -> Models:
    limits.within_limit(len(given), limits.VERTICES, "vertices", "List fewer models.")
    sizes: dict[str, int] = {}
    sources, models = [], []
    for index, entries in enumerate(given):
        key = f"plant.vertices[{index}]" if len(given) > 1 else "plant"
        sizes.pop("x", None)
        read = _read_transfer_function if "num" in entries or "den" in entries else _read_matrices
        source, model = read(dict(entries), key, symbols, sizes)
        sources.append(source)
        models.append(model)
    orders = {model["A"].shape[0] for model in models}
    if hull and len(orders) > 1:
        raise InputError(
            f"plant.vertices have {min(orders)} to {max(orders)} states, so no polytope lies "
            "between them. Give them one order, or set hull = false for just those models."
        )
    sizes = {"w": 0, "z": 0} | sizes | {"x": max(orders)}
    limits.within_limit(
        len(given) * sizes["x"] ** 2, limits.MODEL_ENTRIES, "entries in A", "List fewer models."
    )
    idle = 0.0 if discrete or len(orders) == 1 else -10 * max(map(_speed, models))
    complete = tuple(_completed(model, sizes, idle) for model in models)
    return Models(tuple(sources), complete, sizes, len(orders) > 1)


def _read_matrices(
    given: dict[str, Any], key: str, symbols: Symbols, sizes: dict[str, int]
) -> tuple[dict[str, Any], Model]:
    given = table(given, key, list(MATRICES), needed=("A", "B", "C"))
    arrays = {
        name: _fit(entries_of(given[name], f"{key}.{name}"), name, key, sizes)
        for name in MATRICES
        if name in given
    }
    return arrays, {name: symbolic(arrays[name], f"{key}.{name}", symbols) for name in arrays}


def _read_transfer_function(
    given: dict[str, Any], key: str, symbols: Symbols, sizes: dict[str, int]
) -> tuple[dict[str, Any], Model]:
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
    if (sizes.setdefault("y", len(num)), sizes.setdefault("u", len(num[0]))) != (
        len(num),
        len(num[0]),
    ):
        raise InputError(f"{key} needs {sizes['y']} outputs and {sizes['u']} inputs, as the first.")
    return {"num": num, "den": den}, realize(grid)._asdict()


def _fit(array: NDArray[Any], name: str, key: str, sizes: dict[str, int]) -> NDArray[Any]:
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


def _speed(model: Model) -> float:
    """No pole is faster, unless E is given. It is the same number on every machine."""
    return model["A"].shape[0] * float(np.abs(model["A"].rounded()).max(initial=0)) or 1.0


def _completed(model: Model, sizes: Mapping[str, int], idle: float) -> Model:
    """With zeros for omitted matrices, and states that nothing touches up to the common order."""
    complete = {}
    for name, signals in MATRICES.items():
        if name in model or name not in _OPTIONAL:
            numbers = np.zeros([sizes[signal] for signal in signals])
            np.fill_diagonal(numbers, {"A": idle, "E": 1.0}.get(name, 0.0))
            given = model.get(name, Symbolic(np.zeros((0, 0))))
            numbers[: given.shape[0], : given.shape[1]] = given.numbers
            complete[name] = Symbolic(numbers, given.formulas)
    return complete
