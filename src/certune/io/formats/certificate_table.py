"""The certificate of a result file."""

import numpy as np

from certune import limits
from certune.errors import InputError
from certune.io.formats.plain import plain
from certune.model.inputs import Table, flag, number, table, whole
from certune.numerics.arrays import ComplexMatrix, Matrix, frozen
from certune.results.certificate import (
    Anchor,
    Certificate,
    FrequencyLeaf,
    FrequencySplit,
    Leaf,
    LyapunovPolynomial,
    Proof,
    Restatement,
    Split,
    Sweep,
    TimeLeaf,
    TimeVaryingProof,
    Tree,
)

_KEY = "certificate"
_FREQUENCY_KEYS = ("multiplier", "scalings", "phased")
_LEAF_KEYS = ("states", "residuals", "lyapunov", "multipliers", "scalings", "energies")
_GROUP_KEYS = ("groups", "offsets")


def write_certificate(certificate: Certificate) -> Table:
    written: Table = {
        "goals": [proof and _write_proof(proof) for proof in certificate.goals],
        "ellipsoid": [_write_proof(proof) for proof in certificate.ellipsoid],
        "inclusion": certificate.inclusion,
    }
    if varying := certificate.time_varying:
        written["time_varying"] = {"proof": _write_proof(varying.proof), "cost": varying.cost}
    return written | ({"pade_only": True} if certificate.pade_only else {})


def _write_proof(proof: Proof) -> Table:
    claims = [[_write_tree(tree) for tree in trees] for trees in proof.claims]
    written: Table = {"enclosed": proof.enclosed, "claims": claims}
    if proof.sweeps:
        written["sweeps"] = [[_write_sweep(sweep) for sweep in sweeps] for sweeps in proof.sweeps]
    if proof.restatement.states is not None or proof.restatement.parameters:
        written["restatement"] = plain(proof.restatement)
    if proof.determinants:
        written["determinants"] = list(proof.determinants)
    if proof.transients:
        written |= {"transients": [*map(_write_sweep, proof.transients)], "decay": proof.decay}
    if proof.cuts:
        written["cuts"] = plain(dict(proof.cuts))
    if proof.pieces:
        written["pieces"] = [*map(_write_proof, proof.pieces)]
    if proof.lyapunov:
        names, powers, coefficients = proof.lyapunov
        written["lyapunov"] = [list(names), powers.tolist(), coefficients.tolist()]
    if proof.scale is not None:
        written["scale"] = proof.scale.tolist()
    if proof.true_delay:
        written["true_delay"] = _write_proof(proof.true_delay)
    return written


def _write_sweep(sweep: Sweep) -> Table:
    anchor = sweep.anchor and {"pade": list(sweep.anchor.pade), "basis": _parts(sweep.anchor.basis)}
    return {"anchor": anchor, "tree": _write_tree(sweep.tree)}


def _parts(matrix: ComplexMatrix) -> list[object]:
    return [matrix.real.tolist(), matrix.imag.tolist()]


def _write_tree(tree: Tree) -> Table | None:
    if isinstance(tree, Split):
        return {"cut": list(tree.cut), "halves": [_write_tree(half) for half in tree.halves]}
    if isinstance(tree, FrequencySplit):
        return {"at": tree.at, "halves": [_write_tree(half) for half in tree.halves]}
    if isinstance(tree, FrequencyLeaf):
        parts = _parts(tree.multiplier), tree.scalings.tolist(), list(tree.phased)
        return dict(zip(_FREQUENCY_KEYS, parts, strict=True))
    if isinstance(tree, TimeLeaf):
        return {"above": tree.above, "cornered": list(tree.cornered)}
    if tree is None:
        return None
    # Rows without entries still tell the shape.
    shaped = {
        "multipliers": [F.tolist() for F in tree.multipliers],
        "scalings": tree.scalings.tolist(),
    }
    keys = _LEAF_KEYS + _GROUP_KEYS * bool(tree.groups)
    return {key: plain(getattr(tree, key)) for key in keys} | shaped


def read_certificate(given: object) -> Certificate:
    keys = ("goals", "ellipsoid", "inclusion", "time_varying", "pade_only")
    given = table({} if given is None else given, _KEY, keys)
    inclusion = given.get("inclusion")
    return Certificate(
        tuple(
            None if proof is None else _read_proof(proof) for proof in _list(given.get("goals", []))
        ),
        tuple(_read_proof(proof) for proof in _list(given.get("ellipsoid", []))),
        None if inclusion is None else number(inclusion, f"{_KEY}.inclusion"),
        _read_time_varying(given.get("time_varying")),
        flag(given.get("pade_only", False), f"{_KEY}.pade_only"),
    )


def _read_time_varying(given: object) -> TimeVaryingProof | None:
    if given is None:
        return None
    key = f"{_KEY}.time_varying"
    parts = table(given, key, ("proof", "cost"), needed=("proof", "cost"))
    cost = None if parts["cost"] is None else number(parts["cost"], f"{key}.cost")
    return TimeVaryingProof(_read_proof(parts["proof"]), cost)


