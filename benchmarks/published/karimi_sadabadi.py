"""Karimi and Sadabadi's two-disk example, beside `spr-pair` and `auto`.

Run ``python benchmarks/published/karimi_sadabadi.py``.
"""

import time
from pathlib import Path

import control

import certune

PROBLEMS = Path(__file__).parents[2] / "tests" / "problems"
AUTO_SECONDS = 20
CORNERS = ((0, 0), (1.8, 0), (1.8, 5), (0, 5))  # in the paper's order

s = control.tf("s")
K0 = -13038.35 * (s + 1.064) * (s + 16.71) / ((s + 0.7969) * (s + 883.9))
K2 = -13743 * (s + 0.4598) * (s + 16.71) / ((s + 0.04193) * (s + 879))
FDRC = -454.7689 * (s**2 + 1.195 * s + 3.967) / (s + 1) ** 2
K3 = -609.9401 * (s**2 + 3.1 * s + 3.804) / ((s + 5.726) * (s + 0.1234))
HIFOO = -1506 * (s + 2363) * (s + 13.01) / ((s + 1865) * (s + 14.88))
PRINTED_NORMS = (
    ("K0", K0, (0.6200, 1.7356, 4.4813, 2.4660)),
    ("K2", K2, (0.6559, 0.7149, 0.8145, 0.7374)),
    ("FDRC", FDRC, (0.6604, 0.6868, 0.7286, 0.6956)),
    ("K3", K3, (0.4636, 0.4813, 0.5078, 0.4872)),
    ("HIFOO", HIFOO, (0.7795, 0.7837, 0.7895, 0.7895)),
)
DESIGNS = (  # problem, start, the controller if the file does not give it, the paper's figure
    ("two-disk-stabilize", "none", None, "stable"),
    ("two-disk-hinf-from-k0", "K0", None, "0.8743"),
    ("two-disk-hinf", "FDRC", FDRC, "0.7353"),
    ("two-disk-hinf", "none", None, ""),
)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*titles: str) -> None:
    row(*titles)
    row(*["---"] * len(titles))


def figure(value: float | None) -> str:
    return "" if value is None else f"{value:.4f}"


def proved(result: certune.Result) -> str:
    if not result.proved:
        return result.status
    return figure(result.goals[0].bound) if result.problem.minimize else "stable"


def vertex_norm(controller: control.TransferFunction, rho1: float, rho2: float) -> float | None:
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [rho1 - 200, -200, -1, 0], [-400, rho2 - 400, 0, -2]]
    plant = certune.Plant(A, [[0], [0], [0.1], [0]], [[0, -1, 0, 0]])
    goal = certune.Sensitivity(weight=1.2 / (s + 0.04))
    return certune.analyze(plant, controller, goal, jobs=1).goals[0].worst


def print_designs() -> None:
    print("Designs of order 2.\n")
    heading(
        "Problem",
        "Start",
        "Paper",
        "Own condition",
        "Proved",
        "Iterations",
        "CPU s",
        "`auto`, proved",
    )
    for name, start, initial, printed in DESIGNS:
        problem = certune.load_problem(PROBLEMS / f"{name}.toml")
        started = time.process_time()
        ours = certune.design(problem, initial=initial, method="spr-pair", jobs=1)
        seconds = f"{time.process_time() - started:.0f}"
        auto = certune.design(problem, initial=initial, jobs=1, time_limit=AUTO_SECONDS)
        found = figure(ours.method_bound), proved(ours), len(ours.history), seconds
        row(name, start, printed, *found, proved(auto))


def print_vertex_norms() -> None:
    print("\nThe printed controllers' norms at the four vertices.\n")
    heading("Controller", "Paper", "Computed")
    for name, controller, printed in PRINTED_NORMS:
        computed = [vertex_norm(controller, *corner) for corner in CORNERS]
        row(name, ", ".join(map(figure, printed)), ", ".join(map(figure, computed)))


def main() -> None:
    print_designs()
    print_vertex_norms()


if __name__ == "__main__":
    main()
