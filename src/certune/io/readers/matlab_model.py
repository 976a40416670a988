"""Turn MATLAB's ss, tf and zpk objects into matrices and delays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from certune.errors import InputError
from certune.io.readers.loose_matrices import real_matrix
from certune.io.readers.variables import entries_of
from certune.io.readers.workspace import Object, Value
from certune.io.readers.zeros_and_poles import Roots, conjugate_pairs
from certune.model.matrices import numeric
from certune.numerics.arrays import Matrix

READABLE = ("ss", "tf", "zpk")
# For each other class of model, the MATLAB code that gives one that can be read.
CONVERSIONS = {
    **dict.fromkeys(("pid", "pidstd", "pid2", "pidstd2", "idtf", "idproc"), "tf(sys)"),
    **dict.fromkeys(("idss", "idpoly", "idgrey", "genss", "tunableSS"), "ss(sys)"),
    **dict.fromkeys(("sparss", "mechss"), "full(sys)"),
    **dict.fromkeys(("frd", "idfrd", "ufrd"), "ss(fitfrd(frd(sys), order))"),
    "uss": "sys.NominalValue, or usample(sys, count)",
}


@dataclass(frozen=True)
class MatlabModel:
    """One model. Its dynamics are in one of `matrices`, `fractions` and `roots`.

    The last inputs and outputs of the matrices are joined through the internal delays. In discrete
    time, delays count samples.
    """

    kind: str
    dt: float | bool
    time_unit: str
    inputs: list[str]
    outputs: list[str]
    input_delays: Matrix
    output_delays: Matrix
    entry_delays: Matrix
    internal_delays: Matrix
    matrices: dict[str, Matrix]
    fractions: list[list[tuple[Matrix, Matrix]]]
    roots: list[list[Roots]]


def is_model(value: Value) -> bool:
    """Whether it is a model of any class, readable or not."""
    return isinstance(value, Object) and value.kind in (*READABLE, *CONVERSIONS)


def read_model(model: Object) -> MatlabModel:
    """One element of what `entries_of` gives for a model object."""
    if model.kind in CONVERSIONS:
        raise InputError(
            f"it is a MATLAB {model.kind} object, and only ss, tf and zpk are read. "
            f"Save {CONVERSIONS[model.kind]}."
        )
    try:
        return _read(model)
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"this {model.kind} object is damaged, or is not laid out as MATLAB has saved them "
            "since 2010. Save its matrices: [A, B, C, D] = ssdata(sys); "
            "save('plant.mat', 'A', 'B', 'C', 'D')."
        ) from None


def _read(model: Object) -> MatlabModel:
    inner = model.properties["Data_"]
    data = inner.properties if isinstance(inner, Object) else {}
    delays = data["Delay"] if isinstance(data["Delay"], dict) else {}
    on_inputs, on_outputs = (_delays(delays[side]).ravel() for side in ("Input", "Output"))
    shape = len(on_outputs), len(on_inputs)
    period = real_matrix(data["Ts"], "Ts").item()

    def grid(name: str) -> list[list[NDArray[np.number]]]:
        cells = [np.ravel(np.asarray(cell) + 0.0) for cell in entries_of(data[name])]
        if len(cells) != shape[0] * shape[1]:
            raise ValueError("there is not one cell for each entry")
        return [cells[row :: shape[0]] for row in range(shape[0])]

    matrices, fractions, roots = {}, [], []
    internal = _delays(delays.get("Internal", np.zeros(0))).ravel()
    if model.kind == "ss":
        matrices = _matrices(data, shape[0] + len(internal), shape[1] + len(internal))
    elif model.kind == "tf":
        fractions = [
            [
                (real_matrix(num, "num"), real_matrix(den, "den"))
                for num, den in zip(*row, strict=True)
            ]
            for row in zip(grid("num"), grid("den"), strict=True)
        ]
    else:
        gains = numeric(real_matrix(data["k"], "k"), "k").reshape(shape)
        roots = [
            [Roots(conjugate_pairs(z), conjugate_pairs(p), k) for z, p, k in zip(*row, strict=True)]
            for row in zip(grid("z"), grid("p"), gains.tolist(), strict=True)
        ]
    unit = entries_of(model.properties.get("TimeUnit_", ""))
    return MatlabModel(
        kind=model.kind,
        dt=True if period == -1 else period,  # MATLAB's "unspecified"
        time_unit=unit[0] if unit and isinstance(unit[0], str) and unit[0] else "seconds",
        inputs=_names(model.properties.get("InputName_", []), shape[1]),
        outputs=_names(model.properties.get("OutputName_", []), shape[0]),
        input_delays=on_inputs,
        output_delays=on_outputs,
        entry_delays=_delays(delays.get("IO", np.zeros(shape))).reshape(shape),
        internal_delays=internal,
        matrices=matrices,
        fractions=fractions,
        roots=roots,
    )


def _matrices(data: Mapping[str, Value], outputs: int, inputs: int) -> dict[str, Matrix]:
    states = len(real_matrix(data["a"], "A"))
    shapes = {
        "A": (states, states), "B": (states, inputs), "C": (outputs, states),
        "D": (outputs, inputs), "E": (states, states),
    }  # fmt: skip
    matrices = {name: numeric(real_matrix(data[name.lower()], name), name) for name in shapes}
    if not matrices["E"].size:
        del matrices["E"]
    if any(matrix.size and matrix.shape != shapes[name] for name, matrix in matrices.items()):
        raise ValueError("the matrices do not fit together")
    return {name: matrix.reshape(shapes[name]) for name, matrix in matrices.items()}


def _delays(value: Value) -> Matrix:
    delays = real_matrix(value, "a delay")
    if not np.all(np.isfinite(delays) & (delays >= 0)):
        raise ValueError("a delay is negative")
    return delays


def _names(value: Value, count: int) -> list[str]:
    """One for each signal, with an empty one where MATLAB has none."""
    names = [name if isinstance(name, str) else "" for name in entries_of(value)]
    return names if len(names) == count else [""] * count
