"""Ordinary PID problems: how often the search misses, and its CPU time beside a release.

    python benchmarks/everyday.py drawn [--cases 200]
    python benchmarks/everyday.py files PROBLEM... [--revision 1fb60a5]

`drawn` draws processes and positioning axes in random units. Each has a textbook PID that meets its
limit, so a design is a miss if it is not proved, or is more than 2% worse than that PID.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import certune
from certune import Parameter, exp, s

ROOT = Path(__file__).resolve().parents[1]
TIMED = """
import sys, time, certune
certune.design(1 / (certune.s + 1), certune.PID("pi"), certune.Sensitivity(), jobs=1)
for path in sys.argv[1:]:
    problem, start = certune.load_problem(path), time.process_time()
    result = certune.design(problem, jobs=1)
    print(result.status, result.goals[0].bound, time.process_time() - start)
"""


def drawn(random):
    """A plant, and a PID from the rules of SIMC or of a lead at crossover."""
    unit, gain = (10 ** random.uniform([-4, -3], [3, 3])).tolist()
    K, delay = gain * Parameter("k", 0.85, 1.15), unit * 10 ** random.uniform(-1.3, 0)
    if random.random() < 0.5:
        lag = unit * random.uniform(0.05, 0.8)
        plant = (
            K
            * exp(-Parameter("L", 0.9 * delay, 1.1 * delay) * s)
            / ((unit * s + 1) * (lag * s + 1))
        )
        Kc, Ti = unit / (gain * 3 * delay), min(unit, 12 * delay)
        return plant, {
            "Kc": Kc,
            "Ti": Ti,
            "Td": lag,
            "filter": min(lag, delay) / 5,
            "form": "series",
        }
    mode, share, damping = 1 / unit, random.uniform(-0.5, 0.5), random.uniform(0.01, 0.04)
    plant = (
        K * (1 / s**2 + share / (s**2 + 2 * damping * mode * s + mode**2)) * exp(-0.2 * delay * s)
    )
    speed = 0.05 * mode
    gains = {"Kc": speed**2 / (3 * gain), "Ti": 10 / speed, "Td": 3 / speed, "filter": 0.25 / speed}
    return plant, gains


def misses(cases):
    seconds, missed = [], []
    for seed in range(cases):
        plant, textbook = drawn(np.random.default_rng(seed))
        load = certune.LoadDisturbance(weight=1 / s)
        known = certune.analyze(plant, textbook, [load, certune.Sensitivity()], jobs=1).goals
        if known[1].bound is None:
            continue
        robust = certune.Sensitivity(max=max(1.02 * known[1].bound, 1.4))
        start = time.process_time()
        result = certune.design(plant, certune.PID(filter=textbook["filter"]), load, robust, jobs=1)
        seconds.append(time.process_time() - start)
        missed += [seed] * (not result.proved or result.goals[0].bound > 1.02 * known[0].bound)
        print(seed, result.status, f"{seconds[-1]:.1f} s", "MISSED" * (seed in missed), flush=True)
    print(
        f"missed {len(missed)} of {len(seconds)}: {missed}; median {np.median(seconds):.2f} CPU s"
    )


def beside(revision, paths):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision, "src"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", folder], input=archive, check=True)
        totals = np.zeros(2)
        for path in paths:
            rows = [
                subprocess.check_output(
                    [sys.executable, "-c", TIMED, path],
                    env=os.environ | {"PYTHONPATH": f"{root}/src", "OPENBLAS_NUM_THREADS": "1"},
                    text=True,
                ).split()[-3:]
                for root in (ROOT, folder)
            ]
            seconds = np.array([row[2] for row in rows], float)
            totals += seconds * (rows[1][0] == "proved")
            print(
                Path(path).stem,
                *(f"{r[0]} {r[1]:.8} {float(r[2]):.2f} s" for r in rows),
                sep=" | ",
                flush=True,
            )
    now, before = totals
    print(f"where both prove: {now:.1f} s against {before:.1f} s, {now / before:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("drawn", "files"))
    parser.add_argument("paths", nargs="*")
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--revision", default="1fb60a5")
    given = parser.parse_args()
    misses(given.cases) if given.kind == "drawn" else beside(given.revision, given.paths)
