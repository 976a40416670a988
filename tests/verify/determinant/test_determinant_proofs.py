"""Proofs by determinants, against a formula and with edits."""

import numpy as np
import pytest
from support import document

import certune
from certune import Parameter, exp, s
from certune.io.formats.result_file import read_result


@pytest.fixture(scope="module")
def result():
    plant = Parameter("k", 0.8, 1.2) * exp(-Parameter("L", 0.8, 1.2) * s) / (2 * s + 1)
    return certune.analyze(plant, {"Kp": 0.6, "Ki": 0.3}, certune.Sensitivity(), jobs=1)


def test_the_bound_is_just_above_the_formula(result):
    jw = 1j * np.geomspace(0.01, 10, 20000)
    peak = abs(1 / (1 + (0.6 + 0.3 / jw) * 1.2 * np.exp(-1.2 * jw) / (2 * jw + 1))).max()
    assert result.certificate.goals[0].determinants
    assert peak <= result.goals[0].bound < 1.003 * peak


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d["goals"][0].update(bound=0.999 * d["goals"][0]["worst"]),
        lambda d: d["problem"]["parameters"]["L"].update(range=[0.8, 1.25]),
        lambda d: d["problem"]["plant"].update(transfer="k*exp(-L*s)/(-2*s - 1)"),
        lambda d: d["certificate"]["goals"][0]["determinants"].pop(),
        lambda d: d["certificate"]["goals"][0].update(
            determinants=[tree[:-1] for tree in d["certificate"]["goals"][0]["determinants"]]
        ),
    ],
)
def test_an_edit_is_rejected_by_the_proof_itself(result, edit):
    edit(stored := document(result))
    assert "minimize[0] (sensitivity): " in certune.verify(read_result(stored)).message
