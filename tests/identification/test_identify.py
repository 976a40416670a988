"""From logs and responses to a set that holds the true plant."""

import control
import numpy as np
import pytest
from support import PROBLEMS, problem

import certune
from certune import s
from certune.cli import main

TIME = np.arange(300.0)
STEP = 1.0 * (TIME >= 30)
LAG = -2 * np.expm1(-(TIME - 36).clip(0) / 25) + 0.01 * np.random.default_rng(0).normal(size=300)


def peaks(plant, gains, jw):
    S = 1 / (1 + plant * (gains.Kp + gains.Ki / jw + gains.Kd * jw / (gains.filter * jw + 1))[0])
    return abs(S * plant / jw).max(), abs(S).max()


@pytest.mark.parametrize(
    ("name", "plant", "most"),
    [
        ("bump-test", lambda s: 1.5 * np.exp(-12 * s) / np.polyval([4500, 1275, 80, 1], s), 88),
        (
            "stage-sweep",
            lambda s: np.exp(-3e-4 * s) * (1 / s**2 - 0.4 / (s**2 + 44 * s + 1100**2)) / 12,
            5.2e-8,
        ),
    ],
)
def test_the_bounds_hold_on_the_plant_that_made_the_data(name, plant, most, tmp_path):
    result, jw = (
        certune.design(problem(f"data/{name}"), jobs=1),
        1j * np.geomspace(1e-5, 1e5, 20000),
    )
    load, peak = peaks(plant(jw), result.gains, jw)
    assert load <= result.goals[0].bound <= most
    assert peak <= result.goals[1].bound
    certune.save_result(result, tmp_path / "result.json")
    again = certune.load_result(tmp_path / "result.json")
    assert "made from data" in certune.verify(again).message
    assert again.identified.band == result.identified.band


def test_one_command_goes_from_a_log_to_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    log = str(PROBLEMS / "data" / "bump-test.csv")
    assert (
        main(["design", log, "-o", "pi.json"]) == main(["report", "pi.json", "-o", "a.html"]) == 0
    )
    printed, page = capsys.readouterr().out, (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "u = CV, y = PV" in printed
    assert 'goal = "load-disturbance"' in printed
    assert all(each in page for each in ("<h1>bump-test</h1>", "Logged output", "phase margin"))
    assert main(["identify", log, "-o", "plant.toml"]) == 0
    written, first = certune.load_problem("plant.toml"), certune.load_result("pi.json")
    assert certune.analyze(written, first, jobs=1).goals[0].worst == pytest.approx(
        first.goals[0].worst, rel=1e-3
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time (ms),TIC101.OP,TIC101.PV,TIC101.SP", "{ms},{u},{y},5"),
        ("Logger,7\n,t,MV,CV", "{index},{t},{u},{y}"),
        ("Date;Time;valve;level", "03/01/2026;10:{minute:02}:{second:02};{u};{y}"),
        ("stamp\tinput\toutput", "2026-03-01 10:{minute:02}:{second:02}\t{u}\t{y}"),
        ("time,u,y\nmin,%,K", "{minutes},{u},{y}"),
    ],
)
def test_logs_as_loggers_write_them(header, row, tmp_path):
    lines = (
        row.format(
            t=t, ms=1000 * t, minutes=t / 60, index=int(t), minute=int(t // 60), second=int(t % 60),
            u=int(40 + u), y=f"{y:.4f}",
        )
        for t, u, y in zip(TIME.tolist(), STEP, LAG, strict=True)
    )  # fmt: skip
    (tmp_path / "log.csv").write_text("\n".join([header, *lines]))
    gain, delay = certune.identify(tmp_path / "log.csv", model="fopdt").parameters
    assert 1.8 < gain.lower < 2 < gain.upper < 2.2
    assert 4 < delay.lower < 6.3 and 6 < delay.upper < 8


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ((TIME, 1 + 0 * STEP, LAG), "before = 0"),
        ((TIME, STEP, np.random.default_rng(1).normal(size=300)), "too little excitation"),
        ({"time": TIME, "a": LAG, "b": LAG**2, "c": STEP}, "which columns"),
        ({"time (fortnights)": TIME, "u": STEP, "y": LAG}, "unit 'fortnights'"),
        ((np.r_[TIME[:200], TIME[:100]], STEP, LAG), "runs backwards"),
    ],
)
def test_a_log_that_cannot_serve_is_refused_by_its_cause(data, cause):
    with pytest.raises(certune.InputError, match=cause):
        certune.identify(data)


def test_design_takes_a_measured_response():
    measured = control.frd(control.tf([2], [5, 6, 1]), np.geomspace(0.01, 30, 80))
    goals = certune.LoadDisturbance(weight=1 / s), certune.Sensitivity(max=1.6)
    result, jw = (
        certune.design(measured, certune.PID("pi"), *goals, jobs=1),
        1j * np.geomspace(1e-3, 1e3, 4000),
    )
    assert peaks(2 / (5 * jw + 1) / (jw + 1), result.gains, jw)[1] <= result.goals[1].bound <= 1.6


def test_an_identified_block_brings_its_uncertainty_into_a_diagram():
    found = certune.identify((TIME, STEP, LAG))
    blocks = [
        certune.Block(found, "u", "y", name="process"),
        certune.Block(certune.PID("pi"), "-y", "u", initial={"Kc": 0.5, "Ti": 25}),
    ]
    in_diagram = certune.analyze(certune.connect(blocks), None, certune.Sensitivity(at="y"), jobs=1)
    alone = certune.analyze(found, {"Kc": 0.5, "Ti": 25}, certune.Sensitivity(), jobs=1)
    assert in_diagram.goals[0].worst == pytest.approx(alone.goals[0].worst, rel=1e-3)
    assert list(in_diagram.identified) == ["process"]
