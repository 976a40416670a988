"""Errors in a controller's coefficients are proved as real numbers, and no further."""

import math
from itertools import product

import numpy as np
import pytest
from support import document

import certune
from certune.analysis.proof.frequency import prover
from certune.analysis.proof.prove import Effort
from certune.analysis.worst_case.finding import Finding
from certune.io.formats.result_file import read_result
from certune.model.diagram.loop import closed_loop
from certune.runtime import Run
from certune.verify.proofs import check_goal
from certune.verify.rejection import Rejection

S = 1j * np.geomspace(1e-3, 1e3, 3001)


@pytest.fixture
def blind(monkeypatch):
    """The loop with enclosed errors, and its bound, with no help from the worst cases."""
    monkeypatch.setattr(prover._Target, "search", lambda *_: None)

    def bound(plant, structure, controller, goal, limit=math.inf):
        given = certune.Problem(plant, structure, initial=controller)
        loop = closed_loop(given, goal, given.initial, enclosed=True)
        nothing = Finding(1e-3 if limit == math.inf else -math.inf, loop.set.nominal())
        effort = Effort(tighten=limit == math.inf)
        return loop, prover.FrequencyProver(loop, loop, limit, nothing, Run(), effort).prove()

    return bound


def test_a_real_error_is_proved_to_the_edge_of_stability_which_a_complex_one_passes(blind):
    # 1.2 (1 + error) exp(−s)/s is stable up to a gain of π/2, which is an error of 0.309.
    loop_gain = 1.2 * np.exp(-S) / S
    assert 0.3 * np.abs(loop_gain / (1 + loop_gain)).max() > 1.2
    (_, within), (wider, beyond) = (
        blind(
            certune.Plant(0, 1, 1, delay=1),
            certune.Gain(tolerance={"coefficients": size}),
            -1.2,
            certune.Stability(),
            limit=0.0,
        )
        for size in (0.3, 0.31)
    )
    assert within.proof
    assert beyond.proof is None
    with pytest.raises(Rejection, match="does not hold"):
        check_goal(wider, 0.0, within.proof)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_just_above_the_worst_of_all_errors(seed, blind):
    random = np.random.default_rng(seed)
    num, den = [1, random.uniform(1, 3)], [1, random.uniform(0.3, 1), random.uniform(0.5, 2), 0]
    values = np.array([-4.0, 1, -1, 0.6]) * random.uniform(0.7, 1.3, 4) * [1, 1, 0.3, 0.2]
    controller = dict(zip("ABCD", values.reshape(4, 1, 1), strict=True)) | {"sign": -1}
    loop, found = blind(
        certune.Plant.from_transfer_function(num, den),
        certune.StateSpace(1, sign=-1, tolerance={"coefficients": 0.1}),
        controller,
        certune.Sensitivity(),
    )
    controllers = values * list(product((0.9, 1, 1.1), repeat=4))
    characteristic = (
        np.polyadd(np.polymul(den, [1, -A]), np.polymul(num, [D, C * B - D * A]))
        for A, B, C, D in controllers
    )
    if max(np.roots(each).real.max() for each in characteristic) > 0:
        assert found.proof is None
        return
    check_goal(loop, found.level, found.proof)
    A, B, C, D = controllers.T[..., None]
    loop_gain = (C * B / (S - A) + D) * np.polyval(num, S) / np.polyval(den, S)
    peak = np.abs(1 / (1 + loop_gain)).max()
    assert peak < found.level < 1.02 * peak


def test_a_stored_proof_fails_without_its_scalings_of_either_sign():
    plant = certune.Plant(0, 1, 1, delay=1)
    result = certune.analyze(plant, -1.2, tolerance={"coefficients": 0.3}, jobs=1)
    stored = document(result)
    assert stored["certificate"]["goals"][0]["enclosed"]
    assert certune.verify(read_result(stored))

    def drop(tree):
        for half in tree.get("halves", ()):
            drop(half)
        if "scalings" in tree:
            tree["scalings"] = [row[:-1] for row in tree["scalings"]]

    drop(stored["certificate"]["goals"][0]["sweeps"][0][0]["tree"])
    assert "does not hold" in certune.verify(read_result(stored)).message
