"""Bounds over frequency, against transfer functions that are evaluated directly."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from support import problem

import certune
from certune import exp, s, z
from certune.analysis.proof.frequency import prover
from certune.analysis.proof.frequency.curve import bounds_by_band
from certune.analysis.proof.prove import Effort
from certune.analysis.worst_case.finding import Finding
from certune.analysis.worst_case.values import evaluate
from certune.model.diagram.loop import closed_loop
from certune.runtime import Clock, Run
from certune.verify.proofs import check_goal

k, L = certune.Parameter("k", 0.8, 1.2), certune.Parameter("L", 0.8, 1.2)
PI = {"Kp": 0.6, "Ki": 0.3}
FREQUENCIES = np.geomspace(1e-4, 1e3, 40001)
S = 1j * FREQUENCIES
GRID = list(product((0.8, 1.2), np.linspace(0.8, 1.2, 5)))


def loop_of(system, controller, goal, **options):
    given = certune.Problem(certune.Plant.from_system(system, **options))
    controller = given.read_controller(controller)
    return closed_loop(given.with_controller(controller), goal, controller)


@pytest.fixture
def blind(monkeypatch):
    """A checked bound, found with no help from the search for worst cases."""
    monkeypatch.setattr(prover._Target, "search", lambda *_: None)

    def bound(loop, limit=math.inf):
        nothing = Finding(1e-3 if limit == math.inf else -math.inf, loop.set.nominal())
        effort = Effort(tighten=limit == math.inf, patience=1 if limit == math.inf else 0.005)
        found = prover.FrequencyProver(loop, loop, limit, nothing, Run(), effort).prove()
        if found.proof:
            check_goal(loop, found.level, found.proof)
        return found.level

    return bound


def sensitivity(plant):
    return 1 / (1 + plant * (0.6 + 0.3 / S))


@pytest.mark.parametrize(
    "plant",
    [
        lambda s, exp, k, L: k * exp(-L * s) / (2 * s + 1),
        lambda s, exp, k, L: exp(-s * L * L / k) / (2 * s + 1),
        lambda s, exp, k, L: k * exp(-s),
        lambda s, exp, k, L: (exp(-s) + 0.5 * exp(-3 * L * s)) / (4 * s + 1),
        lambda s, exp, k, L: 10 * exp(-3.65 * s) / (s * s + 0.2 * s + 100),
    ],
    ids=["uncertain", "rational delay", "neutral", "two delays", "far resonance"],
)
def test_the_peak_behind_a_true_delay(plant, blind):
    peak = max(np.abs(sensitivity(plant(S, np.exp, *point))).max() for point in GRID)
    loop = loop_of(plant(s, exp, k, L), PI | {"sign": -1}, certune.Sensitivity())
    assert peak < blind(loop) < 1.007 * peak


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_worst_gain_and_mu_and_a_band_under_an_uncertain_block(dt, blind):
    x = np.exp(S[math.pi / dt > FREQUENCIES] * dt) if dt else S
    frequencies, variable = FREQUENCIES[: len(x)], z if dt else s

    def plant(x, k):
        return k * 0.4 / (x - 0.9) if dt else k * 4 / (x + 1) / (0.5 * x + 1)

    def weight(x):
        return 0.5 * (x - 0.95) / (x - 0.5) if dt else 0.3 * (x + 0.2) / (0.2 * x + 1)

    gains = np.array([plant(x, gain) for gain in np.linspace(0.8, 1.2, 9)])
    nominal, robust = np.abs(1 / (1 + gains)), np.abs(weight(x) * gains / (1 + gains))
    inside = (frequencies >= 0.1) & (frequencies <= 1)
    for goal, value in (
        (certune.Sensitivity(), (nominal / (1 - robust)).max()),
        (certune.Sensitivity(mu=True), (nominal + robust).max()),
        (certune.Sensitivity(band=(0.1, 1)), (nominal / (1 - robust))[:, inside].max()),
    ):
        lag = certune.Uncertain(weight(variable), at="input")
        loop = loop_of(plant(variable, k), [[-1]], goal, dt=dt, uncertainty=lag)
        assert value < blind(loop) < 1.007 * value


@pytest.mark.parametrize(("longest", "is_stable"), [(1.57, True), (1.572, False)])
def test_the_delay_margin_of_an_integrator_is_half_of_pi(longest, is_stable, blind):
    delay = certune.Parameter("L", 0.5, longest)
    loop = loop_of(exp(-delay * s) / s, [[-1]], certune.Stability())
    assert (blind(loop, 0.0) == 0) == is_stable


def test_a_loop_that_is_stable_at_both_ends_of_its_delay_only_is_not_proved(blind):
    # s² + 0.1 s + 1 + 0.2 exp(−Ls) is stable below L = 0.5, and again from 2.9 to 6.4.
    def bound(shortest, longest):
        delay = certune.Parameter("L", shortest, longest)
        plant = exp(-delay * s) / (s * s + 0.1 * s + 1)
        return blind(loop_of(plant, [[-0.2]], certune.Stability()), 0.0)

    assert [bound(0.1, 0.4), bound(3.2, 6), bound(0.3, 6)] == [0, 0, math.inf]


@pytest.mark.parametrize(("gain", "is_stable"), [(0.999, True), (1.001, False)])
def test_a_neutral_loop_needs_a_small_gain(gain, is_stable, blind):
    # The gain reaches 1 only above 20 rad/s, where no short Padé filter follows the delay.
    loop = loop_of(gain * exp(-s) * s / (s + 1), [[-1]], certune.Stability())
    assert (blind(loop, 0.0) == 0) == is_stable


@pytest.mark.parametrize(
    ("key", "met", "missed"),
    [("decay", 0.49, 0.51), ("damping", 0.45, 0.46), ("max_frequency", 1.1, 1.09)],
)
def test_pole_regions_of_a_rational_loop(key, met, missed, blind):
    # s² + s + k has the decay 1/2, the damping 1/(2√k) and the frequency √k.
    loops = (loop_of(k / (s * s + s), [[-1]], certune.Poles(**{key: x})) for x in (met, missed))
    assert [blind(loop, 0.0) for loop in loops] == [0, math.inf]


def test_pole_regions_in_discrete_time(blind):
    # z² − z + k/2 has the least damping at k = 1.2.
    pole = np.log(np.roots([1, -1, 0.6])[0])
    damping = -pole.real / abs(pole)
    goals = (certune.Poles(damping=share * damping) for share in (0.9, 1.01))
    loops = (loop_of(k / (z * z - z), [[-0.5]], goal, dt=1) for goal in goals)
    assert [blind(loop, 0.0) for loop in loops] == [0, math.inf]


def test_a_point_that_resists_proof_becomes_the_counterexample():
    loop = loop_of(k * exp(-L * s) / (2 * s + 1), PI | {"sign": -1}, certune.Sensitivity())
    nominal = Finding(1.0, loop.set.nominal())
    curve = np.abs(sensitivity(1.2 * np.exp(-1.2 * S) / (2 * S + 1)))
    found = prover.FrequencyProver(loop, loop, 0.99 * curve.max(), nominal, Run(), Effort()).prove()
    assert found.proof is None
    assert found.worst.point.values == pytest.approx([1.2, 1.2])
    assert found.worst.value == pytest.approx(curve.max(), rel=1e-6)
    assert found.worst.frequency == pytest.approx(FREQUENCIES[curve.argmax()], rel=1e-3)


def test_no_cell_is_tried_once_time_is_up():
    loop = loop_of(k * exp(-s) / (2 * s + 1), PI | {"sign": -1}, certune.Sensitivity())
    run, worst = Run(clock=Clock.after(-1)), Finding(2.0, loop.set.nominal())
    found = prover.FrequencyProver(loop, loop, math.inf, worst, run, Effort()).prove()
    assert (found.proof, found.late) == (None, True)


def test_many_corners():
    lags = [certune.Parameter(f"T{i}", 0.4 / 2**i, 0.6 / 2**i) for i in range(4)]
    plant = k * exp(-s) / math.prod(lag * s + 1 for lag in lags)
    result = certune.analyze(certune.Plant.from_system(plant), PI, certune.Sensitivity(), jobs=1)
    ends = product(*([0.4 / 2**i, 0.6 / 2**i] for i in range(4)))
    corners = (1.2 * np.exp(-S) / math.prod(lag * S + 1 for lag in each) for each in ends)
    peak = max(np.abs(sensitivity(corner)).max() for corner in corners)
    assert peak < result.goals[0].bound < 1.011 * peak


def test_errors_in_the_gains_with_a_delay():
    plant, goal = certune.Plant.from_system(exp(-s) / (2 * s + 1)), certune.Sensitivity()
    result = certune.analyze(plant, PI, goal, tolerance={"coefficients": 0.1}, jobs=1)
    lag = np.exp(-S) / (2 * S + 1)
    corners = product((0.54, 0.66), (0.27, 0.33))
    peak = max(np.abs(1 / (1 + lag * (Kp + Ki / S))).max() for Kp, Ki in corners)
    assert result.proved
    assert result.certificate.goals[0].enclosed
    assert result.goals[0].worst == pytest.approx(peak, rel=1e-5)
    assert peak < result.goals[0].bound < 1.01 * peak


def test_wood_and_berrys_column_with_a_delay_on_each_entry():
    gains = {
        "Kp": [[0.1680, -0.0451], [-0.0721, -0.0681]],
        "Ki": [[0.0858, -0.0324], [0.0378, -0.0308]],
        "Kd": [[0.1537, -0.0049], [0.0193, -0.1697]],
    }
    result = certune.analyze(problem("loops/wood-berry"), gains, jobs=1)
    x = 1j * np.r_[1e-9, FREQUENCIES][:, None, None]
    G = [[12.8, -18.9], [6.6, -19.4]] * np.exp(-x * [[1, 3], [7, 3]])
    G /= x * [[16.7, 21], [10.9, 14.2]] + 1
    K = gains["Kp"] + gains["Ki"] / x + gains["Kd"] * x / (0.3 * x + 1)
    sensitivities = np.linalg.inv(np.eye(2) + G @ K)
    maps = (sensitivities / x)[:2], sensitivities, np.eye(2) - sensitivities, K @ sensitivities
    assert result.proved, result.message
    for row, response in zip(result.goals, maps, strict=True):
        peak = np.linalg.norm(response, 2, axis=(1, 2)).max()
        assert peak < row.bound < 1.001 * peak


def test_a_gap_from_more_than_three_blocks_is_explained():
    # This classical matrix has μ = 0.8723 for four scalars, and the scaled bound 1.
    root = math.sqrt(3)
    gamma, beta = 3 + root, root - 1
    a, b, c, d = math.sqrt(2 / gamma), gamma**-0.5, gamma**-0.5, -math.sqrt(beta / gamma)
    f = (1 + 1j) / math.sqrt(gamma * beta)
    U = np.array([[a, 0], [b, b], [c, 1j * c], [d, f]])
    V = np.array([[0, a], [b, -b], [c, -1j * c], [-1j * f, -d]])
    M = U @ V.conj().T
    # A real system that is M at 1 rad/s.
    A, B, C = -np.eye(4), np.eye(4), -2 * M.imag
    inputs = {"Bw": B, "Cz": C, "Dzw": M.real + M.imag}
    plant = certune.Plant(A, B[:, :1] * 0, B[:1] * 0, **inputs)
    given = certune.Problem(plant)
    loop = closed_loop(given, certune.Hinf(band=(0.999, 1)), given.read_controller([[0]]))
    loop = replace(loop, performance="diagonal")
    worst = evaluate(loop, loop.set.nominal())
    found = prover.FrequencyProver(loop, loop, math.inf, worst, Run(), Effort()).prove()
    assert found.worst.value == pytest.approx(0.8723, abs=2e-3)
    assert found.level == pytest.approx(1, abs=3e-3)
    assert found.loose
    assert "With 4 complex blocks, which is more than three" in found.cause


def test_the_proved_curve_lies_just_above_the_worst_one():
    loop = loop_of(k * exp(-s) / (2 * s + 1), PI | {"sign": -1}, certune.Sensitivity())
    worst = np.max([np.abs(sensitivity(gain * np.exp(-S) / (2 * S + 1))) for gain, _ in GRID], 0)
    edges = FREQUENCIES[10000:30001:2000]
    highest = np.array([worst[at : at + 2001].max() for at in range(10000, 30000, 2000)])
    ratios = bounds_by_band(loop, 2.0, edges, Clock()) / highest
    assert 1 < ratios.min() <= ratios.max() < 1.15
    assert list(bounds_by_band(loop, 2.0, edges, Clock.after(-1))) == [2.0] * 10
