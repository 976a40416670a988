"""Scheduled controllers, functions of parameters, and parameters that move."""

import ctypes
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from support import designed, document, problem

import certune
from certune import Parameter, s
from certune.equations.closing import under_controller
from certune.equations.criterion import Criterion
from certune.io.formats.result_file import read_result
from certune.verify.checker import check_statement
from certune.verify.proofs import check_goal
from certune.verify.rejection import Rejection


def tank_peaks(h, cv, Kp, Ki):
    jw = 1j * np.geomspace(1e-5, 10, 3000)
    G = 2 * h**0.5 * np.exp(-4 * jw) / (1000 * h**2.5 * jw + cv)
    S = 1 / (1 + (Kp + Ki / jw) * G)
    return abs(S * G / jw).max(), abs(S).max()


def test_a_table_holds_between_its_breakpoints_and_does_well_at_each():
    stored = document(designed("scheduled/tank-level"))
    table, bounds = stored["blocks"]["control"]["schedule"], [g["bound"] for g in stored["goals"]]
    points, terms = table["breakpoints"]["h"], table["terms"]
    peaks = [
        tank_peaks(
            h, cv, *(np.interp(h, points, [t[key][0][0] for t in terms]) for key in ("Kp", "Ki"))
        )
        for h in np.linspace(0.2, 0.8, 61)
        for cv in (1.6, 2, 2.4)
    ]
    assert np.all(np.max(peaks, axis=0) <= bounds)
    assert bounds[0] < 4.41
    assert peaks[-1][0] < 0.3 * bounds[0]  # the highest level is far from the worst
    result = read_result(stored)
    assert "h is taken as constant" in certune.verify(result).message
    assert result.at(h=0.35).D.item() == terms[1]["Kp"][0][0]
    with pytest.raises(LookupError, match="scheduled"):
        result.controller  # noqa: B018


def test_an_edited_schedule_or_piece_is_rejected():
    stored = document(designed("scheduled/tank-level"))
    stored["certificate"]["goals"][1]["pieces"].pop()
    assert "a piece has no proof" in certune.verify(read_result(stored)).message
    stored = document(designed("scheduled/tank-level"))
    stored["blocks"]["control"]["schedule"]["terms"][3]["Kp"][0][0] *= 1.2
    assert not certune.verify(read_result(stored))


def test_the_code_of_a_schedule_holds_a_tank_at_any_level(tmp_path):
    notes = certune.export(
        designed("scheduled/tank-level"), tmp_path / "tank.c", 0.25, limits=(0, 9)
    )
    assert "NOT PROVED for the sampled loop" in notes
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "tank.c", "-o", "tank.so"], cwd=tmp_path, check=True)
    code, state = ctypes.CDLL(str(tmp_path / "tank.so")), ctypes.create_string_buffer(256)

    def call(function, r, y, q, u=0.0):
        u = ctypes.c_double(u)
        function(state, *(ctypes.byref(ctypes.c_double(x)) for x in (r, y, q)), ctypes.byref(u))
        return u.value

    level, pipe = 0.25, [1.0] * 16
    call(code.tank_start, level, level, level, 1.0)
    assert [call(code.tank_step, level, level, q) for q in (0.25, 0.8, 7)] == pytest.approx([1] * 3)
    for reference in np.linspace(0.25, 0.9, 12000).clip(max=0.7):
        pipe.append(call(code.tank_step, reference, level, level))
        level += 0.25 * (pipe.pop(0) - 2 * level**0.5) / (1000 * level**2)
        assert abs(level - reference) < 0.01
    assert level == pytest.approx(0.7, abs=1e-5)


def test_the_report_plots_gains_and_goals_over_the_operating_point(tmp_path):
    assert certune.report(designed("scheduled/tank-level"), tmp_path / "a.html")
    assert "Ki of control" in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("function", "ends", "peak"),
    [
        (np.sin, (0.3, 3), 1),
        (np.exp, (-1, 1), np.e),
        (np.log, (2, 9), np.log(9)),
        (lambda q: q**1.5, (1, 4), 8),
    ],
)
def test_functions_of_a_parameter_are_enclosed(function, ends, peak):
    plant = certune.Plant([[-1]], [[1]], [[1]], Bw=[[function(Parameter("q", *ends))]], Cz=[[1]])
    row = certune.analyze(plant, 0, certune.Hinf(), jobs=1).goals[0]
    assert row.worst == pytest.approx(peak, rel=1e-4)
    assert peak <= row.bound < 1.011 * peak