def _read_proof(given: object, depth: int = 0) -> Proof:
    keys = (
        "enclosed",
        "claims",
        "sweeps",
        "restatement",
        "determinants",
        "transients",
        "decay",
        *["true_delay"] * (depth < 1),
        *["cuts", "pieces", "lyapunov", "scale"] * (depth < 2),
    )
    given = table(given, _KEY, keys, needed=("enclosed", "claims"))
    claims = tuple(
        tuple(_read_tree(tree, 0) for tree in _list(trees)) for trees in _list(given["claims"])
    )
    sweeps = tuple(tuple(map(_read_sweep, _list(each))) for each in _list(given.get("sweeps", [])))
    true_delay = _read_proof(given["true_delay"], 1) if "true_delay" in given else None
    enclosed = flag(given["enclosed"], f"{_KEY}.enclosed")
    restatement = _read_restatement(given.get("restatement", {}))
    determinants = tuple(map(str, _list(given.get("determinants", []))))
    transients = tuple(map(_read_sweep, _list(given.get("transients", []))))
    decay = number(given.get("decay", 0.0), f"{_KEY}.decay")
    cuts = given.get("cuts", {})
    if not isinstance(cuts, dict):
        raise InputError(f"{_KEY}.cuts is not a table.")
    return Proof(
        claims, enclosed, sweeps, true_delay, restatement, determinants, transients, decay,
        {name: tuple(number(at, _KEY) for at in _list(each)) for name, each in cuts.items()},
        tuple(_read_proof(each, 2) for each in _list(given.get("pieces", []))),
        _read_lyapunov(_list(given["lyapunov"])) if "lyapunov" in given else None,
        _array(given["scale"], 1) if "scale" in given else None,
    )  # fmt: skip


def _read_lyapunov(parts: list[object]) -> LyapunovPolynomial:
    if len(parts) != 3:
        raise InputError(f"{_KEY}.lyapunov needs its parameters, powers and coefficients.")
    names = tuple(map(str, _list(parts[0])))
    powers = [
        [whole(k, _KEY, most=limits.EXPRESSION_DEGREE) for k in _list(row)]
        for row in _list(parts[1])
    ]
    if any(len(row) != len(names) for row in powers):
        raise InputError(f"{_KEY}.lyapunov has powers of other parameters than it names.")
    return LyapunovPolynomial(names, np.array(powers, int), _array(parts[2], 3))


def _read_restatement(given: object) -> Restatement:
    given = table(given, _KEY, ("states", "parameters"))
    states = frozen(_array(given["states"], 2)) if "states" in given else None
    return Restatement(states, tuple(map(str, _list(given.get("parameters", [])))))


def _read_sweep(given: object) -> Sweep:
    given = table(given, _KEY, ("anchor", "tree"))
    tree = _read_tree(given.get("tree"), 0)
    if given.get("anchor") is None:
        return Sweep(tree)
    anchor = table(given["anchor"], _KEY, ("pade", "basis"), needed=("pade", "basis"))
    orders = tuple(whole(order, f"{_KEY}.pade") for order in _list(anchor["pade"]))
    return Sweep(tree, Anchor(orders, _complex_array(anchor["basis"])))


def _read_tree(given: object, depth: int) -> Tree:
    limits.within_limit(depth, limits.CELL_DEPTH, "nested cuts", "Prove it with a wider gap.")
    if given is None:
        return None
    if isinstance(given, dict) and ("cut" in given or "at" in given):
        given = table(given, _KEY, ("cut" if "cut" in given else "at", "halves"), needed=["halves"])
        if len(_list(given["halves"])) != 2:
            raise InputError(f"{_KEY}: a cut does not have two halves, so a cell is missing.")
        first, second = (_read_tree(half, depth + 1) for half in given["halves"])
        if "at" in given:
            return FrequencySplit(number(given["at"], f"{_KEY}.at"), (first, second))
        return Split(
            tuple(whole(index, f"{_KEY}.cut") for index in _list(given["cut"])), (first, second)
        )
    if isinstance(given, dict) and "above" in given:
        given = table(given, _KEY, ("above", "cornered"), needed=["cornered"])
        cornered = tuple(flag(each, f"{_KEY}.cornered") for each in _list(given["cornered"]))
        return TimeLeaf(whole(given["above"], f"{_KEY}.above"), cornered)
    if isinstance(given, dict) and "multiplier" in given:
        given = table(given, _KEY, _FREQUENCY_KEYS, needed=_FREQUENCY_KEYS)
        phased = tuple(flag(each, f"{_KEY}.phased") for each in _list(given["phased"]))
        return FrequencyLeaf(
            _complex_array(given["multiplier"]), _array(given["scalings"], 2), phased
        )
    given = table(given, _KEY, _LEAF_KEYS + _GROUP_KEYS, needed=_LEAF_KEYS)
    return Leaf(
        _array(given["states"], 2),
        _array(given["residuals"], 2),
        _array(given["lyapunov"], 3),
        tuple(_array(F, 2) for F in _list(given["multipliers"])),
        _array(given["scalings"], 2),
        _array(given["energies"], 3),
        tuple(whole(group, f"{_KEY}.groups") for group in _list(given.get("groups", []))),
        tuple(_array(X, 3) for X in _list(given.get("offsets", []))),
    )


def _list(given: object) -> list[object]:
    if not isinstance(given, list):
        raise InputError(f"{_KEY}: a list is damaged. Make the result again.")
    return given


def _complex_array(given: object) -> ComplexMatrix:
    """From its real and its imaginary part."""
    parts = np.zeros((2, 0, 0)) if given == [[], []] else _array(given, 3)
    if len(parts) != 2:
        raise InputError(f"{_KEY}: a matrix is damaged. Make the result again.")
    return np.asarray(parts[0] + 1j * parts[1])


def _array(given: object, dimensions: int) -> Matrix:
    try:
        array = np.array(given if given != [] else np.zeros((0,) * dimensions))
    except ValueError:
        array = np.zeros(0)
    if array.ndim != dimensions or array.dtype.kind not in "fi":
        raise InputError(f"{_KEY}: a matrix is damaged. Make the result again.")
    return array.astype(float)
