"""The compiled C in closed loop with a model of the plant."""

import ctypes
import shutil
import subprocess

import control
import numpy as np
import pytest

import certune
from certune.cli import main
from certune.io.export import export

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-pedantic"]
PERIOD = 0.1
PLANT = control.ss(control.tf([1], [5, 6, 1])).sample(PERIOD)


class Compiled:
    def __init__(self, path, controls=1, real=np.float64, *flags):
        library = path.with_suffix(f".{len(flags)}.so")
        subprocess.run(
            ["cc", *STRICT, *flags, "-Werror", "-shared", "-fPIC", path, "-o", library], check=True
        )
        self.library, self.name, self.real = ctypes.CDLL(str(library)), path.stem, real
        self.state, self.controls = np.full(64, np.nan, real), controls
        self.call("reset")

    def call(self, function, *signals):
        arrays = [self.state, *(np.array(signal, self.real, ndmin=1) for signal in signals)]
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
        getattr(self.library, f"{self.name}_{function}")(*pointers)
        return arrays[-1].astype(float)

    def __call__(self, r, y):
        return self.call("step", r, y, np.zeros(self.controls))


def compiled(result, path, controls=1, **options):
    export(result, path, PERIOD, time_limit=1e-9, **options)
    return Compiled(path, controls, np.float32 if options.get("single") else np.float64)


def simulate(step, references, plant=PLANT, actuator=np.inf):
    x, outputs, controls = np.zeros(plant.nstates), [], []
    for r in references:
        outputs.append(plant.C @ x)
        controls.append(step(r, outputs[-1]))
        x = plant.A @ x + plant.B @ np.clip(controls[-1], -actuator, actuator)
    return np.squeeze(outputs), np.squeeze(controls)


@pytest.fixture(scope="module")
def pid(pi):
    gains = {"Kp": 4, "Ki": 1, "Kd": 2, "filter": 0.2}
    return certune.analyze(pi.problem.plant, gains, jobs=1)


@pytest.mark.parametrize(("single", "error"), [(False, 1e-12), (True, 1e-5)])
def test_within_its_limits_the_loop_is_the_linear_one(pid, single, error, tmp_path):
    law = compiled(pid, tmp_path / "law.c", limits=(-20, 20), single=single)
    outputs, _ = simulate(law, np.ones(300))
    loop = control.feedback(PLANT * pid.controller.sample(PERIOD, "tustin"))
    assert outputs == pytest.approx(
        control.forced_response(loop, U=np.ones(300)).outputs, abs=error
    )


def test_a_saturated_pi_is_the_textbook_back_calculation(pi, tmp_path):
    integral = 0.0

    def textbook(r, y):
        nonlocal integral
        wanted = (1 + 0.25 * PERIOD / 2) * (r - y) + integral
        u = np.clip(wanted, -0.5, 1.2)
        integral += 0.25 * PERIOD * (r - y) + (1 - np.exp(-PERIOD / 3)) * (u - wanted)
        return u

    references = np.repeat([3, 1, -2, 0], 200)
    law = compiled(pi, tmp_path / "law.c", limits=(-0.5, 1.2), tracking_time=3)
    controls = simulate(law, references)[1]
    assert controls == pytest.approx(simulate(textbook, references)[1], abs=1e-12)
    assert (controls.min(), controls.max()) == (-0.5, 1.2)


@pytest.mark.parametrize("form", ["pid", "state-space"])
def test_the_loop_recovers_at_once_from_a_long_saturation(pid, form, tmp_path):
    if form == "state-space":
        mixed = control.similarity_transform(pid.controller, [[1, 30], [-0.2, 4]])
        gains = {name: getattr(mixed, name) for name in "ABCD"} | {"sign": -1}
        pid = certune.analyze(pid.problem.plant, gains, jobs=1)
    references = np.repeat([3, 1], [1000, 400])  # the plant cannot get above 1.5
    limited, free = (
        compiled(pid, tmp_path / "a.c", limits=(0, 1.5)),
        compiled(pid, tmp_path / "b.c"),
    )
    recovered, wound = (simulate(law, references, actuator=1.5)[0] for law in (limited, free))
    assert abs(recovered[1150:] - 1).max() < 0.02
    assert wound[1150:].min() > 1.49


