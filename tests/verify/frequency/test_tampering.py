"""Edit proofs over frequency. Whatever is altered, dropped or shrunk, `verify` rejects."""

import ast
import copy
import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from support import document, problem

import certune
from certune import exp, s
from certune.algebra.polynomial import Rational
from certune.analysis.proof.determinant import DeterminantProver
from certune.analysis.proof.frequency.anchors import find_anchor
from certune.analysis.proof.frequency.prover import FrequencyProver
from certune.analysis.proof.prove import Bound, Effort
from certune.analysis.worst_case.finding import Finding
from certune.io.formats.result_file import read_result
from certune.model.diagram.loop import closed_loop
from certune.numerics.regions import Disk, Wedge
from certune.results.certificate import Anchor
from certune.runtime import Run
from certune.verify.frequency import sweeps
from certune.verify.frequency.anchor import check_anchor
from certune.verify.frequency.contour import Segment, ends
from certune.verify.proofs import check_goal
from certune.verify.rejection import Rejection

k, L = certune.Parameter("k", 0.8, 1.2), certune.Parameter("L", 0.8, 1.2)
PI = {"Kp": 0.6, "Ki": 0.3}


def analyzed(system, goals, **options):
    return certune.analyze(certune.Plant.from_system(system, **options), PI, goals, jobs=1)


@cache
def original(kind):
    lag = k / (2 * s + 1)
    makers = {
        "delay": lambda: analyzed(lag * exp(-L * s), certune.Sensitivity()),
        "small": lambda: analyzed(exp(-s) / (2 * s + 1), certune.Sensitivity(max=2)),
        "decay": lambda: analyzed(lag * exp(-s), certune.Poles(decay=0.25)),
        "lq": lambda: analyzed(lag * exp(-s), certune.LQ()),
        "rational": lambda: analyzed(lag, certune.Sensitivity()),
        "band": lambda: analyzed(lag, certune.Sensitivity(band=(0.1, 0.2))),
        "mu": lambda: certune.analyze(problem("loops/column-inverse"), jobs=1),
    }
    # These loops are small enough for determinants, which have their own tests.
    with patch.object(DeterminantProver, "prove", lambda self: Bound(math.inf, None, self.worst)):
        result = makers[kind]()
    assert result.proved
    return document(result)


def edited(result, path, change):
    """A copy with the value at a dotted path changed. "first" is a tree's first leaf."""
    result = parent = copy.deepcopy(result)
    path = path.replace("stable", "PROOF.sweeps.0.0").replace("gain", "PROOF.sweeps.1.0")
    steps = path.replace("PROOF", "certificate.goals.0").split(".")
    value, key = result, None
    for step in steps:
        while step in ("first", "last") and "halves" in value:
            parent, key = value["halves"], int(step == "last")
            value = parent[key]
        if step not in ("first", "last"):
            parent, key = value, int(step) if step.isdigit() else step
            value = parent[key] if isinstance(parent, list) else parent.get(key)
    if change is DROP:
        del parent[key]
    else:
        parent[key] = change(value) if callable(change) else change
    return result


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


def lyapunov_proof(_):
    return original("rational")["certificate"]["goals"][0]