def test_a_polynomial_schedule_of_a_plant_cancels_its_gain():
    q = Parameter("q", 1, 5, measured=True)
    goals = certune.LoadDisturbance(weight=1 / s), certune.Sensitivity(max=1.4)
    result = certune.design(
        1 / (q * (s + 1) ** 3), certune.PID("pi", schedule={q: 1}), *goals, jobs=1
    )
    assert 3.074 < result.goals[0].bound < 3.13
    assert result.at(q=5).D.item() == pytest.approx(5 * 0.63, rel=0.1)


def test_slow_variation_is_proved_and_fast_variation_is_not():
    slow = certune.analyze(problem("scheduled/slow-variation"), jobs=1)
    assert 0.1789 < slow.goals[0].bound < 0.21
    assert "every trajectory of d" in certune.verify(read_result(document(slow))).message
    assert certune.analyze(problem("scheduled/fast-variation"), jobs=1).status == "unproved"
    stored = document(slow)
    stored["problem"]["parameters"]["d"]["rate"] = 0.3
    assert "an inequality does not hold" in certune.verify(read_result(stored)).message
    del stored["certificate"]["goals"][0]["lyapunov"]
    assert (
        "its proof does not cover parameters that move"
        in certune.verify(read_result(stored)).message
    )


def test_how_fast_a_parameter_may_move():
    found = certune.margin(problem("scheduled/slow-variation"), vary="rate", jobs=1, gap=0.1)
    assert 1.1 < found.margin.proved < 1.45  # at 0.29, a triangle wave attains the limit


def test_a_rate_is_refused_where_the_equations_are_for_constants():
    k = Parameter("k", 1, 2, rate=1)
    with pytest.raises(certune.InputError, match="a transfer function that holds one"):
        certune.analyze(1 / (s + k), {"Kp": 1})
    plant = certune.Plant([[-k]], [[1]], [[1]])
    result = certune.analyze(plant, -1, certune.Poles(decay=1.5), jobs=1)
    assert "Only for constant parameters: require[0] (poles)" in result.message
    assert not certune.verify(replace(result, goals=result.goals[:1]))


def test_a_proof_for_constants_does_not_pass_for_parameters_that_move():
    def analyzed(rate, *goals):
        plant = certune.Plant([[-Parameter("k", 1, 2, rate=rate)]], [[1]], [[1]])
        return certune.analyze(plant, -1, list(goals), jobs=1)

    frozen, moving = (analyzed(rate, certune.Poles(decay=1.5)) for rate in (None, 1))
    statement = moving.statement()
    poles_alone = statement.problem._replace(goals=statement.problem.goals[:1])
    with pytest.raises(Rejection, match="nothing shows it stable while parameters move"):
        check_statement(replace(frozen.statement(), problem=poles_alone))
    frozen, moving = (analyzed(rate, certune.Stability()) for rate in (None, 1))
    verdict = certune.verify(replace(moving, certificate=frozen.certificate))
    assert "its proof does not cover parameters that move" in verdict.message


def test_each_piece_of_a_function_needs_its_proof():
    plant = certune.Plant([[-np.sqrt(Parameter("k", 1, 4))]], [[1]], [[1]])
    result = certune.analyze(plant, -1, jobs=1)
    (proof,) = result.certificate.goals
    fewer = replace(result.certificate, goals=(replace(proof, pieces=proof.pieces[1:]),))
    assert "a piece has no proof" in certune.verify(replace(result, certificate=fewer)).message
    loop = under_controller(result.problem.exact, Criterion(), result.gains)
    with pytest.raises(Rejection, match="its functions of the parameters are not enclosed"):
        check_goal(loop, 0.0, proof.pieces[0])