def test_each_of_two_loops_has_its_own_limit_and_tracking(discrete, tmp_path):
    plant = control.ss([[0.9, 0.1], [0, 0.5]], [[1, 0], [0.2, 1]], np.eye(2), 0, PERIOD)
    law = compiled(discrete, tmp_path / "law.c", 2, limits={"u[1]": (-0.4, 0.4)})
    outputs, controls = simulate(law, np.repeat([[9, 5], [9, 0.5]], 300, axis=0), plant)
    assert controls[:, 1].max() == 0.4 < controls[:, 0].max()
    assert outputs[299, 0] == pytest.approx(9)
    assert outputs[340:] == pytest.approx(np.tile([9, 0.5], (260, 1)), abs=0.02)


def test_a_start_has_no_bump_and_no_derivative_kick(pid, tmp_path):
    law = compiled(pid, tmp_path / "law.c")
    law.call("start", 2.0, 1.5, 0.7)
    controls = [law(2.0, 1.5).item() for _ in range(5)]
    assert controls == pytest.approx(0.7 + 0.5 * PERIOD * np.arange(5))  # the integral alone moves


def test_a_gain_is_limited_from_the_command_line(tmp_path):
    result = certune.analyze(certune.Plant([[-1]], [[1]], [[1]]), [[-1 / 3]], jobs=1)
    certune.save_result(result, tmp_path / "result.json")
    command = ["export", str(tmp_path / "result.json"), "-o", str(tmp_path / "law.c")]
    assert main([*command, "--sample-time", "0.1", "--limits=-0.1:", "--single"]) == 0
    law = Compiled(tmp_path / "law.c", real=np.float32)
    assert [law(0, y).item() for y in (3, -3)] == pytest.approx([-0.1, 1])
    for wrong in ("1", "1:0", "nobody=0:1"):
        assert main([*command, "--sample-time", "0.1", "--limits", wrong]) == 2


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("k.npz", {"limits": (0, 1)}, "Only C"),
        ("k.npz", {"single": True}, "need a sample time"),
        ("k.c", {"sample_time": 0.1, "tracking_time": 1}, "Give limits"),
        ("k.c", {"sample_time": 0.1, "limits": [(0, 1), (0, 2)]}, "2 pairs"),
        ("k.c", {"sample_time": 0.1, "limits": (0, np.nan)}, "the lower first"),
        ("k.c", {"sample_time": 0.1, "limits": (0, 1e39), "single": True}, "too large"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(pi, name, options, words, tmp_path):
    with pytest.raises(certune.InputError, match=words):
        export(pi, tmp_path / name, time_limit=1e-9, **options)


@pytest.fixture(scope="module")
def loops(cascade):
    """Without the goals, which take long to check."""
    return certune.analyze(cascade.problem.plant, jobs=1)


def cascade_plant():
    """From u to (y2, y1)."""
    return control.ss([[-2, 0], [0.5, -0.5]], [[3], [0]], np.eye(2), 0).sample(PERIOD)


def test_a_diagram_runs_as_its_blocks_do(loops, tmp_path):
    law = compiled(loops, tmp_path / "law.c", 3)
    assert '"filtered"\n *   u[1]  "setpoint"\n *   u[2]  "u"' in (tmp_path / "law.c").read_text()
    outputs, _ = simulate(lambda r, y: law(r, y)[2:], np.ones(200), cascade_plant())
    z = control.tf([1, 0], [1], PERIOD)
    s = 2 / PERIOD * (z - 1) / (z + 1)
    blocks = [
        control.ss(cascade_plant(), inputs="u", outputs=["y2", "y1"], name="plant"),
        control.ss(8 / (s + 8), inputs="y1", outputs="filtered"),
        control.ss(0.8 / s, inputs="error", outputs="integral"),
        control.ss(1 + 2 / s, inputs="e", outputs="u"),
        control.summing_junction(["r", "-filtered"], "error"),
        control.ss(
            [], [], [], [[0.75, -1.5, 1]], inputs=["r", "filtered", "integral"], outputs="sp"
        ),
        control.summing_junction(["sp", "-y2"], "e"),
    ]
    loop = control.interconnect(blocks, inputs="r", outputs=["y2", "y1"])
    assert pytest.approx(control.forced_response(loop, U=np.ones(200)).outputs) == outputs.T


@pytest.mark.parametrize("limits", [{"u": (0, 1)}, {"u": (0, 1), "setpoint": (0, 1.5)}])
def test_no_loop_of_a_cascade_winds_up(loops, limits, tmp_path):
    law = compiled(loops, tmp_path / "law.c", 3, limits=limits)
    references = np.repeat([3, 1], [1000, 300])  # the plant cannot get above 1.5
    outputs, controls = simulate(lambda r, y: law(r, y)[2:], references, cascade_plant())
    assert controls[999] == pytest.approx(1)
    assert abs(outputs[1150:, 1] - 1).max() < 0.02


def test_a_saturated_cascade_follows_the_reference_that_it_can_realize(tmp_path):
    """The conditioning technique: both integrators see the error that gives just the limit."""
    s, Block = certune.s, certune.Block
    blocks = {
        "fast": Block(3 / (s + 2), "u", "y2"),
        "slow": Block(1 / (2 * s + 1), "y2", "y1"),
        "outer": Block(certune.PID("pi"), "r - y1", "setpoint", initial={"Kp": 1.5, "Ki": 0.6}),
        "inner": Block(certune.PID("pi"), "setpoint - y2", "u", initial={"Kp": 1, "Ki": 2}),
    }
    result = certune.analyze(certune.connect(blocks, "r"), jobs=1)
    outer = inner = 0.0

    def conditioned(r, y):
        nonlocal outer, inner
        outer_gain, inner_gain = 1.5 + 0.6 * PERIOD / 2, 1 + 2 * PERIOD / 2
        u = np.clip(inner_gain * (outer_gain * (r - y[1]) + outer - y[0]) + inner, 0, 1)
        inner_error = (u - inner) / inner_gain
        outer += 0.6 * PERIOD * (inner_error + y[0] - outer) / outer_gain
        inner += 2 * PERIOD * inner_error
        return [u]

    law = compiled(result, tmp_path / "law.c", 2, limits={"u": (0, 1)})
    references = np.repeat([3, 1], [300, 200])  # the plant cannot get above 1.5
    outputs, _ = simulate(lambda r, y: law(r, y)[1:], references, cascade_plant())
    assert outputs == pytest.approx(simulate(conditioned, references, cascade_plant())[0], abs=0.03)


def test_limits_in_a_cascade_must_name_their_signals(loops, tmp_path):
    with pytest.raises(certune.InputError, match="also clip filtered, setpoint"):
        export(loops, tmp_path / "law.c", PERIOD, limits=(0, 1))
    notes = export(loops, tmp_path / "law.c", PERIOD, limits={"u": (0, 1)}, time_limit=1e-9)
    assert "The code limits u to [0, 1]." in notes


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("single", [False, True])
def test_a_reading_that_is_not_finite_changes_nothing(pid, bad, single, tmp_path):
    plain = compiled(pid, tmp_path / "law.c", limits=(0.5, 20), single=single)
    for law in (plain, Compiled(tmp_path / "law.c", 1, plain.real, "-O3", "-ffinite-math-only")):
        faults = law.state[3:].view(np.uint32)  # after two states and one control
        expected = [law(1, y).item() for y in (0.1, 0.2)]
        law.call("reset")
        assert (law(1, bad), faults[0]) == (0.5, 1)
        assert (law(1, 0.1), faults[0]) == (expected[0], 0)
        law.call("start", 1, 0.1, bad)
        assert (law(bad, 0.1), law(1, bad), faults[0]) == (expected[0], expected[0], 3)
        assert (law(1, 0.2), faults[0]) == (expected[1], 0)
