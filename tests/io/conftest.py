"""Results of every kind. Most are analyses of given controllers, which are quick."""

from dataclasses import replace

import pytest

import certune
from certune.analysis.proof.ellipsoids import with_ellipsoid
from certune.workflows.settings import start_run

K = certune.Parameter("k", 0.8, 1.2)


@pytest.fixture(scope="session")
def pi():
    """1 + 0.25/s on k/((5 s + 1)(s + 1))."""
    plant = certune.Plant.from_transfer_function([K], [5, 6, 1])
    goals = [certune.Sensitivity(max=1.3), certune.Poles(decay=0.1)]
    return certune.analyze(plant, {"Kp": 1.0, "Ki": 0.25}, goals, jobs=1)


@pytest.fixture(scope="session")
def forged(pi):
    """It says "proved", with a bound that is below the truth."""
    lowered = replace(pi.goals[0], bound=1.01)
    return replace(pi, goals=(lowered, *pi.goals[1:]), message="Believe this file.")


@pytest.fixture(scope="session")
def unstable(pi):
    return certune.analyze(pi.problem, {"Kp": 1.0, "Ki": 5.0}, jobs=1)


@pytest.fixture(scope="session")
def infeasible():
    return certune.design(certune.Plant([[1, 0], [0, -1]], [[0], [1]], [[1, 1]]), jobs=1)


@pytest.fixture(scope="session")
def channel():
    """A spring under a lead, with a channel w → z and three kinds of goal."""
    plant = certune.Plant(
        [[0, 1], [-K, -0.2]], [[0], [1]], [[1, 0]],
        Bw=[[0], [1]], Cz=[[1, 0], [0, 0]], Dzu=[[0], [0.3]],
    )  # fmt: skip
    lead = {"A": [[-5]], "B": [[1]], "C": [[27]], "D": [[-6]]}
    return certune.analyze(plant, lead, [certune.Hinf(), certune.H2(), certune.LQ()], jobs=1)


@pytest.fixture(scope="session")
def ideal():
    plant = certune.Plant([[0, 1], [-K, -0.2]], [[0], [1]], [[1, 0]])
    gains = {"Kp": 2, "Ki": 0.5, "Kd": 1.5, "filter": 0}
    return certune.analyze(plant, gains, certune.LQ(), sign=-1, jobs=1)


@pytest.fixture(scope="session")
def discrete():
    plant = certune.Plant([[0.9 * K, 0.1], [0, 0.5]], [[1, 0], [0.2, 1]], [[1, 0], [0, 1]], dt=0.1)
    gains = {"Kp": [[0.6, 0.1], [0, 0.2]], "Ki": [[1, 0], [0, 2]], "sign": -1}
    return certune.analyze(plant, gains, certune.Poles(damping=0.3), jobs=1)


@pytest.fixture(scope="session")
def margin():
    """The pole is a − 0.5, so half of the range of a is stable."""
    plant = certune.Plant([[certune.Parameter("a", -1, 1)]], [[1]], [[1]])
    return certune.margin(plant, [[-0.5]], jobs=1)


@pytest.fixture(scope="session")
def resilient():
    """A gain of two entries, with a proved ellipse around it."""
    plant = certune.Plant([[0, 1], [1, 0]], [[0], [1]], [[1, 0], [0, 1]])
    result = certune.design(plant, require=certune.Poles(decay=0.5), jobs=1)
    with start_run(jobs=1) as run:
        return with_ellipsoid(result, certune.Ellipsoid(result.gains.D, 1, 1e-4), run)


@pytest.fixture(scope="session")
def odd_names():
    """Names that mean something in HTML, mathtext or C."""
    names = {
        "u": ["<script>alert(1)</script>"],
        "y": [r"$\frac{$ */ x /*", "??/\n#error θ 温\ud800\\"],
    }
    plant = certune.Plant([[-K, 1], [0, -2]], [[0], [1]], [[1, 0], [0, 1]], names=names)
    return certune.analyze(plant, [[-1 / 3, -0.1]], jobs=1)


@pytest.fixture(scope="session")
def cascade():
    """Two PIs, of which the outer has a setpoint weight and reads a tuned filter."""
    s, Block, a = certune.s, certune.Block, certune.Tunable("a", 1, 50, 8)
    outer = certune.PID2("pi", b=0.5)
    blocks = [
        Block(3 * K / (s + 2), "u", "y2", name="fast"),
        Block(1 / (2 * s + 1), "y2", "y1", name="slow"),
        Block(certune.PID("pi"), "e", "u", name="inner", initial={"Kp": 1, "Ki": 2}),
        Block(outer, ["r", "filtered"], "setpoint", name="outer", initial={"Kp": 1.5, "Ki": 0.8}),
        Block(a / (s + a), "y1", "filtered", name="low pass"),
    ]
    goals = [
        certune.LoopShape(shape=3 / s, at="y2", open="y1"),
        certune.DiskMargin(at=["y1", "y2"]),
        certune.StepTracking(reference=1 / (2 * s + 1), inputs="r", outputs="y1"),
        certune.Sensitivity(at="setpoint"),
    ]
    diagram = certune.connect(blocks, "r", {"e": "setpoint - y2"})
    return certune.analyze(diagram, goals=goals, jobs=1)


@pytest.fixture(scope="session")
def delayed():
    """A PI on a lag behind a true delay, with unmodelled dynamics at its input."""
    s = certune.s
    lag = certune.Uncertain(s / (s + 5), at="input")
    plant = certune.Plant.from_system(certune.exp(-2 * s) / (10 * s + 1), uncertainty=lag)
    return certune.analyze(plant, {"Kp": 2, "Ki": 0.2}, certune.Sensitivity(max=2), jobs=1)
