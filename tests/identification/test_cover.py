"""Covering weights, checked by python-control on grids that the fit never saw."""

import itertools

import control
import numpy as np
import pytest
import scipy.optimize

import certune
from certune.cli import main

s = control.tf("s")
NOMINAL = 2 / (5 * s + 1)
MODELS = [
    gain * NOMINAL * speed**2 / (s**2 + 0.1 * speed * s + speed**2)
    for gain, speed in [(0.8, 8), (1.2, 9), (1, 10), (1.1, 11)]
]


def excess(found, models, nominal, frequencies):
    """The weight over the largest error, at each frequency."""
    points = np.exp(1j * frequencies * found.dt) if found.dt else 1j * frequencies
    center, *others = (
        each(points, squeeze=False).transpose(2, 0, 1) for each in (nominal, *models)
    )
    errors = {
        "input": lambda G: np.linalg.solve(center, G - center),
        "output": lambda G: (G - center) @ np.linalg.inv(center),
        "additive": lambda G: G - center,
    }[found.at]
    largest = np.max([np.linalg.norm(errors(G), 2, axis=(1, 2)) for G in others], axis=0)
    return abs(found.weight(points)) / largest


def test_a_higher_order_covers_more_tightly():
    averages = []
    for order in 0, 1, 2, 3, 4:
        found = certune.cover(MODELS, NOMINAL, order=order)
        ratios = excess(found, MODELS, NOMINAL, np.geomspace(1e-3, 1e7, 20_000))
        assert 1 <= ratios.min() < 1.003
        assert len(found.weight.poles()) == order
        assert np.all(np.r_[found.weight.poles(), found.weight.zeros()].real < 0)
        averages.append(np.exp(np.log(ratios).mean()))
    assert averages == sorted(averages, reverse=True)
    assert averages[2] < 1.2 and averages[4] < 1.02


def test_a_fit_that_runs_away_does_not_spoil_the_weight(monkeypatch):
    minimize, calls = scipy.optimize.minimize, itertools.count()

    def unreliable(*arguments, **options):
        found = minimize(*arguments, **options)
        if next(calls) % 8 == 0:
            found.x = np.r_[1e18, np.resize([-9.0, 4, 9, 4], len(found.x) - 1)]
        return found

    monkeypatch.setattr(scipy.optimize, "minimize", unreliable)
    found = certune.cover(MODELS, NOMINAL, order=2)
    ratios = excess(found, MODELS, NOMINAL, np.geomspace(1e-3, 1e7, 20_000))
    assert 1 <= ratios.min() < 1.01
    assert np.exp(np.log(ratios).mean()) < 1.2


def test_an_error_that_is_rational_is_found_again():
    weight = 0.3 * (s**2 + 3 * s + 1) / (s**2 + 0.02 * s + 4)
    found = certune.cover(NOMINAL * (1 + weight), NOMINAL)
    assert found.gain == pytest.approx(0.3, rel=3e-3)
    assert np.r_[found.zeros[0], found.poles[0]] == pytest.approx([1, 3, 1, 1, 0.02, 4], rel=3e-3)
    assert eval(found.expression.replace("^", "**"), {"s": 2j}) == pytest.approx(found.weight(2j))


@pytest.mark.parametrize(("at", "dt"), [("input", 0.1), ("output", 0), ("additive", 0)])
def test_several_inputs_and_outputs_in_both_time_domains(at, dt):
    random = np.random.default_rng(0)
    A, B, C = -np.diag([1.0, 2, 5]), random.normal(size=(3, 2)), random.normal(size=(2, 3))
    systems = [control.ss(A + 0.2 * random.normal(size=(3, 3)), B, C, np.eye(2)) for _ in range(4)]
    nominal, *models = (each.sample(dt) if dt else each for each in systems)
    found = certune.cover(models, nominal, at=at, order=3)
    ratios = excess(found, models, nominal, np.geomspace(1e-3, np.pi / 0.1, 3000))
    assert 1 <= ratios.min() < 1.003 and np.median(ratios) < 1.1
    poles = found.weight.poles()
    assert np.all(abs(poles) < 1 if dt else poles.real < 0)


