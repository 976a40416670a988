"""The default method on the papers' examples, with default options."""

from pathlib import Path

import certune

PROBLEMS = Path(__file__).parents[2] / "tests" / "problems"
PUBLISHED = {
    "two-disk-hinf": "0.7353",
    "two-disk-stabilize": "stable",
    "four-state-full-feedback": "stable to α = 0.9833; this is α = 1.24",
    "four-state-output-feedback": "stable to α = 0.7665, as here",
    "decentralized-hinf": "only plotted",
    "three-state-pd": "4.8172, from the printed gains",
    "aircraft-pd": "stable",
    "three-state-gain": "",
    "three-state-decentralized-pid": "",
    "helicopter-resilient": "stable",
    "helicopter-bounded": "poles as asked",
    "two-mass-spring": "",
}


def main() -> None:
    print("| Problem | Paper | Status | Worst | Proved bound | Seconds |\n" + "| --- " * 6 + "|")
    for name, published in PUBLISHED.items():
        problem = certune.load_problem(PROBLEMS / f"{name}.toml")
        result = certune.design(problem)
        goal = result.goals[0]
        values = f"{goal.worst:.5g} | {goal.bound:.5g}" if problem.minimize else " | "
        print(f"| {name} | {published} | {result.status} | {values} | {result.seconds:.1f} |")


if __name__ == "__main__":
    main()
