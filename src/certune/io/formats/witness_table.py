"""The Δ and the pole of a worst case, as a result file holds them."""

from dataclasses import asdict

from certune.errors import InputError
from certune.model.inputs import listed, number, positive, shown, table
from certune.results.data import GoalResult, Margin
from certune.results.witness import Perturbation, Realization, Rows

WITNESS_KEYS = ("perturbation", "pole")
_PARTS = ("A", "B", "C", "D", "dt")


def write_witness(found: GoalResult | Margin) -> dict[str, object]:
    return {
        "perturbation": {name: asdict(delta) for name, delta in found.perturbation.items()},
        "pole": None if found.pole is None else [found.pole.real, found.pole.imag],
    }


def read_witness(given: dict[str, object], key: str) -> tuple[Perturbation, complex | None]:
    blocks, pole = given.get("perturbation", {}), given.get("pole")
    if not isinstance(blocks, dict):
        raise InputError(f"{key}.perturbation is {shown(blocks)}, not a system for each block.")
    if pole is not None and len(listed(pole)) != 2:
        raise InputError(f"{key}.pole is {shown(pole)}, not a real and an imaginary part.")
    return (
        {name: _read_system(delta, f"{key}.perturbation.{name}") for name, delta in blocks.items()},
        None if pole is None else complex(*(number(part, f"{key}.pole") for part in listed(pole))),
    )


def _read_system(given: object, key: str) -> Realization:
    parts = table(given, key, _PARTS, needed=_PARTS)
    A, B, C, D = (_read_rows(parts[name], f"{key}.{name}") for name in "ABCD")
    order, outputs, inputs = len(A), len(D), len(D[0]) if D else 0
    shapes = [order] * order, [inputs] * order, [order] * outputs * bool(order), [inputs] * outputs
    if not inputs or shapes != tuple([len(row) for row in rows] for rows in (A, B, C, D)):
        raise InputError(f"{key}: the sizes of A, B, C and D do not fit together.")
    return Realization(A, B, C, D, positive(parts["dt"], f"{key}.dt", zero=True))


def _read_rows(given: object, key: str) -> Rows:
    return tuple(tuple(number(entry, key) for entry in listed(row)) for row in listed(given))
