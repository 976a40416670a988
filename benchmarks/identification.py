"""Simulated experiments: do bounds that are proved for the identified set hold on the true plant?

    python benchmarks/identification.py [--cases 200]

Each plant is drawn in random units, mostly from outside the fitted classes. Three in four get a
noisy log of steps, with drift and a coarse sensor in some; the others get a noisy sweep. A PI is
designed against loads at Ms = 1.6, from the data and from the true model.
"""

import argparse
import logging
import math
from collections import Counter

import numpy as np

import certune
from certune import exp, s

GOALS = certune.LoadDisturbance(weight=1 / s), certune.Sensitivity(max=1.6)


def drawn(random):
    """A plant as a function of s, and about how long it takes to settle."""
    unit, gain = 10 ** random.uniform(-2, 3), random.choice([-1, 1]) * 10 ** random.uniform(-2, 2)
    a, b, delay = (unit * 10 ** random.uniform([-1, -1.5, -1.5], [0, -0.5, 0])).tolist()
    shape = [
        lambda s: 1 / (unit * s + 1),
        lambda s: 1 / ((unit * s + 1) * (a * s + 1) * (b * s + 1)),
        lambda s: 1 / (unit / 2 * s + 1) ** 4,
        lambda s: (1 - b * s) / ((unit * s + 1) * (a * s + 1)),
        lambda s: 1 / ((unit * s + 1) * ((b * s) ** 2 + 0.6 * b * s + 1)),
        lambda s: (2 * unit * s + 1) / ((3 * unit * s + 1) * (a * s + 1) * (b * s + 1)),
    ][random.integers(6)]
    return (lambda s, exp: float(gain) * shape(s) * exp(-delay * s)), 6 * unit + 4 * a + delay


def experiment(plant, settling, random):
    noise = 10 ** random.uniform(-2.7, -1.5)
    if random.random() < 0.25:
        frequencies = np.geomspace(0.3, 400, 150) / settling
        errors = noise * random.normal(size=(150, 2)) @ [1, 1j]
        return frequencies, plant(1j * frequencies, np.exp) * (1 + errors)
    count, period = 2**15, 4 * (horizon := 2.5 * settling) / 2**15
    points = 3 / horizon + 1j * math.pi / (2 * horizon) * np.arange(count // 2 + 1)
    times = np.arange(count // 4) * period
    step = np.fft.irfft(plant(points, np.exp) / points)[: count // 4] / period
    step, times = (step * np.exp(3 * times / horizon))[::12], times[::12]
    moves = np.zeros(len(times))
    moves[[50, random.integers(330, 420)]] = 1, -random.integers(2)
    y = np.convolve(moves, step)[: len(times)]
    size = abs(step[-1])
    y += size * (
        noise * random.normal(size=len(y)) + 0.05 * (random.random() < 0.3) * times / horizon
    )
    coarse = size * (0.02 if random.random() < 0.3 else 1e-6)
    return times, 40 + moves.cumsum(), 7 * size + np.round(y / coarse) * coarse


def case(random):
    """What happened, and the load's true peak over that of the design for the true model."""
    plant, settling = drawn(random)
    try:
        found = certune.identify(experiment(plant, settling, random))
    except certune.InputError:
        return "refused", None
    result = certune.design(found, certune.PID("pi"), *GOALS, jobs=1, time_limit=60)
    if not result.proved:
        return result.status, None
    jw = 1j * np.geomspace(1e-4, 1e5, 8000) / settling
    G = plant(jw, np.exp)
    S = 1 / (1 + G * (result.gains.Kp.item() + result.gains.Ki.item() / jw))
    if abs(np.unwrap(np.angle(S))[-1] - np.angle(S[0]) + math.pi / 2) > 1 or S[0].imag < 0:
        return "UNSTABLE", None
    peaks = abs(S * G / jw).max(), abs(S).max()
    holds = all(peak <= row.bound for peak, row in zip(peaks, result.goals, strict=True))
    best = certune.design(plant(s, exp), certune.PID("pi"), *GOALS, jobs=1).goals[0].worst
    return "holds" if holds else "exceeded", peaks[0] / best


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    logging.getLogger("certune").setLevel(logging.ERROR)
    outcomes = []
    for seed in range(parser.parse_args().cases):
        outcomes.append(case(np.random.default_rng(seed)))
        print(seed, *outcomes[-1], flush=True)
    losses = [loss for _, loss in outcomes if loss]
    print(dict(Counter(outcome for outcome, _ in outcomes)))
    print("load over the true model's, median and 90%:", np.percentile(losses, [50, 90]).round(2))
