"""Edit proved results. `verify` rejects each false claim, and needs each of its checks for one."""

import ast
import copy
import json
import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import oracle
import pytest
from support import QUICK, designed, document, problem

import certune
from certune.analysis.proof.frequency.prover import FrequencyProver
from certune.analysis.proof.prove import Effort, Prover
from certune.analysis.worst_case.finding import Finding
from certune.cli import main
from certune.io.formats.result_file import read_result
from certune.model.diagram.loop import closed_loop
from certune.results.certificate import leaves
from certune.runtime import Run
from certune.verify.proofs import check_goal
from certune.verify.rejection import Rejection

k = certune.Parameter("k", 1, 2)
MANY = [certune.Parameter(f"p{index}", 1, 2) for index in range(13)]
SPRING = {
    "A": [[0, 1], [-k, -0.5]],
    "B": [0, 1],
    "C": np.eye(2),
    "Bw": [0, 1],
    "Cz": [[1, 0], [0, 0]],
    "Dzu": [0, 1],
}


@cache
def original(kind):
    plant, gain = certune.Plant(**SPRING), [[-0.5, -1]]
    lagged = certune.Plant(-1, 1, 1, uncertainty=certune.Uncertain(0.5, at="input"))
    makers = {
        "hinf": lambda: certune.analyze(plant, gain, [certune.Hinf(), certune.Poles(damping=0.3)]),
        "h2": lambda: certune.analyze(plant, gain, certune.H2(max=2)),
        "pid": lambda: certune.analyze(
            certune.Plant(-k, 1, 1), {"Kp": -1, "Ki": -1, "Kd": -0.1, "filter": 0.1}, certune.LQ()
        ),
        "split": lambda: designed("four-state-full-feedback"),
        "groups": lambda: certune.analyze(certune.Plant(-sum(MANY), 1, 1), 0),
        "models": lambda: certune.analyze(
            certune.Plant.from_vertices([(0.2, 1, 1), (0.5, 1, 1)], hull=False, dt=True),
            0,
            certune.Abscissa(),
        ),
        "enclosed": lambda: certune.analyze(plant, gain, tolerance={"absolute": 0.1}),
        "varying": lambda: certune.design(plant, minimize=certune.LQ(), method="two-step", jobs=1),
        "delta": lambda: certune.analyze(lagged, -1, certune.Sensitivity(band=[0, 10])),
        "two loops": lambda: certune.analyze(
            (-np.eye(2), np.eye(2), [[1, 1], [0, 1]]), -np.eye(2), certune.DiskMargin()
        ),
        "one plant": lambda: certune.analyze((-1, 1, 1), 0),
        "margin": lambda: certune.margin(problem("four-state-open-loop")),
        "ellipsoid": lambda: certune.design(
            problem("helicopter-bounded"), method="ellipsoid", jobs=1
        ),
    }
    result = makers[kind]()
    assert result.proved
    return document(result)


def edited(result, path, change):
    """A copy with the value at a dotted path changed. "leaf" is the first cell's proof."""
    result = copy.deepcopy(result)
    *steps, last = (
        int(s) if s.isdigit() else s
        for s in path.replace("leaf", "certificate.goals.0.claims.0.0").split(".")
    )
    parent = result
    for step in steps:
        parent = parent[step]
    parent[last] = change(parent[last]) if callable(change) else change
    return result


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


def drop_last(entries):
    return entries[:-1]


def with_varying_proof(certificate):
    return certificate | {"time_varying": original("varying")["certificate"]["time_varying"]}


def wider_ellipsoid(given):
    return given | {"R": times(4)(given["R"]), "volume": 4 * given["volume"]}


