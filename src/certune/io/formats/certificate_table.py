"""The certificate of a result file."""

from typing import Any

import numpy as np

from certune import limits
from certune.errors import InputError
from certune.io.formats.problem_file import plain
from certune.model.inputs import flag, number, table, whole
from certune.numerics.arrays import Matrix
from certune.results.certificate import Certificate, Leaf, Proof, Split, TimeVaryingProof, Tree

_KEY = "certificate"
_LEAF_KEYS = ("states", "residuals", "lyapunov", "multipliers", "scalings", "energies")


def write_certificate(certificate: Certificate) -> dict[str, Any]:
    written: dict[str, Any] = {
        "goals": [proof and _write_proof(proof) for proof in certificate.goals],
        "ellipsoid": [_write_proof(proof) for proof in certificate.ellipsoid],
        "inclusion": certificate.inclusion,
    }
    if varying := certificate.time_varying:
        written["time_varying"] = {"proof": _write_proof(varying.proof), "cost": varying.cost}
    return written


def _write_proof(proof: Proof) -> dict[str, Any]:
    claims = [[_write_tree(tree) for tree in trees] for trees in proof.claims]
    return {"enclosed": proof.enclosed, "claims": claims}


def _write_tree(tree: Tree) -> Any:
    if isinstance(tree, Split):
        return {"cut": list(tree.cut), "halves": [_write_tree(half) for half in tree.halves]}
    if tree is None:
        return None
    # Rows without entries still tell the shape.
    shaped = {
        "multipliers": [F.tolist() for F in tree.multipliers],
        "scalings": tree.scalings.tolist(),
    }
    return plain(tree) | shaped


def read_certificate(given: Any) -> Certificate:
    keys = ("goals", "ellipsoid", "inclusion", "time_varying")
    given = table({} if given is None else given, _KEY, keys)
    inclusion = given.get("inclusion")
    return Certificate(
        tuple(
            None if proof is None else _read_proof(proof) for proof in _list(given.get("goals", []))
        ),
        tuple(_read_proof(proof) for proof in _list(given.get("ellipsoid", []))),
        None if inclusion is None else number(inclusion, f"{_KEY}.inclusion"),
        _read_time_varying(given.get("time_varying")),
    )


def _read_time_varying(given: object) -> TimeVaryingProof | None:
    if given is None:
        return None
    key = f"{_KEY}.time_varying"
    parts = table(given, key, ("proof", "cost"), needed=("proof", "cost"))
    cost = None if parts["cost"] is None else number(parts["cost"], f"{key}.cost")
    return TimeVaryingProof(_read_proof(parts["proof"]), cost)


def _read_proof(given: Any) -> Proof:
    given = table(given, _KEY, ("enclosed", "claims"), needed=("enclosed", "claims"))
    claims = tuple(
        tuple(_read_tree(tree, 0) for tree in _list(trees)) for trees in _list(given["claims"])
    )
    return Proof(claims, flag(given["enclosed"], f"{_KEY}.enclosed"))


def _read_tree(given: Any, depth: int) -> Tree:
    limits.within_limit(depth, limits.CELL_DEPTH, "nested cuts", "Prove it with a wider gap.")
    if given is None:
        return None
    if isinstance(given, dict) and "cut" in given:
        given = table(given, _KEY, ("cut", "halves"), needed=["halves"])
        if len(_list(given["halves"])) != 2:
            raise InputError(f"{_KEY}: a cut does not have two halves, so a cell is missing.")
        first, second = (_read_tree(half, depth + 1) for half in given["halves"])
        return Split(
            tuple(whole(index, f"{_KEY}.cut") for index in _list(given["cut"])), (first, second)
        )
    given = table(given, _KEY, _LEAF_KEYS, needed=_LEAF_KEYS)
    return Leaf(
        _array(given["states"], 2),
        _array(given["residuals"], 2),
        _array(given["lyapunov"], 3),
        tuple(_array(F, 2) for F in _list(given["multipliers"])),
        _array(given["scalings"], 2),
        _array(given["energies"], 3),
    )


def _list(given: Any) -> list[Any]:
    if not isinstance(given, list):
        raise InputError(f"{_KEY}: a list is damaged. Make the result again.")
    return given


def _array(given: Any, dimensions: int) -> Matrix:
    try:
        array = np.array(given if given != [] else np.zeros((0,) * dimensions))
    except ValueError:
        array = np.zeros(0)
    if array.ndim != dimensions or array.dtype.kind not in "fi":
        raise InputError(f"{_KEY}: a matrix is damaged. Make the result again.")
    return array.astype(float)
