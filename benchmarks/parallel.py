"""Wall time of whole commands on one core and on several, and of `certune --help`.

python benchmarks/parallel.py [JOBS]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PROBLEMS = Path(__file__).parents[1] / "tests" / "problems"
CASES = {
    "short design": "design three-state-gain.toml",
    "short compare": "compare three-state-gain.toml --method henrion --method two-step",
    "long search": "design two-mass-spring.toml --option effort=3 -o RESULT",
    "medium proof": "analyze two-mass-spring.toml --controller RESULT --gap 0.00001",
    "long proof": "analyze two-mass-spring.toml --controller RESULT --rounding",
    "long compare": "compare three-state-gain.toml three-state-pd.toml aircraft-pd.toml "
    "two-disk-hinf.toml two-disk-stabilize.toml decentralized-hinf.toml",
}


def seconds(*arguments):
    start = time.perf_counter()
    command = [sys.executable, "-m", "certune", *arguments]
    subprocess.run(command, cwd=PROBLEMS, capture_output=True, check=True)
    return time.perf_counter() - start


def medians(arguments, jobs):
    """The two settings take turns, so that a drift in the machine's speed hits both."""
    pairs = [[seconds(*arguments, "--jobs", count) for count in ("1", jobs)] for _ in range(3)]
    return map(statistics.median, zip(*pairs, strict=True))


if __name__ == "__main__":
    jobs = sys.argv[1] if len(sys.argv) > 1 else "2"
    print(f"| run | 1 job, s | {jobs} jobs, s | speed-up |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, command in CASES.items():
            words = [word.replace("RESULT", f"{folder}/result.json") for word in command.split()]
            alone, spread = medians(words, jobs)
            print(f"| {name} | {alone:.1f} | {spread:.1f} | {alone / spread:.2f} |", flush=True)
    print(f"\n--help: {statistics.median(seconds('--help') for _ in range(9)):.2f} s")
