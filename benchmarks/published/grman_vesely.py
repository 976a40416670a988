"""The four algorithms of Grman and Veselý, and `auto`, on three-state-gain.

The plants behind the paper's Table 1 are not given. For its Table 2, see random_study.py.
"""

from pathlib import Path

import certune

PROBLEM = Path(__file__).parents[2] / "tests" / "problems" / "three-state-gain.toml"
METHODS = ("vf-iteration", "two-step", "linearization", "henrion", "auto")


def main() -> None:
    print("| three-state-gain | status | own bound | proved cost | margin | iterations |")
    print("| --- | --- | ---: | ---: | ---: | ---: |")
    for row in certune.compare(certune.load_problem(PROBLEM), METHODS, jobs=1).rows:
        figures = (row.method_bound, row.bound, row.margin)
        cells = " | ".join("" if figure is None else f"{figure:.4f}" for figure in figures)
        print(f"| {row.method} | {row.status} | {cells} | {row.iterations} |")


if __name__ == "__main__":
    main()