TAMPERINGS = [
    ("hinf", "status", "unproved", "own status"),
    ("hinf", "controller", None, "there is no controller"),
    ("hinf", "controller.D", times(0.5), "an inequality does not hold"),
    ("hinf", "controller.sign", -1, "has the other sign"),
    ("hinf", "goals.0.bound", times(0.98), "an inequality does not hold"),
    ("hinf", "goals.0.bound", times(-1), "its bound is negative"),
    ("hinf", "goals.1.bound", -1.0, "its bound is negative"),
    ("hinf", "goals.0.bound", None, "it has no bound with a proof"),
    ("hinf", "goals.0.worst", times(0.99), "not its stated worst"),
    ("hinf", "goals.0.at.k", 2.1, "not in the uncertain set"),
    ("hinf", "goals", drop_last, "the goals are not the problem's"),
    ("hinf", "problem.require", [], "the goals are not the problem's"),
    ("hinf", "problem.require.0.damping", 0.9, "an inequality does not hold"),
    ("hinf", "problem.parameters.k.range.0", 0.2, "an inequality does not hold"),
    ("hinf", "problem.plant.A.1.1", 0.1, "an inequality does not hold"),
    ("hinf", "problem.controller", {"max_gain": 0.9}, "exceeds max_gain"),
    ("hinf", "problem.controller", {"mask": [[1, 0]]}, "is not as asked"),
    ("hinf", "problem.controller", {"type": "state-space", "order": 1}, "is not as asked"),
    (
        "hinf",
        "problem.controller",
        {"within": {"center": [0, 0], "radius": 1}},
        "not strictly inside",
    ),
    ("hinf", "certificate.goals", drop_last, "a goal has no certificate"),
    ("hinf", "certificate.goals.1.claims", drop_last, "a region has no proof"),
    ("hinf", "certificate.goals.0", lambda proof: proof | {"sweeps": [[]]}, "two kinds of proof"),
    ("hinf", "leaf.states", [[1.0]], "its coordinates do not fit"),
    ("hinf", "leaf.lyapunov", lambda stack: stack * 3, "a corner has no matrix"),
    ("hinf", "leaf.lyapunov", times(-1), "is not positive definite"),
    ("hinf", "leaf.lyapunov.0.0.1", times(1.0001), "a matrix is not symmetric"),
    ("hinf", "leaf.multipliers.0", lambda F: F[:1], "its multipliers do not fit"),
    ("hinf", "leaf.scalings", [[1.0]], "its scalings do not fit"),
    ("h2", "goals.0.bound", times(0.98), "the energy exceeds its bound"),
    ("h2", "problem.require.0.max", 0.1, "is not met"),
    ("h2", "problem.plant", lambda plant: plant | {"Dzw": [1e-12, 0]}, "may reach z directly"),
    ("pid", "goals.0.bound", times(0.98), "the cost exceeds its bound"),
    ("pid", "problem.controller", {"type": "pid", "filter": 0.2}, "is not as asked"),
    ("pid", "problem.controller", {"type": "pid", "terms": "pi"}, "is not as asked"),
    ("pid", "problem.plant", lambda plant: plant | {"D": [[-0.5]]}, "too nearly so"),
    ("pid", "ellipsoid", {"center": [[0]], "Z": 1, "R": 1, "volume": 1}, "only a static gain"),
    ("split", "leaf.halves.1", None, "a cell has no proof"),
    ("split", "leaf.cut", [2], "does not divide its cell"),
    ("split", "leaf", lambda split: split["halves"][0], "does not"),
    ("groups", "leaf.groups", drop_last, "its groups do not fit"),
    ("groups", "leaf.groups", [], "8,192 corners"),
    ("groups", "leaf.offsets.0", drop_last, "its offsets do not fit"),
    ("groups", "leaf.offsets.0.0", lambda X: (X - 1e6 * np.eye(2)).tolist(), "do not add up"),
    ("groups", "problem.parameters.p7.range.0", -12.1, "an inequality does not hold"),
    ("models", "certificate.goals.0.claims.0", drop_last, "a model has no proof"),
    ("models", "goals.0.bound", times(-1), "its disk is empty"),
    ("enclosed", "leaf.scalings", times(-1), "a scaling is negative"),
    ("enclosed", "problem.controller.tolerance.absolute", 2, "an inequality does not hold"),
    ("enclosed", "leaf", None, "a cell has no proof"),
    ("margin", "margin.proved", times(1.002), "an inequality does not hold"),
    ("delta", "goals.0.perturbation.input.D.0.0", times(1.01), "is unstable, too large or"),
    ("delta", "goals.0.perturbation.input.A.0.0", times(-1), "is unstable, too large or"),
    ("delta", "goals.0.perturbation", {}, "not its stated worst"),
    ("delta", "goals.0.perturbation", lambda old: {"x": old["input"]}, "not for these blocks"),
    ("delta", "goals.0.frequency", 11, "outside the band"),
    ("two loops", "goals.0.perturbation", {}, "lacks the variation"),
    ("margin", "margin.proved", None, "the margin is not above zero"),
    ("margin", "margin.fails", times(0.99), "not in the uncertain set"),
    ("margin", "margin.at.alpha", 0.4, "nothing fails at the point"),
    ("margin", "margin", None, "an inequality does not hold"),
    ("varying", "certificate.time_varying.cost", times(0.99), "the cost exceeds its bound"),
    ("varying", "certificate.time_varying.proof.claims", [], "more than one Lyapunov matrix"),
    ("hinf", "certificate", with_varying_proof, "a cost needs exactly one lq goal"),
    ("one plant", "certificate", with_varying_proof, "are for constant parameters"),
    ("ellipsoid", "ellipsoid", wider_ellipsoid, "on the ellipsoid: an inequality"),
    ("ellipsoid", "ellipsoid.center", times(1.001), "centre is not the gain"),
    ("ellipsoid", "certificate.ellipsoid", [], "a goal has no proof on the ellipsoid"),
    ("ellipsoid", "problem.controller.within.R", times(0.9), "the ellipsoid is not inside"),
]


