"""What is for the Padé loop says so, and a stored Padé proof is held to the true delay."""

import pytest
from support import PROBLEMS, document

import certune
from certune import exp, s
from certune.io.formats.result_file import read_result

PI = {"Kp": 0.6, "Ki": 0.3}


def stored(name):
    """Made by the release that wrote format 1."""
    return certune.load_result(PROBLEMS / "pade" / f"{name}.json")


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("unstable", "it has a pole at 0.103454 ± 15.9441j"),
        ("requirement", "1.69409 against a limit of 1.6"),
        ("bound", "is 1.69409, above its bound of 1.55958"),
    ],
)
def test_a_stored_pade_proof_that_the_true_delay_refutes_is_rejected(name, reason):
    for result in (stored(name), read_result(document(stored(name)))):
        verdict = certune.verify(result)
        assert not verdict
        assert "Padé approximation of order 3, and the true delay refutes it" in verdict.message
        assert reason in verdict.message


def test_a_stored_pade_proof_says_what_it_is_for():
    result = stored("true")
    verdict = certune.verify(result)
    assert verdict
    assert "Padé approximation of order 3, not for the delay itself" in verdict.message
    assert result.goals[0].pade == 3
    again = certune.analyze(result.problem, result.gains, jobs=1)
    assert again.goals[0].pade is None
    assert certune.verify(again).message.endswith("That is for the true delay.")


def test_only_the_rows_without_an_exact_form_are_for_the_pade_loop():
    plant = certune.Plant.from_system(exp(-s) / (2 * s + 1), pade=4)
    goals = [certune.Sensitivity(), certune.LQ(), certune.Poles(decay=0.1)]
    result = certune.analyze(plant, PI, [*goals, certune.Poles(damping=0.2)], jobs=1)
    assert result.proved
    assert [row.get("pade") for row in document(result)["goals"]] == [None, 4, None, 4]
    rows = str(result).splitlines()[2:6]
    assert ["loop of order 4" in row for row in rows] == [False, True, False, True]
    assert "except that lq and poles are for its Padé approximation of order 4" in result.message


def test_a_goal_for_the_pade_loop_is_not_proved_if_the_true_loop_is_unstable():
    given = certune.load_problem(PROBLEMS / "claims" / "resonance-behind-delay.toml")
    result = certune.analyze(given.with_goals((certune.LQ(),)), jobs=1)
    assert result.status == "violated"
    assert "0.103454 ± 15.9441j" in result.message


def test_a_decay_beside_a_damping_is_still_for_the_true_delay():
    # Under u = −0.9 y a pure delay has poles with the real part ln 0.9; its first filter, at −38.
    plant = certune.Plant.from_system(exp(-s), pade=1)
    slow, fast = (
        certune.analyze(plant, [[0.9]], certune.Poles(decay=rate, damping=0.5), sign=-1, jobs=1)
        for rate in (0.1, 0.11)
    )
    assert (slow.status, fast.status) == ("proved", "violated")
    assert "That is for the true delay" in fast.message
