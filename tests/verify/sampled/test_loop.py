"""The equations with their errors must hold the true sampled loop, at every frequency.

The oracle sums the plant's scalar transfer function over 8,000 aliases.
"""

import numpy as np
import pytest

import certune
from certune import Block
from certune.equations.controllers import Tuning
from certune.equations.digital import DigitalController
from certune.model.diagram.cut import Cut
from certune.numerics.mu import worst_gain_upper
from certune.systems.system import System
from certune.verify.rejection import Rejection
from certune.verify.sampled.loop import Sampled, sampled_loop

ANGLES, GAIN = np.geomspace(0.01, 3.1, 9), 0.3


def sampled(blocks, period, goal=None, scale=1.0):
    diagram = certune.connect([*blocks, Block(certune.Gain(), "y", "u", initial=[[-GAIN]])])
    problem = certune.Problem(diagram, minimize=goal or certune.Sensitivity(at="y"))
    assert isinstance(problem.initial, Tuning)
    plant = Cut.of(problem, problem.initial).plant(problem.goals[0].goal)
    code = DigitalController(System(np.array([[-GAIN]]), 0, True), np.eye(1, 2), period)
    return sampled_loop(Sampled(plant, code), np.full(plant.order, scale))


def reach(loop, period):
    """At each angle: S without the errors, and how far they and Δ can move it."""
    N, free, at = loop.equations_at(loop.set.nominal()), loop.free, loop.signals
    signals = np.vstack([np.eye(free), -np.linalg.solve(N[:, free:], N[:, :free])])
    delays = [float(delay.constant) for delay in loop.delays]
    inner = np.r_[: loop.order, at["delayed"]]
    inputs = np.r_[at["w"], at["perturbation"], at["error"]]
    outputs = np.r_[at["z"], at["to perturbation"], at["error cause"]]
    responses = []
    for s in 2j / period * np.tan(ANGLES / 2):
        lags = np.r_[[1 / s] * loop.order, np.exp(-s * np.array(delays))][:, None]
        back = lags * signals[np.r_[free : free + loop.order, at["to delay"]]]
        closed = np.linalg.solve(np.eye(len(inner)) - back[:, inner], back[:, inputs])
        responses.append(signals[outputs][:, inner] @ closed + signals[outputs][:, inputs])
    M = np.array(responses)
    middle, M[:, 0, 0] = M[:, 0, 0].copy(), 0
    blocks = [(p, q) for _, p, q in loop.uncertain_blocks] + list(loop.error_sizes)
    return middle, worst_gain_upper(M, blocks, tolerance=1e-3).value


def true_sensitivity(transfer, period):
    s = 1j * (ANGLES[:, None] + 2 * np.pi * np.arange(-4000, 4001)) / period
    return 1 / (1 + GAIN * (transfer(s) * -np.expm1(-s * period) / (s * period)).sum(axis=1))


def front(s):
    return (0.5 * s + 2) / (s + 2)


def back(s):
    return (s + 3) / (s * s + 0.8 * s + 3)


@pytest.mark.parametrize(("delay", "period"), [(0.02, 0.05), (1.03, 0.05), (0.6, 0.4)])
@pytest.mark.parametrize("before", [lambda s: 1, front, lambda s: 1 / (s + 1)])
def test_a_delay_anywhere_before_the_last_lag(before, delay, period):
    s = certune.s
    blocks = [Block(before(s), "u", "v"), Block(certune.exp(-delay * s) * back(s), "v", "y")]
    middle, radius = reach(sampled(blocks, period), period)
    truth = true_sensitivity(lambda s: before(s) * np.exp(-delay * s) * back(s), period)
    assert np.all(abs(truth - middle) <= radius)
    assert np.all(radius[ANGLES < 0.05] < 0.02)


@pytest.mark.parametrize(("delay", "period"), [(0.01, 0.05), (0.549, 0.05), (0.6, 0.4)])
def test_a_delay_just_before_the_sampler(delay, period):
    s = certune.s
    blocks = [Block(back(s), "u", "v"), Block(certune.exp(-delay * s), "v", "y")]
    middle, radius = reach(sampled(blocks, period), period)
    truth = true_sensitivity(lambda s: np.exp(-delay * s) * back(s), period)
    assert np.all(abs(truth - middle) <= radius)
    assert np.all(radius[ANGLES < 0.05] < 0.05)


def test_an_uncertain_block_just_before_the_sampler_is_rejected():
    blocks = [Block("1/(s + 1)", "u", "v"), Block(certune.Uncertain(0.1), "v", "y")]
    with pytest.raises(Rejection, match="no lag after"):
        sampled(blocks, 0.1)


@pytest.mark.parametrize(("period", "tightness"), [(0.05, 0.9), (0.4, 0.8)])
def test_an_uncertain_block_that_acts_on_the_aliases_too(period, tightness):
    s = certune.s
    blocks = [
        Block(certune.Uncertain(0.3 * s / (s + 1)), "u", "lag"),
        Block(back(s), "u + lag", "y"),
    ]
    middle, radius = reach(sampled(blocks, period), period)
    ratios = []
    for sign in (1, -1):
        for corner in np.geomspace(0.1, 30, 7) / period:
            truth = true_sensitivity(
                lambda s, a=corner, k=sign: (
                    (1 + k * (a - s) / (a + s) * 0.3 * s / (s + 1)) * back(s)
                ),
                period,
            )
            ratios.append(abs(truth - middle) / radius)
    assert tightness < np.max(ratios) <= 1


@pytest.mark.parametrize(
    ("transfer", "goal", "scale", "reason"),
    [
        ("1/(s + 1)", None, 3, "powers of two"),
        ("1/(s + 1)", certune.H2(inputs="u", outputs="y"), 1, "between samples"),
        ("1/(s + 1)", certune.Poles(disk=5), 1, "continuous time"),
        ("exp(-s)/(s + 1)", certune.Abscissa(), 1, "has a delay"),
        ("1/(1e-15*s + 1)", None, 1, "too fast"),
        ("1/(s + 1)", certune.Sensitivity(at="y", band=(40, 50)), 1, "Nyquist"),
    ],
)
def test_what_the_equations_cannot_hold_is_rejected(transfer, goal, scale, reason):
    with pytest.raises(Rejection, match=reason):
        sampled([Block(transfer, "u", "y")], 0.1, goal, scale)
