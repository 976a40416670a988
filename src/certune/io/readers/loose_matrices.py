"""Tell a model's matrices from the other variables of a saved workspace."""

from collections.abc import Collection

import numpy as np

from certune.equations.plant import MATRICES
from certune.errors import InputError
from certune.io.readers.variables import described
from certune.io.readers.workspace import Value, Workspace
from certune.numerics.arrays import Matrix

ALIASES = {
    "B1": "Bw", "B2": "B", "C1": "Cz", "C2": "C",
    "D11": "Dzw", "D12": "Dzu", "D21": "Dyw", "D22": "D",
}  # fmt: skip
SPELLINGS = {name: name for name in (*MATRICES, "num", "den")} | ALIASES
_IN_ANY_CASE = {spelling.lower(): matrix for spelling, matrix in SPELLINGS.items()}


def with_struct_fields(workspace: Workspace) -> Workspace:
    """The variables, and the fields of the struct if there is just one."""
    structs = [value for value in workspace.values() if isinstance(value, dict)]
    fields = structs[0] if len(structs) == 1 else {}
    for name in sorted(workspace.keys() & fields.keys() & {*SPELLINGS, "dt", "Ts"}):
        outer, inner = workspace[name], fields[name]
        are_arrays = isinstance(outer, np.ndarray) and isinstance(inner, np.ndarray)
        if are_arrays and not np.array_equal(np.asarray(outer), np.asarray(inner)):
            raise InputError(
                f"{name!r} is both a variable and a field of the struct, with different values. "
                "Pick the struct with variable, or save only one of them."
            )
    return workspace | fields


def namesakes(variables: Workspace) -> list[str]:
    """The variables that are named like a matrix, with those in our own spelling first."""
    names = [name for name in variables if name.lower() in _IN_ANY_CASE]
    filled = [name for name in names if getattr(variables[name], "size", 1)]
    return sorted(filled, key=lambda name: name not in SPELLINGS)


def has_matrices(variables: Workspace) -> bool:
    names = {_IN_ANY_CASE[name.lower()] for name in namesakes(variables)}
    return {"A", "B", "C"} <= names or {"num", "den"} <= names


def matrix_names(
    variables: Workspace, written: Collection[str], states: int | None, has_objects: bool
) -> dict[str, str]:
    """For each matrix that is not `written` in the problem, the variable that holds it.

    `states` is the size of an A that is known already. The answer is empty if the file has model
    objects and its matrices are no whole model.
    """
    candidates: dict[str, list[str]] = {}
    for name in namesakes(variables):
        candidates.setdefault(_IN_ANY_CASE[name.lower()], []).append(name)
    fraction = {side: candidates.pop(side)[0] for side in ("num", "den") if side in candidates}
    has_fraction = {"num", "den"} <= {*fraction, *written}
    # A scalar a is more likely a coefficient, unless a, b and c are all that the file can offer.
    takes_scalars = set("ABC") <= candidates.keys() and (
        not (has_fraction or has_objects) or _size(variables[candidates["A"][0]]) > 1
    )
    chosen: dict[str, str] = {}
    for matrix in (matrix for matrix in MATRICES if matrix not in written):
        names = [
            name
            for name in candidates.get(matrix, [])
            if _is_meant(name, variables, states if matrix != "A" else None, takes_scalars)
        ]
        if len(names) > 1 and names[1] in SPELLINGS:
            raise InputError(f"it has both {names[0]} and {names[1]}, the same matrix. Keep one.")
        if names:
            chosen[matrix] = names[0]
            if matrix == "A":
                states = len(np.atleast_1d(real_matrix(variables[names[0]], names[0])))
    if set("ABC") <= {*chosen, *written} or not (has_fraction or has_objects or fraction):
        return _without_doubts(chosen, variables, states)
    if has_fraction or not has_objects:
        return {side: name for side, name in fraction.items() if side not in written}
    return {}


def _is_meant(name: str, variables: Workspace, states: int | None, takes_scalars: bool) -> bool:
    """Whether a variable that is named like a matrix is that, and not a modulus E or a gain c1."""
    matrix, value = _IN_ANY_CASE[name.lower()], variables[name]
    if matrix == "Cd" and "Ad" in variables:  # the usual names of a sampled model
        return False
    if not isinstance(value, np.ndarray):
        return name in SPELLINGS
    sides = value.shape if value.ndim == 2 else (value.size, value.size)
    along_states = {side for side, kind in zip(sides, MATRICES[matrix], strict=True) if kind == "x"}
    fits = len(along_states | ({states} if states else set())) <= 1
    if name in SPELLINGS:  # a matrix that does not fit is a mistake, to be reported
        return fits or value.size > 1 or name in "ABC"
    return fits and (value.size > 1 or (takes_scalars and name in "abcde"))


def _without_doubts(
    chosen: dict[str, str], variables: Workspace, states: int | None
) -> dict[str, str]:
    """Beside an A, a d or an e may be anything. It is passed over if it cannot be the matrix."""
    if chosen.get("A", "A") == "a":
        return chosen
    if chosen.get("D") == "d" and {"B", "C"} <= chosen.keys() and states:
        B, C, D = (_size(variables[chosen[matrix]]) for matrix in "BCD")
        chosen = {key: name for key, name in chosen.items() if key != "D" or D * states**2 == B * C}
    for name in sorted({"d", "e"} & {*chosen.values()}):
        raise InputError(
            f"is {name} the matrix {name.upper()}? Write {name.upper()} in the problem file, or "
            'name the matrices, as in variable = { A = "A", B = "B", C = "C" }.'
        )
    return chosen


def real_matrix(value: Value, name: str) -> Matrix:
    """A variable in double precision."""
    if not isinstance(value, np.ndarray) or np.any(value.imag):
        raise InputError(f"{name!r} is {described(value)}. Save it as a matrix of real numbers.")
    with np.errstate(all="ignore"):
        return np.array(value.real, dtype=float, order="C")


def saved_sample_time(value: Value, name: str) -> float | bool:
    period = real_matrix(value, name)
    if period.size != 1 or not (period.item() >= 0 or period.item() == -1):
        raise InputError(f"{name} is no sample time. Write dt in the problem file.")
    is_flag = isinstance(value, np.ndarray) and value.dtype == bool and period.item()
    return True if is_flag or period.item() == -1 else period.item()  # MATLAB's "unspecified"


def _size(value: Value) -> int:
    return value.size if isinstance(value, np.ndarray) else 0
