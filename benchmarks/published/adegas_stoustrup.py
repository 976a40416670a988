"""Adegas and Stoustrup's Table 1 and Figure 2, beside `convexify` and `auto`.

Run ``python benchmarks/published/adegas_stoustrup.py [CHART.png]``.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import certune

PROBLEMS = Path(__file__).parents[2] / "tests" / "problems"
AUTO_SECONDS = 20
MARGINS = (  # problem, the file's |α|, whether the gain is designed, the paper's |α|
    ("four-state-open-loop", 1.0, False, 0.4619),
    ("four-state-full-feedback", 1.24, True, 0.9833),
    ("four-state-output-feedback", 0.7665, True, 0.7665),
)
FILE_RANGE = 0.04
RANGES = (0.001, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06)


def timed(run: Callable[..., certune.Result], *arguments: Any, **keywords: Any) -> tuple[Any, str]:
    started = time.process_time()
    return run(*arguments, jobs=1, **keywords), f"{time.process_time() - started:.0f}"


def figure(value: float | None, factor: float = 1.0) -> str:
    return "none" if value is None else f"{value * factor:.5f}"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def proved_margin(result: certune.Result) -> float | None:
    return result.margin.proved if result.proved and result.margin else None


def proved_bound(result: certune.Result) -> float | None:
    return result.goals[0].bound if result.proved else None


def print_margins() -> None:
    print("The largest range of α with a stable loop (Table 1).\n")
    heading("Problem", "Paper", "Own condition", "Proved", "Fails at", "CPU s", "`auto`, proved")
    for name, size, redesign, printed in MARGINS:
        problem = certune.load_problem(PROBLEMS / f"{name}.toml")
        asked = {"design": redesign, "vary": "alpha"}
        ours, seconds = timed(certune.margin, problem, method="convexify", **asked)
        auto, _ = timed(certune.margin, problem, time_limit=AUTO_SECONDS, **asked)
        found = ours.method_bound, proved_margin(ours), ours.margin and ours.margin.fails
        cells = [figure(value, size) for value in found]
        row(name, printed, *cells, seconds, figure(proved_margin(auto), size))


def print_norms() -> dict[str, list[float | None]]:
    print("\nThe norm of decentralized-hinf against the range of α (Figure 2).\n")
    heading("Range", "Own condition", "Proved", "Attained", "Iterations", "CPU s", "`auto`, proved")
    given = certune.load_problem(PROBLEMS / "decentralized-hinf.toml")
    curves: dict[str, list[float | None]] = {"convexify": [], "auto": []}
    for size in RANGES:
        problem = given.scaled(size / FILE_RANGE)
        ours, seconds = timed(certune.design, problem, method="convexify")
        auto, _ = timed(certune.design, problem, time_limit=AUTO_SECONDS)
        found = ours.method_bound, proved_bound(ours), ours.goals[0].worst if ours.goals else None
        row(size, *map(figure, found), len(ours.history), seconds, figure(proved_bound(auto)))
        curves["convexify"].append(proved_bound(ours))
        curves["auto"].append(proved_bound(auto))
    return curves


def draw(curves: dict[str, list[float | None]], path: Path) -> None:
    from matplotlib.figure import Figure

    chart = Figure(figsize=(6, 3.8), layout="constrained")
    axes = chart.subplots()
    for (method, bounds), style in zip(curves.items(), ("o-", "x--"), strict=True):
        axes.plot(RANGES, bounds, style, label=method)
    axes.set(xlabel="Largest |α|", ylabel="Proved bound on the H∞ norm")
    axes.set(title="Decentralized control: norm against uncertainty", xlim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend()
    chart.savefig(path, dpi=150)


def main(chart: Path | None = None) -> None:
    print_margins()
    curves = print_norms()
    if chart:
        draw(curves, chart)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:2]))