@pytest.mark.parametrize(("kind", "path", "change", "reason"), TAMPERINGS)
def test_a_false_claim_is_rejected_for_its_reason(kind, path, change, reason):
    result = edited(original(kind), path, change)
    if reason == "too nearly so":  # I − D K is then singular but for rounding
        result = edited(result, "problem.plant.D.0.0", -0.5 * (1 + 2e-16))
    verdict = certune.verify(read_result(result))
    assert not verdict
    assert reason in verdict.message


def test_weights_that_are_not_positive_are_rejected():
    result = read_result(original("pid"))
    loop = closed_loop(result.problem, result.problem.minimize[0], result.gains)
    with pytest.raises(Rejection, match="the weights are not positive"):
        check_goal(
            replace(loop, cost=-loop.cost), result.goals[0].bound, result.certificate.goals[0]
        )


def test_every_check_of_the_verifier_has_a_test_above():
    tested = [reason for *_, reason in TAMPERINGS if reason != "does not"] + [
        "the weights are not positive",
        "at the smaller factor",  # in analysis/test_margins.py
        "a delay is too long to enclose",  # in frequency/test_enclosures.py
        # in workflows/test_claims.py and model/diagram/test_connect.py:
        "several ideal derivatives feel",
        "other things were to be tuned",
        "is outside its range",
        "{subject} {reason}",
        # in frequency/test_tampering.py:
        "Lyapunov matrices do not cover it",
        "it has no delay to approximate",
        "a row misstates its Padé order",
        "the true delay has no proof",
        # in time/test_time_proofs.py:
        "a goal in time has a proof of another kind",
        # in workflows/test_schedules.py and test_sampled_designs.py:
        "its functions of the parameters are not enclosed",
        "a piece has no proof",
        "nothing shows it stable while parameters move",
        "its proof does not cover parameters that move",
        "it claims more than its sampled goals",
    ]
    reasons = []
    for path in (Path(certune.__file__).parent / "verify").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            called = getattr(getattr(node, "func", None), "id", None)
            if called in ("demand", "Rejection") and isinstance(
                node.args[-1], ast.Constant | ast.JoinedStr
            ):
                reasons.append(ast.unparse(node.args[-1]))
    assert len(reasons) > 30
    assert [text for text in reasons if not any(reason in text for reason in tested)] == []


