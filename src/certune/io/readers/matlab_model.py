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
    offsets: list[str]  # those of its operating point that are not zero
    inputs: list[str]
    outputs: list[str]
    input_delays: Matrix
    output_delays: Matrix
    entry_delays: Matrix
    internal_delays: Matrix
    matrices: dict[str, Matrix]
    fractions: list[list[tuple[Matrix, Matrix]]]
    roots: list[list[Roots]]

    @property
    def is_static(self) -> bool:
        """Whether it is a gain, which is the same in any unit of time."""
        poles = [len(each.poles) for row in self.roots for each in row]
        poles += [den.size - 1 for row in self.fractions for _, den in row]
        delays = self.input_delays, self.output_delays, self.entry_delays, self.internal_delays
        return not (any(poles) or len(self.matrices.get("A", ())) or any(map(np.any, delays)))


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
        return _read(_in_new_layout(model) if "lti" in model.properties else model)
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"this {model.kind} object is damaged, or has a layout that is not known. "
            "Save its matrices: [A, B, C, D] = ssdata(sys); "
            "save('plant.mat', 'A', 'B', 'C', 'D')."
        ) from None


def _in_new_layout(model: Object) -> Object:
    """Before 2010 the dynamics were fields of the object, and the rest those of its parent lti."""
    parent = model.properties["lti"]
    lti = parent.properties if isinstance(parent, Object) else {}
    shape = [len(entries_of(lti[name])) for name in ("OutputName", "InputName")]

    def delays(*names: str) -> Matrix:
        given = (_delays(lti[name]) for name in names if name in lti)
        return sum((each for each in given if each.size), np.zeros((1, 1)))

    on_entries = np.broadcast_to(delays("ioDelay", "ioDelayMatrix"), shape)
    on_inputs = np.broadcast_to(delays("InputDelay", "Td").ravel(), shape[1])
    on_outputs = np.broadcast_to(delays("OutputDelay").ravel(), shape[0])
    data = dict(model.properties)
    if model.kind == "ss":
        if np.any(on_entries != on_entries[0]):
            raise InputError("it is an ss with a delay for each entry. Save tf(sys).")
        on_inputs, on_entries = on_inputs + on_entries[0], 0 * on_entries
        for name in "abcde":  # each may be in a cell
            (data[name],) = entries_of(data.get(name, [])) or [np.zeros((0, 0))]
    data |= {"Ts": lti["Ts"], "Delay": {"Input": on_inputs, "Output": on_outputs, "IO": on_entries}}
    names = {f"{side}Name_": lti[f"{side}Name"] for side in ("Input", "Output")}
    unit = lti.get("TimeUnit", "")
    return Object(model.kind, {"Data_": Object(model.kind, data), "TimeUnit_": unit, **names})


def _is_nonzero(value: "Value | None") -> bool:
    return isinstance(value, np.ndarray) and bool(value.any())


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
        offsets=[name for name in ("dx0", "x0", "u0", "y0") if _is_nonzero(data.get(name))],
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
