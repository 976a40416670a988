"""Static output feedback on COMPleib (Leibfritz), with default options.

    python benchmarks/compleib.py FOLDER hifoo        # H∞ norms and CPU time against HIFOO's
    python benchmarks/compleib.py FOLDER stabilize    # proved stabilizing gains within 20 s
    python benchmarks/compleib.py FOLDER seeds        # how far the bounds of four seeds are apart
    python benchmarks/compleib.py FOLDER all          # every plant under a time limit of 120 s

FOLDER holds NAME.npz for each plant, hifoo.csv and stabilization.csv.
"""

import argparse
import csv
import resource
import time
from collections import Counter
from pathlib import Path

import numpy as np

import certune

NAMES = {
    "A": "A",
    "B": "B",
    "C": "C",
    "Bw": "B1",
    "Cz": "C1",
    "Dzw": "D11",
    "Dzu": "D12",
    "Dyw": "D21",
}


def load(folder, name):
    with np.load(folder / f"{name}.npz") as arrays:
        return certune.Plant(**{ours: arrays[theirs] for ours, theirs in NAMES.items()})


def listed(arguments, table):
    with (arguments.folder / table).open() as lines:
        return [
            row
            for row in csv.DictReader(lines)
            if row["plant"] in (arguments.only or [row["plant"]])
        ]


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def hifoo(arguments):
    print("| plant | proved bound | HIFOO | ratio | CPU s | HIFOO's CPU s |\n" + "|---" * 6 + "|")
    ratios, seconds, rows = [], 0.0, listed(arguments, "hifoo.csv")
    for row in rows:
        plant = load(arguments.folder, row["plant"])
        result, cpu = timed(
            certune.design, plant, minimize=certune.Hinf(), jobs=1, seed=arguments.seed
        )
        bound = result.goals[0].bound if result.proved else np.inf
        ratios.append(bound / float(row["hinf"]))
        seconds += cpu
        cells = row["plant"], f"{bound:.6g}", f"{float(row['hinf']):.6g}", f"{ratios[-1]:.4f}"
        print("|", " | ".join([*cells, f"{cpu:.2f}", row["cpu_seconds"]]), "|", flush=True)
    theirs = sum(float(row["cpu_seconds"]) for row in rows)
    print(f"\nwithin 0.2% or better: {sum(ratio <= 1.002 for ratio in ratios)} of {len(rows)}")
    print(f"more than 1% better: {sum(ratio < 0.99 for ratio in ratios)}")
    print(f"CPU: {seconds:.1f} s, 1/{theirs / seconds:.1f} of HIFOO's {theirs:.0f} s")


def stabilize(arguments):
    rows, missed, longest = listed(arguments, "stabilization.csv"), [], 0.0
    for row in rows:
        plant = load(arguments.folder, row["plant"])
        result = certune.design(plant, jobs=1, seed=arguments.seed, time_limit=20)
        print(f"{row['plant']:8} {result.status:10} {result.seconds:5.1f} s", flush=True)
        missed += [] if result.proved else [f"{row['plant']} ({result.status})"]
        longest = max(longest, result.seconds * result.proved)
    print(f"\nproved: {len(rows) - len(missed)} of {len(rows)}, the slowest in {longest:.1f} s")
    print("not proved:", ", ".join(missed))


def seeds(arguments):
    names = arguments.only or [row["plant"] for row in listed(arguments, "hifoo.csv")]
    steady = 0
    for name in names:
        plant = load(arguments.folder, name)
        results = [certune.design(plant, minimize=certune.Hinf(), jobs=1, seed=s) for s in range(4)]
        bounds = [result.goals[0].bound if result.proved else np.inf for result in results]
        spread = max(*bounds, 1e-9) / max(min(bounds), 1e-9) - 1  # below that, a norm is zero
        steady += spread <= 0.02
        print(f"{name:8}", *(f"{bound:<11.6g}" for bound in bounds), f"{spread:.1%}", flush=True)
    print(f"\nwithin 2%: {steady} of {len(names)}")


def everything(arguments):
    names = arguments.only or sorted(path.stem for path in arguments.folder.glob("*.npz"))
    statuses, longest, slowest_check = Counter(), 0.0, 0.0
    for name in names:
        plant = load(arguments.folder, name)
        result = certune.design(
            plant, minimize=certune.Hinf(), jobs=1, seed=arguments.seed, time_limit=120
        )
        check = timed(certune.verify, result)[1]
        statuses[result.status] += 1
        longest, slowest_check = (
            max(longest, result.seconds),
            max(slowest_check, check / result.seconds),
        )
        worst, bound = (
            (result.goals[0].worst, result.goals[0].bound) if result.goals else (None, None)
        )
        print(
            f"{name:8} {plant.sizes['x']:3} states  {result.status:10} {result.seconds:5.1f} s, "
            f"verify {check:4.2f} s  worst {worst}  bound {bound}",
            flush=True,
        )
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\n{dict(statuses)}; longest {longest:.1f} s; peak memory {memory:.0f} MB")
    print(f"verify took at most {slowest_check:.0%} of a design's time")


if __name__ == "__main__":
    studies = {"hifoo": hifoo, "stabilize": stabilize, "seeds": seeds, "all": everything}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--only", nargs="+", metavar="PLANT")
    parser.add_argument("--seed", type=int, default=0)
    parsed = parser.parse_args()
    studies[parsed.study](parsed)