@pytest.mark.parametrize(
    ("kind", "path", "change"),
    [
        ("hinf", "goals.0.bound", math.nan),
        ("hinf", "leaf.lyapunov.0.0.0", math.inf),
        ("hinf", "controller.dt", 0.1),
        ("hinf", "problem.plant", {"file": "elsewhere.npz"}),
        ("hinf", "certificate", None),
        ("pid", "controller.D", times(2)),
        ("pid", "controller.Kp", times(2)),
        ("split", "leaf.halves", drop_last),
        ("ellipsoid", "ellipsoid.volume", times(2)),
    ],
)
def test_the_command_rejects_a_file_that_contradicts_itself(kind, path, change, tmp_path, capsys):
    file = tmp_path / "result.json"
    file.write_text(json.dumps(edited(original(kind), path, change)))
    assert main(["verify", str(file)]) == 1
    assert capsys.readouterr().out.startswith("rejected")


def paths_in(value, prefix=""):
    children = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value[:2])
        if isinstance(value, list)
        else ()
    )
    for key, child in children:
        yield f"{prefix}{key}", child
        yield from paths_in(child, f"{prefix}{key}.")


@pytest.mark.parametrize("kind", ["hinf", "h2", "pid", "models", "enclosed", "margin"])
def test_any_edit_of_any_field_is_rejected_or_still_true(kind):
    rejected = 0
    for path, value in paths_in(original(kind)):
        scaled = [0.7 * value, 1.4 * value + 0.1] if type(value) in (int, float) else []
        for change in (None, "x", [], math.nan, *scaled):
            try:
                result = read_result(edited(original(kind), path, change))
                proved = certune.verify(result).proved
            except certune.InputError:
                proved = False
            rejected += not proved
            if proved:
                assert oracle.broken_claims(document(result), count=10) == [], (path, change)
    assert rejected > 200


def test_cells_outside_the_ball_of_errors_need_no_proof_but_those_inside_do():
    # Real errors in the ball keep this stable. The corners of its box do not, nor do complex ones.
    plant = certune.Plant([[0, 1], [-1, -0.1]], [0, 1], [[1, 0], [1, 0]])
    result = certune.analyze(plant, [[0, 0]], tolerance={"absolute": 0.65})
    assert result.proved
    assert not result.certificate.goals[0].enclosed

    def has_empty_cell(tree):
        return tree is None or any(map(has_empty_cell, getattr(tree, "halves", ())))

    loop = closed_loop(result.problem, certune.Stability(), result.gains)
    unknown = Finding(-math.inf, loop.set.nominal())
    for prover in (Prover, FrequencyProver):
        proof = prover(loop, loop, 0.0, unknown, Run(), Effort()).prove().proof
        check_goal(loop, 0.0, proof)
        (tree,) = proof.claims[0] if proof.claims else [sweep.tree for sweep in proof.sweeps[0]]
        assert has_empty_cell(tree)
        assert len(list(leaves(tree))) > 1
    assert certune.analyze(plant, [[0, 0]], tolerance={"absolute": 0.72}).status == "violated"


def test_a_worst_value_that_is_only_rounding_error_may_differ_between_machines():
    result = certune.analyze(certune.Plant(-1, 1, 1, Bw=1, Cz=0.3, Dzu=0.1), -3, certune.Hinf())
    assert result.goals[0].worst < 1e-16
    elsewhere = edited(document(result), "goals.0.worst", lambda worst: worst + 3e-17)
    assert certune.verify(read_result(elsewhere))


def test_results_cannot_be_changed_behind_their_proof():
    result = certune.design((1, 1, 1), **QUICK)
    with pytest.raises(ValueError, match="read-only"):
        result.gains.D[0, 0] = 0
    with pytest.raises(AttributeError):
        result.status = "violated"
