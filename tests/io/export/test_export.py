import re
import shutil
import subprocess

import control
import numpy as np
import pytest
import scipy.io

import certune
from certune.cli import main
from certune.io.export import export

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
COMPILE = ["cc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
DRIVER = """
#include <stdio.h>
#include "FILE"
int main(void)
{
    law_state state;
    double r[LAW_MEASUREMENTS], y[LAW_MEASUREMENTS], u[LAW_CONTROLS];
    law_reset(&state);
    while (fread(r, sizeof r, 1, stdin) && fread(y, sizeof y, 1, stdin)) {
        law_step(&state, r[0] == 0.0 ? NULL : r, y, u);
        fwrite(u, sizeof u, 1, stdout);
    }
    return 0;
}
"""


def run_c(path, references, measurements):
    (path.parent / "main.c").write_text(DRIVER.replace("FILE", path.name))
    subprocess.run([*COMPILE, "main.c", "-o", "main"], cwd=path.parent, check=True)
    signals = np.hstack([references, measurements]).tobytes()
    done = subprocess.run([path.parent / "main"], input=signals, capture_output=True, check=True)
    return np.frombuffer(done.stdout).reshape(len(references), -1)


def expected_controller(result, period):
    if result.problem.plant.dt:
        return result.controller
    if isinstance(result.controller, control.TransferFunction):
        gains, z = result.gains, control.tf([1, 0], [1], period)
        integral, slope = period / 2 * (z + 1) / (z - 1), (z - 1) / (period * z)
        return gains.Kp.item() + gains.Ki.item() * integral + gains.Kd.item() * slope
    if not result.controller.nstates:
        return control.ss([], [], [], result.gains.D, period)
    return result.controller.sample(period, "tustin")


@needs_compiler
@pytest.mark.parametrize("ending", [".c", ".h"])
@pytest.mark.parametrize("kind", ["pi", "channel", "ideal", "discrete", "odd_names"])
def test_the_c_agrees_with_python_control(kind, ending, tmp_path, request):
    result, path = request.getfixturevalue(kind), tmp_path / f"law{ending}"
    export(result, path, 0.1, time_limit=1e-9)
    r, y = np.random.default_rng(0).normal(size=(2, 60, result.problem.plant.sizes["y"]))
    r[::3] = 0
    response = control.forced_response(expected_controller(result, 0.1), U=(y - r).T, squeeze=False)
    assert run_c(path, r, y) == pytest.approx(result.gains.sign * response.outputs.T, abs=1e-9)


@needs_compiler
def test_doubles_are_exact_and_names_are_harmless(odd_names, tmp_path):
    export(odd_names, tmp_path / "law.c", 0.1)
    controls = run_c(tmp_path / "law.c", np.zeros((2, 2)), np.eye(2))
    assert controls.T.tolist() == odd_names.gains.D.tolist()
    source = (tmp_path / "law.c").read_text()
    assert source.isascii()
    assert "??" not in source
    assert "<script>alert(1)</script>" in source.partition("*/")[0]


@needs_compiler
@pytest.mark.parametrize("stem", ["2 loops", "__x", "θ", "a-b.c", "int"])
def test_any_file_name_gives_valid_identifiers(discrete, stem, tmp_path):
    export(discrete, tmp_path / f"{stem}.c")
    subprocess.run([*COMPILE, "-c", f"{stem}.c", "-o", "law.o"], cwd=tmp_path, check=True)


def test_arrays_hold_the_controller_exactly(pi, tmp_path):
    export(pi, tmp_path / "k.npz")
    export(pi, tmp_path / "k.mat")
    stored, workspace = np.load(tmp_path / "k.npz"), scipy.io.loadmat(tmp_path / "k.mat")
    for arrays in (stored, workspace):
        for name in "ABCD":
            assert np.array_equal(arrays[name], getattr(pi.controller, name))
        numbers = {name: arrays[name].item() for name in ("Kp", "Ki", "Kd", "dt", "sign", "proved")}
        assert numbers == {"Kp": 1, "Ki": 0.25, "Kd": 0, "dt": 0, "sign": -1, "proved": True}
    assert stored["controls"].tolist() == [workspace["controls"].item().item()] == ["u[0]"]


def test_arrays_of_other_forms(ideal, odd_names, tmp_path):
    export(ideal, tmp_path / "k.npz")
    assert {"A", "Kd"} & {*np.load(tmp_path / "k.npz")} == {"Kd"}

    export(odd_names, tmp_path / "k.mat", 0.05)
    workspace = scipy.io.loadmat(tmp_path / "k.mat")
    assert (workspace["B"].shape, workspace["dt"].item()) == ((0, 2), 0.05)
    assert workspace["measurements"][0, 0].item() == odd_names.problem.plant.names["y"][0]

    unspecified = certune.analyze(certune.Plant([[0.5]], [[1]], [[1]], dt=True), [[0.1]], jobs=1)
    export(unspecified, tmp_path / "k.mat")
    export(unspecified, tmp_path / "k.npz")
    assert scipy.io.loadmat(tmp_path / "k.mat")["dt"].item() == -1
    assert np.load(tmp_path / "k.npz")["dt"].item() is True


def test_an_unstable_sampled_loop_is_refused_and_the_advice_works(tmp_path):
    """x' = k u under u = −x is unstable from T = 2/k: here on one end of the range only."""
    plant = certune.Plant([[0]], [[certune.Parameter("k", 1, 2)]], [[1]])
    result, path = certune.analyze(plant, [[-1]], jobs=1), tmp_path / "law.c"
    for period in (1.01, 1e99, None):
        with pytest.raises(certune.InputError, match=r"unstable on|needs a sample") as refusal:
            export(result, path, period)
        assert not path.exists()
    export(result, path, float(re.search(r"Try (\S+) s", str(refusal.value))[1]))
    export(result, path, 0.99)


def test_feedthrough_is_seen_one_sample_late(tmp_path):
    """With y = x + u, a gain of −2 is fine in theory, but code sees the u of the last step."""
    result = certune.analyze(certune.Plant([[-1]], [[1]], [[1]], [[1]]), [[-2]], jobs=1)
    assert result.proved
    with pytest.raises(certune.InputError, match=r"unstable.*No sample time"):
        export(result, tmp_path / "law.c", 0.001)


def test_bad_requests_are_named(pi, discrete, unstable, infeasible, tmp_path):
    for result, name, period, words in [
        (pi, "k.txt", None, r"\.mat, \.npz"),
        (pi, "k.c", -1, "above zero"),
        (pi, "k.c", float("nan"), "finite"),
        (pi, "missing/k.npz", None, "folder"),
        (discrete, "k.c", 0.2, "discrete already"),
        (unstable, "k.c", 0.01, "no sample time helps"),
        (infeasible, "k.npz", None, "no controller"),
    ]:
        with pytest.raises(certune.InputError, match=words):
            export(result, tmp_path / name, period)
    assert not list(tmp_path.iterdir())


def test_a_rejected_result_is_exported_with_a_warning(pi, forged, tmp_path, capsys):
    with pytest.warns(UserWarning, match="DO NOT RELY"):
        export(forged, tmp_path / "k.npz")
    assert not np.load(tmp_path / "k.npz")["proved"]

    source, output = tmp_path / "result.json", tmp_path / "law.c"
    for result, status in ((pi, 0), (forged, 1)):
        certune.save_result(result, source)
        assert main(["export", str(source), "-o", str(output), "--sample-time", "0.01"]) == status
        printed = capsys.readouterr()
        for text in (printed.err, output.read_text()):
            assert ("DO NOT RELY" in text) == bool(status)
        assert ("The proof is for the continuous" in printed.out) != bool(status)
