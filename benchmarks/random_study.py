"""The random study of Grman and Veselý (section 4.3), with `auto` as a fifth column.

    python benchmarks/random_study.py [--count 50] [--jobs N] [--seed 0]

The paper gives the sizes and C, but no generator. This one was fixed before any ranking was seen:
A and B (two inputs) have standard normal entries, A is shifted so that its slowest pole has real
part −0.5, and each of the two parameters in [−1, 1] adds normal entries of deviation 0.2 to both.
Every method minimizes the cost with Q = R = I. No plant is discarded.
"""

import argparse

import numpy as np

import certune
from certune.results.comparison import MARGIN_CAP, Comparison

METHODS = ("vf-iteration", "two-step", "linearization", "henrion", "auto")
SLOWEST_POLE, DEVIATION = -0.5, 0.2
# The paper's Table 2, by number of states, for the first four methods.
PUBLISHED = {
    4: {
        "rating": (2.94, 3.16, 1.60, 2.00),
        "mean margin": (1.47, 1.36, 2.97, 2.29),
        "deviation": (0.80, 1.14, 2.05, 1.07),
    },
    5: {
        "rating": (2.64, 3.58, 1.92, 1.80),
        "mean margin": (1.62, 1.10, 2.05, 2.04),
        "deviation": (0.79, 0.63, 1.27, 0.92),
    },
}


def random_problem(states: int, random: np.random.Generator) -> certune.Problem:
    A, B = random.standard_normal((states, states)), random.standard_normal((states, 2))
    A += (SLOWEST_POLE - np.linalg.eigvals(A).real.max()) * np.eye(states)
    for name in ("e1", "e2"):
        parameter = certune.Parameter(name, -1, 1)
        A = A + random.normal(0, DEVIATION, A.shape) * parameter
        B = B + random.normal(0, DEVIATION, B.shape) * parameter
    C = np.zeros((2, states))
    C[:, :4] = [[1, 0, 1, 0], [0, 1, 0, 1]]
    return certune.Problem(certune.Plant(A, B, C), minimize=certune.LQ(Q=1, R=1))


def figures(study: Comparison, field: str) -> list[float | None]:
    standings = {standing.method: standing for standing in study.ranking}
    return [getattr(standings[m], field) if m in standings else None for m in METHODS]


def show(states: int, study: Comparison) -> None:
    # A rating is a rank, so only one among the same four methods compares with the paper's.
    four = Comparison(
        study.problems, tuple(row for row in study.rows if row.method != "auto"), study.precision
    )
    paper = {name: [*values, None] for name, values in PUBLISHED[states].items()}
    attempts = [study.attempts(method) for method in METHODS]
    lines = {
        "rating, published": paper["rating"],
        "rating among the four": figures(four, "rating"),
        "rating among the five": figures(study, "rating"),
        "mean margin, published": paper["mean margin"],
        "mean margin": figures(study, "mean_margin"),
        "deviation, published": paper["deviation"],
        "deviation": figures(study, "deviation"),
        "proved": figures(study, "solved"),
        "median cost over `auto`'s": [cost_ratio(study, method) for method in METHODS],
        "mean seconds": [np.mean([row.seconds for row in rows]) for rows in attempts],
    }
    print(f"\n| n = {states}, {len(study.problems)} plants | {' | '.join(METHODS)} |")
    print("| ---" + " | ---:" * len(METHODS) + " |")
    for title, values in lines.items():
        print(f"| {title} | {' | '.join(map(cell, values))} |")


def cost_ratio(study: Comparison, method: str) -> float | None:
    """Of the proved bounds, on the plants that both proved."""
    pairs = zip(study.attempts(method), study.attempts("auto"), strict=True)
    ratios = [own.bound / auto.bound for own, auto in pairs if own.bound and auto.bound]
    return float(np.median(ratios)) if ratios else None


def cell(value: float | None) -> str:
    return "" if value is None else f"{value:.2f}" if isinstance(value, float) else str(value)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=50, help="plants of each size")
    parser.add_argument("--jobs", type=int, help="processes; all cores by default")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"A failed design has margin 0, and a margin counts as at most {MARGIN_CAP:g} in a mean.")
    for states in PUBLISHED:
        problems = [
            random_problem(states, np.random.default_rng([arguments.seed, states, index]))
            for index in range(arguments.count)
        ]
        show(states, certune.compare(problems, METHODS, seed=arguments.seed, jobs=arguments.jobs))


if __name__ == "__main__":
    main()
