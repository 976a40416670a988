"""Units of time, offsets, and the layout that MATLAB saved before 2010."""

import numpy as np
import pytest
import scipy.io
from matlab_files import cell, save, ss, struct, tf

import certune
from certune import Block, InputError, load_controller, load_plant

PI = [[[2, 0.5]]], [[[1, 0]]]


@pytest.fixture
def minutes(tmp_path):
    return load_plant(save(tmp_path / "plant.mat", G=tf([[[0, 2]]], [[[5, 1]]], unit="minutes")))


def test_what_is_in_another_unit_is_refused(minutes, tmp_path):
    seconds = save(tmp_path / "k.mat", K=tf(*PI))
    plain = certune.analyze(2 / (5 * certune.s + 1), {"Kp": 2, "Ki": 0.5}, jobs=1)
    certune.export(plain, tmp_path / "plain.npz")
    for controller in (seconds, tmp_path / "plain.npz"):
        with pytest.raises(InputError, match=r"in minutes, but .* is in seconds"):
            certune.analyze(minutes, load_controller(controller))
    for controller in (plain, plain.controller):
        with pytest.raises(InputError, match=r"in minutes, but .* is in seconds"):
            certune.analyze(minutes, controller)
    with pytest.raises(InputError, match=r"blocks\.y is in minutes, but blocks\.u is in seconds"):
        certune.connect([Block(minutes, "u", "y"), Block(load_plant(seconds), "-y", "u")])
    with pytest.raises(InputError, match="in minutes"):
        certune.Plant.from_vertices([minutes, load_plant(seconds)])
    with pytest.raises(InputError, match=r"in seconds, but .* is in hours"):
        certune.analyze(plain.problem, load_controller(save(seconds, K=tf(*PI, unit="hours"))))


def test_a_gain_fits_any_unit(minutes, tmp_path):
    gain = save(tmp_path / "gain.mat", K=tf([[[-2]]], [[[1]]]))
    assert certune.analyze(minutes, load_controller(gain), jobs=1).proved
    loop = certune.connect([Block(minutes, "u", "y"), Block(load_plant(gain), "y", "u")])
    assert loop.time_unit == "minutes"


def test_the_unit_is_carried_through(minutes, tmp_path):
    given = load_controller(save(tmp_path / "k.mat", K=tf(*PI, unit="minutes")))
    result = certune.analyze(minutes, given, certune.Sensitivity(), sign=-1, jobs=1)
    certune.save_result(result, tmp_path / "result.json")
    result = certune.load_result(tmp_path / "result.json")
    assert "rad/min" in str(result)
    assert "rad/s" not in str(result)
    assert "sampled every 0.1 min" in certune.export(result, tmp_path / "k.c", 0.1, time_limit=1e-9)
    assert "SAMPLE_TIME 0.1 /* min */" in (tmp_path / "k.c").read_text()
    certune.export(result, tmp_path / "again.mat")
    for controller in (load_controller(tmp_path / "again.mat"), result, result.controller):
        assert certune.analyze(minutes, controller, jobs=1).proved


def test_dropped_offsets_are_named(tmp_path, caplog):
    model = ss(-1, 1, 1, 0)
    model.properties["Data_"].properties |= {"u0": np.ones((1, 1)), "x0": np.zeros((1, 1))}
    load_plant(save(tmp_path / "plant.mat", G=model))
    assert "its offsets (u0) are dropped" in caplog.text


def old(kind, lti=None, **fields):
    shared = {"Ts": 0.0, "ioDelay": 0.0, "InputDelay": 0.0, "OutputDelay": 0.0}
    parent = struct(**shared | {"InputName": cell("valve"), "OutputName": cell("")} | (lti or {}))
    own = struct(**fields, lti=scipy.io.matlab.MatlabObject(parent, "lti"))
    return scipy.io.matlab.MatlabObject(own, kind)


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        ("tf", {"num": cell(np.array([0, 2200.0])), "den": cell(np.array([1, 2000.0]))}),
        ("zpk", {"z": cell(np.zeros((0, 1))), "p": cell(-2000.0), "k": 2200.0}),
        ("ss", {"a": cell(-2000.0), "b": cell(2.0), "c": cell(1100.0), "d": 0.0, "e": cell()}),
        ("ss", {"a": -2000.0, "b": 2.0, "c": 1100.0, "d": 0.0, "e": np.zeros((0, 0))}),
    ],
)
def test_the_old_layout(tmp_path, kind, fields):
    path = tmp_path / "old.mat"
    scipy.io.savemat(path, {"G": old(kind, **fields)})
    gains = {"Kp": 2, "Ki": 6000}
    result = certune.analyze(load_plant(path), gains, certune.LoadDisturbance(), jobs=1)
    assert result.goals[0].worst == pytest.approx(2200 / 6400)
    scipy.io.savemat(path, {"G": old(kind, {"ioDelay": 0.25, "InputDelay": 0.5}, **fields)})
    assert (load_plant(path).delay, load_plant(path).names["u"]) == ((0.75,), ("valve",))
    scipy.io.savemat(path, {"G": old(kind, {"Ts": 0.1}, **fields)})
    assert load_plant(path).dt == 0.1
