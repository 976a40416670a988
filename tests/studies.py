"""Drawn problems whose verdicts are held against oracles that share no code with certune.

    python tests/studies.py time --cases 1000     # goals in time
    python tests/studies.py bound --cases 500     # global bounds
    python tests/studies.py sampled --cases 200
    python tests/studies.py moving --cases 200    # parameters with a rate

Each case returns its status, or a sentence that starts with FALSE. Each proof is also edited to
claim more than the oracle allows, which `verify` must reject.
"""

import argparse
import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np

import certune
from certune import Parameter, exp, s

QUICK = {"jobs": 1, "time_limit": 20}


def drawn_plant(random):
    """A function of s and two parameters, which takes formulas and arrays alike."""
    lag, speed, damping = 10 ** random.uniform([-0.7, 0.5, -1.7], [0, 1, -0.7])
    shapes = [
        lambda s: 1 / (lag * s + 1),
        lambda s: speed**2 / (s**2 + 2 * damping * speed * s + speed**2),
        lambda s: (9 * s + 1) / (10 * s + 1) / (lag * s + 1),  # a slow doublet
        lambda s: (1 - lag * s / 2) / (lag * s + 1) ** 2,
    ]
    shape, delay = shapes[random.integers(4)], random.choice([0, random.uniform(0.1, 0.6)]).item()
    return lambda s, k, p, exp: k * shape(s) / (p * s + 1) * (exp(-delay * s) if delay else 1)


def is_stable(loop, integrators=1, unstable=0):
    """By the turns of 1 + L, for a loop that rolls off."""
    angles = np.unwrap(np.angle(1 + loop(1j * np.geomspace(1e-5, 1e4, 6000))))
    return abs(angles[-1] - angles[0] - math.pi * (integrators / 2 + unstable)) < 1


