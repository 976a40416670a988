"""CPU time and bounds on COMPleib (Leibfritz), side by side with another version of certune.

    python benchmarks/against_release.py FOLDER             # against 1fb60a5; about 3 minutes
    python benchmarks/against_release.py FOLDER --every 4   # every fourth design; about a minute

FOLDER holds NAME.npz for each plant, and hifoo.csv, which names the plants. Each gets a static
and a first-order controller, for `hinf` and for `h2` (with D11 = 0). Each version has a process of
its own, and the two take turns on each design, so that both meet the same load on the machine.
"""

import argparse
import csv
import io
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KINDS = [("hinf", 0), ("h2", 0), ("hinf", 1), ("h2", 1)]
SAME = 0.002
ZERO = 1e-9  # a norm below this is zero, and its digits are rounding


def serve(folder):
    """Answer each line of input with a design's bound and CPU seconds."""
    import numpy as np
    from compleib import NAMES

    import certune

    for line in sys.stdin:
        name, goal, order, seed = json.loads(line)
        with np.load(folder / f"{name}.npz") as arrays:
            matrices = {ours: arrays[theirs] for ours, theirs in NAMES.items()}
        matrices["Dzw"] = matrices["Dzw"] * (goal == "hinf")
        start = time.process_time()
        result = certune.design(
            certune.Plant(**matrices),
            certune.StateSpace(order) if order else certune.Gain(),
            certune.Hinf() if goal == "hinf" else certune.H2(),
            jobs=1,
            seed=seed,
        )
        bound = result.goals[0].bound if result.proved else math.inf
        print(json.dumps([bound, time.process_time() - start]), flush=True)


class Version:
    def __init__(self, source, folder):
        environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
        self.process = subprocess.Popen(
            [sys.executable, __file__, folder, "--serve"],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def design(self, *case):
        print(json.dumps(case), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


def unpacked(revision, folder):
    command = ["git", "-C", ROOT, "archive", revision, "src"]
    archive = subprocess.run(command, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Path(folder) / "src"


def compare(arguments, ours, theirs):
    with (arguments.folder / "hifoo.csv").open() as lines:
        names = arguments.only or [row["plant"] for row in csv.DictReader(lines)]
    for version in (ours, theirs):  # so that no import counts
        version.design("NN2", "hinf", 0, 0)
    rows = []
    for offset, (goal, order) in enumerate(KINDS):
        for name in names[offset % arguments.every :: arguments.every]:
            (new, cpu), (old, old_cpu) = (
                version.design(name, goal, order, arguments.seed) for version in (ours, theirs)
            )
            ratio = 1.0 if new == old else max(new, ZERO) / max(old, ZERO)
            rows.append((f"`{goal}`, order {order}", name, ratio, cpu, old_cpu))
            line = f"{name:8} {goal:4} order {order}  bound {new:<11.6g} was {old:<11.6g}"
            print(f"{line} CPU {cpu:5.2f} s, was {old_cpu:5.2f} s", flush=True)
    print("\n| Designs | Count | CPU s | Before | Ratio | Better | Worse |\n" + "|---" * 7 + "|")
    for kind in [*dict.fromkeys(row[0] for row in rows), "all"]:
        own = [row for row in rows if kind in (row[0], "all")]
        cpu, old_cpu = (sum(row[column] for row in own) for column in (3, 4))
        better = sum(row[2] < 1 - SAME for row in own)
        worse = [f"{name} by {ratio - 1:.1%}" for _, name, ratio, *_ in own if ratio > 1 + SAME]
        times = f"{cpu:.1f} | {old_cpu:.1f} | {cpu / old_cpu:.2f}"
        print(f"| {kind} | {len(own)} | {times} | {better} | {', '.join(worse) or 'none'} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--revision", default="1fb60a5", help="its dependencies must be installed")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth design")
    parser.add_argument("--only", nargs="+", metavar="PLANT")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    parsed = parser.parse_args()
    if parsed.serve:
        serve(parsed.folder)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            sources = ROOT / "src", unpacked(parsed.revision, scratch)
            versions = [Version(source, parsed.folder) for source in sources]
            compare(parsed, *versions)
            for version in versions:
                version.process.communicate()
