"""Plants from .mat and .npz files, held to frequency responses that are worked out by formula."""

import csv
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from matio.utils.matclass import MatlabOpaque
from matlab_files import cell, save, ss, stack, struct, tf, zpk

import certune
from certune import InputError, limits, load_plant
from certune.cli import main
from certune.io.formats.model_file import read_plant_file
from certune.io.formats.problem_file import read_problem

SAMPLES = Path(__file__).parents[4] / "shared" / "matlab"
A, B, C = np.array([[0, 1], [-2, -0.5]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
SPRING = {"A": A, "B": B, "C": C}
RANDOM = np.random.default_rng(0).normal(size=(7, 7))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plant.mat"


def response(path, s, **keys):
    """Of what was read, from the controls to the measurements, with the true delays."""
    [(model, options, *_)] = read_plant_file(path, keys, (), None)
    if "num" in model:
        rows = zip(model["num"], model["den"], strict=True)
        whole = np.array(
            [[*map(lambda n, d: np.polyval(n, s) / np.polyval(d, s), *r)] for r in rows]
        )
    else:
        pencil = s * model.get("E", np.eye(len(model["A"]))) - model["A"]
        whole = model["C"] @ np.linalg.solve(pencil, model["B"]) + model["D"]
    whole = closed(whole, np.exp(-s * np.array(options.get("internal_delays", []))))
    return whole * np.exp(-s * np.array(options.get("delay", 0)))


def closed(whole, factors):
    """With the last channels joined through these factors."""
    p, m = (side - len(factors) for side in whole.shape)
    inner = np.linalg.solve(np.diag(1 / factors) - whole[p:, m:], whole[p:, :m])
    return whole[:p, :m] + whole[:p, m:] @ inner


def matrices(plant, index=0):
    found = {name: matrix.rounded() for name, matrix in plant.models[index].items()}
    return {name: matrix.tolist() for name, matrix in found.items() if "v" not in name}


@pytest.mark.skipif(not SAMPLES.exists(), reason="the public samples are not in the repository")
def test_public_files_saved_by_matlab():
    rows = list(csv.DictReader((SAMPLES / "models.csv").read_text().splitlines()))
    assert rows
    for row in rows:
        plant = load_plant(SAMPLES / row["file"], variable=row["variable"])
        poles = np.linalg.eigvals(matrices(plant)["A"])
        abscissa = max(abs(poles) if plant.dt else poles.real)
        assert (plant.sizes["u"], plant.sizes["y"]) == (int(row["inputs"]), int(row["outputs"]))
        assert abscissa == pytest.approx(float(row["abscissa"]), rel=3e-6)
    file = SAMPLES / "delay_ss_tf_pitch_rate.mat"
    G, R, F = (response(file, 3j, variable=name).item() for name in ("G_ZOH", "R", "F"))
    assert pytest.approx(R * G / (1 + R * G), rel=1e-12) == F


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_state_space_object(path, version, caplog):
    names = ["wind", "Größe"], ["load", "θ"]
    sys = ss(A, [[1, 0], [2, 1]], [[0, 3], [1, 0]], [[4, 5], [6, 7]], Ts=0.25, names=names)
    save(path, version, data=struct(sys=sys), Ts=9.0, a=1.0, spectrum=np.array([[1j, 2]]))
    plant = load_plant(path, ncon=["Größe"], nmeas=1)
    assert plant.dt == 0.25
    assert plant.names == {"w": ("wind",), "u": ("Größe",), "z": ("load",), "y": ("θ",)}
    assert matrices(plant) == {
        "A": A.tolist(), "Bw": [[1], [2]], "B": [[0], [1]], "Cz": [[0, 3]], "C": [[1, 0]],
        "Dzw": [[4]], "Dzu": [[5]], "Dyw": [[6]], "D": [[7]],
    }  # fmt: skip
    assert "Read data.sys from" in caplog.text
    assert "ss in discrete time with dt = 0.25; 2 inputs (wind, Größe)" in caplog.text


@pytest.mark.parametrize("Ts", [0, 0.1, -1])
def test_every_delay_of_a_descriptor_system(path, Ts):
    a, b, c, d = RANDOM[:3, :3], RANDOM[:3, 3:], RANDOM[2:, :3], RANDOM[2:, 3:]
    e, s = np.diag([1.0, 2, 3]), 0.3 + 0.7j
    inner, before, after = np.array([1, 3]), np.array([2, 0]), np.array([0, 4, 1])
    save(path, sys=ss(a, b, c, d, e, inner, Ts=Ts, on_inputs=before, on_outputs=after))
    unit = 1 / s if Ts else np.exp(-s)
    expected = closed(c @ np.linalg.solve(s * e - a, b) + d, unit**inner)
    expected *= unit ** (before + after[:, None])
    np.testing.assert_allclose(response(path, s), expected, rtol=1e-11)
    np.testing.assert_allclose(response(path, s, ncon=[0], nmeas=[2, 1]), expected[[2, 1], :1])


@pytest.mark.parametrize("Ts", [0, 0.1])
@pytest.mark.parametrize("on_entries", [0, [[1, 3, 0], [7, 3, 2]]])
@pytest.mark.parametrize("kind", ["tf", "zpk"])
def test_a_transfer_matrix_with_a_delay_in_each_entry(path, kind, on_entries, Ts):
    zeros = [[[], [2], [1 + 2j, 1 - 2j]], [[0], [], []]]
    poles = [[[-1], [-3 + 1j, -3 - 1j], [0, -5]], [[-1, -1], [], [-5]]]
    gains, s = np.array([[2, -3, 0.5], [4, 7, 0]]), 0.3 + 0.7j
    num = [
        [k * np.poly(z) for z, k in zip(*r, strict=True)] for r in zip(zeros, gains, strict=True)
    ]
    den = [[np.poly(p) for p in row] for row in poles]
    options = {"Ts": Ts, "on_entries": on_entries, "on_inputs": [0, 2, 1]}
    save(path, G=tf(num, den, **options) if kind == "tf" else zpk(zeros, poles, gains, **options))
    top, bottom = ([[np.prod(s - np.array(r)) for r in row] for row in e] for e in (zeros, poles))
    delays = (1 / s if Ts else np.exp(-s)) ** (np.array(on_entries) + np.array([0, 2, 1]))
    np.testing.assert_allclose(response(path, s), gains * top / bottom * delays, atol=1e-13)


@pytest.mark.parametrize("Ts", [0, 1e-4])
def test_forty_lightly_damped_poles_stay_where_they_are(path, Ts):
    """Multiplied out, those of discrete time would move by more than their distance from 1."""
    modes = np.geomspace(10, 5000, 20) * (-0.01 + 1j)
    roots = [np.r_[each, each.conj()] for each in (1.1 * modes[:-1], modes)]
    zeros, poles = (np.exp(Ts * each) if Ts else each for each in roots)
    save(path, G=zpk([[zeros]], [[poles]], 3, Ts=Ts))
    for frequency in np.geomspace(1, 2e4, 25):
        s = np.exp(1j * frequency * Ts) if Ts else 1j * frequency
        expected = 3 * np.prod(s - zeros) / np.prod(s - poles)
        assert response(path, s).item() == pytest.approx(expected, rel=1e-10, abs=0)


def test_outputs_share_an_integrator(path):
    save(path, G=zpk([[[]], [[-4]]], [[[0, -1 + 1e-17j]], [[0, -2]]], [[1], [1]]))
    assert sorted(np.diag(matrices(load_plant(path))["A"])) == [-2, -1, 0]


@pytest.mark.parametrize("kind", ["tf", "zpk"])
def test_a_transfer_matrix_gets_no_hidden_integrator(path, kind):
    """The gains have rank one, so there is one integrator for all four entries."""
    gains = [[1, 2], [3, 6]]
    if kind == "tf":
        G = tf([[[k] for k in row] for row in gains], [[[1, 0]] * 2] * 2, on_outputs=[0, 1])
    else:
        G = zpk([[[]] * 2] * 2, [[[0]] * 2] * 2, gains, on_outputs=[0, 1])
    assert load_plant(save(path, G=G)).sizes["x"] == 1
    np.testing.assert_allclose(response(path, 2j), np.array(gains) / 2j * [[1], [np.exp(-2j)]])


def test_a_dead_time_is_the_plants_delay_unless_one_is_written(path, caplog):
    save(path, G=tf([[[0, 2]]], [[[5, 1]]], on_outputs=1.5, unit="minutes"))
    assert load_plant(path).delay == (1.5,)
    assert "output delay 1.5; its time is in minutes" in caplog.text
    document = {"parameters": {"L": [1, 2]}, "plant": {"file": path.name, "delay": "L"}}
    assert read_problem(document, path.parent).plant.delay == ("L",)
    assert "own delay replaces" in caplog.text


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_arrays_of_models_are_lists(path, version):
    first, second = ss(A, B, C, 0), ss(2 * A, B, C, 0)
    structs = np.hstack([struct(**SPRING), struct(**SPRING | {"A": 2 * A})])
    save(path, version, array=stack(first, second), cells=cell(first, second), structs=structs)
    for variable in ("array", "cells", "structs"):
        plant = load_plant(path, variable=variable)
        assert not plant.hull
        assert [matrices(plant, index)["A"] for index in (0, 1)] == [A.tolist(), (2 * A).tolist()]
    with pytest.raises(InputError, match=r"3 models: array \(ss\), cells, structs\. Pick one"):
        load_plant(path)


@pytest.mark.parametrize("variable", ["array(:, :, 2)", "cells{2}", "data(2).sys", "outer"])
def test_one_of_several_is_picked_as_in_matlab(path, variable):
    first, second = ss(A, B, C, 0), ss(2 * A, B, C, 0)
    data = np.hstack([struct(sys=first), struct(sys=second)])
    arrays = {"array": stack(first, second), "cells": cell(first, second)}
    save(path, **arrays, data=data, outer=struct(G=second))
    assert matrices(load_plant(path, variable=variable))["A"] == (2 * A).tolist()
    assert load_plant(path, variable="array", hull=True).hull


LAG = {"num": [1.0], "den": [1.0, 3]}
STRAYS = {
    "a complex array": (SPRING | {"H": [1j, 2]}, SPRING),
    "a beside A": (SPRING | {"a": 5.0}, SPRING),
    "a beside num and den": (LAG | {"a": 5.0, "b": 1.0, "c": 2.0}, {"A": [[-3]]}),
    "a modulus, a drag and a damper": (SPRING | {"E": 2e11, "Cd": 0.3, "c1": 2, "C2": 1}, SPRING),
    "a d that cannot be D": (SPRING | {"d": np.ones(50)}, SPRING | {"D": [[0]]}),
    "a sampled copy": (SPRING | {"Ad": A + 1, "Cd": C, "Ts": 0.1}, SPRING),
    "lower case": ({"a": A, "b": B, "c": C, "d": 4.0, "c1": 2.0}, SPRING | {"D": [[4]], "Cz": []}),
    "mixed case": ({"A": -1.0, "b": 2.0, "c": 3.0}, {"A": [[-1]], "B": [[2]], "C": [[3]]}),
    "a struct": ({"plant": SPRING, "gain": 2.0}, SPRING),
    "a struct among others": ({"plant": SPRING, "options": {"a": 2.0}}, SPRING),
}


@pytest.mark.parametrize(("variables", "expected"), STRAYS.values(), ids=STRAYS)
def test_unrelated_variables_are_passed_over(path, variables, expected):
    scipy.io.savemat(path, variables)
    plant = load_plant(path)
    assert plant.dt == 0
    assert not matrices(plant).keys() & {"E", "Cd"}
    for name, matrix in expected.items():
        assert matrices(plant)[name] == np.array(matrix).tolist()


def test_a_loose_sample_time_is_shown_and_yields_to_a_written_one(path, capsys):
    scipy.io.savemat(path, {"a": 0.5, "b": 1, "c": 2, "Ts": 0.1, "c1": 3})
    assert [load_plant(path, dt).dt for dt in (None, 0, 0.2)] == [0.1, 0, 0.2]
    problem = path.with_name("problem.toml")
    problem.write_text('[plant]\nfile = "plant.mat"\n[controller.initial]\nD = -0.1\n')
    assert main(["analyze", str(problem), "--jobs", "1"]) == 0
    assert capsys.readouterr().out.startswith(
        f"Read {path}: a as A, b as B, c as C; not c1; discrete time with dt = 0.1, from Ts."
    )


def test_matrices_can_be_named(path):
    scipy.io.savemat(path, SPRING | {"Ad": A / 4, "Bd": np.hstack([B, 2 * B]), "h": 0.5})
    plant = load_plant(path, variable={"A": "Ad", "B": "Bd", "C": "C", "dt": "h"}, ncon=1)
    assert (plant.dt, matrices(plant)["A"]) == (0.5, (A / 4).tolist())
    assert (matrices(plant)["Bw"], matrices(plant)["B"]) == ([[0], [1]], [[0], [2]])


def lag(**options):
    return ss(-1, 1, 1, 0, **options)


def two_inputs(*names):
    return ss(-1, [[1, 2]], 1, [[0, 0]], names=(names, ["y"]))


REFUSALS = {
    "unknown name": ({"plant": lag()}, {"variable": "plnat"}, "Did you mean 'plant'"),
    "index": ({"G": cell(lag())}, {"variable": "G{2}"}, "Count from 1 to 1"),
    "syntax": ({"G": lag()}, {"variable": "G{"}, "NAME.FIELD"),
    "not a model": ({"k": 2.0}, {"variable": "k"}, "k is a 1 × 1 matrix"),
    "nothing": ({"note": "text"}, {}, "no model among note"),
    "uncertain": ({"G": MatlabOpaque({"x": 1.0}, "uss")}, {}, "usample"),
    "unknown layout": ({"G": MatlabOpaque({"x": 1.0}, "ss")}, {}, "ssdata"),
    "complex": (SPRING | {"A": A * 1j}, {}, "'A' is a 2 × 2 complex matrix"),
    "complex model": ({"G": zpk([[[]]], [[[1j]]], 1)}, {}, "conjugate pairs"),
    "infinite pole": ({"G": zpk([[[]]], [[[np.inf]]], 1)}, {}, "not finite"),
    "no number": ({"G": ss(-1, np.nan, 1, 0)}, {}, r"B\[0\]\[0\] is nan"),
    "improper": ({"G": zpk([[[1, 2]]], [[[1]]], 1)}, {}, "more zeros than poles"),
    "cell for a matrix": (SPRING | {"D": cell(1.0)}, {}, "'D' is an array of 1"),
    "doubtful d": (SPRING | {"d": 0.5}, {}, "is d the matrix D"),
    "doubtful e": ({"A": 0.5, "B": 1.0, "C": 2.0, "e": 0.01}, {}, "is e the matrix E"),
    "two spellings": (SPRING | {"B2": B}, {}, "both B and B2"),
    "two structs": ({"p": struct(**SPRING), "q": struct(**SPRING)}, {}, "2 models: p, q"),
    "two values": ({"p": struct(**SPRING), "A": -A}, {}, "both a variable and a field"),
    "two clocks": (SPRING | {"dt": 0.1, "Ts": 0.2}, {}, "dt and Ts differ"),
    "other time base": ({"G": lag(Ts=0.1)}, {"dt": 0}, "different sample times"),
    "delays": ({"G": cell(lag(), lag(on_inputs=1))}, {}, "different delays"),
    "units": ({"G": cell(lag(), lag(unit="hours"))}, {}, "time units"),
    "orders": ({"G": cell(two_inputs("a", "b"), two_inputs("b", "a"))}, {}, "different orders"),
    "long delay": ({"G": lag(Ts=1, on_inputs=1e9)}, {}, "above the limit"),
}


@pytest.mark.parametrize(("variables", "keys", "cause"), REFUSALS.values(), ids=REFUSALS)
def test_refusals(path, variables, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_plant(save(path, **variables), **keys)


def test_damage_to_an_object_gives_a_plant_or_a_refusal(path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    models = cell(two_inputs("a", "b"), zpk([[[], []]], [[[-1], [-2]]], [[1, 2]]))
    original = b" " * 116 + save(path, compressed=False, G=models).read_bytes()[116:]
    assert len(load_plant(path).models) == 2

    @settings(derandomize=True, deadline=None, max_examples=300)
    @given(st.dictionaries(st.integers(124, len(original) - 1), st.integers(0, 255), max_size=3))
    def check(damage):
        path.write_bytes(bytes(damage.get(at, byte) for at, byte in enumerate(original)))
        with suppress(InputError):
            assert isinstance(load_plant(path), certune.Plant)

    check()


def test_internal_delays_reach_the_closed_loop(path):
    """From w to z, under u = y/4, against the formula on a fine grid."""
    a, b, c, d = A, RANDOM[:2, :3] / 3, RANDOM[2:5, :2] / 3, RANDOM[3:6, 3:6] / 9
    save(path, sys=ss(a, b, c, d, internal=[0.7], on_inputs=[0.2, 0.4], on_outputs=[0, 0.3]))
    plant = load_plant(path, ncon=1, nmeas=1)
    result = certune.analyze(plant, [[0.25]], certune.Hinf(), jobs=1)

    def gain(s):
        whole = closed(c @ np.linalg.solve(s * np.eye(2) - a, b) + d, np.exp([-0.7 * s]))
        return abs(closed(whole, 0.25 * np.exp([-0.7 * s])).item())

    peak = max(map(gain, 1j * np.linspace(0, 4, 4000)))
    assert result.goals[0].worst == pytest.approx(peak, rel=1e-4)