def step_response(transfer, horizon):
    """By the inverse Laplace transform, as a Fourier series along a line."""
    count, damping = 2**16, 3 / horizon
    points = damping + 1j * math.pi / (2 * horizon) * np.arange(count // 2 + 1)
    times = np.arange(count // 4) * 4 * horizon / count
    values = np.fft.irfft(transfer(points) / points)[: count // 4] * count / (4 * horizon)
    return times, values * np.exp(damping * times)


def with_bound(result, bound):
    return replace(result, goals=(replace(result.goals[0], bound=bound), *result.goals[1:]))


def time_case(random):
    plant, spread = drawn_plant(random), random.uniform(0.02, 0.25, 2)
    Kp, Ki = 10 ** random.uniform([-1, -0.8], [0, -0.1])
    goal, figure = [
        (certune.Overshoot(), lambda t, y: y.max() - 1),
        (certune.Undershoot(), lambda t, y: -y.min()),
        (certune.SettlingTime(within=0.05), lambda t, y: t[abs(y - 1) > 0.0505].max()),
        (certune.RiseTime(), lambda t, y: t[(y > 0.8995).argmax()] - t[(y > 0.1005).argmax()]),
        (certune.IAE(), lambda t, y: abs(y - 1).sum() * t[1]),
        (certune.Peak(window=(3, math.inf)), lambda t, y: abs(y[t >= 3]).max()),
        (
            certune.Envelope(lower=[[0, -0.1], [8, 0.9]], upper=[[0, 1.1]], max=9),
            lambda t, y: max((y - 1.1).max(), (np.interp(t, [0, 8], [-0.1, 0.9]) - y).max()),
        ),
    ][random.integers(7)]
    k, p = (Parameter(name, 1 - each, 1 + each) for name, each in zip("kp", spread, strict=True))
    result = certune.analyze(plant(s, k, p, exp), {"Kp": Kp, "Ki": Ki}, goal, gap=0.05, **QUICK)

    def loop(k, p):
        return lambda s: (Kp + Ki / s) * plant(s, k, p, np.exp)

    if result.status == "violated":
        at = result.goals[0].at
        return "FALSE: it is stable" if is_stable(loop(at["k"], at["p"])) else "violated"
    if not result.proved:
        return result.status
    worst, points = -math.inf, itertools.product(*(1 + np.outer(spread, [-1, 0, 1])))
    for L in (loop(*each) for each in [*points, *1 + spread * random.uniform(-1, 1, (3, 2))]):
        times, values = step_response(lambda s, L=L: L(s) / (1 + L(s)), 100)
        worst = max(worst, figure(times, values) if is_stable(L) else math.inf)
    noise = 2e-3 * abs(worst) + (0.02 if "time" in goal.name else 1e-3)
    if worst - noise > result.goals[0].bound:
        return f"FALSE: {goal.name} is {worst}, above {result.goals[0].bound}"
    return "FALSE: an edit" if certune.verify(with_bound(result, worst - noise)) else "proved"


def bound_case(random):
    lag, limit, k = 10 ** random.uniform(-1, 0), random.uniform(1.2, 2.5), random.uniform(1, 1.3)
    plant, integrators, unstable = [
        (drawn_plant(random), 1, 0),
        (lambda s, k, p, exp: k * exp(-lag / 4 * s) / (s * (lag * s + 1)), 2, 0),
        # These two are stable only above some gain.
        (lambda s, k, p, exp: k / ((s - 0.3) * (lag / 4 * s + 1)), 1, 1),
        (
            lambda s, k, p, exp: (
                k * (s + 1) ** 2 / ((10 * s + 1) ** 2 * (lag / 9 * s + 1) ** 2 * s)
            ),
            2,
            0,
        ),
    ][random.integers(4)]
    top = 10 ** random.uniform(0, 2.5)
    structure = certune.PID("pi", bounds={"Kp": (0, top), "Ki": (1e-3 * top, top)})
    goals = certune.LoadDisturbance(weight=1 / s), certune.Sensitivity(max=limit)
    given = plant(s, Parameter("k", 1, k), 1, exp)
    result = certune.design(given, structure, *goals, optimal=True, **QUICK)
    if not result.optimum:
        return f"{result.status}, no bound"
    best, axes = math.inf, (1j * np.geomspace(1e-3, 1e3, count) for count in (700, 30_000))
    responses = [(jw, plant(jw, np.c_[[1, (1 + k) / 2, k]], 1, np.exp)) for jw in axes]
    grids = [(np.geomspace(1e-3 * top, top, 36),) * 2]
    if result.gains:
        near = np.linspace(0.9, 1.1, 15)
        grids.append(
            (result.gains.Kp.item() * near, (result.gains.Ki.item() * near).clip(1e-3 * top))
        )
    for Kp, Ki in (
        (min(a, top), min(b, top)) for grid in grids for a, b in itertools.product(*grid)
    ):
        for jw, G in responses:  # the coarse grid screens, and the fine one finds resonances
            S = 1 / (1 + (Kp + Ki / jw) * G)
            value = max(abs(S * G / jw).max(), 1 / Ki)
            if value >= best or abs(S).max() >= 0.999 * limit:
                break
        else:
            L = lambda s, Kp=Kp, Ki=Ki: (Kp + Ki / s) * plant(s, 1, 1, np.exp)  # noqa: E731
            best = value if is_stable(L, integrators, unstable) else best
    if 1.002 * best < result.optimum.lower:
        return f"FALSE: {best} is below {result.optimum.lower}"
    if best < math.inf and certune.verify(
        replace(result, optimum=replace(result.optimum, lower=1.01 * best))
    ):
        return "FALSE: an edit"
    return result.status


def sampled_case(random):
    """Two lags under a PI, whose sampled response is a sum of two fractions."""
    period, fast, Kp, Ki = 10 ** random.uniform([-2, 0.2, -0.5, -0.7], [-0.3, 1, 0.8, 0.5])
    late, spread = bool(random.integers(2)), random.uniform(0.05, 0.3)
    plant = fast / ((s + Parameter("a", 1 - spread, 1 + spread)) * (s + fast))
    structure = certune.PID("pi", sample_time=period, computing_delay=late)
    problem = certune.Problem(plant, structure, certune.Sensitivity(), initial={"Kp": Kp, "Ki": Ki})
    result, peaks = certune.analyze(problem, **QUICK), []
    for a in np.linspace(1 - spread, 1 + spread, 21):
        poles = np.exp(-period * np.array([a, fast]))
        gains = fast / (fast - a) * (1 - poles) / [a, -fast]
        num = np.polymul([Kp, Ki * period - Kp], [gains.sum(), -gains @ poles[::-1]])
        den = np.poly([1, *poles, *[0] * late])
        z = np.exp(1j * np.geomspace(1e-4, math.pi, 4000))
        S = np.polyval(den, z) / np.polyval(closed := np.polyadd(den, num), z)
        peaks.append(abs(S).max() if abs(np.roots(closed)).max() < 1 else math.inf)
    if result.status == "violated" and max(peaks) < math.inf:
        return "FALSE: it is stable"
    if result.proved and not result.goals[0].worst / 1.01 < max(peaks) <= result.goals[0].bound:
        return f"FALSE: the peak is {max(peaks)}, not {result.goals[0]}"
    is_forged = result.proved and certune.verify(with_bound(result, 0.999 * max(peaks)))
    return "FALSE: an edit" if is_forged else result.status


def moving_case(random):
    """A spring whose stiffness moves: pumping it at twice its frequency can make it unstable."""
    depth, rate, damping = 10 ** random.uniform([-1, -1.5, -1.5], [-0.2, 0.7, -0.3])
    k = Parameter("k", 1 - depth, 1 + depth, rate=rate)
    plant = certune.Plant([[0, 1], [-k, 0]], [0, 1], [0, 1], Bw=[0, 1], Cz=[1, 0])
    result = certune.analyze(plant, -damping, certune.Hinf(), **QUICK)
    if not result.proved:
        return result.status
    pumps, drives = (
        each.ravel() for each in np.meshgrid([0.1, 0.5, 1.9, 2, 2.1], np.linspace(0.6, 1.3, 15))
    )
    x, v, stiffness, energies = 0 * pumps, 0 * pumps, 1 + 0 * pumps, np.zeros((2, len(pumps)))
    for time in np.arange(0, 300, step := 0.02):
        stiffness = np.clip(
            stiffness + step * rate * np.sign(np.cos(pumps * time)), 1 - depth, 1 + depth
        )
        w = np.sin(drives * time)
        v = (v * (1 - step * damping / 2) + step * (w - stiffness * x)) / (1 + step * damping / 2)
        x = x + step * v
        energies += [x * x, w * w]
    gain = math.sqrt((energies[0] / energies[1]).max())
    if gain > 1.005 * result.goals[0].bound:
        return f"FALSE: a trajectory has the gain {gain}, above {result.goals[0].bound}"
    return "FALSE: an edit" if certune.verify(with_bound(result, 0.99 * gain)) else "proved"


STUDIES = {"time": time_case, "bound": bound_case, "sampled": sampled_case, "moving": moving_case}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    arguments, counts = parser.parse_args(), Counter()
    for seed in range(arguments.first, arguments.first + arguments.cases):
        counts[outcome := STUDIES[arguments.study](np.random.default_rng(seed))] += 1
        print(seed, outcome, flush=True)
    print(dict(counts))
    raise SystemExit(any(outcome.startswith("FALSE") for outcome in counts))