def test_measured_responses_from_python_and_from_a_file(tmp_path, capsys):
    frequencies = np.geomspace(0.01, 100, 90)
    found = certune.cover([control.frd(each, frequencies) for each in MODELS], NOMINAL)
    assert 1 <= excess(found, MODELS, NOMINAL, frequencies).min() < 1.003
    assert "Nothing is known between" in found.message

    responses = [each(1j * frequencies) for each in MODELS]
    columns = [part for G in responses for part in (20 * np.log10(abs(G)), np.angle(G, deg=True))]
    header = "Frequency (Hz)" + ",Gain (dB),Phase (deg)" * len(MODELS)
    table = np.c_[frequencies / (2 * np.pi), np.transpose(columns)]
    np.savetxt(tmp_path / "rig.csv", table, delimiter=",", header=header, comments="")
    (tmp_path / "model.toml").write_text("[plant]\nnum = [2]\nden = [5, 1]")
    assert (
        main(["cover", str(tmp_path / "rig.csv"), "--nominal", str(tmp_path / "model.toml")]) == 0
    )
    assert f'weight = "{found.expression}"' in capsys.readouterr().out


def test_a_file_may_hold_matrices_in_rows(tmp_path):
    rows = [
        f"{w};{m};{i};{j};{10 * i + j},5;{w}"
        for m in "ab"
        for w in (2, 1)
        for i in (2, 1)
        for j in (1, 2)
    ]
    (tmp_path / "rig.csv").write_text("\n".join(["omega;model;output;input;real;imag", *rows]))
    first, _ = certune.load_responses(tmp_path / "rig.csv")
    assert first.frequencies.tolist() == [1, 2]
    assert first.values[1].tolist() == [[11.5 + 2j, 12.5 + 2j], [21.5 + 2j, 22.5 + 2j]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1, 2, 3", "no header"),
        ("frequency, real, imag\n1, 2, 3", "Add its unit"),
        ("omega, real, deg\n1, 2, 3", "pairs of columns"),
        ("omega, real, imag\n1, 2, 3\n1, 2, 4", "line 3 repeats"),
        ("omega, real, imag\n1, 2, 3\n2, nan, 4", "line 3: 'nan'"),
        ("omega, real, imag\n1, 2, 3\n2, 4", "line 3 has 2 cells"),
        ("omega, real, imag\n-1, 2, 3", "zero or more"),
        ("omega, input, real, imag\n1, 1, 2, 3\n2, 2, 2, 3", "lacks an output or an input"),
    ],
)
def test_bad_files(tmp_path, text, cause):
    (tmp_path / "rig.csv").write_text(text)
    with pytest.raises(certune.InputError, match=cause):
        certune.load_responses(tmp_path / "rig.csv")


@pytest.mark.parametrize(
    ("model", "nominal", "cause"),
    [
        (NOMINAL, MODELS[0], "without bound at high"),
        (NOMINAL * (s + 1) / s, NOMINAL, "without bound at low"),
        (1 / (s - 1), NOMINAL, "1 unstable pole"),
        (NOMINAL, NOMINAL, "nothing to cover"),
        (NOMINAL, NOMINAL * (s**2 + 1) / (s + 1) ** 2, "unbounded near 1 rad/s|lacks the rank"),
        (NOMINAL.sample(1), NOMINAL, "different sample times"),
        (control.ss(-1, [[1, 1]], 1, 0), NOMINAL, "one size"),
        (control.frd(NOMINAL, [1, 2]), control.frd(NOMINAL, [1, 3]), "not measured at 2"),
        ("plant.csv", NOMINAL, "load_responses"),
    ],
)
def test_what_no_weight_covers(model, nominal, cause):
    with pytest.raises(certune.InputError, match=cause):
        certune.cover(model, nominal)


def test_an_uncertain_plant_with_a_true_delay():
    gain, lag, delay = (certune.Parameter(name, 2, 3) for name in ("gain", "lag", "delay"))
    plant = gain * certune.exp(-delay * certune.s) / (lag * certune.s + 1)
    found = certune.cover(plant, 2.5 / (2.5 * certune.s + 1), order=3)
    jw = 1j * np.geomspace(1e-3, 1e3, 3000)
    k, tau, theta = (each[..., None] for each in np.meshgrid(*[np.linspace(2, 3, 5)] * 3))
    errors = abs(k * np.exp(-theta * jw) * (2.5 * jw + 1) / (2.5 * (tau * jw + 1)) - 1)
    ratios = abs(found.weight(jw)) / errors.max(axis=(0, 1, 2))
    assert ratios.min() >= 1 and np.median(ratios) < 1.03
    covered = certune.Plant.from_system(1 / (certune.s + 1), uncertainty=found.uncertainty)
    assert certune.analyze(covered, -0.1).proved


def test_a_constant_error_needs_no_poles():
    assert certune.cover(1.25 * NOMINAL, NOMINAL).expression == "0.2503"
