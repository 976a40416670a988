"""Bode, Nyquist and Nichols plots, and the report's loop figures, against python-control."""

import re

import control
import numpy as np
import pytest

import certune
from certune import s

L = control.tf([0.6, 0.3], [1, 3, 3, 1, 0])


@pytest.fixture(scope="module")
def result():
    plant = certune.Parameter("k", 0.9, 1.1) / (s + 1) ** 3
    return certune.analyze(plant, {"Kp": 0.6, "Ki": 0.3}, certune.Sensitivity(max=1.5), jobs=1)


def line(ax, label):
    return next(each for each in ax.get_lines() if each.get_label().startswith(label)).get_data()


def test_the_curves_are_those_of_the_loop(result):
    gain, phase = certune.plot_bode(result).axes
    frequencies, decibels = line(gain, "nominal")
    truth = L(1j * frequencies)
    assert decibels == pytest.approx(20 * np.log10(abs(truth)), abs=1e-6)
    assert line(phase, "nominal")[1] == pytest.approx(np.degrees(np.unwrap(np.angle(truth))))
    assert line(certune.plot_nichols(result).axes[0], "nominal")[1] == pytest.approx(decibels)
    x, y = line(certune.plot_nyquist(result).axes[0], "Ms")
    assert np.hypot(x + 1, y) == pytest.approx(1 / result.goals[0].bound)


def test_the_figures_of_the_report(result, tmp_path):
    certune.report(result, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")

    def row(name):
        cells = re.search(rf'<th scope="row">{name}[^<]*</th>(.*?)</tr>', page)[1]
        return [float(each) for each in re.findall(r">[≥ ]*([\d.]+)", cells)]

    step = control.step_info(control.feedback(L), np.linspace(0, 60, 20000))
    assert row("overshoot")[0] == pytest.approx(step["Overshoot"], abs=0.02)
    assert row("settling time")[0] == pytest.approx(step["SettlingTime"], rel=0.01)
    nominal, worst, proved = row("phase margin")
    assert (nominal, worst) == pytest.approx([control.margin(k * L)[1] for k in (1, 1.1)], abs=0.06)
    assert 40 < proved < worst