DROP, FAILS = object(), "an inequality does not hold"
TAMPERINGS = [
    # A claim that is larger than what was proved.
    ("delay", "goals.0.bound", times(0.99), FAILS),
    ("delay", "goals.0.bound", times(-1), "its bound is negative"),
    ("delay", "problem.parameters.L.range", [0.75, 1.25], FAILS),
    ("delay", "problem.parameters.k.range", [0.75, 1.25], FAILS),
    ("decay", "problem.require.0.decay", 0.4, "its anchor is not shown to be stable"),
    ("band", "problem.minimize.0.band.1", 0.21, FAILS),
    ("band", "problem.minimize.0.band", DROP, FAILS),
    ("mu", "goals.0.bound", times(0.998), FAILS),
    ("mu", "goals.1.bound", times(0.998), FAILS),
    ("mu", "problem.minimize.0.mu", False, FAILS),
    ("mu", "problem.plant.uncertainty.0.structure", "full", "its scalings do not fit"),
    ("mu", "problem.plant.uncertainty.0.weight", "(1.01*s + 0.2)/(0.5*s + 1)", FAILS),
    # A proof of another loop.
    ("delay", "PROOF", lyapunov_proof, "Lyapunov matrices do not cover it"),
    ("band", "PROOF", lyapunov_proof, "Lyapunov matrices do not cover it"),
    ("lq", "PROOF", lambda proof: proof["true_delay"], "it has no proof over frequency"),
    ("lq", "PROOF.true_delay", DROP, "the true delay has no proof"),
    ("lq", "PROOF.true_delay.sweeps", [], "Lyapunov matrices do not cover it"),
    ("lq", "goals.0.pade", DROP, "a row misstates its Padé order"),
    ("lq", "goals.0.pade", 10, "a row misstates its Padé order"),
    ("delay", "goals.0.pade", 3, "a row misstates its Padé order"),
    ("band", "certificate.pade_only", True, "it has no delay to approximate"),
    # Parts that are dropped, or cells that no longer cover the set.
    ("delay", "PROOF.sweeps.0", DROP, "a claim has no proof"),
    ("delay", "PROOF.sweeps", lambda both: [both[1]] * 2, "an anchor is missing or misplaced"),
    ("delay", "PROOF.sweeps", lambda both: [both[0]] * 2, "an anchor is missing or misplaced"),
    ("delay", "gain", DROP, "a model has no proof"),
    ("delay", "stable.anchor", None, "an anchor is missing or misplaced"),
    ("delay", "gain.tree.last", None, "a cell has no proof"),
    (
        "delay",
        "gain.tree.first",
        lambda _: lyapunov_proof(_)["claims"][0][0],
        "a cell has no proof",
    ),
    ("small", "gain.tree", lambda tree: tree["halves"][0], "a delay has no phase to follow"),
    ("small", "gain.tree", lambda tree: tree["halves"][1], FAILS),
    ("delay", "gain.tree.at", 0.0, "a cut does not divide its frequencies in two"),
    ("delay", "gain.tree.at", 1e9, "a cut does not divide|too long|" + FAILS),
    # Parts that are altered.
    ("delay", "PROOF.restatement", {"states": [[1.0]]}, "its states do not fit"),
    ("delay", "PROOF.restatement", {"states": np.ones((2, 2)).tolist()}, "Singular"),
    (
        "delay",
        "PROOF.restatement",
        {"parameters": ["L"]},
        "its parameters cannot be taken as errors",
    ),
    ("delay", "gain.tree.first.multiplier", times(-1), FAILS),
    (
        "delay",
        "gain.tree.first.multiplier",
        lambda F: [F[0][1:], F[1][1:]],
        "its multiplier does not fit",
    ),
    ("delay", "gain.tree.first.scalings", times(0), FAILS),
    ("delay", "gain.tree.first.scalings", times(-1), "a scaling is negative"),
    ("delay", "gain.tree.first.scalings.0", DROP, "its scalings do not fit"),
    ("delay", "gain.tree.first.phased", [], "a delay has no enclosure"),
    ("delay", "gain.tree.first.phased", [False], FAILS),
    ("delay", "gain.tree.last.phased", [True], "a delay has no phase to follow"),
    ("delay", "stable.anchor.pade", [], "a delay has no filter"),
    ("delay", "stable.anchor.pade.0", lambda order: order + 1, "its anchor does not fit"),
    ("delay", "stable.anchor.pade", [10**9], "states in the anchor"),
    ("delay", "stable.anchor.basis", times(0), "Singular"),
    ("delay", "stable.anchor.basis.0.0", times(100), "its anchor is not shown to be stable"),
]


@pytest.mark.parametrize(("kind", "path", "change", "reason"), TAMPERINGS)
def test_a_false_claim_is_rejected_for_its_reason(kind, path, change, reason):
    verdict = certune.verify(read_result(edited(original(kind), path, change)))
    assert not verdict
    assert any(each in verdict.message for each in reason.split("|")), verdict.message


def paths_in(value, prefix):
    children = value.items() if isinstance(value, dict) else enumerate(value)
    for key, child in children:
        yield f"{prefix}.{key}"
        if isinstance(child, dict) or (
            child and key in ("halves", "sweeps", 0, 1) and isinstance(child, list)
        ):
            yield from paths_in(child, f"{prefix}.{key}")


def test_no_part_of_a_proof_can_be_left_out_or_spoiled():
    paths = list(paths_in(original("small")["certificate"]["goals"][0]["sweeps"], "PROOF.sweeps"))
    assert len(paths) > 20
    for path in paths:
        for change in (DROP, None, "x", math.nan):
            try:
                verdict = certune.verify(read_result(edited(original("small"), path, change)))
            except certune.InputError:
                continue
            assert not verdict or path == "PROOF.sweeps.1.0.anchor", (path, change)  # it has none


