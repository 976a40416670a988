"""Wall time of whole commands on one core and on several, and of `certune --help`.

python benchmarks/parallel.py [JOBS]
"""

import subprocess
import sys
import time
from pathlib import Path

PROBLEMS = Path(__file__).parents[1] / "tests" / "problems"
CASES = {
    "short design": "design three-state-gain.toml",
    "long search": "design two-mass-spring.toml --option effort=3",
    "long proof": "analyze ../format-1/split-box.json --rounding --gap 0.0001",
    "compare": "compare three-state-gain.toml three-state-pd.toml aircraft-pd.toml "
    "two-disk-hinf.toml two-disk-stabilize.toml decentralized-hinf.toml",
}


def seconds(*arguments, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        command = [sys.executable, "-m", "certune", *arguments]
        subprocess.run(command, cwd=PROBLEMS, capture_output=True, check=True)
        times.append(time.perf_counter() - start)
    return min(times)


if __name__ == "__main__":
    jobs = sys.argv[1] if len(sys.argv) > 1 else "2"
    print(f"| run | 1 job, s | {jobs} jobs, s | speed-up |\n|---|---|---|---|")
    for name, command in CASES.items():
        repeats = 3 if name.startswith("short") else 1
        alone, spread = (
            seconds(*command.split(), "--jobs", n, repeats=repeats) for n in ("1", jobs)
        )
        print(f"| {name} | {alone:.1f} | {spread:.1f} | {alone / spread:.2f} |", flush=True)
    print(f"\n--help: {seconds('--help', repeats=5):.2f} s")
