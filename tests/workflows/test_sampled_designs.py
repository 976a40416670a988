"""Controllers that are tuned and proved at their sample time."""

from dataclasses import replace

import control
import numpy as np
import pytest
from support import designed, document, problem

import certune
from certune import s
from certune.io.formats.result_file import read_result


def test_the_current_loop_meets_its_limit_as_it_is_exported(tmp_path):
    result = read_result(document(designed("scheduled/current-loop")))
    assert "about the sampled loop" in certune.verify(result).message
    assert result.goals[0].bound < 1.29
    assert "one sample after" in certune.export(result, tmp_path / "pi.npz")
    arrays, z = np.load(tmp_path / "pi.npz"), np.exp(1j * np.linspace(1e-3, np.pi, 5000))
    assert (arrays["dt"], arrays["proved"], result.blocks["control"].dt) == (1e-4, True, 1e-4)
    K = control.ss(*(arrays[name] for name in "ABCD"), 1e-4)(z)
    poles = [(np.exp(-1e-4 * R / L), R) for R in (0.4, 0.8) for L in (0.8e-3, 1.2e-3)]
    peak = max(abs(1 / (1 + K * (1 - pole) / (R * z * (z - pole)))).max() for pole, R in poles)
    assert result.goals[1].worst == pytest.approx(peak, rel=1e-4)
    assert peak <= result.goals[1].bound <= 1.4
    assert certune.report(result, tmp_path / "pi.html")


def test_a_proof_does_not_pass_for_another_clock():
    stored = document(designed("scheduled/current-loop"))
    stored["problem"]["blocks"]["control"]["sample_time"] = 1.1e-4
    stored["blocks"]["control"]["dt"] = 1.1e-4
    with pytest.raises(certune.InputError, match="not the PID with these gains"):
        read_result(stored)
    stored = document(designed("scheduled/current-loop"))
    stored["goals"][0]["pade"] = 3
    assert "it claims more than its sampled goals" in certune.verify(read_result(stored)).message


@pytest.mark.parametrize(
    "structure", [certune.PID, lambda **clock: certune.TransferFunction(1, 1, sign=-1, **clock)]
)
def test_slower_sampling_costs_performance(structure):
    goals = certune.Tracking(bandwidth=1), certune.Sensitivity(max=1.5)
    given = certune.Problem(1 / (s + 1) ** 2, structure(sample_time=1), *goals)
    fast, slow = certune.tradeoff(given, "sample_time", [0.1, 0.5], jobs=1).objectives
    assert 1.1 * fast < slow


def test_what_has_no_sampled_proof_is_refused_by_name():
    with pytest.raises(certune.InputError, match="differ in sample_time"):
        certune.design(problem("scheduled/two-rate-drive"))
    with pytest.raises(certune.InputError, match="not available for a controller with a sample"):
        certune.margin(problem("scheduled/current-loop"), designed("scheduled/current-loop"))


def test_a_sampled_proof_carries_no_other_claim():
    result = designed("scheduled/current-loop")
    forged = replace(result, goals=(replace(result.goals[0], pade=3), *result.goals[1:]))
    assert "it claims more than its sampled goals" in certune.verify(forged).message