def loop_and_proof(kind):
    result = read_result(original(kind))
    loop = closed_loop(result.problem, result.problem.goals[0].goal, result.gains)
    return loop, result.goals[0].bound, result.certificate.goals[0]


def many_parameters(loop):
    ranges = tuple(loop.set.ranges[0]._replace(name=f"p{index}") for index in range(13))
    delay = sum((Rational.term(1, entry.name) for entry in ranges), Rational.term(0))
    powers = np.pad(loop.powers, ((0, 0), (0, 13)))
    wider = replace(loop.set, ranges=loop.set.ranges + ranges)
    return {"set": wider, "powers": powers, "delays": (delay,)}


ONE, OFFSET = Rational.term(1), Rational.term(1, "L") - Rational.term(0.9)
# Loops that no problem file gives, as the model refuses them first.
OTHER_LOOPS = [
    ("delay", lambda _: {"delays": (OFFSET,)}, "a delay may be negative"),
    ("delay", lambda _: {"delays": (ONE / OFFSET,)}, "a delay may be infinite"),
    ("delay", lambda _: {"delays": (Rational.term(0),)}, "a delay of zero has no filter"),
    ("delay", lambda _: {"delays": (Rational.term(1, "x"),)}, "a delay has an unknown parameter"),
    ("delay", lambda _: {"delays": ()}, "it has an input that nothing bounds"),
    ("delay", many_parameters, "its cells have too many corners"),
    (
        "mu",
        lambda loop: {"uncertain_blocks": loop.uncertain_blocks[:1]},
        "its blocks do not fit their signals",
    ),
    ("mu", lambda _: {"goal": certune.Poles(decay=1e-3)}, "an uncertain block has any poles"),
    (
        "decay",
        lambda _: {"goal": certune.Poles(strip=1.0)},
        "its region has no proof over frequency",
    ),
    ("decay", lambda _: {"goal": certune.Abscissa()}, "no delay meets its region"),
]


@pytest.mark.parametrize(("kind", "changes", "reason"), OTHER_LOOPS)
def test_a_loop_outside_the_theory_is_rejected(kind, changes, reason, monkeypatch):
    loop, level, proof = loop_and_proof(kind)
    if "zero" not in reason:  # the cells must refuse these by themselves
        monkeypatch.setattr(sweeps, "check_anchor", lambda *_: None)
    with pytest.raises(Rejection, match=reason):
        check_goal(replace(loop, **changes(loop)), level or 0.1, proof)


def test_a_region_without_a_contour_is_rejected():
    with pytest.raises(Rejection, match="its disk is empty"):
        ends(Disk(0, -1), Segment())
    with pytest.raises(Rejection, match="its edge does not meet the real axis"):
        ends(Wedge(0, 1, 1), Segment())


def test_a_stable_pade_loop_is_no_anchor_for_an_unstable_true_one(monkeypatch):
    # No pole lies on the axis, so every cell holds. Only the path to the anchor is missing.
    given = problem("claims/resonance-behind-delay")
    loop = closed_loop(given, certune.Stability(), given.initial)
    axis, (cell,) = Wedge(1.0, 0.0, 0.0), loop.set.cells()
    stable = find_anchor(loop, cell, axis, (3,))
    check_anchor(loop, cell, axis, stable)
    orders = []
    monkeypatch.setattr(
        "certune.analysis.proof.frequency.sweep.find_anchor",
        lambda *given: orders.append(given[-1]) or stable,
    )
    unknown = Finding(-math.inf, loop.set.nominal())
    monkeypatch.setattr("certune.analysis.proof.frequency.prover._Target.search", lambda *_: None)
    forged = FrequencyProver(loop, loop, 0.0, unknown, Run(), Effort()).prove().proof
    with pytest.raises(Rejection, match=FAILS):
        check_goal(loop, 0.0, forged)
    ((order,),) = orders
    assert find_anchor(loop, cell, axis, (order,)) is None
    with pytest.raises(Rejection, match="its anchor is not shown to be stable"):
        check_anchor(loop, cell, axis, Anchor((order,), np.eye(loop.order + order)))


def test_every_check_has_a_test_above():
    text, reasons = Path(__file__).read_text(encoding="utf-8"), []
    for path in (Path(certune.__file__).parent / "verify" / "frequency").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if getattr(getattr(node, "func", None), "id", None) in ("demand", "Rejection"):
                reasons.append(node.args[-1].value)
    assert len(reasons) > 20
    assert [reason for reason in reasons if f'"{reason}"' not in text] == []
